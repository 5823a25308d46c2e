"""The schema of the `kin` block, and of `simulation.partners`."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field, model_validator

from msproj.scenario.quantity import Labels, Number, Quantity, Section

Gap = Annotated[Number, Field(ge=-30, le=30)]


class KinSettings(Section):
    """Men's fertility, which `msproj kin` needs where there are two sexes."""

    age_gap: Gap | None = Field(default=None, description="Men have women's fertility, so many years later in life.")
    male_fertility: Quantity | None = Field(default=None, description="Births per man-year.")

    @model_validator(mode="after")
    def _one_way(self) -> KinSettings:
        if (self.age_gap is None) == (self.male_fertility is None):
            raise ValueError("kin needs either age_gap, as in kin: {age_gap: 3}, or male_fertility, and not both")
        return self


class AgeGap(Section):
    """A normal distribution of the man's age less the woman's."""

    mean: Gap = Field(description="In years.")
    sd: Annotated[Number, Field(ge=0, le=30)] = Field(description="Its standard deviation.")


class Partners(Section):
    """Joins the lives of `simulate --sample` in couples."""

    states: Labels = Field(description="The states in which a person has a partner.")
    widowed: str | dict[str, str] = Field(description="The state that a partner's death leads to, or one for each.")
    age_gap: AgeGap = Field(description="How much older the man is whom a woman looks for.")
    within: Labels | None = Field(default=None, description="Dimensions, such as region, that partners share.")
    burn_in: Annotated[Number, Field(ge=0, le=2000)] = Field(
        default=0, description="Years that are simulated before horizon.start, so that people have known kin."
    )
    replicates: Annotated[int, Field(ge=2, le=1000)] = Field(
        default=10, description="The separate populations that the sample is divided into."
    )
