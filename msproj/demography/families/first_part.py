"""Keeps the first part of a step from taking a rare kind of household below zero.

P F^-1 has small negative entries on a ladder of states, such as the number of children. The ordinary step then takes
half a step at constant rates for the whole cohort, which changes its deaths. Households must not change survival.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msproj.arrays import Array, sum_by
from msproj.axes import STATE
from msproj.demography.families.layout import Layout, added, ratio
from msproj.demography.intervals import Exits
from msproj.demography.overdraft import ROUND_OFF
from msproj.demography.passage import Intervals, Passage
from msproj.demography.series import intervals
from msproj.notes import Notes

# Of a cohort. So little is dropped, within the accounts' tolerance, since mixing would change the whole cohort for it.
_NEGLIGIBLE = 5e-10


@dataclass(frozen=True, eq=False)
class NeverNegative:
    """The same intervals, but `leave` is mixed with as little of a half step as keeps every cell at zero or more."""

    given: Intervals
    exits: Exits
    layout: Layout
    notes: Notes

    def stay(self, people: Array) -> Passage:
        return self.given.stay(people)

    def enter(self, people: Array) -> Passage:
        return self.given.enter(people)

    def at_ages(self, ages: Any) -> Intervals:
        return self.given.at_ages(ages)

    def leave(self, people: Array) -> Passage:
        passage = self.given.leave(people)
        cohorts = people.sum(axis=-1, keepdims=True)
        negative = passage.end < -ROUND_OFF * cohorts
        ages = np.flatnonzero(np.moveaxis(negative, -2, 0).reshape(negative.shape[-2], -1).any(axis=1)[:-1])
        if not len(ages):
            return passage
        own = passage.map(lambda counts: counts[..., ages, :])
        half = self._half_step(ages, people[..., ages, :], own)
        needed = ratio(np.maximum(-own.end - _NEGLIGIBLE * cohorts[..., ages, :], 0), half.end - own.end)
        share = np.minimum(needed.max(axis=-1, keepdims=True), 1)
        for whole, old, new in zip(passage.arrays, own.arrays, half.arrays):
            whole[..., ages, :] = old + share * (new - old)
        end = passage.end[..., ages, :]
        kept = np.maximum(end, 0)
        passage.end[..., ages, :] = kept * ratio(added(end, STATE), added(kept, STATE))
        return passage

    def _half_step(self, ages: Array, people: Array, like: Passage) -> Passage:
        """Stretched to have as many deaths among the people who differ only in position and children."""
        exits, groups = self.exits.at_ages(ages), self.layout.area_and_other
        half = intervals(replace(exits, widths=exits.widths / 2, form="exponential"), self.notes)
        plain = half.stay(people)

        def stretch(wanted: Array, found: Array) -> Array:
            return ratio(*(sum_by(counts, groups, groups.max() + 1)[..., groups] for counts in (wanted, found)))

        by_deaths = stretch(like.deaths, plain.deaths)
        moving = people * np.where(by_deaths > 0, by_deaths, stretch(like.exposure, plain.exposure))
        passage = half.stay(moving)
        return replace(passage, end=passage.end + people - moving)
