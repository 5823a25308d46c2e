"""The schema of assumptions as planners state them: targets, changes, constraints and totals."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from msproj.scenario.quantity import SOURCES, Labels, Number, Quantity, Section, Selection, as_list

Input = Literal["mortality", "transitions", "emigration", "fertility", "immigration", "net_migration"]
Event = Literal["moves", "deaths", "births", "immigration", "emigration", "net_migration"]


def _require_order(from_year: float | None, until_year: float | None) -> None:
    if from_year is not None and until_year is not None and until_year <= from_year:
        raise ValueError("until_year must come after from_year")


def shorthand_for(key: str) -> BeforeValidator:
    """Lets a section be written as just its one required quantity."""

    def expand(given: Any) -> Any:
        spelt_out = isinstance(given, dict) and (key in given or not given.keys() & {*SOURCES, "exposure"})
        return given if spelt_out else {key: given}

    return BeforeValidator(expand, json_schema_input_type=Any)


Migrants = Literal["immigration", "emigration", "net_migration", "moves_in", "moves_out"]


class Plan(Section):
    """A target on one of the totals, which is met by scaling migrants of every sex and age alike."""

    level: Quantity | None = Field(default=None, description="The total at each date, by state if it says so.")
    change: Quantity | None = Field(default=None, description="What the total gains a year, by state if it says so.")
    adjust: Annotated[
        list[Migrants], BeforeValidator(as_list, json_schema_input_type=Migrants | list[Migrants]), Field(min_length=1)
    ] = Field(description="The migrants who give way: arrivals, departures or both, abroad or in other states.")
    from_year: Number | None = Field(default=None, description="The first step that it applies to.")
    until_year: Number | None = Field(default=None, description="The first step that it no longer applies to.")

    @model_validator(mode="before")
    @classmethod
    def _says_who(cls, given: Any) -> Any:
        if not isinstance(given, dict) or "adjust" not in given or ("level" in given) == ("change" in given):
            raise ValueError(
                "a plan needs either a level or a yearly change, and the migrants to adjust, as in "
                "{change: 500, adjust: immigration}. The others are emigration, net_migration, moves_in and moves_out"
            )
        return given

    @model_validator(mode="after")
    def _years_in_order(self) -> Plan:
        _require_order(self.from_year, self.until_year)
        return self


class Targets(Section):
    """Summary measures to be met by scaling the age patterns. Each may differ by year, sex and state."""

    tfr: Quantity | None = Field(default=None, description="Total fertility.")
    mean_age_at_childbearing: Quantity | None = Field(default=None, description="Met by tilting the age pattern.")
    life_expectancy: Quantity | None = Field(default=None, description="At the first age, for each sex.")
    immigration: Quantity | None = Field(default=None, description="Persons per year, all ages together.")
    net_migration: Quantity | None = Field(default=None, description="Persons per year, all ages together.")
    emigration: Quantity | None = Field(default=None, description="Persons per year, all ages together.")
    totals: dict[str, Annotated[list[Plan], BeforeValidator(as_list, json_schema_input_type=Plan | list[Plan])]] = (
        Field(default={}, description="Plans for named totals, such as dwellings or jobs.")
    )


class Improvement(Section):
    """A yearly fall in death rates."""

    rate: Quantity = Field(description="The share by which death rates fall each year, such as 0.015.")
    base_year: Number | None = Field(default=None, description="The year of the given rates (default: horizon.start).")


class Change(Selection):
    """Multiplies or replaces part of one input."""

    input: Literal[Input, "moves_at_age"] = Field(description="The input to change.")
    cause: Labels | None = Field(default=None, description="In mortality, only these causes.")
    from_year: Number | None = Field(default=None, description="The first year of the change.")
    until_year: Number | None = Field(default=None, description="The first year without it.")
    multiply: Quantity | None = Field(default=None, description="A factor for the selected cells.")
    replace: Quantity | None = Field(default=None, description="New numbers for the selected cells.")

    @model_validator(mode="after")
    def _one_action(self) -> Change:
        if (self.multiply is None) == (self.replace is None):
            raise ValueError("a change needs either multiply or replace")
        if self.input == "moves_at_age" and self.replace is not None:
            raise ValueError("a change to moves_at_age takes multiply. For new shares, set moves_at_age in a variant")
        _require_order(self.from_year, self.until_year)
        return self


class Events(Selection):
    """Some of a step's events, or the population at its end."""

    event: Event | Literal["population"] | None = Field(
        default=None, description="What is counted. With from and to it is moves, or deaths if to is dead."
    )


class Term(Events):
    """Events on one side of a constraint."""

    total: str | None = Field(default=None, description="One of the totals, with its selectors and weights.")
    times: Number = Field(default=1, description="Count each event this many times, as two partners make a couple.")
    dominant: bool = Field(default=False, description="Leave these events as they are, and adjust the others.")


def _terms(given: Any) -> Any:
    """A bare name is that of a total."""
    return [{"total": term} if isinstance(term, str) else term for term in as_list(given)]


Side = Annotated[
    list[Term], BeforeValidator(_terms, json_schema_input_type=str | Term | list[str | Term]), Field(min_length=1)
]


class Constraint(Section):
    """A condition that each step's events are adjusted to meet."""

    name: str | None = Field(default=None, description="Used in messages and in adjustments.csv.")
    equal: list[Side] | None = Field(
        default=None, min_length=2, description="Sides that must be equal; a list adds up."
    )
    total: Side | None = Field(default=None, description="Events, or the population, that must add up to value.")
    value: Quantity | None = Field(
        default=None, description="Events per year, or people; by sex, age or state if it says so."
    )
    adjust: Annotated[list[Event], BeforeValidator(as_list)] | None = Field(
        default=None, description="The kinds of event that may change to meet a population (default: all)."
    )
    from_year: Number | None = Field(default=None, description="The first step that it applies to.")
    until_year: Number | None = Field(default=None, description="The first step that it no longer applies to.")

    @model_validator(mode="after")
    def _one_kind(self) -> Constraint:
        if (self.equal is None) == (self.total is None) or (self.total is None) != (self.value is None):
            raise ValueError("a constraint needs either equal, or total and value")
        _require_order(self.from_year, self.until_year)
        return self


class Total(Events):
    """A weighted sum of the population, or of events."""

    weight: Quantity = Field(description="The weight of each person or event, such as a headship rate or a cost.")
    plus: Quantity | None = Field(default=None, description="A number to add, by state and year, such as second homes.")
