"""Warns where stated options do not fit the file, as when they were written for last year's edition of it."""

from __future__ import annotations

import re

import numpy as np

from msproj.errors import listed
from msproj.notes import Notes
from msproj.readers import labels
from msproj.readers.cells import Cells
from msproj.readers.dimensions import PARSED, Dimensions, Renamer, labels_inside, sample, shows
from msproj.readers.labels import folded
from msproj.readers.layout import is_number
from msproj.readers.remedies import Options, beside_file, offered
from msproj.scenario.quantity import HEADER, Part, line_in

Remedy = tuple[str, Options]
Found = tuple[str, *tuple[Remedy, ...]] | None  # a cause, and its remedies
_NO_COUNT = r"%|\b(?:per ?cent(?:age)?|share|change|ratio|rate|density)\b"


def warn_of_stale(cells: Cells, part: Part, dimensions: Dimensions, notes: Notes) -> None:
    """`part` has the options that were stated, without those inferred."""
    for check in (_header_of_numbers, _other_labels, _years_across, _year_down, _rows_below, _shares_added):
        if found := check(cells, part, dimensions):
            cause, *remedies = found
            offers = (beside_file(lead, part, **options) for lead, options in remedies)
            notes.warn(offered(f"{cells.table.name}: {cause}", *offers))


def _header_of_numbers(cells: Cells, part: Part, dimensions: Dimensions) -> Found:
    table = cells.table
    if not isinstance(part.header, int) or cells.layout.wide_header or HEADER in cells.layout.pattern:
        return None
    stubs = {name: one.column for name, one in cells.dimensions.items() if name in PARSED and one.column is not None}
    if not stubs or not all(labels.readable(name, table.headers[column]) for name, column in stubs.items()):
        return None
    if not all(is_number(table.headers[column]) for column in cells.value_columns):
        return None
    lead = f"If the header is on line {part.header - 1}" if part.header > 1 else "If there is no header"
    cause = f"line {part.header} is taken for the header, but has labels and numbers like the rows below it."
    return cause, (lead, {"header": part.header - 1 or "none"})


def _meaning(name: str, label: str) -> object:
    if name not in PARSED or not labels.readable(name, label):
        return folded(label)
    if name == "year":
        return labels.period(label).first
    return labels.sex(label) if name == "sex" else labels.age(label).lower


def _other_labels(cells: Cells, part: Part, dimensions: Dimensions) -> Found:
    """Where `wide` lists labels for columns whose headers have their own."""
    rename, headers = Renamer(part), [cells.table.headers[column] for column in cells.value_columns]
    for name, place in part.wide.items():
        if place == [HEADER] or line_in(place) is not None or name not in dimensions:
            continue
        known, said = dimensions[name], []
        for header, given in zip(headers, place):
            inside = [own for own in labels_inside(header, name, known) if len(own) > 2 and shows(name, known, own)]
            said.append(header if shows(name, known, header) else inside[0] if len(inside) == 1 else given)
        for header, own, given in zip(headers, said, place):
            if _meaning(name, rename(own, name, known)) != _meaning(name, rename(given, name, known)):
                remedies: list[Remedy] = [("To go by the headers", {"wide": {name: said}})]
                if not part.wide_header and len(set(headers)) == len(headers):
                    renamed = {name: dict(zip(headers, place))}
                    remedies.append(("If that is meant", {"wide": {name: HEADER}, "labels": renamed}))
                return f'wide gives the {name} {given} to the column "{header}".', *remedies
    return None


def _years_across(cells: Cells, part: Part, dimensions: Dimensions) -> Found:
    table, places = cells.table, cells.layout.wide
    place = places.get("year", [])
    line = line_in(place) if place else None
    if not part.column or (place != [HEADER] and line is None) or "year" in (*part.where, *part.selectors):
        return None
    over = [Renamer(part)(label, "year") for label in (table.headers if line is None else table.above[line])]
    settled = {
        _meaning("year", label) for label in (*(over[i] for i in cells.value_columns), *part.drop.get("year", ()))
    }
    alike = {table.headers[column] for column in cells.value_columns}
    missed = [
        column
        for column in cells.ignored
        if shows("year", None, over[column])
        and _meaning("year", over[column]) not in settled
        and (line is None or table.headers[column] in (*alike, over[column]))
        and any(map(is_number, sample(table, column)))
    ]
    if not missed:
        return None
    years = list(dict.fromkeys(over[column] for column in missed))
    remedies: list[Remedy] = [("If that is meant", {"drop": {"year": years}})]
    if all(own == [HEADER] or line_in(own) is not None for own in places.values()):
        remedies.insert(0, ("To read them too", {"column": [*part.column, *map(table.reference, missed)]}))
    return f"column leaves out the numbers for {listed(years, 4)}.", *remedies


def _year_down(cells: Cells, part: Part, dimensions: Dimensions) -> Found:
    if part.infer or "year" not in dimensions or "year" in (*cells.dimensions, *part.selectors):
        return None
    table = cells.table
    for column in (column for column in cells.ignored if labels.dimension_named(table.headers[column]) == "year"):
        if shows("year", None, year := table.cell(cells.source(0)[0], column)):
            key = table.reference(column)
            return (
                f'the column "{key}" has {year}, but infer is false, so these numbers serve every year.',
                ("To read the year", {"columns": {"year": key}}),
                ("If that is meant", {"where": {key: [year]}}),
            )
    return None


def _rows_below(cells: Cells, part: Part, dimensions: Dimensions) -> Found:
    """Only a later age, another year or another label to add shows that the rows past `range` are this table's."""
    table, rename = cells.table, Renamer(part)
    if not table.below or any(table.origin(column) < 0 for column in cells.filtered):
        return None
    rows, last = cells.table_rows(), max(table.below)
    kept = {}
    for column in cells.filtered:
        codes, texts = table.coded(column)
        kept[column] = {texts[code] for code in np.flatnonzero(np.bincount(codes[rows]))}
    going_on = [row for row in table.below.values() if all(row[column] in own for column, own in kept.items())]
    for name, one in cells.dimensions.items():
        if one.column is None or table.origin(one.column) < 0 or name in (*cells.layout.headings, *part.selectors):
            continue
        if name not in ("year", "age", *cells.added) or {name, cells.key(name)} & {*part.where}:
            continue
        texts = list(dict.fromkeys(row[one.column] for row in going_on))
        new = [text for text in texts if _is_further(name, rename(text, name), one.labels)]
        if new and texts[0] in (new[0], *one.labels):
            extent = table.extent
            longer = {"range": str(extent.until(last))}
            return (
                f"range ends at line {extent.stretches[-1][1]}, but the table goes on with {name} {listed(new, 4)}.",
                ("To read on", longer),
                ("If that is meant", longer | {"drop": {cells.key(name): new}}),
            )
    return None


def _is_further(name: str, label: str, read: list[str]) -> bool:
    if not label or labels.special(label) or (name in PARSED and not labels.readable(name, label)):
        return False
    if name == "age":
        ages = [labels.age(own) for own in read if labels.readable(name, own)]
        lower = labels.age(label).lower
        return lower >= 0 and not any(lower <= own.lower or lower < own.upper for own in ages)
    return _meaning(name, label) not in {_meaning(name, own) for own in read}


def _shares_added(cells: Cells, part: Part, dimensions: Dimensions) -> Found:
    name = part.wide_header
    if name is None or name not in cells.added or name not in cells.dimensions:
        return None
    coded = cells.dimensions[name]
    added = [coded.labels[code] for code in np.flatnonzero(np.bincount(coded.codes))]
    odd = [label for label in added if re.search(_NO_COUNT, labels.plain(label))]
    if not 0 < len(odd) < len(added):
        return None
    return (
        f"add_over takes {listed(odd, 4)} for a {name}, though that seems to be no count.",
        ("To leave it out", {"drop": {name: odd}}),
        ("If it is one", {"labels": {name: {label: f"{name} {at}" for at, label in enumerate(odd, 1)}}}),
    )
