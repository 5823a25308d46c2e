"""Probabilities for ages past the model's open one, which has a single probability over one step."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from msproj.errors import InputError
from msproj.notes import Notes
from msproj.quantities.clashes import require_distinct
from msproj.quantities.entries import Entries
from msproj.quantities.other_ages import with_ages
from msproj.quantities.space import Space
from msproj.readers.remedies import beside_file, offered
from msproj.scenario.quantity import Part

_MANY = 0.05  # of those at the table's first age


def within_open_group(entries: Entries, part: Part, space: Space, whole: bool, notes: Notes) -> Entries:
    """For deaths, the probability that gives the same expectancy. `whole` says that nothing else acts on the table."""
    if not space.aged or "age" not in entries.index:
        return entries
    opens, step, spans = space.axes.ages[-1], space.axes.step, entries.meanings["age"]
    lowers = sorted({lower for lower, _ in entries.used("age") if lower >= opens})
    if space.role.deaths:
        _warn_of_early_close(entries, part, opens, notes)
    if len(lowers) < 2 or lowers[0] != opens:
        return entries
    require_distinct(entries, part, space, counts=False)
    lower, upper = np.array(spans)[entries.index["age"]].T
    if not space.role.deaths:
        notes.assume(f"{entries.name}: the open group takes the probability at its first age, {opens:g}")
        return entries.keep(lower <= opens)
    if not whole or "cause" in entries.index or part.cause:
        older = {entries.cells.key("age"): [f"{lowers[1]:g}+"]}
        message = offered(
            f"these probabilities go on past the model's open age, {opens:g}, which only a whole table of deaths can.",
            with_ages(f"To start the open group at {lowers[-1]:g}", [*space.axes.ages, *lowers], space),
            beside_file(f"Or, to hold the probability at {opens:g}", part, drop=older),
        )
        raise InputError(message, entries.cells.place(int(np.argmax(lower > opens)), "age"))
    risks, (group, size) = entries.values * part.scale, entries.groups("age")
    if ((risks < 0) | (risks > 1 + 1e-6)).any():
        return entries.keep((lower <= opens) | (risks < 0) | (risks > 1 + 1e-6))
    # From the oldest age down, e = n (1 - q / 2) + (1 - q) e'. The last known q holds for ever: e = n (1 / q - 1 / 2).
    expectancy, reached = np.full((2, size), np.nan)
    for age in lowers[::-1]:
        rows = np.flatnonzero((lower == age) & ~np.isnan(risks))
        risk, later = risks[rows], np.where(reached[group[rows]] == upper[rows], expectancy[group[rows]], np.nan)
        width = np.where(upper[rows] < math.inf, upper[rows] - age, step)
        last = np.divide(width, risk, out=np.full(len(rows), np.nan), where=risk > 0) - width / 2
        expectancy[group[rows]] = np.where(np.isnan(later), last, width * (1 - risk / 2) + (1 - risk) * later)
        reached[group[rows]] = age
    closed = step / (expectancy[group] + step / 2) / (part.scale or 1)
    values = np.where((lower == opens) & ~np.isnan(risks) & ~np.isnan(closed), closed, entries.values)
    notes.assume(
        f"{entries.name}: the open group has the probability that gives the life expectancy of the table's "
        f"ages from {opens:g} on"
    )
    return replace(entries, cells=replace(entries.cells, values=values)).keep(lower <= opens)


def _warn_of_early_close(entries: Entries, part: Part, opens: float, notes: Notes) -> None:
    """A life table's last probability is 1 whatever the rate, so it says nothing of how long those people live."""
    lower, upper = np.array(entries.meanings["age"])[entries.index["age"]].T
    risks, (group, size) = np.nan_to_num(entries.values * part.scale), entries.groups("age")
    closing = (upper == math.inf) & (risks >= 1) & (lower != opens)
    if not closing.any():
        return
    reaching = np.exp(np.bincount(group, np.log(np.clip(np.where(upper == math.inf, 1, 1 - risks), 1e-9, 1)), size))
    if (many := closing & (reaching[group] > _MANY)).any():
        notes.warn(
            f"{entries.name}: the probability of dying is 1 at {lower[many][0]:g}+, so the many who reach that age "
            "die within one interval. If that is the last row of a life table, give its mx under rates instead"
        )
