"""One run of the engine, in two stages: the people, and then the indicators. It builds no table."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property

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
        self.indicators: dict[str, Array] = {}
        stages = stages_of(model, self.notes, self._base, settle=settle)
        if model.static or math.prod(model.axes.shape) * states.size * steps > _CELLS_KEPT:
            self._follow(stages, progress)
            self.people = np.stack(self._record.population)
            return
        with threads_for(states.size):
            for stage in stages:
                self.stages.append(stage)
                progress(len(self.stages), steps)
        self._dated = np.stack(np.broadcast_arrays(self._base, *(stage.ledger.end for stage in self.stages)))
        self.people = self.view.add(self._dated)

    def completed(self, progress: Progress) -> Projection:
        if not self.indicators:
            self._follow(self.stages, progress, self._dated)
        return self

    @cached_property
    def components(self) -> dict[str, Array]:
        """Each (step, sex, state of the view), once it is completed."""
        return self._record.components_of(self.stages)

    def _follow(self, stages: Iterable[Stage], progress: Progress, dated: Array | None = None) -> None:
        with threads_for(self.model.axes.states.size):
            self._record = PageRecord(self.model, self.view, self.notes, self._lives, dated)
            self._record.follow(self._base, stages, progress)
        note_unused(self.spec, self.model, "project", {"by": self.by}, self.notes)
        self.indicators = self._record.indicators()
