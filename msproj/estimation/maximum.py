"""Maximises a panel likelihood without tuning: covariates come centred and scaled, and steps are kept short."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from msproj.arrays import Array
from msproj.errors import SolutionError
from msproj.estimation.likelihood import Chains
from msproj.progress import Progress

_SETTLED = 1e-6  # the gain in log likelihood that a Newton step may still promise
_NUDGE = 1e-6


class NotConverged(SolutionError):
    """`loose` has the parameters that were still moving."""

    loose: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Maximum:
    estimates: Array
    log_likelihood: float
    covariance: Array
    scores: Array
    evaluations: int


class Objective:
    """Minus the weighted log likelihood, with its gradient and two kinds of curvature."""

    def __init__(self, chains: Chains, used: Array, weights: Array, progress: Progress) -> None:
        self.chains, self.used, self.weights, self.progress = chains, used, weights, progress
        self.evaluations = 0
        self._last: tuple[bytes, float, Array] | None = None
        self._curvature: tuple[bytes, Array] | None = None

    def at(self, point: Array) -> tuple[float, Array]:
        if self._last is None or self._last[0] != point.tobytes():
            coefficients = np.zeros(self.used.shape)
            coefficients[self.used] = point
            try:
                logs, scores = self.chains.scores(coefficients, self.used)
                self._last = point.tobytes(), -float(self.weights @ logs), scores
            except OverflowError:
                self._last = point.tobytes(), 1e100, np.zeros((len(point), len(self.weights)))
            self.evaluations += 1
            self.progress(self.evaluations, 0)
        return self._last[1:]

    def value(self, point: Array) -> float:
        return self.at(point)[0]

    def gradient(self, point: Array) -> Array:
        return -self.at(point)[1] @ self.weights

    def outer_product(self, point: Array) -> Array:
        """The scores' own estimate of the curvature, which costs nothing more."""
        scores = self.at(point)[1]
        return (scores * self.weights) @ scores.T + 1e-9 * np.eye(len(point))

    def curvature(self, point: Array) -> Array:
        if self._curvature is None or self._curvature[0] != point.tobytes():
            gradient, here = self.gradient(point), self._last
            columns = (
                np.array([self.gradient(point + _NUDGE * unit) - gradient for unit in np.eye(len(point))]) / _NUDGE
            )
            self._curvature, self._last = (point.tobytes(), (columns + columns.T) / 2), here
        return self._curvature[1]


def _inverse(curvature: Array) -> tuple[Array, bool]:
    """A flat direction gets a huge variance, which names it as unsupported. Also whether this is a maximum."""
    values, vectors = np.linalg.eigh(curvature)
    return (vectors / np.maximum(values, 1e-8)) @ vectors.T, bool(values[0] > -1e-3)


def maximise(objective: Objective, start: Array) -> Maximum:
    from scipy.optimize import OptimizeResult, minimize

    def promise(point: Array, curvature: Callable[[Array], Array]) -> float:
        gradient = objective.gradient(point)
        return float(gradient @ _inverse(curvature(point))[0] @ gradient) / 2

    def climb(point: Array, curvature: Callable[[Array], Array], rounds: int) -> Array:
        def stop_when_settled(intermediate_result: OptimizeResult) -> None:
            if promise(intermediate_result.x, curvature) < _SETTLED / 100:
                raise StopIteration

        if promise(point, curvature) < _SETTLED / 10:
            return point
        options = {"maxiter": rounds, "gtol": 1e-10, "initial_trust_radius": 1, "max_trust_radius": 3}
        return minimize(
            objective.value,
            point,
            jac=objective.gradient,
            hess=curvature,
            method="trust-exact",
            callback=stop_when_settled,
            options=options,
        ).x

    point = climb(climb(start, objective.outer_product, 40), objective.curvature, 80)
    covariance, is_maximum = _inverse(objective.curvature(point))
    value, scores = objective.at(point)
    if not (is_maximum and value < 1e100 and promise(point, objective.curvature) < 100 * _SETTLED):
        remaining = np.abs(covariance @ objective.gradient(point))
        error = NotConverged("the fit did not converge")
        error.loose = tuple(np.flatnonzero(remaining >= remaining.max() / 3).tolist())
        raise error
    return Maximum(point, -value, covariance, scores, objective.evaluations)
