"""Roots r of x = sum of r^-t Phi(t) x, for a small stack of matrices Phi (lag, to, from)."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from msproj.arrays import Array

_DENSE = 200  # unknowns, up to which all the roots are found
_ARNOLDI = 600
_CONTENDERS = 4
Root = tuple[complex, Array]


@dataclass(frozen=True, eq=False)
class Dominant:
    """The largest eigenvalue of the stack, once discounted by `ratio`."""

    ratio: float
    level: float
    vector: Array
    lag: float  # the mean, over a generation
    gap: float  # to the next eigenvalue, as a share of this one
    condition: float  # by which an error in the matrices can be multiplied in it


def discounted(stack: Array, lags: Array, ratio: complex) -> Array:
    weights = ratio ** -lags.astype(float)
    if np.iscomplexobj(weights):  # a complex product would first copy the whole stack
        return np.tensordot(weights.real, stack, 1) + 1j * np.tensordot(weights.imag, stack, 1)
    return np.tensordot(weights, stack, 1)


def _slope(stack: Array, lags: Array, ratio: complex, vector: Array) -> Array:
    """Minus the derivative of the discounted stack in ln(ratio), times the vector."""
    moved = stack @ vector.real + 1j * (stack @ vector.imag) if np.iscomplexobj(vector) else stack @ vector
    return (lags * ratio ** -lags.astype(float)) @ moved


def dominant_at(stack: Array, lags: Array, ratio: float) -> Dominant:
    levels, lefts, rights = linalg.eig(discounted(stack, lags, ratio), left=True, check_finite=False)
    first = np.argmax(levels.real)
    level, left, right = max(levels[first].real, 1e-300), lefts[:, first].real, rights[:, first].real
    overlap = left @ right or 1e-300
    lag = np.clip(left @ _slope(stack, lags, ratio, right) / overlap / level, lags[0], lags[-1])
    gap = np.abs(np.delete(levels, first) - level).min(initial=level) / level
    return Dominant(ratio, level, right, float(lag), gap, 1 / abs(overlap))


def dominant(stack: Array, lags: Array, guess: float) -> Dominant:
    """At the ratio that makes the level one. Its logarithm is convex in the ratio's, which suits Newton's method."""
    found = dominant_at(stack, lags, guess)
    for _ in range(60):
        step = np.clip(np.log(found.level) / found.lag, -1, 1)
        if abs(step) < 2e-16:
            break
        found = dominant_at(stack, lags, float(found.ratio * np.exp(step)))
        if abs(step) < 1e-11:
            break
    return found


def refined(stack: Array, lags: Array, root: Root) -> Root:
    """Two of Newton's steps on a root and its vector together."""
    ratio, vector = root
    for _ in range(2):
        try:
            better = np.linalg.solve(
                discounted(stack, lags, ratio) - np.eye(len(vector)), _slope(stack, lags, ratio, vector)
            )
        except np.linalg.LinAlgError:  # it is exact already
            break
        step = np.vdot(vector, vector) / np.vdot(vector, better)
        if not abs(step) < 0.1:
            break
        ratio, vector = ratio * np.exp(step), better / np.linalg.norm(better)
    return ratio, vector


def runners_up(stack: Array, lags: Array, ratio: float) -> list[Root] | None:
    """The few roots of largest modulus after the dominant `ratio`. Only the first is exact; None if not even that is.

    They are the eigenvalues of the step from the last so many cohorts of newborns to the next.
    """
    size, span = stack.shape[-1], max(int(lags[-1]), 2)
    oldest_first = np.hstack(list((stack * ratio ** -lags[:, None, None].astype(float))[::-1]))
    if size * span <= _DENSE:
        step = np.eye(size * span, k=size)
        step[-size:, (span - lags[-1]) * size : (span - lags[0] + 1) * size] = oldest_first
        values, vectors = np.linalg.eig(step)
        histories = vectors[:, _after_one(values)]
    elif (found := _arnoldi(oldest_first, lags, span)) is None:
        return None
    else:
        histories = found
    roots = []
    for history in histories.T.reshape(-1, span, size):
        if first := np.linalg.norm(history[0]):
            growth = np.vdot(history[:-1], history[1:]) / np.vdot(history[:-1], history[:-1])
            roots.append((ratio * growth, history[0] / first))
    return roots


def _after_one(values: Array) -> Array:
    """The positions of the largest besides the dominant value, which is one; of a conjugate pair only one."""
    order = np.argsort(-np.abs(values))
    return order[(order != np.argmin(np.abs(values - 1))) & (values[order].imag >= 0)][:_CONTENDERS]


def _arnoldi(oldest_first: Array, lags: Array, span: int) -> Array | None:
    """Arnoldi's method on many steps at once, which spreads the moduli apart.

    Their number is prime, so that waves do not come back into phase. ARPACK would go on until the last of the
    contenders is exact, and they lie in a dense cluster.
    """
    size, shortest = len(oldest_first), int(lags[0])
    steps = next(n for n in itertools.count(span + 1) if all(n % factor for factor in range(2, n)))

    def later(history: Array) -> Array:
        born = np.append(history, np.zeros(steps * size))
        windows = sliding_window_view(born, oldest_first.shape[1])[(span - lags[-1]) * size :: size]
        for first in range(0, steps, shortest):  # none of these cohorts is yet a mother of another
            last = min(first + shortest, steps)
            born[(span + first) * size : (span + last) * size] = (windows[first:last].copy() @ oldest_first.T).ravel()
        return born[steps * size :]

    most = min(_ARNOLDI, size * span)
    basis, small = np.zeros((most + 1, size * span)), np.zeros((most + 1, most))
    start = later(np.random.default_rng(0).random(size * span))
    basis[0], next_look = start / np.linalg.norm(start), 20
    for count in range(1, most + 1):
        vector = later(basis[count - 1])
        for _ in range(2):
            parts = basis[:count] @ vector
            vector -= parts @ basis[:count]
            small[:count, count - 1] += parts
        small[count, count - 1] = rest = np.linalg.norm(vector)
        if count in (next_look, most) or rest < 1e-13:
            values, vectors = np.linalg.eig(small[:count, :count])
            chosen, next_look = _after_one(values), count + max(10, count // 4)
            if rest < 1e-13 or rest * abs(vectors[-1, chosen[0]]) < 1e-11 * abs(values[chosen[0]]):
                return basis[:count].T @ vectors[:, chosen]
        basis[count] = vector / rest
    return None
