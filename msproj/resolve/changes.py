"""Resolves `changes` and `mortality_improvement`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from msproj.arrays import Array, anywhere, first_cell
from msproj.axes import AGE
from msproj.demography.ages import AgeGrid
from msproj.demography.events import EventSet
from msproj.demography.flows import Pairs
from msproj.errors import InputError
from msproj.model.changes import Change, ChangeAtAge, Improvement
from msproj.model.fields import Constant, Field
from msproj.model.moves import FlowField
from msproj.model.targets import Target
from msproj.notes import Notes
from msproj.quantities import operations
from msproj.quantities.moves import Moves
from msproj.quantities.sources import LocatedPart, descendants, located
from msproj.quantities.space import Role
from msproj.resolve.measures import WrittenInput, require_alike
from msproj.resolve.selection import STATELESS, Selector
from msproj.scenario import assumptions as schema
from msproj.scenario.document import KeyPath
from msproj.scenario.quantity import Part, Selection
from msproj.scenario.schema import Spec

Quantity = tuple[list[LocatedPart], Role]


def _improvement_rate(given: schema.Improvement) -> Quantity:
    return located(given.rate, ("mortality_improvement", "rate")), Role("mortality_improvement", signed=True)


def _factor(change: schema.Change, path: KeyPath) -> Quantity:
    role = Role("changes.multiply", optional=True, of_women=change.input == "fertility")
    return located(change.multiply or [], (*path, "multiply")), role


def _new_numbers(change: schema.Change, path: KeyPath, given: WrittenInput) -> Quantity:
    """They are read as the input's own are, within the change's selectors."""
    selectors = {key: getattr(change, key) for key in Selection.model_fields}
    if change.input != "transitions":  # where from and to select deaths or emigrants, the selection applies them
        selectors |= {"origin": None, "to": None, "dimension": None}
    role = replace(given.role, name="changes.replace", stands_for=given.role.name, complete=False)
    return [LocatedPart(Part.model_construct(sum=[change.replace], **selectors), (*path, "replace"))], role


def acting_on(spec: Spec, name: str, given: WrittenInput) -> Iterator[Quantity]:
    """Everything in these keys that can name ages of an input."""
    if name == "mortality" and spec.mortality_improvement:
        yield _improvement_rate(spec.mortality_improvement)
    for i, change in enumerate(spec.changes):
        path = ("changes", i)
        if change.input == name:
            yield [LocatedPart(Part.model_construct(value=1, age=change.age), path)], Role("changes")
            yield _factor(change, path) if change.multiply else _new_numbers(change, path, given)


def years_of(first: float | None, until: float | None) -> tuple[float, float]:
    return -math.inf if first is None else first, math.inf if until is None else until


def improvement_of(selector: Selector, given: schema.Improvement, targets: Sequence[Target]) -> Improvement:
    model, place = selector.model, selector.place(("mortality_improvement",))
    base_year = model.horizon[0] if given.base_year is None and model.horizon else given.base_year
    if base_year is None:
        raise InputError("say which year the death rates are for: {rate: 0.015, base_year: 2020}.", place)
    forecast = any(one.input == "mortality" for one in selector.builder.forecasts)
    if forecast or (len(model.mortality.spans) > 1 and model.mortality.spans[-1][0] > base_year):
        selector.builder.notes.warn(
            f"mortality already changes after {base_year:g}, and mortality_improvement comes on top of that"
        )
    rate = selector.numbers_for(*_improvement_rate(given), model.grids["mortality"])[0]
    first = rate.at(model.when(base_year, selector.builder.notes.copy()))

    def undoes_it(target: Target) -> bool:
        firsts = np.unique(target.groups.members, return_index=True)[1]
        return bool(target.covered.all() and (first == first[..., :1, firsts[target.groups.members]]).all())

    overridden = any(target.name == "life_expectancy" and undoes_it(target) for target in targets)
    return Improvement(f"{place}: mortality_improvement", rate, base_year, place, overridden)


def change_of(selector: Selector, change: schema.Change, path: KeyPath, given: WrittenInput | None) -> Change:
    name, place, notes = change.input, selector.place(path), selector.builder.notes
    selected, key = selector.of_input(change, name, path), f"{place}: change {int(path[1]) + 1}"
    years, grid = years_of(change.from_year, change.until_year), selector.model.grids[name]
    if name == "emigration" and selector.builder.written.spec.targets.emigration:
        notes.warn(f"{key} alters who emigrates, but has no effect on how many where targets.emigration sets that")
    if change.multiply:
        parts, role = _factor(change, path)
        factor, covered = selector.numbers_for(parts, role, grid, 1, selector.is_stateless(name))
        unreached = anywhere(selected.cells, AGE) & ~anywhere(covered & selected.cells, AGE)
        if unreached.any() and any(at.part.source == "file" for at in descendants(parts)):
            sex, state = first_cell(unreached)
            cell = selector.model.axes.cell(sex if len(unreached) > 1 else None, None, state)
            notes.assume(f"{key} has no factor for {cell}, which keeps its {name}")
        return Change(key, name, replace(selected, cells=selected.cells & covered), years, factor, None)
    assert given
    if selected.causes is not None and selected.causes.sum() > 1:
        raise InputError("replace one cause at a time.", place)
    if selector.is_stateless(name):
        raise InputError(f"{STATELESS} Use multiply, or a target.", place)
    replacement = _replacement(selector, change, path, given, selected)
    if name != "mortality" and _leaves_gaps(selector, change, path, selected):
        notes.warn(
            f"{key} sets {name} to zero outside the selectors in its replace. "
            "To keep the other cells, put the selectors beside input"
        )
    horizon = selector.model.horizon or years_of(None, None)
    if years[0] <= horizon[0] and horizon[1] <= years[1]:
        notes.assume(f"{key} gives the level in all years, so in its cells that of {name} has no effect")
    return Change(key, name, selected, years, None, replacement)


def change_at_age(selector: Selector, change: schema.Change, path: KeyPath) -> ChangeAtAge:
    place, grid = selector.place(path), AgeGrid.of(selector.model.axes)
    if not selector.model.moves_at_age:
        raise InputError("this needs moves_at_age, which the scenario does not have. Add it, or remove this.", place)
    if change.cause:
        raise InputError("cause selects from mortality that has causes, which this is not. Remove it.", place)
    selected = selector.cells(change, "moves", path, grid)
    factor = selector.numbers_for(*_factor(change, path), grid, 1)[0]
    key, years = f"{place}: change {int(path[1]) + 1}", years_of(change.from_year, change.until_year)
    return ChangeAtAge(key, change.input, selected, years, factor, None, place)


def warn_of_overwritten(changes: Sequence[Change], notes: Notes) -> None:
    def within(part: Array | None, whole: Array | None) -> bool:
        return whole is None or (part is not None and bool((whole | ~part).all()))

    for early, late in combinations(changes, 2):
        a, b = early.selected, late.selected
        throughout = late.years[0] <= early.years[0] and early.years[1] <= late.years[1]
        if late.replacement and early.input == late.input and throughout and a.cells.any():
            same_moves = b.changing is None or (a.changing is not None and np.array_equal(a.changing, b.changing))
            sets = (a.cells, b.cells), (a.destinations, b.destinations), (a.causes, b.causes)
            if same_moves and all(within(*pair) for pair in sets):
                notes.warn(f"{early.key} has no effect, since a later change replaces all its cells. Put it last")


def _replacement(
    selector: Selector, change: schema.Change, path: KeyPath, given: WrittenInput, selected: EventSet
) -> Field | FlowField:
    builder, grid, place = selector.builder, selector.model.grids[change.input], selector.place(path)
    parts, role = _new_numbers(change, path, given)
    require_alike(builder, parts, role, given)
    if role.moves:
        return replace(Moves(builder, role, grid).field(parts), stays=())
    space = builder.space_on(parts, role, grid)
    if space.causes:
        raise InputError("replace one cause at a time: put cause beside input, and keep its rows with where.", place)
    field, covered = builder.on_grid(builder.whole(parts, space), space, grid, place)
    if role.deaths:
        field = builder.combined(partial(operations.picked, (..., 0)), field)
        field, covered = selector.with_newborns(parts, grid, field, covered)
        if (selected.cells & ~covered).any():
            raise InputError(
                "replace leaves some of the selected cells with no mortality. Narrow the selection, or give them all.",
                place,
            )
    return builder.combined(operations.multiplied, field, Constant(selected.cells))


def _leaves_gaps(selector: Selector, change: schema.Change, path: KeyPath, selected: EventSet) -> bool:
    """Whether the parts of a replacement select less than the change does."""
    selections = [
        Selection.model_construct(
            None,
            **{key: getattr(part, key) for key in Selection.model_fields}
            | {"dimension": part.dimension or (change.dimension if change.input == "transitions" else None)},
        )
        for part in change.replace or ()
    ]
    if not all(one.selectors for one in selections) or any(part.file and part.age for part in change.replace or ()):
        return False
    given = [selector.of_input(one, change.input, path) for one in selections]
    if selected.kind != "moves":
        return bool((selected.cells & ~np.logical_or.reduce([one.cells for one in given])).any())

    def on(events: EventSet, pairs: Pairs) -> Array:
        return events.cells[..., pairs.origin] & events.on_pairs(pairs)

    return any(
        (on(selected, term.pairs) & ~np.logical_or.reduce([on(one, term.pairs) for one in given])).any()
        for term in selector.model.transitions.terms
    )
