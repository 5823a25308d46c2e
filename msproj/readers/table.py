"""A table as it stands in its file: named columns of cells, and the line that each row came from."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from msproj.arrays import Array, translated
from msproj.errors import InputError, Place, listed, suggestion
from msproj.readers.labels import folded
from msproj.readers.remedies import as_yaml, beside_file, if_meant, misspelt, remediable
from msproj.scenario.grid import CellRange, cell_range, letter, position_of
from msproj.scenario.quantity import TableFile

Rows = list[list[str]]
STORED = "\0"  # ends a cell that a workbook holds as a number; no text has it
UNCALCULATED = "#UNCALCULATED"  # stands for a formula that has no value yet


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    headers: list[str]
    columns: list[pl.Series]  # text, or numbers where the source has them typed
    lines: Array | range
    how: dict[str, Any] = field(default_factory=dict)  # what was stated or inferred, under the scenario's own keys
    native_decimal: bool = False  # a point that could part thousands is a decimal point, as in comma-separated files
    above: dict[int, list[str]] = field(default_factory=dict)  # by line; each cell spreads over the gap to its right
    tier_lines: list[int] = field(default_factory=list)  # those straight above the header, from it upwards
    titles: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)  # what the format says of a column or a label
    codes: dict[str, dict[str, str]] = field(default_factory=dict)  # by column, the code behind each value label
    formats: dict[str, str] = field(default_factory=dict)  # by column, the format that may name its value labels
    missing_codes: dict[str, dict[str, Array]] = field(default_factory=dict)  # by column, the rows that have each
    origins: list[int] = field(default_factory=list)  # each column's position in the file, if that is another
    crowded: Array | None = None  # the rows that have more than a note or a heading, where that is known
    file_titles: list[str] = field(default_factory=list)  # above an earlier block, and not that block's alone
    below: dict[int, list[str]] = field(default_factory=dict)  # by line, rows of numbers straight after `range`

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def tiers(self) -> Rows:
        return [self.above[line] for line in self.tier_lines]

    @property
    def header_lines(self) -> list[int]:
        header = self.how.get("header")
        return [header] if isinstance(header, int) else header if isinstance(header, list) else []

    def place(self, row: int | None = None, column: int | None = None) -> Place:
        line = max(self.header_lines, default=None) if row is None else int(self.lines[row])
        return Place(self.name, line, None if column is None else self.reference(column))

    def origin(self, column: int) -> int:
        return self.origins[column] if self.origins else column

    def reference(self, column: int) -> str:
        """What a scenario calls a column: its name if that is its own, or else its letter."""
        header = self.headers[column]
        return header if header and self.headers.count(header) == 1 else f"${letter(self.origin(column))}"

    @property
    def extent(self) -> CellRange:
        return cell_range(self.how.get("range"))

    @property
    def is_grid(self) -> bool:
        """Whether this was cut from text or a sheet, so that `range` and `header` apply."""
        return "header" in self.how

    def range_until(self, last_line: int) -> str:
        """The `range` that keeps this table's start and columns, and ends it on a line."""
        return str(self.extent.without(last_line + 1))

    def cell(self, row: int, column: int) -> str:
        return as_text(self.columns[column][int(row)])

    def row(self, row: int) -> list[str]:
        return [self.cell(row, column) for column in range(len(self.headers))]

    def matches(self, header: str) -> list[int]:
        """The columns with this name, or at $C or $3. Case and spacing matter only where they tell two apart."""
        found = [i for i, name in enumerate(self.headers) if name == header]
        found = found or [i for i, name in enumerate(self.headers) if folded(name) == folded(header)]
        if not found and (match := re.fullmatch(r"\$(?:([A-Za-z]{1,3})|([0-9]{1,5}))", header)):
            position = position_of(match[1]) if match[1] else int(match[2]) - 1
            return [i for i in range(len(self.headers)) if self.origin(i) == position]
        return found

    def find(self, header: str) -> int:
        matches = self.matches(header)
        if not matches:
            choices = [self.reference(i) for i in range(len(self.headers))]
            hint = suggestion(header, choices)
            if header.isupper() + header.isdecimal() and self.matches(f"${header}"):
                hint = f"For the column at that place, write ${header}. {hint}"
            raise misspelt(f'there is no column "{header}". {hint}', self.place(), header, choices)
        if len(matches) > 1:
            places = listed((as_yaml(self.reference(i)) for i in matches), between=" or ")
            named = f'are named "{header}"' if header else "have no name"
            raise InputError(f"{len(matches)} columns {named}. In its place, write {places}.", self.place())
        return matches[0]

    def coded(self, column: int) -> tuple[Array, list[str]]:
        """A column as its distinct labels, and each row's position among them."""
        cells = self.columns[column]
        if cells.dtype.is_numeric() and (whole := _whole_numbers(cells.to_numpy())):
            return whole
        if cells.dtype.is_numeric():
            numbers, codes = np.unique(cells.to_numpy(), return_inverse=True)
            return codes, ["" if np.isnan(number) else as_text(float(number)) for number in numbers]
        cells = cells.cast(pl.Categorical)
        cells = cells.fill_null("") if cells.has_nulls() else cells
        codes = cells.to_physical().to_numpy().view(np.int32)
        example = np.full(int(codes.max(initial=0)) + 1, -1, dtype=np.int32)  # a row with each label
        example[codes] = np.arange(len(codes), dtype=np.int32)
        physical = np.flatnonzero(example >= 0)
        labels = cells.gather(example[physical]).cast(pl.String).to_list()
        order = sorted(range(len(labels)), key=labels.__getitem__)
        positions = np.zeros(len(example), dtype=np.int32)
        positions[physical[order]] = np.arange(len(order))
        return translated(positions, codes), [as_text(labels[i]) for i in order]


def _whole_numbers(numbers: Array) -> tuple[Array, list[str]] | None:
    """Ages and years lie in a short range, so they can be coded by counting, which is far quicker than sorting."""
    if not len(numbers) or not -1e6 < numbers.min() <= numbers.max() < 1e6:
        return None
    whole = numbers.astype(np.int32)
    if numbers.dtype.kind == "f" and (whole != numbers).any():
        return None
    least = int(whole.min())
    codes = np.subtract(whole, least, out=whole)
    present = np.zeros(int(codes.max()) + 1, dtype=bool)
    present[codes] = True
    return translated(np.cumsum(present, dtype=np.int32) - 1, codes), [
        str(least + at) for at in np.flatnonzero(present)
    ]


def chosen(names: list[str], source: TableFile, kind: str, name: str) -> str:
    """The one of a file's sheets, datasets or objects that `sheet` names, or else the only one."""
    if source.sheet is not None:
        matches = [own for own in names if folded(own) == folded(source.sheet)]
        if not matches:
            hint = if_meant(source.sheet, names, source, lambda meant: {"sheet": meant})
            hint = hint if any(names) else beside_file("To read the only one", source, sheet=None)
            raise InputError(f'there is no {kind} "{source.sheet}". {hint}', Place(name))
        return matches[0]
    if len(names) > 1:
        cause = f"this file has several {kind}s: {listed(names, 30)}."
        raise remediable(cause, Place(name), source, ("To read the first", {"sheet": names[0]}))
    return names[0]


def as_text(value: Any) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
    return "" if value is None else str(value).removesuffix(STORED).strip()


def from_frame(frame: Any, name: str) -> Table:
    """A polars or pandas frame. Named levels of a pandas index are columns too."""
    if not isinstance(frame, pl.DataFrame):
        if not hasattr(frame, "reset_index"):
            raise InputError(f"expected a polars or pandas data frame, not {type(frame).__name__}.", Place(name))
        frame = frame.reset_index() if any(frame.index.names) else frame
        headers = [as_text(header) for header in frame.columns]
        columns = [_from_pandas(frame.iloc[:, position]) for position in range(len(headers))]
    else:
        headers, columns = frame.columns, [_plain_type(column) for column in frame.get_columns()]
    return Table(name, headers, columns, range(1, len(frame) + 1), native_decimal=True)


def _from_pandas(column: Any) -> pl.Series:
    if column.dtype.kind in "fiu":
        return pl.Series(column.to_numpy(dtype=float, na_value=np.nan))
    return pl.Series(["" if absent else as_text(cell) for cell, absent in zip(column, column.isna())], dtype=pl.String)


def _plain_type(column: pl.Series) -> pl.Series:
    if column.dtype == pl.Float32:  # by way of text, so that 0.1 stays 0.1
        return column.cast(pl.String).cast(pl.Float64)
    if column.dtype.is_numeric():
        return column.cast(pl.Float64)
    try:
        return column.cast(pl.String)
    except pl.exceptions.PolarsError:  # lists and the like are refused only where a label or a number is needed
        return pl.Series([f"({column.dtype})"] * len(column), dtype=pl.String)
