"""A scenario's sexes, ages and states, and the years of its steps."""

from __future__ import annotations

import math
from dataclasses import replace

from msproj import limits
from msproj.axes import Axes, States
from msproj.readers.files import Files
from msproj.scenario.loading import WrittenScenario
from msproj.scenario.schema import distinct_labels


def with_states(written: WrittenScenario, files: Files, until: float | None = None) -> WrittenScenario:
    """With the labels of the population's table in place of `auto`. In a list, that word is a label like any other."""
    node = written.tree.value.get("states")
    given = {} if node is None else node.value if isinstance(node.value, dict) else {"state": node}
    sought = [name for name, own in given.items() if own.value == "auto"]
    if not sought:
        return written
    from msproj.quantities.found_states import states_in

    states = written.spec.states | states_in(written, files, sought, until)
    try:
        distinct_labels(states)
    except ValueError as error:
        raise written.error(f"states: {error}. Rename it with labels, or leave it out with drop.", "states") from None
    return replace(written, spec=written.spec.model_copy(update={"states": states}))


def make_axes(written: WrittenScenario) -> Axes:
    spec = written.spec
    states = States({name: tuple(labels) for name, labels in spec.states.items()})
    step = spec.horizon.step if spec.horizon else None
    ages = spec.ages.lower_bounds if spec.ages else (0.0,)
    if len(ages) > 1:
        width = round(ages[-1] - ages[-2], 9)
        if step not in (None, width):
            raise written.error(
                f"the step is the width of the age groups, {width:g}. Remove horizon.step.", "horizon", "step"
            )
        step = width
    axes = Axes(tuple(spec.sexes), ages, states, aged=spec.ages is not None and ages != (0,), step=step or 1.0)
    if math.prod(axes.shape) > limits.CELLS:
        raise written.error(
            f"sexes x ages x states is {math.prod(axes.shape):,} cells, more than the limit of {limits.CELLS:,}. "
            "Use wider age groups or fewer states.",
            "states",
        )
    return axes


def horizon_of(written: WrittenScenario, step: float) -> tuple[float, float] | None:
    horizon = written.spec.horizon
    if horizon is None:
        return None
    steps = (horizon.end - horizon.start) / step
    if steps > limits.STEPS:
        raise written.error(f"{steps:,.0f} steps are more than the limit of {limits.STEPS:,}.", "horizon")
    if steps < 1 - 1e-6 or abs(steps - round(steps)) > 1e-6:
        ends = [horizon.start + step * whole for whole in sorted({max(math.floor(steps), 1), max(math.ceil(steps), 1)})]
        raise written.error(
            f"from {horizon.start:g} to {horizon.end:g} is not a whole number of steps of {step:g} years. "
            f"End in {' or '.join(f'{end:g}' for end in ends)}.",
            "horizon",
            "end",
        )
    return horizon.start, horizon.end
