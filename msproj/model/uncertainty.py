"""A model under a batch of random draws: the same model, with one more leading axis on what is uncertain.

Random numbers are keyed to the seed, the source of error, the batch and the year, so they do not depend on who
works on a batch, or when.
"""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from msproj.arrays import Array, draws_innermost
from msproj.axes import Axes
from msproj.demography.events import EventSet
from msproj.demography.forces import scale_mortality, scale_risk
from msproj.errors import InputError, Place
from msproj.model.changes import laid_like, numbers_of, scaled_moves, with_numbers
from msproj.model.fields import Field, When
from msproj.model.inputs import FlowField
from msproj.model.model import Model, Yearly
from msproj.model.targets import Target


@dataclass(frozen=True)
class Batch:
    seed: int
    first: int
    count: int
    start: float  # the year from which errors build up

    def random(self, key: str, number: int = 0, first: int | None = None) -> np.random.Generator:
        name = int.from_bytes(hashlib.sha256(key.encode()).digest()[:8])
        return np.random.default_rng([self.seed, name, self.first if first is None else first, number])


@dataclass(frozen=True, eq=False)
class Process:
    """Alho's scaled model of error, and two simpler ones. Errors are (draw, sex, age, state or group)."""

    kind: str
    sd: Field
    shape: tuple[int, int, int]
    correlations: tuple[float, float, float]
    ages: Array
    step: float
    autocorrelation: float = 0.0
    persistence: float = 0.0

    def spread_after(self, years: float) -> float:
        """The standard deviation, per unit of sd, in the year that is this many after the first."""
        if self.kind != "random_walk":
            return 1.0
        return math.sqrt((years + 1) * (1 - self.persistence) + (years + 1) ** 2 * self.persistence)

    def shocks(self, random: np.random.Generator, count: int) -> Array:
        shape = [size if correlation < 1 else 1 for size, correlation in zip(self.shape, self.correlations)]
        values = random.standard_normal((count, *shape))
        for axis in (axis for axis in (1, 3) if shape[axis - 1] > 1):
            # The square root of a matrix of equal correlations stretches the mean, and shrinks the rest.
            rho, size = self.correlations[axis - 1], shape[axis - 1]
            mean = np.expand_dims(np.tensordot(values, np.full(size, 1 / size), (axis, 0)), axis)
            values = math.sqrt(1 - rho) * values + (math.sqrt(1 + (size - 1) * rho) - math.sqrt(1 - rho)) * mean
        if shape[1] > 1:
            gaps = self.ages[:, None] - self.ages
            fresh = np.sqrt(1 - np.append(0, self.correlations[1] ** np.diff(self.ages)) ** 2)
            root = np.where(gaps >= 0, self.correlations[1] ** np.abs(gaps), 0) * fresh
            values = np.swapaxes(np.tensordot(values, root, (2, 1)), 2, 3)
        return draws_innermost(values)


class _Path:
    """One batch's errors, advanced step by step. Only the present is kept."""

    def __init__(self, process: Process, batch: Batch, key: str) -> None:
        self.process, self.batch, self.key = process, batch, key
        self.lasting = self._shocks(0)
        self.steps, self.value = -1, np.zeros((1, 1, 1, 1))

    def _shocks(self, number: int) -> Array:
        return self.process.shocks(self.batch.random(self.key, number), self.batch.count)

    def at(self, when: When) -> Array:
        process, start = self.process, self.batch.start
        steps = math.floor(((start if when.year is None else when.year) - start) / process.step + 1e-9)
        if process.kind == "constant":
            return process.sd.at(when) * self.lasting
        steps = max(steps, -1 if process.kind == "random_walk" else 0)
        if steps < self.steps:
            self.steps, self.value = -1, np.zeros((1, 1, 1, 1))
        while self.steps < steps:
            self.steps += 1
            years, shocks = process.step if self.steps else 1, self._shocks(self.steps + 1)
            if process.kind == "autoregressive":
                kept = process.autocorrelation**years if self.steps else 0
                self.value = kept * self.value + math.sqrt(1 - kept**2) * shocks
                continue
            shocks = math.sqrt(years * (1 - process.persistence)) * shocks
            shocks = shocks + years * math.sqrt(process.persistence) * self.lasting if process.persistence else shocks
            self.value = self.value + process.sd.at(replace(when, year=start + self.steps * process.step)) * shocks
        return self.value * process.sd.at(when) if process.kind == "autoregressive" else self.value


@dataclass(frozen=True, eq=False)
class Source:
    """One source of error. `selected.cells` is (sex, age, state) for an input, and (sex, 1, group) for a target."""

    key: str
    name: str
    target: int | None  # its position among the model's adjustments
    selected: EventSet
    place: Place
    additive: bool = False
    process: Process | None = None
    # An expert's range: its year, and how far below and above the central path a unit normal deviate reaches then.
    expert: tuple[float, Array, Array] | None = None
    paths: Field | None = None  # (trajectory, sex, 1, state or group), NaN where the table says nothing


@dataclass(frozen=True, eq=False)
class Uncertainty:
    sources: tuple[Source, ...] = ()
    fitted_models: bool = True
    quantiles: tuple[float, ...] = ()
    thresholds: tuple[Any, ...] = ()  # each with its place
    unsupported: tuple[str, ...] = ()


class _Drawn:
    """A source under one batch: an adjustment of an input, or the error of a target."""

    fields: list[Field]
    dates: list[float]

    def __init__(self, source: Source, batch: Batch, earlier: Any = None) -> None:
        self.source, self.batch, self.earlier, self.fields, self.dates = source, batch, earlier, [], []
        self.path = _Path(source.process, batch, source.key) if source.process else None

    def _error(self, when: When) -> Array:
        source = self.source
        assert self.path and source.process
        error = self.path.at(when)
        if source.expert:
            year, below, above = source.expert
            error = error / source.process.spread_after(year - self.batch.start) * np.where(error < 0, below, above)
        return error if source.selected.cells.all() else error * source.selected.cells

    def _supplied(self, when: When) -> Array:
        assert self.source.paths
        paths = self.source.paths.at(when)
        return paths[(self.batch.first + np.arange(self.batch.count)) % len(paths)]

    def level(self, level: Array, when: When) -> Array:
        level = self.earlier(level, when) if self.earlier else level
        if self.source.paths:
            supplied = self._supplied(when)[..., 0, :]
            return np.where(np.isnan(supplied), level, supplied)
        error = self._error(when)[..., 0, :]
        level = level + error if self.source.additive else level * self._factor(error)
        if self.source.name != "net_migration" and level.min() < 0:
            raise InputError(
                f"this additive error takes {self.source.name} below zero{when.phrase}. "
                "Make it smaller, or not additive.",
                self.source.place,
            )
        return level

    def _factor(self, error: Array) -> Array:
        if error.max() > 20:
            raise InputError(
                "this error multiplies by more than a hundred million. sd is on the log scale: 0.1 is about 10%.",
                self.source.place,
            )
        return draws_innermost(np.exp(error))

    def __call__(self, inputs: Yearly, when: When) -> Yearly:
        source, name = self.source, self.source.name
        numbers, forces = numbers_of(inputs, name), inputs.forces
        if numbers is None:
            return inputs
        if source.additive:
            return with_numbers(inputs, name, numbers + laid_like(name, self._error(when), forces))
        factor = laid_like(
            name,
            np.nan_to_num(self._supplied(when), nan=1) if source.paths else self._factor(self._error(when)),
            forces,
        )
        if name == "mortality":
            return replace(inputs, forces=scale_mortality(forces, factor))
        if name == "transitions" and forces.measure(name).probability:
            # Scaling the rate behind the chance of moving at all keeps the sum below one.
            moving = np.minimum(numbers.outflow, 1)
            factor = np.divide(
                scale_risk(moving, factor, True),
                moving,
                out=np.ones(np.broadcast_shapes(moving.shape, factor.shape)),
                where=moving > 0,
            )
        if name == "transitions":
            return with_numbers(inputs, name, scaled_moves(numbers, source.selected, factor))
        return with_numbers(inputs, name, scale_risk(numbers, factor, forces.measure(name).probability))


@dataclass(eq=False)
class _Sampler:
    """One draw of what was estimated."""

    batch: Batch
    draw: int
    fitted_models: bool
    _coefficients: dict[str, Array] = field(default_factory=dict)

    def coefficients(self, key: str, model: Any) -> Array:
        if self.fitted_models and key not in self._coefficients:
            deviates = self.batch.random(key, first=self.draw).standard_normal(len(model.estimates))
            self._coefficients[key] = model.estimates + model.root @ deviates
        return self._coefficients.get(key, model.estimates)

    def counts(self, key: str, events: Array) -> Array:
        """A gamma with the mean and variance of a Poisson count, which also suits fractional counts."""
        return self.batch.random(key, first=self.draw).standard_gamma(events)


class _Stacked(Field):
    def __init__(self, inner: Field, samplers: list[_Sampler]) -> None:
        self.inner, self.samplers, self.spans = inner, samplers, inner.spans
        self._last: tuple[float | None, Array] | None = None

    def at(self, when: When) -> Array:
        year = when.year if self.spans else None
        if self._last is None or self._last[0] != year:
            self._last = (
                year,
                draws_innermost(np.stack([self.inner.at(replace(when, noise=sampler)) for sampler in self.samplers])),
            )
        return self._last[1]


def drawn(model: Model, uncertainty: Uncertainty, batch: Batch) -> Model:
    samplers = [_Sampler(batch, batch.first + i, uncertainty.fitted_models) for i in range(batch.count)]

    def stacked(given: Any) -> Any:
        if isinstance(given, FlowField):
            return replace(
                given,
                terms=tuple(replace(t, share=stacked(t.share), exit=stacked(t.exit)) for t in given.terms),
                stays=(),
            )
        return _Stacked(given, samplers) if isinstance(given, Field) and given.random else given

    model = replace(
        model, **{one.name: stacked(getattr(model, one.name)) for one in fields(model) if one.name != "population"}
    )
    adjustments: list[Any] = [
        replace(one, replacement=stacked(one.replacement)) if hasattr(one, "replacement") else one  # type: ignore[type-var]
        for one in model.adjustments
    ]
    for source in sorted(uncertainty.sources, key=lambda source: source.paths is None):  # errors come on top of paths
        if source.target is None:
            adjustments.append(_Drawn(source, batch))
        else:
            target: Target = adjustments[source.target]
            adjustments[source.target] = replace(target, error=_Drawn(source, batch, target.error).level)
    return replace(model, adjustments=tuple(adjustments))


def batch_size(axes: Axes) -> int:
    """As many draws as keep a step's arrays near the processor's cache. It depends on the model alone."""
    return max(1, min(128, 120_000 // math.prod(axes.shape)))
