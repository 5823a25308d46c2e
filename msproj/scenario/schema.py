"""The schema of a scenario file."""

from __future__ import annotations

import re
from itertools import pairwise
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
    field_validator,
    model_validator,
)

from msproj import limits
from msproj.axes import ABROAD, ALL, DEAD
from msproj.errors import suggestion
from msproj.scenario.assumptions import Change, Constraint, Improvement, Targets, Total, shorthand_for
from msproj.scenario.conventions import Convention, Movers
from msproj.scenario.deferred import Deferred
from msproj.scenario.estimation import Estimate
from msproj.scenario.families import KinSettings
from msproj.scenario.households import Households
from msproj.scenario.quantity import AXES, HISTORY_KEYS, SOURCES, Labels, Number, Part, Positive, Quantity, Section
from msproj.scenario.simulation import Simulation
from msproj.scenario.uncertainty import Uncertainty

_Listed = list[str] | Literal["auto"]
AxRule = Literal["half", "un", "andreev-kingkade"]
Age = Annotated[Number, Field(ge=0, le=limits.AGE)]
Year = Annotated[Number, Field(ge=-10_000, le=100_000)]
_TABLE_ENDINGS = "csv|tsv|txt|gz|bz2|xz|zip|xlsx?|ods|parquet|px|json|dta|z?sav|sas7bdat|xpt|rds|rda|rdata"
_COLUMN_NAMES = {
    *AXES,
    # Scenarios could name a dimension so before these were keys. There the word stays a selector.
    *Part.model_fields.keys() - {"range", "pattern", "drop", "add_over", "absent"} - HISTORY_KEYS,
    "population",
    "indicator",
    "origin",
    "moves",
    "share",
    "start",
    "end",
    "draw",
}


class Ages(Section):
    """Age groups of one width, or their lower bounds. The last group is open."""

    start: Age = Field(default=0, description="The first age.")
    width: Positive | None = Field(default=None, description="The width of each group, and the step of a projection.")
    open: Age | None = Field(default=None, description="The age at which the open group begins.")
    bounds: list[Age] | None = Field(
        default=None, min_length=1, description="The lower bounds; a plain list says the same."
    )

    @model_validator(mode="before")
    @classmethod
    def _plain_list(cls, given: Any) -> Any:
        return {"bounds": given} if isinstance(given, list) else given

    @model_validator(mode="after")
    def _whole_groups(self) -> Ages:
        if self.bounds is not None:
            if self.width or self.open or self.start:
                raise ValueError("give either the lower bounds, or width and open")
            for lower, upper in pairwise(self.bounds):
                if upper - lower < 1e-6:
                    raise ValueError(f"ages must rise, but {upper:g} follows {lower:g}")
            groups = float(len(self.bounds))
        elif self.width is None or self.open is None:
            raise ValueError("ages needs width and open, such as {width: 5, open: 85}, or a list such as [0, 1, 5]")
        else:
            groups = (self.open - self.start) / self.width
        if groups > limits.AGE_GROUPS:
            raise ValueError(f"that is more than the limit of {limits.AGE_GROUPS:,} age groups. Use wider ones")
        if groups < 0 or abs(groups - round(groups)) > 1e-6:
            raise ValueError(f"the open age {self.open:g} must be {self.start:g} plus whole groups of {self.width:g}")
        return self

    @property
    def lower_bounds(self) -> tuple[float, ...]:
        if self.bounds is not None:
            return tuple(self.bounds)
        assert self.width and self.open is not None
        groups = round((self.open - self.start) / self.width)
        return tuple(round(self.start + self.width * group, 9) for group in range(groups + 1))


class Horizon(Section):
    """The years that a projection covers."""

    start: Year = Field(description="The year of the base population.")
    end: Year = Field(description="The last year: the start plus whole steps.")
    step: Positive | None = Field(default=None, description="With no ages, the length of a step (default 1).")


class Exits(Section):
    """The ways of leaving a state."""

    mortality: Quantity | None = Field(default=None, description="Death, by sex, age, state and perhaps cause.")
    transitions: Quantity | None = Field(default=None, description="Moves from one state to another.")
    emigration: Quantity | None = Field(default=None, description="Leaving the population alive.")


def _names_state(given: Any) -> bool:
    """A word is a state, unless it ends as a table's name does."""
    return isinstance(given, str | int) and not re.search(rf"\.({_TABLE_ENDINGS})$", str(given), re.I)


def _has_source(given: dict[str, Any]) -> bool:
    return bool(given.keys() & set(SOURCES))


def _newborn_rules(given: Any, info: ValidationInfo) -> Any:
    if isinstance(given, str) and given == "mother":
        return None
    if _names_state(given):
        return {"to": given, "value": 1}
    if isinstance(given, dict) and given and given.keys() <= set((info.context or {}).get("dimensions", ())):
        return [{"dimension": name, "to": to, "value": 1} for name, to in given.items() if to != "mother"] or None
    return given


def _starting_shares(given: Any, info: ValidationInfo) -> Any:
    if _names_state(given):
        return {"state": given, "value": 1}
    if not isinstance(given, dict) or _has_source(given):
        return given
    if given.keys() <= set((info.context or {}).get("dimensions", ())):
        return given | {"value": 1}
    return [{"state": state, "value": share} for state, share in given.items()]


class Births(Section):
    """What becomes of births."""

    sex_ratio: Quantity | None = Field(default=None, description="Boys per girl.")
    state: Annotated[
        Quantity | None, BeforeValidator(_newborn_rules, json_schema_input_type=Quantity | dict[str, str])
    ] = Field(
        default=None,
        description="mother (the default); a state; a label for each crossed dimension; or shares by from and to.",
    )
    mother_moves: Quantity | None = Field(
        default=None, description="Shares of mothers whom a birth moves, by from and to."
    )
    mothers: Literal["both_ends", "present", "after_halves"] = Field(
        default="both_ends", description="Which migrants are among the women who bear a step's births."
    )


class LifeTableSettings(Section):
    """The cohort that a life table follows."""

    radix: Positive = Field(default=100_000, description="The size of the starting cohort.")
    start: Annotated[
        Quantity | None, BeforeValidator(_starting_shares, json_schema_input_type=Quantity | dict[str, float | str])
    ] = Field(default=None, description="A state, or shares by state.")


class OldAges(Section):
    """Replace death rates at the oldest ages with a fitted Kannisto curve."""

    fit: str = Field(default="80-99", description="The ages to fit to.")
    start: Age | None = Field(
        default=None, alias="from", description="Use the curve from this age (default: after the fit)."
    )
    to: Age = Field(default=120, description="The age at which the extended rates close.")


def _named_curve(given: Any) -> Any:
    return {} if given == "kannisto" else given


class Indicators(Section):
    """Settings for indicators.csv."""

    working_ages: tuple[Age, Age] = Field(default=(15, 65), description="The bounds that dependency ratios use.")


class MapFile(Section):
    """The outlines that a report draws."""

    file: str = Field(description="A GeoJSON file of polygons.")
    property: str = Field(description="The property that holds the labels of the states, or of their groups.")
    labels: dict[str, str] = Field(
        default={}, description="The scenario's label for each that the file spells otherwise."
    )


def _one_dimension(given: Any) -> Any:
    return given if isinstance(given, dict) else {"state": given}


def _rule_or_quantity(given: Any, info: ValidationInfo) -> Any:
    if isinstance(given, str) and re.fullmatch(r"[A-Za-z_ -]+", given):
        if given not in get_args(AxRule):
            raise ValueError(f'unknown rule "{given}". {suggestion(given, get_args(AxRule))}')
        return given
    return TypeAdapter(Quantity).validate_python(given, context=info.context)


def _dumped(ax: Any) -> Any:
    return ax if isinstance(ax, str) else [part.model_dump(by_alias=True, exclude_unset=True) for part in ax]


def distinct_labels(dimensions: dict[str, list[str]]) -> dict[str, list[str]]:
    size = 1
    for name, labels in dimensions.items():
        if name in _COLUMN_NAMES and list(dimensions) != ["state"]:
            raise ValueError(f'"{name}" already has a meaning, so it cannot name a dimension. Choose another')
        seen = set()
        for label in labels:
            folded = " ".join(label.split()).casefold()
            if folded in (DEAD, ABROAD, "") or (folded == ALL and len(labels) > 1):
                raise ValueError(f'"{label}" is a reserved label. List only living states, under other names')
            if folded in seen:
                raise ValueError(f'"{label}" is listed twice')
            seen.add(folded)
        size *= len(labels)
    if size > limits.STATES:
        raise ValueError(f"{size:,} states are more than the limit of {limits.STATES:,}")
    return dimensions


class Spec(Section):
    """An msproj scenario: one model, which every command reads."""

    version: Literal[1, "1"] = Field(default=1, description="The version of the scenario format.")
    title: str | None = Field(default=None, description="Shown in summaries and reports.")
    states: Annotated[
        dict[str, Labels], BeforeValidator(_one_dimension, json_schema_input_type=_Listed | dict[str, _Listed])
    ] = Field(
        default={"state": [ALL]},
        min_length=1,
        description="The living states, labels for each crossed dimension, or auto.",
    )
    sexes: Labels = Field(default=[ALL], description="female, male or both. Omitted: one sex, `all`.")
    ages: Annotated[Ages, BeforeValidator(lambda given: given, json_schema_input_type=Ages | list[float])] | None = (
        Field(default=None, description="The age groups. Omitted: a model with no age.")
    )
    method: Literal["exponential", "linear"] = Field(default="exponential", description="How rates become survival.")
    ax: Annotated[
        Any, PlainValidator(_rule_or_quantity, json_schema_input_type=AxRule | Quantity), PlainSerializer(_dumped)
    ] = Field(
        default="half",
        description="Linear form: years lived by those who die. half, un, andreev-kingkade, or a quantity.",
    )
    open_group: Literal["constant", "pooled"] = Field(
        default="constant", description="How the last age group is projected."
    )
    old_ages: Annotated[
        OldAges | None, BeforeValidator(_named_curve, json_schema_input_type=OldAges | Literal["kannisto"])
    ] = Field(default=None, description="Extend death rates to the oldest ages.")
    rates: Exits = Field(default_factory=Exits.model_construct, description="Events per person-year.")
    probabilities: Exits = Field(
        default_factory=Exits.model_construct, description="Probabilities over one age interval or step."
    )
    max_miss: Annotated[Number, Field(ge=0, le=1)] = Field(
        default=0.02, description="How far rates may miss the probabilities that they are derived from."
    )
    moves_at_age: Quantity | None = Field(default=None, description="Shares that move on reaching an exact age.")
    fertility: Quantity | None = Field(
        default=None, description="Births per woman-year, or per person-year without sexes."
    )
    births: Births = Field(default_factory=Births.model_construct, description="The sex and state of newborns.")
    immigration: Quantity | None = Field(default=None, description="Persons per year.")
    net_migration: Quantity | None = Field(default=None, description="Persons per year, signed.")
    overdraft: Literal["error", "cap"] = Field(default="error", description="When net migration would empty a cell.")
    cap_at: Literal["end", "start"] = Field(
        default="end", description="Net emigrants are limited to what a cell would end a step with, or starts it with."
    )
    movers: Movers = Field(default_factory=Movers.model_construct, description="The risks that movers meet.")
    rounding: Literal["none", "whole"] = Field(default="none", description="Round events to whole persons.")
    convention: Convention | None = Field(
        default=None, description="A statistical office's bundle of births.mothers, movers, rounding and the cap."
    )
    population: Quantity | None = Field(default=None, description="Persons at horizon.start.")
    horizon: Horizon | None = Field(default=None, description="The years to project.")
    prevalence: Quantity | None = Field(
        default=None, description="Shares by state, for Sullivan's and the static method."
    )
    sample_size: Quantity | None = Field(default=None, description="The survey's respondents by sex and age.")
    lifetable: LifeTableSettings = Field(
        default_factory=LifeTableSettings.model_construct, description="The life table's cohort."
    )
    indicators: Indicators = Field(
        default_factory=Indicators.model_construct, description="Settings for the indicators."
    )

    targets: Annotated[Targets, Deferred()] = Field(
        default_factory=Targets.model_construct, description="Summary measures that the rates are scaled to meet."
    )
    mortality_improvement: Annotated[Improvement, shorthand_for("rate")] | None = Field(
        default=None, description="The share by which death rates fall each year."
    )
    changes: list[Annotated[Change, Deferred()]] = Field(
        default=[], description="Multiply or replace part of an input from a given year."
    )
    constraints: list[Annotated[Constraint, Deferred()]] = Field(
        default=[], description="Conditions on the events of each step."
    )
    totals: dict[str, Annotated[Total, shorthand_for("weight")]] = Field(
        default={}, description="Named, weighted sums of the population or of events."
    )
    groups: dict[str, dict[str, Labels]] = Field(default={}, description="Named ways to group states, for --by.")
    map: MapFile | None = Field(default=None, description="A map for the report.")
    households: Annotated[Households, Deferred()] | None = Field(
        default=None, description="Keep partners, parents and children consistent."
    )

    kin: Annotated[KinSettings, Deferred()] | None = Field(default=None, description="Men's fertility, for kin.")
    simulation: Annotated[Simulation, Deferred()] | None = Field(
        default=None, description="What only individual biographies can honour."
    )
    estimate: Annotated[Estimate, Deferred()] | None = Field(
        default=None, description="Records to estimate rates from."
    )

    uncertainty: Annotated[Uncertainty, Deferred()] = Field(
        default_factory=Uncertainty.model_construct, description="What varies under --draws."
    )

    @field_validator("states")
    @classmethod
    def _distinct_labels(cls, dimensions: dict[str, list[str]]) -> dict[str, list[str]]:
        return distinct_labels(dimensions)

    @field_validator("sexes")
    @classmethod
    def _known_sexes(cls, sexes: list[str]) -> list[str]:
        sexes = [sex.strip().casefold() for sex in sexes]
        if sorted(sexes) not in (["female"], ["male"], ["female", "male"], [ALL]):
            raise ValueError(f"sexes must be [female, male], [female] or [male], not [{', '.join(sexes)}]")
        return sexes
