"""The broad age groups that a summary adds the model's up to."""

from __future__ import annotations

import math
import re
from bisect import bisect
from collections.abc import Iterable, Sequence
from itertools import pairwise

from msproj.errors import InputError
from msproj.results import names

WORKING_AGES = (15.0, 65.0)
_GROUP = re.compile(r"(?P<lower>\d+(?:\.\d+)?)(?: ?[-–] ?(?P<last>\d+)|(?P<open>\+))?")


def lower_bounds(given: Sequence[float] | str) -> list[float]:
    """From numbers, or from text such as 0,15,65 or 0-14,15-64,65+."""
    items = given.split(",") if isinstance(given, str) else given if isinstance(given, Iterable) else [given]
    groups = [_GROUP.fullmatch(str(item).strip()) for item in items]
    found = [group for group in groups if group]
    bounds = [float(group["lower"]) for group in found]
    if not found or len(found) < len(groups) or any(lower >= upper for lower, upper in pairwise(bounds)):
        raise InputError(f'--age-groups takes lower bounds that rise, such as 0,15,65, and not "{given}".')
    for group, following in zip(found, [*bounds[1:], math.inf]):
        if (group["last"] and float(group["last"]) + 1 != following) or (group["open"] and following < math.inf):
            ends = {float(one["last"]) + 1 for one in found if one["last"]}
            raise InputError(
                f"age groups leave no gaps and do not overlap, and the last is open, so {group[0]} will not do. "
                f"Use --age-groups {_option(sorted({*bounds, *ends}))}"
            )
    return bounds


def _option(bounds: Sequence[float]) -> str:
    return ",".join(f"{age:.12g}" for age in bounds)


def nearest_bounds(wanted: Sequence[float], ages: Sequence[float]) -> list[float]:
    """The model's first age, and its bounds that are nearest to these."""
    return sorted({ages[0], *(min(ages, key=lambda age: abs(age - bound)) for bound in wanted)})


def broad_bounds(wanted: Sequence[float], ages: Sequence[float]) -> list[float]:
    """These lower bounds, from the model's first age. Any that would split one of its groups is refused."""
    for bound in (bound for bound in wanted if bound not in ages):
        if len(ages) == 1:
            raise InputError("this model has one age group, which cannot be divided. Leave out --age-groups.")
        cut = names.age_groups(ages)[bisect(ages, bound) - 1]
        why = f"the model starts at age {ages[0]:g}" if bound < ages[0] else f"it would split the model's group {cut}"
        remedy = _option(nearest_bounds(wanted, ages))
        raise InputError(f"an age group cannot begin at {bound:g}, since {why}. Use --age-groups {remedy}")
    return sorted({ages[0], *map(float, wanted)})
