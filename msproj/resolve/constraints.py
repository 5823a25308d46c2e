"""Resolves `constraints`, and the target for emigration, which depends on who is there and so is met as one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from msproj.arrays import at_ages
from msproj.axes import ALL
from msproj.demography.ages import AgeGrid
from msproj.demography.constraints import KINDS, Condition, Sum
from msproj.demography.events import EventSet
from msproj.errors import InputError
from msproj.model.accounts import Constraint
from msproj.model.fields import Field
from msproj.quantities import operations
from msproj.quantities.selectors import described
from msproj.quantities.sources import descendants, located
from msproj.quantities.space import Role
from msproj.resolve.changes import years_of
from msproj.resolve.levels import Levels, levels_of
from msproj.resolve.selection import Selector
from msproj.resolve.targets import target_levels
from msproj.resolve.totals import named_total
from msproj.scenario import assumptions as schema
from msproj.scenario.document import KeyPath

Terms = tuple[tuple[EventSet, float, bool], ...]


def emigration_targets(selector: Selector) -> Iterator[Constraint]:
    model, name = selector.model, "targets.emigration"
    if model.static:
        raise InputError(
            "with prevalence in place of transitions, this target cannot be met. Scale the emigration rates instead.",
            selector.place(("targets", "emigration")),
        )
    everyone = ((EventSet("emigration", np.ones(model.axes.shape, dtype=bool)), 1.0, False),)
    for levels in target_levels(selector, "emigration"):
        side, value = _sums(selector, everyone, levels, AgeGrid.of(model.axes), "emigration")
        if side.labels:
            condition = Condition(name, (side,), KINDS)
            yield Constraint(name, condition, years_of(None, None), value, is_target=True)


def constraints_of(selector: Selector, given: schema.Constraint, path: KeyPath) -> Iterator[Constraint]:
    model, written = selector.model, selector.builder.written
    name = given.name or f"constraint {int(path[1]) + 1}"
    written_sides = given.equal or [given.total or []]
    paths = [(*path, "equal", i) for i in range(len(written_sides))] if given.equal else [(*path, "total")]
    sides = [_terms(selector, side, its) for side, its in zip(written_sides, paths)]
    named = tuple(tuple(model.totals.get(term.total or "") for term in side) for side in written_sides)
    totals = [total for side in named for total in side if total]
    labels = [
        " + ".join(", ".join(filter(None, [term.total or one[0].kind, described(term)])) for term, one in zip(*pair))
        for pair in zip(written_sides, sides)
    ]
    kinds = {events.kind for side in sides for events, _, _ in side}
    if given.adjust and "population" not in kinds:
        raise written.error(
            "adjust is for a constraint on people. To keep some events as they are, say dominant: true.",
            *path,
            "adjust",
        )

    def constraint(sums: Sequence[Sum], value: Field | None = None) -> Constraint:
        condition = Condition(name, tuple(sums), tuple(given.adjust or KINDS))
        years = years_of(given.from_year, given.until_year)
        return Constraint(f"{selector.place(path)}: {name}", condition, years, value, named=named if totals else ())

    if given.equal:
        yield constraint([Sum(side, np.zeros((1, 1, 1), dtype=int), (label,)) for side, label in zip(sides, labels)])
        return
    if "population" in kinds and len(kinds) > 1:
        raise written.error("a total is of people or of events, not of both.", *path, "total")
    signed = "net_migration" in kinds or len(sides[0]) > 1 or bool(totals)
    role = Role("constraints.value", count=True, signed=signed, ageless="births" in kinds)
    grid, *others = {selector.grid_of(kind).age_at: selector.grid_of(kind) for kind in sorted(kinds)}.values()
    role = replace(role, options=() if grid.age_at == "event" else ("age_at",))
    parts = located(given.value or [], (*path, "value"))
    stated = {at.part.age_at for at in descendants(parts)}
    for levels in levels_of(selector.builder, model, parts, role, grid.age_at):
        if role.options and levels.covered.shape[1] > 1 and stated - {None, grid.age_at}:
            selector.builder.notes.warn(
                f"{selector.place((*path, 'value'))}: this value's age_at has no effect. Its ages are taken as those "
                f"of the events that it counts, which have age_at: {grid.age_at}"
            )
        if others and levels.covered.shape[1] > 1:
            raise written.error(
                "these events differ in their age_at, so their sum has no ages. Give a value for all ages together.",
                *path,
                "value",
            )
        if any(total.plus for total in totals) and max(levels.covered.shape[:2]) > 1:
            raise written.error(
                "this total's plus has no sex or age. Give a value for all sexes and ages together.", *path, "value"
            )
        side, value = _sums(selector, sides[0], levels, grid, labels[0])
        if not side.labels:
            raise written.error(
                f"this value is for none of the cells that total selects ({labels[0]}). Make the two agree.",
                *path,
                "value",
            )
        yield constraint([side], value)


def _terms(selector: Selector, side: Sequence[schema.Term], path: KeyPath) -> Terms:
    terms = tuple((_events(selector, term, (*path, i)), term.times, term.dominant) for i, term in enumerate(side))
    for term, (events, _, _) in zip(side, terms):
        if events.kind == "births" and term.age:
            raise InputError(
                "a constraint counts births by the child's sex and state, so it takes no age.", selector.place(path)
            )
        if selector.model.static:
            raise InputError("constraints need transitions, not prevalence in their place.", selector.place(path))
    return terms


def _events(selector: Selector, term: schema.Term, path: KeyPath) -> EventSet:
    """A term that names a total has its events, or those of them that the term selects by sex, age and state."""
    if term.total is None:
        return selector.of_events(term, path)
    total, place = named_total(selector, term.total, path), selector.place(path)
    events = total.events
    if term.event or term.origin or term.to or term.dimension:
        raise InputError(f"the total {term.total} says which events it counts. Remove event, from and to.", place)
    if events.kind == "births":
        raise InputError(
            "a total weighs births by the mother, and a constraint counts them by the child. Say event: births.", place
        )
    if total.plus and (term.sex or term.age):
        raise InputError(f"the total {term.total} has a plus, which has no sex or age. Remove those selectors.", place)
    return replace(
        events, cells=events.cells & selector.cells(term, events.kind, path, selector.grid_of(events.kind)).cells
    )


def _sums(selector: Selector, terms: Terms, levels: Levels, grid: AgeGrid, label: str) -> tuple[Sum, Field]:
    """One row for each cell that the value has, and that the selection reaches; and the value of each row."""
    groups, space, shape = levels.groups, levels.space, levels.covered.shape
    ages = np.searchsorted(space.ages, grid.labels, side="right") - 1
    cell = at_ages(np.arange(math.prod(shape)).reshape(shape), ages)[..., groups.members]
    reached = np.zeros(math.prod(shape), dtype=bool)
    for events, _, _ in terms:
        own, chosen = np.broadcast_arrays(cell, events.cells)
        reached[own[chosen]] = True
    reached &= levels.covered.ravel()
    cells = np.unravel_index(np.flatnonzero(reached), shape)

    def words(sex: int, age: int, group: int) -> str:
        state = groups.states.names[group]
        named = space.describe((sex, age), (*shape[:2], *space.shape[2:])) if max(shape[:2]) > 1 else ""
        return ", ".join(filter(None, [label, named, "" if state == ALL else state]))

    rows = np.where(reached, np.cumsum(reached) - 1, -1)[cell]
    value = selector.builder.combined(partial(operations.picked, cells), levels.field)
    return Sum(terms, rows, tuple(map(words, *cells))), value
