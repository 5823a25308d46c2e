"""Charts of a backtest: each forecast over what happened, its accuracy, and where the miss came from."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import altair as alt
import polars as pl

from msproj.axes import ALL
from msproj.reports.backtest_places import attribution_by_place, miss_by_place, paths_by_place, pyramid_figures
from msproj.reports.canvas import (
    HEIGHT,
    INK,
    OTHER_COLOURS,
    WIDTH,
    Canvas,
    Figure,
    Run,
    ages,
    coloured,
    number_axis,
    panels,
    sentences,
    years,
)
from msproj.reports.packing import thinned
from msproj.reports.trends import NOT_GIVEN

_COLOURS = {"observed": INK, "scenario": "#0072B2", "linear": "#E69F00", "no change": "#999999"}
_HEADLINE = {
    "mean_absolute_percent_error": "mean miss (%)",
    "mean_absolute_log_error": "mean absolute log error",
    "mean_absolute_error": "mean miss (people a year)",
}
_MOST_STATES = 7
_COUNTS = ("population", "immigration", "net_migration")
_WORDS = pl.col("subject").str.replace("_", " ")


def backtest_figures(run: Run) -> Iterator[Figure]:
    paths = run.tables["paths"]
    subjects = paths["subject"].unique(maintain_order=True).to_list()
    if "population" in subjects:
        yield _population(run)
        yield from pyramid_figures(run)
        yield _misses(run)
    if "attribution" in run.tables:
        yield _attribution(attribution_by_place(run))
    for subject in (subject for subject in subjects if subject != "population"):
        yield _paths(subject, paths.filter(pl.col("subject") == subject))
    accuracy = run.tables["accuracy"].filter(pl.col("sex") == ALL)
    if len(by_horizon := _headline(accuracy.filter(pl.col("horizon") != ALL), run)):
        yield _accuracy("accuracy", "Accuracy by horizon", by_horizon, "horizon")
    if run.aged and len(by_age := _headline(run.tables["accuracy_by_age"].filter(pl.col("horizon") == ALL), run)):
        yield _accuracy("accuracy-by-age", "Accuracy by age", by_age, "age")
    if len(covered := accuracy.filter(pl.col("measure").str.starts_with("coverage"), pl.col("horizon") != ALL)):
        yield _coverage(covered.filter(pl.col("level") == "cell"))


def _methods(table: pl.DataFrame) -> alt.Color:
    shown = [name for name in _COLOURS if name in table["method"]]
    return coloured("method", shown, [_COLOURS[name] for name in shown])


def _population(run: Run) -> Figure:
    """The total has a panel for each of the largest states too."""
    table = paths_by_place(run)
    titles = dict(enumerate(["Everyone", *(place.name for place in run.places[1:])]))
    table = table.with_columns(panel=pl.col("place").replace_strict(titles, return_dtype=pl.String))
    states = table.filter(pl.col("place").is_in([at for at, one in enumerate(run.places) if one.kind == "state"]))
    sizes = states.group_by("place").agg(pl.col("value").max()).sort("value", "place", descending=True)["place"]
    largest = [
        states.filter(pl.col("place") == at).with_columns(place=pl.lit(0, pl.Int64)) for at in sizes[:_MOST_STATES]
    ]
    table = pl.concat([table.filter(pl.col("place") == 0), *largest, table.filter(pl.col("place") > 0)])
    start = table.filter(pl.col("method") == "observed", pl.col("year") == pl.col("origin"))
    methods = table.select("origin", "method").unique(maintain_order=True)
    joins = start.drop("method").join(methods, on="origin", maintain_order="left")
    banded = table.filter(pl.col("low").is_not_null())["place"].n_unique()
    table, note = thinned(table, 3 if banded else 1)
    note = sentences(
        "A group has one only under --by, since intervals do not add up." * (0 < banded < table["place"].n_unique()),
        f"The total shows the {_MOST_STATES} largest states too." * (len(sizes) > _MOST_STATES),
        note,
    )
    table = pl.concat([table, joins.with_columns(low="value", high="value")], how="diagonal_relaxed")
    return _forecast("population", table, note)


def _misses(run: Run) -> Figure:
    canvas = Canvas()
    table, note = thinned(miss_by_place(run).with_columns(pl.col("method").str.replace("_", " ")))
    rows = canvas.of_each_place(table)
    chart = rows.mark_line(point=table["year"].n_unique() < 12).encode(
        x=years(),
        y=alt.Y("miss:Q", title="Forecast against the count", axis=alt.Axis(format="+%", tickCount=6)),
        color=_methods(table),
        detail="origin:N",
        tooltip=["method:N", "origin:N", "year:Q", alt.Tooltip("miss:Q", format="+.2%")],
    )
    caption = sentences("Above zero, the forecast was too high.", note)
    return canvas.figure("miss", "The miss in each year", caption, chart.properties(width=WIDTH, height=220), NOT_GIVEN)


def _paths(subject: str, table: pl.DataFrame) -> Figure:
    """Of an input, at a few ages."""
    note = "" if table["state"][0] == ALL else f"For {table['state'][0]}."
    panel = pl.concat_str(
        pl.when(pl.col("sex") != ALL).then(pl.col("sex") + ", "), pl.lit("age "), "age", ignore_nulls=True
    )
    table = table.sort("age", maintain_order=True).filter((pl.col("value") > 0) | (subject in _COUNTS))
    return _forecast(subject, table.with_columns(panel=panel), note)


def _forecast(subject: str, table: pl.DataFrame, note: str) -> Figure:
    canvas, counts, places = Canvas(), subject in _COUNTS, ["place"] * ("place" in table.columns)
    table = table.with_columns(
        pl.col("method").str.replace("_", " "),
        pl.when(pl.col("method") != "observed").then("origin").alias("origin"),
        *(
            pl.when((pl.col("method") == "scenario") & ((pl.col("low") > 0) | counts)).then(end).alias(end)
            for end in ("low", "high")
        ),
    ).unique([*places, "panel", "method", "origin", "year"], keep="first", maintain_order=True)
    scale = alt.Scale(zero=False) if counts else alt.Scale(type="log", nice=False, padding=8)
    axis = number_axis(tickCount=5) if counts else alt.Axis(format="~r", tickCount=10, labelOverlap="greedy")
    table = table.select(*places, "panel", "method", "origin", "year", "value", "low", "high")
    base = (canvas.of_each_place if places else canvas.chart)(table).encode(x=years(), detail="origin:N")
    chart = base.mark_line(point=table["year"].n_unique() < 8, strokeWidth=1.6).encode(
        y=alt.Y("value:Q", title=None, scale=scale, axis=axis),
        color=_methods(table),
        tooltip=["method:N", "origin:N", "year:Q", "value:Q"],
    )
    if banded := table.filter(pl.col("low") < pl.col("high")).height > 0:
        band = base.transform_filter("isValid(datum.low)").mark_area(opacity=0.18, color=_COLOURS["scenario"])
        chart = band.encode(y=alt.Y("low:Q", title=None, scale=scale, axis=axis), y2="high:Q") + chart
    unit = "People." if subject == "population" else "People a year." if counts else "On a log scale."
    title = f"{subject.replace('_', ' ').capitalize()}: forecast and outcome"
    caption = sentences(unit, "Shading is the 80% interval." * banded, note)
    return canvas.figure(f"backtest-{subject}", title, caption, panels(chart, table), NOT_GIVEN)


def _headline(table: pl.DataFrame, run: Run) -> pl.DataFrame:
    table, level = table.filter(pl.col("measure").is_in(list(_HEADLINE))), pl.lit("")
    if "level" in table.columns:
        several = any(dimension.several for dimension in run.dimensions)
        table = table.filter((pl.col("level") != "state") | several)
        level = pl.when(pl.col("subject") == "population").then(" by " + pl.col("level")).otherwise(level)
        level = level.str.replace(" by total", " in total")
    measure = pl.col("measure").replace_strict(_HEADLINE, return_dtype=pl.String)
    return table.with_columns(pl.col("method").str.replace("_", " "), panel=_WORDS + level + ": " + measure)


def _mean_of_origins(table: pl.DataFrame, *keys: str) -> pl.DataFrame:
    return table.group_by(*keys, maintain_order=True).agg(pl.col("value").mean())


def _accuracy(name: str, title: str, table: pl.DataFrame, along: str) -> Figure:
    canvas, several = Canvas(), table["origin"].n_unique() > 1
    table = _mean_of_origins(table.with_columns(pl.col(along).cast(pl.Float64)), "panel", "method", along)
    chart = (
        canvas.chart(table)
        .mark_line(point=table[along].n_unique() < 12)
        .encode(
            x=ages() if along == "age" else years("horizon", "Years ahead"),
            y=alt.Y("value:Q", title=None, axis=alt.Axis(tickCount=5)),
            color=_methods(table),
            tooltip=["method:N", f"{along}:Q", "value:Q"],
        )
    )
    return canvas.figure(
        name, title, sentences("Lower is better.", "The mean of the origins." * several), panels(chart, table)
    )


def _coverage(table: pl.DataFrame) -> Figure:
    canvas, stated = Canvas(), pl.col("measure").str.strip_prefix("coverage_")
    table = table.with_columns(
        pl.col("horizon").cast(pl.Float64), panel=_WORDS, interval=stated + "%", aim=stated.cast(pl.Float64) / 100
    )
    table = _mean_of_origins(table, "panel", "interval", "aim", "horizon")
    base = canvas.chart(table).encode(color=coloured("interval", ["80%", "95%"], OTHER_COLOURS, "interval"))
    share: dict[str, Any] = {
        "title": None,
        "axis": alt.Axis(format="%", tickCount=5),
        "scale": alt.Scale(domain=[0, 1]),
    }
    chart = base.mark_rule(strokeDash=[3, 3]).encode(y=alt.Y("mean(aim):Q", **share))
    chart += base.mark_line(point=table["horizon"].n_unique() < 12).encode(
        x=years("horizon", "Years ahead"), y=alt.Y("value:Q", **share), tooltip=["horizon:Q", "value:Q"]
    )
    caption = "The share of observed cells inside each interval. Honest intervals lie near the dashed lines."
    return canvas.figure("coverage", "Coverage of the intervals", caption, panels(chart, table))


def _attribution(table: pl.DataFrame) -> Figure:
    canvas, first = Canvas(), table["origin"][0]
    chart = (
        canvas.of_each_place(table.select("place", "component", "people"))
        .mark_bar(color="#777777")
        .encode(
            x=alt.X("people:Q", title="People: forecast less observed", axis=number_axis(tickCount=6)),
            y=alt.Y("component:N", title=None, sort=None),
            tooltip=["component:N", alt.Tooltip("people:Q", format=",.0f")],
        )
        .properties(width=WIDTH - 80, height=min(30 * table["component"].n_unique(), HEIGHT))
    )
    caption = f"From {first:g} to {table['year'][0]:g}. Other is what was not observed, and errors in the counts."
    return canvas.figure("attribution", "Where the miss came from", caption, chart, NOT_GIVEN)
