"""Multistate life tables: what happens between exact ages, and what that adds up to over a life."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from msproj.arrays import Array, diagonal, joined, quotient, times
from msproj.axes import AGE, per_matrix
from msproj.demography.flows import Flows
from msproj.demography.forces import ENTRANTS, FIRST, LAST, LEAVERS, Forces, closed
from msproj.demography.intervals import Exits, matrices, reached, require_way_out, stacked
from msproj.demography.inverse import settled
from msproj.demography.movers import Movers, OldestMovers
from msproj.demography.passage import Intervals, Matrices, Passage
from msproj.notes import Notes

if TYPE_CHECKING:
    from msproj.demography.vector_table import VectorTable

MOST_FORMED = 100  # states; beyond this, following vectors is quicker than forming the matrices
NO_EXACT_AGES = (
    "data by cohort have no exact ages: Lx chains the cohorts' survival, "
    "lx is the survivors half-way through each cohort's step, and the other columns follow from those two"
)


@dataclass(frozen=True, eq=False)
class LifeTable:
    """For a person in each state (columns) at the start of each age group: (..., sex, age, state, from)."""

    forces: Forces
    survival: Array  # zero for the open group
    years: Array
    deaths: Array
    movers: tuple[Movers | OldestMovers, ...]
    open_survival: Array  # the open group's P over one step, (..., sex, 1, to, from)

    def under(self, forces: Forces, with_moves: bool = True) -> LifeTable:
        """A table of the same kind, for other settled forces."""
        return from_settled(forces, Notes(), with_moves=with_moves)

    def remaining(self, per_interval: Array, until: int | None = None) -> Array:
        """The sum of something over the rest of life, (..., age, rows, from), or up to the age group `until`.

        Runs e(x) = L(x) + e(x+h) P(x) backwards, since l(x) in the textbook T(x) l(x)^-1 is often singular.
        """
        total = np.array(per_interval)
        last = total.shape[-3] if until is None else until
        total[..., last:, :, :] = 0
        for age in range(last - 2, -1, -1):
            total[..., age, :, :] += total[..., age + 1, :, :] @ self.survival[..., age, :, :]
        return total

    @cached_property
    def expectancies(self) -> Array:
        """Years to be lived in each state (rows) by a person now in each state (columns), at every age."""
        return self.remaining(self.years)

    @cached_property
    def reached(self) -> Array:
        """l(x) for one person starting in each state (columns)."""
        return reached(self.survival)

    def survivors(self, start: Array) -> Array:
        """l(x), (..., sex, age, state), of a cohort that starts as `start` (..., sex, state)."""
        return times(self.reached, start[..., None, :])

    def years_of(self, survivors: Array) -> Array:
        return times(self.years, survivors)

    def deaths_of(self, survivors: Array) -> Array:
        return times(self.deaths, survivors)

    @property
    def dying(self) -> Array:
        """(sex, age, from): the chance of dying in the age group."""
        return self.deaths.sum(axis=-2)

    def own_rates(self, wanted: Array) -> Array:
        """(sex, age, state): a state's death rate among those who start the group in it, at least where `wanted`."""
        return quotient(*(np.diagonal(values, axis1=-2, axis2=-1) for values in (self.deaths, self.years)))

    def years_in(self, members: Array) -> Array:
        """(sex, from): the years to be lived in a set of states, from the first age."""
        return (np.swapaxes(self.expectancies[..., 0, :, :], -1, -2) * members).sum(axis=-1)

    def entries(self, members: Array, until: int | None) -> Array:
        """(2, sex, age, from): the moves into a set of states that are still to come, and the sum of their ages."""
        entries = np.zeros((2, *self.survival.shape[:-2], 1, members.shape[-1]))
        for movers in self.movers:
            entries += np.stack(movers.entries(members, self.forces.axes.bounds))
        return self.remaining(entries, until)[..., 0, :]

    def one_step_back(self, age: int, worth: Array) -> Array:
        """(sex, from): what a person can expect, if each state is `worth` so much one interval later."""
        is_open = age == len(self.forces.axes.ages) - 1
        return times(np.swapaxes(self.open_survival[:, 0] if is_open else self.survival[:, age], -1, -2), worth)

    def through_open_group(self, worth: Array) -> Array:
        """The same, if it is earned at the start of every step in the open group."""
        again = np.swapaxes(self.open_survival[:, 0], -1, -2)
        return times(np.linalg.inv(np.eye(again.shape[-1]) - again), worth)

    def expected_years(self, start: Array) -> Array:
        """Years lived in each state from the first age, (..., sex, state). Neighbouring ages are joined in rounds."""
        survival, years = np.broadcast_arrays(self.survival, self.years)
        while (ages := years.shape[-3]) > 1:
            first, second, odd = (
                (..., part, slice(None), slice(None))
                for part in (slice(0, ages - 1, 2), slice(1, None, 2), slice(ages - ages % 2, None))
            )
            years = np.concatenate([years[first] + years[second] @ survival[first], years[odd]], axis=-3)
            survival = np.concatenate([survival[second] @ survival[first], survival[odd]], axis=-3)
        return times(years[..., 0, :, :], start)

    @cached_property
    def all_moves(self) -> Flows:
        return sum((movers.flows for movers in self.movers), Flows(self.survival.shape[-1]))

    def _moves(self, survivors: Array, timed: bool = False) -> Array:
        """(..., sex, age, pair) on the pairs of `all_moves`; with `timed`, each weighted by its age."""
        pairs, ages = self.all_moves.pairs, self.forces.axes.bounds if timed else None
        moves = np.zeros((*survivors.shape[:-1], len(pairs)))
        for movers in self.movers:
            moves[..., pairs.slots(movers.flows.pairs)] += movers.counts(survivors, ages)
        return moves

    def moves_at_each_age(self, survivors: Array) -> Iterator[Array]:
        """(sex, pair), for one age group after another."""
        return iter(np.moveaxis(self._moves(survivors), AGE, 0))

    def total_moves(self, survivors: Array, timed: bool = False) -> Array:
        return self._moves(survivors, timed).sum(axis=AGE)


def life_table(forces: Forces, notes: Notes) -> LifeTable | VectorTable:
    """The life table of a closed population under any forces."""
    forces = closed(settled(forces, notes))
    if forces.axes.states.size <= MOST_FORMED:
        return from_settled(forces, notes)
    from msproj.demography.vector_table import VectorTable

    return VectorTable(forces, notes)


def from_settled(forces: Forces, notes: Notes, formed: Intervals | None = None, with_moves: bool = True) -> LifeTable:
    """`formed` may have the matrices already, as a projection step built them for these forces."""
    old = Exits.of(forces, LEAVERS)
    oldest = old.at_ages(LAST)
    require_way_out(oldest, (oldest.mortality + oldest.emigration)[..., -1, :], oldest.other_exits()[..., -1, :, :])
    reusable = forces.any_by_cohort or forces.from_probabilities or forces.method.form == "exponential"
    before = (
        formed
        if reusable and isinstance(formed, Matrices)
        else matrices(old, notes, exact_open=not forces.any_by_cohort)
    )
    if forces.any_by_cohort:
        table = _by_cohort(forces, old, before, notes)
    else:
        table = _by_age(forces, old, before, notes, with_moves)
    return _with_moves_at_age(table, forces.moves_at_age) if forces.moves_at_age else table


def _with_open(values: Array, open_group: Array) -> Array:
    return joined([values[..., :-1, :, :], open_group], axis=-3)


def _by_age(forces: Forces, exits: Exits, built: Matrices, notes: Notes, with_moves: bool) -> LifeTable:
    widths = per_matrix(forces.axes.widths)
    last = built.at_ages(LAST)
    again = last.staying.end
    visits = np.linalg.inv(np.eye(again.shape[-1]) - again)  # the open group repeats its interval without end
    whole = built.staying.map(_with_open, last.staying.after(visits))
    whole.end[..., -1, :, :] = 0
    years = widths * _with_open(built.entering.end, last.entering.end @ visits)
    table = LifeTable(forces, whole.end, years, whole.deaths, (), again)
    if not (exits.transitions and with_moves):
        return table
    timed, oldest = widths * (built.staying.exposure - built.entering.exposure), exits.at_ages(LAST).by_piece()
    exposure, timed_open = _through_open_group(oldest, notes)
    if not exits.transitions.varies_in_open_group:
        timed = _with_open(timed, timed_open.sum(axis=-3, keepdims=True))
        return replace(table, movers=(Movers(exits.transitions, whole.exposure, timed),))
    nobody = np.zeros_like(again)
    younger = Movers(exits.transitions, _with_open(whole.exposure, nobody), _with_open(timed, nobody))
    deaths = (oldest.mortality[..., None] * exposure).sum(axis=-3, keepdims=True)
    movers = younger, OldestMovers.of(oldest.transitions, exposure, timed_open)
    return replace(table, deaths=_with_open(whole.deaths, deaths), movers=movers)


def _through_open_group(oldest: Exits, notes: Notes) -> tuple[Array, Array]:
    """The exposure in each piece of the open group, and the same weighted by the years since the group began."""
    pieces = matrices(oldest, notes, True)
    lived, survival = pieces.staying.exposure, pieces.staying.end
    timed = per_matrix(oldest.widths) * (lived - pieces.entering.exposure)
    again = survival[..., LAST, :, :]
    visits = np.linalg.inv(np.eye(again.shape[-1]) - again)  # the last piece repeats its interval without end
    last = lived[..., LAST, :, :] @ visits
    timed = _with_open(timed, (timed[..., LAST, :, :] + oldest.widths[-1] * last @ again) @ visits)
    survivors = reached(survival)
    exposure = _with_open(lived, last) @ survivors
    return exposure, timed @ survivors + per_matrix(np.cumsum(oldest.widths) - oldest.widths) * exposure


def _by_cohort(forces: Forces, old: Exits, before: Matrices, notes: Notes) -> LifeTable:
    """Chain the cohorts' survival to get Lx. An exact age falls between the two parts of a cohort's step."""
    notes.assume(NO_EXACT_AGES)
    new = Exits.of(forces, ENTRANTS)
    after = matrices(new, notes)
    entering, leaving = _halved(before, after) if forces.from_probabilities else (after.entering, before.leaving)
    step, again = forces.axes.step, before.staying.end[..., LAST, :, :]
    visits = np.linalg.inv(np.eye(again.shape[-1]) - again)
    present = _with_open(entering.end, visits @ entering.end[..., LAST, :, :])
    onward = leaving.map(_with_open, before.at_ages(LAST).staying).after(present)
    onward.end[..., -1, :, :] = 0
    # Probabilities make all their moves just after the exact age; rates make them a third of the way from each end.
    early, late = (0.0, 0.0) if forces.from_probabilities else (step / 3, 2 * step / 3)
    timed = _with_open(late * onward.exposure, step * onward.exposure[..., LAST, :, :] @ visits)
    movers = (
        Movers(new.transitions, entering.exposure, early * entering.exposure),
        Movers(old.transitions, onward.exposure, timed),
    )
    deaths = entering.deaths + onward.deaths
    return LifeTable(forces, onward.end, step * present, deaths, tuple(m for m in movers if m.flows), again)


def _halved(before: Matrices, after: Matrices) -> tuple[Passage, Passage]:
    """Split each cohort's probabilities at an exact age: half its deaths come before, and its moves after."""
    dying = before.staying.deaths
    halfway = 1 - dying.sum(axis=-2) / 2
    leaving = Passage(diagonal(halfway), np.zeros_like(dying), dying / 2)
    whole = after.staying
    entering = replace(whole, deaths=whole.deaths / 2).after(diagonal(1 / (1 - whole.deaths.sum(axis=-2) / 2)))
    newborn = after.at_ages(FIRST).staying
    return stacked([newborn, entering.map(lambda values: values[..., 1:, :, :])], axis=-3), leaving


def on_reaching_next_group(shares: Flows, ages: int) -> Flows:
    return shares.at_ages(np.minimum(np.arange(ages) + 1, ages - 1))


def _with_moves_at_age(table: LifeTable, shares: Flows) -> LifeTable:
    """The moves made on reaching an age close the interval below it, so l(x) is counted after them."""
    next_group = on_reaching_next_group(shares, len(table.forces.axes.ages))
    jump = next_group.matrix() + diagonal(np.maximum(1 - next_group.outflow, 0))
    movers = Movers(next_group, table.survival, per_matrix(table.forces.axes.widths) * table.survival, True)
    return replace(table, survival=jump @ table.survival, movers=(*table.movers, movers))


def per_survivor(person_years: Array, survivors: Array) -> Array:
    """Population-based expectancies: years still to be lived in each state, over everyone alive."""
    return quotient(from_each_age(person_years), survivors.sum(axis=-1, keepdims=True))


def from_each_age(values: Array) -> Array:
    return np.flip(np.cumsum(np.flip(values, -2), axis=-2), -2)
