"""The life table's numbers by pair of the states shown, as (sex, age, from, to). Each is worked out only if written."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from msproj import limits
from msproj.analyses.lifetable.cohort import Cohort
from msproj.analyses.requirements import is_routine
from msproj.arrays import Array, quotient
from msproj.demography.lifetable import LifeTable
from msproj.model.view import View

if TYPE_CHECKING:
    from msproj.demography.vector_table import VectorTable


def is_written(rows: int, name: str, detail: bool, cohort: Cohort) -> bool:
    if rows <= limits.MATRIX_VALUES:
        return is_routine(rows, name, detail, cohort.notes)
    note_too_large(rows, name, cohort)
    return False


def note_too_large(rows: int, name: str, cohort: Cohort) -> None:
    cohort.notes.warn(
        "tables by pair of states were left out, since they are too large to write. To get them for chosen states, "
        "put all the others in one group, as in groups: {chosen: {rest: [...]}}, and use --by chosen. Left out",
        f"{name} ({rows:,} rows)",
    )


def _weights(view: View, people: Array) -> Array:
    return np.where(np.bincount(view.members)[view.members] == 1, 1, people)


def weighted_columns(matrices: Array, view: View, weights: Array) -> Array:
    """Status-based numbers for groups of states: each member weighs as much as it has of the cohort's survivors."""
    if view.is_whole:
        return matrices
    weights = _weights(view, weights)[..., None, :]
    return quotient(view.add(matrices * weights), view.add(weights))


def by_status(cohort: Cohort, view: View) -> _Formed | _AgeByAge:
    table = cohort.table
    return _Formed(table, cohort, view) if isinstance(table, LifeTable) else _AgeByAge(table, cohort, view)


@dataclass(frozen=True, eq=False)
class _Formed:
    table: LifeTable
    cohort: Cohort
    view: View

    def _shown(self, matrices: Array, weights: Array) -> Array:
        return np.swapaxes(weighted_columns(self.view.add_rows(matrices), self.view, weights), -1, -2)

    def expectancies(self) -> Array:
        return self._shown(self.table.expectancies, self.cohort.survivors)

    def partial_expectancies(self, first: int, last: int) -> Array:
        return self._shown(self.table.remaining(self.table.years, last)[:, first], self.cohort.survivors[:, first])

    def survival(self) -> Array:
        return self._shown(self.table.survival, self.cohort.survivors)

    def origins(self) -> list[Array]:
        """lx and Lx, for one person who starts in each state shown."""
        reached = self.table.reached
        return [self._shown(values, self.cohort.start[:, None]) for values in (reached, self.table.years @ reached)]


class _AgeByAge:
    """One column for each state shown goes through the ages, so nothing larger than the result is kept."""

    def __init__(self, table: VectorTable, cohort: Cohort, view: View) -> None:
        self.table, self.cohort, self.view = table, cohort, view
        self.members = 1.0 * (view.members[:, None] == np.arange(view.states.size))
        self.shape = (*cohort.survivors.shape[:2], view.states.size, view.states.size)

    def _shown(self, by_state: Array, sex: int, age: int) -> Array:
        return weighted_columns(by_state.T, self.view, self.cohort.survivors[sex, age]).T

    def _years_left(self, sex: int, until: int | None = None) -> Iterator[tuple[int, Array]]:
        return self.table.backwards(sex, lambda piece, _: piece.years.backward(self.members), until)

    def _filled(self, each_age: Callable[[int], Iterator[tuple[int, Array]]]) -> Array:
        found = np.empty(self.shape)
        for sex in range(len(found)):
            for age, by_state in each_age(sex):
                found[sex, age] = self._shown(by_state, sex, age)
        return found

    def expectancies(self) -> Array:
        return self._filled(self._years_left)

    def partial_expectancies(self, first: int, last: int) -> Array:
        def of(sex: int) -> Array:
            return self._shown(next(years for age, years in self._years_left(sex, last) if age == first), sex, first)

        return np.array([of(sex) for sex in range(self.shape[0])])

    def survival(self) -> Array:
        ages, group = range(self.shape[1]), self.table.group
        return self._filled(lambda sex: ((age, group("survival", (sex,), age).backward(self.members)) for age in ages))

    def origins(self) -> list[Array]:
        alive, years = np.empty((2, *self.shape))
        starts = np.broadcast_to(self.cohort.start, (self.shape[0], len(self.members)))
        for sex, start in enumerate(starts):
            people = self.members * _weights(self.view, start)[:, None]
            sizes = people.sum(axis=0)[:, None]
            for age in range(self.shape[1]):
                lived = self.table.group("years", (sex,), age)(people)
                alive[sex, age], years[sex, age] = (quotient(self.view.add(one.T), sizes) for one in (people, lived))
                people = self.table.group("survival", (sex,), age)(people)
        return [alive, years]
