"""`open_group: pooled`: the last two age groups survive together, by T(open) / T(open - h)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msproj.arrays import Array, joined, times
from msproj.axes import AGE
from msproj.demography.forces import FIRST, LAST, LEAVERS, Forces
from msproj.demography.intervals import Exits, matrices, require_way_out
from msproj.notes import Notes


@dataclass(frozen=True, eq=False)
class Pooling:
    """That is the same as first sharing the two groups out as the life table does."""

    forces: Forces
    notes: Notes
    signed: bool

    @cached_property
    def open_per_last_closed(self) -> Array:
        """In the stationary population: the open group, from the group below it."""
        exits = Exits.of(self.forces, LEAVERS).at_ages(slice(-2, None))
        leaving = exits.mortality[..., -1, :] + exits.emigration[..., -1, :]
        require_way_out(exits, leaving, exits.other_exits()[..., -1, :, :])
        built = matrices(exits, self.notes)
        return (built.at_ages(LAST).accumulated() @ built.at_ages(FIRST).leaving.end)[..., 0, :, :]

    @cached_property
    def last_closed_per_both(self) -> Array:
        ratio = self.open_per_last_closed
        return np.linalg.inv(np.eye(ratio.shape[-1]) + ratio)

    def __call__(self, present: Array) -> Array:
        ratio, oldest = self.open_per_last_closed, present[..., -2:, :]
        below = times(self.last_closed_per_both, oldest.sum(axis=AGE))
        pooled = np.stack([below, times(ratio, below)], axis=AGE)
        negative = (pooled < 0).any(axis=(-2, -1), keepdims=True) & (not self.signed)
        if negative.any():
            self.notes.warn(
                "pooling the last two age groups would have left a state below zero, "
                "so open_group: constant was used for that sex and step"
            )
        return joined([present[..., :-2, :], np.where(negative, oldest, pooled)], axis=AGE)
