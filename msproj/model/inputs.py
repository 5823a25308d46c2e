"""Inputs that are more than one array: moves between states, and migrants."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from msproj.arrays import Array, joined
from msproj.demography.flows import UNIT, Flows, Pairs, Term
from msproj.demography.forces import Migrants
from msproj.model.fields import Field, When


@dataclass(frozen=True, eq=False)
class TermField:
    pairs: Pairs
    share: Field
    exit: Field | None
    dimension: int


@dataclass(frozen=True, eq=False)
class FlowField:
    size: int
    terms: tuple[TermField, ...] = ()
    stays: tuple[tuple[int, Field], ...] = ()  # for a dimension, the stated shares that stay; NaN where not stated

    def at(self, when: When) -> Flows:
        terms = (
            Term(term.pairs, term.share.at(when), term.exit.at(when) if term.exit else UNIT, term.dimension)
            for term in self.terms
        )
        return Flows(self.size, tuple(terms))

    @property
    def fields(self) -> list[Field]:
        return [field for term in self.terms for field in (term.share, term.exit) if field]


@dataclass(frozen=True, eq=False)
class MigrantField:
    """Persons per year, by age at the event or, with `by_cohort`, on the cohort axis."""

    counts: Field
    by_cohort: bool
    timing: str

    def per_step(self, yearly: Array, step: float) -> Migrants:
        counts = step * yearly
        nobody = np.zeros_like(counts[..., :1, :])
        at_start = counts if self.by_cohort else joined([nobody, counts], axis=-2)
        at_end = counts if self.by_cohort else joined([counts, nobody], axis=-2)
        none = np.zeros_like(at_start)
        if self.timing == "uniform":
            # Half of an age group's migrants belong to each cohort that passes through it; the open group keeps all.
            during = (at_start + at_end) / 2
            if not self.by_cohort:
                during[..., -2, :] += during[..., -1, :]
                during[..., -1, :] = 0
            return Migrants(none, during, none)
        early = {"start": 1.0, "halves": 0.5, "end": 0.0}[self.timing]
        return Migrants(early * at_start, none, (1 - early) * at_end)
