"""--draws: runs a projection or a life table many times, and reports quantiles and the chance of passing a level."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from msproj import limits
from msproj.analyses.lifetable.cohort import Cohort, Request
from msproj.analyses.project import indicators
from msproj.analyses.project.groups import group_axis, sums_of_states
from msproj.analyses.project.steps import base_population, shared_out, stages_of
from msproj.analyses.random_options import DrawPlan, chosen_seed
from msproj.analyses.result import Result
from msproj.analyses.runs import finish
from msproj.analyses.scenario import Scenario
from msproj.analyses.table_axes import margin_axes
from msproj.arrays import Array, draws_innermost, draws_last
from msproj.axes import ALL
from msproj.demography.series import MANY_DRAWS
from msproj.errors import InputError, MsprojError, listed, suggestion
from msproj.model.accounts import at_instant
from msproj.model.draws import Uncertainty, batch_size, drawn, has_estimates
from msproj.model.model import Model
from msproj.model.processes import Batch
from msproj.model.view import GroupedView, View
from msproj.notes import Notes
from msproj.progress import Progress
from msproj.results.draw_store import DrawStore
from msproj.results.frames import Axis, Tables, labelled, long, numbered, state_axis
from msproj.workers import Copies


@dataclass(frozen=True, eq=False)
class Projected:
    """The numbers of a projection: each year's cells and indicators, in a fixed order. Groups' come last."""

    view: GroupedView
    names: tuple[str, ...]

    def rows(self, model: Model) -> pl.DataFrame:
        sexes, states = margin_axes(model.axes, self.view.plain)
        totals = [labelled("indicator", self.names), sexes, labelled("age", [ALL]), states]
        cells = [
            labelled("indicator", ["population"]),
            labelled("sex", model.axes.sexes),
            _age_labels(model),
            state_axis(self.view.states),
        ]
        each_year = pl.concat([long(totals, {}), long(cells, {})])
        return long([numbered("year", model.years), each_year.to_dict()], {})

    def group_rows(self, model: Model) -> pl.DataFrame:
        """The named groups' indicators, and the cells of every sum of states, since quantiles do not add up."""
        sexes = margin_axes(model.axes, self.view.plain)[0]
        totals = [labelled("indicator", self.names), sexes, labelled("age", [ALL]), group_axis(self.view.groupings)]
        cells = [labelled("indicator", ["population"]), labelled("sex", model.axes.sexes), _age_labels(model)]
        each_year = pl.concat([long(totals, {}), long([*cells, group_axis(sums_of_states(self.view))], {})])
        return long([numbered("year", model.years), each_year.to_dict()], {})

    def __call__(self, model: Model, count: int, notes: Notes, check: bool) -> Iterator[Array]:
        people = base_population(model, notes)
        people = draws_innermost(np.broadcast_to(people, (count, *people.shape[-3:])))
        stages, of_step = stages_of(model, notes, people), indicators.StepIndicators(model, self.view, notes)
        shown, found = self._stocks(model, people, model.years[0], notes)
        of_groups: list[Array] = []
        for year, stage in zip(model.years[1:], stages):
            if check:
                _ = stage.ledger.components
            later = self._stocks(model, stage.ledger.end, year, notes)
            growth = indicators.growth_rate(model, found["population"], later[1]["population"])
            yield from self._in_order(found | of_step(stage) | {"growth_rate": growth}, shown, of_groups)
            shown, found = later
        yield from self._in_order(found, shown, of_groups)
        yield from of_groups

    def _stocks(self, model: Model, people: Array, year: float, notes: Notes) -> tuple[Array, dict[str, Array]]:
        date = at_instant(model.when(year, notes), year)
        people = shared_out(model, people, date)
        return people, indicators.of_stocks(model, self.view, people) | indicators.weighted_totals(
            model, self.view, people, date
        )

    def _in_order(self, found: dict[str, Array], people: Array, of_groups: list[Array]) -> Iterator[Array]:
        for name in self.names:
            own, groups = self.view.apart(np.broadcast_to(found.get(name, np.nan), found["population"].shape))
            of_groups += [groups] * bool(self.view.groupings)
            yield own
        yield self.view.add(people)
        if sums := sums_of_states(self.view):
            of_groups.append(np.concatenate([one.add(people) for one in sums.values()], axis=-1))


@dataclass(frozen=True, eq=False)
class Lived:
    """The numbers of one or more life tables: expectancies and survivors at each age."""

    view: View
    requests: tuple[Request, ...]
    dated: str | None  # the column that tells several tables apart

    def rows(self, model: Model) -> pl.DataFrame:
        axes = [
            labelled("indicator", ["life_expectancy", "lx"]),
            labelled("sex", model.axes.sexes),
            _age_labels(model),
            margin_axes(model.axes, self.view)[1],
        ]
        years = (
            [numbered(self.dated, [getattr(request, self.dated) for request in self.requests])] if self.dated else []
        )
        return long([*years, *axes], {})

    def __call__(self, model: Model, count: int, notes: Notes, check: bool) -> Iterator[Array]:
        for request in self.requests:
            cohort = Cohort(model, request, notes)
            for values in (cohort.expectancies(), model.radix * cohort.shares * cohort.survivors):
                values = self.view.with_margins(values)
                yield np.broadcast_to(values, (count, *values.shape[-3:]))


def _age_labels(model: Model) -> Axis:
    return labelled("age", [f"{age:.12g}" for age in model.axes.ages])


@dataclass(frozen=True, eq=False)
class _Work:
    copies: Copies[tuple[Model, Projected | Lived]]
    rows: int
    spare: list[Array] = field(default_factory=list)  # of stored batches, since fresh memory is slow to touch

    def room_for(self, count: int) -> Array:
        with suppress(IndexError):
            return self.spare.pop().ravel()[: self.rows * count].reshape(self.rows, count)
        return np.empty((self.rows, count))


def _run_batch(work: _Work, batch: Batch) -> tuple[Array, Notes]:
    model, numbers = work.copies.fresh()
    # Once glibc has freed a block of this size, it keeps each step's memory for the next, and saves the page faults.
    np.empty(30_000_000, dtype=np.uint8)
    notes, found, done = Notes(), work.room_for(batch.count), 0
    try:
        for part in numbers(drawn(model, model.uncertainty, batch), batch.count, notes, check=batch.first == 0):
            by_row = draws_last(part).reshape(-1, batch.count)
            found[done : done + len(by_row)] = by_row
            done += len(by_row)
    except MsprojError as error:
        error.context = (
            f"in one of the draws {batch.first + 1} to {batch.first + batch.count}; the plain run has no such fault"
        )
        raise
    assert done == work.rows
    return found, notes


def finish_with_draws(
    scenario: Scenario,
    command: str,
    tables: Tables,
    notes: Notes,
    numbers: Projected | Lived,
    start: float | None,
    draws: DrawPlan,
    progress: Progress,
    **options: Any,
) -> Result:
    """The plain run's tables, with the quantiles added. Without a horizon, errors build up from `start`."""
    model, seed = scenario._model, chosen_seed(draws.seed, notes)
    uncertainty = model.uncertainty or Uncertainty(quantiles=tuple(scenario._written.spec.uncertainty.quantiles))
    model = replace(model, uncertainty=uncertainty)
    note_what_is_drawn(model, uncertainty, notes)
    if model.counted and not scenario._written.spec.uncertainty.sampling:
        notes.assume(
            f"the draws take the events behind {listed(model.counted)} as exact. "
            "If they are real counts, add uncertainty: {sampling: true}"
        )
    store, size = DrawStore(numbers.rows(model)), batch_size(model.axes)
    groups = DrawStore(numbers.group_rows(model) if isinstance(numbers, Projected) else pl.DataFrame())
    if len(store.rows) * draws.count > limits.DRAWN_VALUES:
        raise InputError(
            f"{draws.count:,} draws of {len(store.rows):,} numbers are more than the limit of {limits.DRAWN_VALUES:,}. "
            "Take fewer draws, or add up states with --by."
        )
    chosen = [
        (threshold, _threshold_rows(store.rows, threshold, place, notes)) for threshold, place in uncertainty.thresholds
    ]
    start = model.horizon[0] if model.horizon else start or 0
    batches = (Batch(seed, first, min(size, draws.count - first), start) for first in range(0, draws.count, size))
    plain = set(notes.warned)
    threaded = MANY_DRAWS <= size < draws.count  # a larger model has the threads of BLAS, and needs the memory
    work = _Work(Copies((model, numbers)), len(store.rows) + len(groups.rows))
    with closing(draws.workers.map(_run_batch, work, batches, threaded)) as outcomes:
        for values, own in outcomes:
            store.add(values[: len(store.rows)])
            if len(groups.rows):
                groups.add(values[len(store.rows) :])
            if draws.workers.in_process:
                work.spare.append(values)
            own.warned = {
                text if text in plain else f"in the draws, {text}": cases for text, cases in own.warned.items()
            }
            notes.include(own)
            progress(sum(store.counts), draws.count)

    work.spare.clear()
    levels = np.array(uncertainty.quantiles)
    tables = tables | {
        name: long([own.rows.to_dict(), {"quantile": pl.Series(levels)}], {"value": own.quantiles(levels)}).drop_nulls(
            "value"
        )
        for name, own in (("quantiles", store), ("group_quantiles", groups))
        if len(own.rows)
    }
    passed = [_passed(store, threshold, positions) for threshold, positions in chosen if len(positions)]
    tables |= {"thresholds": pl.concat(passed)} if passed else {}
    result = finish(scenario, command, tables, notes, numbers.view.states, draws=draws.count, seed=seed, **options)
    result._attachments += [store.write] if draws.keep else []
    return result


def note_what_is_drawn(model: Model, uncertainty: Uncertainty, notes: Notes) -> None:
    for remark in uncertainty.remarks:
        notes.assume(remark)
    for source in uncertainty.sources:
        notes.had_no_effect(source.key, f"has no effect, since this run does not use {source.name}")
    if not uncertainty.sources and not has_estimates(model):
        notes.warn("nothing in the scenario is uncertain, so every draw is the same. Add an uncertainty block")
    if uncertainty.fitted_models and uncertainty.unsupported:
        raise model.error(
            "scenario",
            f"the fitted model cannot support {uncertainty.unsupported[0]}, so draws from it would be meaningless. "
            "Fit a simpler one.",
        )


def _threshold_rows(rows: pl.DataFrame, threshold: Any, place: Any, notes: Notes) -> Array:
    """What a threshold does not name is the total, where there is one."""
    known = rows["indicator"].unique(maintain_order=True).to_list()
    if threshold.indicator not in known:
        if "lx" in known:
            notes.assume(f"a life table has no {threshold.indicator}, so that threshold is left out")
            return np.zeros(0, dtype=int)
        raise InputError(f'unknown indicator "{threshold.indicator}". {suggestion(threshold.indicator, known)}', place)
    chosen = rows.with_row_index().filter(pl.col("indicator") == threshold.indicator)
    labels = [name for name, kind in rows.schema.items() if kind == pl.String and name != "indicator"]
    for name, wanted in threshold.selectors.items():
        choices = chosen[name].unique(maintain_order=True).to_list() if name in labels else []
        if unknown := [label for label in wanted if label not in choices]:
            raise InputError(
                f'{threshold.indicator} has no {name} "{unknown[0]}". {suggestion(unknown[0], choices or labels)}',
                place,
            )
        chosen = chosen.filter(pl.col(name).is_in(wanted))
    for name in (name for name in labels if name not in threshold.selectors):
        by_sex = name == "sex" and "life_expectancy" in threshold.indicator
        if not by_sex and (name == "age" or ALL in chosen[name]):
            chosen = chosen.filter(pl.col(name) == (ALL if ALL in chosen[name] else pl.col(name).first()))
    return chosen["index"].to_numpy()


def _passed(store: DrawStore, threshold: Any, positions: Array) -> pl.DataFrame:
    rows, above = store.rows[positions], threshold.above is not None
    level = threshold.above if above else threshold.below
    so_far: dict[Any, Array] = {}
    shares = np.full((2, len(positions)), np.nan)
    for i, (position, series) in enumerate(zip(positions, rows.select(pl.col(pl.String)).iter_rows())):
        values = store.row(int(position))
        passes = values > level if above else values < level
        so_far[series] = so_far.get(series, False) | passes
        shares[:, i] = np.nan if np.isnan(values).any() else (passes.mean(), so_far[series].mean())
    error = np.sqrt(shares[0] * (1 - shares[0]) / sum(store.counts))
    numbers = {"probability": shares[0], "se": error, "probability_by_then": shares[1]}
    return rows.with_columns(
        pl.lit("above" if above else "below").alias("side"),
        pl.lit(float(level)).alias("threshold"),
        *(pl.Series(name, values, nan_to_null=True) for name, values in numbers.items()),
    ).drop_nulls("probability")
