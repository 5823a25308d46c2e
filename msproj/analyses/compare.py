"""`compare`: how scenarios differ, and for two of them, which inputs make the difference."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from msproj.analyses.project.tables import projection_tables
from msproj.analyses.result import Result
from msproj.analyses.runs import also_from, begin, finish
from msproj.analyses.scenario import Scenario
from msproj.analyses.shapley import shapley_values, subsets
from msproj.analyses.unused import note_unused
from msproj.errors import InputError, MsprojError, listed, suggestion
from msproj.model.changes import Change, Improvement
from msproj.model.model import Adjustment, Model
from msproj.model.view import View
from msproj.notes import Notes, of_several_runs
from msproj.progress import Progress, unwatched
from msproj.results.frames import Tables

# For each factor: its inputs, which bring their targets and changes, and the other parts of the model that it holds.
_FACTORS = {
    "mortality": (("mortality",), ("mortality", "causes", "ax")),
    "fertility": (("fertility",), ("fertility", "sex_ratio", "newborn_moves", "mother_moves")),
    "transitions": (("transitions", "prevalence"), ("transitions", "moves_at_age", "changes_at_age", "prevalence")),
    "migration": (("emigration", "immigration", "net_migration"), ("emigration", "migrants", "plans")),
    "base_population": ((), ("population",)),
    "other": ((), ("totals", "starting_shares", "working_ages", "households")),
}
_OWN_COLUMNS = {"scenario", "baseline", "difference", "relative_difference", "factor", "contribution", "index"}


def hybrid(first: Model, second: Model, taken: frozenset[str]) -> Model:
    """The first model with some factors taken from the second, as a user would write it."""
    parent = {factor: second if factor in taken else first for factor in _FACTORS}
    owner = {name: parent[factor] for factor, (inputs, _) in _FACTORS.items() for name in inputs}
    adjustments = [one for name, model in owner.items() for one in model.adjustments if one.input == name]
    constraints = [
        one
        for factor in ("migration", "other")
        for one in parent[factor].constraints
        if one.is_target == (factor == "migration")
    ]
    method = replace(
        parent["other"].method,
        ax_rule=parent["mortality"].method.ax_rule,
        cap_overdraft=parent["migration"].method.cap_overdraft,
        cap_at_start=parent["migration"].method.cap_at_start,
    )
    grids = {name: model.grids[name] for name, model in owner.items() if name in model.grids}
    # How far the open group is followed goes with the moves and the form, and not with the death rates themselves.
    for model in (parent["mortality"], parent["other"], parent["transitions"]):
        own, mortality = model.grids["mortality"], parent["mortality"]
        same_moves = bool(model.transitions.terms) == bool(parent["transitions"].transitions.terms)
        if (
            same_moves
            and model.method.form == method.form
            and not mortality.ax
            and np.array_equal(own.bounds, grids["mortality"].bounds)
        ):
            grids["mortality"] = replace(grids["mortality"], kept=own.kept)
    return replace(
        first,
        method=method,
        measures={name: model.measures[name] for name, model in owner.items() if name in model.measures},
        grids=grids,
        places=second.places | first.places,
        adjustments=tuple(sorted(adjustments, key=_turn)),
        constraints=tuple(constraints),
        **{name: getattr(parent[factor], name) for factor, (_, parts) in _FACTORS.items() for name in parts},
    )


def _turn(adjustment: Adjustment) -> tuple[bool, int, bool]:
    """Improvement, then targets with fertility first, then changes. Net losses as rates depend on all the rest."""
    kind = {Improvement: 0, Change: 2}.get(type(adjustment), 1)
    return adjustment.input == "net_migration", kind, adjustment.input != "fertility"


def comparison(
    scenarios: list[Scenario], names: list[str] | None, indicator: str | None, by: Any, progress: Progress
) -> Result:
    names = names or _names(scenarios)
    each_notes = {}
    runs: list[Tables] = []
    for name, scenario in zip(names, scenarios):
        model, view, own = begin(scenario, by, mapped=not runs)
        if clash := _OWN_COLUMNS & view.states.dimensions.keys():
            raise InputError(f'compare writes a column "{min(clash)}", so no dimension can have that name. Rename it.')
        runs.append(projection_tables(model, view, False, own, progress, groups=not by))
        note_unused(scenario._written.spec, model, "project", {"by": by}, own)
        each_notes[name] = own
    notes = of_several_runs(each_notes)
    unlike = _unlike_groupings([scenario._model for scenario in scenarios]) if not by else []
    if unlike:
        notes.assume(f"groups that are not the same in every scenario are not compared: {listed(unlike)}")
    for run in (run for run in runs if "group_indicators" in run):
        run["group_indicators"] = run["group_indicators"].filter(~pl.col("grouping").is_in(unlike))
    tables = _differences(names, runs, notes)
    each = (run["components"].select(pl.lit(name).alias("scenario"), pl.all()) for name, run in zip(names, runs))
    tables["components"] = pl.concat(each, how="vertical_relaxed")
    first, view, _ = begin(scenarios[0], by)
    second = begin(scenarios[1])[0]
    if len(runs) == 2 and (first.axes, first.horizon, first.static) == (second.axes, second.horizon, second.static):
        try:
            tables["decomposition"] = _decomposition(first, second, view, indicator or "population", runs, progress)
        except MsprojError as error:
            if indicator or not error.context:
                raise
            notes.warn(f"there is no decomposition, since a mixture of the two fails {error.context}: {error.message}")
    elif indicator:
        raise InputError(
            "--indicator splits the difference between exactly two scenarios with the same sexes, "
            "ages, states and horizon."
        )
    result = finish(scenarios[0], "compare", tables, notes, view.states, scenarios=names, indicator=indicator, by=by)
    return also_from(result, dict(zip(names[1:], scenarios[1:])))


def _names(scenarios: list[Scenario]) -> list[str]:
    written = [scenario._written for scenario in scenarios]
    one_file = len({one.name for one in written}) == 1
    names = [
        (one.variant or "baseline") if one_file else " ".join(filter(None, [one.name, one.variant])) for one in written
    ]
    return [name if names.count(name) == 1 else f"{name} {number}" for number, name in enumerate(names, start=1)]


def _unlike_groupings(models: Sequence[Model]) -> list[str]:
    def members(model: Model, name: str) -> dict[str, str] | None:
        if name not in model.groupings:
            return None
        labels, codes = model.groupings[name]
        return {state: labels[code] for state, code in zip(model.axes.states.names, codes)}

    named = (name for model in models for name in model.groupings if name not in model.axes.states.dimensions)
    return [
        name for name in dict.fromkeys(named) if any(members(one, name) != members(models[0], name) for one in models)
    ]


def _differences(names: Sequence[str], runs: Sequence[Tables], notes: Notes) -> Tables:
    """Each scenario against the first, wherever both have a number."""
    tables = {}
    for name, source, column in (
        ("differences", "indicators", "value"),
        ("population_differences", "population", "population"),
        ("group_differences", "group_indicators", "value"),
    ):
        if source == "group_indicators" and not all(len(run.get(source, ())) for run in runs):
            continue
        first = runs[0][source]
        keys, parts = [key for key in first.columns if key != column], []
        for scenario, run in zip(names[1:], runs[1:]):
            if run[source].columns != first.columns:
                raise InputError(
                    f"{scenario} and {names[0]} have different dimensions of states. "
                    "Compare their totals with --by all."
                )
            numbers: Any = {
                key: pl.Float64 for key in ("year", "age") if key in keys and run[source][key].dtype != first[key].dtype
            }
            both = (
                run[source]
                .cast(numbers)
                .join(first.cast(numbers).rename({column: "baseline"}), on=keys, maintain_order="left")
            )
            if source == "population" and not len(both) == len(first) == len(run[source]):
                notes.warn(
                    f"{scenario} and {names[0]} differ in their years, ages or states. Only what they share is compared"
                )
                both = both if run[source]["age"].unique().sort().equals(first["age"].unique().sort()) else both.clear()
            change = pl.col(column) - pl.col("baseline")
            relative = pl.when(pl.col("baseline") != 0).then(change / pl.col("baseline").abs())
            parts.append(
                both.select(
                    pl.lit(scenario).alias("scenario"),
                    pl.all(),
                    change.alias("difference"),
                    relative.alias("relative_difference"),
                )
            )
        tables[name] = pl.concat(parts, how="vertical_relaxed")
    if tables["differences"].is_empty():
        raise InputError("these scenarios have no year in common, so there is nothing to compare.")
    return tables


def _decomposition(
    first: Model, second: Model, view: View, indicator: str, ends: Sequence[Tables], progress: Progress
) -> pl.DataFrame:
    """Shapley's values. They add up to the difference, and do not depend on which scenario comes first."""
    known = [
        name
        for name in ends[0]["indicators"]["indicator"].unique(maintain_order=True)
        if name in ends[1]["indicators"]["indicator"]
    ]
    if indicator not in known:
        raise InputError(
            f'the two projections have no indicator "{indicator}" in common. {suggestion(indicator, known)}'
        )

    def chosen(tables: Tables) -> pl.DataFrame:
        return tables["indicators"].filter(pl.col("indicator") == indicator)

    rows = chosen(ends[0]).drop("value")
    done = itertools.count(1)

    def outcome(taken: frozenset[str], tables: Tables | None = None) -> Any:
        if tables is None:
            try:
                tables = projection_tables(hybrid(first, second, taken), view, False, Notes(), unwatched)
            except MsprojError as error:
                error.context = (
                    f"in the decomposition's run that takes {' and '.join(sorted(taken))} from the second scenario"
                )
                raise
            progress(next(done), 0)
        return rows.join(chosen(tables), on=rows.columns, how="left", maintain_order="left")["value"].to_numpy()

    everything = frozenset(_FACTORS)
    values = {frozenset[str](): outcome(frozenset(), ends[0]), everything: outcome(everything, ends[1])}
    for factor in _FACTORS:
        values |= {taken: outcome(taken) for taken in (frozenset({factor}), everything - {factor})}

    def matters(factor: str) -> bool:
        pairs = ((frozenset({factor}), frozenset[str]()), (everything - {factor}, everything))
        return not all(np.array_equal(values[a], values[b], equal_nan=True) for a, b in pairs)

    active = [factor for factor in _FACTORS if matters(factor)]
    values[frozenset(active)] = values[everything]
    parts = {factor: np.zeros(len(rows)) for factor in _FACTORS if factor != "other" or factor in active}
    values |= {taken: outcome(taken) for taken in subsets(active) if taken not in values}
    parts |= shapley_values(active, values)
    table = pl.concat(
        rows.with_row_index().with_columns(factor=pl.lit(factor), contribution=pl.Series(part, nan_to_null=True))
        for factor, part in parts.items()
    )
    return table.sort("index", maintain_order=True).drop("index")
