"""What the analyses share: the year they are for, their axes, and putting a place to an error."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import polars as pl

from msproj import limits
from msproj.arrays import Array
from msproj.axes import ALL, Axes
from msproj.demography.intervals import EndlessLife
from msproj.demography.step import Overdraft
from msproj.errors import InputError, MsprojError, Notes, listed
from msproj.model.fields import When
from msproj.model.model import Model
from msproj.model.view import View
from msproj.results.frames import Axis, labelled, numbered

Tables = dict[str, pl.DataFrame]


@contextmanager
def explained(model: Model, when: When) -> Iterator[None]:
    """The mathematics knows no file and no year; its errors get both here."""
    try:
        yield
    except MsprojError as error:
        if error.place is None:
            inputs: dict[type, str] = {Overdraft: "net_migration", EndlessLife: "mortality"}
            name = inputs.get(type(error), "transitions")
            error.place = model.places.get(name, model.places["scenario"])
            if when.year is not None:
                error.message = f"in {when.year:g}, {error.message}"
        raise


def reference_year(model: Model, year: float | None, life_only: bool) -> float | None:
    """The year asked for; or else horizon.start; or else the only one that the tables have."""
    if year is not None:
        if not math.isfinite(year):
            raise InputError(f"the year must be a number such as 2020, not {year}.")
        return year
    if model.horizon:
        return model.horizon[0]
    years = sorted({first for first, _ in model.dated(life_only)})
    if len(years) > 1:
        raise model.error(
            "scenario",
            f"the inputs have several years ({listed(f'{year:g}' for year in years)}). Choose one with --year.",
        )
    return years[0] if years else None


def moment(model: Model, year: float | None, notes: Notes) -> When:
    """For analyses that hold one year's rates fixed. Targets that weigh states use the base population."""
    when = model.when(year, notes)
    return (
        replace(when, population=model.base_population(notes, year)) if model.adjustments and model.population else when
    )


def require_even_ages(model: Model, command: str) -> None:
    axes = model.axes
    if axes.aged and (len(axes.ages) < 2 or not axes.evenly_spaced):
        raise model.error(
            "ages",
            f"{command} moves people up one age group in each step, so it needs two or more groups of one width. "
            "Use ages such as {width: 5, open: 85}; death rates may keep their finer ages.",
        )
    if model.fertility and axes.ages[0] > 0:
        raise model.error(
            "fertility",
            f"there are births, but the ages start at {axes.ages[0]:g}. Start them at 0, or remove fertility.",
        )


def require_matrices(model: Model, command: str) -> None:
    sexes, _, size = model.axes.shape
    values = sexes * len(model.mortality_ages) * size**2
    if values > limits.MATRIX_VALUES and not model.static:
        raise model.error(
            "states",
            f"{command} needs a matrix for each sex and age: {values:,} numbers, more than the limit of "
            f"{limits.MATRIX_VALUES:,}. Use wider age groups or fewer states.",
        )


def is_routine(rows: int, name: str, detail: bool, notes: Notes) -> bool:
    if rows > limits.ROUTINE_ROWS and not detail:
        notes.warn_of("tables too large to be useful were left out; --detail writes them", f"{name} ({rows:,} rows)")
    return detail or rows <= limits.ROUTINE_ROWS


def sex_and_age(axes: Axes) -> list[Axis]:
    return [labelled("sex", axes.sexes), numbered("age", axes.ages)]


def margin_axes(axes: Axes, view: View) -> list[Axis]:
    """Sexes and states with their totals, which come first."""
    states = {name: pl.Series(labels, dtype=pl.String) for name, labels in view.margin_labels.items()}
    return [labelled("sex", list(dict.fromkeys((ALL, *axes.sexes)))), states]


def with_total_sex(values: Array, axes: Axes, axis: int) -> Array:
    return values if axes.sexes == (ALL,) else np.concatenate([values.sum(axis=axis, keepdims=True), values], axis=axis)


def each_sex_only(values: Array, axes: Axes) -> Array:
    """(..., sex, state) of an indicator that has no total over the sexes."""
    return (
        values if axes.sexes == (ALL,) else np.concatenate([np.full_like(values[..., :1, :], np.nan), values], axis=-2)
    )


def total_sex_only(values: Array, axes: Axes) -> Array:
    """(..., 1, state) of an indicator to which sex does not apply."""
    blanks = [] if axes.sexes == (ALL,) else [np.full_like(values, np.nan)] * len(axes.sexes)
    return np.concatenate([values, *blanks], axis=-2)
