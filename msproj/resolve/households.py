"""Resolves `households`, and refuses what the household model cannot honour."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator

import numpy as np

from msproj.arrays import Array
from msproj.axes import Axes
from msproj.demography.events import EventSet
from msproj.demography.families.layout import Layout, Role
from msproj.demography.flows import Pairs, independent
from msproj.errors import InputError, Problems, listed, suggestion
from msproj.model.changes import Change
from msproj.model.model import Model
from msproj.model.moves import FlowField
from msproj.notes import Notes
from msproj.quantities.selectors import dimensions_with, position
from msproj.resolve.measures import WrittenInput
from msproj.scenario.loading import WrittenScenario

INDICATORS = ("households", "one_person_households", "mean_household_size", "private_population")
_COLUMNS = ("type", "size", "households", "people", "arrangement", "event", "count")
_ROLES: tuple[Role, ...] = ("with_parents", "partnered", "institution")


def _written(label: str) -> str:
    """As YAML would need it."""
    return label if re.fullmatch(r"[^\W\d]\w*", label) else json.dumps(label, ensure_ascii=False)


def _list(labels: Iterable[str]) -> str:
    return f"[{', '.join(map(_written, labels))}]"


def as_weights(layout: Layout) -> str:
    """The weights of a total that is the number of households."""
    single, partnered = (
        f"{_written(layout.position_dimension)}: {_list(layout.labels[at] for at in layout.having(role))}"
        for role in ("single", "partnered")
    )
    return f"[{{{single}, value: 1}}, {{{partnered}, value: 0.5}}]"


def layout_of(written: WrittenScenario, axes: Axes, notes: Notes) -> Layout:
    given, dimensions = written.spec.households, axes.states.dimensions
    assert given

    def error(message: str, *path: str) -> InputError:
        return written.error(message, "households", *path)

    if len(axes.sexes) != 2:
        raise error("households needs women and men. Say sexes: [female, male].")
    if len(axes.ages) < 2 or axes.ages[0] > 0:
        raise error("households needs ages from 0, to link children to parents. Say ages: {width: 5, open: 90}.")
    counted = _children_dimension(written, axes, notes)
    named = [*given.with_parents, *given.partnered]
    fitting = [name for name in dimensions_with(axes.states, named) if name != counted]
    if len(fitting) != 1:
        raise error(
            f"{listed(named)} must all be labels of one dimension, and of no other. The states are "
            f"{listed((f'{name}: {_list(labels[:12])}' for name, labels in dimensions.items()), between='; ')}."
        )
    dimension, labels = fitting[0], dimensions[fitting[0]]
    roles: list[Role] = ["single"] * len(labels)
    for role in _ROLES:
        for label in getattr(given, role) or ():
            at = position(label, labels, dimension, written.place("households", role))
            if roles[at] not in ("single", role):
                raise error(f'"{label}" is under both {roles[at]} and {role}. Keep it under one.', role)
            roles[at] = role
    if "single" not in roles:
        raise error(
            "households needs a position for adults without a partner, which is any that it does not name. "
            f"Under states, say {_written(dimension)}: {_list([*labels, 'single'])}."
        )
    widowed = roles.index("single")
    if given.widowed is not None:
        widowed = position(given.widowed, labels, dimension, written.place("households", "widowed"))
        if roles[widowed] != "single":
            raise error(f'"{given.widowed}" is under both widowed and {roles[widowed]}. Keep it under one.', "widowed")
    others = [name for name in dimensions if name not in (dimension, counted)]
    for name in given.within or ():
        if name not in others:
            remedy = suggestion(name, others) if others else "There is none, so remove it."
            raise error(f'within names other dimensions, such as region, and "{name}" is not one. {remedy}', "within")
        if name in _COLUMNS:
            raise error(f'the tables of households have a column "{name}". Rename that dimension.', "within")
    within = tuple(name for name in others if name in (given.within or ()))
    if others and not within:
        notes.assume(
            f"members of one household may differ in {listed(others)}, so households add up only over all of "
            f"its labels. For a dimension that they share, add under households, within: {_written(others[0])}"
        )
    if roles.count("single") > 1:
        first, likely = labels[roles.index("single")], _written(_likely_widowed(labels, roles))
        remedy = f", even the widowed. For those, add under households, widowed: {likely}" * (given.widowed is None)
        notes.assume(f'people whom an event of another leaves with their own household become "{first}"{remedy}')
    return Layout(axes, dimension, counted, within, tuple(roles), widowed, given.with_father, given.base == "adjust")


def _likely_widowed(labels: tuple[str, ...], roles: list[Role]) -> str:
    single = [label for label, role in zip(labels, roles) if role == "single"]
    return next((label for label in single if "widow" in label.casefold()), single[-1])


def _children_dimension(written: WrittenScenario, axes: Axes, notes: Notes) -> str:
    assert written.spec.households
    name, dimensions = written.spec.households.children, axes.states.dimensions

    def counts(labels: tuple[str, ...]) -> bool:
        return len(labels) > 1 and [*labels[:-1], labels[-1].removesuffix("+")] == list(map(str, range(len(labels))))

    if name not in dimensions:
        own = {"position" if not axes.states.crossed else key: labels for key, labels in dimensions.items()}
        line = ", ".join(f"{_written(key)}: {_list(labels)}" for key, labels in own.items())
        renamed = "In tables and selectors, write position for state. " * (not axes.states.crossed)
        other = next((key for key, labels in dimensions.items() if counts(labels)), None)
        remedy = f"For {other}, add under households, children: {_written(other)}. Or say" if other else "Say"
        raise written.error(
            f'households needs a dimension "{name}", for the children whom each adult has at home. {renamed}{remedy}\n'
            f"    states: {{{line}, {_written(name)}: [0, 1, 2, 3, 4, 5]}}",
            "households",
        )
    if not counts(dimensions[name]):
        raise written.error(
            f"{name} counts the children at home, so its labels run from 0 upwards. "
            f"Under states, say {_written(name)}: [0, 1, 2, 3, 4, 5].",
            "states",
        )
    if (top := dimensions[name][-1]).endswith("+"):
        notes.assume(f'households with "{top}" children count as having {top[:-1]}')
    return name


def check_households(written: WrittenScenario, model: Model, layout: Layout, net: WrittenInput | None) -> None:
    problems = Problems()
    for path, message in _impossible(model, layout, bool(net and net.is_residual)):
        problems.found.append(InputError(message, model.places.get(path) or written.place(*path.split("."))))
    problems.raise_any()
    _tell_of_widowhood(model, layout)


def _tell_of_widowhood(model: Model, layout: Layout) -> None:
    """As a rate, a move from a partnered position is a separation. As a count, it has the widowed too."""

    def counts_widowed(events: EventSet) -> bool:
        if events.kind != "moves" or events.destinations is None or layout.widowed != layout.single:
            return False
        ends = events.destinations & (layout.position == layout.widowed)
        return bool((events.cells & layout.is_in("partnered")).any() and ends.any())

    text = (
        f'counts the widowed among the moves to "{layout.labels[layout.widowed]}", and not only separations. To keep '
        f"them apart, add a label to {layout.position_dimension} and name it under households, as widowed"
    )
    for total in model.totals.values():
        if counts_widowed(total.events):
            model.notes.assume(f"{total.key} {text}")
    for constraint in model.constraints:
        if any(map(counts_widowed, constraint.condition.events)):
            model.notes.warn(f"{constraint.condition.name} {text}")


def _impossible(model: Model, layout: Layout, has_residual: bool) -> Iterator[tuple[str, str]]:
    moves = model.measures.get("transitions")
    if moves is None:
        child, single = (_written(layout.labels[layout.having(role)[0]]) for role in ("with_parents", "single"))
        yield (
            "households",
            "households needs rates of leaving home and of unions. Under rates, add at least\n"
            f"    transitions: [{{from: {child}, to: {single}, age: 20+, value: 0.2}}]",
        )
    elif moves.probability or moves.by_cohort:
        yield (
            "transitions",
            "households needs transitions as rates by age at the event, since it adds its own to them. "
            "Put them under rates, without age_at; msproj rates turns probabilities into rates.",
        )
    if model.method.rounded:
        yield (
            "households",
            "households cannot go with rounding, which whole events cannot meet. Say rounding: none.",
        )
    if model.method.pooled:
        yield (
            "open_group",
            "households cannot go with pooled age groups. Say open_group: constant.",
        )
    if has_residual:
        yield (
            "net_migration",
            "households cannot go with residual, which finds migrants by state without the moves that households "
            "add. Write them out with msproj rates from a scenario without households, and give that table instead.",
        )
    for name in (name for name in INDICATORS if name in model.totals):
        yield f"totals.{name}", f'with households, "{name}" is already an indicator. Give this total another name.'
    if model.fertility is None:
        yield (
            "households",
            "households needs fertility, whose ages link children to parents. Add it, such as\n"
            "    fertility: {age: 20-39, value: 0.085}",
        )
    else:
        yield from _of_newborns(model, layout)
    yield from _of_moves(model, layout)


def _of_newborns(model: Model, layout: Layout) -> Iterator[tuple[str, str]]:
    when = model.when(model.horizon[0] if model.horizon else None, Notes())
    rules = independent(model.newborn_moves.at(when)) if model.newborn_moves else None
    wrong = ~layout.is_in("with_parents") | (layout.children > 0)
    mothers = np.ones(model.axes.shape)
    misplaced = (rules.redistribute(mothers) if rules else mothers)[..., wrong].max() > 1e-9
    if misplaced or (rules and _changes(rules.pairs, layout.area).any()):
        child = layout.labels[layout.having("with_parents")[0]]
        line = f"{_written(layout.position_dimension)}: {_written(child)}, {_written(layout.children_dimension)}: 0"
        yield (
            "births.state" if rules else "households",
            "with households, every newborn lives with its mother and has no children. Under births, say\n"
            f"    state: {{{line}}}",
        )


def _changes(pairs: Pairs, codes: Array) -> Array:
    return np.asarray(codes[pairs.origin] != codes[pairs.destination])


def _pairs(*fields: FlowField | None, size: int) -> Pairs:
    return Pairs.union([term.pairs for field in fields if field for term in field.terms], size)


def _of_moves(model: Model, layout: Layout) -> Iterator[tuple[str, str]]:
    size, counted = model.axes.states.size, layout.children_dimension
    replacements = [one.replacement for one in model.adjustments if isinstance(one, Change)]
    added = [one for one in replacements if isinstance(one, FlowField)]
    pairs = _pairs(model.transitions, *added, size=size)
    if _changes(pairs, layout.children).any():
        yield (
            "transitions",
            f"households works out the moves in {counted} from births and leaving home. Remove them.",
        )
    widowing = layout.is_in("partnered")[pairs.origin] & (layout.position[pairs.destination] == layout.widowed)
    if layout.widowed != layout.single and widowing.any():
        yield (
            "transitions",
            f'households works out the moves to "{layout.labels[layout.widowed]}" from deaths. Remove them.',
        )
    pairs = _pairs(model.moves_at_age, size=size)
    leaving = layout.is_in("with_parents")[pairs.origin] & layout.is_in("single", "institution")[pairs.destination]
    if (_changes(pairs, layout.children) | (_changes(pairs, layout.position) & ~leaving)).any():
        yield (
            "moves_at_age",
            "with households, the only change of position on a birthday is leaving home, without a partner. "
            "Give the other moves as rates.",
        )
    pairs = _pairs(model.mother_moves, size=size)
    if any(_changes(pairs, codes).any() for codes in (layout.position, layout.children, layout.area)):
        yield (
            "births.mother_moves",
            f"households itself raises {counted} at a birth, so mother_moves is only for a dimension that is the "
            "mother's own, such as parity. Remove the others.",
        )
