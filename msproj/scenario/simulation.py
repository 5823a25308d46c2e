"""The schema of the `simulation` block: what only individual biographies can honour."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, model_validator

from msproj.scenario.families import Partners
from msproj.scenario.quantity import Labels, Number, Positive, Section, Selection, TableFile, as_list

Factor = Annotated[Number, Field(ge=0, le=1e6)]


class Effect(Selection):
    """The rates that a multiplier acts on."""

    input: Literal["mortality", "transitions", "emigration", "fertility"] = Field(description="The rates to multiply.")
    cause: Labels | None = Field(default=None, description="In mortality, only these causes.")


class Duration(Effect):
    """Rates that depend on the years spent in the present state."""

    multiply: dict[str, Factor] = Field(
        min_length=1, description="Factors by years in the state, from 0. Each holds until the next."
    )
    clock: str | None = Field(
        default=None, description="With crossed states, the dimension whose changes restart the count of years."
    )


class RelativeRisk(Effect):
    """Rates that depend on a column of the file of people."""

    covariate: str = Field(description="The column.")
    levels: dict[str, Factor] | None = Field(default=None, description="The factor for each of its labels.")
    per_unit: Positive | None = Field(default=None, description="For a number: the factor for each unit.")
    reference: Number = Field(default=0, description="With per_unit, the value at which the factor is 1.")

    @model_validator(mode="after")
    def _one_kind(self) -> RelativeRisk:
        if (self.levels is None) == (self.per_unit is None):
            raise ValueError("a relative risk needs either levels, for labels, or per_unit, for a number")
        if self.levels is not None and self.reference:
            raise ValueError("reference belongs beside per_unit, and would have no effect here")
        return self


class Frailty(Effect):
    """A random factor with mean 1, which each person keeps for life."""

    distribution: Literal["gamma", "lognormal"] = Field(default="gamma", description="Of the factor.")
    variance: Annotated[Number, Field(ge=0, le=100)] = Field(description="Of the factor itself, not of its logarithm.")
    name: str | None = Field(default=None, description="Frailties with one name are one draw.")


class Simulation(Section):
    """What `msproj simulate` adds to the rates. The other commands leave it out."""

    people: TableFile | None = Field(
        default=None, description="A row for each person: sex, age, state, weight, duration, and covariates."
    )
    duration: Annotated[list[Duration], BeforeValidator(as_list, json_schema_input_type=Duration | list[Duration])] = (
        Field(default=[], description="Multipliers by the years spent in the present state.")
    )
    relative_risks: Annotated[
        list[RelativeRisk], BeforeValidator(as_list, json_schema_input_type=RelativeRisk | list[RelativeRisk])
    ] = Field(default=[], description="Multipliers by the covariates of the people.")
    frailty: Annotated[list[Frailty], BeforeValidator(as_list, json_schema_input_type=Frailty | list[Frailty])] = Field(
        default=[], description="Random multipliers."
    )
    partners: Partners | None = Field(default=None, description="Joins the lives of a sample in couples.")
