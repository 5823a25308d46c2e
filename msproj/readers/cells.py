"""From a table to labelled numbers: which column is which, and one number a row however wide the table was."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from msproj.arrays import Array
from msproj.errors import InputError, Place, Problems
from msproj.notes import Notes
from msproj.readers import inference
from msproj.readers.dimensions import Coded, Dimensions, Renamer
from msproj.readers.filters import Filter, Sieve, sieves
from msproj.readers.layout import is_number
from msproj.readers.numbers import Numbers, any_number, not_a_number, read_numbers, rows_with_numbers
from msproj.readers.patterns import require_known_names, split_labels
from msproj.readers.remedies import Options, remediable, respelling
from msproj.readers.roles import numbers_across, roles_of
from msproj.readers.rows import end_of_block, note_rows, under_headings, with_totals_named
from msproj.readers.table import Table
from msproj.scenario.quantity import HEADER, Part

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
    layout: Part  # what was read by: the options that were stated, with those inferred
    skipped_lines: list[int]  # the first of the notes and headings
    has_number: Array  # for each of the table's rows, whether or not it is kept
    added: tuple[str, ...] = ()  # those of `dimensions` that add_over names; they need not be the model's
    filtered: tuple[int, ...] = ()  # the columns of where and drop that hold no dimension
    pieces: dict[str, list[str]] = field(default_factory=dict)  # of each value column's header, that are no dimension
    sieves: tuple[Sieve, ...] = ()  # where and drop, over the entries of `whole`
    whole: Cells | None = None  # every entry of the table, if there are sieves
    is_data: Array | None = None  # which of those are no notes

    @property
    def options(self) -> Options:
        """All that says where the labels and the numbers are, in its shortest form."""
        part, names = self.layout, self.layout.column or []
        wide = {name: place[0] if len(place) == 1 else place for name, place in part.wide.items()}
        found = self.table.how | {
            "columns": part.columns,
            "column": names[0] if len(names) == 1 else names,
            "wide": part.wide_header if len(wide) == 1 and part.wide_header else wide,
            "pattern": part.pattern[HEADER] if list(part.pattern) == [HEADER] else part.pattern,
            "labels": part.labels,
            "decimal": part.decimal,
        }
        return {key: own for key, own in found.items() if own}

    @property
    def how(self) -> dict[str, Any]:
        """For the record of a run."""
        ignored = [self.table.headers[i] for i in self.ignored if self.table.headers[i]]
        options = {key: own for key, own in self.options.items() if key != "labels"}
        return options | {"ignored_columns": ignored, "skipped_lines": self.skipped_lines}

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

    def labels_in(self, column: int) -> Coded:
        """For each of the table's rows, as `where` would see them."""
        coded = Coded(*self.table.coded(column), column)
        return _filled_down(coded) if self.layout.fill_down else coded

    def key(self, dimension: str) -> str:
        """What `where` and `drop` call a dimension."""
        column = self.dimensions[dimension].column
        is_own = column is not None and self.table.origin(column) >= 0 and dimension not in self.layout.headings
        return self.table.reference(column or 0) if is_own else dimension

    def table_rows(self) -> Array:
        return (np.arange(len(self.values)) if self.rows is None else self.rows) % len(self.table)

    def range_before(self, entry: int) -> str | None:
        """The `range` that ends at the last gap above an entry, if there are numbers above that."""
        has_number = self.has_number
        row, first = self.source(entry)[0], int(np.argmax(has_number))
        gaps = [at for at in np.flatnonzero(~has_number[:row])[-9:] if at > first and at > row - 9]
        if not self.table.is_grid or not any(sum(map(bool, self.table.row(at))) <= 1 for at in gaps):
            return None
        return self.table.range_until(end_of_block(self.table, row, has_number))

    def thinning(self, dimension: str) -> list[Sieve]:
        """The sieves that take out whole labels of a dimension, by its own column or by another, such as its codes."""
        if self.whole is None or self.is_data is None:
            return []
        coded, found = self._in_whole(dimension), []
        for sieve in (one for one in self.sieves if one.dimension == dimension or one.dimension not in self.dimensions):
            others = np.logical_and.reduce([self.is_data, *(one.passes for one in self.sieves if one is not sieve)])
            lost = np.bincount(coded.codes[others & ~sieve.passes], minlength=len(coded.labels)) > 0
            if lost.any() and not lost[self.dimensions[dimension].codes].any():
                found.append(sieve)
        return found

    def unthinned(self, dimension: str) -> Cells | None:
        """These entries with the like entries of the labels that `where` and `drop` took out, if they took any."""
        thinning = self.thinning(dimension)
        if self.whole is None or self.is_data is None or not thinning:
            return None
        passes = np.logical_and.reduce([self.is_data, *(one.passes for one in self.sieves if one not in thinning)])
        for name, own in self.dimensions.items():
            if name != dimension:
                passes &= (np.bincount(own.codes, minlength=len(own.labels)) > 0)[self._in_whole(name).codes]
        whole = replace(self.whole, dimensions={name: self._in_whole(name) for name in self.dimensions})
        return whole.keep(passes)

    def _in_whole(self, dimension: str) -> Coded:
        """By position, since a year that is added over is renamed."""
        assert self.whole
        return list(self.whole.dimensions.values())[list(self.dimensions).index(dimension)]

    def keep(self, mask: Array) -> Cells:
        if mask.all():
            return self
        chosen = np.flatnonzero(mask)
        dimensions = {name: replace(coded, codes=coded.codes[chosen]) for name, coded in self.dimensions.items()}
        rows = chosen if self.rows is None else self.rows[chosen]
        return replace(self, dimensions=dimensions, values=self.values[chosen], rows=rows)


def read_cells(
    table: Table,
    part: Part,
    dimensions: Dimensions,
    notes: Notes,
    exposure: bool = False,
    held: Collection[str] = (),
    likely: str = "",
) -> Cells:
    """`held` is as for `dimension_columns`, and `likely` as for `value_columns`."""
    if not len(table):
        raise InputError("there are no rows of numbers below the header.", table.place())
    with respelling(part):
        require_known_names(table, part, dimensions)
        table, pieces = split_labels(table, part, dimensions, Renamer(part))
        layout = part
        if part.infer:
            layout = inference.completed(table, part, dimensions, pieces, notes, exposure, held, likely)
        by_pattern = HEADER in part.pattern and not part.column
        return _as_stated(table, layout, dimensions, pieces, notes, exposure, by_pattern)


def _as_stated(
    table: Table,
    part: Part,
    dimensions: Dimensions,
    pieces: dict[str, int],
    notes: Notes,
    exposure: bool,
    by_pattern: bool,
) -> Cells:
    """`by_pattern` says that a pattern of the user's own chooses the columns, and so may miss some."""
    rename, roles = Renamer(part), roles_of(table, part, dimensions, pieces, exposure)
    columns, keyed, meant, added = roles.columns, roles.keyed, roles.meant, roles.added
    value_columns, across = numbers_across(table, part, roles, rename)
    ignored = [i for i in roles.rest if i not in value_columns]
    filtered = tuple(i for i in keyed.values() if i is not None and i not in (*columns.values(), *value_columns))
    numbers, decimal = read_numbers(table, value_columns, ignored, part.decimal, part.marks)
    if by_pattern:
        from msproj.readers.missed_headers import warn_of_missed

        warn_of_missed(table, part, roles.unplaced, value_columns, ignored, rename, notes)
    _note_idle_marks(table, part, numbers, notes)
    has_number = (
        rows_with_numbers(table, value_columns, ignored, decimal, part.marks)
        if "" in part.marks
        else any_number(numbers)
    )

    coded = {}
    for name, column in columns.items():
        codes, texts = table.coded(column)
        coded[name] = Coded(codes, [rename(label, name, dimensions.get(name)) for label in texts], column)
    own = {name: one for name, one in coded.items() if name in dimensions}
    blocks, headings = under_headings(table, part, own, dimensions, has_number, rename)
    loose = {name: None if name in added else known for name, known in dimensions.items()}
    notes_at = sorted({*note_rows(table, part, own, loose, value_columns, has_number), *headings})
    kept = np.ones(len(table), dtype=bool)
    kept[notes_at] = False
    coded = with_totals_named(table, coded, [*filtered, *ignored], kept & has_number, part.fill_down)
    coded = {name: _filled_down(one) if part.fill_down else one for name, one in coded.items()} | blocks

    down = {
        key: Coded(*table.coded(column), column)
        for key, column in keyed.items()
        if column is not None and key in (*part.where, *part.drop)
    }
    down = {key: _filled_down(one) if part.fill_down else one for key, one in down.items()}
    is_data = kept
    kept, used = sieves(
        {key: Filter(table, one, key, rename, meant[key]) for key, one in down.items()}, part, kept, notes
    )
    values, count = numbers[0].values, len(numbers)
    if count > 1:
        coded = {name: replace(one, codes=np.tile(one.codes, count)) for name, one in coded.items()}
        values, kept = np.concatenate([column.values for column in numbers]), np.tile(kept, count)
        is_data, used = np.tile(is_data, count), [replace(one, passes=np.tile(one.passes, count)) for one in used]
    for name, headers in across.items():
        coded[name] = Coded(np.repeat(np.arange(count, dtype=np.int32), len(table)), headers, None)
    for key in (key for key, column in keyed.items() if column is None and key not in coded):
        table.find(key)
    beside = {key: Filter(table, coded[key], key, rename, key) for key, column in keyed.items() if column is None}
    kept, more = sieves(beside, part, kept, notes)

    layout = part.model_copy(update={"decimal": decimal})
    skipped = [int(table.lines[row]) for row in notes_at[:50] if any(table.row(row))]
    coded = {name: one for name, one in coded.items() if name in dimensions or name in added}
    spare = {name: headers for name, headers in across.items() if name not in coded}
    cells = Cells(
        table, coded, values, None, value_columns, ignored, layout, skipped, has_number, tuple(added), filtered, spare
    )
    _require_numbers(cells, np.concatenate([column.unreadable for column in numbers]) & kept, part)
    if not kept.any():
        cause = "where and drop leave no rows" if part.drop else "there are no rows of numbers below the header"
        raise InputError(f"{cause}.", table.place())
    if used or more:
        cells = replace(cells, sieves=(*used, *more), whole=cells, is_data=is_data)
    return cells.keep(kept)


def _note_idle_marks(table: Table, part: Part, numbers: list[Numbers], notes: Notes) -> None:
    for mark in part.marks:
        key = f'{table.name}: the mark "{mark}"'
        if any(mark in column.marks for column in numbers):
            notes.had_effect(key)
        else:
            notes.had_no_effect(key, "has no effect, since no cell of the numbers has it")


def _require_numbers(cells: Cells, unreadable: Array, part: Part) -> None:
    entries = np.flatnonzero(unreadable)
    if not len(entries):
        return
    entries = entries[np.argsort(entries % len(cells.table), kind="stable")].tolist()
    first: dict[str, int] = {}
    for entry in entries[:2000]:
        first.setdefault(cells.text(entry), entry)
    problems, decimal = Problems(), cells.layout.decimal or "."
    remedies: list[tuple[str, dict[str, Any]]] = []
    if until := cells.range_before(entries[0]):
        remedies.append(("If the table ends above this", {"range": until}))
    other = "." if decimal == "," else ","
    if all(re.fullmatch(rf"-?\d+[{other}]\d+", text) for text in first) and np.nansum(cells.values % 1):
        meant = {text: float(text.replace(",", ".")) for text in list(first)[:50]}
        remedies.append(("If these have the other decimal mark", {"marks": meant}))
    elif part.decimal and all(is_number(text) and re.search(r"\d[.,]\d+$", text) for text in first):
        remedies.append(("If the decimal mark is the other one", {"decimal": other}))
    marks = dict.fromkeys([text for text in first if len(text) < 100][:20], "missing")
    remedies.append(("If such a cell has no number (or with its number in place of missing)", {"marks": marks}))
    for text, entry in list(first.items())[:MOST_PROBLEMS]:
        cause, place = not_a_number(text, decimal), cells.place(entry)
        if problems.found:
            problems.found.append(InputError(cause, place))
        else:
            cause += f" There are {len(entries):,} such cells." * (len(entries) > 1)
            problems.found.append(remediable(cause, place, part, *remedies))
    problems.raise_any()


def _filled_down(coded: Coded) -> Coded:
    present = np.array([bool(label) for label in coded.labels])[coded.codes]
    return replace(coded, codes=coded.codes[np.maximum.accumulate(np.where(present, np.arange(len(present)), 0))])
