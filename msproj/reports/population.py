"""Charts of a projection."""

from __future__ import annotations

from collections.abc import Iterator

import altair as alt
import polars as pl

from msproj.reports.canvas import (
    HEIGHT,
    WIDTH,
    Canvas,
    Dimension,
    Figure,
    Run,
    number_axis,
    years,
)
from msproj.reports.components import components_figure
from msproj.reports.history import history_figure
from msproj.reports.households import household_figures
from msproj.reports.local import local_expectancy_figures
from msproj.reports.plans import plan_figures
from msproj.reports.pyramid import moving_pyramid
from msproj.reports.stacking import stacked_by
from msproj.reports.trends import fan_chart, indicator_figures

_LARGEST_FLOWS = 15
_TWO_LINES = r"split(datum.label, '\n')"


def projection_figures(run: Run) -> Iterator[Figure]:
    if "quantiles" in run.tables:
        yield fan_chart(run)
    stacks = [stacked_by(run, dimension) for dimension in run.dimensions]
    yield from (moving_pyramid(run, stack) for stack in stacks if run.aged)
    yield components_figure(run)
    yield from indicator_figures(run)
    for dimension, stack in zip(run.dimensions, stacks):
        yield _totals(run, stack)
        if stack.several:
            yield _shares(run, stack)
        if dimension.folds:
            yield _growth(run, dimension, stack)
    if len(run.tables.get("history", ())):
        yield history_figure(run)
    yield from household_figures(run)
    yield from plan_figures(run, _step(run))
    for dimension in run.dimensions:
        if len(run.tables.get("moves", ())):
            yield from (_largest_flows if dimension.folds else _flows)(run, dimension)
    for dimension in run.dimensions:
        yield from local_expectancy_figures(run, run.tables["indicators"], dimension)


def _totals(run: Run, dimension: Dimension) -> Figure:
    canvas, table = Canvas(), dimension.added(run.yearly_population, ["year"], ["population"])
    chart = (
        canvas.chart(table)
        .mark_area()
        .encode(
            x=years(),
            y=alt.Y("population:Q", title="People", axis=number_axis()),
            color=dimension.colour(),
            order="order:Q",
            tooltip=[
                "year:Q",
                dimension.tooltip,
                alt.Tooltip("population:Q", format=",.0f"),
            ],
        )
    )
    return canvas.figure(
        f"population{dimension.suffix}", f"Population{dimension.by}", "", chart.properties(width=WIDTH, height=HEIGHT)
    )


def _shares(run: Run, dimension: Dimension) -> Figure:
    canvas, table = Canvas(), dimension.added(run.yearly_population, ["year"], ["population"])
    table = table.with_columns(share=pl.col("population") / pl.col("population").sum().over("year"))
    table = table.filter(pl.col("label") != dimension.shown[-1]) if dimension.folds else table
    chart = (
        canvas.chart(table)
        .mark_line()
        .encode(
            x=years(),
            y=alt.Y(
                "share:Q",
                title="Share of the population",
                axis=alt.Axis(format="%"),
                scale=alt.Scale(zero=not dimension.folds),
            ),
            color=dimension.colour(rest=False),
            tooltip=["year:Q", dimension.tooltip, alt.Tooltip("share:Q", format=".3p")],
        )
    )
    caption = "Only the largest are drawn." * dimension.folds
    return canvas.figure(
        f"shares{dimension.suffix}", f"Shares{dimension.by}", caption, chart.properties(width=WIDTH, height=HEIGHT)
    )


def _growth(run: Run, dimension: Dimension, stack: Dimension) -> Figure:
    """Every label, where they are too many for a colour each. They are coloured as in the stacked charts."""
    canvas, dates = Canvas(), run.yearly_population["year"]
    first, last = (pl.col("population").filter(pl.col("year") == year).sum() for year in (dates[0], dates[-1]))
    table = run.yearly_population.group_by(name=dimension.name, maintain_order=True).agg(
        people=first, change=last / first - 1
    )
    caption = "One dot for each." + " Those that begin empty are left out." * bool((table["people"] == 0).any())
    table = table.filter(pl.col("people") > 0).with_columns(label=stack.label("name"))
    chart = (
        canvas.chart(table.sort(pl.col("label").is_in(stack.named), maintain_order=True))
        .mark_circle(size=40, opacity=0.9)
        .encode(
            x=alt.X(
                "people:Q",
                title=f"People in {dates[0]:g} (log scale)",
                scale=alt.Scale(type="log", nice=False, padding=10),
                axis=alt.Axis(format=",~r", tickCount=5, labelOverlap="greedy"),
            ),
            y=alt.Y("change:Q", title=f"Change by {dates[-1]:g}", axis=alt.Axis(format="%")),
            color=stack.colour(),
            tooltip=["name:N", alt.Tooltip("people:Q", format=",.0f"), alt.Tooltip("change:Q", format="+.1%")],
        )
    )
    return canvas.figure(
        f"growth{dimension.suffix}",
        f"Size and growth{dimension.by}",
        caption,
        chart.properties(width=WIDTH, height=HEIGHT),
    )


def _step(run: Run) -> float:
    first, second = run.yearly_population["year"].unique().sort()[:2]
    return second - first


def _moves_of(dimension: Dimension, table: pl.DataFrame) -> pl.DataFrame:
    return table.filter(pl.col("dimension") == dimension.name) if "dimension" in table.columns else table


def moves_between(dimension: Dimension, table: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    ends = {"origin": dimension.label("from"), "destination": dimension.label("to")}
    moves = _moves_of(dimension, table).group_by(*keys, **ends, maintain_order=True).agg(pl.col("moves").sum())
    return moves.filter(pl.col("moves") > 0)


def _largest_flows(run: Run, dimension: Dimension) -> Iterator[Figure]:
    canvas, dates = Canvas(), run.yearly_population["year"]
    table = (
        _moves_of(dimension, run.tables["moves"])
        .group_by("from", "to", maintain_order=True)
        .agg(pl.col("moves").sum() / (dates[-1] - dates[0]))
    )
    table = table.filter(pl.col("moves") > 0).sort("moves", descending=True, maintain_order=True)
    if table.is_empty():
        return
    largest = table.head(_LARGEST_FLOWS).select("moves", flow=pl.col("from") + "\nto " + pl.col("to"))
    chart = (
        canvas.chart(largest)
        .mark_bar(color="#777777")
        .encode(
            x=alt.X("moves:Q", title="Moves a year", axis=number_axis(tickCount=6)),
            y=alt.Y("flow:N", title=None, sort=None, axis=alt.Axis(labelExpr=_TWO_LINES, labelOffset=-6)),
        )
    )
    caption = f"The largest {len(largest)} of {len(table):,} flows, on average from {dates[0]:g} to {dates[-1]:g}."
    yield canvas.figure(
        f"flows{dimension.suffix}",
        f"Flows{dimension.by}",
        caption,
        chart.properties(width=WIDTH - 80, height=30 * len(largest)),
    )


def _flows(run: Run, dimension: Dimension) -> Iterator[Figure]:
    canvas, dates = Canvas(), run.yearly_population["year"]
    table = moves_between(dimension, run.tables["moves"], []).with_columns(pl.col("moves") / (dates[-1] - dates[0]))
    if table.is_empty():
        return
    scale, size = alt.Scale(domain=dimension.shown), len(dimension.shown)
    cells = canvas.chart(table).encode(
        x=alt.X("destination:N", title="To", scale=scale, axis=alt.Axis(orient="top", labelAngle=-35 * (size > 5))),
        y=alt.Y("origin:N", title="From", scale=scale),
    )
    chart = cells.mark_rect(stroke="white").encode(
        color=alt.Color("moves:Q", legend=None, scale=alt.Scale(range=["#F5F5F5", "#AAAAAA"], domainMin=0))
    )
    text = cells.transform_calculate(text="format(datum.moves, datum.moves < 10 ? '.2~r' : ',.0f')").mark_text()
    chart += text.encode(text="text:N")
    caption = f"Moves a year, on average from {dates[0]:g} to {dates[-1]:g}."
    yield canvas.figure(
        f"flows{dimension.suffix}",
        f"Flows{dimension.by}",
        caption,
        chart.properties(width=min(110 * size, WIDTH), height=38 * size),
        rigid=size > 4,
    )
