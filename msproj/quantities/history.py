"""The history under a forecast's `fit`, as plain arrays on its own ages."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from msproj.arrays import Array, anywhere, first_cell, quotient
from msproj.errors import InputError, Place
from msproj.model.fields import Field, Span, When, during, end_of, listed_years
from msproj.quantities import operations, ratios
from msproj.quantities.builder import Builder
from msproj.quantities.pooling import Window, require_like_periods
from msproj.quantities.sources import LocatedPart
from msproj.quantities.space import Scope, Space
from msproj.scenario.years import chosen_years

_FEWEST, _FEWEST_LONG, _LONG = 5, 3, 15  # periods; or fewer, if they cover so many years


@dataclass(frozen=True, eq=False)
class History:
    """`numbers` are events if `counted`, and else rates. Both fields are on `own`, and `holds` leads back from it."""

    own: Space
    holds: Array
    numbers: Field
    exposure: Field | None
    counted: bool
    covered: Array
    needed: Array
    named: frozenset[str]
    place: Place

    @staticmethod
    def of(builder: Builder, at: LocatedPart, space: Space, scope: Scope) -> History:
        place, scope = builder.place(at, "fit"), replace(scope, pool=None)
        if not at.alike:
            own, inner = ratios.count_cells(builder, at.counts, space, scope)
            top, bottom = ratios.counts(builder, at, ("fit",), own, inner, drawn=False)
            ratios.require_destinations(top, space, scope, place)
            holds, needed = np.searchsorted(own.ages, space.ages, side="right") - 1, inner.needed & top.covered
            named = top.named | bottom.named
            return History(own, holds, top.field, bottom.field, True, top.covered, needed, named, place)
        rates = builder.quantity(at.alike, space, scope)
        starts = _own_ages(builder, at, space, scope, rates.covered & scope.needed)
        own, holds = replace(space, ages=space.ages[starts]), np.cumsum(starts) - 1
        narrowed = partial(operations.held, np.flatnonzero(starts))
        covered, weights = narrowed(None, rates.covered), None
        needed = narrowed(None, scope.needed) & covered
        if at.counts:
            inner = replace(scope, needed=needed, count=True, complete=False, exposure=True, ceiling=np.inf)
            weights = builder.quantity(at.counts, own, inner).field
        numbers = builder.combined(narrowed, rates.field)
        return History(own, holds, numbers, weights, False, covered, needed, rates.named, place)

    def year(self, span: Span, when: When) -> tuple[Array, Array | None]:
        """The rates, which are NaN where they are not known, and the exposure."""
        then = during(span, when.notes)
        numbers, exposure = self.numbers.at(then), self.exposure.at(then) if self.exposure else None
        if exposure is None:
            return numbers * self.needed, None
        numbers, exposure = np.broadcast_arrays(numbers * self.needed, exposure * self.needed)
        if not self.counted:
            return numbers, exposure
        if (impossible := (exposure == 0) & (numbers != 0)).any():
            raise InputError(
                f"there are events but no exposure for {self.own.describe(first_cell(impossible), impossible.shape)}"
                f"{then.phrase}. Check that both are for the same people, or use wider age groups.",
                self.place,
            )
        return np.where(self.needed, quotient(numbers, exposure), 0), exposure

    def fitted_spans(self, builder: Builder, at: LocatedPart) -> tuple[list[Span], float]:
        """The years or periods to fit to, and the years from each to the next."""
        spans, method, text = list(self.numbers.spans), at.part.forecast, at.part.fit.years if at.part.fit else None
        if not spans:
            raise InputError(
                "a forecast needs a history, and these numbers have no years. Add a year column.", self.place
            )
        if text:
            window = Window.of(builder, "fit.years", text, spans, self.place)
            if latest := chosen_years(text).latest:  # the last that there are, since a history seldom reaches the start
                window = replace(window, first=end_of(spans[-1]) - latest, end=end_of(spans[-1]))
            if window.first < spans[0][0] or window.end > end_of(spans[-1]):
                raise InputError(
                    f"{window.key} goes beyond the history, which has {listed_years(spans)}. Choose years within it.",
                    self.place,
                )
            spans = window.within(spans)
        gaps = [round(b[0] - a[0], 6) for a, b in pairwise(spans)]
        period = min(gaps, default=1.0)
        long_enough = method == "trend" or len(spans) * period >= _LONG
        if len(spans) < (_FEWEST_LONG if long_enough else _FEWEST):
            needs = _FEWEST_LONG if method == "trend" or period * _FEWEST_LONG >= _LONG else _FEWEST
            raise InputError(
                f"too few years for forecast: {method}, which needs {needs} years or periods, and has {len(spans)}"
                f"{f' ({listed_years(spans)})' * bool(spans)}. Give a longer history, or hold its level with pool.",
                self.place,
            )
        for (before, after), gap in reversed(list(zip(pairwise(spans), gaps))):
            widths = {round(last - first, 6) for first, last in (before, after)}
            if gap != period or widths not in ({0}, {period}):
                cause = f"a gap at {before[0] + period:g}" if len(widths) == 1 else "periods of different lengths"
                raise InputError(
                    f"the history has {cause}: after {listed_years([before])} comes {listed_years([after])}, and a "
                    f"forecast needs evenly spaced years. Fill it in, or say under fit:\n    years: {after[0]:g}+",
                    self.place,
                )
        if self.counted and self.exposure:
            require_like_periods(builder, at, spans, self.exposure.spans)
        return spans, period


def _own_ages(builder: Builder, at: LocatedPart, space: Space, scope: Scope, needed: Array) -> Array:
    """Which of the space's ages begin a group of the rates. One that spans several of the model's is fitted once."""
    tables = [entries for entries in builder.tables(at.alike, space, scope.count) if "age" in entries.index]
    only_tables = all(one.part.source == "file" and not one.part.shares_of for one in at.alike)
    if scope.count or not (tables and only_tables):
        return np.ones(len(space.ages), dtype=bool)
    starts = np.isin(space.ages, [bound for entries in tables for span in entries.used("age") for bound in span])
    if needed.shape[1] > 1:
        starts[1:] |= anywhere(needed[:, 1:] != needed[:, :-1], (0, *range(2, needed.ndim)))
    starts[0] = True
    return starts
