"""Results added up over some dimensions of the states, or over named groups of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msproj.arrays import Array, quotient, sum_by
from msproj.axes import ALL, States
from msproj.demography.flows import Pairs


@dataclass(frozen=True, eq=False)
class View:
    """`states` are the ones shown, and `members` gives the one that each of the model's states counts towards."""

    states: States
    members: Array

    @staticmethod
    def of(states: States) -> View:
        return View(states, np.arange(states.size))

    @cached_property
    def is_whole(self) -> bool:
        return np.array_equal(self.members, np.arange(self.states.size))

    def add(self, values: Array) -> Array:
        """Over the last axis."""
        if self.is_whole:
            return values
        return (
            values.sum(axis=-1, keepdims=True)
            if self.states.size == 1
            else sum_by(values, self.members, self.states.size)
        )

    def mean(self, rates: Array, people: Array) -> Array:
        """Each group's rate: its members' rates weighted by their people, or equally where it has none."""
        if self.is_whole:
            return rates
        sizes = np.bincount(self.members)[self.members]
        return self.add(rates * quotient(people, self.add(people)[..., self.members], 1 / sizes))

    def add_rows(self, matrices: Array) -> Array:
        return np.swapaxes(self.add(np.swapaxes(matrices, -1, -2)), -1, -2)

    def moves(self, pairs: Pairs, counts: Array) -> tuple[Pairs, Array]:
        """Moves between the states shown. Those within one are no longer moves."""
        shown, added = self.adding_moves(pairs)
        return shown, added(counts)

    def adding_moves(self, pairs: Pairs) -> tuple[Pairs, Callable[[Array], Array]]:
        """The same pairs, and the function that gives their counts."""
        if self.is_whole:
            return pairs, lambda counts: counts
        origin, destination = self.members[pairs.origin], self.members[pairs.destination]
        between = origin != destination
        keys, slots = np.unique((origin * self.states.size + destination)[between], return_inverse=True)
        return Pairs(keys, self.states.size), lambda counts: sum_by(counts[..., between], slots, len(keys))

    @cached_property
    def margins(self) -> list[View]:
        """The total; for crossed states each dimension alone; and the states themselves."""
        dimensions = self.states.dimensions
        total: dict[str, tuple[str, ...]] = dict.fromkeys(dimensions, (ALL,))
        margins = [View(States(total), np.zeros_like(self.members))]
        for name in dimensions if len(dimensions) > 1 else ():
            margins.append(View(States(total | {name: dimensions[name]}), self.states.codes(name)[self.members]))
        distinct = {tuple(margin.states.dimensions.values()): margin for margin in (*margins, self)}
        return list(distinct.values())

    def with_margins(self, values: Array) -> Array:
        return np.concatenate([margin.add(values) for margin in self.margins], axis=-1)

    @cached_property
    def margin_labels(self) -> dict[str, list[str]]:
        return {
            name: [
                margin.states.dimensions[name][code] for margin in self.margins for code in margin.states.codes(name)
            ]
            for name in self.states.dimensions
        }


@dataclass(frozen=True, eq=False)
class GroupedView(View):
    """A view whose margins end with named groupings, so that one pass gives the indicators of both."""

    plain: View
    groupings: dict[str, View]

    @cached_property
    def margins(self) -> list[View]:
        return [*self.plain.margins, *self.groupings.values()]

    def apart(self, values: Array) -> tuple[Array, Array]:
        """The plain margins, and the groups."""
        own = sum(margin.states.size for margin in self.plain.margins)
        return values[..., :own], values[..., own:]
