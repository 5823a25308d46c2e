"""Who lives with whom, by age. The states do not say, so each table is raked to the people on its two sides.

Raking multiplies a seed by a factor for each row and for each column. That suits both tables. Under a fixed age pattern
of fertility f, the children aged a of mothers aged x are f(x - a) times a factor for each cohort. And a normal curve
of the partners' age gap takes any mean through such factors, so the mean need not be stated.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from msproj.arrays import Array
from msproj.axes import Axes, per_matrix
from msproj.demography.families.layout import AGE, SEX, added, ratio

GAP_SD = 4.0  # years
_GENERATION, _TAIL = 30.0, 3.0  # years: beyond the ages that fertility links, the nearest ages count most
_SWEEPS = 40  # fixed, so that a step is a smooth function of its inputs


def _by_age(matrix: Array, grid: Array) -> Array:
    """A matrix (..., sex, age, age) applied along a grid's ages."""
    product = matrix @ grid.reshape(*grid.shape[: AGE + 1], -1)
    return product.reshape(*product.shape[:-1], *grid.shape[AGE + 1 :])


def _gap_curve(axes: Axes) -> Array:
    variance = GAP_SD**2 + axes.step**2 / 6  # with that of two ages within their groups
    return np.exp(-(np.subtract.outer(axes.bounds, axes.bounds) ** 2) / (2 * variance)) + 1e-12


def _raked(seed: Array, rows: Array, columns: Array, factors: Array) -> tuple[Array, Array]:
    """What the seed is multiplied by for one person of each row, and of each column. `factors` start the latter."""
    columns, transposed = columns * ratio(added(rows, AGE), added(columns, AGE)), np.swapaxes(seed, -1, -2)
    for _ in range(_SWEEPS):
        of_rows = ratio(1, _by_age(seed, factors * columns))
        factors = ratio(1, _by_age(transposed, of_rows * rows))
    return of_rows, factors


@dataclass(frozen=True, eq=False)
class Partners:
    curve: Array
    factors: Array  # (..., sex, age, 1, area, 1)

    @staticmethod
    def of(axes: Axes, partnered: Array, earlier: Partners | None) -> Partners:
        curve, (one, other) = _gap_curve(axes), np.split(partnered, 2, axis=SEX)
        start = np.split(earlier.factors, 2, axis=SEX)[1] if earlier else np.ones(())
        factors = np.concatenate(_raked(curve, one, other, np.where(start > 0, start, 1)), axis=SEX)
        return Partners(curve, np.where(factors > 0, factors, 1))

    def of_partners(self, counts: Array) -> Array:
        """For each sex and age: the other sex's counts, weighted by how often theirs is the partner's age."""
        return np.flip(_by_age(self.curve, self.factors * counts), SEX)


@dataclass(frozen=True, eq=False)
class Generations:
    seed: Array  # (..., sex, parent's age, child's age)
    factors: Array  # (..., sex of the parent, child's age, 1, area, 1)

    @staticmethod
    def of(axes: Axes, fertility: Array, parents: Array, children: Array, earlier: Generations | None) -> Generations:
        """`fertility` is (..., age), and `parents` count each adult once for each child at home."""
        seed, start = _generation_gaps(axes, fertility), earlier.factors if earlier else np.ones(())
        factors = _raked(seed, parents, children, np.where(start > 0, start, 1))[1]
        return Generations(seed, np.where(factors > 0, factors, 1))

    def of_children(self, counts: Array) -> Array:
        """For each sex and age of a parent: counts by the child's age, weighted by how often it is their child's."""
        return _by_age(self.seed, self.factors * counts)

    def risks(self, events: Array, children: Array) -> Array:
        """From children's events by their parent's age, to rates by their own. `children` are all those at home."""
        shares = _by_age(np.swapaxes(self.seed, -1, -2), ratio(events, self.of_children(children)))
        return added(self.factors * shares, SEX)

    def homes_for(self, children: Array, adults: Array) -> Array:
        """Children for each adult, when each child goes to one of the `adults` who is of an age to be its parent."""
        return _by_age(self.seed, ratio(children, _by_age(np.swapaxes(self.seed, -1, -2), adults)))


def _generation_gaps(axes: Axes, fertility: Array) -> Array:
    """A child who was born to a mother in group j is j or j + 1 groups below her, equally often."""
    count = len(axes.ages)
    gaps = np.subtract.outer(np.arange(count), np.arange(count))
    padded = np.concatenate([np.zeros_like(fertility[..., :1]), ratio(fertility, added(fertility, -1))], axis=-1)
    mothers = (padded[..., np.maximum(gaps, 0)] + padded[..., np.maximum(gaps + 1, 0)]) / 2
    mothers[..., -1, :] = np.cumsum(mothers[..., -1, :], axis=-1)  # the open group has every larger gap too
    mothers += 1e-4 * np.exp(-np.abs(axes.step * gaps - _GENERATION) / _TAIL) + 1e-30
    mothers = mothers[..., None, :, :]
    return np.where(per_matrix(np.arange(2) == axes.mothers), mothers, _gap_curve(axes) @ mothers)
