"""Which of a table's columns hold labels, and of which dimension."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from msproj.arrays import Array
from msproj.readers import labels
from msproj.readers.labels import folded
from msproj.readers.layout import is_number
from msproj.readers.remedies import Options, remediable
from msproj.readers.table import Table
from msproj.scenario.quantity import Part, TableFile

# The dimensions that an input may have. States and their like list their labels; ages, sexes, years and causes do not.
Dimensions = Mapping[str, Sequence[str] | None]
PARSED = ("sex", "age", "year")
_TOKEN = r"[A-ZÀ-Þ]?[a-zß-ÿ]+|[A-ZÀ-Þ]+(?![a-zß-ÿ])|[^\W\d_]+|<?\d+\+?"  # mxNorth is two words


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
        if (
            dimension
            and _is_recognisable(dimension, known)
            and belongs(dimension, known, label)
            and not belongs(dimension, known, new)
        ):
            return label
        return new


def belongs(dimension: str, known: Sequence[str] | None, label: str) -> bool:
    if known is not None:
        return folded(label) in _folded_set(tuple(known)) or bool(labels.special(label))
    return labels.readable(dimension, label) if dimension in PARSED else bool(label)


def shows(dimension: str, known: Sequence[str] | None, label: str) -> bool:
    """Whether a label, met where it could be anything, is good evidence of a dimension."""
    if (
        not _is_recognisable(dimension, known)
        or labels.is_vague(dimension, label)
        or not belongs(dimension, known, label)
    ):
        return False
    if dimension == "year":
        return bool(re.search(labels.YEAR, label))
    return dimension != "age" or not is_number(label)


def labels_inside(text: str, dimension: str, known: Sequence[str] | None) -> list[str]:
    """The runs of words in a header or a title that are labels of a dimension, from the left, each at its longest."""
    if not _is_recognisable(dimension, known):
        return []
    words, found, at = list(re.finditer(_TOKEN, text[:400])), [], 0
    while at < len(words):
        for last in range(min(at + (1 if dimension == "sex" else 6), len(words)) - 1, at - 1, -1):
            run = text[words[at].start() : words[last].end()]
            fits = [own for own in (run, run.replace("_", " ")) if belongs(dimension, known, own)]
            if fits and _names_a_group(dimension, fits[0]):
                found.append(fits[0])
                at = last
                break
        at += 1
    return found


def _names_a_group(dimension: str, label: str) -> bool:
    if dimension == "age":
        return labels.age(label).lower >= 0
    return shows(dimension, None, label) if dimension == "year" else not labels.special(label)


def _is_recognisable(dimension: str, known: Sequence[str] | None) -> bool:
    return known is not None or dimension in PARSED


@lru_cache(maxsize=16)
def _folded_set(known: tuple[str, ...]) -> frozenset[str]:
    return frozenset(map(folded, known))


def sample(table: Table, column: int) -> list[str]:
    """Cells from the top, and from all the way down, without notes and headings."""
    rows = np.flatnonzero(table.crowded) if table.crowded is not None and table.crowded.any() else range(len(table))
    count = len(rows)
    return [table.cell(rows[at], column) for at in sorted({*range(min(count, 25)), *range(0, count, count // 25 + 1)})]


def _labels_in(table: Table, column: int) -> list[str]:
    """A label that is given once for many rows is easily missed by a sample."""
    cells = sample(table, column)
    if 2 * cells.count("") > len(cells) and table.crowded is not None:
        codes, texts = table.coded(column)
        given = codes[table.crowded & np.array([bool(text) for text in texts])[codes]]
        cells = [texts[code] for code in given[:50]]
    return [cell for cell in cells if cell]


def dimension_columns(
    table: Table,
    part: Part,
    dimensions: Dimensions,
    rename: Renamer,
    stated: dict[str, int],
    made: Mapping[str, int | None],
    held: Collection[str],
) -> dict[str, int]:
    """The columns of further dimensions than those `stated`. `made` has the pieces of patterns, and their like.

    In a dimension of `held`, a single label that `where` keeps says whose numbers are taken, and not whom they are for.
    """
    columns = dict(stated)
    spoken_for = [i for key in (*(part.column or ()), *part.pattern) for i in table.matches(key)]
    free = [i for i in range(len(table.headers)) if i not in (*columns.values(), *made.values(), *spoken_for)]

    def unplaced() -> Dimensions:
        taken = (*columns, *made, *part.wide, *part.headings)
        return {name: known for name, known in dimensions.items() if name not in taken}

    for name in unplaced():
        if (column := _column_named(table, part, name, free, dimensions)) is not None:
            columns[name] = column
            free.remove(column)

    # A column with an unfamiliar name, or none, can still show by its labels what it is.
    kept = {i: wanted for key, wanted in part.where.items() for i in table.matches(key)}
    dropped = {i: set(map(folded, own)) for key, own in part.drop.items() for i in table.matches(key)}
    added = [i for key in part.add_over or () for i in table.matches(key)]
    for i in sorted((i for i in free if i not in added), key=lambda i: i in kept):
        cells = [cell for cell in kept.get(i) or _labels_in(table, i) if folded(cell) not in dropped.get(i, ())]
        cells, candidates = [rename(cell) for cell in cells], unplaced()
        if len(kept.get(i, ())) == 1:
            candidates = {name: own for name, own in candidates.items() if name not in (*held, "year", "age")}
            cells *= 2
        shown = _dimension_of(cells, candidates, numbered=False)
        if not shown and part.rows and i == 0:
            shown = _dimension_of(cells, candidates, numbered=True)
        if not table.headers[i] and "year" in candidates and i < free[-1] and _mostly_years(cells):
            shown = "year"
        if shown in ("from", "to"):
            shown = part.rows if part.rows in unplaced() else None
        if shown:
            columns[shown] = i
    for i in [i for i in free if i not in (*columns.values(), *added, *kept)][:30]:
        if "age" in unplaced() and _holds_ages(table, i):
            columns["age"] = i
    return {name: column for name, column in columns.items() if name not in stated}


def _holds_ages(table: Table, column: int) -> bool:
    """Bare numbers under x, as in a life table, or under a longer name with the word for age in it."""
    words = re.findall(r"[^\W\d_]+", labels.plain(table.headers[column]))
    named = any(labels.dimension_named(word) == "age" for word in words[:2] + words[-1:])
    if not (named or words == ["x"]) or labels.readable("age", table.headers[column]):
        return False
    if re.search(
        r"\d|\b(me[ad]|av|moy|min|max|end|span|width|spec|adj|stand|rate|pop)", labels.plain(table.headers[column])
    ):
        return False
    cells = [cell for cell in sample(table, column) if cell]
    ages = [cell for cell in cells if labels.readable("age", cell) and not re.search(r"\d[.,]\d", cell)]
    counts_rows = table.headers[column] == "X" and cells[:1] == ["1"]  # as R writes them
    return len(set(ages)) > 2 and len(ages) >= 0.8 * len(cells) and not counts_rows and column < len(table.headers) - 1


def _column_named(table: Table, part: Part, name: str, free: list[int], dimensions: Dimensions) -> int | None:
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
    if len(named) > 1 and not all(table.columns[i].equals(table.columns[named[0]]) for i in named):
        known = dimensions[name]
        best = max(named, key=lambda i: sum(belongs(name, known, cell) for cell in sample(table, i)))
        names = " and ".join(f'"{table.reference(i)}"' for i in named)
        remedies: list[tuple[str, Options]]
        remedies = [(f'If it is "{table.reference(best)}"', {"columns": {name: table.reference(best)}})]
        if table.is_grid and headers[named[0]] == headers[named[1]] and named[1] > named[0] + 1:
            first = str(replace(table.extent, end_column=table.origin(named[1])))
            remedies.insert(0, ("If tables stand side by side, to read the first", {"range": first}))
        raise remediable(f"the columns {names} could each be the {name}.", table.place(), part, *remedies)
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
        fitting = sum(belongs(name, known, one) for one in worded) * _is_recognisable(name, known)
        if len(worded) > 1 and 2 * fitting > len(worded):
            # One code throughout, such as M, may as well be a unit.
            telling = name == "sex" or (known is not None and "to" not in dimensions and "from" not in dimensions)
            return name if len(set(worded)) > 1 or (telling and len(worded[0]) > 2) else None
    return None
