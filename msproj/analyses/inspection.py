"""`inspect`: how a table is read without a scenario, what it adds up to, and the options that say so."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from msproj import limits
from msproj.analyses.grid_view import grid_lines, roles_of
from msproj.axes import ALL, Axes, States, age_group
from msproj.errors import InputError, listed
from msproj.notes import WORST, Notes
from msproj.quantities.clashes import require_distinct
from msproj.quantities.entries import TOTAL, Entries, understood
from msproj.quantities.guards import warn_of_units
from msproj.quantities.space import Role, Space
from msproj.quantities.subtotals import parts_only
from msproj.readers import labels, sizes
from msproj.readers.cells import Cells, read_cells
from msproj.readers.delimited import Text
from msproj.readers.formats import opened
from msproj.readers.patterns import names_in
from msproj.readers.remedies import LOSING, Options, Remediable, as_yaml
from msproj.readers.stale import warn_of_stale
from msproj.readers.table import Table
from msproj.scenario.loading import read_scenario
from msproj.scenario.quantity import Part

_MOST_CHOICES = 12
_SHOWN_YEARS = 6
_ADDED_TO = {"where", "drop", "labels", "columns", "marks", "pattern", "add_over"}  # others that the user gave stand


@dataclass(eq=False)
class Inspection:
    """What `msproj.inspect` found. Printing it gives the command's output."""

    options: Options  # to stand for the table in a scenario
    totals: pl.DataFrame | None = None  # by year and sex; None if the table could not be read
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _sections: list[list[str]] = field(default_factory=list)

    def __str__(self) -> str:
        return "\n\n".join("\n".join(section) for section in self._sections if section)

    __repr__ = __str__


def inspection(file: str | os.PathLike[str], options: Mapping[str, Any]) -> Inspection:
    """Where the table leaves a choice, the first remedy is taken, and is marked as chosen."""
    path = Path(file)
    part = _part({**options, "file": os.fspath(file)})
    with sizes.allowing(part, Notes()):
        return _inspected(path, part, options)


def _inspected(path: Path, part: Part, options: Mapping[str, Any]) -> Inspection:
    chosen: dict[str, list[str]] = {}
    stated = {key: getattr(part, key) for key in ("file", *options) if key in part.model_fields_set}
    losses: dict[str, str] = {}
    reading = _Reading(sizes.table_bytes(path, None), str(path))
    for _ in range(_MOST_CHOICES):
        try:
            reading.attempt(part)
            break
        except InputError as error:
            reading.problems = error.problems
            remedy = error.options if isinstance(error, Remediable) else {}
            if (
                all(stated.get(key) == new for key, new in remedy.items())
                or (remedy.keys() & options.keys()) - _ADDED_TO
            ):
                break
            for key in remedy:
                chosen.setdefault(key, []).append(error.message.partition(", say beside")[0].rpartition(". ")[0])
            if isinstance(error, Remediable) and LOSING in error.lead:
                losses |= {key: losses.get(key, "") + LOSING + error.lead.partition(LOSING)[2] for key in remedy}
            stated |= remedy
            part = _part(stated)

    whole = stated | (_inferred(reading, part, stated) if reading.cells else {})
    found = Inspection({key: own for key, own in whole.items() if own is not None})
    found.problems, found.warnings = reading.problems, reading.notes.warnings
    found._sections = [reading.view(part), roles_of(reading.cells) if reading.cells else []]
    if reading.entries:
        found.totals = _totals(reading.entries, part.scale)
        found.warnings += [f"{place}: {text}" for text, place in list(reading.entries.faults.values())[:1]]
        by_year = reading.entries.warnings
        found.warnings += [text.replace(WORST, case) for text, case, _ in by_year[max(by_year)]] if by_year else []
        found._sections.append(_summary(reading.entries, found.totals))
    found.warnings += [f"{key} was chosen for you{loss}" for key, loss in losses.items()]
    if "column" in chosen and "column" not in found.options:
        chosen.setdefault("pattern", []).extend(chosen.pop("column"))
    remarks = {key: f"  # chosen{losses.get(key, '')}" for key in chosen}
    reasons = [f"  {key}: {why}." for key, causes in chosen.items() for why in causes]
    found._sections.append(["Chosen for you, so check them; --set KEY=VALUE tries others:", *reasons] if chosen else [])
    block = [f"  {key}: {as_yaml(own)}{remarks.get(key, '')}" for key, own in found.options.items()]
    lead = "To paste under an input, such as population:" if reading.entries else "The options so far:"
    found._sections.append([lead, *block])
    return found


def _part(options: Mapping[str, Any]) -> Part:
    written = read_scenario({"population": dict(options)})
    assert written.spec.population
    return written.spec.population[0]


@dataclass(eq=False)
class _Reading:
    """As far as the last attempt came."""

    data: bytes
    name: str
    notes: Notes = field(default_factory=Notes)
    content: Any = None
    table: Table | None = None
    cells: Cells | None = None
    entries: Entries | None = None
    problems: list[str] = field(default_factory=list)

    def attempt(self, part: Part) -> None:
        self.notes, self.table, self.cells, self.problems = Notes(), None, None, []
        self.content = self.content or opened(self.data, self.name, part, self.notes)
        if isinstance(self.content, Table) and part.range:
            raise InputError("range is for text and workbooks. Choose the rows with where or drop.")
        named = (*(part.column or ()), *part.columns.values(), *part.where, *part.drop)
        known = frozenset(labels.folded(name) for name in named if name)
        self.table = table = self.content if isinstance(self.content, Table) else self.content.table(part, known)
        space = _space(table, part)
        self.cells = cells = read_cells(table, part, space.known, self.notes, held=space.known)
        warn_of_stale(cells, part, space.known, self.notes)
        sexes = {labels.sex(own) for own in _used(cells, "sex") if labels.readable("sex", own)}
        space = space if sexes - {labels.TOTAL, labels.UNKNOWN} else _space(table, part, (ALL,))
        known_values = cells.values[~np.isnan(cells.values)]
        counts = (
            bool(part.add_over) or not len(known_values) or (known_values % 1 == 0).all() or np.median(known_values) > 1
        )
        entries = understood(cells, part, space, self.notes)
        counts = counts and (bool(part.add_over) or not _has_means(entries))
        if not counts:  # rates keep every dimension, since they cannot be added over one
            entries = replace(entries, collapsed=frozenset())
        entries = parts_only(entries, part, space, counts, self.notes)
        require_distinct(entries, part, space, counts, every_age=True)
        scaled = "scale" in part.model_fields_set
        for kind in (True, False):
            warn_of_units(entries.cells, kind, scaled, part.age_at is not None, self.notes)
        self.entries = entries

    def view(self, part: Part) -> list[str]:
        return [] if self.content is None else grid_lines(self.content, part, self.table, self.cells)


def _has_means(entries: Entries) -> bool:
    """Whether the total over the sexes is like each sex, as in a life table, and so is not their sum."""
    if "sex" not in entries.index:
        return False
    sexes, values = entries.index["sex"], np.nan_to_num(entries.values)
    total, female, male = (values[sexes == own].sum() for own in (TOTAL, 0, 1))
    return bool(0 < min(female, male) <= total <= max(female, male))


def _used(cells: Cells, name: str) -> list[str]:
    coded = cells.dimensions.get(name)
    return [coded.labels[code] for code in np.flatnonzero(np.bincount(coded.codes))] if coded else []


def _space(table: Table, part: Part, sexes: tuple[str, ...] = ("female", "male")) -> Space:
    """A model that has whatever ages the table has, and tells no states apart."""
    named: list[str | None] = [
        *part.columns,
        *part.wide,
        *(name for own in part.pattern.values() for name in names_in(own)),
    ]
    named += [labels.dimension_named(header) for header in table.headers] + ["from", "to"] * bool(part.rows)
    passing = (*part.where, *part.drop, *(part.add_over or ()))
    passing = tuple(name for name in passing if name not in (*part.columns.keys() - part.headings, "from", "to"))
    others = dict.fromkeys(
        ["state", *(name for name in named if name and name not in ("year", "sex", "age", *passing))], (ALL,)
    )
    axes = Axes(sexes, (0.0, float(limits.AGE)), States(dict(others)))
    return Space(axes, Role("the table", count=True, signed=True), axes.bounds)


def _inferred(reading: _Reading, part: Part, stated: Options) -> Options:
    """With these beside those stated, nothing is left to infer."""
    assert reading.cells
    found = reading.cells.options
    if not part.encoding and isinstance(reading.content, Text) and "\ufffd".encode() in reading.content.data:
        del found["encoding"]  # once it is stated, a byte that it lacks is an error
    # A `column` or `wide` that was stated loosely has given way to a pattern, or had no effect.
    replaced = {key: None for key in ("column", "wide") if key in stated}
    return replaced | found | ({"infer": False} if reading.entries else {})


def _totals(entries: Entries, scale: float) -> pl.DataFrame:
    columns: dict[str, Any] = {}
    if "year" in entries.index:
        columns["year"] = np.array([first for first, _ in entries.meanings["year"]], dtype=float)[entries.index["year"]]
    if "sex" in entries.index:
        columns["sex"] = pl.Series(entries.meanings["sex"]).gather(entries.index["sex"])
    frame = pl.DataFrame(columns | {"value": pl.Series(entries.values * scale, nan_to_null=True)})
    sums = [
        pl.col("value").sum().alias("total"),
        pl.col("value").count().alias("numbers"),
        pl.col("value").null_count().alias("missing"),
    ]
    return frame.group_by(list(columns)).agg(sums).sort(list(columns)) if columns else frame.select(sums)


def _summary(entries: Entries, totals: pl.DataFrame) -> list[str]:
    lines = ["What was found, without totals and unknowns:"]
    for name in entries.index:
        used = entries.used(name)
        if name == "age":  # a bare last age is open, and ends only where the ages of `_space` do
            used = [(lower, math.inf if upper >= limits.AGE else upper) for lower, upper in used]
        texts = [age_group(*own) if name == "age" else f"{own[0]:g}" if name == "year" else own for own in used]
        lines.append(
            f"  {name}: {listed([*texts[:4], '...', *texts[-2:]] if len(texts) > 7 else texts)} ({len(texts):,})"
        )
    years = totals["year"].unique().sort().to_list() if "year" in totals.columns else []
    shown = (
        totals.filter(pl.col("year").is_in(years[:2] + years[2 - _SHOWN_YEARS :]))
        if len(years) > _SHOWN_YEARS
        else totals
    )
    for row in shown.iter_rows(named=True):
        label = " ".join(filter(None, [f"{row['year']:g}" if "year" in row else "", row.get("sex")])) or "all"
        missing = f", and {row['missing']:,} missing" * bool(row["missing"])
        numbers = f"{row['numbers']:,} number" + "s" * (row["numbers"] != 1)
        lines.append(f"  sum for {label}: {row['total']:,.10g}, of {numbers}{missing}")
    return lines
