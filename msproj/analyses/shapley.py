"""Shapley's values: each factor's effect, averaged over every order in which the factors could change."""

import itertools
import math
from collections.abc import Collection, Mapping

from msproj.arrays import Array


def subsets(factors: Collection[str]) -> list[frozenset[str]]:
    """From none of them to all."""
    return [frozenset(some) for size in range(len(factors) + 1) for some in itertools.combinations(factors, size)]


def shapley_values(factors: Collection[str], outcomes: Mapping[frozenset[str], Array]) -> dict[str, Array]:
    """`outcomes` has one for each subset that is changed. The values add up to the effect of changing all."""
    found: dict[str, Array] = {}
    for taken in subsets(factors):
        for factor in taken:
            effect = outcomes[taken] - outcomes[taken - {factor}]
            found[factor] = found.get(factor, 0) + effect / (len(taken) * math.comb(len(factors), len(taken)))
    return found
