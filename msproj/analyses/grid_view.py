"""A file's cells with their letters and line numbers, and what each was taken for."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from msproj.errors import listed
from msproj.readers.cells import Cells
from msproj.readers.delimited import Text
from msproj.readers.table import Table
from msproj.readers.workbook import Sheet
from msproj.scenario.grid import letter
from msproj.scenario.quantity import Part, line_in

_FIRST_COLUMNS, _CELL_WIDTH = 7, 16


def grid_lines(content: Table | Text | Sheet, part: Part, table: Table | None, cells: Cells | None) -> list[str]:
    """The top and the end of the file, and the lines around the table's header, its first numbers and its last."""
    rows: dict[int, list[str]]
    roles: dict[int, str] = {}
    if isinstance(content, Table):
        shown = sorted({*range(min(len(content), 8)), *range(max(len(content) - 2, 0), len(content))})
        rows, wanted, roles = {0: content.headers} | {row + 1: content.row(row) for row in shown}, None, {0: "header"}
        size = f"{len(content):,} rows"
    else:
        grid, lines = content.grid(part)
        rows = dict(zip(lines, grid))
        wanted = [*lines[: 8 if cells else 25]]
        for line in table.header_lines if table else ():
            roles[line] = "header"
            wanted += range(line - 2, line + 4)
        if table and cells:
            used = np.asarray(table.lines)[np.flatnonzero(np.bincount(cells.table_rows()))]
            wanted += [*used[:3].tolist(), *range(int(used[-1]) - 1, int(used[-1]) + 3)]
            roles = dict.fromkeys(np.intersect1d(used, wanted).tolist(), "numbers") | roles
        last = max(max(rows, default=0), int(table.lines[-1]) if table else 0)
        wanted += range(last - 3, last + 1)
        if table and isinstance(table.lines, range):  # of a large file, the grid has only the first lines
            rows |= {line: table.row(table.lines.index(line)) for line in {*wanted} - {*rows} if line in table.lines}
        size = f"{last:,} lines"
    width = max((len(row) for row in rows.values()), default=0)
    special = [one.column for one in cells.dimensions.values()] + cells.value_columns[:2] if cells else []
    own = [cells.table.origin(column) for column in special if cells and column is not None]
    columns = sorted({*range(min(width, _FIRST_COLUMNS)), *own, width - 1} - {-1})
    numbers = sorted(rows.keys() & set(wanted or rows))
    body = [["", *map(letter, columns)]] + [
        [str(line or ""), *(_short(rows[line][at]) if at < len(rows[line]) else "" for at in columns)]
        for line in numbers
    ]
    widths = [max(map(len, column)) for column in zip(*body)]
    text = ["  ".join(cell.ljust(room) for cell, room in zip(row, widths)) for row in body]
    shown_lines = [f"{content.name}: {size}, {width:,} columns", f"{'':9}{text[0]}".rstrip()]
    for before, line, row in zip([None, *numbers], numbers, text[1:]):
        shown_lines += [f"{'':9}..."] * (before is not None and before < line - 1)
        shown_lines.append(f"{roles.get(line, ''):9}{row}".rstrip())
    return shown_lines


def _short(cell: str) -> str:
    cell = " ".join(cell.split())
    return cell if len(cell) <= _CELL_WIDTH else f"{cell[: _CELL_WIDTH - 2]}.."


def roles_of(cells: Cells) -> list[str]:
    table = cells.table

    def named(columns: Sequence[int]) -> str:
        texts = [
            f"{letter(table.origin(at))}{f' ({table.headers[at]})' * bool(table.headers[at])}"
            if table.origin(at) >= 0
            else "a piece of a pattern"
            for at in columns
        ]
        return listed(texts) if len(texts) <= 5 else f"{listed(texts[:3])} ... {texts[-1]}: {len(texts):,} columns"

    lines = ["How it was read:"] + [f"  header: line {listed(table.header_lines)}"] * bool(table.header_lines)
    for name, coded in cells.dimensions.items():
        line = line_in(cells.layout.wide.get(name, []))
        place = named([coded.column]) if coded.column is not None else f"line {line}" if line else "the headers"
        lines.append(f"  {name}: {'headings in ' * (name in cells.layout.headings)}{place}")
    lines.append(f"  numbers: {named(cells.value_columns)}")
    lines += [f"  rows chosen by: {named(cells.filtered)}"] * bool(cells.filtered)
    skipped = cells.skipped_lines
    lines += [f"  ignored: {named(cells.ignored)}"] * bool(cells.ignored)
    return lines + [f"  notes: line{'s' * (len(skipped) > 1)} {listed(skipped)}"] * bool(skipped)
