"""The number that a control stands for, in one step's inputs. Each is defined as `project` defines its indicator."""

from __future__ import annotations

import numpy as np

from msproj.demography.expectancy import local_life_expectancy
from msproj.demography.indicators import total_fertility
from msproj.demography.intervals import EndlessLife
from msproj.explore.areas import Area
from msproj.explore.controls import EMIGRANTS, LIFE, PERCENT, TFR, Control
from msproj.model import local
from msproj.model.fields import When
from msproj.model.step_inputs import StepInputs
from msproj.notes import Notes


def level_of(control: Control, area: Area, inputs: StepInputs, when: When) -> float:
    """NaN where there is none."""
    model, kind = area.model, control.kind
    if kind.unit == PERCENT:
        return 100.0
    if kind == LIFE:
        return _life_expectancy(model.axes.sexes.index(control.sex), area, inputs, when)
    if kind == TFR:
        assert when.population is not None
        rates = model.forces_of(inputs).fertility_by_age()
        if not model.static:
            women = model.axes.of_mothers(when.population)
            rates = area.view.mean(np.broadcast_to(rates, women.shape), women)
        return float(total_fertility(rates, model.axes)[0, area.row])
    if kind == EMIGRANTS:
        return sum(float(one.value.at(when).sum()) for one in model.constraints if one.is_target and one.value)
    counts = inputs.migrants[kind.input]
    return float((counts[..., area.states] if area.labels else counts).sum())


def _life_expectancy(sex: int, area: Area, inputs: StepInputs, when: When) -> float:
    model = area.model
    try:
        if not model.static:
            years = local.of_groups(inputs.forces, area.view, model.start(when))
        elif area.labels:
            years = local.by_prevalence(inputs.forces, area.view, inputs.prevalence)
        else:
            years = local_life_expectancy(inputs.as_one_state(), Notes())
    except EndlessLife:
        return np.nan
    return float(np.broadcast_to(years, (len(model.axes.sexes), area.view.states.size))[sex, area.row])
