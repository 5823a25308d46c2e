"""The components of change, for whichever place the reader chooses."""

from __future__ import annotations

import math

import altair as alt
import polars as pl

from msproj.reports.canvas import HEIGHT, WIDTH, Canvas, Figure, Run, coloured, number_axis, sentences, years
from msproj.reports.packing import SERIES_NUMBERS
from msproj.summary.states import StateSummary

_GAINS = {"births": "#44AA99", "immigration": "#88CCEE", "moves_in": "#999933"}
_NET = {"net_migration": "#DDCC77", "net_moves": "#999933"}
_LOSSES = {"deaths": "#777777", "emigration": "#CC6677", "moves_out": "#AA4499"}
_COLOURS = _GAINS | _NET | _LOSSES
NO_COMPONENTS = "States are shared out by prevalence, so these are known only for the total."


def yearly_components(summary: StateSummary, wanted: dict[str, pl.Expr], most: int) -> tuple[pl.DataFrame, str]:
    """place, year, until, component, and its `value` a year. Steps are taken together if there are too many."""
    table = summary.components.select("place", "year", "until", **wanted)
    occurring = sum((table[name] != 0).any() for name in wanted)
    together = min(max(math.ceil((table["place"] > 0).sum() * occurring / most), 1), len(summary.years) - 1)
    step = pl.int_range(pl.len()).over("place")
    periods = table.group_by("place", period=pl.when(pl.col("place") > 0).then(step // together).otherwise(step))
    table = periods.agg(pl.col("year").min(), pl.col("until").max(), pl.col(*wanted).sum()).sort("place", "year")
    table = table.unpivot(list(wanted), index=["place", "year", "until"], variable_name="component")
    note = f"To keep this file small, all but the total show the mean of {together} steps at a time." * (together > 1)
    return table.with_columns(pl.col("value") / (pl.col("until") - pl.col("year"))), note


def components_figure(run: Run) -> Figure:
    canvas = Canvas()
    wanted = {name: -pl.col(name) if name in _LOSSES else pl.col(name) for name in _COLOURS}
    wanted["net_moves"] = pl.when(pl.col("moves_in").is_null()).then("net_moves")
    table, note = yearly_components(run.summary, wanted, SERIES_NUMBERS)
    occurs = (pl.col("value") != 0).any()
    table = table.filter(
        occurs.over("place", "component") | (~occurs.over("place") & (pl.col("component") == "births"))
    )
    shown = {name.replace("_", " "): colour for name, colour in _COLOURS.items() if name in table["component"]}
    table = table.with_columns(pl.col("component").str.replace("_", " "), pl.col("value") + 0.0)
    rows, y = canvas.of_each_place(table), alt.Y("outer:Q", title="People a year", axis=number_axis())
    bars = rows.transform_stack(["inner", "outer"], "value", ["year"]).transform_calculate(
        start="0.92 * datum.year + 0.08 * datum.until", end="0.08 * datum.year + 0.92 * datum.until"
    )
    of_total = [name for name in shown if name in table.filter(pl.col("place") == 0)["component"]]
    chart = bars.mark_rect().encode(
        x=years("start"),
        x2="end:Q",
        y=y,
        y2="inner:Q",
        color=coloured("component", of_total, [shown[name] for name in of_total]).legend(title=None),
        tooltip=[alt.Tooltip("year:Q", title="from"), "until:Q", "component:N", alt.Tooltip("value:Q", format=",.0f")],
    )
    net = rows.transform_aggregate(outer="sum(value)", groupby=["year", "until"])
    points = len(run.summary.years) <= 30 and alt.OverlayMarkDef(color="black", size=16)
    net = net.transform_calculate(start="(datum.year + datum.until) / 2").mark_line(color="black", point=points)
    chart = (chart + net.encode(x=years("start"), y=y)).properties(width=WIDTH, height=HEIGHT)
    caption = sentences(
        "Gains stand above zero and losses below. The black line is the net change.",
        "Moves within the choice are not counted." * bool({"moves in", "net moves"} & shown.keys()),
        note,
    )
    return canvas.figure("components", "Components of change", caption, chart, NO_COMPONENTS, colours=shown)
