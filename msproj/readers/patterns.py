"""Takes apart headers and labels that hold several dimensions, by a pattern such as `{age} To {to}`."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import polars as pl

from msproj.errors import InputError, listed, suggestion
from msproj.readers.dimensions import Dimensions, Renamer, belongs, sample
from msproj.readers.labels import YEAR
from msproj.readers.remedies import remediable
from msproj.readers.table import Table
from msproj.scenario.quantity import HEADER, PLACEHOLDER, Part

_LONGEST = 400  # characters; anything longer is a note
Split = tuple[int, tuple[str, ...]]  # how many of the pieces are labels of their dimension, and the pieces


def names_in(pattern: str) -> list[str]:
    return [name.strip() for name in PLACEHOLDER.findall(pattern) if name.strip()]


def taken_apart(text: str, pattern: str, fits: Callable[[str, str], int]) -> dict[str, str] | None:
    """Of several ways to match, as `5 to 9 To West` has, the one in which most pieces fit their dimension."""
    tokens = PLACEHOLDER.split(pattern.strip())
    names = [name.strip() for name in tokens[1::2]]
    literals = [re.compile(r"\s+".join(map(re.escape, re.split(r"\s+", own))), re.I) for own in tokens[::2]]

    @cache
    def best(piece: int, start: int) -> Split | None:
        if piece == len(names):
            return (0, ()) if start == len(text) else None
        found = None
        for end in range(start + bool(names[piece]), len(text) + 1):
            after = literals[piece + 1].match(text, end)
            if after and (rest := best(piece + 1, after.end())):
                label = text[start:end].strip()
                score = rest[0] + fits(names[piece], label)
                found = (score, (label, *rest[1])) if found is None or score > found[0] else found
        return found

    first = literals[0].match(text)
    split = best(0, first.end()) if first and len(text) <= _LONGEST else None
    return {name: label for name, label in zip(names, split[1]) if name} if split else None


def header_pieces(header: str, pattern: str, fits: Callable[[str, str], int], rename: Renamer) -> dict[str, str] | None:
    """`labels` can respell a header that misses the pattern."""
    return taken_apart(header, pattern, fits) or taken_apart(rename(header), pattern, fits)


def fitting(dimensions: Dimensions, rename: Renamer) -> Callable[[str, str], int]:
    def fits(name: str, label: str) -> int:
        if name == "year" and re.fullmatch(YEAR, label):  # 2 and 20 could be years too
            return 2
        return name in dimensions and belongs(name, dimensions[name], rename(label, name, dimensions[name]))

    return fits


def _splits(table: Table, part: Part, name: str) -> bool:
    """Whether the column that `columns` gives for a dimension is one that a pattern takes apart."""
    return any(table.matches(key) == table.matches(part.columns[name]) for key in part.pattern if key != HEADER)


def require_known_names(table: Table, part: Part, dimensions: Dimensions) -> None:
    names = [name for pattern in part.pattern.values() for name in names_in(pattern)]
    for name in names:
        if names.count(name) > 1 or name in part.wide or (name in part.columns and not _splits(table, part, name)):
            raise InputError(f'"{name}" is in a pattern, and is given again. Keep one of them.', table.place())
        if name not in (*dimensions, *part.where, *part.drop, *(part.add_over or ())):
            raise InputError(
                f'the pattern has "{name}", which is no dimension of this input, and which where, drop and add_over '
                f"do not use. {suggestion(name, list(dimensions))} For text that does not matter, write {{}}.",
                table.place(),
            )


def split_headers(
    table: Table, part: Part, dimensions: Dimensions, rest: list[int], rename: Renamer
) -> tuple[list[int], dict[str, list[str]]]:
    """The columns whose headers match, and their labels in each dimension of the pattern."""
    pattern, fits = part.pattern[HEADER], fitting(dimensions, rename)
    found = {i: own for i in rest if (own := header_pieces(table.headers[i], pattern, fits, rename))}
    if not found:
        cause = f'no header matches the pattern "{pattern}": there are {listed(filter(None, table.headers), 5)}.'
        for column in range(min(len(table.headers), 30)):
            cells = [cell for cell in sample(table, column) if cell]
            if 2 * sum(bool(taken_apart(cell, pattern, fits)) for cell in cells) > len(cells):
                others = {key: own for key, own in part.pattern.items() if key != HEADER}
                remedy = "If it is for the labels of a column", {"pattern": {table.reference(column): pattern}}
                raise remediable(cause, table.place(), part.model_copy(update={"pattern": others}), remedy)
        raise InputError(cause, table.place())
    return list(found), {
        name: [rename(own[name], name, dimensions.get(name)) for own in found.values()] for name in names_in(pattern)
    }


def split_labels(table: Table, part: Part, dimensions: Dimensions, rename: Renamer) -> tuple[Table, dict[str, int]]:
    """The table with a further column for each piece of a column's labels, and those columns by name.

    A label that does not match stands whole in each, where it is a total, a note or an error.
    """
    made: dict[str, int] = {}
    whole, fits = table, fitting(dimensions, rename)
    for key, pattern in part.pattern.items():
        if key == HEADER:
            continue
        column = whole.find(key)
        codes, texts = whole.coded(column)
        pieces = [taken_apart(text, pattern, fits) for text in texts]
        if not any(pieces):
            examples = listed(filter(None, texts), 5)
            raise InputError(
                f'no label matches the pattern "{pattern}": there are {examples}.', table.place(None, column)
            )
        for name in names_in(pattern):
            own = pl.Series(
                [found[name] if found else text for found, text in zip(pieces, texts)], dtype=pl.Categorical
            )
            made[name] = len(table.headers)
            table = replace(
                table,
                headers=[*table.headers, f"{{{name}}}"],
                columns=[*table.columns, own.gather(codes)],
                above={line: [*row, ""] for line, row in table.above.items()},
                origins=[*map(table.origin, range(len(table.headers))), -1],
            )
    return table, made
