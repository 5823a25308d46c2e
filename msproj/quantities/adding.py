"""Adds counts over a dimension: on age groups that its labels share, and with a count of the rows that are lacking."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

import numpy as np

from msproj.arrays import Array
from msproj.notes import WORST, Notes
from msproj.quantities.entries import Entries, widths_of
from msproj.readers import labels
from msproj.readers.remedies import lines_for
from msproj.scenario.quantity import Part

_FAR = 2000  # beyond every age
_LEAP = (53, 366)  # of weeks and of days, most years have one fewer


def added_up(entries: Entries, name: str) -> Entries:
    """One entry stands for each sum: one that has no number, if there is any, so that an error can point at it."""
    group, size = entries.groups(name)
    missing, standing = np.flatnonzero(np.isnan(entries.values)), np.zeros(size, dtype=int)
    standing[group[::-1]] = np.arange(len(group))[::-1]
    standing[group[missing]] = missing
    cells = replace(entries.cells, values=np.bincount(group, entries.values, size)[group])
    return replace(entries, cells=cells).keep(standing[group] == np.arange(len(group))).without(name)


def _groups(entries: Entries, apart_from: Collection[str]) -> tuple[Array, int]:
    return replace(entries, index={name: at for name, at in entries.index.items() if name not in apart_from}).groups("")


def on_shared_ages(entries: Entries, names: Collection[str]) -> Entries:
    """Where one label has 40+ and another 40-59 and 60+, their sum has 40+."""
    spans = sorted(entries.used("age")) if "age" in entries.index and "age" not in names else []
    if not any(later[0] < earlier[1] for earlier, later in pairwise(spans)):
        return entries
    bounds = np.array(entries.meanings["age"], dtype=float)[entries.index["age"]]
    group = _groups(entries, {*names, "age"})[0]
    order = np.lexsort((bounds[:, 0], group))
    # Each group on a stretch of its own, so that one running maximum serves them all.
    lower, upper = (np.minimum(bounds[order], _FAR / 2) + _FAR * group[order, None]).T
    starts = np.append(True, lower[1:] >= np.maximum.accumulate(upper)[:-1])
    first = np.flatnonzero(starts)
    joined = np.column_stack([bounds[order[first], 0], np.maximum.reduceat(bounds[order, 1], first)])
    distinct, which = np.unique(joined, axis=0, return_inverse=True)
    ages = np.empty(len(order), dtype=np.int32)
    ages[order] = which.ravel()[np.cumsum(starts) - 1]
    meanings = entries.meanings | {"age": [tuple(span) for span in distinct.tolist()]}
    return replace(entries, index=entries.index | {"age": ages}, meanings=meanings)


def warn_of_short_sums(entries: Entries, part: Part, summed: Collection[str], notes: Notes) -> None:
    """A label need not occur with every state. Where it does occur, it has every sex, age and year that others have."""
    names = [name for name in summed if name not in ("age", "sex")]
    if not names or any("total" in entries.meanings[name][-1:] for name in summed):  # some sums are the table's own
        return
    is_full = len(entries.values) == math.prod(len(entries.used(name)) for name in entries.index)
    short = [] if is_full else _short_of_cells(_known(entries, summed), names)
    for name in names:
        periods = _periods_in_a_year(entries, name)
        if "year" in entries.index and (periods or not is_full):
            short += _short_of_labels(_known(entries, summed), name, names, periods)
    if short and part.absent is not None:
        notes.had_effect(f"{entries.name}: absent")
    remedy = (
        "If rows that are zero are left out, say absent: 0"
        if part.absent is None
        else "absent fills only a sum that has no rows"
    )
    if short and "year" in entries.index:
        at = sorted({int(np.argmax(entries.index["year"] == year)) for year, _, _ in short})
        years = {entries.cells.key("year"): [entries.cells.label(entry, "year") for entry in at]}
        if len(at) < len(entries.used("year")):
            remedy += f". To leave out what is not complete, say {lines_for(part, drop=years).strip()}"
    for year, case, count in short if part.absent != 0 else ():
        text = f"{entries.name}: the sum over {' and '.join(names)} lacks {WORST}, and may fall short. {remedy}"
        entries.warnings.setdefault(year, []).append((text, case, count))


def _known(entries: Entries, summed: Collection[str]) -> Entries:
    """Rows for those whose label is unknown come and go."""
    for name in summed:
        unknown = [
            own[0] >= 999 if name == "age" else len(own) > 1 and bool(labels.special(own))
            for own in entries.meanings[name]
        ]
        entries = entries.keep(~np.array(unknown)[entries.index[name]])
    return entries


def _in_year(entries: Entries, entry: int) -> str:
    return f" in {entries.meanings['year'][entries.year_of(entry)][0]:g}" if "year" in entries.index else ""


def _worst_by_year(entries: Entries, at: Array, lacking: Array) -> list[tuple[int, int, int]]:
    """For each year that lacks some: its position, the one of the entries `at` that lacks most, and how many in all."""
    at, lacking = at[lacking > 0], lacking[lacking > 0]
    years = entries.index["year"][at] if "year" in entries.index else np.zeros(len(at), dtype=int)
    return [
        (year, int(at[years == year][np.argmax(lacking[years == year])]), int(lacking[years == year].sum()))
        for year in np.unique(years).tolist()
    ]


def _short_of_cells(entries: Entries, names: list[str]) -> list[tuple[int, str, float]]:
    if not len(entries.values):
        return []
    shared, share = on_shared_ages(entries, names), np.ones(len(entries.values))
    if shared is not entries:
        own, joined = (widths_of(one.meanings["age"])[one.index["age"]] for one in (entries, shared))
        share = own / joined
    block, blocks = _groups(shared, {*names, "sex", "age"})
    cells = np.bincount(block[np.unique(_groups(shared, names)[0], return_index=True)[1]], minlength=blocks)
    _, first, label = np.unique(_groups(shared, {"sex", "age"})[0], return_index=True, return_inverse=True)
    lacking = np.ceil(cells[block[first]] - np.bincount(label, share) - 1e-9)
    return [
        (
            year,
            f"{count:,} row{'s' * (count > 1)}{_in_year(entries, entry)} "
            f'("{entries.cells.label(entry, names[0])}" is without an age or a sex that others have)',
            count,
        )
        for year, entry, count in _worst_by_year(entries, first, lacking)
    ]


def _short_of_labels(entries: Entries, name: str, names: list[str], periods: int) -> list[tuple[int, str, float]]:
    if not len(entries.values):
        return []
    _, first, block = np.unique(_groups(entries, {*names, "sex", "age"})[0], return_index=True, return_inverse=True)
    series, size = _groups(entries, {*names, "sex", "age", "year"})
    series, width = series[first], len(entries.meanings[name])
    pairs = np.unique(block * width + entries.index[name])
    counts, fullest = np.bincount(pairs // width), np.zeros(size, dtype=int)
    order = np.argsort(counts, kind="stable")
    fullest[series[order]] = order
    most = np.maximum(counts[fullest[series]], periods)
    most -= np.isin(most, _LEAP)
    # A year with labels of its own, and nearly as many, has had areas merged.
    is_new = ~np.isin(fullest[series[pairs // width]] * width + pairs % width, pairs)
    merged = (np.bincount(pairs // width, is_new) > 0) & (counts >= 0.9 * most) & (not periods)
    return [
        (year, f"{count:,} of its {most[block[entry]]:,} labels{_in_year(entries, entry)}", count)
        for year, entry, _ in _worst_by_year(entries, first, (most - counts) * ~merged)
        for count in [int(most[block[entry]] - counts[block[entry]])]
    ]


def _periods_in_a_year(entries: Entries, name: str) -> int:
    """How many labels the calendar calls for, if they are its own and the scenario has not chosen among them."""
    used = [labels.plain(own) for own in entries.used(name)[:60]] if "year" in entries.index else []
    called = labels.plain(name)
    if not used or len(used) > 53:
        return 0
    if all(re.fullmatch(r"\W*[qt][1-4]", own) for own in used):
        periods = 4
    elif all(re.fullmatch(r"\W*m[01]\d", own) for own in used) or (
        {labels.month(own) for own in used} == set(range(1, len(used) + 1)) and len(used) > 1
    ):
        periods = 12
    elif all(re.fullmatch(r"\W*w[0-5]\d", own) for own in used):
        periods = 52
    else:
        periods = {"quarter": 4, "month": 12, "week": 52}.get(called, 0) * all(map(str.isdecimal, used))
    return 0 if periods and entries.cells.thinning(name) else periods
