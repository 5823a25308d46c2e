"""Runs a backtest from each origin, and gathers the tables."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from msproj.analyses.backtest.attribution import attribution
from msproj.analyses.backtest.intervals import ranked
from msproj.analyses.backtest.scores import SCENARIO, observed_path, scored
from msproj.analyses.backtest.subjects import Input, People, Subject
from msproj.analyses.lifetable.tables import with_first_column
from msproj.analyses.project.steps import base_population, stages_of
from msproj.analyses.random_options import DrawPlan, chosen_seed
from msproj.analyses.requirements import is_routine
from msproj.analyses.result import Result
from msproj.analyses.runs import begin, finish
from msproj.analyses.scenario import Scenario
from msproj.arrays import Array
from msproj.errors import InputError, MsprojError, listed
from msproj.model.fields import end_of, listed_years
from msproj.model.model import Model
from msproj.model.targets import targets_of
from msproj.notes import Notes, of_several_runs
from msproj.progress import Progress, unwatched
from msproj.quantities.sources import descendants, located
from msproj.quantities.vantage import Vantage
from msproj.resolve.measures import INPUTS
from msproj.results.frames import Tables
from msproj.scenario.quantity import Part, is_frame
from msproj.scenario.schema import Horizon, Spec

_ASSUMPTIONS = ("targets", "mortality_improvement", "changes", "constraints", "uncertainty")
_TYPED = ("value", "by_age", "by_year", "model")


def backtest_result(
    scenario: Scenario,
    origins: Sequence[float],
    observed: Any,
    by: Any,
    detail: bool,
    plan: DrawPlan | None,
    progress: Progress,
) -> Result:
    if not origins or not all(map(math.isfinite, origins)):
        raise InputError("say which year the backtest starts from, as in --from 2005.")
    gathered: dict[str, list[pl.DataFrame]] = defaultdict(list)
    each, general = {}, Notes()
    seed = chosen_seed(plan.seed, general) if plan else None
    for done, origin in enumerate(origins):
        try:
            test = _Backtest(scenario, origin, observed, by)
            tables = test.tables(plan, seed or 0, progress if len(origins) == 1 else unwatched)
        except MsprojError as error:
            error.context = "; ".join(filter(None, [error.context, f"in the backtest from {origin:g}"]))
            raise
        for name, table in with_first_column(tables, "origin", origin).items():
            gathered[name].append(table)
        each[f"from {origin:g}"] = test.notes
        progress(done + 1, len(origins))
    notes = test.notes if len(origins) == 1 else of_several_runs(each)
    notes.include(general)
    if not is_routine(sum(map(len, gathered["errors"])), "errors", detail, notes):
        del gathered["errors"]
    tables = {name: pl.concat(parts, how="diagonal_relaxed") for name, parts in gathered.items()}
    named = None if observed is None else "(a data frame)" if is_frame(observed) else str(observed)
    options = {"from": list(origins), "observed": named, "by": by, "draws": plan and plan.count, "seed": seed}
    return finish(test.then, "backtest", tables, notes, test.view.states, **options)


class _Backtest:
    """`then` is the scenario as it could have been at the origin, and `actual` has everything that was observed."""

    def __init__(self, scenario: Scenario, origin: float, observed: Any, by: Any) -> None:
        self.origin, self.spec, step = origin, scenario._written.spec, scenario._axes.step
        self.hiding, self.observing = Vantage(origin), Vantage(origin, observing=True)
        if observed is not None and not self.spec.population:
            raise scenario._written.error("--observed has counts to test, but there is no population to project.")
        moved = {"horizon": self._horizon(origin + step)} if self.spec.horizon or self.spec.population else {}
        self.then = scenario._seen_from(self.hiding, **moved)
        self.model, self.view, self.notes = begin(self.then, by, mapped=True)
        if later := [label for labels in self.hiding.later_states.values() for label in labels]:
            self.notes.warn(
                f"the population has {listed(later)} only after {origin:g}, so the test leaves out those rows of every "
                "table. If they were part of other states until then, the later counts of those are too low"
            )
        self.actual = self._actual(scenario, observed, moved)
        self.years = self._counted_years(observed is not None)
        if self.years:
            self.model = replace(self.model, horizon=(origin, self.years[-1]))
        written = self.then._written
        ended = {"horizon": self._horizon(self.years[-1])} if self.years else {}
        self.then._written = replace(written, spec=written.spec.model_copy(update=ended))

    def _horizon(self, end: float) -> Horizon:
        step = {"step": self.spec.horizon.step} if self.spec.horizon and self.spec.horizon.step else {}
        return Horizon(start=self.origin, end=end, **step)

    def _actual(self, scenario: Scenario, observed: Any, moved: dict[str, Any]) -> Model:
        keys = moved | {"old_ages": None}
        if observed is None:
            return scenario._seen_from(self.observing, **keys)._model
        source = {"frame": observed, "file": None} if is_frame(observed) else {"file": os.path.abspath(observed)}
        own = self.spec.population or []
        absent = {} if own[0].absent is None else {"absent": own[0].absent}
        try:
            return scenario._seen_from(self.observing, **keys, population=[Part.model_validate(source | absent)])._model
        except InputError as plain:  # it may be laid out as the population's own table is
            if len(own) > 1 or own[0].source != "file":
                raise
            alike = own[0].model_copy(update={"frame": None, "year": None} | source)
            try:
                return scenario._seen_from(self.observing, **keys, population=[alike])._model
            except InputError:
                raise plain from None

    def _counted_years(self, named: bool) -> list[float]:
        """The later counts that a step ends at, as far as horizon.end."""
        base, counts, horizon, step = (
            self.model.population,
            self.actual.population,
            self.spec.horizon,
            self.model.axes.step,
        )
        if not (base and counts):
            return []
        if not base.spans and not (horizon and horizon.start == self.origin):
            self.notes.warn(f"the population has no year, so it cannot stand for {self.origin:g}, and is not tested")
            return []
        end = horizon.end if horizon and horizon.end >= self.origin + step else math.inf
        later = [first for first, _ in counts.spans if self.origin < first <= end]
        years = [year for year in later if abs(math.remainder(year - self.origin, step)) < 1e-6]
        if not years:
            found = listed_years(counts.spans) or "no year column"
            cause = f"no later count lies whole steps of {step:g} years after {self.origin:g} (the table has {found})"
            if named:
                raise InputError(f"--observed: {cause}. Give counts for such years.")
            self.notes.warn(f"{cause}, so the population is not tested. --observed can name other counts")
        return years

    def _people_by_step(self) -> dict[float, Array]:
        if not (self.model.population and self.model.adjustments):
            return {}
        base = base_population(self.model, self.notes)
        later = stages_of(self.model, self.notes, base) if self.years else ()
        return {self.origin: base} | {stage.when.year or 0: stage.ledger.start for stage in later}

    def _subjects(self) -> Iterator[Subject]:
        if self.years:
            yield People.of(self.model, self.actual, self.years, self.view, self.notes)
        names = [name for name in INPUTS if name in self.observing.subjects]
        people = self._people_by_step() if names else {}
        for name in names:
            spans = sorted(self.observing.subjects[name])
            if subject := Input.of(name, self.model, self.actual, spans, self.origin, people, self.notes):
                yield subject
            else:
                self.notes.assume(f"{name} is not tested, since it has no later observations")

    def tables(self, plan: DrawPlan | None, seed: int, progress: Progress) -> Tables:
        model, notes, subjects = self.model, self.notes, list(self._subjects())
        if not subjects:
            raise model.error(
                "scenario",
                f"there is nothing to test after {self.origin:g}: no later counts of the population, and no later "
                "observations of a pooled or forecast input. Start earlier, or name counts with --observed.",
            )
        if hindsight := [*_typed(self.spec), *sorted(self.hiding.undated)]:
            notes.warn(
                f"these are typed in or have no years, so they stay, and may be hindsight: {listed(hindsight, 20)}"
            )
        forecasts = [np.stack(list(subject.forecast(model, notes))) for subject in subjects]
        draws = ranked(model, subjects, self.origin, plan, seed, notes, progress) if plan else [None] * len(subjects)
        gathered: dict[str, list[pl.DataFrame]] = defaultdict(list)
        for subject, forecast, own in zip(subjects, forecasts, draws):
            others = subject.naive(model, notes) if isinstance(subject, People) else {}
            for method, values in ({SCENARIO: forecast} | others).items():
                for name, table in scored(subject, method, values, own if method == SCENARIO else None, notes).items():
                    gathered[name].append(table)
            gathered["paths"].append(observed_path(subject))
        if isinstance(subjects[0], People):
            split = attribution(model, self.actual, subjects[0], forecasts[0], self._observed_until(subjects), notes)
            gathered |= {} if split is None else {"attribution": [split]}
        gathered |= {"forecasts": [one.table() for one in model.forecasts]} if model.forecasts else {}
        return {name: pl.concat(parts, how="diagonal_relaxed") for name, parts in gathered.items()}

    def _observed_until(self, subjects: list[Subject]) -> dict[str, float]:
        actual, until = self.actual, {}
        for name in (name for name in INPUTS if name in self.hiding.hidden):
            fields = (
                actual.transitions.fields
                if name == "transitions"
                else [actual.migrants.get(name) or getattr(actual, name)]
            )
            tested = [span for one in subjects if isinstance(one, Input) and one.name == name for span in one.spans]
            spans = tested if name in self.observing.subjects else [span for field in fields for span in field.spans]
            until[name] = max(map(end_of, spans), default=-math.inf)
        for target in targets_of(actual):  # an observed level over a fixed age pattern
            if f"targets.{target.name}" in self.hiding.hidden and target.level.spans:
                until[target.input] = min(until.get(target.input, math.inf), end_of(target.level.spans[-1]))
        return until


def _typed(spec: Spec) -> Iterator[str]:
    quantities = {
        f"{block}.{name}": own for block in ("rates", "probabilities", "births") for name, own in getattr(spec, block)
    }
    others = ("fertility", "immigration", "net_migration", "moves_at_age", "prevalence")
    for name, quantity in (quantities | {name: getattr(spec, name) for name in others}).items():
        parts = (at.part for at in descendants(located(quantity if isinstance(quantity, list) else [], ())))
        if any(part.source in _TYPED or (part.schedule and not part.fit) for part in parts):
            yield name
    yield from (name for name in _ASSUMPTIONS if name in spec.model_fields_set)
