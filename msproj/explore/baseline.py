"""The scenario that is explored. Its tables are read and its inputs resolved once, for every what-if."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any

from msproj.analyses.years import explained
from msproj.errors import Place
from msproj.explore.projection import Projection
from msproj.explore.record import Lives
from msproj.explore.settling import Settling
from msproj.model.fields import When
from msproj.model.model import Model
from msproj.model.step_inputs import StepInputs
from msproj.notes import Notes
from msproj.progress import Progress
from msproj.readers.files import Files
from msproj.resolve.assumptions import with_assumptions
from msproj.resolve.axes import with_states
from msproj.resolve.inputs import build_model, builder_for
from msproj.resolve.measures import written_input
from msproj.scenario.assumptions import Change, Targets
from msproj.scenario.document import from_python
from msproj.scenario.loading import WrittenScenario
from msproj.scenario.variants import merged

Keys = Mapping[str, Any]  # the `targets` and `changes` of a scenario that extends the baseline
CONTROLS = Place("the controls")
_YEARS_KEPT = 4


class Baseline:
    def __init__(self, written: WrittenScenario, progress: Progress) -> None:
        self._files = Files(written.notes.copy(), dict(written.checksums))
        self.written = with_states(written, self._files)
        self.model = build_model(self.written, self._files)
        self._settle = Settling(self.model)
        self._projections: dict[tuple[str, ...], Projection] = {}
        self._lives: dict[tuple[str, ...], Lives] = defaultdict(Lives)
        people = self.projection((), progress).people
        self._people = people.sum(axis=-1, keepdims=True) if self.model.static else people
        self.years = self.model.years[:-1]  # in which a step starts
        self.inputs = lru_cache(_YEARS_KEPT)(partial(self.inputs_of, self.model))

    @property
    def title(self) -> str:
        title, variant = self.written.spec.title or self.written.name, self.written.variant
        return f"{title} ({variant})" if variant else title

    def when(self, year: float) -> When:
        """With the baseline's people."""
        return replace(self.model.when(year, Notes()), population=self._people[self.years.index(year)])

    def inputs_of(self, model: Model, year: float) -> StepInputs:
        with explained(model, when := self.when(year)):
            return model.yearly(when)

    def projection(self, by: tuple[str, ...], progress: Progress) -> Projection:
        if by not in self._projections:
            self._projections[by] = self._run(self.model, by, progress).completed(progress)
        return self._projections[by]

    def what_if(self, keys: Keys, by: tuple[str, ...], progress: Progress) -> Projection:
        return self._run(self.model_with(keys), by, progress) if keys else self.projection(by, progress)

    def _run(self, model: Model, by: tuple[str, ...], progress: Progress) -> Projection:
        return Projection(model, self.written.spec, by, self._settle, self._lives[by], progress)

    def model_with(self, keys: Keys, for_one_step: bool = False) -> Model:
        """The model of a scenario that extends this one with these keys.

        Only the assumptions are resolved again, unless the inputs depend on them: a residual is found under them, and
        a change by state can make the engine follow a curve of death rates further. `for_one_step` passes over that.
        """
        written = self._written_with(keys)
        files = replace(self._files, notes=self.model.notes.copy(), readings=[])
        dying = any(change["input"] == "mortality" for change in keys.get("changes", ()))
        regrids = dying and self.model.grids["mortality"].is_finer and bool(self.model.transitions.terms)
        if (regrids or self.model.has_residual) and not for_one_step:
            return build_model(written, files)
        builder = builder_for(written, files)
        builder.forecasts += self.model.forecasts
        model = replace(self.model, notes=files.notes, adjustments=(), constraints=(), plans=(), totals={})
        return with_assumptions(builder, model, cache(partial(written_input, builder)))

    def _change(self, entry: Keys) -> Change:
        return Change.model_validate(entry, context=self._context)

    @property
    def _context(self) -> dict[str, list[str]]:
        return {"dimensions": [name for name in self.written.spec.states if name != "state"]}

    def _written_with(self, keys: Keys) -> WrittenScenario:
        """As `extends` has it, changes come after the baseline's, and a target's list takes the place of its own."""
        spec, tree = self.written.spec, from_python(keys, CONTROLS)
        given = tree.plain()
        own = Targets.model_validate(given.get("targets", {}), context=self._context)
        update = {
            "targets": spec.targets.model_copy(update={name: getattr(own, name) for name in own.model_fields_set}),
            "changes": [*spec.changes, *map(self._change, given.get("changes", ()))],
        }
        return replace(self.written, spec=spec.model_copy(update=update), tree=merged(self.written.tree, tree))
