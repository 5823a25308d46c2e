"""`project`'s record of a run, less what the page does not show and what the baseline has worked out already."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from msproj.analyses.project.indicators import StepIndicators, of_stocks
from msproj.analyses.project.steps import Stage
from msproj.analyses.project.tables import Record
from msproj.arrays import Array
from msproj.demography.stepper import same_arrays
from msproj.model.fields import When
from msproj.model.model import Model
from msproj.model.view import View
from msproj.notes import Notes


@dataclass
class Lives:
    """By year, from the baseline: where a cohort starts, and how long it lives at which rates."""

    starts: dict[float | None, tuple[Array, Notes]] = field(default_factory=dict)
    lengths: dict[float | None, tuple[list[Array], dict[str, Array], Notes]] = field(default_factory=dict)


class _Remembering(StepIndicators):
    def __init__(self, model: Model, view: View, notes: Notes, lives: Lives, keeps_rates: bool) -> None:
        super().__init__(model, view, notes)
        self._lives, self._keeps_rates = lives, keeps_rates

    def start(self, when: When) -> Array:
        """No control changes it."""
        if when.year not in self._lives.starts:
            own = Notes()
            self._lives.starts[when.year] = self.model.start(replace(when, notes=own)), own
        start, notes = self._lives.starts[when.year]
        self.notes.include(notes)
        return start

    def expectancies(self, stage: Stage, start: Array, rates: list[Array]) -> dict[str, Array]:
        found = self._lives.lengths.get(stage.when.year)
        if not (found and same_arrays(rates, found[0])):
            step, own = copy.copy(stage.step), Notes()
            step.notes = own
            anew = StepIndicators(self.model, self.view, own)
            found = rates, anew.expectancies(replace(stage, step=step), start, rates), own
            if self._keeps_rates:
                self._lives.lengths[stage.when.year] = found
        self.notes.include(found[2])
        is_total = len(self.view.margins) == 1
        return {name: years[..., :1] if is_total else years for name, years in found[1].items()}


class PageRecord(Record):
    """A model whose steps are `kept` also gives `dated`, its people at every date. Its components can then wait."""

    def __init__(
        self, model: Model, view: View, notes: Notes, lives: Lives, dated: Array | None, kept: Sequence[Stage]
    ) -> None:
        super().__init__(model, view, False, notes)
        self.step_indicators = _Remembering(
            model, self.grouped, notes, lives, keeps_rates=bool(kept) and not lives.starts
        )
        self._kept, self._all_stocks = kept, None if dated is None else of_stocks(model, self.grouped, dated)

    @cached_property
    def balance(self) -> dict[str, Array]:
        """The components, each (step, sex, state of the view)."""
        for stage in self._kept:
            self._add_components(stage.ledger)
        return {name: np.stack(values) for name, values in self.components.items()}

    def _of_stocks(self, people: Array) -> dict[str, Array]:
        if self._all_stocks is None:
            return super()._of_stocks(people)
        return {name: values[len(self.stocks)] for name, values in self._all_stocks.items()}

    def _add_events(self, stage: Stage) -> None:
        if not self._kept:
            self._add_components(stage.ledger)
