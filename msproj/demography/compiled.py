"""The sum of `series.Series` for a few states, compiled so that one instruction serves several draws."""

import math

import numpy as np

from msproj.arrays import Array
from msproj.demography.compiler import cached
from msproj.demography.flows import Pairs

# The loops allocate nothing. Counting references to their arrays would take as long as the work itself.
_OPTIONS = {"_nrt": False}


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
    shape = (leaving.shape[-3], len(widths), leaving.shape[-1])

    def by_draw(values: Array) -> Array:
        """(sex, age, last, draw), which is how draws already lie in memory. What is the same for all stays single."""
        values = values if values.ndim == 3 else np.broadcast_to(values, (*lead, *values.shape[-3:]))
        stack = values.reshape(math.prod(values.shape[:-3]), *values.shape[-3:])
        laid_out = np.ascontiguousarray(stack.transpose(1, 2, 3, 0), float).view()
        laid_out.flags.writeable = False  # as some are already, so that one compiled version serves them all
        return laid_out

    end, exposure = np.empty((*shape, math.prod(lead))), np.empty((*shape, math.prod(lead)))
    widths, centres, coefficients, terms = map(np.ascontiguousarray, (widths, centres, coefficients, terms))
    _sum(
        by_draw(people),
        by_draw(leaving),
        by_draw(moves),
        pairs.origin,
        pairs.destination,
        widths,
        centres,
        coefficients,
        terms,
        chained,
        np.zeros((4, *end.shape[2:])),
        np.zeros((len(pairs), end.shape[3])),
        end,
        exposure,
    )
    return end.transpose(3, 0, 1, 2).reshape(*lead, *shape), exposure.transpose(3, 0, 1, 2).reshape(*lead, *shape)


@cached(forceinline=True, **_OPTIONS)
def _load(target: Array, source: Array, sex: int, age: int, scale: float) -> None:
    sex, age = min(sex, source.shape[0] - 1), min(age, source.shape[1] - 1)
    for row in range(len(target)):
        if source.shape[3] == 1:
            for draw in range(target.shape[1]):
                target[row, draw] = scale * source[sex, age, row, 0]
        else:
            for draw in range(target.shape[1]):
                target[row, draw] = scale * source[sex, age, row, draw]


@cached(forceinline=True, fastmath={"contract"}, **_OPTIONS)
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
        for draw in range(result.shape[1]):
            result[state, draw] = diagonal[state, draw] * vector[state, draw] + weight * people[state, draw]
    for pair in range(len(origin)):
        into, rates, out_of = result[destination[pair]], moves[pair], vector[origin[pair]]
        for draw in range(len(into)):
            into[draw] -= rates[draw] * out_of[draw]


@cached(nogil=True, **_OPTIONS)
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
    scratch: Array,
    rates: Array,
    end: Array,
    exposure: Array,
) -> None:
    sexes, ages, size, draws = end.shape
    present, diagonal, total, other = scratch[0], scratch[1], scratch[2], scratch[3]
    for sex in range(sexes):
        for age in range(ages):
            width, centre = widths[age], centres[age]
            if age == 0 or not chained:
                _load(present, people, sex, age, 1.0)
            _load(diagonal, leaving, sex, age, width)
            _load(rates, moves, sex, age, width)
            for pair in range(len(origin)):
                own = diagonal[origin[pair]]
                for draw in range(draws):
                    own[draw] += rates[pair, draw]
            highest = coefficients[age, terms[age] - 1] if terms[age] else 0.0
            for state in range(size):
                for draw in range(draws):
                    diagonal[state, draw] -= centre
                    total[state, draw] = highest * present[state, draw]
            for term in range(terms[age] - 2, -1, -1):
                _apply(other, total, diagonal, rates, origin, destination, coefficients[age, term], present)
                total, other = other, total
            _apply(other, total, diagonal, rates, origin, destination, centre, total)
            for state in range(size):
                for draw in range(draws):
                    present[state, draw] -= other[state, draw]
                    end[sex, age, state, draw] = present[state, draw]
                    exposure[sex, age, state, draw] = width * total[state, draw]
