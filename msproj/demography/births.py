"""Who bears a step's births. Each rule gives them by the mother's age group and state, (..., 1, age, state)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from msproj.arrays import Array, at_ages
from msproj.demography.forces import ENTRANTS, LEAVERS, Forces, merge_open
from msproj.demography.overdraft import NoFloor
from msproj.demography.passage import Passage

# From the forces, the people at the start, their passage through each part of the step, and the people at the end.
Bearing = Callable[[Forces, Array, Passage, Passage, Array], Array]


def rates_by_part(forces: Forces) -> tuple[Array, Array]:
    """The fertility of each age group in the first part of the step, and in the second."""
    assert forces.fertility is not None
    if forces.measure("fertility").by_cohort:
        return at_ages(forces.fertility, LEAVERS), at_ages(forces.fertility, ENTRANTS)
    return forces.fertility, forces.fertility


def women_at_both_ends(forces: Forces, start: Array, first: Passage, second: Passage, end: Array) -> Array:
    """h x fertility x the mean of the women at the start and at the end."""
    (leaving, entering), women = rates_by_part(forces), forces.axes.of_mothers
    births = leaving * women(start) + entering * women(end)
    if leaving is not entering:  # those who were already in the open group keep its rate
        births[..., -1, :] += ((leaving - entering) * women(first.end))[..., -1, :]
    return forces.axes.step / 2 * births


def years_of_women(forces: Forces, start: Array, first: Passage, second: Passage, end: Array) -> Array:
    """Fertility x person-years. Where each birth is also a move, both must come from the same ones."""
    (leaving, entering), women = rates_by_part(forces), forces.axes.of_mothers
    return leaving * women(first.exposure) + entering * women(second.exposure)


@dataclass(frozen=True, eq=False)
class Mothers:
    """One step's possible mothers, whose births follow from how its second part goes."""

    forces: Forces
    bearing: Bearing
    floor: NoFloor
    first: Passage
    at_start: Array
    late: Array  # the migrants who are counted at the end, by cohort

    def _at_end(self, second: Passage) -> Array:
        return self.floor.clipped(second.end + merge_open(self.late) if self.late.any() else second.end)

    def births(self, second: Passage) -> Array:
        return self.bearing(self.forces, self.at_start, self.first, second, self._at_end(second))

    def by_part(self, second: Passage, added: Array) -> tuple[Array, Array]:
        """With people `added` at the end: the births in the mothers' old age groups, and in their new ones."""
        nobody = second.map(np.zeros_like)
        early = self.bearing(self.forces, self.at_start, self.first, nobody, nobody.end)
        in_all = self.bearing(self.forces, self.at_start, self.first, second, self._at_end(second) + added)
        return early, in_all - early
