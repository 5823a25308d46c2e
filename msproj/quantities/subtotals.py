"""Totals, subtotals and unknowns in a table: checked against their parts, and never added to them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from msproj.arrays import Array
from msproj.errors import InputError, listed
from msproj.notes import WORST, Notes
from msproj.quantities.entries import REST, TOTAL, UNKNOWN, Entries, may_have_totals, rounding_unit, widths_of
from msproj.quantities.space import Space
from msproj.readers.remedies import at_the_top, beside_file, lines_for, offered, remediable
from msproj.scenario.quantity import Part


def parts_only(entries: Entries, part: Part, space: Space, counts: bool, notes: Notes) -> Entries:
    checking, added = part.totals == "check", [name for name in entries.index if name in entries.cells.added]
    if added and not (counts or (added == ["sex"] and space.role.of_women)):  # rates of boys and of girls do add up
        cells = entries.cells
        first = {name: cells.label(int(np.argmax(entries.index[name] == TOTAL)), name) for name in added}
        kept = {"year" if name == "years" else cells.key(name): [label] for name, label in first.items()}
        offer = beside_file(f"To keep only {listed(first.values())}", part, add_over=None, where=kept)
        cause = "add_over is for counts, such as events and exposure, and these are rates or shares."
        raise InputError(offered(cause, offer), cells.table.place())
    counts = counts or bool(added)
    thinned = [name for name in entries.special if counts and part.drop and _has_dropped(entries, name)]
    for name in thinned:
        if (entries.index[name] >= 0).any():  # the total still has what was dropped
            entries = entries.keep(entries.index[name] != TOTAL)
    if "age" in entries.index:
        entries = _without_subtotals(_with_open_ages(entries), counts, checking)
    special = [name for name in entries.index if name in entries.special]
    for name in special if counts and checking else ():
        _check_total(entries, part, name)
    for name in special:
        entries = _without_totals(entries, part, name, space, counts)
    for name in (name for name in special if name in entries.index):
        entries = _without_unknowns(entries, name, counts, part.unknown_ages == "spread" and name == "age")
    if not len(entries.values):
        raise InputError(
            "only totals and unknowns are left in this table. "
            "Choose other rows, or leave that dimension out of the model.",
            entries.cells.table.place(),
        )
    for name in (name for name in list(entries.index) if name in entries.collapsed):
        if name not in added:
            _explain_collapse(entries, part, name, counts, notes)
    summed = [name for name in entries.index if counts and name in entries.collapsed]
    has_total_age = counts and checking and "age" in entries.index and may_have_totals(entries, "age", thorough=False)
    if summed or added or has_total_age or "cause" in entries.index:
        return _added_up(entries, part, space, counts, summed, added, notes)
    return entries


def _added_up(
    entries: Entries, part: Part, space: Space, counts: bool, summed: list[str], added: list[str], notes: Notes
) -> Entries:
    """With the guards on sums, which a table with one row for each of the model's cells need not load."""
    from msproj.quantities.adding import added_up, on_shared_ages, warn_of_short_sums
    from msproj.quantities.clashes import require_distinct
    from msproj.quantities.hidden_totals import require_no_totals

    checking = part.totals == "check"
    if summed:
        require_distinct(entries, part, space, counts, every_age=bool(added))
    for name in summed + ["age"] * (counts and "age" in entries.index and "age" not in summed) if checking else ():
        require_no_totals(entries, part, name, notes, thorough=name in summed)
    if checking and "cause" in entries.index and "cause" not in summed:  # the model adds causes up
        require_no_totals(entries, part, "cause", notes, keeps_parts=True)
    warn_of_short_sums(entries, part, summed, notes)
    added = [name for name in added if name in entries.index]
    entries = on_shared_ages(entries, added) if added else entries
    for name in added:
        entries = added_up(entries, name)
    return entries


def _has_dropped(entries: Entries, name: str) -> bool:
    return any(sieve.option == "drop" for sieve in entries.cells.thinning(name))


def _with_open_ages(entries: Entries) -> Entries:
    """Eurostat's Y_OPEN begins where the rows that are present end, which differs by country and year."""
    ages = entries.index["age"]
    if "age" not in entries.special or not (ages == REST).any():
        return entries
    spans, (group, size) = entries.meanings["age"], entries.groups("age")
    uppers = np.array([upper if upper < math.inf else 0 for _, upper in spans] + [0])[np.maximum(ages, -1)]
    known, listed = np.zeros((2, size))
    np.maximum.at(known, group, np.where(np.isnan(entries.values), 0, uppers))
    np.maximum.at(listed, group, uppers)
    starts = np.where(known > 0, known, listed)[group[ages == REST]]
    distinct, which = np.unique(starts, return_inverse=True)
    spans = spans + [(float(start), math.inf) for start in distinct if (start, math.inf) not in spans]
    rest, ages = ages == REST, ages.copy()
    ages[rest] = np.array([spans.index((start, math.inf)) for start in distinct])[which]
    entries = replace(entries, index=entries.index | {"age": ages}, meanings=entries.meanings | {"age": spans})
    # Y_GE85 may stand beside a Y_OPEN that turns out to be the same group.
    key = group * len(spans) + ages
    named = ~rest & (ages >= 0)
    twin = np.isin(key, key[named & ~np.isnan(entries.values)]) & rest
    return entries.keep(~twin & ~(named & np.isnan(entries.values) & np.isin(key, key[rest])))


def _without_subtotals(entries: Entries, counts: bool, checking: bool) -> Entries:
    """Drop a group, such as 0-4 or 90+, where finer rows make it up; or drop the finer rows where they are empty."""
    spans = entries.meanings["age"]
    lower, upper = np.array(spans or np.zeros((0, 2))).T
    contains = (lower[:, None] <= lower) & (upper <= upper[:, None]) & ~np.eye(len(spans), dtype=bool)
    widths = widths_of(spans)
    for wide in sorted(np.flatnonzero(contains.any(axis=1)), key=lambda at: widths[at]):
        ages, (group, size), known = entries.index["age"], entries.groups("age"), ~np.isnan(entries.values)
        inner, own = (ages >= 0) & contains[wide][np.maximum(ages, 0)], ages == wide
        filled = np.bincount(group[inner & known], widths[ages[inner & known]], size)
        made_up = np.isclose(filled, widths[wide])[group]
        if checking:
            _compare(entries, own & made_up, inner & made_up, group, size, counts)
        stands = np.bincount(group[own & known], minlength=size) > 0
        entries = entries.keep(~(own & (made_up | (~known & (filled > 0)[group]))) & ~(inner & ~known & stands[group]))
    return entries


def _check_total(entries: Entries, part: Part, name: str) -> None:
    at = entries.index[name]
    labels, (group, size) = len(entries.used(name)), entries.groups(name)
    if name != "sex" or labels == 2:
        totals = at == TOTAL
        for other in entries.special - {name}:  # a grand total, where only some of its parts have subtotals
            totals &= (entries.index[other] != TOTAL) | (np.bincount(group[at >= 0], minlength=size)[group] >= labels)
        _compare(
            entries,
            totals,
            at != TOTAL,
            group,
            size,
            counts=True,
            taken=name in entries.collapsed,
            better=lambda: _without_extra_label(entries, part, name, totals, group, size),
        )


def _without_extra_label(entries: Entries, part: Part, name: str, totals: Array, group: Array, size: int) -> str:
    """The remedy where the totals all match once one label is left out."""
    at, values = entries.index[name], np.nan_to_num(entries.values)
    excess = np.bincount(group, values * (at != TOTAL) - values * totals, size)
    checked = np.bincount(group[totals], minlength=size) > 0
    allowed = rounding_unit(entries.values) * np.sqrt(np.bincount(group, minlength=size)) + 1e-9 * values.max()
    worst = int(np.argmax(excess * checked))
    for entry in np.flatnonzero((group == worst) & (at >= 0) & (np.abs(values - excess[worst]) <= allowed[worst]))[:5]:
        left = excess - np.bincount(group, values * (at == at[entry]), size)
        if name not in ("age", "sex") and checked.sum() > 1 and (np.abs(left) <= allowed)[checked].all():
            label = entries.cells.label(entry, name)
            line = lines_for(part, drop={entries.cells.key(name): [label]})
            return f'The totals match without "{label}". If it is no part of them, say beside file:{line}\n  '
    return ""


def _compare(
    entries: Entries,
    totals: Array,
    parts: Array,
    group: Array,
    size: int,
    counts: bool,
    taken: bool = False,
    better: Callable[[], str] = str,
) -> None:
    """Record, for its year, the first total that is not the sum of its parts, or for rates not within their range.

    `taken` says that the model uses the totals, and not the parts. `better` gives any remedy but `totals: ignore`.
    """
    first = cache(better)
    values = entries.values
    number = np.bincount(group[parts], minlength=size)[group]
    unit = rounding_unit(values)
    if counts:
        expected = np.bincount(group[parts], values[parts], size)[group]
        allowed = np.maximum(unit * (0.5 + np.sqrt(number)), 1e-4 * np.abs(values))
    else:
        least, most = np.full(size, np.inf), np.full(size, -np.inf)
        np.fmin.at(least, group[parts], values[parts])
        np.fmax.at(most, group[parts], values[parts])
        expected, allowed = np.minimum(np.maximum(values, least[group]), most[group]), 0.05 * np.abs(values)
    for entry in np.flatnonzero(totals & (number > 0) & (np.abs(values - expected) > allowed)).tolist():
        if entries.year_of(entry) not in entries.faults:
            found = (
                f"its parts add up to {expected[entry]:,.10g}" if counts else "it lies outside the range of its parts"
            )
            lead = "If the table is meant to hold only some of the parts"
            if not counts or expected[entry] > values[entry]:
                lead = "If the parts are right and none overlaps another"
            lead += ", to take them as they are and check no total"
            if taken:
                lead = "To take the totals unchecked, with whatever they have that the parts lack"
            message = (
                f"the total {entries.cells.text(entry)} does not match: {found}. Look for a missing or mistyped row, "
                f"or a subtotal among the parts. {first()}{lead}, say beside file:\n    totals: ignore"
            )
            entries.faults[entries.year_of(entry)] = message, entries.cells.place(entry)


def _without_totals(entries: Entries, part: Part, name: str, space: Space, counts: bool) -> Entries:
    totals = entries.index[name] == TOTAL
    if not totals.any():
        return entries
    only_totals = not (entries.index[name] >= 0).any()
    if name in entries.collapsed or only_totals:
        if only_totals and counts and name == "sex" and name not in entries.collapsed and not space.role.of_women:
            cause = "these counts are for both sexes together, but the model has sexes. Choose the rows by sex."
            offer = at_the_top("Or, for a model without sexes", sexes="all")
            raise InputError(offered(cause, offer), entries.cells.place(0, name))
        # Where some groups have a total and others have only parts, each is taken as it comes.
        group, size = entries.groups(name)
        has_total = np.bincount(group[totals], minlength=size)[group] > 0
        if has_total.all():
            return entries.keep(totals).without(name)
        if not counts:
            total = entries.cells.label(int(np.argmax(totals)), name)
            raise remediable(
                f"some rows have a total over {name} and others do not.",
                entries.cells.place(int(np.argmin(has_total)), name),
                part,
                ("To keep the totals", {"where": {entries.cells.key(name): [total]}}),
            )
        meanings = entries.meanings | {name: [*entries.meanings[name], (0, math.inf) if name == "age" else "total"]}
        index = entries.index | {name: np.where(totals, len(entries.meanings[name]), entries.index[name])}
        return replace(entries, index=index, meanings=meanings).keep(totals | ~has_total)
    return entries.keep(~totals)


def _without_unknowns(entries: Entries, name: str, counts: bool, spread: bool) -> Entries:
    unknown = entries.index[name] == UNKNOWN
    if not counts or not unknown.any():
        return entries.keep(~unknown)
    if name in entries.collapsed:  # the model does not ask for what is unknown about them
        meanings = entries.meanings | {name: [*entries.meanings[name], (999, math.inf) if name == "age" else "unknown"]}
        index = entries.index | {name: np.where(unknown, len(entries.meanings[name]), entries.index[name])}
        return replace(entries, index=index, meanings=meanings).keep(~(unknown & np.isnan(entries.values)))
    values = np.nan_to_num(entries.values)
    lost = unknown.copy()
    if spread:
        group, size = entries.groups(name)
        known, extra = np.bincount(group, values * ~unknown, size), np.bincount(group, values * unknown, size)
        factor = 1 + np.divide(extra, known, out=np.zeros(size), where=known != 0)
        entries = replace(entries, cells=replace(entries.cells, values=entries.values * factor[group]))
        lost &= known[group] == 0
    years = entries.index.get("year", np.zeros(len(values), dtype=int))
    remedy = ". To share them out among the ages, say unknown_ages: spread" if name == "age" and not spread else ""
    for year, amount in enumerate(np.bincount(years, values * lost)):
        if amount:
            when = f" in {entries.meanings['year'][year][0]:g}" if "year" in entries.index else ""
            entries.warnings.setdefault(year, []).append(
                (f"{entries.name}: {WORST} are left out{remedy}", f"{amount:,.10g} of unknown {name}{when}", amount)
            )
    return entries.keep(~unknown)


def _explain_collapse(entries: Entries, part: Part, name: str, counts: bool, notes: Notes) -> None:
    used = entries.used(name)
    if len(used) > 1 and not counts:
        label = entries.cells.label(0, name)
        raise remediable(
            f"these rates differ by {name} and have no total, but the model has no {name} here. "
            "Add the dimension to the scenario.",
            entries.cells.place(0, name),
            part,
            (f'Or, to take those of "{label}" for everyone', {"where": {entries.cells.key(name): [label]}}),
        )
    if name != "age" or len(used) > 1:
        taken = (
            f"counts were added up over {name}" if len(used) > 1 else f"the only {name}, {used[0]}, stands for everyone"
        )
        notes.assume(f"{entries.name}: {taken}")
