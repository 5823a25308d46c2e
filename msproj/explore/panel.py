"""The controls for one area and target year, as the page shows them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from msproj.explore.areas import Area
from msproj.explore.baseline import Baseline
from msproj.explore.controls import (
    IMMIGRANTS,
    LIFE,
    MOVES_AT_AGE,
    NET_MIGRANTS,
    NET_PATTERN,
    PERCENT,
    TFR,
    Control,
    caution,
    levels_for,
    obstacle,
)
from msproj.explore.levels import level_of
from msproj.explore.moves import moves_for, shares_at_ages
from msproj.results import names

_SECTIONS = {"fertility": "Fertility", "mortality": "Mortality", "transitions": "Moves", "moves_at_age": "Moves"}


def panel_for(baseline: Baseline, area: Area, year: float, number: Callable[[Control], int]) -> dict[str, Any]:
    shown, further = moves_for(baseline, area, year)
    shares = cache(lambda name, among: shares_at_ages(baseline, name, Area(baseline.model, among), year))

    def described(control: Control, whole: bool = True) -> dict[str, Any]:
        """The further rates of moves, which may be hundreds, are alike but for their names."""
        found = {"id": number(control), "name": str(control), "title": control.title}
        if control.kind != MOVES_AT_AGE:
            return found | (_slider(baseline, control, year) if whole else {})
        assert control.origin and control.destination and control.age is not None
        share = shares(control.dimension, control.area)[control.age, control.origin[1], control.destination[1]]
        return found | _within_everyone(_slider(baseline, control, year), share)

    model, remarks = baseline.model, []
    if model.static and model.axes.states.size > 1:
        remarks.append("There are no moves to change: prevalence stands in place of transitions.")
    if model.moves_at_age and model.transitions.terms:
        remarks.append("A move at an exact age follows only the control that names its age.")
    if model.mother_moves:
        remarks.append("The shares in births.mother_moves have no control. Edit them in the scenario.")
    return {
        "sliders": [described(one) for one in (*levels_for(baseline, area), *shown)],
        "pairs": [described(one, whole=False) for one in further],
        "pair": next((_slider(baseline, one, year) for one in further if one.kind != MOVES_AT_AGE), None),
        "remarks": remarks,
    }


def _within_everyone(slider: dict[str, Any], share: float) -> dict[str, Any]:
    """For a move at an exact age, whose largest share is given."""
    words = f"Up to {names.percent(round(share, 4))} move in the baseline. The other outcomes give way in proportion."
    most = min(slider["max"], math.floor(100 / share + 1e-9))
    return slider | {"max": most, "caution": " ".join(filter(None, (words, slider["caution"])))}


def _slider(baseline: Baseline, control: Control, year: float) -> dict[str, Any]:
    area, kind, first_age = Area(baseline.model, control.area), control.kind, baseline.model.axes.ages[0]
    title = control.title + f", at age {first_age:g}" * (kind == LIFE and first_age > 0)
    slider = {"title": title, "section": _SECTIONS.get(kind.input, "Migration"), "unit": kind.unit}
    if reason := obstacle(baseline, control, area):
        return slider | {"disabled": reason}
    inputs = baseline.inputs(year)
    level = level_of(control, area, inputs, baseline.when(year))
    turnover = abs(level)
    if kind.input in inputs.migrants:
        counts = inputs.migrants[kind.input]
        turnover = float(np.abs(counts[..., area.states] if area.labels else counts).sum())
    if not math.isfinite(level):
        return slider | {"disabled": "nobody dies in the open group, so life is endless at any scale."}
    if kind in (TFR, IMMIGRANTS, NET_MIGRANTS, NET_PATTERN) and not turnover:
        return slider | {"disabled": f"it is zero here in {year:g}, so there is no age pattern to scale."}
    if kind.unit == PERCENT:
        low, high, step = 0.0, 300.0, 1.0
    elif kind == TFR:
        low, high, step = 0.0, max(3, 1.5 * level), 0.01
    elif kind == LIFE:
        reach = min(12, level / 2)
        low, high, step = level - reach, level + reach, 0.1 if level > 5 else 0.01
    else:
        step = 10.0 ** math.floor(math.log10((turnover or 1000) / 20))
        low, high = level - 2 * (turnover or 1000), level + 2 * (turnover or 1000)
    low, high = (round(step * round(min(max(end, kind.least), kind.most) / step), 9) for end in (low, high))
    return slider | {"rest": level, "min": low, "max": high, "step": step, "caution": caution(baseline, control, area)}
