"""A life table up to a horizon, for a model in which some people never die, and which so has no whole one."""

from __future__ import annotations

from dataclasses import replace

import polars as pl

from msproj.analyses.lifetable.cohort import Cohort
from msproj.analyses.lifetable.summary import between_ages
from msproj.analyses.lifetable.tables import life_tables
from msproj.analyses.table_axes import margin_axes
from msproj.demography.intervals import EndlessLife
from msproj.model.view import View
from msproj.results.frames import Tables, indicator_table, labelled


def ended(cohort: Cohort, between: tuple[float, float] | None) -> Cohort:
    """The cohort itself if its lives end; or else one that is followed only between the two ages."""
    cohort.between = between
    try:
        _ = cohort.table
    except EndlessLife as error:
        if between is None:
            axes = cohort.model.axes
            how = (
                f"--between {axes.ages[0]:g} {axes.ages[-1]:g}"
                if len(axes.ages) > 1
                else "ages: [0, 10] and --between 0 10"
            )
            error.message += f" For the years up to a horizon, use {how}."
            raise
        cohort.notes.assume(
            f"some people never die, so the tables stop at {between[1]:g}, and leave out the measures of a whole life"
        )
        return replace(cohort, horizon=between[1])
    return cohort


def horizon_tables(cohort: Cohort, view: View, detail: bool) -> Tables:
    assert cohort.between
    years, tables = between_ages(cohort, view, cohort.between, detail)
    axes = cohort.model.axes
    indicators = {"partial_life_expectancy": years}
    summary = indicator_table([], [labelled("sex", axes.sexes), margin_axes(axes, view)[1]], indicators)
    whole = life_tables(cohort, view, detail)
    last = pl.col("age") == cohort.horizon
    for name in (name for name in ("lifetable", "origins") if name in whole):  # lx is known at the horizon itself
        table = whole[name].drop("Tx", "ex", "ex_se", strict=False).filter(pl.col("age") <= cohort.horizon)
        flows = [column for column in ("mx", "qx", "dx", "Lx") if column in table.columns]
        tables[name] = table.with_columns(pl.when(~last).then(column).alias(column) for column in flows)
    tables |= {
        name: whole[name].filter(pl.col("age") < cohort.horizon) for name in ("probabilities", "moves") if name in whole
    }
    return tables | {"summary": summary.select("indicator", pl.exclude("indicator"))}
