"""The broad age groups that a summary adds the model's up to."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Sequence
from itertools import pairwise

from msproj.errors import InputError
from msproj.results import names

WORKING_AGES = (15.0, 65.0)


def nearest_bounds(wanted: Sequence[float], ages: Sequence[float]) -> list[float]:
    """The model's first age, and its bounds that are nearest to these."""
    return sorted({ages[0], *(min(ages, key=lambda age: abs(age - bound)) for bound in wanted)})


def broad_bounds(wanted: Sequence[float], ages: Sequence[float]) -> list[float]:
    """These lower bounds, from the model's first age. Any that would split one of its groups is refused."""
    if not wanted or any(not lower < upper for lower, upper in pairwise(wanted)):
        raise InputError("age groups are given by lower bounds that rise, as in --age-groups 0,15,65.")
    for bound in (bound for bound in wanted if bound not in ages):
        if len(ages) == 1:
            raise InputError("this model has one age group, which cannot be divided. Leave out --age-groups.")
        cut = names.age_groups(ages)[bisect(ages, bound) - 1]
        why = f"the model starts at age {ages[0]:g}" if bound < ages[0] else f"it would split the model's group {cut}"
        remedy = ",".join(f"{age:.12g}" for age in nearest_bounds(wanted, ages))
        raise InputError(f"an age group cannot begin at {bound:g}, since {why}. Use --age-groups {remedy}")
    return sorted({ages[0], *map(float, wanted)})
