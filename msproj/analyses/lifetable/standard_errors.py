"""Errors and intervals for a life table's measures, from its fitted models; and differences between groups.

The whole table is worked out again: for each replicate of a bootstrap, or else for a small step in each independent
direction of the coefficients, which is the delta method.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from msproj.analyses.lifetable.bounds import bounds_of
from msproj.analyses.lifetable.cohort import Cohort
from msproj.analyses.table_axes import margin_axes, sex_and_age
from msproj.arrays import Array, quotient
from msproj.errors import InputError, MsprojError, SolutionError
from msproj.estimation.fitted import FittedModel
from msproj.estimation.intervals import bootstrap_error, percentiles, within_bounds
from msproj.model.view import View
from msproj.notes import Notes
from msproj.results.frames import Tables, labelled, long, state_axis

_NUDGE = 1e-4  # of a standard error; years_sd is itself a difference, so a smaller step would be lost in it
_ROUND_OFF = 1e-13
_ONE_MEASURE = ("summary", "prevalence", "differences")  # whose columns are plain se, lower and upper
Measure = tuple[str, str]  # a table and a column


@dataclass(frozen=True, eq=False)
class _Other:
    """Other coefficients for some of the models."""

    estimates: Mapping[str, Array]

    def coefficients(self, key: str, model: FittedModel) -> Array:
        return self.estimates.get(key, model.estimates)

    def counts(self, key: str, events: Array) -> Array:
        return events

    def normals(self, key: str, periods: int, shape: tuple[int, ...]) -> Array:
        return np.zeros((periods, *shape))


def _directions(models: Mapping[str, FittedModel]) -> Iterator[tuple[_Other, float]]:
    for key, model in models.items():
        for direction in () if model.replicates else model.root.T[model.root.any(axis=0)]:
            size = _NUDGE / max(1, np.abs(direction).max())
            yield _Other({key: model.estimates + size * direction}), size


def _replicates(models: Mapping[str, FittedModel]) -> list[_Other]:
    resampled = {key: model.resampled for key, model in models.items() if model.replicates}
    count = max(map(len, resampled.values()), default=0)
    return [_Other({key: own[at % len(own)] for key, own in resampled.items()}) for at in range(count)]


def _differences(cohort: Cohort, other: Cohort | None, view: View) -> Tables:
    axes, states = sex_and_age(cohort.model.axes), margin_axes(cohort.model.axes, view)[1]
    years, found = _years(cohort, view), []
    if len(years) == 2:
        gap = (years[cohort.model.axes.mothers] - years[1 - cohort.model.axes.mothers])[None]
        found.append(("female - male", [labelled("sex", ["all"]), axes[1]], gap))
    if other:
        found.append(("against", axes, years - _years(replace(other, horizon=cohort.horizon), view)))
    tables = [long([labelled("contrast", [name]), *own, states], {"difference": gap}) for name, own, gap in found]
    return (
        {"differences": pl.concat(tables).drop_nulls("difference") if cohort.horizon else pl.concat(tables)}
        if tables
        else {}
    )


def _years(cohort: Cohort, view: View) -> Array:
    return view.with_margins(cohort.expectancies())


def _prevalence(cohort: Cohort, view: View) -> Tables:
    alive = view.add(cohort.shares * cohort.survivors)
    shares = {"prevalence": quotient(alive, alive.sum(axis=-1, keepdims=True))}
    return {"prevalence": long([*sex_and_age(cohort.model.axes), state_axis(view.states)], shares)}


def _labels(table: pl.DataFrame) -> list[str]:
    return [name for name, kind in table.schema.items() if kind != pl.Float64 or name == "age"]


def _numbers(tables: Tables, like: Tables, measures: list[Measure]) -> Array:
    """The measures in one row. Other coefficients may leave a row out, where a number is no longer defined."""
    aligned = {}
    for name, table in like.items():
        labels = table.select(_labels(table))
        same = tables[name].select(labels.columns).equals(labels)
        aligned[name] = (
            tables[name] if same else labels.join(tables[name], labels.columns, "left", maintain_order="left")
        )
    return np.concatenate([aligned[name][column].to_numpy() for name, column in measures])


def _survey_variance(tables: Tables, name: str, column: str) -> Array | float:
    """Sullivan's error from `sample_size`, which is independent of the models'."""
    table = tables[name]
    if f"{column}_se" in table.columns:
        return table[f"{column}_se"].to_numpy() ** 2
    if name != "summary":
        return 0.0
    errors = table.filter(pl.col("indicator").str.ends_with("life_expectancy_se"))
    errors = errors.with_columns(pl.col("indicator").str.strip_suffix("_se"))
    found = table.drop(column).join(errors, _labels(table), "left", maintain_order="left")
    variance = found[column].fill_null(0).to_numpy() ** 2
    if (expected := table["indicator"] == "life_expectancy").sum() == (
        shared := table["indicator"] == "share_of_life"
    ).sum():
        years, shares = (table[column].filter(own).to_numpy() for own in (expected, shared))
        variance[shared.to_numpy()] = variance[expected.to_numpy()] * quotient(shares, years, 0) ** 2
    return variance


def with_errors(
    tables: Tables,
    cohort: Cohort,
    other: Cohort | None,
    view: View,
    models: Mapping[str, FittedModel],
    tabulated: Callable[[Cohort], Tables],
) -> Tables:
    """Adds errors and 95% intervals, the prevalence that the rates imply, and differences between groups."""
    if other and other.model.axes != cohort.model.axes:
        raise InputError("--against needs a scenario with the same sexes, ages and states.")
    tables = tables | _differences(cohort, other, view)
    if not models:
        return tables
    tables |= _prevalence(cohort, view)
    measures = [
        (name, column)
        for name, table in tables.items()
        for column in table.columns
        if column not in _labels(table) and not column.endswith("_se")
    ]
    measures.sort(key=lambda measure: measure[1] != "ex")  # whose errors come first among the new columns

    def under(noise: _Other) -> Array:
        own, theirs = (one and replace(one, notes=Notes(), noise=noise) for one in (cohort, other))
        assert own
        return _numbers(tabulated(own) | _differences(own, theirs, view) | _prevalence(own, view), tables, measures)

    def each(values: Callable[[str, str], Array | float]) -> Array:
        return np.concatenate([np.broadcast_to(values(*one), len(tables[one[0]])) for one in measures])

    best = _numbers(tables, tables, measures)
    variance = each(lambda name, column: _survey_variance(tables, name, column))
    # A cell that nobody can reach may hold the round-off of its column, and that has no error.
    negligible = each(lambda name, column: _ROUND_OFF * np.nanmax(np.abs(tables[name][column].to_numpy()), initial=0))
    round_off = np.where(np.abs(best) < negligible, negligible, _ROUND_OFF * np.abs(best))
    for noise, size in _directions(models):
        change = under(noise) - best
        variance += (np.where(np.abs(change) < round_off, 0, change) / size) ** 2
    bounds = {(name, column): bounds_of(cohort, tables[name], column) for name, column in measures}
    least, most = each(lambda *one: bounds[one][0]), each(lambda *one: bounds[one][1])
    lower, upper = within_bounds(best, np.sqrt(variance), least, most)
    if replicates := _replicates(models):
        resampled = _lived(replicates, under, cohort.notes)
        low, high = percentiles(resampled)
        # Independent parts of an interval add as squares, on each side apart.
        lower = np.where(variance == 0, low, np.maximum(best - np.hypot(best - low, best - lower), least))
        upper = np.where(variance == 0, high, np.minimum(best + np.hypot(high - best, upper - best), most))
        variance += bootstrap_error(resampled) ** 2

    results = np.where(np.isnan(best), np.nan, [np.sqrt(variance), lower, upper])
    parts = np.split(results, np.cumsum([len(tables[name]) for name, _ in measures])[:-1], axis=1)
    for (name, column), part in zip(measures, parts):
        if name == "summary":  # an error has no error of its own
            part = np.where(tables[name]["indicator"].str.ends_with("_se").to_numpy(), np.nan, part)
        prefix = "" if name in _ONE_MEASURE else f"{column}_"
        added = (pl.Series(prefix + end, own, nan_to_null=True) for end, own in zip(("se", "lower", "upper"), part))
        tables[name] = tables[name].with_columns(added)
    return tables


def _lived(replicates: list[_Other], under: Callable[[_Other], Array], notes: Notes) -> Array:
    found, cause = [], ""
    for replicate in replicates:
        try:
            found.append(under(replicate))
        except MsprojError as error:
            cause = error.message
    lost = f"{len(replicates) - len(found)} of {len(replicates)} bootstrap replicates have no life table"
    if len(found) < max(2, 0.8 * len(replicates)):
        raise SolutionError(f"{lost}: {cause} Or simplify the fitted model.")
    if cause:
        notes.warn(f"{lost}, and were left out, so the intervals may be too narrow")
    notes.assume(f"the errors and intervals are from the life tables of {len(found)} bootstrap replicates")
    return np.array(found)
