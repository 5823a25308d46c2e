"""Matrices over the states that are never formed: each is known by what it, and its transpose, do to columns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from msproj.arrays import Array, anywhere
from msproj.demography.flows import Flows, ShareMatrix, Term

Cell = tuple[int, ...]  # a position on the axes up to age, such as (sex, age) or (draw, sex, age)
_ROUNDS = 300
_NEGLIGIBLE = 1e-17


@dataclass(frozen=True, eq=False)
class Operator:
    """Acts on (state, column). scipy's LinearOperator checks its arguments for longer than most of these take."""

    forward: Callable[[Array], Array]
    backward: Callable[[Array], Array]

    def __call__(self, columns: Array) -> Array:
        return self.forward(columns)

    @property
    def T(self) -> Operator:
        return Operator(self.backward, self.forward)

    def __matmul__(self, earlier: Operator) -> Operator:
        return Operator(lambda x: self.forward(earlier.forward(x)), lambda x: earlier.backward(self.backward(x)))

    def __add__(self, other: Operator) -> Operator:
        return Operator(lambda x: self.forward(x) + other.forward(x), lambda x: self.backward(x) + other.backward(x))

    def __rmul__(self, factor: float) -> Operator:
        return scaling(factor) @ self

    def __sub__(self, other: Operator) -> Operator:
        return self + -1.0 * other


def scaling(factors: Array | float) -> Operator:
    """A diagonal matrix."""
    column = np.reshape(factors, (-1, 1))
    return Operator(column.__mul__, column.__mul__)


IDENTITY, ZERO = scaling(1.0), scaling(0.0)


def of_matrix(matrix: Any) -> Operator:
    return Operator(matrix.__matmul__, matrix.T.__matmul__)


def picked(values: Array, cell: Cell, trailing: int = 1) -> Array:
    """One cell's vector, or with two `trailing` axes its matrix. Axes of length one are the same for all."""
    lengths = values.shape[:-trailing]
    return values[tuple(at if length > 1 else 0 for at, length in zip(cell[len(cell) - len(lengths) :], lengths))]


def _shares(term: Term, cell: Cell) -> Any:
    share = term.share
    if share.ndim == 3 and share.shape[1:] == (1, len(term.pairs)):
        return term.pairs.matrix_of(share).each_sex[cell[-2] if len(share) > 1 else 0]
    return ShareMatrix(term.pairs, np.broadcast_to(picked(share, cell), (1, 1, len(term.pairs)))).each_sex[0]


def inflow(flows: Flows, cell: Cell, factor: float = 1.0) -> Operator:
    """Arrivals in each state, from the people in each."""
    terms = [of_matrix(_shares(term, cell)) @ scaling(factor * picked(term.exit, cell)) for term in flows.terms]
    return sum(terms[1:], terms[0]) if terms else ZERO


def redistribution(shares: Flows | None, cell: Cell) -> Operator:
    """As `Flows.redistribute`."""
    return scaling(np.maximum(1 - picked(shares.outflow, cell), 0)) + inflow(shares, cell) if shares else IDENTITY


def polynomial(coefficients: Array, diagonal: Array, rest: Operator) -> Operator:
    """In the matrix diag(`diagonal`) + `rest`, lowest power first."""
    column = diagonal[:, None]
    highest, *lower = coefficients[::-1].tolist()

    def horner(product: Callable[[Array], Array]) -> Callable[[Array], Array]:
        def summed(x: Array) -> Array:
            total = highest * x
            for coefficient in lower:
                moved = product(total)
                total *= column
                total += moved
                total += coefficient * x
            return total

        return summed

    return Operator(horner(rest.forward), horner(rest.backward))


def repeated(again: Operator, size: int) -> Operator:
    """(I - again)^-1: summed as a series, or where that is slow inverted after all."""

    @cache
    def inverse() -> Operator:
        return of_matrix(np.linalg.inv(np.eye(size) - again(np.eye(size))))

    def series(once: Operator, whole: Callable[[], Operator]) -> Callable[[Array], Array]:
        def summed(x: Array) -> Array:
            total = term = x
            for _ in range(0 if inverse.cache_info().currsize else min(_ROUNDS, size)):
                term = once(term)
                total = total + term
                if (np.abs(term) <= _NEGLIGIBLE * np.abs(total).max(axis=0)).all():
                    return total
            return whole()(x)

        return summed

    return Operator(series(again, inverse), series(again.T, lambda: inverse().T))


def solving(diagonal: Array, less: Operator) -> Operator:
    """(diag(`diagonal`) - `less`)^-1, by Jacobi's iteration."""
    over = scaling(1 / diagonal)
    return repeated(over @ less, len(diagonal)) @ over


def linked_sets(size: int, *several: Flows | None) -> Array:
    """A label for each state. No move leads from one label to another, so one column can serve them all."""
    from scipy.sparse import coo_array, csgraph

    def used(values: Array) -> Array:
        return anywhere(values, tuple(range(values.ndim - 1)))

    keys = [np.zeros(0, dtype=int)]
    for term in (term for flows in several if flows for term in flows.terms):
        moving = used(term.share) & term.at_origins(used(term.exit))
        keys.append(term.pairs.keys[np.broadcast_to(moving, len(term.pairs))])
    ends = np.divmod(np.concatenate(keys), size)
    return csgraph.connected_components(coo_array((np.ones(len(ends[0])), ends), (size, size)), directed=False)[1]


def places_within(labels: Array) -> Array:
    """For each entry, how many earlier ones have its label."""
    order = np.argsort(labels, kind="stable")
    places = np.empty(len(labels), dtype=int)
    places[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return places
