"""Two entries that give the same cell: what tells them apart, and the option that would."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from msproj.arrays import Array
from msproj.axes import ALL
from msproj.errors import InputError, listed
from msproj.quantities.entries import Entries
from msproj.quantities.space import Space
from msproj.quantities.strange_labels import shared_pattern, within_years
from msproj.readers import labels
from msproj.readers.cells import Cells
from msproj.readers.dimensions import belongs
from msproj.readers.layout import is_number
from msproj.readers.remedies import Options, losing, remediable
from msproj.scenario.quantity import Part

Remedies = list[tuple[str, Options]]
_MOST_STRETCHES = 20


def require_distinct(entries: Entries, part: Part, space: Space, counts: bool, every_age: bool = False) -> None:
    """Before anything is added up, which would hide a repeated cell or ages that overlap."""
    key, size = entries.groups("")
    repeated = np.flatnonzero(np.bincount(key, minlength=size)[key] > 1)
    if len(repeated):
        a, b = np.flatnonzero(key == key[repeated[0]])[:2].tolist()
        raise clash(entries, part, space, counts, a, b)
    spans = sorted(entries.used("age")) if "age" in entries.index and (every_age or "age" in entries.collapsed) else []
    if any(later[0] < earlier[1] for earlier, later in pairwise(spans)):
        lower, upper = np.array(entries.meanings["age"])[entries.index["age"]].T
        group = entries.groups("age")[0]
        order = np.lexsort((lower, group))
        overlap = (np.diff(group[order]) == 0) & (lower[order][1:] < upper[order][:-1]) & (lower[order][1:] < 999)
        if overlap.any():
            at = int(np.argmax(overlap))
            raise clash(entries, part, space, counts, int(order[at]), int(order[at + 1]))


def clash(entries: Entries, part: Part, space: Space, counts: bool, a: int, b: int) -> InputError:
    cells, table = entries.cells, entries.cells.table
    (row_a, column_a), (row_b, column_b) = cells.source(a), cells.source(b)
    both = f"lines {table.lines[row_a]} and {table.lines[row_b]}"
    if row_a == row_b:
        both = f'the columns "{table.reference(column_a)}" and "{table.reference(column_b)}"'
    elif table.lines[row_a] == table.lines[row_b]:
        both = f"two numbers on line {table.lines[row_a]}"
    if "age" in entries.index and entries.index["age"][a] != entries.index["age"][b]:
        ages = f'"{cells.label(a, "age")}" and "{cells.label(b, "age")}"'
        wider = _wider_ages(entries)
        remedy = (
            f"To keep the narrowest groups{losing(_unreplaced(entries, wider))}",
            {"drop": {cells.key("age"): wider}},
        )
        return remediable(f"the ages {ages} overlap ({both}).", cells.place(b, "age"), part, remedy)
    what = ", ".join(f"{name} {cells.label(b, name)}" for name in cells.dimensions) or "the one cell"
    cause, place = f"{both} both give {what}.", table.place(row_b)
    if "year" in cells.dimensions and cells.label(a, "year") != cells.label(b, "year"):
        coded = cells.dimensions["year"]
        if periods := within_years(cells, part, [coded.labels[code] for code in np.unique(coded.codes)]):
            return remediable(f"{cause} A year has several dates.", place, part, *periods)
    if row_a == row_b:
        return _across(cells, part, counts, cause, a, b)

    apart = {
        column: _labels(cells, column)
        for column in (*cells.filtered, *cells.ignored[:60])
        if _differ(cells, column, row_a, row_b)
    }
    remedies = _as_dimension(cells, part, space, apart)
    labelling = [column for column, own in apart.items() if not _is_measure(own, len(table))]
    if not remedies and labelling:
        column = min(labelling, key=lambda column: (not _totals(apart[column]), all(map(is_number, apart[column]))))
        cause += f' They differ in the column "{table.reference(column)}", which has {listed(apart[column], 6)}.'
        remedies = _choices(cells, part, counts, column, apart[column])
    blank = [name for name in cells.added if name in cells.dimensions and not cells.label(b, name)]
    if not part.fill_down and any(any(cells.dimensions[name].labels) for name in blank):
        remedies = [("If an empty label repeats the one above", {"fill_down": True})]
    if table.row(row_a) == table.row(row_b) and not remedies and (once := _without(cells, _repeated_lines(cells))):
        remedies = [("To read each repeated line once", {"range": once})]
    if not remedies and (until := cells.range_before(b)):
        remedies = [("If another table starts here, to read the first", {"range": until})]
    if remedies:
        return remediable(cause, place, part, *remedies)
    cause += " No other label tells them apart."
    if not table.is_grid:
        return InputError(cause, place)
    key, rows = pl.struct(pl.all()), cells.table_rows()
    labelled = pl.DataFrame({name: coded.codes for name, coded in cells.dimensions.items()} or {"any": 0 * rows})
    for word, own, row in (("first", key.is_first_distinct(), row_b), ("last", key.is_last_distinct(), row_a)):
        others = np.union1d(rows[~labelled.select(own).to_series().to_numpy()], [row])
        if extent := _without(cells, others):
            remedies.append((f"To keep the {word} of each, leaving out {len(others):,} in all", {"range": extent}))
    return remediable(cause, place, part, *remedies) if remedies else InputError(f"{cause} Choose with range.", place)


def _repeated_lines(cells: Cells) -> Array:
    frame = pl.DataFrame({str(at): column for at, column in enumerate(cells.table.columns)})
    return np.flatnonzero(
        ~frame.select(pl.struct(pl.all()).is_first_distinct()).to_series().to_numpy() & cells.has_number
    )


def _without(cells: Cells, rows: Array) -> str | None:
    """The range that leaves out these rows, if they lie in a few stretches."""
    table, stretches = cells.table, np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    if not table.is_grid or not len(rows) or len(stretches) > _MOST_STRETCHES:
        return None
    extent = table.extent
    for stretch in stretches:
        extent = extent.without(int(table.lines[stretch[0]]), int(table.lines[stretch[-1]]))
    return str(extent)


def _across(cells: Cells, part: Part, counts: bool, cause: str, a: int, b: int) -> InputError:
    table, (row, first), (_, second) = cells.table, cells.source(a), cells.source(b)
    line = next((line for line in table.tier_lines if table.above[line][first] != table.above[line][second]), None)
    if line:
        above = list(dict.fromkeys(table.above[line][column] for column in cells.value_columns))
        cause += f" They differ in a line above the header, which has {listed(above, 6)}."
        if all(above) and [f"line {line}"] not in cells.layout.wide.values():
            name, kept = f"group{line}" if "group" in part.wide else "group", (_totals(above) or above)[0]
            stated: Options = {"wide": {name: f"line {line}"}}
            remedies = [(f'To keep only "{kept}"', stated | {"where": {name: [kept]}})]
            remedies += [("If they are parts, to add them up", stated | {"add_over": [name]})] * counts
            return remediable(cause, table.place(row), part, *remedies)
    before = [at for at in cells.value_columns if at < max(first, second)]
    lead = f"To read only the columns before, and leave out {len(cells.value_columns) - len(before):,}"
    if table.is_grid and first < second and not part.column:
        cells_before = str(replace(table.extent, end_column=table.origin(second)))
        return remediable(cause, table.place(row), part, (lead, {"range": cells_before}))
    return remediable(cause, table.place(row), part, (lead, _narrowed_to(cells, before)))


def _narrowed_to(cells: Cells, columns: list[int]) -> Options:
    """The options that read only some of the columns of numbers. They state the rest, which fewer might not show."""
    layout, kept = cells.layout, [at for at, column in enumerate(cells.value_columns) if column in columns]
    wide = {name: [place[at] for at in kept] if len(place) > 1 else place for name, place in layout.wide.items()}
    options = {"columns": layout.columns, "column": list(map(cells.table.reference, columns)), "wide": wide}
    return {key: own for key, own in (options | {"pattern": layout.pattern}).items() if own} | {"infer": False}


def _differ(cells: Cells, column: int, a: int, b: int) -> bool:
    if cells.layout.fill_down:
        return bool(np.ptp(cells.labels_in(column).codes[[a, b]]))
    return cells.table.cell(a, column) != cells.table.cell(b, column)


def _labels(cells: Cells, column: int) -> list[str]:
    """Those of the rows that are still there, in the table's order."""
    coded = cells.labels_in(column)
    present, first = np.unique(coded.codes[cells.table_rows()], return_index=True)
    return [coded.labels[code] for code in present[np.argsort(first)]]


def _totals(texts: list[str]) -> list[str]:
    """The barest first: "World" is likelier than "IDA total" to be the whole."""
    totals = [text for text in texts if len(text) > 1 and labels.special(text) == labels.TOTAL]
    return sorted(totals, key=lambda text: len(text.split()))


def _is_measure(texts: list[str], rows: int) -> bool:
    numbers = [text for text in texts[:200] if is_number(text)]
    fractions = any(re.search(r"\d[.,]\d", text) for text in numbers)
    return 2 * len(numbers) > len(texts[:200]) and (fractions or len(texts) > max(0.6 * rows, 10))


def _as_dimension(cells: Cells, part: Part, space: Space, apart: dict[int, list[str]]) -> Remedies:
    """Keeping one label of a column that is really the age would give that age's rate to everyone."""
    unplaced = [name for name, own in space.known.items() if name not in cells.dimensions and own != (ALL,)]
    for column, texts in apart.items():
        given = [text for text in texts if text and not labels.special(text)]
        for name in unplaced:
            if len(given) > 1 and _could_be(name, given, space):
                options: Options = {"columns": {name: cells.table.reference(column)}}
                options |= {"fill_down": True} if "" in texts and not part.fill_down else {}
                return [(f'If the column "{cells.table.reference(column)}" is the {name}', options)]
            if len(given) > 1 and name != "year" and (pattern := shared_pattern(name, space.known[name], given)):
                key = cells.table.reference(column)
                return [(f'If the column "{key}" is the {name}', {"pattern": {key: pattern}})]
    return []


def _could_be(name: str, texts: list[str], space: Space) -> bool:
    fitting = [text for text in texts if belongs(name, space.known[name], text)]
    if name == "year":
        return all(re.search(labels.YEAR, text) for text in texts) and len(fitting) == len(texts)
    if name == "age":
        lowers = [labels.age(text).lower for text in fitting if "." not in text]
        counting = lowers[:2] == [1, 2] and len(lowers) < 20  # as months or codes are
        ordered = lowers in (sorted(lowers), sorted(lowers)[::-1])
        return len(lowers) >= 0.9 * len(texts) and ordered and max(lowers) < 131 and space.aged and not counting
    if name == "sex":
        return len(fitting) == len(texts)
    return space.known[name] is not None and len(fitting) > 1


def _choices(cells: Cells, part: Part, counts: bool, column: int, texts: list[str]) -> Remedies:
    key, totals = cells.table.reference(column), _totals(texts)
    given = [text for text in texts if text] or texts
    # A label that is given once for a block is no label of the block's other rows.
    filled: Options = {"fill_down": True} if "" in texts and texts[0] and not part.fill_down else {}
    if totals and "" in texts and not filled:
        return [("To leave out the totals", {"drop": {key: totals}})]
    kept = (totals or given)[0]
    remedies: Remedies = [(f'To keep only "{kept}"', {"where": {key: [kept]}} | filled)]
    if counts and not totals:
        remedies.append(("If they are parts, to add them up", {"add_over": [key]} | filled))
    return remedies


def _unreplaced(entries: Entries, dropped: list[str]) -> Array:
    """The numbers of the dropped ages, in those rows where the groups that are left do not cover them."""
    coded, (group, size) = entries.cells.dimensions["age"], entries.groups("age")
    ages, is_dropped = entries.index["age"], np.isin(coded.labels, dropped)[coded.codes]
    lower, upper = np.minimum(np.array(entries.meanings["age"], dtype=float)[ages], 1000).T
    lost = np.zeros(len(ages), dtype=bool)
    for entry in np.flatnonzero(is_dropped)[np.unique(ages[is_dropped], return_index=True)[1]]:
        shared = np.maximum(np.minimum(upper, upper[entry]) - np.maximum(lower, lower[entry]), 0) * ~is_dropped
        lost |= (ages == ages[entry]) & (np.bincount(group, shared, size)[group] < upper[entry] - lower[entry] - 1e-9)
    return entries.values[lost]


def _wider_ages(entries: Entries) -> list[str]:
    """The labels to leave out, so that the narrowest groups that follow on from each other remain."""
    ages, first = np.unique(entries.index["age"], return_index=True)
    spans = {entries.meanings["age"][age]: entries.cells.label(entry, "age") for age, entry in zip(ages, first)}
    # The best chain of groups from each age onwards: the fewest years left uncovered, then the most groups.
    end = max(min(upper, 1000) for _, upper in spans)
    best: dict[float, tuple[float, int, tuple[tuple[float, float], ...]]] = {end: (0, 0, ())}
    bounds = sorted({min(bound, 1000) for span in spans for bound in span})
    for age, following in list(pairwise(bounds))[::-1]:
        gap, count, chain = best[following]
        ways = [(gap + following - age, count, chain)]
        for span in (span for span in spans if span[0] == age):
            gap, count, chain = best[min(span[1], 1000)]
            ways.append((gap, count - 1, (span, *chain)))
        best[age] = min(ways)
    return [label for span, label in spans.items() if span not in best[bounds[0]][2]]
