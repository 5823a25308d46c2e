"""One step of the household model: the ordinary step, repeated until its rates agree with its own counts."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msproj.arrays import Array
from msproj.demography.constraints import Condition, Sum, constrained
from msproj.demography.events import EventSet
from msproj.demography.families.consequences import Consequences, Links
from msproj.demography.families.first_part import NeverNegative
from msproj.demography.families.layout import Layout
from msproj.demography.families.mixing import Mixer
from msproj.demography.families.tally import Stated, Tally
from msproj.demography.forces import Forces
from msproj.demography.inverse import as_rates
from msproj.demography.ledger import Ledger
from msproj.demography.step import Step
from msproj.demography.stepper import AnyStep, make_step
from msproj.errors import SolutionError
from msproj.notes import Notes

_ROUNDS = 40
_RAKED_ROUNDS = 3  # the ages of partners and children hardly change after these
_SETTLED = 1e-7  # of an area's person-years

Conditions = Sequence[tuple[Condition, Array | None]]


def family_step(
    layout: Layout, forces: Forces, start: Array, notes: Notes, conditions: Conditions = ()
) -> tuple[AnyStep, Ledger, dict[str, Array]]:
    """The step, its accounts before the final adjustment, and the households' events by area.

    The births, deaths and migrants that the scenario's `conditions` will add have their consequences like any other.
    """
    forces = as_rates(forces, notes)[0]
    stated, links = Stated.of(layout, forces), None
    # Net emigrants may be missing from a state until the moves into it are known.
    lenient = replace(forces, method=replace(forces.method, cap_overdraft=True))
    counts = Tally.counts(layout, stated, _taken(layout, lenient, start, Notes())[1])
    members, mixer = np.equal.outer(layout.area, np.arange(layout.areas.size)) * 1.0, Mixer(counts.shape[:-4])
    for done in range(1, _ROUNDS + 1):
        tally = Tally.of(layout, counts)
        if links is None or done <= _RAKED_ROUNDS:
            links = Links(layout, tally, links)
        found = Consequences(layout, stated, tally, links, forces.mother_moves)
        transitions, said = stated.others + found.flows, Notes()
        step, ledger = _taken(layout, replace(lenient, transitions=transitions), start, said)
        assumed, counts = counts[..., 0, :, :, :], Tally.counts(layout, stated, _meeting(layout, ledger, conditions))
        miss = counts[..., 0, :, :, :] - assumed
        missed, years = (np.abs(cells).sum(axis=(-3, -2)) @ members for cells in (miss, assumed))
        if done >= _RAKED_ROUNDS:
            if (missed <= _SETTLED * years).all():
                break
            counts = mixer.next(counts, miss)
    if np.any(ledger.shortfall + ledger.withheld):
        return *_taken(layout, replace(forces, transitions=transitions), start, notes), found.events
    notes.include(said)
    return step, ledger, found.events


def _meeting(layout: Layout, ledger: Ledger, conditions: Conditions) -> Ledger:
    try:
        return constrained(ledger, layout.axes, conditions) if conditions else ledger
    except SolutionError:  # a later round may meet them. If none does, the final adjustment says so
        return ledger


def _taken(layout: Layout, forces: Forces, start: Array, notes: Notes) -> tuple[AnyStep, Ledger]:
    step = make_step(forces, notes)
    assert isinstance(step, Step)
    guarded = copy.copy(step)
    guarded.before = NeverNegative(step.before, step.old, layout, notes)
    return step, guarded.advance(start)


def conditions_of(layout: Layout) -> list[Condition]:
    """What must hold at the end of a step. Only moves in position and children may change for it."""
    axes, areas, counts = layout.axes, layout.areas.size, layout.top + 1
    own_moves = EventSet("moves", np.ones((1, 1, 1), dtype=bool), changing=layout.position * counts + layout.children)

    def side(cells: Array, times: Array | float, rows: Array, labels: list[str]) -> Sum:
        people = EventSet("population", np.broadcast_to(cells, axes.shape))
        return Sum(((people, times, False),), rows[None, None, :], tuple(labels))

    partnered = layout.having("partnered")
    classes = (np.searchsorted(partnered, layout.position) * counts + layout.children) * areas + layout.area
    couples = [
        side(layout.is_in("partnered") & cells, 1.0, classes, [f"{who}, {name}" for name in _class_names(layout)])
        for who, cells in (("women", axes.only_mothers), ("men", ~axes.only_mothers))
    ]
    children = [
        side(cells, times, layout.area, [who + layout.in_area(area) for area in range(areas)])
        for who, cells, times in (
            ("living with parents", layout.is_in("with_parents"), 1.0),
            ("children in households", layout.heads, layout.children),
        )
    ]
    return [
        Condition(name, tuple(sides), ("moves",), own_moves)
        for name, sides in (("households: couples", couples), ("households: children", children))
    ]


def _class_names(layout: Layout) -> list[str]:
    return [
        f"{layout.labels[position]} with {count} at home{layout.in_area(area)}"
        for position in layout.having("partnered")
        for count in range(layout.top + 1)
        for area in range(layout.areas.size)
    ]
