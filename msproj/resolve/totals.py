"""Resolves `totals`."""

from __future__ import annotations

from functools import partial

import numpy as np

from msproj.arrays import Array, anywhere
from msproj.axes import AGE, SEX
from msproj.errors import InputError, suggestion
from msproj.model.accounts import Total
from msproj.model.fields import Field, When
from msproj.quantities.sources import LocatedPart, located
from msproj.quantities.space import Role
from msproj.resolve.selection import Selector
from msproj.scenario import assumptions as schema
from msproj.scenario.document import KeyPath

_INDICATORS = (
    "population share median_age dependency_ratio young_dependency_ratio old_dependency_ratio "
    "growth_rate births deaths tfr "
    "mean_age_at_childbearing life_expectancy local_life_expectancy share_of_life "
    "partial_life_expectancy life_expectancy_se "
    "sullivan_life_expectancy sullivan_life_expectancy_se years_sd entries spells mean_spell_length "
    "probability_of_dying_in "
    "moves lifetime_risk mean_age_at_first_entry"
)


def total_of(selector: Selector, name: str, given: schema.Total) -> Total:
    model, path = selector.model, ("totals", name)
    place = selector.place(path)
    if name in _INDICATORS.split():
        raise InputError(f'"{name}" is already an indicator. Give this total another name.', place)
    events = selector.of_events(given, path)
    if model.static and events.kind != "population":
        raise InputError("with prevalence in place of transitions there are no events by state to weigh.", place)
    if events.kind == "births":
        events = selector.of_births(events, given)
        if model.newborn_moves and (events.cells != events.cells[..., :1]).any():
            selector.builder.notes.assume(
                f"{place}: the total {name} selects births by the mother's state; components has them by the child's"
            )
    role, grid = Role(f"totals.{name}", signed=True), selector.grid_of(events.kind)
    weight = selector.numbers_for(located(given.weight, (*path, "weight")), role, grid)[0]
    plus = None
    if given.plus:
        if events.kind != "population":
            raise InputError("plus is for a total of people, and this is one of events. Remove it.", place)
        role = Role(f"totals.{name}.plus", count=True, signed=True, sexless=True, ageless=True, every_year=True)
        plus = _constant(selector, located(given.plus, (*path, "plus")), role, anywhere(events.cells, (SEX, AGE)))
    return Total(f"{place}: the total {name}", events, weight, plus)


def _constant(selector: Selector, parts: list[LocatedPart], role: Role, states: Array) -> Field:
    """For the `states` that the total selects."""
    builder = selector.builder
    space = builder.space(parts, role)
    built = builder.whole(parts, space)
    if _by_state(space.shape, ~states, None, built.covered).any():
        builder.notes.assume(
            f"{builder.place(parts[0])}: {role.name} has no effect in states that the total leaves out"
        )
    return builder.combined(partial(_by_state, space.shape, states), built.field)


def _by_state(shape: tuple[int, ...], states: Array, when: When | None, values: Array) -> Array:
    return np.broadcast_to(values, (1, 1, *shape[2:])).reshape(1, 1, -1) * states


def named_total(selector: Selector, name: str, path: KeyPath) -> Total:
    totals = selector.model.totals
    if name not in totals:
        remedy = suggestion(name, list(totals)) if totals else f"Add it, as in totals: {{{name}: 0.4}}."
        if (layout := selector.model.households) and name == "households":
            from msproj.resolve.households import as_weights

            remedy = f"Name dwellings in its place, and add under totals\n    dwellings: {as_weights(layout)}"
        raise InputError(f'"{name}" is not one of the totals. {remedy}', selector.place(path))
    return totals[name]
