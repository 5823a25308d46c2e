"""What the options say of a table's columns: which hold labels, which numbers, and what labels stand over those."""

from __future__ import annotations

import re
from dataclasses import dataclass

from msproj.axes import ALL
from msproj.errors import InputError, listed, suggestion
from msproj.readers import labels
from msproj.readers.dimensions import PARSED, Dimensions, Renamer
from msproj.readers.patterns import names_in, split_headers
from msproj.readers.remedies import beside_file, if_meant, misspelt, offered, remediable
from msproj.readers.table import Table
from msproj.scenario.grid import END, letter, position_of
from msproj.scenario.quantity import HEADER, Part, line_in

_SPAN = r"\$([A-Za-z]{1,3}) ?: ?(?:\$?([A-Za-z]{1,3}))?"


@dataclass(frozen=True)
class Roles:
    """Of the columns that hold labels. The keys are those of `where`, `drop` and `add_over`."""

    columns: dict[str, int]  # by dimension, or by the key that is added over
    keyed: dict[str, int | None]  # None where the labels stand across the top, or in headings
    meant: dict[str, str]  # each key's dimension, or else itself
    added: list[str]
    rest: list[int]  # the columns that are left
    unplaced: Dimensions  # the dimensions that may lie across the top


def placed(
    table: Table, part: Part, dimensions: Dimensions, pieces: dict[str, int]
) -> tuple[dict[str, int], dict[str, int | None]]:
    """The column of each dimension that has one; and the names that the options bring in, with any column."""
    made: dict[str, int | None] = {**dict.fromkeys(names_in(part.pattern.get(HEADER, ""))), **pieces}
    keys = (*part.where, *part.drop, *(part.add_over or ()))
    made |= {name: None for name in (*part.wide, *part.headings) if name not in dimensions and name in keys}
    for name in (*part.columns, *Renamer(part).own, *part.wide):
        if name not in dimensions and name not in made:
            message = f'"{name}" is not a dimension of this input. {suggestion(name, list(dimensions))}'
            raise misspelt(message, table.place(), name, list(dimensions))
    for name, place in part.wide.items():
        is_place = len(place) > 1 or place == [HEADER] or line_in(place) is not None
        if name in PARSED and not is_place and not labels.readable(name, Renamer(part)(place[0], name)):
            cause = f'wide has "{place[0]}" for the {name}. Expected header, a line, as in line 2, or a list of labels.'
            raise remediable(cause, table.place(), part, ("If the headers are its labels", {"wide": {name: HEADER}}))
    if part.rows and "to" not in dimensions:
        without = beside_file("To do without it", part, rows=None)
        raise InputError(offered("rows is for a matrix of moves, which this input is not.", without), table.place())
    columns = {name: table.find(header) for name, header in part.columns.items() if name not in part.headings}
    if len(set(columns.values())) < len(columns):
        raise InputError("columns gives one column to two dimensions. Name another for one of them.", table.place())
    own = {name: column for name, column in pieces.items() if name in dimensions}
    return own | {name: column for name, column in columns.items() if name not in own}, made


def roles_of(table: Table, part: Part, dimensions: Dimensions, pieces: dict[str, int], exposure: bool) -> Roles:
    columns, made = placed(table, part, dimensions, pieces)
    keyed = {
        key: made[key]
        if key in made
        else columns.get(key)
        if key in dimensions and not table.matches(key)
        else table.find(key)
        for key in (*part.where, *part.drop, *(part.add_over or ()))
    }
    holds = {column: name for name, column in columns.items()}
    meant = {key: key if column is None else holds.get(column, key) for key, column in keyed.items()}
    added = [meant[key] for key in part.add_over or ()]
    columns |= {meant[key]: at for key in part.add_over or () if (at := keyed[key]) is not None}

    split = [table.find(key) for key in part.pattern if key != HEADER]
    valued = [i for i in keyed.values() if i is not None and labels.column_name(table.headers[i]) in labels.VALUE_NAMES]
    taken = {*columns.values(), *keyed.values(), *pieces.values(), *split} - {*valued}
    heads = dict(dimensions) | {name: None for name in part.wide if name in added or name in made}
    if exposure and not {*columns, *made, *part.wide} & {"from", "to"}:
        # People at risk have a state, and no destination.
        heads = {name: known for name, known in heads.items() if name not in ("from", "to")}
    unplaced = {name: known for name, known in heads.items() if name not in (*columns, *part.headings)}
    return Roles(columns, keyed, meant, added, [i for i in range(len(table.headers)) if i not in taken], unplaced)


def require_column(table: Table, part: Part, name: str) -> None:
    """For a lone `column`, with a line if it is misspelt."""
    choices = [table.reference(column) for column in range(len(table.headers))]
    if not (table.matches(name) or table.matches(f"${name}") or re.fullmatch(_SPAN, name)):
        hint = if_meant(name, choices, part, lambda meant: {"column": meant})
        ends = [table.matches(end.strip()) for end in name.split(":")]
        if len(ends) == 2 and all(ends):
            span = ":".join(f"${letter(table.origin(end[0]))}" for end in ends)
            hint = beside_file("For the columns from one to the other", part, column=span)
        raise InputError(f'there is no column "{name}". {hint}', table.place())
    if len(same := table.matches(name)) > 1:
        offers = [beside_file(f"If it is {choices[column]}", part, column=choices[column]) for column in same[:4]]
        raise InputError(offered(f'{len(same)} columns are named "{name}".', *offers), table.place())


def named_columns(table: Table, names: list[str], rest: list[int]) -> list[int]:
    """A span such as `$C:$H`, or `$C:` to the end, takes those of `rest` that lie in it."""
    found = []
    for name in names:
        if table.matches(name) or not (span := re.fullmatch(_SPAN, name)):
            found.append(table.find(name))
            continue
        first, last = sorted((position_of(span[1]), position_of(span[2]) if span[2] else END))
        if not (inside := [i for i in rest if first <= table.origin(i) <= last]):
            choices = listed(map(table.reference, rest))
            raise InputError(f"column is {name}, but the numbers can only be in: {choices}.", table.place())
        found += inside
    return list(dict.fromkeys(found))


def numbers_across(table: Table, part: Part, roles: Roles, rename: Renamer) -> tuple[list[int], dict[str, list[str]]]:
    """The columns of numbers, and each one's label in every dimension that lies across the top."""
    columns = named_columns(table, part.column, roles.rest) if part.column else roles.rest
    found: dict[str, list[str]] = {}
    if HEADER in part.pattern:
        matching, found = split_headers(table, part, roles.unplaced, columns, rename)
        if part.column and (missed := [table.reference(i) for i in columns if i not in matching]):
            remedy = "To take the columns that it matches", {"column": list(map(table.reference, matching))}
            cause = f"column has {listed(missed, 4)}, which the pattern for the headers misses."
            raise remediable(cause, table.place(), part, remedy)
        columns = matching
    if not columns or (len(columns) > 1 and not (part.column or found or part.wide)):
        cause = "infer is false, and the options do not say which column has the numbers."
        raise remediable(cause, table.place(), part, ("To have it looked for", {"infer": True}))
    for name, place in part.wide.items():
        known = None if roles.unplaced.get(name) == (ALL,) else roles.unplaced.get(name)
        found[name] = [rename(label, name, known) for label in _labels_over(table, columns, name, place)]
    return columns, found


def _labels_over(table: Table, columns: list[int], name: str, place: list[str]) -> list[str]:
    if place == [HEADER]:
        return [table.headers[column] for column in columns]
    if (line := line_in(place)) is not None:
        if line not in table.above:
            lines = f"Expected a line from {min(table.above)} to {max(table.above)}." if table.above else ""
            cause = f"wide has the {name} on line {line}, which is no line of the header or above it."
            raise InputError(f"{cause} {lines or 'This table has none.'}", table.place())
        return [table.above[line][column] for column in columns]
    if len(place) != len(columns):
        raise InputError(
            f"wide lists {len(place):,} label{'s' * (len(place) > 1)} of {name} "
            f"for {len(columns):,} column{'s' * (len(columns) > 1)} of numbers "
            f"({listed(map(table.reference, columns), 5)}). Give one for each, or header, or a line, as in line 2.",
            table.place(),
        )
    return place
