"""Which of a scenario's assumptions speak of the past, from which a residual is taken."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from msproj.errors import SolutionError
from msproj.model.changes import Change, Improvement
from msproj.model.fields import When, end_of
from msproj.model.model import Adjustment, Model
from msproj.model.targets import Target, Together
from msproj.notes import Notes

_FAR = 1.6  # a factor beyond the usual variants


@dataclass(frozen=True, eq=False)
class Past:
    """A residual makes up for whatever it is found under, so an assumption about the future has no part in it."""

    model: Model
    dated: frozenset[str]  # the inputs whose own level comes from a table with years
    _judged: dict[Target, bool] = field(default_factory=dict, init=False)

    def in_step(self, year: float, notes: Notes) -> Model:
        if not self.model.horizon:
            return self.model
        kept: list[Adjustment] = []
        for one in self.model.adjustments:
            members: tuple[Adjustment, ...] = one.targets if isinstance(one, Together) else (one,)
            acting = [member for member in members if self._acts(member, year, notes)]
            kept += [one] if len(acting) == len(members) else acting
        at_age = tuple(one for one in self.model.changes_at_age if self._acts(one, year, notes))
        return replace(self.model, adjustments=tuple(kept), changes_at_age=at_age)

    def _acts(self, one: Adjustment, year: float, notes: Notes) -> bool:
        assert self.model.horizon and isinstance(one, Target | Change | Improvement)
        start, end = self.model.horizon[0], year + self.model.axes.step
        name = f"targets.{one.name}" if isinstance(one, Target) else one.key
        first, last = one.years if isinstance(one, Change) else (-math.inf, math.inf)
        first = one.base_year if isinstance(one, Improvement) else first
        if end <= first or last <= year:
            return True  # its own years keep it out
        spans = [span for own in one.fields for span in own.spans]
        if year >= start:
            if not any(span[0] < end and year < end_of(span) for span in spans):
                notes.warn(
                    f"{name} acts between counts after horizon.start, so the residual makes up for it there, and "
                    "wherever that residual is held or pooled. To see its effect, start the horizon at the last count"
                )
            return True
        earlier = [span for span in spans if span[0] < start]
        in_its_table = bool(earlier) and min(earlier)[0] < end and year < max(map(end_of, earlier))
        if math.isfinite(first) or last <= start or in_its_table:
            notes.assume(f"{name} names years before {start:g}, and the residual of those years is found under it")
            return True
        text = f"{name} does not reach the earlier years that the residual is taken from, which keep their {one.input}"
        if (isinstance(one, Change) and one.factor) or (one.input in self.dated and not self._far_off(one, year)):
            notes.assume(text)
        else:
            notes.warn(f"{text}. If that is only an age pattern, give the level of those years too, as with by_year")
        return False

    def _far_off(self, one: Adjustment, year: float) -> bool:
        """Whether a target is so far from its input's own level that the table is more likely one of shares."""
        if not (isinstance(one, Target) and one.name in ("tfr", "immigration")):
            return False
        if one not in self._judged:
            when = When(year, self.model.axes.step, Notes())
            own = replace(self.model, adjustments=()).yearly(when)
            try:
                level, wanted = (inputs.numbers(one.input).sum() for inputs in (own, one(own, when, self.model)))
            except SolutionError:  # there is nothing to scale
                level, wanted = 0, 1
            self._judged[one] = wanted > _FAR * level or 0 < wanted * _FAR < level
        return self._judged[one]
