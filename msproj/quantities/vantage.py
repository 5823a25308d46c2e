"""The year from which a backtest looks ahead. Every table passes through here, and loses its later rows."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from msproj.errors import InputError, Place
from msproj.model.fields import Span, listed_years
from msproj.quantities.entries import Entries
from msproj.quantities.sources import LocatedPart
from msproj.quantities.space import Role, Space
from msproj.quantities.spans import year_spans
from msproj.readers import labels
from msproj.readers.cells import Cells
from msproj.scenario.loading import dotted

_DATED = re.compile(r"year|date|time|period|census|jahr|ann[ée]e|a[ñn]o|år", re.I)
_YEARS = re.compile(r"(?<!\d)((?:1[6-9]|2[01])\d\d)(?:(?:\W{1,3}|_| to )(\d{4}))?(?!\d)")
_AT_A_DATE = ("prevalence", "sample_size")


def input_of(at: LocatedPart) -> str:
    if at.path[0] in ("targets", "births"):
        return dotted(at.path[:2])
    return str(at.path[at.path[0] in ("rates", "probabilities")])


def _years_in_names(at: LocatedPart, entries: Entries) -> Iterator[tuple[str, Span]]:
    """The years in a table that has lost them: it was added over them, or one column or sheet was chosen."""
    texts = [(f"column: {text}", str(text)) for text in at.part.column or ()]
    texts += [(f"sheet: {at.part.sheet}", str(at.part.sheet))] if at.part.sheet else []
    for name in entries.cells.added:
        if name in entries.index and _DATED.search(name):
            texts += [(f"add_over: {'year' if name == 'years' else name}", text) for text in entries.used(name)]
    for key, text in texts:
        periods = [labels.Period(float(first), float(last or first)) for first, last in _YEARS.findall(text)]
        if key.startswith("add_over") and labels.readable("year", text):
            periods = [labels.period(text)]
        yield from ((key, span) for span in year_spans(periods).values())


@dataclass(eq=False)
class Vantage:
    """With `observing` nothing is hidden, and pooled and forecast parts give what happened instead."""

    origin: float
    observing: bool = False
    hidden: set[str] = field(default_factory=set)  # the inputs that have later rows; when observing, several years
    undated: set[str] = field(default_factory=set)  # the tables that cannot say when they were known
    subjects: dict[str, set[Span]] = field(default_factory=dict)  # the years observed, by input
    later_states: dict[str, list[str]] = field(default_factory=dict)  # those of `states: auto` that are yet to exist

    def _later(self, name: str, space: Space) -> list[str]:
        return self.later_states.get(space.moving or name if name in ("from", "to") else name, [])

    def with_later_states(self, space: Space) -> dict[str, Sequence[str] | None]:
        """The labels by which a table's columns are recognised."""
        return {name: own and (*own, *self._later(name, space)) for name, own in space.known.items()}

    def without_later_states(self, cells: Cells, space: Space) -> Cells:
        for name in cells.dimensions:
            if later := set(map(labels.folded, self._later(name, space))):
                coded = cells.dimensions[name]
                kept = np.array([labels.folded(label) not in later for label in coded.labels])[coded.codes]
                if kept.any() and not kept.all():
                    # A total would still have the states that are left out.
                    states = {labels.folded(label) for own in space.dimensions.values() for label in own}
                    totals = [
                        labels.special(one) == labels.TOTAL and labels.folded(one) not in states for one in coded.labels
                    ]
                    cells = cells.keep(kept & ~np.array(totals)[coded.codes])
        return cells

    def add_subject(self, at: LocatedPart, spans: Sequence[Span]) -> None:
        self.subjects.setdefault(input_of(at), set()).update(spans)

    def refuse_after(self, end: float, key: str, place: Place) -> None:
        if end > self.origin and not self.observing:
            raise InputError(
                f"{key} names a year that a backtest from {self.origin:g} hides. "
                "Say last 5, or the like, which moves with --from; or choose earlier years.",
                place,
            )

    def visible(self, entries: Entries, at: LocatedPart, role: Role, place: Place) -> Entries:
        """People counted at the origin are known then. The events of that year are not."""
        if self.observing:
            self.hidden |= {input_of(at)} if len(entries.meanings.get("year", ())) > 1 else set()
            return entries
        counted = role.stock or bool(at.part.shares_of) or role.name in _AT_A_DATE

        def known_by(first: float, last: float) -> float:
            return last if last > first else first + (not counted)

        named = self._named_years(at, entries)
        for key, period in named:
            if known_by(period.first, period.last or period.first) > self.origin:
                raise InputError(
                    f"{key} names a year that a backtest from {self.origin:g} hides. "
                    "Choose an earlier one, or leave the choice to pool: last 5.",
                    place,
                )
        if "year" not in entries.index:
            for key, span in _years_in_names(at, entries):
                if known_by(*span) > self.origin:
                    raise InputError(
                        f"{key} takes in {listed_years([span])}, which a backtest from {self.origin:g} hides. Choose "
                        "earlier years; or read the table with all its years, and say pool: last 5.",
                        place,
                    )
            self.undated |= set() if named else {f"{dotted(at.path)} ({entries.name})"}
            return entries
        spans = entries.meanings["year"]
        known = sum(known_by(*span) <= self.origin for span in spans)
        if not known:
            raise InputError(
                f"a backtest from {self.origin:g} hides all of this table, which has {listed_years(spans)}. "
                "Start it later, or type in what was assumed then.",
                Place(entries.name),
            )
        if known < len(spans):
            self.hidden.add(input_of(at))
        entries = entries.keep(np.asarray(entries.index["year"] < known))
        return replace(entries, meanings=entries.meanings | {"year": spans[:known]})

    @staticmethod
    def _named_years(at: LocatedPart, entries: Entries) -> list[tuple[str, labels.Period]]:
        year = entries.cells.key("year").casefold() if "year" in entries.index else None
        named = [("year", text) for one in at.lineage for text in one.part.year or ()]
        named += [
            (key, text)
            for key, texts in at.part.where.items()
            for text in texts
            if key.casefold() == year or (_DATED.search(key) and re.search(r"(?<!\d)[12]\d{3}(?!\d)", text))
        ]
        return [(f"{key}: {text}", labels.period(text)) for key, text in named if labels.readable("year", text)]
