"""The schema of the `uncertainty` block."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from msproj.scenario.assumptions import Input
from msproj.scenario.conventions import Share
from msproj.scenario.quantity import Labels, Number, Quantity, Section, Selection, TableFile

TargetName = Literal["tfr", "mean_age_at_childbearing", "life_expectancy", "immigration", "net_migration"]
Probability = Annotated[Number, Field(gt=0, lt=1)]


def _what_is_added_to(given: object) -> object:
    try:
        return given if given in ("cell", "total") else TypeAdapter(bool).validate_python(given)
    except ValidationError:
        raise ValueError("expected cell, for an error on each selected cell, or total, for one on their sum") from None


class Correlation(Section):
    """How alike the errors are. One, the default, is the same error for all."""

    age: Share = Field(default=1, description="Between ages one year apart; it falls geometrically with the gap.")
    sex: Share = Field(default=1, description="Between the sexes.")
    state: Share = Field(default=1, description="Between any two states.")


class Range(Section):
    """An expert's interval for a target in one year."""

    year: Number = Field(description="The year that the expert speaks of.")
    between: tuple[Number, Number] = Field(description="The lower and upper bound.")
    probability: Probability = Field(default=0.8, description="The probability of lying between them.")


class Uncertain(Section):
    input: Input | None = Field(default=None, description="The input that is uncertain.")
    target: TargetName | None = Field(default=None, description="Or the target that is.")

    @model_validator(mode="after")
    def _one_subject(self) -> Uncertain:
        if (self.input is None) == (self.target is None):
            raise ValueError("name either an input or a target")
        return self


class Error(Uncertain, Selection):
    """A random error on an input or a target."""

    cause: Labels | None = Field(default=None, description="In mortality, only these causes.")
    sd: Quantity | None = Field(
        default=None, description="The error's standard deviation; for a random walk, a year's."
    )
    range: Range | None = Field(default=None, description="In place of sd, for a target: an expert's interval.")
    process: Literal["constant", "random_walk", "autoregressive"] | None = Field(
        default=None, description="How the error moves in time. Default: constant with sd, random_walk with range."
    )
    autocorrelation: Share | None = Field(
        default=None, description="For autoregressive: between one year and the next."
    )
    persistence: Share = Field(
        default=0, description="For random_walk: the share of each year's variance that is a lasting trend."
    )
    correlation: Correlation = Field(default_factory=Correlation, description="Across age, sex and state.")
    additive: Annotated[bool | Literal["cell", "total"], BeforeValidator(_what_is_added_to)] = Field(
        default=False, description="Add the error to each cell, or to their total, in place of multiplying."
    )

    @property
    def kind(self) -> str:
        return self.process or ("random_walk" if self.range else "constant")

    @model_validator(mode="after")
    def _coherent(self) -> Error:
        if (self.sd is None) == (self.range is None):
            raise ValueError("an error needs either sd or range")
        if self.range and not self.target:
            raise ValueError("a range is for a target, such as target: tfr")
        if (self.kind == "autoregressive") != (self.autocorrelation is not None):
            raise ValueError("process: autoregressive and autocorrelation go together")
        if self.persistence and self.kind != "random_walk":
            raise ValueError("persistence is for process: random_walk")
        if self.additive and self.input not in (None, "net_migration"):
            raise ValueError(f"an additive error could make {self.input} negative. It is for net_migration and targets")
        if self.additive == "total" and (
            self.range or (self.input or self.target) not in ("immigration", "net_migration")
        ):
            raise ValueError("additive: total is for numbers of migrants, with an sd")
        return self


class Trajectories(Uncertain, TableFile):
    """Paths from a table with the columns trajectory, year and value: a target's levels, or factors for an input."""


class Threshold(Selection):
    """A level that an indicator may pass."""

    indicator: str = Field(description="Such as population or old_dependency_ratio.")
    above: Number | None = Field(default=None, description="Give the probability of being above this.")
    below: Number | None = Field(default=None, description="Or of being below this.")

    @model_validator(mode="after")
    def _one_side(self) -> Threshold:
        if (self.above is None) == (self.below is None):
            raise ValueError("a threshold needs either above or below")
        return self


class Uncertainty(Section):
    """What varies from draw to draw under --draws."""

    errors: list[Error] = Field(default=[], description="Random errors, independent of each other.")
    trajectories: list[Trajectories] = Field(default=[], description="Paths that you supply.")
    fitted_models: bool = Field(default=True, description="Draw forecasts, and the coefficients of fitted models.")
    sampling: bool = Field(
        default=False, description="Draw the observed events behind every rate and fit, and sample_size."
    )
    quantiles: list[Probability] = Field(
        default=[0.025, 0.1, 0.5, 0.9, 0.975], min_length=1, description="The quantiles to report."
    )
    thresholds: list[Threshold] = Field(default=[], description="Levels whose probability of being passed is reported.")
