"""Constraints on a step's events, and weighted totals of people or events."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from msproj.arrays import Array
from msproj.demography.events import EventSet
from msproj.model.fields import Field, When

if TYPE_CHECKING:
    from msproj.demography.constraints import Condition


def at_instant(when: When, year: float | None) -> When:
    """For what belongs to a date and not to a step: a table's years are interpolated, not averaged."""
    return replace(when, year=year, step=1e-6)


@dataclass(frozen=True, eq=False)
class Constraint:
    condition: Condition
    years: tuple[float, float]
    value: Field | None = None  # one for each row: people at the end of the step, or events per year

    def applies(self, when: When) -> bool:
        return when.year is None or self.years[0] <= when.year < self.years[1]

    def at(self, when: When) -> tuple[Condition, Array | None]:
        if self.value is None:
            return self.condition, None
        if self.condition.events[0].kind == "population":
            return self.condition, self.value.at(at_instant(when, (when.year or 0) + when.step))
        return self.condition, when.step * self.value.at(when)


@dataclass(frozen=True, eq=False)
class Total:
    events: EventSet
    weight: Field
