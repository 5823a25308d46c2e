"""From a table to labelled numbers: which column is which, and one number a row however wide the table was."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from msproj.arrays import Array
from msproj.errors import InputError, Place, listed, suggestion
from msproj.readers import labels
from msproj.readers.labels import folded
from msproj.readers.layout import is_number
from msproj.readers.numbers import not_a_number, read_numbers
from msproj.readers.table import Table
from msproj.scenario.quantity import Part, TableFile

# The dimensions that an input may have. States and their like list their labels; ages, sexes, years and causes do not.
Dimensions = Mapping[str, Sequence[str] | None]


@dataclass(frozen=True, eq=False)
class Coded:
    """Each entry's position among a dimension's labels. `column` is None where the labels are headers."""

    codes: Array
    labels: list[str]
    column: int | None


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


class Renamer:
    """The scenario's `labels`, matched whatever the case and spacing."""

    def __init__(self, source: TableFile) -> None:
        self.exact, self.loose = source.labels, {folded(old): new for old, new in source.labels.items()}

    def __call__(self, label: str) -> str:
        label = re.sub(r"^'(?=[-+=@])", "", label)  # how a spreadsheet is told that a label is text
        return self.exact.get(label) or self.loose.get(folded(label), label) if self.exact else label


def read_cells(table: Table, part: Part, dimensions: Dimensions) -> Cells:
    rename = Renamer(part)
    columns = _dimension_columns(table, part, dimensions, rename)
    filters = {key: _filter_column(table, key, columns, dimensions) for key in part.where}
    rest = [i for i in range(len(table.headers)) if i not in columns.values() and i not in filters.values()]
    wide, value_columns = _value_columns(table, part, dimensions, columns, rest, rename)
    for key in (key for key, column in filters.items() if column is None and key != wide):
        table.find(key)

    ignored = [i for i in rest if i not in value_columns]
    numbers, decimal = read_numbers(table, value_columns, ignored, part.decimal, part.marks)
    has_number = np.logical_or.reduce([~np.isnan(column.values) for column in numbers])
    coded = {name: Coded(*table.coded(column), column) for name, column in columns.items()}
    coded = {name: replace(one, labels=[rename(label) for label in one.labels]) for name, one in coded.items()}
    notes_at = _note_rows(table, coded, dimensions, value_columns, has_number)
    if part.fill_down:
        coded = {name: _filled_down(one) for name, one in coded.items()}
    kept = np.ones(len(table), dtype=bool)
    kept[notes_at] = False
    for key, column in filters.items():
        if column is not None:
            one = Coded(*table.coded(column), column)
            kept &= matching(table, _filled_down(one) if part.fill_down else one, key, part.where[key], kept, rename)

    values = numbers[0].values
    if wide:
        coded = {name: replace(one, codes=np.tile(one.codes, len(numbers))) for name, one in coded.items()}
        headers = [rename(table.headers[column]) for column in value_columns]
        coded[wide] = Coded(np.repeat(np.arange(len(numbers), dtype=np.int32), len(table)), headers, None)
        values, kept = np.concatenate([column.values for column in numbers]), np.tile(kept, len(numbers))
        if wide in filters and filters[wide] is None:
            kept &= matching(table, coded[wide], wide, part.where[wide], kept, rename)

    how = table.how | {"decimal": decimal, "columns": {name: table.headers[i] for name, i in columns.items()}}
    how |= {"wide": wide} if wide else {"column": table.headers[value_columns[0]]}
    how |= {"ignored_columns": [table.headers[i] for i in ignored if table.headers[i]]}
    how |= {"skipped_lines": [int(table.lines[row]) for row in notes_at[:50] if any(_row(table, row))]}
    cells = Cells(table, coded, values, None, value_columns, ignored, how)
    unreadable = np.concatenate([column.unreadable for column in numbers]) & kept
    if unreadable.any():
        entry = int(np.argmax(unreadable))
        raise InputError(not_a_number(cells.text(entry), decimal), cells.place(entry))
    if not kept.any():
        raise InputError("there are no rows of numbers below the header.", table.place())
    return cells.keep(kept)


def _dimension_columns(table: Table, part: Part, dimensions: Dimensions, rename: Renamer) -> dict[str, int]:
    for name in (*part.columns, *filter(None, [part.wide])):
        if name not in dimensions:
            raise InputError(
                f'"{name}" is not a dimension of this input. {suggestion(name, list(dimensions))}', table.place()
            )
    columns = {name: table.find(header) for name, header in part.columns.items()}
    taken = {table.find(part.column)} if part.column else set()
    for name in [name for name in dimensions if name not in columns and name != part.wide]:
        free = [i for i in range(len(table.headers)) if i not in taken and i not in columns.values()]
        exact = [i for i in free if folded(table.headers[i]) == folded(name)]
        named = exact or [
            i for i in free if labels.dimension_named(table.headers[i]) == name and table.headers[i] not in dimensions
        ]
        if len(named) > 1:
            names = " and ".join(f'"{table.headers[i]}"' for i in named)
            raise InputError(
                f"the columns {names} could each be the {name}. Choose with columns: {{{name}: ...}}, or rename one.",
                table.place(),
            )
        if named:
            columns[name] = named[0]
    if part.rows and "to" not in dimensions:
        raise InputError("rows is for a matrix of moves, which this input is not. Remove it.", table.place())

    # A column with an unfamiliar name, or none, can still show by its labels what it is.
    filtered = {folded(key) for key in part.where}
    for i, header in enumerate(table.headers):
        if i in taken or i in columns.values() or folded(header) in filtered:
            continue
        sample = [rename(table.cell(row, i)) for row in range(min(len(table), 30))]
        open_dimensions = {
            name: known for name, known in dimensions.items() if name not in columns and name != part.wide
        }
        shown = _dimension_of(
            [label for label in sample if label], open_dimensions, numbered=not columns and i == 0 and bool(part.rows)
        )
        if shown in ("from", "to"):
            shown = part.rows if part.rows not in columns else None
        if shown:
            columns[shown] = i
    return columns


def _dimension_of(sample: list[str], dimensions: Dimensions, numbered: bool) -> str | None:
    """The dimension that most of these labels belong to. Plain numbers prove nothing, unless `numbered`."""
    worded = [
        label for label in sample if numbered or not is_number(label) or re.fullmatch(r"\d+ ?(ans?|y|yrs?)", label)
    ]
    worded = [label for label in worded if not labels.special(label)]
    for name, known in dimensions.items():
        if (
            name != "cause"
            and len(worded) > 1
            and 2 * sum(_belongs(name, known, label) for label in worded) > len(worded)
        ):
            return name if len(set(worded)) > 1 else None
    return None


def _belongs(dimension: str, known: Sequence[str] | None, label: str) -> bool:
    if known is not None:
        return folded(label) in _folded_set(tuple(known)) or bool(labels.special(label))
    return bool(label) if dimension == "cause" else labels.readable(dimension, label)


@lru_cache(maxsize=16)
def _folded_set(known: tuple[str, ...]) -> frozenset[str]:
    return frozenset(map(folded, known))


def _filter_column(table: Table, key: str, columns: dict[str, int], dimensions: Dimensions) -> int | None:
    """The column that a key of `where` means, or None if it can only be the dimension across the top."""
    if key in dimensions and folded(key) not in map(folded, table.headers):
        return columns.get(key)
    return table.find(key)


def matching(table: Table, coded: Coded, key: str, wanted: list[str], kept: Array, rename: Renamer) -> Array:
    chosen = np.zeros(len(coded.labels), dtype=bool)
    present = np.bincount(coded.codes[kept], minlength=len(chosen)) > 0
    for label in wanted:
        same = np.array([folded(label) in (folded(own), folded(rename(own))) for own in coded.labels], dtype=bool)
        if not (same & present).any():
            choices = [own for own, there in zip(coded.labels, present) if there and own]
            raise InputError(
                f'where: no row has {key} "{label}". {suggestion(label, choices)}', table.place(None, coded.column)
            )
        chosen |= same
    return chosen[coded.codes]


def _value_columns(
    table: Table, part: Part, dimensions: Dimensions, columns: dict[str, int], rest: list[int], rename: Renamer
) -> tuple[str | None, list[int]]:
    """The dimension that lies across the top, if any, and the columns of numbers."""
    if part.column:
        return None, [table.find(part.column)]
    named = [i for i in rest if labels.column_name(table.headers[i]) in labels.VALUE_NAMES]
    if len(named) == 1 and not part.wide:
        return None, named
    numeric = [i for i in rest if any(is_number(table.cell(row, i)) for row in _spread(len(table)))]
    wide = part.wide or _wide_dimension(table, dimensions, columns, [rename(table.headers[i]) for i in rest], part)
    if wide:
        across = [
            i
            for i in rest
            if table.headers[i] and _heads(wide, dimensions[wide], rename(table.headers[i]), bool(part.wide))
        ]
        # A misspelt state or a mangled age among the headers must be refused, not dropped.
        strays = [i for i in numeric if i not in across and across and (wide != "sex" and i > across[0])]
        if across:
            return wide, sorted(across + strays)
    candidates = named or numeric or [i for i in rest if table.headers[i]]
    if len(candidates) == 1:
        return None, candidates
    if not candidates:
        raise InputError(
            f"no column is left for the numbers among {listed(table.headers)}. Add one named value.", table.place()
        )
    raise InputError(
        f"several columns could hold the numbers: {listed(table.headers[i] or '(unnamed)' for i in candidates)}. "
        "Choose one with column, name the dimensions with columns, or translate wide headers with labels.",
        table.place(),
    )


def _spread(count: int) -> list[int]:
    return sorted({*range(min(count, 20)), *range(0, count, max(1, count // 20))})


def _heads(dimension: str, known: Sequence[str] | None, header: str, stated: bool) -> bool:
    if dimension == "year" and not stated and not re.search(r"\d{4}", header):
        return False
    return _belongs(dimension, known, header)


def _wide_dimension(
    table: Table, dimensions: Dimensions, columns: dict[str, int], headers: list[str], part: Part
) -> str | None:
    headers = [header for header in headers if header and not labels.special(header)]
    stated_first = sorted(dimensions, key=lambda name: dimensions[name] is None)
    for name in stated_first:
        if (
            name in columns
            or name == "cause"
            or not any(_heads(name, dimensions[name], header, False) for header in headers)
        ):
            continue
        if name not in ("from", "to"):
            return name
        if columns.keys() & {"from", "to"}:
            return name
        if not (part.origin or part.to):
            raise InputError(
                "this looks like a matrix of moves, but not which way round. Say rows: from, or rows: to.",
                table.place(),
            )
        return "to" if part.origin else "from"
    return None


def _row(table: Table, row: int) -> list[str]:
    return [table.cell(row, column) for column in range(len(table.headers))]


def _note_rows(
    table: Table, coded: dict[str, Coded], dimensions: Dimensions, value_columns: list[int], has_number: Array
) -> list[int]:
    """Blank rows, units, subheadings, repeated headers and footnotes; but no data row with an empty cell."""
    labelled = np.ones(len(table), dtype=bool) if coded else has_number.copy()
    remark, headed = np.zeros((2, len(table)), dtype=bool)
    for name, one in coded.items():
        fits = np.array([_belongs(name, dimensions[name], label) for label in one.labels], dtype=bool)
        if not fits.all():
            labelled &= fits[one.codes]
            remark |= np.array([bool(_REMARK.match(label)) for label in one.labels])[one.codes] & ~fits[one.codes]
            header = folded(table.headers[one.column or 0])
            headed |= np.array([bool(header) and folded(label) == header for label in one.labels])[one.codes]
    last = len(table) - 1 - int(np.argmax(has_number[::-1])) if has_number.any() else -1
    suspects = (~labelled & ~has_number) | remark | headed
    suspects[last + 1 :][-200:] = True
    found = []
    for row in np.flatnonzero(suspects).tolist():
        cells = _row(table, row)
        if remark[row] or headed[row]:
            is_note = True
        elif labelled[row]:
            is_note = any(len(cells[column].split()) > 2 for column in value_columns)
        else:
            unlabelled = not any(cells[one.column] for one in coded.values() if one.column is not None)
            is_note = row > last or unlabelled or sum(map(bool, cells)) == 1
        if is_note:
            found.append(int(row))
    return found


_REMARK = re.compile(r"(sources?|notes?|quelle|updated|©|copyright|#)(\W|$)|.*:$", re.I)


def _filled_down(coded: Coded) -> Coded:
    present = np.array([bool(label) for label in coded.labels])[coded.codes]
    return replace(coded, codes=coded.codes[np.maximum.accumulate(np.where(present, np.arange(len(present)), 0))])
