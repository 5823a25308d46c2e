"""The life table of many states. It has no matrices: people are followed forwards, and what they can expect backwards.

It answers the same questions as `LifeTable`, by the same formulas.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from msproj.arrays import Array, quotient
from msproj.axes import AGE, along
from msproj.demography.crossings import Crossing, Crossings
from msproj.demography.flows import Flows
from msproj.demography.forces import ENTRANTS, LAST, LEAVERS, Forces
from msproj.demography.intervals import Exits, require_way_out
from msproj.demography.lifetable import NO_EXACT_AGES, on_reaching_next_group
from msproj.demography.operators import (
    ZERO,
    Cell,
    Operator,
    inflow,
    linked_sets,
    picked,
    places_within,
    redistribution,
    repeated,
    scaling,
    solving,
)
from msproj.notes import Notes

_COLUMNS = 256  # that are followed at once


@dataclass(frozen=True, eq=False)
class Piece:
    """An age group, or a part of one that has its own death rates. All is per person at its start."""

    survival: Operator
    years: Operator
    deaths: Operator
    exposures: tuple[Operator, ...]  # to each kind of move
    timed: tuple[Operator, ...]  # the same, weighted by the years since the piece began
    again: Operator = ZERO  # in the open group, P over one step


class VectorTable:
    """A `line` is a position on the axes before age, such as (sex,)."""

    def __init__(self, forces: Forces, notes: Notes) -> None:
        self.forces, self.size, axes = forces, forces.axes.states.size, forces.axes
        old = Exits.of(forces, LEAVERS)
        oldest = old.at_ages(LAST)
        leaving = (oldest.mortality + oldest.emigration)[..., -1, :]
        if not leaving.all():
            require_way_out(oldest, leaving, oldest.other_exits()[..., -1, :, :])
        if forces.any_by_cohort:
            notes.assume(NO_EXACT_AGES)
            self._before, self._after = Crossings(old, notes), Crossings(Exits.of(forces, ENTRANTS), notes)
            self._kinds, self._bounds = [self._after.exits.transitions, old.transitions], axes.bounds
        else:
            self._before = Crossings(old.by_piece(), notes)
            self._kinds, self._bounds = [self._before.exits.transitions], forces.mortality_ages
        self._owners = axes.groups_of(self._bounds)
        self._firsts = np.searchsorted(self._owners, np.arange(len(axes.ages) + 1))
        if forces.moves_at_age:
            self._kinds.append(on_reaching_next_group(forces.moves_at_age, len(axes.ages)).at_ages(self._owners))
        leads = (array.shape[:-3] for flows in self._kinds for array in flows.arrays())
        self._lead = (*np.broadcast_shapes(old.lead, *leads), len(axes.sexes))
        self._piece = cache(self._built)

    def under(self, forces: Forces, with_moves: bool = True) -> VectorTable:
        return VectorTable(forces, Notes())

    def _built(self, cell: Cell) -> Piece:
        at, is_open = cell[-1], cell[-1] == len(self._bounds) - 1
        piece = self._by_cohort(cell, is_open) if self.forces.any_by_cohort else self._by_age(cell, is_open)
        if not self.forces.moves_at_age:
            return piece
        if is_open or self._owners[at + 1] == self._owners[at]:
            return replace(piece, exposures=(*piece.exposures, ZERO), timed=(*piece.timed, ZERO))
        return replace(
            piece,
            survival=redistribution(self._kinds[-1], cell) @ piece.survival,
            exposures=(*piece.exposures, piece.survival),
            timed=(*piece.timed, (self._bounds[at + 1] - self._bounds[at]) * piece.survival),
        )

    def _by_age(self, cell: Cell, is_open: bool) -> Piece:
        crossings, width = self._before, float(self._before.exits.widths[cell[-1]])
        if is_open and not self.forces.from_probabilities:
            years = solving(crossings.leaving(cell), inflow(self._kinds[0], cell))
            return Piece(ZERO, years, scaling(crossings.mortality(cell)) @ years, (years,), (years @ years,))
        staying, entering = crossings("stay", cell), crossings("enter", cell)
        years = width * entering.end if self.forces.from_probabilities else staying.exposure
        timed = width * (staying.exposure - entering.exposure)
        if not is_open:
            return Piece(staying.end, years, staying.deaths, (staying.exposure,), (timed,))
        visits = repeated(staying.end, self.size)
        whole = staying.after(visits)
        timed = (timed + width * whole.exposure @ staying.end) @ visits
        return Piece(ZERO, years @ visits, whole.deaths, (whole.exposure,), (timed,), staying.end)

    def _by_cohort(self, cell: Cell, is_open: bool) -> Piece:
        step, halved = self.forces.axes.step, self.forces.from_probabilities
        entering = self._after("stay" if halved else "enter", cell)
        if halved and cell[-1]:
            survivors = scaling(1 / (1 - self._after.mortality(cell) / 2))
            entering = replace(entering, deaths=0.5 * entering.deaths).after(survivors)
        early, late = (0.0, 0.0) if halved else (step / 3, 2 * step / 3)
        if is_open:
            staying = self._before("stay", cell)
            visits = repeated(staying.end, self.size)
            present, again = visits @ entering.end, staying.end
            onward = replace(staying.after(present), end=ZERO)
            timed = step * onward.exposure @ visits
        else:
            dying = self._before.mortality(cell) / 2
            leaving = Crossing(scaling(1 - dying), ZERO, scaling(dying)) if halved else self._before("leave", cell)
            present, again, onward = entering.end, ZERO, leaving.after(entering.end)
            timed = late * onward.exposure
        exposures, deaths = (entering.exposure, onward.exposure), entering.deaths + onward.deaths
        return Piece(onward.end, step * present, deaths, exposures, (early * entering.exposure, timed), again)

    def _pieces(self, line: Cell, age: int) -> list[Piece]:
        return [self._piece((*line, at)) for at in range(self._firsts[age], self._firsts[age + 1])]

    def group(self, name: str, line: Cell, age: int) -> Operator:
        """The `survival`, `years` or `deaths` of a whole age group."""
        pieces = self._pieces(line, age)
        if len(pieces) == 1:
            return getattr(pieces[0], name)
        survives = name == "survival"
        adding = [ZERO if survives else getattr(piece, name) for piece in pieces]

        def forward(people: Array) -> Array:
            total = np.zeros_like(people)
            for piece, added in zip(pieces, adding):
                total, people = total + added(people), piece.survival(people)
            return people if survives else total

        def backward(worth: Array) -> Array:
            total = worth * survives
            for piece, added in zip(pieces[::-1], adding[::-1]):
                total = added.backward(worth) + piece.survival.backward(total)
            return total

        return Operator(forward, backward)

    def _cells(self, people: Array) -> tuple[Array, Iterator[Cell]]:
        """An array to fill, and its cells. The people may have draws that the forces do not."""
        shape = (*np.broadcast_shapes(self._lead, people.shape[:-2]), len(self.forces.axes.ages))
        return np.empty((*shape, self.size)), np.ndindex(shape)

    def survivors(self, start: Array) -> Array:
        start = np.broadcast_to(start[..., None, :], (*start.shape[:-1], 1, self.size))
        found, cells = self._cells(start)
        for cell in cells:
            line, below = cell[:-1], cell[-1] - 1
            found[cell] = (
                picked(start, cell)
                if below < 0
                else self.group("survival", line, below)(found[line][below, :, None])[:, 0]
            )
        return found

    def _of(self, name: str, survivors: Array, transposed: bool = False) -> Array:
        found, cells = self._cells(survivors)
        for cell in cells:
            group = self.group(name, cell[:-1], cell[-1])
            found[cell] = (group.T if transposed else group)(picked(survivors, cell)[:, None])[:, 0]
        return found

    def years_of(self, survivors: Array) -> Array:
        return self._of("years", survivors)

    def deaths_of(self, survivors: Array) -> Array:
        return self._of("deaths", survivors)

    @cached_property
    def dying(self) -> Array:
        return self._of("deaths", np.ones((1, 1, self.size)), transposed=True)

    def own_rates(self, wanted: Array) -> Array:
        forces, rates = self.forces, np.full(wanted.shape, np.nan)
        linked = cache(lambda: linked_sets(self.size, *self._kinds))
        for sex, age in np.argwhere(wanted.any(axis=-1)).tolist():
            if not (forces.any_by_cohort or forces.from_probabilities) and len(self._pieces((sex,), age)) == 1:
                rates[sex, age] = self._before.mortality((sex, self._firsts[age]))
                continue
            states = np.flatnonzero(wanted[sex, age])
            batches, columns = np.divmod(places_within(linked()[states]), _COLUMNS)
            for batch in range(batches.max() + 1):
                own = states[batches == batch], columns[batches == batch]
                people = np.zeros((self.size, own[1].max() + 1))
                people[own] = 1
                found = (self.group(name, (sex,), age)(people)[own] for name in ("deaths", "years"))
                rates[sex, age, own[0]] = quotient(*found)
        return rates

    @cached_property
    def all_moves(self) -> Flows:
        return sum(self._kinds, Flows(self.size))

    def _exposures(self, survivors: Array, timed: bool) -> Array:
        """(kind, sex, piece, state); with `timed`, weighted by age."""
        found = np.zeros((len(self._kinds), 2, len(survivors), len(self._bounds), self.size))
        for sex, age in np.ndindex(survivors.shape[:2]) if self.all_moves else ():
            people = survivors[sex, age, :, None]
            for at, piece in enumerate(self._pieces((sex,), age), int(self._firsts[age])):
                people = self._piece((sex, at - 1)).survival(people) if at > self._firsts[age] else people
                for part, each_kind in enumerate((piece.exposures, piece.timed)[: 1 + timed]):
                    found[:, part, sex, at] = [operator(people)[:, 0] for operator in each_kind]
        return along(AGE, self._bounds) * found[:, 0] + found[:, 1] if timed else found[:, 0]

    def moves_at_each_age(self, survivors: Array) -> Iterator[Array]:
        pairs, exposures = self.all_moves.pairs, self._exposures(survivors, False)
        for age in range(survivors.shape[AGE]):
            moves = np.zeros((len(survivors), len(pairs)))
            for kind, (flows, exposure) in enumerate(zip(self._kinds, exposures)):
                # Moves on reaching an age close the group below it, but are listed at that age.
                group = age - bool(self.forces.moves_at_age and kind == len(self._kinds) - 1)
                if flows and group >= 0:
                    own = slice(self._firsts[group], self._firsts[group + 1])
                    moves[:, pairs.slots(flows.pairs)] += flows.at_ages(own).totals(exposure[:, own])
            yield moves

    def total_moves(self, survivors: Array, timed: bool = False) -> Array:
        pairs = self.all_moves.pairs
        moves = np.zeros((len(survivors), len(pairs)))
        for flows, exposure in zip(self._kinds, self._exposures(survivors, timed)):
            if flows:
                moves[:, pairs.slots(flows.pairs)] += flows.totals(exposure)
        return moves

    def backwards(
        self, sex: int, gain: Callable[[Piece, int], Array], until: int | None = None
    ) -> Iterator[tuple[int, Array]]:
        """From the last age group down, or from below `until`: the sum (from, column) of each later piece's `gain`."""
        total = None
        for at in reversed(range(self._firsts[-1 if until is None else until])):
            piece = self._piece((sex, at))
            total = gain(piece, at) + (0 if total is None else piece.survival.backward(total))
            if at == self._firsts[self._owners[at]]:
                yield self._owners[at], total

    def years_in(self, members: Array) -> Array:
        def at_first_age(sex: int) -> Array:
            return dict(self.backwards(sex, lambda piece, _: piece.years.backward(1.0 * members[:, None])))[0][:, 0]

        return np.array([at_first_age(sex) for sex in range(self._lead[-1])])

    def entries(self, members: Array, until: int | None) -> Array:
        found = np.zeros((2, *self.forces.axes.shape))
        for sex in range(self._lead[-1]):

            def entering(piece: Piece, at: int, sex: int = sex) -> Array:
                gain = np.zeros((self.size, 2))
                for flows, exposure, timed in zip(self._kinds, piece.exposures, piece.timed):
                    into = inflow(flows, (sex, at)).backward(1.0 * members[:, None])
                    gain += exposure.backward(into) * [1, self._bounds[at]] + timed.backward(into) * [0, 1]
                return gain

            for age, total in self.backwards(sex, entering, until):
                found[:, sex, age] = total.T
        return found

    def one_step_back(self, age: int, worth: Array) -> Array:
        is_open = age == len(self.forces.axes.ages) - 1
        pieces = (self._piece((sex, age)) for sex in range(len(worth)))
        return _each_back([piece.again if is_open else piece.survival for piece in pieces], worth)

    def through_open_group(self, worth: Array) -> Array:
        oldest = (self._piece((sex, len(self._bounds) - 1)) for sex in range(len(worth)))
        return _each_back([repeated(piece.again, self.size) for piece in oldest], worth)


def _each_back(each_sex: list[Operator], worth: Array) -> Array:
    return np.array([operator.backward(own[:, None])[:, 0] for operator, own in zip(each_sex, worth)])
