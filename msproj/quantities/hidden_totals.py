"""Refuses labels whose numbers are the sums of other labels', whatever they are called."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from msproj.arrays import Array
from msproj.errors import Place, listed
from msproj.notes import Notes
from msproj.quantities.entries import Entries, may_have_totals, rounding_unit
from msproj.quantities.sums import SURE, HiddenTotal, levels_among, near_total, totals_among, twins
from msproj.readers import labels
from msproj.readers.cells import Cells
from msproj.readers.labels import folded
from msproj.readers.remedies import Options, lines_for, remediable
from msproj.scenario.quantity import Part

_CELLS = 512  # a label's cells are pooled into at most this many sums, which keeps any sum of labels a sum
_CHANCE: tuple[str, Options] = "If that is chance, to count it with them and check no total", {"totals": "ignore"}


def require_no_totals(
    entries: Entries, part: Part, name: str, notes: Notes, thorough: bool = True, keeps_parts: bool = False
) -> None:
    """Without `thorough`, only a total of all the other labels is looked for."""
    if not may_have_totals(entries, name, thorough):
        return
    at = entries.index[name]
    own = _labelled(entries.cells, name, at, entries.groups(name)[0], thorough)
    if _judged(own, part, name, notes, thorough, keeps_parts) or not thorough:
        return
    kept = set(own.texts)
    if name != "age" and (wider := entries.cells.unthinned(name)):
        own = _with_lost_labels(wider, name)
        if _judged_with_lost(own, kept, part, name, notes):
            return
    near = None if name == "age" else near_total(own.numbers, own.unit)  # half of people are often of one age group
    if near and own.texts[near.label] in kept:
        label, sizes = own.texts[near.label], own.numbers.sum(axis=1)
        key, place = own.cells.key(name), own.place(near.label, name)
        cause = (
            f'"{label}" has {sizes[near.label]:,.10g}, and the {len(near.parts):,} others have '
            f"{sizes[near.parts].sum():,.10g}. It seems to be their total"
        )
        leaving = _leaving_out([label], key, part)
        # A digit more than for an exact sum, since like places come near each other's sums by chance more often.
        if near.evidence > SURE + 1 and not _has_one_shape(own.numbers, name):
            is_whole = kept == set(own.texts) and not keeps_parts
            taking: list[tuple[str, Options]] = [("To take the total", {"where": {key: [label]}})] * is_whole
            raise remediable(f"{cause}.", place, part, *taking, ("To keep the parts", leaving), _CHANCE)
        line = lines_for(part, **leaving).strip()
        notes.warn(f"{place}: {cause}, and is counted with them. If so, say {line}; if it is chance, totals: ignore")


@dataclass(frozen=True, eq=False)
class _Labelled:
    """The numbers of a dimension's labels as (label, cell), in the table's order."""

    cells: Cells
    numbers: Array
    texts: list[str]
    first: Array  # each label's first entry
    kinds: list[Array]
    lengths: list[Array]
    unit: float

    def place(self, label: int, name: str) -> Place:
        return self.cells.place(int(self.first[label]), name)


def _labelled(cells: Cells, name: str, at: Array, groups: Array, thorough: bool = True) -> _Labelled:
    earliest = np.full(at.max() + 1, -1)  # by counting, since sorting a large table takes longer than the search
    earliest[at[::-1]] = np.arange(len(at))[::-1]
    first, position = np.sort(earliest[earliest >= 0]), np.zeros(len(earliest), dtype=int)
    position[at[first]] = np.arange(len(first))
    rank = np.cumsum(np.bincount(groups) > 0) - 1
    width, values = min(int(rank[-1]) + 1, _CELLS), np.where(np.isnan(cells.values), 0, cells.values)
    numbers = np.bincount((position * width)[at] + (rank % width)[groups], values, len(first) * width).reshape(
        -1, width
    )
    rows = (first if cells.rows is None else cells.rows[first]) % len(cells.table)
    texts = [cells.label(int(entry), name) for entry in first]
    coded = [cells.table.coded(column) for column in cells.ignored[:8]] if thorough else []
    # The length of a code often gives its level, as in IT, ITC1 and ITC11.
    lengths = [np.array(list(map(len, own)))[codes[rows]] for codes, own in coded] + [np.array(list(map(len, texts)))]
    unit = rounding_unit(cells.values) * math.sqrt(math.ceil((rank[-1] + 1) / width))
    return _Labelled(cells, numbers, texts, first, [codes[rows] for codes, _ in coded], lengths, unit)


def _with_lost_labels(cells: Cells, name: str) -> _Labelled:
    """By the labels as written, since those that were left out need not be understood."""
    coded = cells.dimensions[name]
    cells = cells.keep(
        np.array([len(own) < 2 or labels.special(own) != labels.TOTAL for own in coded.labels])[coded.codes]
    )
    groups = np.zeros(len(cells.values), dtype=np.int64)
    for other, own in cells.dimensions.items():
        if other != name:
            groups = groups * len(own.labels) + own.codes
            groups = np.unique(groups, return_inverse=True)[1] if groups.max() > 4 * len(groups) else groups
    return _labelled(cells, name, cells.dimensions[name].codes, groups)


def _leaving_out(totals: list[str], key: str, part: Part) -> Options:
    wanted = [label for label in part.where.get(key, ()) if folded(label) not in map(folded, totals)]
    is_listed = len(wanted) + len(totals) == len(part.where.get(key, ()))
    return {"where": {key: wanted}} if is_listed else {"drop": {key: totals}}


def _judged_with_lost(own: _Labelled, kept: set[str], part: Part, name: str, notes: Notes) -> bool:
    """A total is still one when some of its parts are left out. It does no harm once they all are."""
    is_kept = np.array([text in kept for text in own.texts])
    found = totals_among(own.numbers, own.unit, own.kinds)
    if levels := levels_among(own.numbers, own.unit, own.kinds + own.lengths):
        wholes = [int(level[0]) for level in levels[1] if len(level) == 1]
        found += [HiddenTotal(label, np.delete(np.arange(len(is_kept)), label), SURE + 1) for label in wholes]
    has_kept, doubled = is_kept.copy(), []
    for one in found:  # from the smallest up
        if has_kept[one.parts].any():
            has_kept[one.label] |= one.evidence > 1
            doubled += [one] * bool(is_kept[one.label] and (one.evidence > 1 or len(one.parts) == len(is_kept) - 1))
    if not doubled:
        return False
    top = max(doubled, key=lambda one: one.evidence)
    cause = (
        f'by its numbers, "{own.texts[top.label]}" is the total of {len(top.parts):,} others '
        f"({listed((own.texts[at] for at in top.parts), 3)}), so those that are kept would be counted twice"
    )
    totals = list(dict.fromkeys(own.texts[one.label] for one in doubled))
    leaving, place = _leaving_out(totals, own.cells.key(name), part), own.place(top.label, name)
    if top.evidence > SURE and not _has_one_shape(own.numbers, name):
        raise remediable(f"{cause}.", place, part, ("To keep the parts", leaving), _CHANCE)
    notes.warn(f"{place}: {cause}. If so, say {lines_for(part, **leaving).strip()}; if it is chance, totals: ignore")
    return True


def _has_one_shape(numbers: Array, name: str) -> bool:
    """Causes that are fixed shares of one schedule, such as 50%, 30% and 20%, add up as a total does."""
    sizes = np.abs(numbers.sum(axis=1))
    return name == "cause" and np.allclose(numbers * sizes.sum(), np.outer(sizes, numbers.sum(axis=0)), rtol=0.01)


def _judged(own: _Labelled, part: Part, name: str, notes: Notes, thorough: bool, keeps_parts: bool) -> bool:
    """Refuses or warns of exact sums, and says whether it found any."""
    cells, numbers, texts, first, unit = own.cells, own.numbers, own.texts, own.first, own.unit
    kinds, lengths, sizes = own.kinds, own.lengths, np.abs(own.numbers.sum(axis=1))
    found = totals_among(numbers, unit, kinds, thorough)
    sure = sum(max(one.evidence, 0) for one in found) > SURE
    if thorough and (levels := levels_among(numbers, unit, kinds + lengths)):
        parts, coarser = levels
        totals = np.concatenate(coarser)
        top, is_whole, sure = int(totals[np.argmax(sizes[totals])]), min(map(len, coarser)) == 1, True
        totals = np.setdiff1d(np.arange(len(texts)), parts) if is_whole else totals
        cause = f'"{texts[top]}" is {"the total" if is_whole else "among the totals"}'
        is_complete = True
    elif found:
        largest = max(found, key=lambda one: sizes[one.label])
        totals = np.array([one.label for one in found if one.evidence > 1 or one is largest])
        top, parts = largest.label, largest.parts
        is_whole = len({*parts, *totals}) >= 0.9 * len(texts) and (numbers[top] != 0)[numbers.any(axis=0)].all()
        is_complete = np.delete(sizes, totals).sum() < 1.01 * sizes[top] or not is_whole
        cause = f'"{texts[top]}" is the total'
    else:
        if thorough and (pair := twins(numbers, unit)):
            line = lines_for(part, drop={cells.key(name): [texts[pair[0]]]}).strip()
            notes.warn(
                f'{cells.place(int(first[pair[0]]), name)}: "{texts[pair[0]]}" and "{texts[pair[1]]}" have the same '
                f"numbers, and both are counted. If one is the total of the other, say {line}; if not, totals: ignore"
            )
        return False
    sure = sure and not _has_one_shape(numbers, name)
    cause += f" of {len(parts):,} others ({listed((texts[at] for at in parts), 3)})"
    cause = f"by its numbers, {cause}, so it would be counted twice"
    place, key = cells.place(int(first[top]), name), cells.key(name)
    dropping = _leaving_out([texts[at] for at in sorted(totals)], key, part)
    if not sure:
        notes.warn(
            f"{place}: {cause}. If so, say {lines_for(part, **dropping).strip()}; if it is chance, totals: ignore"
        )
        return True
    remedies: list[tuple[str, Options]] = []
    if is_whole and thorough and not (keeps_parts and is_complete):
        remedies.append(("To take the total", {"where": {key: [texts[top]]}}))
    if is_complete:  # else the subtotals that were not found would be left, with nothing to show them up
        remedies.append(("To keep the parts", dropping))
    more = f" {len(totals) - 1:,} more are subtotals." * (len(totals) > 1)
    more += " Some subtotals could not be told from their parts; where can list the parts." * (not is_complete)
    raise remediable(f"{cause}.{more}", place, part, *remedies, _CHANCE)
