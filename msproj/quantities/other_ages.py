"""Remedies that change the model's ages to suit a table."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from msproj.quantities.space import Space
from msproj.readers.remedies import at_the_top


def with_ages(lead: str, bounds: Iterable[float], space: Space) -> str:
    """Nothing, if those are the model's ages already."""
    ages = sorted(set(map(float, bounds)))
    if not ages or tuple(ages) == space.axes.ages:
        return ""
    widths = np.diff(ages)
    if len(ages) < 3 or not np.allclose(widths, widths[0]):
        return at_the_top(lead, ages=f"[{', '.join(f'{age:.15g}' for age in ages)}]")
    start = f"start: {ages[0]:.15g}, " * bool(ages[0])
    return at_the_top(lead, ages=f"{{{start}width: {widths[0]:.9g}, open: {ages[-1]:.15g}}}")


def cutting_none(spans: Sequence[tuple[float, float]], space: Space) -> list[float]:
    """Those of the model's ages that lie inside none of a table's groups."""
    beyond = space.ages[-1] - space.axes.ages[-1]  # data by cohort may need a group past the open age
    return [
        age
        for age in space.axes.ages
        if not any(lower < age + beyond * (upper == math.inf) < upper for lower, upper in spans)
    ]
