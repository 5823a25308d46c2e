"""One run of the engine, in two stages: the people, and then the tables, which take as long again."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from msproj.analyses.project.steps import Stage, base_population, stages_of
from msproj.analyses.project.tables import Record
from msproj.analyses.unused import note_unused
from msproj.demography.stepper import Settle
from msproj.model.model import Model
from msproj.model.view import View
from msproj.progress import Progress
from msproj.resolve.groupings import view_by
from msproj.results.frames import Tables
from msproj.scenario.schema import Spec
from msproj.threads import threads_for

_CELLS_KEPT = 200_000  # over all steps, each with a row of a matrix. A larger model's steps are let go as they come


class Projection:
    """`people` is (date, sex, age, state of the view). It has either `stages` or `tables`."""

    def __init__(self, model: Model, spec: Spec, by: tuple[str, ...], settle: Settle, progress: Progress) -> None:
        self.model, self.spec, self.by, self.notes = model, spec, by, model.notes.copy()
        self._base = base_population(model, self.notes)
        states, steps = model.axes.states, len(model.years) - 1
        self.view = view_by(states, model.groupings, by) if by else View.of(states)
        self.stages: list[Stage] = []
        self.tables: Tables = {}
        stages = stages_of(model, self.notes, self._base, settle=settle)
        if model.static or math.prod(model.axes.shape) * states.size * steps > _CELLS_KEPT:
            self._record(stages, progress)
            people = self.tables["population"]["population"].to_numpy()
            self.people = people.reshape(steps + 1, *model.axes.shape[:2], -1)
            return
        with threads_for(states.size):
            for stage in stages:
                self.stages.append(stage)
                progress(len(self.stages), steps)
        dated = np.broadcast_arrays(self._base, *(stage.ledger.end for stage in self.stages))
        self.people = self.view.add(np.stack(dated))

    def completed(self, progress: Progress) -> Projection:
        if not self.tables:
            self._record(self.stages, progress)
        return self

    def _record(self, stages: Iterable[Stage], progress: Progress) -> None:
        with threads_for(self.model.axes.states.size):
            self.tables = Record(self.model, self.view, False, self.notes).of(self._base, stages, progress)
        note_unused(self.spec, self.model, "project", {"by": self.by}, self.notes)
        self.stages = []
