"""One run of the engine, in two stages: the people, and then the indicators. It builds no table."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from msproj.analyses.project.steps import Stage, base_population, stages_of
from msproj.analyses.unused import note_unused
from msproj.arrays import Array
from msproj.demography.stepper import Settle
from msproj.explore.record import Lives, PageRecord
from msproj.model.model import Model
from msproj.model.view import View
from msproj.progress import Progress
from msproj.resolve.groupings import view_by
from msproj.scenario.schema import Spec
from msproj.threads import threads_for

_CELLS_KEPT = 200_000  # over all steps, each with a row of a matrix. A larger model's steps are let go as they come


class Projection:
    """`people` is (date, sex, age, state of the view). Once completed, `indicators` are (date, sex, margin)."""

    def __init__(
        self, model: Model, spec: Spec, by: tuple[str, ...], settle: Settle, lives: Lives, progress: Progress
    ) -> None:
        self.model, self.spec, self.by, self.notes, self._lives = model, spec, by, model.notes.copy(), lives
        self._base = base_population(model, self.notes)
        states, steps = model.axes.states, len(model.years) - 1
        self.view = view_by(states, model.groupings, by) if by else View.of(states)
        self.stages: list[Stage] = []
        self.record: PageRecord
        self.indicators: dict[str, Array] = {}
        stages = stages_of(model, self.notes, self._base, settle=settle)
        if model.static or math.prod(model.axes.shape) * states.size * steps > _CELLS_KEPT:
            self._follow(stages, self.view, progress)
            self.people = np.stack(self.record.population)
            return
        with threads_for(states.size):
            for stage in stages:
                self.stages.append(stage)
                progress(len(self.stages), steps)
        self._dated = np.stack(np.broadcast_arrays(self._base, *(stage.ledger.end for stage in self.stages)))
        self.people = self.view.add(self._dated)

    def has_indicators(self, of_states: bool) -> bool:
        return bool(self.indicators) and (not of_states or self.record.view is self.view)

    def completed(self, progress: Progress, of_states: bool = True) -> Projection:
        """Without `of_states`, the total may be the only margin, which spares each state's life table."""
        if not self.has_indicators(of_states):
            self._follow(self.stages, self.view if of_states else self.view.margins[0], progress, self._dated)
        return self

    def _follow(self, stages: Iterable[Stage], view: View, progress: Progress, dated: Array | None = None) -> None:
        with threads_for(self.model.axes.states.size):
            record = PageRecord(self.model, view, self.notes, self._lives, dated, self.stages)
            record.follow(self._base, stages, progress)
        note_unused(self.spec, self.model, "project", {"by": self.by}, self.notes)
        self.record, self.indicators = record, record.indicators()
