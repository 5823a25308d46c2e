"""What a random error or a supplied trajectory does to an input, or to the level of a target."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msproj.arrays import Array, draws_innermost, quotient, sum_by
from msproj.axes import AGE, SEX, STATE
from msproj.demography.events import EventSet
from msproj.errors import InputError, Place
from msproj.model.changes import note_effect
from msproj.model.fields import Field, When
from msproj.model.model import Adjustment, Model
from msproj.model.processes import Batch, ErrorPath, Process
from msproj.model.step_inputs import StepInputs
from msproj.model.targets import TARGETED, Target


@dataclass(frozen=True, eq=False)
class Source:
    """One source of error. `selected.cells` is on the ages of an input, or (sex, 1, group) for a target."""

    key: str  # for messages
    stream: str  # for its random numbers
    name: str
    target: Target | None
    selected: EventSet
    place: Place
    additive: str | None = None  # to each cell, or to their total
    process: Process | None = None
    # An expert's range: its year, and how far below and above the central path a unit normal deviate reaches then.
    expert: tuple[float, Array, Array] | None = None
    paths: Field | None = None  # (trajectory, sex, 1, state or group), NaN where the table says nothing
    pools: Array | None = None  # (sex, 1, group): numbers the levels of a target that one path speaks for together
    warning: str | None = None


class Drawn(Adjustment):
    """A source under one batch: an adjustment of an input, or the error of a target."""

    def __init__(self, source: Source, batch: Batch, earlier: Any = None) -> None:
        self.source, self.batch, self.earlier = source, batch, earlier
        self.path = ErrorPath(source.process, batch, source.stream) if source.process else None

    @property
    def input(self) -> str:
        return self.source.name

    def _error(self, when: When) -> Array:
        source = self.source
        assert self.path and source.process
        if source.warning:
            when.notes.warn(source.warning)
        error = self.path.at(when)
        if source.expert:
            year, below, above = source.expert
            error = error / source.process.spread_after(year - self.batch.start) * np.where(error < 0, below, above)
        return error if source.selected.cells.all() else error * source.selected.cells

    def _supplied(self, when: When) -> Array:
        assert self.source.paths
        paths = self.source.paths.at(when)
        return paths[(self.batch.first + np.arange(self.batch.count)) % len(paths)]

    def _factor(self, when: When) -> Array:
        error = self._error(when)
        if error.max() > 20:
            raise InputError(
                "this error multiplies by more than a hundred million. sd is on the log scale: 0.1 is about 10%.",
                self.source.place,
            )
        return draws_innermost(np.exp(error))

    def _added_to(self, counts: Array, when: When) -> Array:
        if self.source.additive != "total":
            return counts + self._error(when)
        return counts + self._error(when) * _shares(counts, self.source.selected.cells, np.zeros((1, 1, 1), dtype=int))

    def _followed(self, level: Array, when: When) -> Array:
        """A path for several counts together is their total, and is shared out as they are."""
        source, supplied = self.source, self._supplied(when)
        if source.pools is not None:
            cells, pools = source.selected.cells, source.pools
            total = _pooled(level * cells, pools)
            if source.name not in TARGETED:
                supplied = level + (supplied - total) * _shares(level, cells, pools)
            elif not np.allclose(cells * total, cells * level * _pooled(1.0 * cells, pools)):
                when.notes.warn(
                    f"{source.key} gives one {source.name} to sexes or states whose targets differ, so the draws lose "
                    "that difference. Add their column to the table"
                )
        return np.where(np.isnan(supplied), level, supplied)

    def level(self, level: Array, when: When) -> Array:
        source = self.source
        level = (self.earlier(level, when) if self.earlier else level)[..., None, :]
        when.notes.had_effect(source.key)
        if source.paths:
            return self._followed(level, when)[..., 0, :]
        level = self._added_to(level, when) if source.additive else level * self._factor(when)
        if source.target and source.name != "net_migration" and (level[..., 0, :] * source.target.covered).min() < 0:
            raise InputError(
                f"this additive error takes {source.name} below zero{when.phrase}. Make it smaller, or not additive.",
                source.place,
            )
        return level[..., 0, :]

    def __call__(self, inputs: StepInputs, when: When, model: Model) -> StepInputs:
        source, name = self.source, self.source.name
        if not note_effect(source.key, name, source.selected, inputs, when.notes, not source.additive):
            return inputs
        if source.additive:
            return inputs.with_numbers(name, self._added_to(inputs.numbers(name), when))
        if name == "emigration" and inputs.central_emigration is None:
            inputs = replace(inputs, central_emigration=inputs.forces.emigration)
        factor = np.nan_to_num(self._supplied(when), nan=1) if source.paths else self._factor(when)
        return inputs.risk_multiplied(name, source.selected, factor)


def _pooled(values: Array, pools: Array) -> Array:
    """For each cell, the sum over its pool."""
    if not pools.any():
        return values.sum(axis=(SEX, AGE, STATE), keepdims=True)
    shape = np.broadcast_shapes(values.shape, pools.shape)
    pools = np.broadcast_to(pools, shape[SEX:])
    flat = np.broadcast_to(values, shape).reshape(*shape[:SEX], math.prod(pools.shape))
    return sum_by(flat, pools.ravel(), pools.max() + 1)[..., pools]


def _shares(counts: Array, cells: Array, pools: Array) -> Array:
    """Each selected cell's share of its pool, by its size whatever its sign; equal shares where all are zero."""
    sizes = np.abs(counts) * cells
    selected = np.broadcast_to(1.0 * cells, sizes.shape)
    return quotient(sizes, _pooled(sizes, pools), quotient(selected, _pooled(selected, pools), 0))
