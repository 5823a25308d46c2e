"""The one projection step: K'(x+h) = F(M2) [ P(M1) F(M1)^-1 K(x) + I_m ].

A cohort spends the first part of the step in its old age group (M1), and the second in the next (M2).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from msproj.arrays import Array
from msproj.demography.arrivals import Arrivals, possible_mothers
from msproj.demography.births import Bearing, Mothers
from msproj.demography.flows import Flows
from msproj.demography.forces import (
    ENTRANTS,
    FIRST,
    LAST,
    LEAVERS,
    NONE,
    Forces,
    merge_open,
    one_step_older,
    shifted,
    with_ages,
)
from msproj.demography.intervals import Exits
from msproj.demography.ledger import Ledger
from msproj.demography.open_group import mended
from msproj.demography.overdraft import ROUND_OFF, NoFloor, PassageWith
from msproj.demography.passage import Intervals, Passage, Spell
from msproj.demography.series import intervals
from msproj.errors import SolutionError
from msproj.notes import Notes

if TYPE_CHECKING:
    from msproj.demography.rounding import Rounding

_ROUNDS = 500


@dataclass(frozen=True, eq=False)
class Parts:
    """What offices do in different ways."""

    floor: NoFloor
    bearing: Bearing
    arrivals: Callable[[Forces], Arrivals]
    pooling: Callable[[Array], Array] | None = None
    risks: tuple[Intervals, Intervals] | None = None  # for each part of the step, in place of its matrices
    rounding: type[Rounding] | None = None


class Step:
    """One step's matrices, built once and applied to any population (..., sex, age, state).

    The forces must be all rates, or all probabilities with one labelling: see `inverse.settled`.
    """

    def __init__(self, forces: Forces, notes: Notes, parts: Parts) -> None:
        self.forces, self.notes, self.axes = forces, notes, forces.axes
        self.parts, self.floor = parts, parts.floor
        self.old = Exits.of(forces, LEAVERS)
        self.new = Exits.of(forces, ENTRANTS) if forces.any_by_cohort else self.old
        self.before, self.after = parts.risks or self._intervals()
        # With M1 = M2 the step is P K + F I_m. Moves at an exact age need the moment between the two parts.
        self.whole = forces.all_by_cohort and (forces.from_probabilities or not forces.moves_at_age)

    def _intervals(self) -> tuple[Intervals, Intervals]:
        before = intervals(self.old, self.notes)
        return before, before if self.new is self.old else intervals(self.new, self.notes)

    def advance(self, start: Array) -> Ledger:
        forces, withheld = self.floor.allowed(self.forces, start)
        arrivals = self.parts.arrivals(forces)
        present, shortfall = self._not_overdrawn(_plus(start, arrivals.start[..., LEAVERS, :]), "at the start of")
        first, second, jumpers, short = self._survive(present, arrivals)
        shortfall = one_step_older(shortfall) + short

        mothers = Mothers(
            forces, self.parts.bearing, self.floor, first, *possible_mothers(forces, start, present, arrivals)
        )
        births, newborn, second, end, short = self._renew(mothers, second, arrivals)
        shortfall = shortfall + short
        if forces.net_migration:
            self.floor.check_years(first.exposure + second.exposure, self.notes)
        nobody = np.zeros_like(arrivals.start)
        net = merge_open(forces.net_migration.total if forces.net_migration else nobody)
        ledger = Ledger(
            start=start,
            end=end,
            spells=(
                Spell(first, self.old.transitions, self.old.emigration),
                Spell(second, self.new.transitions, self.new.emigration),
            ),
            by_cohort=self.whole,
            births=births,
            newborn=newborn,
            jumps=(forces.moves_at_age or Flows(start.shape[-1]), jumpers + arrivals.jumpers),
            immigration=merge_open(forces.immigration.total if forces.immigration else nobody),
            net_migration=net + shortfall,
            shortfall=shortfall,
            sex_shares=forces.sex_shares,
            newborn_moves=forces.newborn_moves,
            migrants=forces.migrants,
            withheld=withheld,
        )
        if self.parts.rounding:
            return self.parts.rounding(forces, self.notes, self.cradle, partial(mothers.by_part, second))(ledger)
        return ledger

    def _survive(self, present: Array, arrivals: Arrivals) -> tuple[Passage, Passage, Array, Array]:
        """Both parts of the step for everyone but the newborns. The second part ends in the new age groups."""
        jumps = self.forces.moves_at_age
        if self.whole:
            jumpers = shifted(present)
            if jumps:
                present = with_ages(present, ENTRANTS, jumps.redistribute(jumpers)[..., LEAVERS, :])
            first = self.before.stay(present)
            entrants, carried = np.zeros_like(first.end), shifted(first.end)
        else:
            first = self._first_part(present)
            jumpers = shifted(first.end)
            entrants, carried = jumps.redistribute(jumpers) if jumps else jumpers, np.zeros_like(jumpers)
        carried[..., -1, :] += first.end[..., -1, :]

        during = arrivals.during
        oldest_short: Array | float = 0.0
        if self.forces.any_by_cohort and during[..., -1, :].any():
            stayed = first.end[..., LAST, :]
            first, oldest_short = self._with_oldest_migrants(first, during[..., LAST, :])
            carried = with_ages(carried, LAST, first.end[..., LAST, :] - stayed, add=True)
            during = with_ages(during, LAST, np.zeros((1, 1)))
        entrants = _plus(entrants, merge_open(during))

        def second_part(added: Array) -> Passage:
            entering = _plus(entrants, added)
            passage = self.after.enter(entering)
            return self._open_group_mended(replace(passage, end=passage.end + carried), entering)

        second, shortfall = self._capped(second_part, lambda: np.abs(entrants) + carried)
        return first, second, jumpers, shortfall + oldest_short

    def _with_oldest_migrants(self, first: Passage, migrants: Array) -> tuple[Passage, Array]:
        """Migrants of the cohort that was already in the open group live by that cohort's rates."""
        arriving = with_ages(np.zeros_like(first.end), LAST, migrants)

        def passage_with(added: Array) -> Passage:
            return first.map(np.add, self.before.enter(arriving + added))

        return self._capped(passage_with, lambda: np.abs(first.end) + np.abs(arriving))

    def _first_part(self, present: Array) -> Passage:
        present = self.parts.pooling(present) if self.parts.pooling else present
        first = self.before.leave(present)
        remain = self.before.at_ages(LAST).stay(present[..., LAST, :])
        for whole, part in zip(first.arrays, remain.arrays):
            whole[..., LAST, :] = part
        if not self.floor.holds or first.end.min() >= 0:
            return first
        first = self._open_group_mended(first, present)
        negative = (first.end < -ROUND_OFF * present.sum(axis=-1, keepdims=True)).any(axis=-1, keepdims=True)
        if negative.any():
            cells = np.argwhere(negative.reshape(-1, *self.axes.shape[:2]).any(axis=0))
            for sex, age in cells:
                self.notes.warn(
                    "the population is far from what its rates imply and a cohort would have gone below zero, "
                    "so half a step at constant rates was used for",
                    self.axes.cell(sex, age),
                )
            ages = np.unique(cells[:, 1])
            for whole, part in zip(first.arrays, self._half_step(ages, present[..., ages, :]).arrays):
                whole[..., ages, :] = np.where(negative[..., ages, :], part, whole[..., ages, :])
        return replace(first, end=np.maximum(first.end, 0))

    def _open_group_mended(self, passage: Passage, people: Array) -> Passage:
        return mended(passage, people, self.notes) if self.floor.holds and self.forces.finer_mortality else passage

    def _half_step(self, ages: Array, people: Array) -> Passage:
        exits = self.old.at_ages(ages)
        if exits.probabilities:
            return intervals(exits, self.notes).enter(people)
        return intervals(replace(exits, widths=exits.widths / 2, form="exponential"), self.notes).stay(people)

    def _renew(
        self, mothers: Mothers, second: Passage, arrivals: Arrivals
    ) -> tuple[Array, Array, Passage, Array, Array]:
        """Add the newborns. If the first age group bears children, births depend on themselves and are iterated."""
        forces, fertility = self.forces, self.forces.fertility
        feeds_back = fertility is not None and bool(fertility[..., 0, :].any())
        start, early = mothers.at_start, arrivals.start[..., FIRST, :]
        births, newborn = np.zeros_like(start[..., :1, :, :]), np.zeros_like(start[..., FIRST, :])
        renewed, handed_back = second, _nobody(second.end)
        for _ in range(_ROUNDS):
            previous = births
            if fertility is not None:
                births = mothers.births(renewed)
                newborn = forces.children(births).sum(axis=-2, keepdims=True)
            infants, too_early = self._infants(newborn, early)
            renewed = second.map(lambda whole, part: with_ages(whole, FIRST, part, add=True), infants)
            if self.floor.caps:
                renewed, handed_back = self._first_group_capped(renewed, np.abs(second.end) + np.abs(infants.end))
            if not feeds_back or np.allclose(births, previous, rtol=1e-14, atol=0):
                break
        else:
            raise SolutionError("the first age group bears too many children within one step. Use narrower age groups.")
        self._not_overdrawn(renewed.end[..., FIRST, :], "during")
        end, shortfall = self._not_overdrawn(_plus(renewed.end, merge_open(arrivals.end)), "at the end of")
        return births, newborn[..., 0, :], renewed, end, with_ages(shortfall + handed_back, FIRST, too_early, add=True)

    def _infants(self, newborn: Array, early: Array) -> tuple[Passage, Array]:
        """Migrants of the newborns' cohort cannot be there at the start of the step, so they join the births."""
        shortfall = np.zeros_like(newborn + early)
        if self.floor.caps:
            shortfall = self._not_overdrawn(newborn + early, "during")[1]
        return self.cradle(newborn + early + shortfall), shortfall

    def _first_group_capped(self, passage: Passage, scale: Array) -> tuple[Passage, Array]:
        return self.floor.during(passage, lambda added: passage.map(np.add, self.after.enter(added)), scale)

    def cradle(self, newborn: Array) -> Passage:
        """Newborns are entrants to the first group, but a probability for their cohort applies whole."""
        first = self.after.at_ages(FIRST)
        return first.stay(newborn) if self.forces.from_probabilities and self.whole else first.enter(newborn)

    def _not_overdrawn(self, people: Array, moment: str) -> tuple[Array, Array]:
        clipped = self.floor.clipped(people)
        return clipped, _nobody(people) if clipped is people else self.floor.shortfall(people, moment)

    def _capped(self, passage_with: PassageWith, scale: Callable[[], Array]) -> tuple[Passage, Array]:
        passage = passage_with(NONE)
        if not self.forces.net_migration:
            return passage, _nobody(passage.end)
        # The first group is judged once its newborns have arrived.
        return self.floor.during(passage, passage_with, with_ages(scale(), FIRST, np.full((1, 1), np.inf)))


def _nobody(people: Array) -> Array:
    """Zeros that serve every draw."""
    return np.zeros_like(people[(0,) * (people.ndim - 3)])


def _plus(people: Array, added: Array) -> Array:
    """Spares many draws a copy where there is nobody to add."""
    return people if added.ndim < people.ndim and not added.any() else people + added
