"""Many steps of a closed population under the same rates, where only the people at the end of each are wanted."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from msproj.arrays import Array
from msproj.demography.passage import Intervals, Passage
from msproj.demography.series import Series
from msproj.demography.step import Step


def for_many_steps(step: Step) -> Step:
    """A step without migrants or floor, whose ledgers have the same `end` and no events."""
    before, after = step.before, step.after
    if step.forces.mother_moves or not (isinstance(before, Series) and isinstance(after, Series)):
        return step  # births from person-years need each passage's exposure; and formed matrices are quick already
    first = _Remembering(before)
    risks = first, first if after is before else _Remembering(after)
    return Step(step.forces, step.notes, replace(step.parts, risks=risks))


class _Remembering:
    """Those who enter an age group, F Y, leave it in the next step as P F^-1 F Y = P Y.

    One series gives both F Y and P Y, so leaving needs none of its own wherever the people are still those who entered.
    """

    def __init__(self, series: Series) -> None:
        self.series = series
        self._summed: Array = series.terms.min(axis=0) > 0
        self._of_ages = cache(lambda ages: series.at_ages(list(ages)))  # each keeps any matrices that it has formed
        self._entered: tuple[Array, Array] | None = None

    def at_ages(self, ages: Any) -> Intervals:
        return self._of_ages(tuple(np.arange(len(self._summed))[ages].tolist()))

    def stay(self, people: Array) -> Passage:
        return self.series.stay(people)

    def enter(self, people: Array) -> Passage:
        spread, leaving = np.zeros((2, *people.shape))
        if people.any() and self._summed.any():
            entrants = people[:, self._summed]
            staying = self.at_ages(self._summed).stay(entrants)
            leaving[:, self._summed] = staying.end
            spread[:, self._summed] = (
                (entrants + staying.end) / 2
                if self.series.exits.probabilities
                else staying.exposure / self.series.widths[self._summed, None]
            )
        for age in np.flatnonzero(~self._summed & people.any(axis=(0, 2))):
            spread[:, [age]] = self.at_ages([age]).enter(people[:, [age]]).end
        self._entered = spread, leaving
        return _without_events(spread.copy())

    def leave(self, people: Array) -> Passage:
        if self._entered is None:
            return self.series.leave(people)
        spread, leaving = self._entered
        leaving = leaving.copy()
        for age in np.flatnonzero(~self._summed | (people != spread).any(axis=(0, 2))):
            leaving[:, [age]] = self.at_ages([age]).leave(people[:, [age]]).end
        return _without_events(leaving)


def _without_events(end: Array) -> Passage:
    return Passage(end, np.zeros(end.shape), np.zeros(end.shape))
