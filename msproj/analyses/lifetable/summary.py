"""The life table's summary measures: risks, spells and how they end, spread, and causes of death."""

from __future__ import annotations

import numpy as np
import polars as pl

from msproj import limits
from msproj.analyses.lifetable.by_status import by_status, is_written, note_too_large, weighted_columns
from msproj.analyses.lifetable.cohort import Cohort
from msproj.analyses.lifetable.tables import survey_error
from msproj.analyses.table_axes import margin_axes, sex_and_age
from msproj.arrays import Array, quotient
from msproj.demography.lifetable import from_each_age
from msproj.demography.measures import deaths_by_cause, first_entries, years_squared
from msproj.errors import InputError, listed
from msproj.model import local
from msproj.model.view import View
from msproj.results.frames import Tables, indicator_table, labelled, long, outcome_axis, state_axis

_MOST_STATES = 40  # each state needs life tables of its own for its risks and its spread


def summary_tables(cohort: Cohort, view: View, between: tuple[float, float] | None, detail: bool) -> Tables:
    model = cohort.model
    years = view.with_margins(cohort.person_years.sum(axis=-2))
    indicators = {"life_expectancy": years}
    tables: Tables = {}
    if view.states.size > 1:
        indicators["share_of_life"] = years / years[:, :1]
        own = local.on_margins(cohort.forces_by_state, view, cohort.start, cohort.prevalence if model.static else None)
        indicators |= {} if own is None else {"local_life_expectancy": own}
    if between:
        indicators["partial_life_expectancy"], partial = between_ages(cohort, view, between, detail)
        tables |= partial
    if model.prevalence:
        observed = view.with_margins(cohort.prevalence)
        if not model.static:
            indicators["sullivan_life_expectancy"] = (observed * cohort.person_years.sum(axis=-1, keepdims=True)).sum(
                axis=-2
            )
        if model.sample_size:
            name = "life_expectancy_se" if model.static else "sullivan_life_expectancy_se"
            indicators[name] = survey_error(cohort, np.minimum(observed, 1))[:, 0]
            indicators[name][:, 0] = np.nan
    if model.static:
        indicators["years_sd"] = np.where(
            np.arange(years.shape[-1]) == 0, _spread(cohort, np.ones((1, 1), dtype=bool)), np.nan
        )
    else:
        measures, more = _multistate(cohort, view, detail)
        indicators |= measures
        tables |= more
    if model.causes:
        tables |= _causes(cohort, view)
    tables["summary"] = indicator_table(
        [], [labelled("sex", model.axes.sexes), margin_axes(model.axes, view)[1]], indicators
    )
    tables["summary"] = tables["summary"].select("indicator", pl.exclude("indicator"))
    return tables


def between_ages(cohort: Cohort, view: View, between: tuple[float, float], detail: bool) -> tuple[Array, Tables]:
    axes = cohort.model.axes
    if not (between[0] in axes.ages and between[1] in axes.ages and between[0] < between[1]):
        raise InputError(
            "--between takes two rising ages at which the model's groups begin: "
            f"{listed(f'{age:g}' for age in axes.ages)}."
            + f" To count years from the start, add ages: [{between[0]:g}, {between[1]:g}]."
            * (not axes.aged)
        )
    first, last = map(axes.ages.index, between)
    years = quotient(
        view.with_margins(cohort.person_years[:, first:last].sum(axis=1)),
        cohort.survivors[:, first].sum(axis=-1, keepdims=True),
    )
    rows = len(axes.sexes) * view.states.size**2
    is_small = rows * len(axes.ages) <= limits.MATRIX_VALUES
    if cohort.model.static or not (is_small or is_written(rows, "partial_expectancies", detail, cohort)):
        return years, {}
    status = by_status(cohort, view).partial_expectancies(first, last)
    columns = [labelled("sex", axes.sexes), state_axis(view.states, "from"), state_axis(view.states, "to")]
    return years, {"partial_expectancies": long(columns, {"ex": status})}


def _spread(cohort: Cohort, sets: Array) -> Array:
    mean, square = (years_squared(cohort.table, sets) * cohort.start[..., None]).sum(axis=-2)
    return np.sqrt(np.maximum(square - mean**2, 0))


def _multistate(cohort: Cohort, view: View, detail: bool) -> tuple[dict[str, Array], Tables]:
    table, start = cohort.table, cohort.start
    moves, timed = (table.total_moves(cohort.survivors, timed) for timed in (False, True))
    sets = np.vstack([margin.members == np.arange(margin.states.size)[:, None] for margin in view.margins])
    if view.states.size == 1 and len(start[0]) == 1:
        risks = {"risk": np.ones(1), "cumulative_incidence": np.ones(1)}
        return {"years_sd": _spread(cohort, sets)}, {"risks": _risk_table(cohort, view, risks)}

    def entries(margin: View) -> Array:
        pairs, counts = margin.moves(table.all_moves.pairs, moves)
        return pairs.by_destination(counts)

    entered = np.concatenate([entries(margin) for margin in view.margins], axis=-1)
    spells = entered + view.with_margins(start)
    years = view.with_margins(cohort.person_years.sum(axis=-2))
    by_state = {
        "entries": entered,
        "spells": spells,
        "mean_spell_length": quotient(years, spells),
        "probability_of_dying_in": view.with_margins(cohort.deaths.sum(axis=-2)),
    }
    tables = {"outcomes": _outcomes(cohort, view, moves, timed)}
    overall = {
        "moves": np.where(
            np.arange(len(sets)) == 0, view.moves(table.all_moves.pairs, moves)[1].sum(axis=-1, keepdims=True), np.nan
        )
    }
    rows = cohort.survivors[..., 0].size * view.states.size**2
    if rows > limits.MATRIX_VALUES:
        note_too_large(rows, "risks, with lifetime_risk, mean_age_at_first_entry and years_sd", cohort)
    elif view.states.size > _MOST_STATES and not detail:
        cohort.notes.warn(
            f"with over {_MOST_STATES} states, risks and the spread of years take long, and were left out; "
            "--detail adds them"
        )
    else:
        risk, age = first_entries(table, sets)
        by_state["lifetime_risk"] = np.einsum("sf,sft->st", start, risk[:, 0])
        entering = np.einsum("sf,sft->st", start, risk[:, 0] * ~sets.T)
        by_state["mean_age_at_first_entry"] = quotient(np.einsum("sf,sft->st", start, age[:, 0]), entering)
        overall["years_sd"] = _spread(cohort, sets)
        shown = sets[-view.states.size :]
        deathless = first_entries(table, shown, ignoring_death=True)[0]
        deathless[:, -1] = np.nan
        risks = {"risk": risk[..., -len(shown) :], "cumulative_incidence": deathless}
        tables["risks"] = _risk_table(
            cohort, view, {name: _by_group(values, view, cohort) for name, values in risks.items()}
        )
    return {
        name: np.where(np.arange(len(sets)) > 0, values, np.nan) for name, values in by_state.items()
    } | overall, tables


def _by_group(values: Array, view: View, cohort: Cohort) -> Array:
    return np.swapaxes(weighted_columns(np.swapaxes(values, -1, -2), view, cohort.survivors), -1, -2)


def _risk_table(cohort: Cohort, view: View, values: dict[str, Array]) -> pl.DataFrame:
    return long(
        [*sex_and_age(cohort.model.axes), state_axis(view.states, "from"), state_axis(view.states, "to")], values
    )


def _outcomes(cohort: Cohort, view: View, moves: Array, timed: Array) -> pl.DataFrame:
    """How the spells in each state end. Every spell does end, so the shares add up to one."""
    states, all_pairs = view.states, cohort.table.all_moves.pairs
    (pairs, counts), (_, ages) = view.moves(all_pairs, moves), view.moves(all_pairs, timed)
    deaths = view.add(cohort.deaths.sum(axis=-2))
    axis, origin, order = outcome_axis(states, pairs)
    ends = np.concatenate([counts, deaths], axis=-1)
    columns = {
        "moves": ends,
        "probability": quotient(ends, (pairs.by_origin(counts) + deaths)[:, origin]),
        "mean_age": quotient(np.concatenate([ages, view.add(_ages_at_death(cohort, timed))], axis=-1), ends),
    }
    return long(
        [labelled("sex", cohort.model.axes.sexes), axis], {name: values[:, order] for name, values in columns.items()}
    )


def _ages_at_death(cohort: Cohort, timed: Array) -> Array:
    """The sum of ages at death in each state: ages at leaving it, less ages at entering, are its years lived."""
    pairs = cohort.table.all_moves.pairs
    entering = pairs.by_destination(timed) + cohort.model.axes.ages[0] * cohort.start
    return cohort.person_years.sum(axis=-2) + entering - pairs.by_origin(timed)


def _causes(cohort: Cohort, view: View) -> Tables:
    model = cohort.model
    deaths = view.add_rows(np.asarray(cohort.shares)[..., None] * deaths_by_cause(cohort.table, cohort.start))
    axes, causes = sex_and_age(model.axes), labelled("cause", model.causes)
    by_cause, alive = deaths.sum(axis=-2), cohort.survivors.sum(axis=-1, keepdims=True)
    # Each cause's part of the hazard that all causes together show over the interval.
    surviving = quotient(alive[:, 1:], alive[:, :-1], 1)
    hazard = (
        -np.log(np.maximum(surviving, 1e-300)) * quotient(by_cause, by_cause.sum(axis=-1, keepdims=True), 0)[:, :-1]
    )
    alone = np.concatenate([-np.expm1(-from_each_age(hazard)), np.full_like(by_cause[:, :1], np.nan)], axis=1)
    return {
        "decrements": long([*axes, state_axis(view.states), causes], {"dx": model.radix * deaths}),
        "causes": long(
            [*axes, causes], {"risk": quotient(from_each_age(by_cause), alive), "cumulative_incidence": alone}
        ),
    }
