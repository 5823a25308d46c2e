"""The sum of `series.Series` for a few states, compiled so that one instruction serves several draws."""

import math

import numba
import numpy as np

from msproj.arrays import Array
from msproj.demography.flows import Pairs

_LANES = 32


def summed(
    people: Array,
    leaving: Array,
    moves: Array,
    pairs: Pairs,
    widths: Array,
    centres: Array,
    coefficients: Array,
    terms: Array,
    chained: bool,
) -> tuple[Array, Array]:
    """With `chained`, each age group starts with the survivors of the one before."""
    lead = np.broadcast_shapes(people.shape[:-3], leaving.shape[:-3], moves.shape[:-3])
    shape = (math.prod(lead), leaving.shape[-3], len(widths), leaving.shape[-1])

    def stacked(values: Array) -> Array:
        """(draw, sex, age, last). An axis that is the same for all stays of length one."""
        values = values if values.ndim == 3 else np.broadcast_to(values, (*lead, *values.shape[-3:]))
        return np.require(values.reshape(math.prod(values.shape[:-3]), *values.shape[-3:]), float, ["C", "W"])

    end, exposure = np.empty(shape), np.empty(shape)
    widths, centres, coefficients, terms = map(np.ascontiguousarray, (widths, centres, coefficients, terms))
    _sum(
        stacked(people),
        stacked(leaving),
        stacked(moves),
        pairs.origin,
        pairs.destination,
        widths,
        centres,
        coefficients,
        terms,
        chained,
        end,
        exposure,
    )
    return end.reshape(*lead, *shape[1:]), exposure.reshape(*lead, *shape[1:])


@numba.njit(cache=True, inline="always")
def _load(target: Array, source: Array, first: int, count: int, sex: int, age: int, scale: float) -> None:
    sex, age = min(sex, source.shape[1] - 1), min(age, source.shape[2] - 1)
    for lane in range(count):
        row = source[min(first + lane, len(source) - 1), sex, age]
        for column in range(len(target)):
            target[column, lane] = scale * row[column]


@numba.njit(cache=True, inline="always")
def _apply(
    result: Array,
    vector: Array,
    diagonal: Array,
    moves: Array,
    origin: Array,
    destination: Array,
    weight: float,
    people: Array,
) -> None:
    """result = (X - centre) vector + weight x people"""
    for state in range(len(result)):
        for lane in range(result.shape[1]):
            result[state, lane] = diagonal[state, lane] * vector[state, lane] + weight * people[state, lane]
    for pair in range(len(origin)):
        to, start = destination[pair], origin[pair]
        for lane in range(result.shape[1]):
            result[to, lane] -= moves[pair, lane] * vector[start, lane]


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def _sum(
    people: Array,
    leaving: Array,
    moves: Array,
    origin: Array,
    destination: Array,
    widths: Array,
    centres: Array,
    coefficients: Array,
    terms: Array,
    chained: bool,
    end: Array,
    exposure: Array,
) -> None:
    draws, sexes, ages, size = end.shape
    present, diagonal = np.zeros((size, _LANES)), np.zeros((size, _LANES))
    total, other, rates = np.zeros((size, _LANES)), np.zeros((size, _LANES)), np.zeros((len(origin), _LANES))
    for first in range(0, draws, _LANES):
        count = min(_LANES, draws - first)
        for sex in range(sexes):
            for age in range(ages):
                width, centre = widths[age], centres[age]
                if age == 0 or not chained:
                    _load(present, people, first, count, sex, age, 1.0)
                _load(diagonal, leaving, first, count, sex, age, width)
                _load(rates, moves, first, count, sex, age, width)
                for pair in range(len(origin)):
                    for lane in range(_LANES):
                        diagonal[origin[pair], lane] += rates[pair, lane]
                for state in range(size):
                    for lane in range(_LANES):
                        diagonal[state, lane] -= centre
                        total[state, lane] = 0
                for term in range(terms[age] - 1, -1, -1):
                    _apply(other, total, diagonal, rates, origin, destination, coefficients[age, term], present)
                    total, other = other, total
                _apply(other, total, diagonal, rates, origin, destination, centre, total)
                for lane in range(count):
                    for state in range(size):
                        present[state, lane] -= other[state, lane]
                        end[first + lane, sex, age, state] = present[state, lane]
                        exposure[first + lane, sex, age, state] = width * total[state, lane]
