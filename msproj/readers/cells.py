"""From a table to labelled numbers: which column is which, and one number a row however wide the table was."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msproj.arrays import Array
from msproj.errors import InputError, Place, Problems, suggestion
from msproj.readers.across import value_columns
from msproj.readers.dimensions import Coded, Dimensions, Renamer, dimension_columns
from msproj.readers.labels import folded
from msproj.readers.numbers import not_a_number, read_numbers
from msproj.readers.rows import note_rows, sections
from msproj.readers.table import Table
from msproj.scenario.quantity import Part

__all__ = ["Cells", "Coded", "Renamer", "matching", "read_cells"]
MOST_PROBLEMS = 5  # of one kind, in one table


@dataclass(frozen=True, eq=False)
class Cells:
    """Entries of a table. Entry i comes from row rows[i] % len(table), and value column rows[i] // len(table)."""

    table: Table
    dimensions: dict[str, Coded]
    values: Array  # NaN where the cell is empty or marked missing
    rows: Array | None  # None: every row in order
    value_columns: list[int]
    ignored: list[int]
    how: dict[str, Any]

    def source(self, entry: int) -> tuple[int, int]:
        column, row = divmod(int(entry if self.rows is None else self.rows[entry]), len(self.table))
        return row, self.value_columns[column]

    def place(self, entry: int, dimension: str | None = None) -> Place:
        row, column = self.source(entry)
        if dimension is None:
            return self.table.place(row, column)
        own = self.dimensions[dimension].column
        return self.table.place(None, column) if own is None else self.table.place(row, own)

    def text(self, entry: int) -> str:
        return self.table.cell(*self.source(entry))

    def label(self, entry: int, dimension: str) -> str:
        coded = self.dimensions[dimension]
        return coded.labels[coded.codes[entry]]

    def keep(self, mask: Array) -> Cells:
        if mask.all():
            return self
        chosen = np.flatnonzero(mask)
        dimensions = {name: replace(coded, codes=coded.codes[chosen]) for name, coded in self.dimensions.items()}
        rows = chosen if self.rows is None else self.rows[chosen]
        return replace(self, dimensions=dimensions, values=self.values[chosen], rows=rows)


def read_cells(table: Table, part: Part, dimensions: Dimensions, exposure: bool = False) -> Cells:
    if not len(table):
        raise InputError("there are no rows of numbers below the header.", table.place())
    rename = Renamer(part)
    columns = dimension_columns(table, part, dimensions, rename)
    filters = {key: _filter_column(table, key, columns, dimensions) for key in part.where}
    rest = [i for i in range(len(table.headers)) if i not in columns.values() and i not in filters.values()]
    heads = dimensions
    if exposure and not {*columns, part.wide} & {"from", "to"}:  # people at risk have a state, and no destination
        heads = {name: known for name, known in dimensions.items() if name not in ("from", "to")}
    across = value_columns(table, part, heads, columns, rest, rename)
    ignored = [i for i in rest if i not in across.columns]
    numbers, decimal = read_numbers(table, across.columns, ignored, part.decimal, part.marks)
    has_number = np.logical_or.reduce([~np.isnan(column.values) for column in numbers])

    coded = {}
    for name, column in columns.items():
        codes, written = table.coded(column)
        coded[name] = Coded(codes, [rename(label, name, dimensions[name]) for label in written], column)
    unplaced = {name: known for name, known in dimensions.items() if name not in {*columns, *across.labels}}
    blocks, headings = sections(table, coded, unplaced, has_number)
    notes_at = sorted({*note_rows(table, coded, dimensions, across.columns, has_number), *headings})
    coded = {name: _filled_down(one) if part.fill_down else one for name, one in coded.items()} | blocks
    kept = np.ones(len(table), dtype=bool)
    kept[notes_at] = False
    for key, filtered in filters.items():
        if filtered is not None:
            one = Coded(*table.coded(filtered), filtered)
            kept &= matching(table, _filled_down(one) if part.fill_down else one, key, part.where[key], kept, rename)

    values, count = numbers[0].values, len(numbers)
    if count > 1:
        coded = {name: replace(one, codes=np.tile(one.codes, count)) for name, one in coded.items()}
        values, kept = np.concatenate([column.values for column in numbers]), np.tile(kept, count)
    for name, headers in across.labels.items():
        coded[name] = Coded(np.repeat(np.arange(count, dtype=np.int32), len(table)), headers, None)
    for key in (key for key, filtered in filters.items() if filtered is None):
        if key not in coded:
            table.find(key)
        kept &= matching(table, coded[key], key, part.where[key], kept, rename)

    how = table.how | {"decimal": decimal, "columns": {name: table.headers[i] for name, i in columns.items()}}
    how |= {"wide": " and ".join(across.labels)} if across.labels else {}
    if across.stem or len({table.headers[i] for i in across.columns}) == 1:
        how["column"] = across.stem or table.headers[across.columns[0]]
    how |= {"headings": next(iter(blocks))} if blocks else {}
    how |= {"ignored_columns": [table.headers[i] for i in ignored if table.headers[i]]}
    how |= {"skipped_lines": [int(table.lines[row]) for row in notes_at[:50] if any(table.row(row))]}
    cells = Cells(table, coded, values, None, across.columns, ignored, how)
    unreadable = np.concatenate([column.unreadable for column in numbers]) & kept
    if unreadable.any():
        problems = Problems()
        for entry in np.flatnonzero(unreadable)[:MOST_PROBLEMS].tolist():
            problems.found.append(InputError(not_a_number(cells.text(entry), decimal), cells.place(entry)))
        problems.raise_any()
    if not kept.any():
        raise InputError("there are no rows of numbers below the header.", table.place())
    return cells.keep(kept)


def _filter_column(table: Table, key: str, columns: dict[str, int], dimensions: Dimensions) -> int | None:
    """The column that a key of `where` means, or None if it can only be a dimension in the headers or headings."""
    if key in dimensions and folded(key) not in map(folded, table.headers):
        return columns.get(key)
    return table.find(key)


def matching(table: Table, coded: Coded, key: str, wanted: list[str], kept: Array, rename: Renamer) -> Array:
    chosen = np.zeros(len(coded.labels), dtype=bool)
    present = np.bincount(coded.codes[kept], minlength=len(chosen)) > 0
    for label in wanted:
        same = np.array([folded(label) in (folded(own), folded(rename(own, key))) for own in coded.labels], dtype=bool)
        if not (same & present).any():
            choices = [own for own, there in zip(coded.labels, present) if there and own]
            raise InputError(
                f'where: no row has {key} "{label}". {suggestion(label, choices)}', table.place(None, coded.column)
            )
        chosen |= same
    return chosen[coded.codes]


def _filled_down(coded: Coded) -> Coded:
    present = np.array([bool(label) for label in coded.labels])[coded.codes]
    return replace(coded, codes=coded.codes[np.maximum.accumulate(np.where(present, np.arange(len(present)), 0))])
