"""A life table's moves, per person in each state at the start of an age group."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from msproj.arrays import Array, joined, times
from msproj.axes import AGE, along, per_matrix
from msproj.demography.flows import Flows


@dataclass(frozen=True, eq=False)
class Movers:
    """Moves are `flows` x the exposure of their origin. `timed` weights that by the years since the interval began."""

    flows: Flows
    exposure: Array
    timed: Array
    at_upper_bound: bool = False

    def counts(self, survivors: Array, ages: Array | None) -> Array:
        """(..., sex, age, pair). Given the groups' lower `ages`, each move is weighted by its age."""
        exposure = times(self.exposure, survivors)
        if ages is not None:
            exposure = along(AGE, ages) * exposure + times(self.timed, survivors)
        return np.roll(self.flows.counts(exposure), self.at_upper_bound, axis=AGE)

    def entries(self, members: Array, ages: Array) -> tuple[Array, Array]:
        """(..., sex, age, 1, from): the moves into a set of states, and the same weighted by their age."""
        pairs = self.flows.pairs
        into = pairs.by_origin(self.flows.values() * members[..., pairs.destination])[..., None, :]
        return into @ self.exposure, into @ (per_matrix(ages) * self.exposure + self.timed)


@dataclass(frozen=True, eq=False)
class OldestMovers:
    """The moves of an open group in which their rates still change with age: (..., sex, 1, pair, from)."""

    flows: Flows
    moves: Array
    timed: Array

    @staticmethod
    def of(by_piece: Flows, exposure: Array, timed: Array) -> OldestMovers:
        rates, origin = by_piece.values()[..., None], by_piece.pairs.origin
        moves, ages = ((rates * years[..., origin, :]).sum(axis=-3, keepdims=True) for years in (exposure, timed))
        return OldestMovers(by_piece, moves, ages)

    def counts(self, survivors: Array, ages: Array | None) -> Array:
        moves = self.moves if ages is None else ages[-1] * self.moves + self.timed
        oldest = (moves * survivors[..., -1:, None, :]).sum(axis=-1)
        return joined([np.zeros((survivors.shape[AGE] - 1, 1)), oldest], axis=AGE)

    def entries(self, members: Array, ages: Array) -> tuple[Array, Array]:
        into, oldest = members[..., None, self.flows.pairs.destination] * 1.0, per_matrix(ages == ages[-1])
        return oldest * (into @ self.moves), oldest * (into @ (ages[-1] * self.moves + self.timed))
