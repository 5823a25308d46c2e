"""A table's cells with every label understood: as a position on one of the model's axes, a total, or unknown."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from msproj.arrays import Array, translated
from msproj.axes import ALL
from msproj.errors import InputError, Place, Problems
from msproj.notes import Notes
from msproj.quantities.selectors import unknown_label
from msproj.quantities.space import Space
from msproj.quantities.spans import age_spans, overlapping, year_spans
from msproj.readers import labels
from msproj.readers.cells import MOST_PROBLEMS, Cells
from msproj.readers.labels import LabelError, folded
from msproj.readers.remedies import remediable
from msproj.scenario.quantity import Part

TOTAL, UNKNOWN, REST, SKIP = -1, -2, -3, -4
_SPECIAL = {"total": TOTAL, "unknown": UNKNOWN, "rest": REST, "statistic": SKIP}
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Entries:
    """`index[name]` places each entry among `meanings[name]`: labels, or for ages and years their bounds."""

    cells: Cells
    index: dict[str, Array]
    meanings: dict[str, list[Any]]
    collapsed: frozenset[str]  # dimensions that the table has and the model does not
    special: frozenset[str]  # dimensions with totals or the like among their labels
    faults: dict[int, tuple[str, Place]] = field(default_factory=dict)  # by year
    warnings: dict[int, list[tuple[str, str, float]]] = field(default_factory=dict)

    @property
    def values(self) -> Array:
        return self.cells.values

    @property
    def name(self) -> str:
        return self.cells.table.name

    def keep(self, mask: Array) -> Entries:
        if mask.all():
            return self
        return replace(self, cells=self.cells.keep(mask), index={name: at[mask] for name, at in self.index.items()})

    def without(self, name: str) -> Entries:
        return replace(self, index={other: at for other, at in self.index.items() if other != name})

    def year_of(self, entry: int) -> int:
        return int(self.index["year"][entry]) if "year" in self.index else 0

    def groups(self, apart_from: str) -> tuple[Array, int]:
        """Numbers the sets of entries that differ in one dimension only."""
        key, size = np.zeros(len(self.values), dtype=np.int64), 1
        for name, at in self.index.items():
            if name != apart_from:
                radix = len(self.meanings[name]) - SKIP
                key, size = key * radix + (at - SKIP), size * radix
                if size > 4 * len(key):
                    distinct, key = np.unique(key, return_inverse=True)
                    size = len(distinct)
        return key, size

    def used(self, name: str) -> list[Any]:
        if self.cells.rows is None and name not in self.special:  # every row is still here
            return self.meanings[name]
        at = self.index[name]
        present = np.bincount(at[at >= 0] if name in self.special else at, minlength=len(self.meanings[name]))
        return [meaning for meaning, count in zip(self.meanings[name], present) if count]


def understood(cells: Cells, part: Part, space: Space, notes: Notes) -> Entries:
    index, meanings, collapsed, special = {}, {}, set(), set()
    if "year" in cells.added:  # what is added over years has no year
        dimensions = {("years" if name == "year" else name): coded for name, coded in cells.dimensions.items()}
        cells = replace(cells, dimensions=dimensions, added=(*cells.added, "years"))
    for name, coded in cells.dimensions.items():
        reader = _Labels(cells, name, part, space.known.get(name))
        if name == "age":
            positions, meanings[name] = _ages(reader, part, space)
        elif name in cells.added:
            positions, meanings[name] = _free_labels(reader)
        elif name == "year":
            positions, meanings[name] = _years(reader, notes)
        elif name == "sex":
            positions, meanings[name] = _sexes(reader)
        else:
            positions, meanings[name] = _states(reader, space.known[name])
        lookup = np.full(len(coded.labels), SKIP, dtype=np.int32)
        lookup[reader.present] = positions
        index[name] = translated(lookup, coded.codes)
        if min(positions) < 0:
            special.add(name)
        lacking = {"age": not space.aged, "sex": space.sexes == (ALL,)}.get(name, space.known.get(name) == (ALL,))
        if lacking or name in cells.added:
            collapsed.add(name)
    entries = Entries(cells, index, meanings, frozenset(collapsed), frozenset(special))
    for name in special:
        entries = entries.keep(entries.index[name] != SKIP)
    return entries


class _Labels:
    """The labels that one dimension's entries use, and errors that point at the first row with one."""

    def __init__(self, cells: Cells, name: str, part: Part, known: Sequence[str] | None) -> None:
        self.cells, self.name, self.coded, self.part, self.known = cells, name, cells.dimensions[name], part, known
        every_row = cells.rows is None and "" not in self.coded.labels  # fill_down leaves the empty label unused
        counts = np.ones(len(self.coded.labels)) if every_row else np.bincount(self.coded.codes)
        self.present = np.flatnonzero(counts)
        self.texts = [self.coded.labels[code] for code in self.present]

    def _first_entry(self, text: str) -> int:
        return int(np.argmax(self.coded.codes == self.present[self.texts.index(text)]))

    def error(self, text: str, message: str, *remedies: tuple[str, dict[str, Any]]) -> InputError:
        place = self.cells.place(self._first_entry(text), self.name)
        return remediable(message, place, self.part, *remedies) if remedies else InputError(message, place)

    def parsed(self, parse: Callable[[str], T]) -> list[T]:
        found, causes = [], {}
        for text in self.texts:
            try:
                found.append(parse(text))
            except LabelError as error:
                causes[text] = str(error) if text else unknown_label(text, (), self.name)
        if causes:
            from msproj.quantities.strange_labels import remedies_for

            first, *others = sorted(list(causes)[:200], key=lambda text: self.cells.source(self._first_entry(text)))
            strange, good = (
                [first, *(text for text in causes if text != first)],
                [text for text in self.texts if text not in causes],
            )
            remedies = remedies_for(
                self.cells, self.part, self.name, self.known, strange, good, self._first_entry(first)
            )
            count = f" {len(causes):,} labels are not understood." * (len(causes) > MOST_PROBLEMS)
            problems = Problems()
            problems.found = [self.error(first, causes[first] + count, *remedies)]
            problems.found += [self.error(text, causes[text]) for text in others[: MOST_PROBLEMS - 1]]
            problems.raise_any()
        return found


def _numbered(meanings: Sequence[Any]) -> tuple[list[int], list[Any]]:
    """Positions among the distinct meanings, sorted. An int is already a special position."""
    distinct = sorted({meaning for meaning in meanings if not isinstance(meaning, int)})
    positions = {meaning: at for at, meaning in enumerate(distinct)}
    return [meaning if isinstance(meaning, int) else positions[meaning] for meaning in meanings], distinct


def _ages(reader: _Labels, part: Part, space: Space) -> tuple[list[int], list[Any]]:
    ages = reader.parsed(labels.age)
    try:
        spans = age_spans(ages, space.axes, part.age_width, space.role.of_women and space.role.name == "fertility")
    except LabelError as error:
        raise InputError(str(error), reader.cells.table.place(None, reader.coded.column)) from None
    for text, age in zip(reader.texts, ages):
        if age.kind == "birth" and space.ages[0] >= 0:
            remedies: list[tuple[str, dict[str, Any]]] = [("If it means age 0", {"labels": {"age": {text: "0"}}})]
            if "age_at" in space.role.options:
                remedies.insert(0, ("If the ages are those at the start of the step", {"age_at": "start"}))
            raise reader.error(text, f'the age "{text}" is for data by cohort.', *remedies)
    return _numbered([spans[age] if age in spans else _SPECIAL[age.kind] for age in ages])


def _years(reader: _Labels, notes: Notes) -> tuple[list[int], list[Any]]:
    def parse(text: str) -> labels.Period | int:
        # The Human Mortality Database gives 1959- before a change of territory, and 1959+ after it.
        if folded(text).endswith("-") and folded(text)[:-1] + "+" in reader.texts:
            return SKIP
        return SKIP if labels.special(text) == "total" else labels.period(text)

    periods = reader.parsed(parse)
    spans = year_spans([period for period in periods if not isinstance(period, int)])
    positions, distinct = _numbered([period if isinstance(period, int) else spans[period] for period in periods])
    if not distinct:
        raise reader.error(reader.texts[0], "there is only a total over years.", ("To take it", {"add_over": ["year"]}))
    if clash := overlapping(distinct):
        first, second = (reader.texts[positions.index(distinct.index(span))] for span in clash)
        remedy = "To leave the second out", {"drop": {reader.cells.key("year"): [second]}}
        raise reader.error(second, f'the years "{first}" and "{second}" overlap.', remedy)
    if dated := [(text, p.first) for text, p in zip(reader.texts, periods) if not isinstance(p, int) and p.dated]:
        notes.assume(
            f"{reader.cells.table.name}: a date is read as the nearest 1 January, so {dated[-1][0]} is {dated[-1][1]:g}"
        )
    return positions, distinct


def _sexes(reader: _Labels) -> tuple[list[int], list[Any]]:
    sexes = ["female", "male"]
    return [sexes.index(sex) if sex in sexes else _SPECIAL[sex] for sex in reader.parsed(labels.sex)], list(sexes)


def _free_labels(reader: _Labels) -> tuple[list[int], list[Any]]:
    """Labels that the model does not list. B, for both, is a total only among sexes."""
    spellings: dict[str, str] = {}

    def is_total(text: str) -> bool:
        return labels.special(text) == labels.TOTAL and (reader.name == "sex" or folded(text) != "b")

    return _numbered([TOTAL if is_total(text) else spellings.setdefault(folded(text), text) for text in reader.texts])


def _states(reader: _Labels, known: Sequence[str] | None) -> tuple[list[int], list[Any]]:
    def given(text: str) -> None:
        if not text:
            raise LabelError

    if known is None or tuple(known) == (ALL,):  # causes, or states that the model does not tell apart
        reader.parsed(given)
        return _free_labels(reader)
    exact, loose = {label: at for at, label in enumerate(known)}, {folded(label): at for at, label in enumerate(known)}

    refused: list[str] = []

    def parse(text: str) -> int:
        at = exact.get(text, loose.get(folded(text)))
        # Short codes such as T or B are totals only among sexes; here they are more likely a state left off the list.
        if at is None and not (len(text) > 1 and labels.special(text)):
            refused.append(text)  # looking for a likely meaning is slow, and only the first few are shown
            raise LabelError(unknown_label(text, known, reader.name) if len(refused) <= 200 else "")
        return _SPECIAL[labels.special(text) or ""] if at is None else at

    return reader.parsed(parse), list(known)


def rounding_unit(values: Array) -> float:
    """The unit that a table seems to be rounded to. A few round numbers prove no more than whole numbers."""
    sample = values[~np.isnan(values)][:2000]
    units = (1000, 100, 10, 5) if np.count_nonzero(sample) > 30 else ()
    return next(
        (u for u in (*units, 1, 0.1, 0.01, 0.001) if np.allclose(sample / u, np.round(sample / u), rtol=0, atol=1e-6)),
        0.0,
    )


def may_have_totals(entries: Entries, name: str, thorough: bool) -> bool:
    """Whether the search for sums is worth its while. Unless it is `thorough`, one label must be half of all."""
    sums = np.bincount(entries.index[name], np.nan_to_num(entries.values))
    if np.count_nonzero(sums) < (2 if thorough else 6):
        return False
    return thorough or bool(np.isclose(2 * sums.max(), sums.sum(), rtol=1e-3))


def widths_of(spans: Sequence[tuple[float, float]]) -> Array:
    """Widths that can be added up: every open group ends at the same far age."""
    return np.array([(1000 if math.isinf(upper) else upper) - lower for lower, upper in spans])
