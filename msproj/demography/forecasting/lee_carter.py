"""Lee and Carter's model, ln m(x, t) = a(x) + b(x) k(t), with k a random walk with drift."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msproj.arrays import Array, anywhere, quotient
from msproj.demography.forecasting.past import Dice, NotConverged, Parameter, Past, like

_ROUNDS, _AT_A_TIME = 2000, 3
_SETTLED = 1e-10  # the largest change of a fitted logarithm in one round
_PATIENCE, _NEARLY_SETTLED = 300, 1e-5  # after so many rounds the likelihood is all but flat, and less will do
_RUN_OFF = 10  # in the logarithm, below its mean


@dataclass(frozen=True, eq=False)
class Bilinear:
    """The b add up to one, and the k to zero. Cells with too few events have b = 0."""

    a: Array  # (sex, state, age)
    b: Array
    k: Array  # (period, sex, state, 1)
    steadied: Array  # (sex, state): the groups whose likelihood has no maximum, and was given a weak prior

    @staticmethod
    def of(past: Past, offset: Array | float = 0.0) -> Bilinear:
        """Fitted to ln m - offset: by Poisson likelihood where there is exposure, or else by least squares."""
        if past.exposure is None:
            (a, b, k), steadied = _by_singular_vectors(past, offset), np.zeros(past.rates.shape[1:3], dtype=bool)
        else:
            a, b, k, steadied = _by_likelihood(past, offset)
        total, centre = b.sum(axis=-1, keepdims=True), k.mean(axis=0)
        total = np.where(np.abs(total) > 1e-12, total, 1)
        with np.errstate(divide="ignore"):
            a = np.where(past.trending, a + b * centre, np.log(past.mean))
        return Bilinear(a, b / total, (k - centre) * total, steadied)


def _first_vectors(centred: Array) -> tuple[Array, Array]:
    """The first singular vectors. An eigenvector of the smaller square gives them sooner than a whole SVD."""
    table = np.moveaxis(centred, 0, -2)
    periods, ages = table.shape[-2:]
    turned = np.swapaxes(table, -1, -2)
    if ages <= periods:
        b = np.linalg.eigh(turned @ table)[1][..., -1:]
    else:
        b = turned @ np.linalg.eigh(table @ turned)[1][..., -1:]
        b = quotient(b, np.linalg.norm(b, axis=-2, keepdims=True), ages**-0.5)
    return b[..., 0], np.moveaxis(table @ b, -2, 0)


def _by_singular_vectors(past: Past, offset: Array | float) -> tuple[Array, Array, Array]:
    """Rates of zero have no logarithm. They take their fitted values until those settle, which leaves them out."""
    known = (past.rates > 0) & past.trending
    logs = np.where(known, np.log(np.where(known, past.rates, 1)) - offset, 0)
    a = quotient(logs.sum(axis=0), known.sum(axis=0), 0)
    b, k = _first_vectors(known * (logs - a))
    if (known == past.trending).all():
        return a, b * past.trending, k
    for done in range(_ROUNDS):
        before = a + b * k
        k = quotient((known * (logs - a) * b).sum(-1, keepdims=True), (known * b**2).sum(-1, keepdims=True), 0)
        a, b = lines(known * 1.0, logs, k)
        change = np.abs(a + b * k - before).max(axis=(0, -1))
        if change.max() < (_SETTLED if done < _PATIENCE else _NEARLY_SETTLED):
            return a, b, k
    raise NotConverged(change >= _NEARLY_SETTLED)


def lines(weights: Array, values: Array, k: Array) -> tuple[Array, Array]:
    """Each age's weighted regression on k."""
    total = weights.sum(axis=0)
    centre = quotient((weights * k).sum(axis=0), total, 0)
    spread = weights * (k - centre)
    slope = quotient((spread * values).sum(axis=0), (spread * (k - centre)).sum(axis=0), 0)
    return quotient((weights * values).sum(axis=0), total, 0) - slope * centre, slope


def _by_likelihood(past: Past, offset: Array | float) -> tuple[Array, Array, Array, Array]:
    """Where zeros fall so that some fitted rate runs off to 0, each cell gets half an event at its age's mean rate."""
    assert past.exposure is not None
    shape, flat = past.rates.shape, (len(past.rates), -1, len(past.ages))
    events = (past.events * past.trending).reshape(flat)
    exposure = (past.exposure * past.trending * np.exp(offset)).reshape(flat)
    a, b, k, failed = _maximum(events, exposure)
    if failed.any():
        some = exposure[:, failed] > 0
        level = quotient(events[:, failed].sum(axis=0), exposure[:, failed].sum(axis=0), 1)
        a[failed], b[failed], k[:, failed], still = _maximum(
            events[:, failed] + some / 2, exposure[:, failed] + some / 2 / level
        )
        if still.any():
            raise NotConverged(np.isin(np.arange(len(a)), np.flatnonzero(failed)[still]).reshape(shape[1:-1]))
    return a.reshape(shape[1:]), b.reshape(shape[1:]), k.reshape(*shape[:-1], 1), failed.reshape(shape[1:-1])


def _maximum(events: Array, exposure: Array) -> tuple[Array, Array, Array, Array]:
    """Newton's steps for k, and for a and b together, in turn. Arrays are (period, group, age)."""
    level = quotient(events.sum(axis=0), exposure.sum(axis=0), 1)
    rough = np.log((events + 0.5) / (exposure * level + 0.5))
    scale = np.sqrt(events.mean(axis=0))  # so that the first guess follows the ages that have most to say
    b, k = _first_vectors((rough - rough.mean(axis=0)) * scale)
    a, b = np.log(level), quotient(b, scale, 0)
    at, failed = np.arange(len(a)), np.zeros(len(a), dtype=bool)
    for done in range(0, _ROUNDS, _AT_A_TIME):
        own, fit = (events[:, at], exposure[:, at]), (a[at], b[at], k[:, at])
        with np.errstate(all="ignore"):
            for _ in range(_AT_A_TIME):
                before, fit = fit, _improved(*own, *fit)
            a[at], b[at], k[:, at] = fit
            fitted = fit[0] + fit[1] * fit[2]
            change = np.abs(fitted - before[0] - before[1] * before[2]).max(axis=(0, -1))
            # Only a cell with no events can gain from running off.
            failed[at] = ~(((fitted - fitted.mean(axis=0)) * (own[0] == 0)).min(axis=(0, -1)) > -_RUN_OFF)
        at = at[~(change < (_SETTLED if done < _PATIENCE else _NEARLY_SETTLED)) & ~failed[at]]
        if not len(at):
            break
    failed[at] = True
    return a, b, k, failed


def _over_ages(values: Array, weights: Array) -> Array:
    return np.einsum("tgx,gx->tg", values, weights)[..., None]


def _over_time(values: Array, weights: Array) -> Array:
    return np.einsum("tgx,tgx->gx", values, weights)


def _improved(events: Array, exposure: Array, a: Array, b: Array, k: Array) -> tuple[Array, Array, Array]:
    """No logarithm moves by more than one in a step, so that a poor start cannot overshoot."""
    expected = exposure * np.exp(a + b * k)
    step = quotient(_over_ages(events - expected, b), _over_ages(expected, b**2), 0)
    k = k + step / np.maximum(np.abs(step) * np.abs(b).max(axis=-1, keepdims=True), 1)
    expected = exposure * np.exp(a + b * k)
    total, gaps = expected.sum(axis=0), events - expected
    centre = quotient(_over_time(expected, k), total, 0)
    apart = k - centre
    slope = quotient(_over_time(gaps, apart), _over_time(expected * apart, apart), 0)
    level = quotient(gaps.sum(axis=0), total, 0) - slope * centre
    longest = np.maximum(np.maximum(np.abs(level + slope * k.min(axis=0)), np.abs(level + slope * k.max(axis=0))), 1)
    return a + level / longest, b + slope / longest, k


@dataclass(frozen=True, eq=False)
class RandomWalk:
    """At horizon h the variance is h s^2 + h^2 s^2 / (T - 1). Groups' steps are as correlated as they have been."""

    k: Array

    @cached_property
    def drift(self) -> Array:
        return (self.k[-1] - self.k[0]) / (len(self.k) - 1)

    @cached_property
    def _surprises(self) -> Array:
        steps = len(self.k) - 1
        return (np.diff(self.k, axis=0) - self.drift) * np.sqrt(steps / (steps - 1))

    @property
    def sd(self) -> Array:
        return np.sqrt((self._surprises**2).mean(axis=0))

    def change(self, ahead: int, dice: Dice | None) -> Array:
        if dice is None:
            return ahead * self.drift
        steps = len(self._surprises)
        normals = dice.normals("k", ahead + 1, (steps,))
        return ahead * self.drift + like(self._surprises, normals[1:].sum(axis=0) + normals[0] * ahead / np.sqrt(steps))


class LeeCarter:
    def __init__(self, past: Past, from_observed: bool = True) -> None:
        if past.exposure is not None:  # a year with no events at all has a k of minus infinity
            eventless = anywhere(past.exposure * past.trending, -1) & ~anywhere(past.events * past.trending, -1)
            if eventless.any():
                raise NotConverged(anywhere(eventless, 0))
        self.fit = fit = Bilinear.of(past)
        self.steadied = fit.steadied
        self.walk, self.direction = RandomWalk(fit.k), fit.b
        self.start = past.jump_off(np.exp(fit.a + fit.b * fit.k[-1]), from_observed)

    def rates(self, ahead: int, dice: Dice | None = None) -> Array:
        return self.start * np.exp(self.fit.b * self.walk.change(ahead, dice))

    @property
    def parameters(self) -> list[Parameter]:
        return [
            Parameter("a", "snx", self.fit.a),
            Parameter("b", "snx", self.fit.b),
            Parameter("k", "tsn", self.fit.k[..., 0]),
            Parameter("drift", "sn", self.walk.drift[..., 0]),
            Parameter("sd", "sn", self.walk.sd[..., 0]),
        ]
