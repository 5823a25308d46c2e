"""Which of a table's columns hold labels, and of which dimension."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from msproj.arrays import Array
from msproj.errors import InputError, suggestion
from msproj.readers import labels
from msproj.readers.labels import folded
from msproj.readers.layout import is_number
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


class Renamer:
    """The scenario's `labels`, matched whatever the case and spacing. Those under a dimension hold for it alone."""

    def __init__(self, source: TableFile) -> None:
        shared = {old: new for old, new in source.labels.items() if isinstance(new, str)}
        apart = {name: new for name, new in source.labels.items() if isinstance(new, dict)}
        self.shared = {folded(old): new for old, new in shared.items()} | shared
        self.own = {name: {folded(old): new for old, new in own.items()} | own for name, own in apart.items()}

    def __call__(self, label: str, dimension: str | None = None, known: Sequence[str] | None = None) -> str:
        label = re.sub(r"^'(?=[-+=@])", "", label)  # how a spreadsheet is told that a label is text
        own = self.own.get(dimension or "", {})
        if new := own.get(label) or own.get(folded(label)):
            return new
        new = self.shared.get(label) or self.shared.get(folded(label))
        if not new:
            return label
        # {1: male} is not meant for age 1, nor for a state that is called 1.
        judged = known is not None or dimension in ("sex", "age", "year")
        if dimension and judged and belongs(dimension, known, label) and not belongs(dimension, known, new):
            return label
        return new


def belongs(dimension: str, known: Sequence[str] | None, label: str) -> bool:
    if known is not None:
        return folded(label) in _folded_set(tuple(known)) or bool(labels.special(label))
    return bool(label) if dimension == "cause" else labels.readable(dimension, label)


def shows(dimension: str, known: Sequence[str] | None, label: str) -> bool:
    """Whether a label, met where it could be anything, is good evidence of a dimension."""
    if dimension == "cause" or labels.special(label) or not belongs(dimension, known, label):
        return False
    if dimension == "year":
        return bool(re.search(labels.YEAR, label))
    return dimension != "age" or not is_number(label)


@lru_cache(maxsize=16)
def _folded_set(known: tuple[str, ...]) -> frozenset[str]:
    return frozenset(map(folded, known))


def sample(table: Table, column: int) -> list[str]:
    """Cells from the top, and from all the way down."""
    count = len(table)
    return [table.cell(row, column) for row in sorted({*range(min(count, 25)), *range(0, count, count // 25 + 1)})]


def dimension_columns(table: Table, part: Part, dimensions: Dimensions, rename: Renamer) -> dict[str, int]:
    for name in (*part.columns, *rename.own, *filter(None, [part.wide])):
        if name not in dimensions:
            raise InputError(
                f'"{name}" is not a dimension of this input. {suggestion(name, list(dimensions))}', table.place()
            )
    if part.rows and "to" not in dimensions:
        raise InputError("rows is for a matrix of moves, which this input is not. Remove it.", table.place())
    columns = {name: table.find(header) for name, header in part.columns.items()}
    if len(set(columns.values())) < len(columns):
        raise InputError("columns gives one column to two dimensions. Name another for one of them.", table.place())
    free = [i for i, header in enumerate(table.headers) if i not in columns.values()]
    free = [i for i in free if not part.column or folded(table.headers[i]) != folded(part.column)]
    for name in [name for name in dimensions if name not in columns and name != part.wide]:
        if (column := _column_named(table, name, free, dimensions)) is not None:
            columns[name] = column
            free.remove(column)

    # A column with an unfamiliar name, or none, can still show by its labels what it is.
    filtered = {folded(key) for key in part.where}
    for i in (i for i in free if folded(table.headers[i]) not in filtered):
        unplaced = {name: known for name, known in dimensions.items() if name not in columns and name != part.wide}
        cells = [rename(cell) for cell in sample(table, i) if cell]
        shown = _dimension_of(cells, unplaced, numbered=False)
        if not shown and part.rows and i == 0:
            shown = _dimension_of(cells, unplaced, numbered=True)
        if not table.headers[i] and "year" in unplaced and i < free[-1] and _mostly_years(cells):
            shown = "year"
        if shown in ("from", "to"):
            shown = part.rows if part.rows not in columns else None
        if shown:
            columns[shown] = i
    return columns


def _column_named(table: Table, name: str, free: list[int], dimensions: Dimensions) -> int | None:
    def is_plausible(column: int) -> bool:
        """STATUS may hold a few flags, and `years` or `time` an exposure."""
        cells = sample(table, column)
        if name == "year":
            return 2 * sum(bool(re.search(labels.YEAR, cell)) for cell in cells) > sum(map(is_number, cells))
        return 2 * sum(map(bool, cells)) > len(cells) or (any(cells) and name != "state")

    headers = table.headers
    named = (
        [i for i in free if headers[i] == name]
        or [i for i in free if folded(headers[i]) == folded(name)]
        or [
            i
            for i in free
            if labels.dimension_named(headers[i]) == name and headers[i] not in dimensions and is_plausible(i)
        ]
    )
    if len(named) > 1:
        names = " and ".join(f'"{headers[i]}"' for i in named)
        raise InputError(
            f"the columns {names} could each be the {name}. Choose with columns: {{{name}: ...}}, or rename one.",
            table.place(),
        )
    return named[0] if named else None


def _mostly_years(cells: list[str]) -> bool:
    dated = [cell for cell in cells if is_number(cell) or re.fullmatch(r"[\d/-]+", cell)]
    return bool(dated) and all(shows("year", None, cell) and not re.fullmatch(r"\d+\.\d+", cell) for cell in dated)


def _dimension_of(cells: list[str], dimensions: Dimensions, numbered: bool) -> str | None:
    """The dimension that most of these labels belong to. Plain numbers prove nothing, unless `numbered`."""
    worded = [cell for cell in cells if numbered or not is_number(cell) or re.fullmatch(r"\d+ ?(ans?|y|yrs?)", cell)]
    worded = [label for label in worded if not labels.special(label)]
    for name, known in dimensions.items():
        if numbered and name not in ("from", "to"):
            continue
        if name != "cause" and len(worded) > 1 and 2 * sum(belongs(name, known, one) for one in worded) > len(worded):
            # One code throughout, such as M, may as well be a unit.
            telling = name == "sex" or (known is not None and "to" not in dimensions and "from" not in dimensions)
            return name if len(set(worded)) > 1 or (telling and len(worded[0]) > 2) else None
    return None
