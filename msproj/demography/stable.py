"""The stable population: where constant rates lead, found by iterating the projection."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse import linalg as sparse_linalg

from msproj.arrays import Array
from msproj.demography.stepper import AnyStep, make_step
from msproj.errors import SolutionError

Sparse = Any
_SETTLED = 1e-14
SAME_GROWTH = 1e-10
_PLAIN_ROUNDS = 3000
_MOST_ROUNDS = 400_000
_DOUBLINGS = 40
_DENSE_EIGENVALUES = 1500


class Unsuited(Exception):
    """Following generations cannot give a sure answer here, though the whole matrix may."""

    def __init__(self, cause: str, remedy: str) -> None:
        self.cause, self.remedy = cause, remedy


@dataclass(frozen=True, eq=False)
class Stable:
    """Arrays run over the cells (sex, age, state), flattened."""

    ratio: float
    shares: Array
    values: Array  # reproductive values, in any unit; NaN where descendants outgrow the rest
    iterations: int
    classes: list[tuple[Array, float]]  # sets of cells that renew themselves, each with its own growth ratio
    averaged: bool | None  # plain iteration kept cycling, so each round was averaged with the last; None if untried

    def equivalent(self, population: Array) -> float:
        """The size of the stable population that ends up as large as this one does."""
        values = np.nan_to_num(self.values)
        return float(values @ population.ravel() / (values @ self.shares))


def without_migrants(step: AnyStep) -> AnyStep:
    """The step as a linear map: nobody arrives, and people may be negative."""
    return make_step(replace(step.forces, immigration=None, net_migration=None), step.notes, signed=True)


def projection_matrix(step: AnyStep) -> Sparse:
    """The step as a matrix over all cells, less its migrants, read off by projecting single people."""
    forces = step.forces
    sexes, ages, size = forces.axes.shape
    step = without_migrants(step)
    cells = np.arange(sexes * ages * size).reshape(sexes, ages, size)
    blocks: list[tuple[Array, Array, Array]] = []

    def record(to: Array, origin: Array, values: Array) -> None:
        used = values != 0
        blocks.append((np.broadcast_to(to, used.shape)[used], np.broadcast_to(origin, used.shape)[used], values[used]))

    # People three groups apart share no descendants' group and no mothers' group, so they can be projected together.
    separate = ages < 6 or (forces.fertility is not None and forces.fertility[..., 0, :].any())
    batches = [[age] for age in (range(ages) if separate else (ages - 2, ages - 1))]
    batches += [] if separate else [list(range(first, ages - 2, 3)) for first in range(3)]
    infants = None if separate else _infants_per_birth(step)
    for sex in range(sexes):
        for batch in batches:
            people = np.zeros((size, sexes, ages, size))
            people[:, sex, batch, :] = np.eye(size)[:, None, :]
            ledger = step.advance(people)
            for age in batch:
                origin = cells[sex, age][:, None, None]
                if infants is None or len(batch) == 1:
                    record(cells.reshape(1, 1, -1), origin, ledger.end.reshape(size, 1, -1))
                    continue
                record(cells[sex, age + 1], origin, ledger.end[:, sex, age + 1][:, None])
                births = ledger.births[:, 0, age : age + 2]
                record(cells[:, 0], origin, np.einsum("oam,msac->osc", births, infants[:, :, age : age + 2]))
    to, origin, values = (np.concatenate(parts) for parts in zip(*blocks))
    return sparse.csr_array((values, (to, origin)), shape=(cells.size, cells.size))


def _infants_per_birth(step: Any) -> Array:
    """(mother's state, sex, mother's age, state): the first age group at the end of the step, per birth."""
    _, ages, size = step.axes.shape
    births = np.broadcast_to(np.eye(size)[:, None, None, :], (size, 1, ages, size))
    newborn = np.moveaxis(step.forces.children(births), -2, 0)[..., None, :]
    return np.moveaxis(step.cradle(newborn).end[..., 0, :], 0, -2)


def _iterate(matrix: Sparse, start: Array) -> tuple[float, Array, int, bool]:
    """Project and rescale until the growth ratio and the shares settle."""
    shares, change = start / start.sum(), np.inf
    for done in range(1, _MOST_ROUNDS + 1):
        grown = matrix @ shares
        ratio = grown.sum()
        if not ratio > 0:
            raise SolutionError("this population dies out altogether, so it has no stable form. Check fertility.")
        grown /= ratio
        change = np.abs(grown - shares).sum()
        if change < _SETTLED:
            return float(ratio), grown, done, done > _PLAIN_ROUNDS
        # Births at one age alone make waves that never fade. The mean of two rounds has the same limit, and settles.
        shares = grown if done <= _PLAIN_ROUNDS else (grown + shares) / 2
    if len(start) <= _DENSE_EIGENVALUES and (found := _by_squaring(matrix, shares)):
        return found
    raise SolutionError(
        f"the stable population had not settled after {_MOST_ROUNDS:,} steps (the shares still change by "
        f"{change:.1g}). This happens when states barely communicate and grow at nearly the same rate."
    )


def _by_squaring(matrix: Sparse, shares: Array) -> tuple[float, Array, int, bool] | None:
    """Where parts grow at nearly the same rate: each round takes twice as many averaged steps as the last."""
    steps = matrix.toarray() / (matrix @ shares).sum() + np.eye(len(shares))
    for doublings in range(1, _DOUBLINGS):
        steps = steps @ steps
        steps /= steps.max()
        shares = steps @ shares / (steps @ shares).sum()
        grown = matrix @ shares
        if np.abs(grown / grown.sum() - shares).sum() < _SETTLED:
            return float(grown.sum()), shares, _MOST_ROUNDS + 2 ** (doublings + 1), True
    return None


def _reachable(links: Sparse, sources: Array) -> Array:
    """The cells that `links` (to, from) lead to, the sources included."""
    found = sources.copy()
    while True:
        wider = found | (links @ found.astype(float) > 0)
        if wider.sum() == found.sum():
            return found
        found = wider


def renewing_classes(matrix: Sparse) -> list[tuple[Array, float]]:
    count, labels = csgraph.connected_components(matrix, connection="strong")
    sizes = np.bincount(labels, minlength=count)
    classes = []
    for label in np.unique(labels[(sizes[labels] > 1) | (matrix.diagonal() > 0)]):
        cells = np.flatnonzero(labels == label)
        classes.append((cells, _iterate(matrix[cells][:, cells], np.ones(len(cells)))[0]))
    return classes


def stable_population(matrix: Sparse, population: Array) -> Stable:
    """Where `population` ends up. Classes that it never reaches, or that fall behind, hold no share."""
    links, start = abs(matrix), population.ravel()
    classes = renewing_classes(matrix)
    reached = _reachable(links, start > 0)
    ratios = [ratio for cells, ratio in classes if reached[cells[0]]]
    if not ratios:
        raise SolutionError("this population dies out altogether, so it has no stable form. Check fertility.")
    leading, faster = np.zeros((2, len(start)), dtype=bool)
    for cells, ratio in classes:
        leading[cells] = reached[cells[0]] and ratio > max(ratios) - SAME_GROWTH
        faster[cells] = ratio > max(ratios) + SAME_GROWTH
    undefined = _reachable(links.T, faster)
    ancestors = _reachable(links.T, leading) & ~undefined

    values = np.where(undefined, np.nan, 0.0)
    values[ancestors] = _iterate(matrix[ancestors][:, ancestors].T.tocsr(), leading[ancestors].astype(float))[1]
    ratio, shares, iterations, averaged = _iterate(matrix, start * ancestors)
    shares = np.where(_reachable(links, leading), shares, 0)
    return Stable(ratio, shares / shares.sum(), values, iterations, [c for c in classes if reached[c[0][0]]], averaged)


def damping_ratio(matrix: Sparse, stable: Stable) -> float:
    """The growth ratio over the modulus of the next eigenvalue: how fast the past is forgotten, per step."""
    moduli: list[float] = []
    for cells, _ in stable.classes:
        block = matrix[cells][:, cells]
        if len(cells) <= _DENSE_EIGENVALUES:
            moduli.extend(np.abs(np.linalg.eigvals(block.toarray())))
            continue
        try:
            roots = sparse_linalg.eigs(
                block, k=3, ncv=120, tol=1e-9, maxiter=60, v0=np.ones(len(cells)), return_eigenvectors=False
            )
        except sparse_linalg.ArpackNoConvergence:
            return np.nan
        moduli.extend(np.abs(roots))
    moduli.sort(reverse=True)
    return moduli[0] / moduli[1] if len(moduli) > 1 and moduli[1] > 0 else np.nan


class WholeMatrix:
    """The method for a few states. `generations.Generations` answers the same questions for many."""

    def __init__(self, step: AnyStep) -> None:
        self.matrix = projection_matrix(step)

    def path(self, shares: Array) -> Iterator[tuple[Array, float]]:
        """The shares after each further step, and the ratio by which the population grew in it."""
        while True:
            people = self.matrix @ shares
            shares = people / people.sum()
            yield shares, people.sum()

    def stable(self, population: Array) -> Stable:
        return stable_population(self.matrix, population)

    def damping_ratio(self, stable: Stable, population: Array) -> float:
        return damping_ratio(self.matrix, stable)

    def fastest_from(self, people: Array) -> float:
        """The largest ratio by which their descendants grow."""
        reached = _reachable(abs(self.matrix), people.ravel() != 0)
        return max((ratio for cells, ratio in renewing_classes(self.matrix) if reached[cells[0]]), default=0)

    def stationary(self, migrants: Array) -> Array:
        reached, people = _reachable(abs(self.matrix), migrants.ravel() != 0), np.zeros(migrants.size)
        system = sparse.eye_array(int(reached.sum())) - self.matrix[reached][:, reached]
        people[reached] = sparse_linalg.spsolve(system.tocsc(), migrants.ravel()[reached])
        return people
