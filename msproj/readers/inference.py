"""Fills in the options of a table's layout that the scenario leaves out. It makes no cell: `cells.py` does."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import groupby, islice

import numpy as np

from msproj.arrays import Array
from msproj.errors import listed
from msproj.notes import Notes
from msproj.readers import labels
from msproj.readers.across import Across, value_columns
from msproj.readers.dimensions import Coded, Dimensions, Renamer, dimension_columns, shows
from msproj.readers.layout import HEAD_ROWS
from msproj.readers.numbers import rows_with_numbers
from msproj.readers.patterns import fitting, header_pieces
from msproj.readers.remedies import Options
from msproj.readers.roles import Roles, named_columns, placed, roles_of
from msproj.readers.rows import stands_alone
from msproj.readers.table import Table
from msproj.scenario.grid import letter
from msproj.scenario.quantity import HEADER, HEADINGS, Part


def completed(
    table: Table,
    part: Part,
    dimensions: Dimensions,
    pieces: dict[str, int],
    notes: Notes,
    exposure: bool,
    held: Collection[str],
    likely: str,
) -> Part:
    """The part as a user could have written it, with `infer: false`."""
    rename = Renamer(part)
    stated, made = placed(table, part, dimensions, pieces)
    found = dimension_columns(table, part, dimensions, rename, stated, made, held)
    columns = part.columns | {name: table.reference(column) for name, column in found.items()}
    roles = roles_of(table, part.model_copy(update={"columns": columns}), dimensions, pieces, exposure)
    across = value_columns(table, part, roles, rename, likely)
    options = _across_as_options(table, part, roles, across, rename)

    headers = [table.headers[column] for column in across.columns]
    if across.names and len(headers) > 1 and not part.column and (across.stem or len(set(headers)) == 1):
        notes.assume(f"{table.name}: the numbers were taken from the columns {listed(headers, 3)}")
    if part.wide_header and part.wide_header not in across.names:
        notes.had_no_effect(f"{table.name}: wide", f"has no effect, since the numbers are taken from {headers[0]}")
    if not part.headings and _may_have_headings(table, part, across.columns):
        columns |= _headings(table, part, dimensions, roles, across, rename)
    return part.model_copy(update=options | {"columns": columns, "infer": False})


def _across_as_options(table: Table, part: Part, roles: Roles, across: Across, rename: Renamer) -> Options:
    grows = bool(across.wide.keys() - {"sex"}) and not across.inside and not part.column
    options: Options = {"column": _column_names(table, across.columns, roles.rest, grows), "wide": across.wide}
    if HEADER in part.pattern:
        return options | {"column": part.column}
    if not across.inside:
        return options
    # A new name that is not given under a dimension, as in {0: total}, is not meant for a piece of these headers.
    kept = {
        name: {label: label for label in own if rename(label, name) != label and name not in rename.own}
        for name, own in across.inside.items()
    }
    options["labels"] = part.labels | {name: own for name, own in kept.items() if own}
    rename = Renamer(part.model_copy(update=options))
    fits = fitting(roles.unplaced, rename)
    wanted = [dict(zip(across.inside, own)) for own in zip(*across.inside.values())]
    for pattern in islice(_patterns(table.headers[across.columns[0]], wanted[0]), 20):
        given = (header_pieces(table.headers[column], pattern, fits, rename) for column in across.columns)
        if all(own == meant for own, meant in zip(given, wanted)):
            others = set(roles.rest) - set(across.columns)
            if not any(header_pieces(table.headers[column], pattern, fits, rename) for column in others):
                options["column"] = None  # so that a year that is added to the file is read too
            return options | {"pattern": part.pattern | {HEADER: pattern}}
    return options | {"wide": across.inside | across.wide}


def _patterns(header: str, pieces: dict[str, str]) -> Iterator[str]:
    """Each way to put the names of dimensions in place of their labels."""

    def ways(text: str, names: list[str]) -> Iterator[str]:
        if not names:
            yield text
        for found in re.finditer(rf"{re.escape(pieces[names[0]])}(?![^{{]*}})", text) if names else ():
            yield from ways(f"{text[: found.start()]}{{{names[0]}}}{text[found.end() :]}", names[1:])

    return iter(()) if re.search("[{}]", header) else ways(header, list(pieces))


def _column_names(table: Table, columns: list[int], rest: list[int], grows: bool) -> list[str]:
    """A long run is a span, which is open if it reaches the last column. So is a short one, if the table `grows`."""
    names, last = [], max(table.origins, default=len(table.headers) - 1)
    for _, pairs in groupby(enumerate(columns), key=lambda pair: pair[1] - pair[0]):
        run = [column for _, column in pairs]
        first, end = table.origin(run[0]), table.origin(run[-1])
        span = [f"${letter(first)}:" + f"${letter(end)}" * (end != last)]
        is_span = (len(run) > 3 or (grows and end == last)) and named_columns(table, span, rest) == run
        names += span if is_span else [table.reference(column) for column in run]
    return names


def _may_have_headings(table: Table, part: Part, columns: list[int]) -> bool:
    """Spares most tables a second reading of their numbers. The first heading stands above the first number."""
    codes = set(map(_digits, part.marks))
    for row in range(min(len(table), HEAD_ROWS)):
        cells = (table.cell(row, column) for column in columns)
        if any(re.fullmatch(r"-?\d+([.,]\d+)?", cell) and _digits(cell) not in codes for cell in cells):
            return False
        if stands_alone(table, row):
            return True
    return len(table) > HEAD_ROWS


def _digits(text: str) -> str:
    """The same for each way to write a number."""
    return re.sub(r"\D", "", text).strip("0")


def _headings(
    table: Table, part: Part, dimensions: Dimensions, roles: Roles, across: Across, rename: Renamer
) -> dict[str, str]:
    """For `columns`: a dimension whose labels stand alone on their rows, such as Males, each above its block."""
    own = {name: column for name, column in roles.columns.items() if name in dimensions}
    ignored = [column for column in roles.rest if column not in across.columns]
    has_number = rows_with_numbers(table, across.columns, ignored, part.decimal, part.marks)
    if not own or has_number[0] or not has_number.any():
        return {}
    first = min(own, key=own.__getitem__)
    unplaced = {name: known for name, known in dimensions.items() if name not in (*roles.columns, *across.names)}
    for column in (own[first], *(column for column in ignored if column < own[first])):
        stub, is_own = Coded(*table.coded(column), column), column == own[first]
        if is_own or not np.array([bool(text) for text in stub.labels])[stub.codes[has_number]].any():
            texts = [rename(text, first, dimensions[first]) if is_own else rename(text) for text in stub.labels]
            name = _headed(table, replace(stub, labels=texts), unplaced, has_number)
            if name and first not in ("from", "to"):
                return {name: HEADINGS + table.reference(column)}
    return {}


def _headed(table: Table, stub: Coded, unplaced: Dimensions, has_number: Array) -> str | None:
    row = first = int(np.argmax(has_number)) - 1
    while row > 0 and not any(table.row(row)):
        row -= 1
    top = stub.labels[stub.codes[row]]
    for name, known in unplaced.items() if top and stands_alone(table, row) else ():
        showing = np.array([shows(name, known, label) for label in stub.labels])[stub.codes] & ~has_number
        if (
            name not in ("from", "to")
            and showing.sum() > (row < first)
            and (shows(name, known, top) or labels.special(top))
        ):
            return name
    return None
