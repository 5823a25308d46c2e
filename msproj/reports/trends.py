"""Indicators over time, with their uncertainty."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import altair as alt
import polars as pl

from msproj.axes import ALL
from msproj.reports.canvas import (
    INK,
    Canvas,
    Figure,
    Run,
    number_axis,
    panels,
    sex_colour,
    years,
)

_OF_HOUSEHOLDS = {"households": "Households", "mean_household_size": "Mean household size (people)"}
_MOST_TOTALS = 8


def _from_age(run: Run) -> str:
    return f" at {run.record['ages'][0]:g}" if run.record["ages"][0] else ""


def indicator_titles(run: Run) -> dict[str, str]:
    """The indicators that are charted, with their units."""
    young, old = run.record["scenario"].get("indicators", {}).get("working_ages", (15, 65))
    return {
        "population": "Population (people)",
        "tfr": "Total fertility (children per woman)",
        "life_expectancy": f"Life expectancy (years{_from_age(run)})",
        "median_age": "Median age (years)",
        "old_dependency_ratio": f"Old-age dependency ({float(old):g}+ / {float(young):g}–{float(old) - 1:g})",
        **(_OF_HOUSEHOLDS if run.record["scenario"].get("households") else {}),
    } | {name: name for name in list(run.record["scenario"].get("totals", {}))[:_MOST_TOTALS]}


def headline_indicators(run: Run, table: pl.DataFrame, population: bool, sexes_apart: bool = True) -> pl.DataFrame:
    """The totals that are worth a chart, each with its `panel`. Only life expectancy is by sex."""
    names = {name: title for name, title in indicator_titles(run).items() if population or name != "population"}
    table = run.totals(table).filter(
        pl.col("indicator").is_in(list(names)), (pl.col("sex") == ALL) | (pl.col("indicator") == "life_expectancy")
    )
    order = pl.col("indicator").replace_strict({name: at for at, name in enumerate(names)}, return_dtype=pl.Int32)
    panel = pl.col("indicator").replace_strict(names, return_dtype=pl.String)
    if sexes_apart:
        panel = (
            pl.when(pl.col("sex") == ALL)
            .then(panel)
            .otherwise("Life expectancy, " + pl.col("sex") + f" (years{_from_age(run)})")
        )
    return table.sort(order, maintain_order=True).with_columns(panel=panel)


def level(field: str = "value") -> Any:
    return alt.Y(f"{field}:Q", title=None, scale=alt.Scale(zero=False), axis=number_axis(tickCount=5))


def with_headroom(chart: Any) -> Any:
    """A level that never changes would otherwise have an axis with one tick, or ticks a round-off apart."""
    return (
        chart.transform_calculate(pad="datum.value * 1.02", floor="datum.value * 0.98")
        .mark_rule(opacity=0)
        .encode(y=level("floor"), y2="pad:Q")
    )


def indicator_figures(run: Run) -> Iterator[Figure]:
    canvas, table = Canvas(), headline_indicators(run, run.tables["indicators"], population=False, sexes_apart=False)
    if len(table):
        base = canvas.chart(table.select("year", "panel", "sex", "value")).encode(x=years())
        lines = base.mark_line(point=table["year"].n_unique() < 4).encode(
            y=level(),
            color=sex_colour(table["sex"].unique(maintain_order=True).to_list()),
            tooltip=["year:Q", "sex:N", "value:Q"],
        )
        yield canvas.figure(
            "indicators",
            "Indicators",
            "Rates are shown at the start of their step.",
            panels(with_headroom(base) + lines, table),
        )


def bands(table: pl.DataFrame, keys: list[str]) -> tuple[pl.DataFrame, str]:
    """Quantiles paired from the outside in, and the words for those intervals."""
    levels = table["quantile"].unique().sort().to_list()
    pairs = list(zip(levels[: len(levels) // 2], reversed(levels))) or [(levels[0], levels[0])]

    def at(quantile: float) -> pl.Expr:
        return pl.col("value").filter(pl.col("quantile") == quantile).first()

    grouped = table.group_by(*keys, maintain_order=True)
    rows = pl.concat(
        grouped.agg(low=at(low), high=at(high), value=at(levels[len(levels) // 2])).with_columns(band=band)
        for band, (low, high) in enumerate(pairs)
    )
    middle = levels[len(levels) // 2]
    line = "median" if middle == 0.5 else f"{100 * middle:g}% quantile"
    spans = " and ".join(f"{100 * low:g}–{100 * high:g}%" for low, high in pairs)
    return rows, f"The line is the {line} of the draws. Shading spans the quantiles {spans}."


def fan_chart(run: Run) -> Figure:
    canvas, totals = Canvas(), run.tables["quantiles"].filter(pl.col("age") == ALL)
    table = headline_indicators(run, totals, population=True).with_columns(colour=pl.lit(INK))
    for dimension in (one for one in run.dimensions if one.several and not one.folds):
        own = dimension.margin(totals).filter(pl.col("indicator") == "population", pl.col("sex") == ALL)
        own = own.with_columns(
            panel="Population, " + pl.col("label") + " (people)",
            colour=pl.col("label").replace_strict(dimension.colours, return_dtype=pl.String),
        )
        table = pl.concat([table, own.select(table.columns)])
    rows, caption = bands(table, ["panel", "sex", "colour", "year"])
    base, colour = canvas.chart(rows).encode(x=years()), alt.Color("colour:N", scale=None)
    area = base.mark_area(opacity=0.2).encode(y=level("low"), y2="high:Q", color=colour, detail="band:N")
    line = (
        base.transform_filter("datum.band == 0")
        .mark_line()
        .encode(y=level(), color=colour, tooltip=["year:Q", "sex:N", "low:Q", "value:Q", "high:Q"])
    )
    return canvas.figure(
        "fans",
        "Uncertainty",
        caption,
        panels(with_headroom(base) + area + line, table),
    )
