"""`where` and `drop`: which rows have the labels that they name."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from msproj.arrays import Array
from msproj.errors import InputError, listed, suggestion
from msproj.notes import Notes
from msproj.readers import labels
from msproj.readers.dimensions import Coded, Renamer
from msproj.readers.labels import folded
from msproj.readers.remedies import beside_file, if_meant
from msproj.readers.table import Table
from msproj.scenario.quantity import Part, TableFile


@dataclass(frozen=True, eq=False)
class Sieve:
    """The entries that pass one key of `where` or `drop`."""

    option: str
    dimension: str | None  # or the key itself, if its column holds none
    passes: Array


@dataclass(frozen=True, eq=False)
class Filter:
    """One key of `where` or `drop`, and the dimension that its column holds, if any."""

    table: Table
    coded: Coded
    key: str
    rename: Renamer
    dimension: str | None = None

    def _same(self, label: str) -> Array:
        """As written or as renamed; failing that, by meaning, so that 0-100 takes those ages, and female takes F."""
        written = self.coded.labels
        renamed = [self.rename(own, self.dimension or self.key) for own in written]
        same = [folded(label) in (folded(old), folded(new)) for old, new in zip(written, renamed)]
        if not any(same) and self.dimension in ("sex", "age", "year"):
            same = [_within(self.dimension, own, label) for own in renamed]
        return np.array(same, dtype=bool)

    def _present(self, kept: Array) -> Array:
        return np.bincount(self.coded.codes[kept], minlength=len(self.coded.labels)) > 0

    def keeping(self, wanted: list[str], kept: Array, source: TableFile | None = None) -> Array:
        chosen, present = np.zeros(len(self.coded.labels), dtype=bool), self._present(kept)
        for label in wanted:
            same = self._same(label)
            if not (same & present).any():
                choices = [own for own, there in zip(self.coded.labels, present) if there and own]
                raise self._unknown(label, wanted, choices, source)
            chosen |= same
        return chosen[self.coded.codes]

    def _unknown(self, label: str, wanted: list[str], choices: list[str], source: TableFile | None) -> InputError:
        def respelt(meant: str) -> dict[str, dict[str, list[str]]]:
            return {"where": {self.key: [meant if own == label else own for own in wanted]}}

        hint = if_meant(label, choices, source, respelt) if source else suggestion(label, choices)
        return InputError(f'where: no row has {self.key} "{label}". {hint}', self.table.place(None, self.coded.column))

    def dropping(self, unwanted: list[str], notes: Notes) -> Array:
        passed_over = set(map(folded, self.table.headers)) if self.coded.column is None else set()
        chosen = np.zeros(len(self.coded.labels), dtype=bool)
        for label in unwanted:
            same = self._same(label)
            if not same.any() and folded(label) not in passed_over:
                why = f'has no effect, since no row has {self.key} "{label}"'
                notes.had_no_effect(f"{self.table.name}: drop of {label or 'empty cells'}", why, slip=True)
            chosen |= same
        return ~chosen[self.coded.codes]

    def warn_of_cuts(self, part: Part, option: str, spans: list[str], kept: Array, notes: Notes) -> None:
        """A span takes only the groups that lie wholly inside it. Finer groups may stand in for one that it cuts."""
        name = self.dimension or ""
        if name not in ("age", "year") or not (
            spans_only := set(map(folded, spans)) - set(map(folded, self.coded.labels))
        ):
            return
        chosen, present = np.logical_or.reduce([self._same(span) for span in spans]), self._present(kept)
        texts = {at: self.rename(self.coded.labels[at], name) for at in np.flatnonzero(present).tolist()}
        bounds = {at: _bounds(name, text) for at, text in texts.items() if labels.readable(name, text)}
        bounds = {at: own for at, own in bounds.items() if not math.isnan(own[0])}
        taken = [(lower, upper + (lower == upper)) for at, (lower, upper) in bounds.items() if chosen[at]]
        spans_only -= set(map(folded, texts.values()))
        for span in (span for span in spans if folded(span) in spans_only and labels.readable(name, span)):
            first, last = _bounds(name, span)
            cut = []
            for at in sorted((at for at in bounds if not chosen[at]), key=bounds.__getitem__):
                start, end = max(bounds[at][0], first), min(bounds[at][1], last)
                if start < end and not any(lower < end and upper > start for lower, upper in taken):
                    cut.append(texts[at])
            if cut:
                wider = {self.key: [*spans, *cut]}
                notes.warn(
                    f"{self.table.name}: {option} has {self.key} {span}, which cuts through {listed(cut, 4)}. "
                    f"A group that is cut is {'left out' if option == 'where' else 'kept'} whole. "
                    + beside_file(f"To {'keep' if option == 'where' else 'drop'} it", part, **{option: wider})
                    + "\n  Or give a span that begins and ends where the table's groups do"
                )

    def warn_of_lost(self, wanted: list[str], kept: Array, notes: Notes) -> None:
        """A label that this key asks for, and that another key leaves no row of."""
        present = self._present(kept)
        for label in (label for label in wanted if not (self._same(label) & present).any()):
            notes.warn(f"{self.table.name}: the other keys of where and drop leave no row with {self.key}", label)


def sieves(filters: dict[str, Filter], part: Part, kept: Array, notes: Notes) -> tuple[Array, list[Sieve]]:
    """What is left of `kept`, and what each key does alone."""
    used = []
    for option, keys in (("where", part.where), ("drop", part.drop)):
        for key in (key for key in keys if key in filters):
            own, named = filters[key], keys[key]
            passes = own.keeping(named, kept, part) if option == "where" else own.dropping(named, notes)
            own.warn_of_cuts(part, option, named, kept, notes)
            used.append(Sieve(option, own.dimension, passes))
            kept = kept & passes
    for key in (key for key in part.where if key in filters and len(filters) > 1 and len(part.where[key]) > 1):
        filters[key].warn_of_lost(part.where[key], kept, notes)
    return kept, used


def _within(dimension: str, own: str, wanted: str) -> bool:
    if not (labels.readable(dimension, own) and labels.readable(dimension, wanted)):
        return False
    if dimension == "sex":
        return labels.sex(own) == labels.sex(wanted)
    (lower, upper), (first, last) = _bounds(dimension, own), _bounds(dimension, wanted)
    return first <= lower and upper <= last


def _bounds(dimension: str, label: str) -> tuple[float, float]:
    if dimension == "year":
        period = labels.period(label)
        return period.first, period.last or period.first
    age = labels.age(label)
    ends = {"bare": age.lower + 1, "range": age.upper + 1, "dash": math.inf}
    return age.lower, ends.get(age.kind, age.upper)
