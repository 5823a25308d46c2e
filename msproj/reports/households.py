"""Charts of the household model: households by type and size, and whom the old live with."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import altair as alt
import polars as pl

from msproj.reports.canvas import (
    GREY,
    HEIGHT,
    INK,
    OTHER_COLOURS,
    WIDTH,
    Canvas,
    Figure,
    Run,
    coloured,
    number_axis,
    panels,
    years,
)


def household_figures(run: Run) -> Iterator[Figure]:
    if "living_arrangements" not in run.tables:
        return
    households, living = run.tables["households"], run.tables["living_arrangements"]
    yield _stacked(households, "type", "households", "households-by-type", "Households by type")
    yield _by_size(households)
    working = run.record["scenario"].get("indicators", {}).get("working_ages", (15, 65))
    old = max(age for age in run.record["ages"] if age <= float(working[1]))
    title = f"Living arrangements at {old:g} and over"
    yield _stacked(living.filter(pl.col("age") >= old), "arrangement", "population", "living-arrangements-old", title)
    yield _by_age(run, living)


def _added(table: pl.DataFrame, keys: Sequence[str], kind: str, column: str) -> tuple[pl.DataFrame, Any]:
    """By `keys` and each kind that occurs, and the kinds' colours, which are the same in every chart."""
    kinds = table[kind].str.replace_all("_", " ").unique(maintain_order=True).to_list()
    table = table.group_by(*keys, label=pl.col(kind).str.replace_all("_", " "), maintain_order=True).agg(
        value=pl.col(column).sum()
    )
    table = table.filter(pl.col("value").max().over("label") >= 1e-4 * pl.col("value").max())
    shown = {label: OTHER_COLOURS[at] for at, label in enumerate(kinds) if label in table["label"]}
    order = pl.col("label").replace_strict({label: at for at, label in enumerate(kinds)}, return_dtype=pl.Int32)
    return table.with_columns(order=order), coloured("label", list(shown), list(shown.values()))


def _stacked(table: pl.DataFrame, kind: str, column: str, name: str, title: str) -> Figure:
    canvas, (table, colour) = Canvas(), _added(table, ["year"], kind, column)
    chart = (
        canvas.chart(table)
        .mark_area()
        .encode(
            x=years(),
            y=alt.Y("value:Q", title="People" if column == "population" else "Households", axis=number_axis()),
            color=colour,
            order="order:Q",
            tooltip=["year:Q", alt.Tooltip("label:N", title=kind), alt.Tooltip("value:Q", format=",.0f")],
        )
    )
    caption = "Children are those who live at home, of any age."
    return canvas.figure(name, title, caption, chart.properties(width=WIDTH, height=HEIGHT))


def _first_and_last(table: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """With the years as text, in the column `date`."""
    ends = {year: f"{year:g}" for year in table["year"].gather([0, -1])}
    table = table.filter(pl.col("year").is_in(list(ends)))
    return table.with_columns(date=pl.col("year").replace_strict(ends, return_dtype=pl.String)), list(ends.values())


def _by_size(households: pl.DataFrame) -> Figure:
    canvas, (table, dates) = Canvas(), _first_and_last(households)
    chart = (
        canvas.chart(table.group_by("date", "size").agg(pl.col("households").sum()).sort("date", "size"))
        .mark_bar()
        .encode(
            x=alt.X("size:O", title="People in the household", axis=alt.Axis(labelAngle=0)),
            xOffset=alt.XOffset("date:N", sort=dates),
            y=alt.Y("households:Q", title="Households", axis=number_axis()),
            color=coloured("date", dates, [GREY, INK]),
            tooltip=[alt.Tooltip("date:N", title="year"), "size:O", alt.Tooltip("households:Q", format=",.0f")],
        )
    )
    return canvas.figure("households-by-size", "Households by size", "", chart.properties(width=WIDTH, height=HEIGHT))


def _by_age(run: Run, living: pl.DataFrame) -> Figure:
    table = _first_and_last(living)[0].with_columns(panel=pl.concat_str("sex", "date", separator=", "))
    canvas, (table, colour) = Canvas(), _added(table, ["panel", "age"], "arrangement", "population")
    share = pl.col("value") / pl.col("value").sum().over("panel", "age")
    table = table.with_columns(share=share, upper=run.upper_bounds()).with_columns(
        top=pl.col("share").cum_sum().over("panel", "age")
    )
    chart = (
        canvas.chart(table.with_columns(bottom=pl.col("top") - pl.col("share")))
        .mark_rect()
        .encode(
            x=alt.X("age:Q", title="Age (years)", scale=alt.Scale(nice=False)),
            x2="upper:Q",
            y=alt.Y("top:Q", title="Share of the age group", axis=alt.Axis(format="%"), scale=alt.Scale(domain=[0, 1])),
            y2="bottom:Q",
            color=colour,
            tooltip=["age:Q", alt.Tooltip("label:N", title="arrangement"), alt.Tooltip("share:Q", format=".1%")],
        )
    )
    return canvas.figure("living-arrangements", "Living arrangements by age", run.open_note(), panels(chart, table))
