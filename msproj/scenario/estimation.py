"""The schema of the `estimate` block."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from msproj.scenario.quantity import Labels, Number, Positive, Section, TableFile, as_list

MODELS = {
    "panel": ("markov", "logit", "imach", "prevalence"),
    "episodes": ("piecewise", "poisson", "cox"),
    "counts": ("piecewise", "poisson"),
    "survey": ("prevalence",),
}


class Covariates(Section):
    """Covariates for some of the moves."""

    origin: Labels | None = Field(default=None, alias="from", description="Only moves from these states.")
    to: Labels | None = Field(default=None, description="Only moves to these states.")
    terms: Labels = Field(description="Columns of the records; a:b is their product.")


def _by_move(given: Any) -> Any:
    return [item if isinstance(item, dict) else {"terms": item} for item in as_list(given)]


class Estimate(Section):
    """What `msproj estimate` fits, and to which records."""

    panel: TableFile | None = Field(default=None, description="A row for each visit: id, time, state.")
    episodes: TableFile | None = Field(default=None, description="A row for each spell: id, start, stop, from, to.")
    counts: TableFile | None = Field(default=None, description="A row for each cell: from, to, events, exposure.")
    survey: TableFile | None = Field(default=None, description="A row for each respondent: state.")
    model: Literal["markov", "logit", "imach", "prevalence", "piecewise", "poisson", "cox"] | None = Field(
        default=None,
        description="Default: markov for a panel, piecewise for episodes and counts, prevalence for a survey.",
    )
    moves: dict[str, Labels] | None = Field(default=None, description="For each state, those it can move to directly.")
    covariates: Annotated[
        list[Covariates], BeforeValidator(_by_move, json_schema_input_type=list[str | Covariates])
    ] = Field(default=[], description="Columns that act on every move, or {from, to, terms} for some.")
    categories: dict[str, Labels] = Field(
        default={}, description="A categorical covariate's levels, or just its reference level."
    )
    death_times: Literal["exact", "interval"] | None = Field(
        default=None, description="Whether a panel dates its deaths."
    )
    age_within_gaps: bool = Field(default=False, description="Let age advance between a panel's visits.")
    step: Positive | None = Field(
        default=None, description="Years in the elementary step of imach, or of age_within_gaps."
    )
    interval: Positive | None = Field(default=None, description="Years between the visits that a logit model takes.")
    time_unit: Literal["years", "months", "weeks", "days"] = Field(
        default="years", description="The unit of the times."
    )
    time_scale: Literal["age", "duration"] | None = Field(
        default=None, description="What an episode's start and stop count."
    )
    periods: list[Number] | None = Field(default=None, min_length=2, description="The bounds of calendar periods.")
    invalid: Literal["error", "drop"] = Field(default="error", description="People with impossible records.")

    @property
    def source(self) -> str:
        return next(name for name in MODELS if getattr(self, name) is not None)

    @property
    def kind(self) -> str:
        return self.model or (
            "poisson" if self.covariates and "poisson" in MODELS[self.source] else MODELS[self.source][0]
        )

    @model_validator(mode="after")
    def _coherent(self) -> Estimate:
        if sum(getattr(self, name) is not None for name in MODELS) != 1:
            raise ValueError(f"give exactly one of {', '.join(MODELS)}")
        if self.kind not in MODELS[self.source]:
            raise ValueError(f"the model for {self.source} is one of {', '.join(MODELS[self.source])}, not {self.kind}")
        for key, kinds in _ONLY_FOR.items():
            if getattr(self, key) and self.kind not in kinds:
                raise ValueError(
                    f"{key} is for the models {' and '.join(kinds)}, and would have no effect on {self.kind}"
                )
        if self.kind == "logit" and self.interval is None:
            raise ValueError("a logit model needs the years between visits, such as interval: 2")
        if self.kind == "markov" and self.step and not self.age_within_gaps:
            raise ValueError("step has no effect without age_within_gaps: true")
        if self.periods and sorted(set(self.periods)) != self.periods:
            raise ValueError("periods must rise")
        return self


_ONLY_FOR = {
    "death_times": ("markov", "imach", "logit"),
    "age_within_gaps": ("markov",),
    "step": ("markov", "imach"),
    "interval": ("logit",),
    "periods": ("piecewise", "poisson"),
    "time_scale": ("poisson", "cox"),
    "moves": ("markov", "logit", "imach", "piecewise", "poisson", "cox"),
    "covariates": ("markov", "logit", "imach", "prevalence", "poisson", "cox"),
}
