"""Cuts the table out of a file's rows by `range` and `header`, and gives its columns their names."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

import numpy as np
import polars as pl

from msproj import limits
from msproj.arrays import Array
from msproj.errors import InputError, Place
from msproj.readers import labels, sizes
from msproj.readers.layout import find_header, is_data, is_number, names_column, width_of
from msproj.readers.remedies import beside_file, offered, remediable
from msproj.readers.table import Rows, Table
from msproj.scenario.grid import cell_range, letter
from msproj.scenario.quantity import HEADINGS, TableFile, line_in

_MOST_ABOVE = 30  # lines that `wide` can name


@dataclass(frozen=True)
class Outline:
    """A table before its cells are turned into columns."""

    name: str
    headers: list[str]
    above: dict[int, list[str]]
    tier_lines: list[int]
    titles: list[str]
    body: Rows
    lines: Sequence[int]  # of the body
    first_column: int
    how: dict[str, Any]
    file_titles: list[str]
    below: dict[int, list[str]]


def outline(rows: Rows, lines: Sequence[int], name: str, source: TableFile, known: frozenset[str]) -> Outline:
    cells = cell_range(source.range)
    top, bottom = cells.stretches[0][0], cells.stretches[-1][1]
    if len(cells.stretches) > 1:
        named = source.header if isinstance(source.header, list) else [source.header]
        inside = [at for at, line in enumerate(lines) if line < top or line in cells or line in named]
        rows, lines = [rows[at] for at in inside], [lines[at] for at in inside]
    whole, start, end = rows, bisect_left(lines, top), bisect_right(lines, bottom)
    if cells.first_column or cells.end_column:
        rows = [row[cells.first_column : cells.end_column] for row in rows]
    if source.range and not any(map(width_of, rows[start:end])):
        size = f"A1:{letter(max(map(width_of, whole), default=1) - 1)}{lines[-1] if lines else 1}"
        cause = f"there is nothing in the range {source.range}. The file's cells span {size}."
        raise InputError(offered(cause, beside_file("To look in all of them", source, range=None)), Place(name))

    positions = _header_positions(rows, lines, name, source, known, start, end)
    first = positions[0] if positions else start
    body = max(start, positions[-1] + 1) if positions else start
    tiers: list[int] = []
    if len(positions) == 1:
        headers, tiers, units = _named(rows, first, start if start <= first else 0, known, name)
    elif positions:
        headers, units = _joined([_cleaned(rows[at], name) for at in positions]), []
    else:
        headers, units = _cleaned([""] * max(map(len, rows[start:end]), default=0), name), []
    if isinstance(source.header, int):
        _require_names(headers, rows, lines, name, source, source.header)
    stated = [lines[at] for at in positions]
    how: dict[str, Any] = {"range": source.range} if source.range else {}
    how["header"] = stated[0] if len(stated) == 1 else stated or "none"
    own = _titles(whole[:first])
    titles = (_heading(whole[positions[-1] + 1 : body]) if positions else []) + own + units
    shared = _file_titles(whole[: min(first, 40)], own) if source.range or source.header else []
    below = positions[-1] + 1 if positions else start
    above = {lines[at]: _spread(rows[at], len(headers)) for at in range(max(below - _MOST_ABOVE, 0), below)}
    tiers = [lines[at] for at in tiers]
    past = _going_on(rows, lines, end, len(headers)) if body < end < len(rows) else {}
    return Outline(
        name, headers, above, tiers, titles, rows[body:end], lines[body:end], cells.first_column, how, shared, past
    )


def _going_on(rows: Rows, lines: Sequence[int], end: int, width: int) -> dict[int, list[str]]:
    """By line, the rows from `end` on that are as wide as the one before, and have numbers."""
    last = width_of(rows[end - 1])
    alike = takewhile(
        lambda at: 1 < width_of(rows[at]) == last and any(map(is_number, rows[at][1:])), range(end, len(rows))
    )
    return {lines[at]: [cell.strip() for cell in [*rows[at], *[""] * width][:width]] for at in alike}


def _require_names(
    headers: list[str], rows: Rows, lines: Sequence[int], name: str, source: TableFile, header: int
) -> None:
    """Where another line has the names that the options use, a title has been added or taken away."""
    several = getattr(source, "column", None) or ()
    used = [*(own.removeprefix(HEADINGS) for own in source.columns.values()), *(several if len(several) > 1 else ())]
    names = {labels.folded(own) for own in used if own and not own.startswith("$")}
    if not names or names & set(map(labels.folded, headers)):
        return
    for row, line in zip(rows[: header + 30], lines):
        if line != header and names <= set(map(labels.folded, row)):
            moved: dict[str, Any] = {"header": line}
            if source.range:
                moved["range"] = str(cell_range(source.range).moved(line - header))
            tiers = {key: at for key, place in getattr(source, "wide", {}).items() if (at := line_in(place))}
            if tiers:
                moved["wide"] = {key: f"line {at + line - header}" for key, at in tiers.items()}
            cause = f"header is {header}, but the names of the columns are on line {line}."
            raise remediable(cause, Place(name, header), source, ("If the table has moved", moved))


def _header_positions(
    rows: Rows, lines: Sequence[int], name: str, source: TableFile, known: frozenset[str], start: int, end: int
) -> list[int]:
    if source.header == "none":
        return []
    if source.header is not None:
        stated = source.header if isinstance(source.header, list) else [int(source.header)]
        for line in stated:
            if line not in lines:
                raise _no_header(f"header is {line}, but no row starts on that line.", Place(name), source)
        if len(stated) == 1 and not rows[bisect_left(lines, stated[0])]:
            raise _no_header("this line is empty, so it cannot be the header.", Place(name, stated[0]), source)
        return [bisect_left(lines, line) for line in stated]
    found = find_header(rows[start:end], name, known)
    if found is not None:
        return [start + found]
    above = [at for at in range(start) if sum(map(bool, rows[at])) > 1 and not is_data(rows[at])]
    remedy: tuple[str, dict[str, Any]] = "If it has none, so that its columns go by letter", {"header": "none"}
    if above:
        remedy = f"If they are on line {lines[above[-1]]}", {"header": lines[above[-1]]}
    first = next((at for at in range(start, end) if is_data(rows[at])), start)
    raise remediable("found no row of column names above the numbers.", Place(name, lines[first]), source, remedy)


def _no_header(cause: str, place: Place, source: TableFile) -> InputError:
    return InputError(offered(cause, beside_file("To have it looked for", source, header=None)), place)


def _cleaned(row: Sequence[str], name: str) -> list[str]:
    cause = f"this has more than the limit of {limits.TABLE_COLUMNS:,} columns"
    sizes.require(len(row), limits.TABLE_COLUMNS, cause, Place(name))
    return [" ".join(cell.split()) for cell in row]


def _titles(above: Rows) -> list[str]:
    """The text between the header and any table above it."""
    titles: list[str] = []
    for row in above[:-40:-1]:
        if _is_of_table(row):
            break
        titles += [" ".join(cell.split()) for cell in dict.fromkeys(row) if cell.strip()]
    return titles


def _is_of_table(row: Sequence[str]) -> bool:
    """A title may have one number, as `Table,3` has, but not beside an age or a sex."""
    filled = [cell.strip() for cell in row if cell.strip()]
    if len(filled) < 2 or not is_data(row):
        return False
    is_labelled = any(labels.readable(name, cell) for name in ("age", "sex") for cell in filled[:-1][:5])
    return sum(map(is_number, row)) > 1 or is_labelled


def _heading(between: Rows) -> list[str]:
    """The last lines of text between a header and a range further down, which head the range's block."""
    for at in range(len(between) - 1, max(len(between) - 300, -1), -1):
        filled = [cell for cell in between[at] if cell.strip()]
        if len(set(filled)) == 1 and not labels.readable("age", filled[0].strip()):
            return _titles(between[: at + 1])
    return []


def _file_titles(top: Rows, own: list[str]) -> list[str]:
    """Those above the first block, less as many as this block has: they are the first block's own."""
    data = next((at for at, row in enumerate(top) if _is_of_table(row)), 0)
    lone = [row for row in top[:data] if len({cell for cell in row if cell.strip()}) == 1]
    sexes = [title for title in own if labels.readable("sex", title) and not labels.is_vague("sex", title)]
    return _titles(lone)[len(own) - len(sexes) :]


def _joined(rows: Rows) -> list[str]:
    """Each column's words from top to bottom. Where the lowest repeat, the upper cells span the gaps beside them."""
    width = max(map(len, rows))
    rows = [[*row, *[""] * (width - len(row))] for row in rows]

    def downwards() -> list[str]:
        return [" ".join(filter(None, cells)) for cells in zip(*rows)]

    plain, lowest = downwards(), [cell for cell in rows[-1] if cell]
    if len(set(lowest)) == len(lowest):
        return plain
    begins = [False] * width  # a cell ends where one above it does
    for row in rows[:-1]:
        for column in range(1, width):
            begins[column] |= bool(row[column])
            if not begins[column] and plain[column]:
                row[column] = row[column - 1]
    return downwards()


def _named(
    rows: Rows, header: int, top: int, known: frozenset[str], name: str
) -> tuple[list[str], list[int], list[str]]:
    """The names of one header line, completed from its neighbours; the tiers above it; and any unit."""
    headers, units = _cleaned(rows[header], name), []
    above = _cleaned(rows[header - 1], name) if header > top else []
    stub = _units_from(headers, above)
    if stub:
        units, headers, header = [headers[stub]], headers[:stub] + above[stub:], header - 1
        above = _cleaned(rows[header - 1], name) if header > top else []
    elif header + 1 < len(rows):
        below = _cleaned(rows[header + 1], name)
        stub = _units_from(below, headers)
        if any(names_column(cell, known) for cell in below[:stub]):
            headers = [own or lower for own, lower in zip(headers, below[:stub])] + headers[len(below[:stub]) :]
    gaps = [column for column, cell in enumerate(above[: len(headers)]) if cell and not headers[column]]
    for column in gaps:  # several such cells were merged downwards; one alone may be a title
        is_name = labels.dimension_named(above[column]) or (len(gaps) > 1 and not is_number(above[column]))
        if is_name and not _captions(rows, header, column) and not labels.readable("sex", above[column]):
            headers[column] = above[column]
    return headers, _tiers(rows, range(header - 1, max(top, header - 3) - 1, -1), len(headers)), units


def _units_from(lower: list[str], upper: list[str]) -> int:
    """Where a row that names the columns of labels has only one unit, or nothing, under a row of ages or years."""
    width = width_of(upper)
    lower = [*lower, *[""] * width][:width]
    stub = width
    while stub and lower[stub - 1] == lower[-1]:
        stub -= 1
    over = upper[stub:]
    if len(over) < 3 or len(set(over)) < len(over) or is_number(lower[-1]) or is_data(lower):
        return 0
    labelled = sum(labels.readable("age", cell) or labels.readable("year", cell) for cell in over)
    return stub if 2 * labelled > len(over) else 0


def _tiers(rows: Rows, upwards: range, width: int) -> list[int]:
    """The rows straight above the header, but for those such as "Revision, 2022"."""
    tiers = []
    for at in takewhile(lambda at: width_of(rows[at]), upwards):
        caption, cells = rows[at][0], _spread(rows[at], width)
        is_remark = caption.strip() and not labels.dimension_named(caption) and len(set(cells) - {""}) == 1
        tiers += [at] if any(cells[:1]) or not is_remark else []
    return tiers


def _spread(row: Sequence[str], width: int) -> list[str]:
    """The first column has captions and titles. Any other cell stands over the empty ones to its right too."""
    cells = [" ".join(cell.split()) for cell in ["", *row[1:], *[""] * width][:width]]
    if row and labels.readable("sex", row[0]) and any(labels.readable("sex", cell) for cell in cells if cell):
        cells[0] = row[0].strip()  # tables side by side, each with its sex over its first column
    for column in range(1, width):
        cells[column] = cells[column] or cells[column - 1]
    return cells


def _captions(rows: Rows, header: int, column: int) -> bool:
    """Whether a dimension's name above the header is the caption of the labels beside it."""
    dimension = labels.dimension_named(rows[header - 1][column]) or ""
    beside = [cell for row in rows[header - 1 : header + 1] for cell in row[column + 1 : column + 2] if cell.strip()]
    return dimension in ("sex", "year") and any(labels.readable(dimension, cell) for cell in beside)


def from_rows(shape: Outline, source: TableFile, how: dict[str, Any], native_decimal: bool) -> Table:
    width, body = len(shape.headers), shape.body
    for row, line in zip(body, shape.lines):
        if len(row) > width and width_of(row) > width and any(map(is_number, row[width - 1 :])):
            above = Table(shape.name, [], [], range(0), shape.how).range_until(line - 1)
            raise remediable(
                f"this row has {width_of(row)} cells, but the header on line {shape.how['header']} has {width}. "
                "A number or label may have the separator in it, and no quotes around it.",
                Place(shape.name, line),
                source,
                ("If instead another table starts here", {"range": above}),
                ("If that line is not needed", {"range": str(cell_range(source.range).without(line, line))}),
            )
    cause = "this table is over the limit of what is read line by line"
    sizes.require(len(body) * width, 2 * limits.SHEET_CELLS, cause, Place(shape.name))
    columns = [pl.Series([row[i] if i < len(row) else "" for row in body], dtype=pl.String) for i in range(width)]
    crowded = np.array([len(row) - row.count("") > (width > 1) for row in body], dtype=bool)
    return replace(with_columns(shape, columns, np.array(shape.lines), how, native_decimal), crowded=crowded)


def with_columns(
    shape: Outline, columns: list[pl.Series], lines: Array | range, how: dict[str, Any], native_decimal: bool
) -> Table:
    origins = [shape.first_column + at for at in range(len(columns))]
    table = Table(
        shape.name, shape.headers, columns, lines, how | shape.how, native_decimal, shape.above, shape.tier_lines
    )
    table = replace(table, titles=shape.titles, file_titles=shape.file_titles, origins=origins, below=shape.below)
    return _unpacked(table)


def _unpacked(table: Table) -> Table:
    """A header such as `age,sex,geo\\year` packs several columns into one."""
    if not table.headers:
        raise InputError("this line is empty, so it cannot be the header.", table.place())
    down, slash, _ = table.headers[0].partition("\\")
    if not slash:
        return table
    names = [part.strip() for part in down.split(",")]
    packed = table.columns[0].cast(pl.String).str.split_exact(",", len(names) - 1).struct.unnest().get_columns()
    columns = (packed if len(names) > 1 else table.columns[:1]) + table.columns[1:]
    above = {line: [""] * len(names) + row[1:] for line, row in table.above.items()}
    origins = table.origins[:1] * len(names) + table.origins[1:]
    return replace(table, headers=names + table.headers[1:], columns=columns, above=above, origins=origins, below={})
