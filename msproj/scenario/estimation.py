"""The schema of the `estimate` block."""

from __future__ import annotations

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from msproj.scenario.quantity import Labels, Number, Positive, Section, TableFile, as_list

MODELS = {
    "panel": ("markov", "logit", "imach", "prevalence"),
    "episodes": ("piecewise", "poisson", "cox", "aalen-johansen"),
    "counts": ("piecewise", "poisson"),
    "survey": ("prevalence",),
}


def spline_of(name: str) -> str | None:
    match = re.fullmatch(r"spline\((.+)\)", name)
    return match[1].strip() if match else None


def _headers(given: Any) -> Any:
    """Checked here, since pydantic would report each side of the union."""
    if isinstance(given, dict) or given in (None, []):
        raise ValueError('give a column\'s name, a list of one for each wave, or a pattern in quotes: "age{wave}"')
    return [str(header) for header in given] if isinstance(given, list) else str(given)


def _knots(given: Any) -> Any:
    try:
        numbers = [float(one) for one in as_list(given)]
    except (TypeError, ValueError):
        numbers = []
    if isinstance(given, list) and len(numbers) >= 3 and sorted(set(numbers)) == numbers:
        return numbers
    if not isinstance(given, list) and numbers and numbers[0] in range(3, 21):
        return int(numbers[0])
    raise ValueError("give a number of knots from 3 to 20, or list three or more in rising order")


def _mistakes(given: Any) -> Any:
    if not isinstance(given, dict):
        return [str(state) for state in as_list(given)]
    try:
        chances = {str(state): float(chance) for state, chance in given.items()}
    except (TypeError, ValueError):
        chances = {}
    if not (chances and all(chance > 0 for chance in chances.values()) and sum(chances.values()) < 1):
        raise ValueError(
            "list the states that this one may be recorded as, or give their chances, which add to under 1"
        )
    return chances


class RecordsFile(TableFile):
    """A table of records. A wide one has a row for each person, and columns for each wave."""

    columns: dict[str, Annotated[str | list[str], BeforeValidator(_headers)]] = Field(  # type: ignore[assignment]
        default={}, description='Each role\'s column; in a wide file, a pattern such as "age{wave}", or a list.'
    )
    date_order: Literal["day-month", "month-day"] | None = Field(
        default=None, description="Which comes first in dates such as 05/04/1997 and 05041997."
    )


class Covariates(Section):
    """Covariates for some of the moves."""

    origin: Labels | None = Field(default=None, alias="from", description="Only moves from these states.")
    to: Labels | None = Field(default=None, description="Only moves to these states.")
    terms: Labels = Field(description="Columns of the records; a:b is their product, and spline(a) a curve.")


def _by_move(given: Any) -> Any:
    return [item if isinstance(item, dict) else {"terms": item} for item in as_list(given)]


class Estimate(Section):
    """What `msproj estimate` fits, and to which records."""

    panel: RecordsFile | None = Field(default=None, description="A row for each visit: id, time, state.")
    episodes: RecordsFile | None = Field(default=None, description="A row for each spell: id, start, stop, from, to.")
    counts: RecordsFile | None = Field(default=None, description="A row for each cell: from, to, events, exposure.")
    survey: RecordsFile | None = Field(default=None, description="A row for each respondent: state.")
    model: Literal["markov", "logit", "imach", "prevalence", "piecewise", "poisson", "cox", "aalen-johansen"] | None = (
        Field(
            default=None,
            description="Default: markov for a panel, piecewise for episodes and counts, prevalence for a survey.",
        )
    )
    moves: dict[str, Labels] | None = Field(default=None, description="For each state, those it can move to directly.")
    covariates: Annotated[
        list[Covariates], BeforeValidator(_by_move, json_schema_input_type=list[str | Covariates])
    ] = Field(default=[], description="Columns that act on every move, or {from, to, terms} for some.")
    categories: dict[str, Labels] = Field(
        default={}, description="A categorical covariate's levels, or just its reference level."
    )
    knots: dict[str, Annotated[int | list[Number], BeforeValidator(_knots)]] = Field(
        default={}, description="For a spline's covariate, the number of knots or their places. Default: 4."
    )
    causes: Labels | None = Field(default=None, description="The causes of death that the records tell apart.")
    misclassification: dict[str, Annotated[list[str] | dict[str, float], BeforeValidator(_mistakes)]] = Field(
        default={}, description="For each true state, those it may be recorded as; or the known chance of each."
    )
    times: Annotated[list[Number], BeforeValidator(as_list), Field(min_length=1)] | None = Field(
        default=None, description="The years or ages at which aalen-johansen reports."
    )
    death_times: Literal["exact", "interval"] | None = Field(
        default=None, description="Whether a panel dates its deaths."
    )
    age_within_gaps: bool = Field(default=False, description="Let age and year advance between a panel's visits.")
    step: Positive | None = Field(
        default=None, description="Years in the elementary step of imach, or of age_within_gaps."
    )
    interval: Positive | None = Field(default=None, description="Years between the visits that a logit model takes.")
    time_unit: Literal["years", "months", "weeks", "days", "century-months"] = Field(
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

    @property
    def covariate_names(self) -> list[str]:
        names = (name.strip() for given in self.covariates for text in given.terms for name in text.split(":"))
        return list(dict.fromkeys(spline_of(name) or name for name in names))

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
        if self.misclassification and self.moves is None:
            raise ValueError("with misclassification, a change that is seen may be no move. List the moves")
        for key in ("periods", "times"):
            if (given := getattr(self, key)) and sorted(set(given)) != given:
                raise ValueError(f"{key} must rise")
        return self


_ONLY_FOR = {
    "death_times": ("markov", "imach", "logit"),
    "age_within_gaps": ("markov",),
    "step": ("markov", "imach"),
    "interval": ("logit",),
    "periods": ("markov", "logit", "imach", "prevalence", "piecewise", "poisson"),
    "time_scale": ("poisson", "cox", "aalen-johansen"),
    "times": ("aalen-johansen",),
    "misclassification": ("markov", "imach", "logit"),
    "moves": ("markov", "logit", "imach", "piecewise", "poisson", "cox", "aalen-johansen"),
    "causes": ("markov", "logit", "imach", "piecewise", "poisson", "cox", "aalen-johansen"),
    "knots": ("markov", "logit", "imach", "prevalence", "poisson", "cox"),
    "covariates": ("markov", "logit", "imach", "prevalence", "poisson", "cox"),
}
