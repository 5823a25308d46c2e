"""`lifetable`: period and cohort life tables, ordinary, multistate or by Sullivan's method."""

from __future__ import annotations

import numpy as np
import polars as pl

from msproj.analyses.lifetable.by_status import by_status, is_written, weighted_columns
from msproj.analyses.lifetable.cohort import Cohort
from msproj.analyses.plausibility import warn_of_levels
from msproj.analyses.table_axes import sex_and_age
from msproj.arrays import Array, quotient
from msproj.axes import DEAD
from msproj.demography.lifetable import from_each_age, per_survivor
from msproj.demography.measures import sullivan_error
from msproj.model.view import View
from msproj.results.frames import Tables, long, moves_table, state_axis


def life_tables(cohort: Cohort, view: View, detail: bool) -> Tables:
    warn_of_levels(cohort.forces, cohort.notes)
    tables = {"lifetable": _columns(cohort, view)}
    if not cohort.model.static:
        tables |= _by_state_of_origin(cohort, view, detail)
        if cohort.model.prevalence:
            tables["sullivan"] = _side_by_side(cohort, view)
    return tables


def _columns(cohort: Cohort, view: View) -> pl.DataFrame:
    model, table = cohort.model, cohort.table
    years, deaths = view.add(cohort.person_years), view.add(cohort.deaths)
    dying = table.dying[..., None, :].copy()
    # Where the cohort has nobody in a state, its rate is that of someone who starts the interval there.
    own = table.own_rates(years == 0) if view.is_whole or model.static else np.nan
    dying[..., -1, :, :] = 1
    columns = {
        "mx": quotient(deaths, years, own),
        "qx": (dying if model.static else weighted_columns(dying, view, cohort.survivors))[..., 0, :],
        "lx": model.radix * view.add(cohort.shares * cohort.survivors),
        "dx": model.radix * deaths,
        "Lx": model.radix * years,
        "Tx": model.radix * from_each_age(years),
        "ex": view.add(cohort.expectancies()),
    }
    if model.static:
        cohort.notes.assume(
            "Sullivan's method shares lx and dx among the states as it does Lx; mx and qx are everyone's"
        )
        if model.sample_size:
            columns["ex_se"] = survey_error(cohort, view.add(np.asarray(cohort.shares)))
    return long([*sex_and_age(model.axes), state_axis(view.states)], columns)


def survey_error(cohort: Cohort, prevalence: Array) -> Array:
    assert cohort.model.sample_size
    everyone = (values.sum(axis=-1, keepdims=True) for values in (cohort.person_years, cohort.survivors))
    errors = sullivan_error(next(everyone), next(everyone), prevalence, cohort.by_age(cohort.model.sample_size.at))
    if np.isnan(errors[..., 0, :]).any():
        cohort.notes.warn("sample_size is zero in some age groups, so ex_se is unknown at those and all younger ages")
    return errors


def _side_by_side(cohort: Cohort, view: View) -> pl.DataFrame:
    """Sullivan's expectancies beside the multistate ones, on the same total person-years."""
    observed, years = view.add(cohort.prevalence), cohort.person_years.sum(axis=-1, keepdims=True)
    columns = {
        "prevalence": observed,
        "period_prevalence": quotient(view.add(cohort.person_years), years),
        "ex_sullivan": per_survivor(observed * years, cohort.survivors),
        "ex_multistate": view.add(cohort.expectancies()),
    }
    columns |= {"ex_sullivan_se": survey_error(cohort, observed)} if cohort.model.sample_size else {}
    return long([*sex_and_age(cohort.model.axes), state_axis(view.states)], columns)


def _by_state_of_origin(cohort: Cohort, view: View, detail: bool) -> Tables:
    model, table, states = cohort.model, cohort.table, view.states
    sex, age = axes = sex_and_age(model.axes)
    cells, tables = len(model.axes.sexes) * len(model.axes.ages), {}
    if is_written(cells * states.size**2, "expectancies, probabilities and origins", detail, cohort):
        origin, shown = state_axis(states, "from"), by_status(cohort, view)
        dying = weighted_columns(table.dying[..., None, :].copy(), view, cohort.survivors)
        dying[:, -1] = np.sign(dying[:, -1])
        onward = np.concatenate([shown.survival(), np.swapaxes(dying, -1, -2)], axis=-1)
        tables["expectancies"] = long([*axes, origin, state_axis(states, "to")], {"ex": shown.expectancies()})
        tables["probabilities"] = long([*axes, origin, state_axis(states, "to", also=[DEAD])], {"px": onward})
        tables["origins"] = long(
            [sex, state_axis(states, "origin"), age, state_axis(states)],
            {name: model.radix * np.swapaxes(values, 1, 2) for name, values in zip(("lx", "Lx"), shown.origins())},
        )
    pairs, added = view.adding_moves(table.all_moves.pairs)
    if is_written(cells * len(pairs), "moves", detail, cohort):
        moves = model.radix * cohort.moves(added)
        tables["moves"] = moves_table(axes, states, pairs, {"moves": moves})
    return tables


def with_first_column(tables: Tables, name: str, value: float | str) -> Tables:
    literal = pl.lit(value) if isinstance(value, str) else pl.lit(value, dtype=pl.Float64 if value % 1 else pl.Int64)
    return {key: table.select(literal.alias(name), pl.all()) for key, table in tables.items()}
