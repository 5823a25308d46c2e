"""What a table's age and year labels cover. One label alone often cannot say; its neighbours can."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from msproj.axes import Axes
from msproj.model.fields import Span
from msproj.quantities.selectors import Bounds
from msproj.readers.labels import Age, LabelError, Period


def age_spans(ages: Sequence[Age], axes: Axes, width: float | None, fertility: bool) -> dict[Age, Bounds]:
    """Lower and upper bounds for each label that is an age group. The upper bound of "rest" is found later."""
    groups = [age for age in set(ages) if not math.isnan(age.lower)]
    lowers = sorted({age.lower for age in groups})
    ranges = sorted((age.lower, age.upper) for age in groups if age.kind == "range")
    # 0-5, 5-10 name the next group's first age, where 0-4, 5-9 name their own last.
    touching = [upper in lowers and upper > lower for lower, upper in ranges if lower < lowers[-1]]
    past_last = 0 if touching and all(touching) and len(ranges) > (len(lowers) - 1) / 2 else 1

    bare = sorted(age.lower for age in groups if age.kind == "bare")
    uppers = _bare_uppers(bare, lowers, axes, width)
    spans: dict[Age, Bounds] = {age: (-axes.step, axes.ages[0]) for age in ages if age.kind == "birth"}
    for age in groups:
        if age.kind == "dash":
            spans[age] = (0, age.lower + 1) if age.lower == lowers[0] else (age.lower, math.inf)
        else:
            upper = uppers[age.lower] if age.kind == "bare" else age.upper + past_last * (age.kind == "range")
            spans[age] = age.lower, round(upper, 9)
    return _one_group_wide(spans) if fertility else spans


def _bare_uppers(bare: list[float], lowers: list[float], axes: Axes, width: float | None) -> dict[float, float]:
    following = dict(pairwise([*lowers, math.inf]))
    gaps = Counter(round(upper - lower, 9) for lower, upper in pairwise(lowers) if lower in bare)

    def model_upper(age: float) -> float:
        return next((bound for bound in axes.ages if bound > age + 1e-9), math.inf)

    if width is None and axes.aged:
        regular = [
            (lower, upper)
            for lower, upper in pairwise(lowers)
            if lower in bare and (lower, upper) not in ((0, 1), (1, 5))
        ]
        spacing = {round(upper - lower, 9) for lower, upper in regular}
        if len(spacing) == 1 and all(model_upper(lower) < upper - 1e-9 for lower, upper in regular):
            step = spacing.pop()
            raise LabelError(
                f"these ages are {step:g} years apart, which is wider than the model's groups. If each stands for "
                f"{step:g} years, say beside file:\n    age_width: {step:g}\n  If the ages between are left out on "
                f"purpose, say beside file:\n    age_width: {model_upper(regular[0][0]) - regular[0][0]:g}"
            )
        finest = min(gaps, default=0)
        off_grid = any(axes.ages[0] < age < axes.ages[-1] and age not in axes.ages for age in bare)
        # In a table of single years, a year that is left out is not part of its neighbour.
        if off_grid and 2 * gaps[finest] > gaps.total():
            width = finest
    uppers = {}
    for age in bare:
        reach = model_upper(age) if width is None else age + width
        is_last_and_open = following[age] == math.inf and age >= axes.ages[-1]
        uppers[age] = math.inf if is_last_and_open else min(reach, following[age])
    return uppers


def _one_group_wide(spans: dict[Age, Bounds]) -> dict[Age, Bounds]:
    """`12-`, `under 15` and `55+` hold the births of a few women, and not a rate for everyone beyond."""
    widths = Counter(upper - lower for lower, upper in spans.values() if lower > 0 and upper < math.inf)
    if not widths:
        return spans
    width = widths.most_common(1)[0][0]

    def narrowed(age: Age, lower: float, upper: float) -> Bounds:
        if upper == math.inf and age.kind != "bare":
            return lower, lower + width
        return (
            (upper - width, upper) if lower == 0 and age.kind in ("dash", "group") and upper > width else (lower, upper)
        )

    return {age: narrowed(age, *bounds) for age, bounds in spans.items()}


def year_spans(periods: Sequence[Period]) -> dict[Period, Span]:
    """2020-2025 ends as 2025 begins if the next period starts then; 2020-2024 includes 2024."""
    firsts = {period.first for period in periods}
    lasts = [
        (period.first, period.last) for period in periods if period.last is not None and period.last > period.first
    ]
    if any(last in firsts for _, last in lasts):
        inclusive = False
    else:
        inclusive = any(last + 1 in firsts for _, last in lasts) or any(
            (last - first) % 5 for first, last in lasts if last > first + 1
        )
    return {
        period: (period.first, period.first if period.last in (None, period.first) else (period.last or 0) + inclusive)
        for period in periods
    }


def overlapping(spans: Sequence[Span]) -> tuple[Span, Span] | None:
    ordered = sorted(spans)
    return next(((a, b) for a, b in pairwise(ordered) if b[0] < a[1] or a[0] == b[0]), None)
