"""What happens to people in an age group: those who stay for a whole interval, enter it, or leave it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from msproj.arrays import Array, times
from msproj.demography.flows import Flows
from msproj.errors import SolutionError


@dataclass(frozen=True, eq=False)
class Passage:
    """Survivors and events by state: as vectors for given people, or as matrices per person in each state.

    Moves and emigration are their rates x `exposure`. Deaths stand apart, since `ax` gives them their own timing.
    """

    end: Array
    exposure: Array
    deaths: Array

    def map(self, change: Callable[..., Array], *others: Passage) -> Passage:
        return Passage(*(change(*arrays) for arrays in zip(self.arrays, *(other.arrays for other in others))))

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.end, self.exposure, self.deaths

    def of(self, people: Array) -> Passage:
        return self.map(lambda matrices: times(matrices, people))

    def after(self, earlier: Array) -> Passage:
        return self.map(lambda matrices: matrices @ earlier)


class Intervals(Protocol):
    """One interval for each sex and age group, as it acts on people (..., sex, age, state)."""

    def stay(self, people: Array) -> Passage:
        """P: from the start of the interval to its end."""

    def enter(self, people: Array) -> Passage:
        """F: arriving evenly during the interval."""

    def leave(self, people: Array) -> Passage:
        """P F^-1: from a spread over the age group to its upper bound."""

    def at_ages(self, ages: Any) -> Intervals: ...


@dataclass(frozen=True, eq=False)
class Matrices:
    """Intervals with their matrices formed, shaped (..., sex, age, to, from)."""

    staying: Passage
    entering: Passage

    @cached_property
    def leaving(self) -> Passage:
        """People spread over a group are those who entered it, so what remains for them is staying less entering."""
        try:
            entrants = np.linalg.inv(self.entering.end)
        except np.linalg.LinAlgError:
            raise SolutionError(
                "these probabilities swap whole states, so they cannot be divided between two age groups. "
                "If they are by cohort, say age_at: start or end."
            ) from None
        rest = self.staying.map(np.subtract, self.entering)
        return Passage(self.staying.end, rest.exposure, rest.deaths).after(entrants)

    def stay(self, people: Array) -> Passage:
        return self.staying.of(people)

    def enter(self, people: Array) -> Passage:
        return self.entering.of(people)

    def leave(self, people: Array) -> Passage:
        return self.leaving.of(people)

    def map(self, change: Callable[..., Array], *others: Matrices) -> Matrices:
        return Matrices(
            self.staying.map(change, *(other.staying for other in others)),
            self.entering.map(change, *(other.entering for other in others)),
        )

    def at_ages(self, ages: Any) -> Matrices:
        return self.map(lambda matrices: matrices[..., ages, :, :])

    def accumulated(self) -> Array:
        """(I - P)^-1 F: the people found in an open group, for each one who enters it in every interval."""
        survival = self.staying.end
        return np.linalg.solve(np.eye(survival.shape[-1]) - survival, self.entering.end)


@dataclass(frozen=True, eq=False)
class Spell:
    """People's passage through one part of a step, with the rates that count its events."""

    passage: Passage
    transitions: Flows
    emigration: Array

    @property
    def emigrants(self) -> Array:
        return self.emigration * self.passage.exposure
