"""The rows of a table that are not data: notes, and headings that label the rows below them."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from msproj.arrays import Array
from msproj.errors import InputError
from msproj.readers import labels
from msproj.readers.dimensions import PARSED, Coded, Dimensions, Renamer, belongs
from msproj.readers.labels import folded
from msproj.readers.remedies import remediable
from msproj.readers.table import Table
from msproj.scenario.quantity import Part

_REMARK = re.compile(r"(sources?|notes?|quelle|updated|©|copyright|#)(\W|$)|\D*:$", re.I)


def note_rows(
    table: Table,
    part: Part,
    coded: dict[str, Coded],
    dimensions: Dimensions,
    value_columns: list[int],
    has_number: Array,
) -> list[int]:
    """Blank rows, units, subheadings, repeated headers and footnotes; but no data row with an empty cell."""
    labelled = np.ones(len(table), dtype=bool) if coded else has_number.copy()
    remark, headed = np.zeros((2, len(table)), dtype=bool)
    for name, one in coded.items():
        fits = np.array([belongs(name, dimensions[name], label) for label in one.labels], dtype=bool)
        if not fits.all():
            labelled &= fits[one.codes]
            remark |= (np.array([bool(_REMARK.match(label)) for label in one.labels]) & ~fits)[one.codes]
            header = folded(table.headers[one.column or 0])
            headed |= np.array([bool(header) and folded(label) == header for label in one.labels])[one.codes]
    first, last = int(np.argmax(has_number)), _last(has_number)
    suspects = (~labelled & ~has_number) | remark | headed
    suspects[last + 1 :][-200:] = True
    found: list[int] = []
    for row in np.flatnonzero(suspects).tolist():
        cells = table.row(row)
        own = {name: one.labels[one.codes[row]] for name, one in coded.items()}
        if headed[row] and first < row < last and _differs(cells, table.headers, value_columns):
            remedy = "To read the first", {"range": table.range_until(end_of_block(table, row, has_number))}
            raise remediable("a second table, with other columns, starts here.", table.place(row), part, remedy)
        if remark[row] or headed[row]:
            is_note = True
        elif labelled[row]:
            # A numbered footnote stands apart from the data; "no data yet" in a last row does not.
            apart, alone = found[-1:] == [row - 1], sum(map(bool, cells)) == 1
            is_note = apart and any(len(cells[column].split()) > 2 for column in value_columns)
            is_note |= alone and "year" in own and _is_stamp(own["year"], apart)
        else:
            units = row < first and not any(any(map(str.isalnum, label)) for label in own.values())
            is_note = row > last or units or not any(own.values()) or sum(map(bool, cells)) == 1
        if is_note:
            found.append(int(row))
    if last > 0 and not labelled[last] and labelled[last - 1] and _is_grand_total(table, coded, last):
        found.append(last)
    return found


def _is_stamp(label: str, apart: bool) -> bool:
    """The date or time of a download, under the table."""
    return bool(re.search(r"\d:\d\d", label)) or (apart and bool(labels.dates(label)))


def end_of_block(table: Table, row: int, has_number: Array) -> int:
    """The last line with numbers above the gap that comes before this row."""
    gap = _last(~has_number[:row])
    while gap > 0 and (not has_number[gap - 1] or not any(table.row(gap - 1))):
        gap -= 1
    return int(table.lines[(gap if gap > 0 else row) - 1])


def with_totals_named(
    table: Table, coded: dict[str, Coded], ignored: list[int], rows: Array, fill_down: bool
) -> dict[str, Coded]:
    """Of `rows`, one that says Total in some column is a total over each dimension that it leaves empty."""
    empty = {name: one for name, one in coded.items() if "" in one.labels and one.column is not None}
    if not empty:
        return coded
    beside = [Coded(*table.coded(i), i) for i in ignored[:12] if not table.columns[i].dtype.is_numeric()]
    says_total = [
        (
            one.column or 0,
            np.array([len(own) > 2 and labels.special(own) == labels.TOTAL for own in one.labels])[one.codes],
        )
        for one in (*coded.values(), *beside)
    ]
    for name, one in empty.items():
        # Under fill_down, an empty label to the left of the word is still the one above.
        said = [said for column, said in says_total if not fill_down or column < (one.column or 0)]
        blank = np.array([not label for label in one.labels])[one.codes]
        totals = rows & blank & np.logical_or.reduce([np.zeros_like(rows), *said])
        if totals.any():
            codes = np.where(totals, len(one.labels), one.codes)
            coded = coded | {name: replace(one, codes=codes, labels=[*one.labels, labels.TOTAL])}
    return coded


def _differs(cells: list[str], headers: list[str], columns: list[int]) -> bool:
    return any(cells[column] and folded(cells[column]) != folded(headers[column]) for column in columns)


def _last(mask: Array) -> int:
    return len(mask) - 1 - int(np.argmax(mask[::-1])) if mask.any() else -1


def _is_grand_total(table: Table, coded: dict[str, Coded], row: int) -> bool:
    """A spreadsheet's last row: the word Total, and no other label."""
    given = [label for one in coded.values() if (label := one.labels[one.codes[row]])] or table.row(row)[:1]
    return len(given) == 1 and labels.special(given[0]) == labels.TOTAL


def stands_alone(table: Table, row: int) -> bool:
    return sum(map(bool, table.row(row))) == 1


def _has_numbers_next(table: Table, row: int, has_number: Array) -> bool:
    """After any blank rows."""
    filled = next((at for at in range(row + 1, len(table)) if any(table.row(at))), row)
    return bool(has_number[filled])


def under_headings(
    table: Table, part: Part, coded: dict[str, Coded], dimensions: Dimensions, has_number: Array, rename: Renamer
) -> tuple[dict[str, Coded], list[int]]:
    """The label of each row in the dimension that stands in headings, if there is one; and the headings' rows."""
    for name, key in part.headings.items():
        column = table.find(key)
        codes, texts = table.coded(column)
        # A row of data with no numbers is no heading. Any other must be, or its block would join the one above.
        own = min(coded, key=lambda name: coded[name].column or 0, default="")
        written = coded[own].labels if own and coded[own].column == column else list(map(rename, texts))
        is_data = [own in PARSED and labels.readable(own, text) and not labels.special(text) for text in written]
        could_head = np.array([bool(text) for text in written]) & ~np.array(is_data)
        candidates = np.flatnonzero(~has_number & np.append(has_number[1:], False) & could_head[codes])
        renamed = [rename(text, name, dimensions.get(name)) for text in texts]
        is_label = np.array([belongs(name, dimensions.get(name), text) for text in renamed])
        apart = np.flatnonzero(~has_number & (could_head & is_label)[codes]).tolist()
        found = {*candidates.tolist(), *(row for row in apart if _has_numbers_next(table, row, has_number))}
        headings = [row for row in sorted(found) if stands_alone(table, row)]
        first = int(np.argmax(has_number))
        if not headings or headings[0] > first:
            cause = f'these numbers have no heading for their {name}, alone on the line above in the column "{key}".'
            if not headings or not table.is_grid:
                raise InputError(cause, table.place(first))
            later = {"header": table.how["header"], "range": str(table.extent.without(1, table.lines[headings[0]] - 1))}
            remedy = "To read the blocks that have one, and leave these for a further part", later
            raise remediable(cause, table.place(first), part, remedy)
        above = np.zeros(len(table), dtype=np.int64)
        above[headings] = headings
        return {name: Coded(codes[np.maximum.accumulate(above)], renamed, column)}, headings
    return {}, []
