"""The states of a life table as circles, with an arrow for each move."""

from __future__ import annotations

from typing import Any

import altair as alt
import numpy as np
import polars as pl

from msproj.arrays import Array
from msproj.axes import DEAD
from msproj.reports.canvas import (
    INK,
    WIDTH,
    Canvas,
    Dimension,
    Figure,
    Run,
    sentences,
)
from msproj.reports.population import moves_between

_MOST_NUMBERS = 20
_HALF_NUMBER = np.array([19, 7])  # half the width and height of a number, in pixels


def diagram(run: Run, dimension: Dimension) -> Figure:
    canvas, names = Canvas(), [*dimension.shown, DEAD]
    moves = moves_between(dimension, run.tables["moves"], []).filter(pl.col("origin") != pl.col("destination"))
    deaths = dimension.added(run.tables["lifetable"], [], ["dx"]).select(
        origin="label", destination=pl.lit(DEAD), moves="dx"
    )
    people = run.tables["lifetable"].filter(pl.col("age") == pl.col("age").min())["lx"].sum()
    table = (
        pl.concat([moves, deaths])
        .filter(pl.col("moves") > 0)
        .select(label="origin", to="destination", moves=pl.col("moves") / people)
    )
    turns = 2 * np.pi * np.arange(1, len(names) + 1) / len(names)
    outwards = -np.column_stack([np.sin(turns), np.cos(turns)])
    points = dict(zip(names, outwards * [240, 175]))
    arrows = np.array([_arrow(points[a], points[b]) for a, b, _ in table.iter_rows()])
    numbered = len(arrows) <= _MOST_NUMBERS
    places = _places_for_numbers(arrows) if numbered else arrows[:, 0]
    table = table.hstack(
        pl.DataFrame(
            np.hstack([arrows[:, 0], arrows[:, 1], places]), schema=["x", "y", "x2", "y2", "tx", "ty"], orient="row"
        )
    )
    table = table.with_columns(angle=pl.arctan2(pl.col("x2") - pl.col("x"), pl.col("y2") - pl.col("y")).degrees())
    nodes = pl.DataFrame(np.array(list(points.values())), schema=["x", "y"], orient="row").with_columns(
        label=pl.Series(names)
    )
    beside = pl.col("x").abs() > 200
    nodes = nodes.with_columns(
        tx=pl.col("x") + beside * 24 * pl.col("x").sign(),
        ty=pl.col("y") + ~beside * 30 * pl.col("y").sign(),
        side=beside * pl.col("x").sign(),
        dead=pl.col("label") == DEAD,
    )
    heights = [-215, float(nodes["y"].to_numpy().max()) + 45]

    def placed(chart: Any, x: str, y: str) -> Any:
        return chart.encode(
            x=alt.X(f"{x}:Q", axis=None, scale=alt.Scale(domain=[-WIDTH / 2, WIDTH / 2], nice=False)),
            y=alt.Y(f"{y}:Q", axis=None, scale=alt.Scale(domain=heights, nice=False)),
        )

    colour, lines, circles = dimension.colour().legend(None), canvas.chart(table), canvas.chart(nodes)
    width = alt.StrokeWidth("moves:Q", legend=None, scale=alt.Scale(type="sqrt", range=[0.6, 4.5], domainMin=0))
    align = alt.ExprRef("datum.side < 0 ? 'right' : datum.side > 0 ? 'left' : 'center'")
    layers = [
        placed(lines.mark_rule(), "x", "y").encode(
            x2="x2:Q", y2="y2:Q", color=colour, strokeWidth=width, tooltip=["label:N", "to:N", "moves:Q"]
        ),
        placed(lines.mark_point(shape="triangle", filled=True, size=150, opacity=1), "x2", "y2").encode(
            angle=alt.Angle("angle:Q", scale=None), color=colour
        ),
        placed(circles.transform_filter("!datum.dead").mark_circle(size=1200, opacity=1), "x", "y").encode(
            color=colour
        ),
        placed(circles.transform_filter("datum.dead").mark_square(size=900, opacity=1, color=INK), "x", "y"),
        placed(circles.mark_text(fontSize=13, limit=200, align=align), "tx", "ty").encode(text="label:N"),
    ]
    if numbered:
        layers.append(
            placed(lines.mark_text(fontSize=11, fontWeight="bold"), "tx", "ty").encode(
                text=alt.Text("moves:Q", format=".2~r"), color=colour
            )
        )
    caption = sentences(
        "The moves that a member of the cohort can expect to make in a "
        f"lifetime{', for the sexes together' * (len(run.sexes) > 1)}.",
        "Point at an arrow for its number." * (not numbered),
    )
    chart = alt.layer(*layers).properties(width=WIDTH, height=round(heights[1] - heights[0]))
    return canvas.figure(
        f"diagram{dimension.suffix}",
        f"States and moves{dimension.by * (len(run.dimensions) > 1)}",
        caption,
        chart,
        scaled=True,
    )


def _arrow(start: Array, end: Array) -> Array:
    """Short of both nodes, and to one side, so that the arrow back has room."""
    along = (end - start) / np.linalg.norm(end - start)
    aside = 6 * np.array([along[1], -along[0]])
    return np.array([start + 24 * along + aside, end - 32 * along + aside])


def _places_for_numbers(arrows: Array) -> Array:
    """Beside each arrow, the spot that is clearest of the other arrows and of the numbers placed so far."""
    lines = arrows[:, :1] + np.linspace(0, 1, 80)[:, None] * (arrows[:, 1:] - arrows[:, :1])
    places = np.full((len(arrows), 2), np.inf)
    for at in np.argsort(np.linalg.norm(arrows[:, 1] - arrows[:, 0], axis=1), kind="stable"):
        start, end = arrows[at]
        aside = np.array([end[1] - start[1], start[0] - end[0]]) / np.linalg.norm(end - start)
        shares = np.linspace(0.15, 0.85, 29)
        spots = start + shares[:, None] * (end - start) + aside * (np.abs(aside) @ _HALF_NUMBER + 1)
        others = np.delete(lines, at, axis=0).reshape(-1, 2)
        room = np.minimum(_gaps(spots, others, _HALF_NUMBER), _gaps(spots, places, 2 * _HALF_NUMBER))
        places[at] = spots[np.argmax(np.minimum(room, 14) - np.abs(shares - 0.5))]
    return places


def _gaps(spots: Array, obstacles: Array, half: Array) -> Array:
    return (np.abs(spots[:, None] - obstacles) - half).max(axis=2).min(axis=1, initial=np.inf)
