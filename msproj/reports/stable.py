"""Charts of a stable population."""

from __future__ import annotations

from collections.abc import Iterator

import altair as alt
import polars as pl

from msproj.reports.canvas import (
    GREY,
    INK,
    WIDTH,
    Canvas,
    Dimension,
    Figure,
    Run,
    panels,
    steps,
    years,
)
from msproj.reports.pyramid import pyramid_frame, stacked

_TITLES = {"stable": "The stable population", "stationary": "The stationary population with migration"}


def stable_figures(run: Run) -> Iterator[Figure]:
    for name, column in (("stable", "share"), ("stationary", "population")):
        for dimension in run.dimensions if name in run.tables else ():
            if run.aged:
                yield _stable_pyramid(run, dimension, name, column)
    yield from (_stable_shares(run, dimension) for dimension in run.dimensions if dimension.several)
    if "convergence" in run.tables:
        yield _convergence(run)


def _stable_pyramid(run: Run, dimension: Dimension, name: str, column: str) -> Figure:
    canvas = Canvas()
    table = dimension.added(run.tables[name], ["sex", "age"], [column]).with_columns(
        pl.col(column) / pl.col(column).sum()
    )
    table = stacked(run, table, column, [])
    base = run.tables.get("base", table.clear().with_columns(share=0.0))
    today = stacked(run, base.group_by("sex", "age", maintain_order=True).agg(pl.col("share").sum()), "share", [])
    reach = 1.04 * max(table["outer"].abs().to_list() + today["outer"].abs().to_list())
    bars = canvas.chart(table.select("label", "age", "top", "inner", "outer").sort("age", maintain_order=True))
    chart = pyramid_frame(run, canvas, bars, dimension, reach, "Share of the population in each age group", "%")
    if len(today):
        corners = steps(today.select("sex", "age", inner="outer"))
        chart += (
            canvas.chart(corners)
            .mark_line(color="black", strokeWidth=1.3)
            .encode(x="inner:Q", y="age:Q", detail="sex:N", order="order:Q")
        )
    caption = "The black outline is the base population. " * bool(len(today)) + run.open_note()
    return canvas.figure(f"{name}{dimension.suffix}", f"{_TITLES[name]}{dimension.by}", caption, chart)


def _stable_shares(run: Run, dimension: Dimension) -> Figure:
    canvas = Canvas()
    table = pl.concat(
        dimension.added(run.tables[name], [], [column]).select(
            "label", "order", share=pl.col(column) / pl.col(column).sum(), when=pl.lit(label)
        )
        for name, column, label in (
            ("base", "share", "Base"),
            ("stable", "share", "Stable"),
            ("stationary", "population", "With migration"),
        )
        if name in run.tables
    )
    chart = (
        canvas.chart(table)
        .mark_bar()
        .encode(
            x=alt.X(
                "share:Q",
                title="Share of the population",
                axis=alt.Axis(format="%"),
                scale=alt.Scale(domain=[0, 1], clamp=True),
            ),
            y=alt.Y("when:N", title=None, sort=None),
            color=dimension.colour(),
            order="order:Q",
            tooltip=[dimension.tooltip, alt.Tooltip("share:Q", format=".1%")],
        )
    )
    return canvas.figure(
        f"stable-shares{dimension.suffix}",
        f"Shares{dimension.by}, now and in the end",
        "",
        chart.properties(width=WIDTH - 80, height=90),
    )


def _convergence(run: Run) -> Figure:
    canvas = Canvas()
    rate = run.tables["summary"].filter(pl.col("indicator") == "growth_rate")["value"][0]
    names = {
        "distance": "Distance from the stable form",
        "growth_rate": "Growth rate (per year)",
    }
    table = run.tables["convergence"].unpivot(index="years", variable_name="panel")
    table = table.with_columns(
        pl.col("panel").replace_strict(names), limit=pl.when(pl.col("panel") == "distance").then(0.0).otherwise(rate)
    )
    base = canvas.chart(table)
    line = base.mark_line(color=INK).encode(
        x=years("years", "Years at constant rates"),
        y=alt.Y("value:Q", title=None, axis=alt.Axis(format="%", tickCount=5)),
    )
    limit = base.mark_rule(color=GREY, strokeDash=[4, 3]).encode(y="mean(limit):Q")
    return canvas.figure(
        "convergence",
        "The path to the stable population",
        "The distance is the share of people who would have to change sex, age or state to give the stable form "
        "(Keyfitz's delta). The dashed lines are the limits.",
        panels(limit + line, table),
    )
