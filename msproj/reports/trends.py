"""Indicators over time, with their uncertainty."""

from __future__ import annotations

from collections.abc import Callable, Iterator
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
    sentences,
    sex_colour,
    years,
)
from msproj.reports.packing import SERIES_NUMBERS, thinned
from msproj.results import names
from msproj.summary.states import constraint_notes

_OF_HOUSEHOLDS = {"households": "Households", "mean_household_size": "Mean household size (people)"}
_MOST_TOTALS = 8
STEP_NOTE = "Rates are shown at the start of their step."
LOCAL_NOTE = "Local life expectancy is that of people who never leave."
NOT_GIVEN = "These results do not have this for the choice above."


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
    } | {name: names.measure(name) for name in list(run.record["scenario"].get("totals", {}))[:_MOST_TOTALS]}


def headline_indicators(run: Run, table: pl.DataFrame, population: bool, sexes_apart: bool = True) -> pl.DataFrame:
    """The totals that are worth a chart, each with its `panel`. Only life expectancy is by sex."""
    titles = {name: title for name, title in indicator_titles(run).items() if population or name != "population"}
    table = run.totals(table).filter(
        pl.col("indicator").is_in(list(titles)), (pl.col("sex") == ALL) | (pl.col("indicator") == "life_expectancy")
    )
    order = pl.col("indicator").replace_strict({name: at for at, name in enumerate(titles)}, return_dtype=pl.Int32)
    panel = pl.col("indicator").replace_strict(titles, return_dtype=pl.String)
    if sexes_apart:
        panel = (
            pl.when(pl.col("sex") == ALL)
            .then(panel)
            .otherwise("Life expectancy, " + pl.col("sex") + f" (years{_from_age(run)})")
        )
    return table.sort(order, maintain_order=True).with_columns(panel=panel)


def of_each_place(
    run: Run, source: Callable[[str], pl.DataFrame], population: bool, sexes_apart: bool = True
) -> pl.DataFrame:
    """As `headline_indicators`, from the summary's `indicator` or `quantiles`. A state's life expectancy is local."""
    parts, titles = [], indicator_titles(run)
    for name, title in ((name, title) for name, title in titles.items() if population or name != "population"):
        if name != "life_expectancy":
            parts.append(
                source(run.summary.realised(name)).filter(pl.col("sex") == ALL).with_columns(panel=pl.lit(title))
            )
            continue
        whose = pl.when((pl.col("sex") != ALL) & sexes_apart).then(", " + pl.col("sex")).otherwise(pl.lit(""))
        for own, places in ((name, pl.col("place") == 0), (f"local_{name}", pl.col("place") > 0)):
            panel = pl.lit(names.measure(own)) + whose + f" (years{_from_age(run)})"
            rows = source(run.summary.realised(own))
            parts.append(rows.filter(places).sort("sex", maintain_order=True).with_columns(panel=panel))
    return pl.concat(parts)


def of_labels(run: Run, table: pl.DataFrame) -> pl.DataFrame:
    """From a table of each place's population: a panel of the total's for each label, where those are few."""
    written, rows = (run.as_written or run).record["states"], []
    position = {tuple(place.within.items()): at for at, place in enumerate(run.places) if place.kind != "group"}
    for dimension in (one for one in run.dimensions if one.several and not one.folds):
        rows += [
            (position[((dimension.name, (raw,)),)], f"Population, {label} (people)", dimension.colours[label])
            for raw, label in zip(written[dimension.name], dimension.labels)
        ]
    wanted = pl.DataFrame(rows, schema={"place": pl.Int64, "panel": pl.String, "colour": pl.String}, orient="row")
    found = wanted.join(table.filter(pl.col("sex") == ALL), on="place", maintain_order="left_right")
    return found.with_columns(place=pl.lit(0, pl.Int64))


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
    canvas, table = Canvas(), of_each_place(run, run.summary.indicator, population=False, sexes_apart=False)
    if not (table["place"] == 0).any():
        return
    table, note = thinned(table.select("place", "year", "panel", "sex", "value"))
    base = canvas.of_each_place(table).encode(x=years())
    legend = alt.Legend(title=None, values=run.sexes) if len(run.sexes) > 1 else None
    lines = base.mark_line(point=table["year"].n_unique() < 4).encode(
        y=level(),
        color=sex_colour(table["sex"].unique(maintain_order=True).to_list()).legend(legend),
        tooltip=["year:Q", "sex:N", "value:Q"],
    )
    caption = sentences(STEP_NOTE, LOCAL_NOTE * (len(run.places) > 1), *constraint_notes({"": run.summary}), note)
    yield canvas.figure("indicators", "Indicators", caption, panels(with_headroom(base) + lines, table), NOT_GIVEN)


def bands(table: pl.DataFrame, keys: list[str]) -> tuple[pl.DataFrame, str]:
    """Quantiles paired from the outside in, and the words for those intervals."""
    levels = table["quantile"].unique().sort().to_list()

    def at(quantile: float) -> pl.Expr:
        return pl.col("value").filter(pl.col("quantile") == quantile).first()

    grouped = table.group_by(*keys, maintain_order=True)
    rows = pl.concat(
        grouped.agg(low=at(low), high=at(high), value=at(levels[len(levels) // 2])).with_columns(band=band)
        for band, (low, high) in enumerate(_pairs(levels))
    )
    return rows, _in_words(levels)


def _pairs(levels: list[float]) -> list[tuple[float, float]]:
    return list(zip(levels[: len(levels) // 2], reversed(levels))) or [(levels[0], levels[0])]


def _in_words(levels: list[float]) -> str:
    middle = levels[len(levels) // 2]
    line = "median" if middle == 0.5 else f"{100 * middle:g}% quantile"
    spans = " and ".join(f"{100 * low:g}–{100 * high:g}%" for low, high in _pairs(levels))
    return f"The line is the {line} of the draws. Shading spans the quantiles {spans}."


def fan_chart(run: Run) -> Figure:
    canvas, drawn = Canvas(), run.summary.quantiles
    table = of_each_place(run, drawn, population=True).with_columns(colour=pl.lit(INK))
    table = pl.concat([table, of_labels(run, drawn("population")).select(table.columns)])
    levels = table["quantile"].unique().sort().to_list()
    column = {quantile: f"q{at}" for at, quantile in enumerate(levels)} | {levels[len(levels) // 2]: "value"}
    table = table.group_by("place", "panel", "colour", "year", maintain_order=True).agg(
        pl.col("value").filter(pl.col("quantile") == quantile).first().alias(name) for quantile, name in column.items()
    )
    table, note = thinned(table, len(levels), 3 * SERIES_NUMBERS // 2)
    base, colour = canvas.of_each_place(table).encode(x=years()), alt.Color("colour:N", scale=None)
    chart = with_headroom(base)
    for low, high in _pairs(levels):
        chart += base.mark_area(opacity=0.2).encode(y=level(column[low]), y2=f"{column[high]}:Q", color=colour)
    numbers = (alt.Tooltip(f"{name}:Q", title=names.percent(quantile), format=",") for quantile, name in column.items())
    chart += base.mark_line(point=table["year"].n_unique() < 3).encode(
        y=level(), color=colour, tooltip=["year:Q", *numbers]
    )
    lacking = "Intervals do not add up over states, and these results have none for this group."
    caption = sentences(_in_words(levels), *constraint_notes({"": run.summary}), note)
    return canvas.figure("fans", "Uncertainty", caption, panels(chart, table), lacking)
