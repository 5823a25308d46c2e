"""Charts of a life table."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import altair as alt
import polars as pl

from msproj.axes import DEAD
from msproj.results.report.canvas import (
    HEIGHT,
    INK,
    WIDTH,
    Canvas,
    Dimension,
    Figure,
    Run,
    ages,
    by_sex,
    coloured,
    log_rates,
    panels,
    years,
)
from msproj.results.report.population import SEX_COLOURS, bands, moves_between

_MOST_PANELS = 12
_MOST_ORIGINS = 12


def life_table_figures(run: Run) -> Iterator[Figure]:
    dated = next((name for name in ("year", "born") if name in run.tables["lifetable"].columns), None)
    if dated:
        yield _series(run, dated)
        last = run.tables["lifetable"][dated].max()
        run = Run(
            run.record,
            {name: table.filter(pl.col(dated) == last) for name, table in run.tables.items() if dated in table.columns},
        )
    for dimension in run.dimensions:
        if run.aged:
            yield _survivors(run, dimension)
            yield _expectancies_by_age(run, dimension)
        if dimension.several and "expectancies" in run.tables:
            yield _by_starting_state(run, dimension)
        if run.aged:
            yield from _rates(run, dimension)
        if dimension.several and "moves" in run.tables:
            yield _diagram(run, dimension)


def _series(run: Run, dated: str) -> Figure:
    canvas, table = Canvas(), run.totals(run.tables["summary"]).filter(pl.col("indicator") == "life_expectancy")
    chart = (
        canvas.chart(table.select("sex", "value", year=dated))
        .mark_line(point=True)
        .encode(
            x=years(title="Year" if dated == "year" else "Year of birth"),
            y=alt.Y("value:Q", title="Life expectancy (years)", scale=alt.Scale(zero=False)),
            color=coloured("sex", run.sexes, [SEX_COLOURS[sex] for sex in run.sexes], "sex"),
        )
    )
    return canvas.figure(
        "series",
        "Life expectancy over time",
        f"The other charts are for {table[dated][-1]:g}.",
        chart.properties(width=WIDTH, height=HEIGHT),
    )


def _survivors(run: Run, dimension: Dimension) -> Figure:
    canvas, table = Canvas(), dimension.added(run.tables["lifetable"], ["sex", "age"], ["lx"])
    table = table.with_columns(pl.col("lx") / pl.col("lx").sum().over("sex", "age").max())
    chart = (
        canvas.chart(table)
        .mark_area()
        .encode(
            x=ages("Exact age (years)"),
            y=alt.Y(
                "lx:Q",
                title="Share of the cohort still alive",
                axis=alt.Axis(format="%"),
                scale=alt.Scale(domain=[0, 1], clamp=True),
            ),
            color=dimension.colour(),
            order="order:Q",
            tooltip=["age:Q", alt.Tooltip("label:N", title=dimension.name), alt.Tooltip("lx:Q", format=".1%")],
        )
    )
    return canvas.figure(f"survivors{dimension.suffix}", f"Survivors{dimension.by}", "", by_sex(chart, run.sexes))


def _with_interval(table: pl.DataFrame) -> tuple[pl.DataFrame, str]:
    """Errors do not add up over states, so only a table with one row for each label keeps them."""
    if "ex_se" not in table.columns:
        return table.with_columns(low=pl.lit(None, pl.Float64), high=pl.lit(None, pl.Float64)), ""
    margin = 1.96 * pl.col("ex_se")
    return table.with_columns(low=pl.col("ex") - margin, high=pl.col("ex") + margin), " Intervals are 95%."


def _expectancies_by_age(run: Run, dimension: Dimension) -> Figure:
    canvas, source = Canvas(), run.tables["lifetable"]
    plain = len(run.dimensions) == 1 and not dimension.folds
    table, note = _with_interval(
        source.with_columns(label=dimension.name) if plain else dimension.added(source, ["sex", "age"], ["ex"])
    )
    table = table.select("sex", "age", "label", "ex", "low", "high")
    if "quantiles" in run.tables:
        drawn = dimension.margin(run.tables["quantiles"]).filter(pl.col("indicator") == "life_expectancy")
        table, note = bands(drawn.with_columns(pl.col("age").cast(pl.Float64)), ["sex", "age", "label"])
        table, note = (
            table.filter(pl.col("band") == 0).rename({"value": "ex"}),
            " Bands span the outer quantiles of the draws.",
        )
    base = canvas.chart(table).encode(x=ages("Exact age (years)"), color=dimension.colour())
    title = "Years still to be lived"
    chart = base.mark_line().encode(y=alt.Y("ex:Q", title=title), tooltip=["age:Q", "label:N", "ex:Q"])
    chart = base.mark_area(opacity=0.25).encode(y=alt.Y("low:Q", title=title), y2="high:Q") + chart if note else chart
    caption = f"For everyone alive at each age{', whatever their state' * dimension.several}.{note}"
    return canvas.figure(
        f"expectancy{dimension.suffix}", f"Life expectancy{dimension.by}", caption, by_sex(chart, run.sexes)
    )


def _by_starting_state(run: Run, dimension: Dimension) -> Figure:
    canvas, first = Canvas(), run.record["ages"][0]
    table = run.tables["expectancies"].filter(pl.col("age") == first)
    origins = [name for name in table.columns if name == "from" or name.startswith("from_")]
    table = table.with_columns(
        origin=pl.concat_str(origins, separator=" / "),
        label=dimension.label("to" if "to" in table.columns else f"to_{dimension.name}"),
    )
    kept = [
        name
        for name in table["origin"].unique(maintain_order=True)
        if not dimension.folds or len(origins) > 1 or name in dimension.shown
    ][:_MOST_ORIGINS]
    table = table.filter(pl.col("origin").is_in(kept))
    if len(origins) > 1 or dimension.folds:
        table = table.group_by("sex", "origin", "label", maintain_order=True).agg(pl.col("ex").sum())
    table, note = _with_interval(table)
    table = table.with_columns(
        order=pl.col("label").replace_strict({label: at for at, label in enumerate(dimension.shown)})
    )
    base = canvas.chart(table.select("sex", "origin", "label", "order", "ex", "low", "high")).encode(
        y=alt.Y("origin:N", title=f"State at age {first:g}", sort=kept)
    )
    colour, tooltip = (
        dimension.colour(title="years lived in"),
        ["origin:N", "label:N", alt.Tooltip("ex:Q", format=".2f")],
    )
    if note:
        base = base.encode(yOffset=alt.YOffset("label:N", sort=dimension.shown))
        chart = base.mark_bar().encode(x=alt.X("ex:Q", title="Years"), color=colour, tooltip=tooltip) + base.mark_rule(
            color="black"
        ).encode(x="low:Q", x2="high:Q")
    else:
        chart = base.mark_bar().encode(x=alt.X("ex:Q", title="Years"), color=colour, order="order:Q", tooltip=tooltip)
    chart = chart.properties(
        width=500 // len(run.sexes), height=len(kept) * (16 * len(dimension.shown) if note else 28)
    )
    chart = chart.facet(column=alt.Column("sex:N", title=None)) if len(run.sexes) > 1 else chart
    return canvas.figure(
        f"by-starting-state{dimension.suffix}",
        "Expectancies by starting state",
        f"Years to be lived in each {dimension.name}.{note}",
        chart,
    )


def _rates(run: Run, dimension: Dimension) -> Iterator[Figure]:
    canvas, lived = Canvas(), dimension.added(run.tables["lifetable"], ["sex", "age"], ["dx", "Lx"])
    table = lived.select("sex", "age", "label", panel=pl.lit("Deaths"), rate=pl.col("dx") / pl.col("Lx"))
    if "moves" in run.tables:
        moves = (
            moves_between(run, dimension, run.tables["moves"], ["sex", "age"])
            .rename({"origin": "label"})
            .join(lived, on=["sex", "age", "label"], maintain_order="left")
        )
        table = pl.concat(
            [
                table,
                moves.select(
                    "sex",
                    "age",
                    "label",
                    panel="Moves to " + pl.col("destination"),
                    rate=pl.col("moves") / pl.col("Lx"),
                ),
            ]
        )
    names = table["panel"].unique(maintain_order=True).to_list()[:_MOST_PANELS]
    # Every age keeps its row, so that a line breaks where its rate is zero.
    grid = (
        table.select("sex", "label", "panel")
        .unique(maintain_order=True)
        .join(lived.select("age").unique(maintain_order=True), how="cross", maintain_order="left_right")
    )
    table = grid.filter(pl.col("panel").is_in(names)).join(table, on=grid.columns, how="left", maintain_order="left")
    table = table.with_columns(
        rate=pl.when(pl.col("rate").is_finite() & (pl.col("rate") > 1e-9)).then("rate"), top=run.upper_bounds()
    )
    table = (
        pl.concat(
            table.with_columns(age=pl.col(edge).cast(pl.Float64), order=2 * pl.int_range(pl.len()) + at)
            for at, edge in enumerate(("age", "top"))
        )
        if len(run.record["ages"]) < 40
        else table.with_columns(order="age")
    )
    dash = alt.StrokeDash("sex:N", legend=alt.Legend(title="sex") if len(run.sexes) > 1 else None)
    chart = (
        canvas.chart(table)
        .mark_line(strokeWidth=1.6)
        .encode(
            x=ages(),
            y=log_rates("rate", "Per person-year (log scale)"),
            color=dimension.colour(title="from"),
            strokeDash=dash,
            order="order:Q",
            tooltip=["age:Q", "sex:N", "label:N", "rate:Q"],
        )
    )
    caption = (
        "Events over the cohort's person-years in each state. A line breaks where a rate is zero, or nobody is there."
    )
    yield canvas.figure(f"rates{dimension.suffix}", f"Rates{dimension.by}", caption, panels(chart, names))


def _diagram(run: Run, dimension: Dimension) -> Figure:
    canvas, lifetable = Canvas(), run.tables["lifetable"]
    moves = moves_between(run, dimension, run.tables["moves"], []).filter(pl.col("origin") != pl.col("destination"))
    deaths = dimension.added(lifetable, [], ["dx"]).select(origin="label", destination=pl.lit(DEAD), moves="dx")
    people = float(deaths["moves"].sum())
    names = [*dimension.shown, DEAD]
    turns = [2 * math.pi * (at + 1) / len(names) for at in range(len(names))]
    points = {name: (-220 * math.sin(turn), -150 * math.cos(turn)) for name, turn in zip(names, turns)}
    arrows = pl.DataFrame(
        [
            _arrow(points[a], points[b]) | {"label": a, "to": b, "moves": count / people}
            for a, b, count in pl.concat([moves, deaths]).iter_rows()
            if count > 0
        ]
    )
    nodes = pl.DataFrame(
        [{"label": name, "x": x, "y": y, "ty": y + math.copysign(30, y)} for name, (x, y) in points.items()]
    )

    def placed(chart: Any, x: str, y: str) -> Any:
        return chart.encode(
            x=alt.X(f"{x}:Q", axis=None, scale=alt.Scale(domain=[-310, 310])),
            y=alt.Y(f"{y}:Q", axis=None, scale=alt.Scale(domain=[-200, 200])),
        )

    colour, lines, circles = (
        alt.Color("label:N", scale=dimension.colour()["scale"], legend=None),
        canvas.chart(arrows),
        canvas.chart(nodes),
    )
    width = alt.StrokeWidth("moves:Q", legend=None, scale=alt.Scale(type="sqrt", range=[0.6, 4.5], domainMin=0))
    layers = [
        placed(lines.mark_rule(), "x", "y").encode(
            x2="x2:Q", y2="y2:Q", color=colour, strokeWidth=width, tooltip=["label:N", "to:N", "moves:Q"]
        ),
        placed(lines.mark_point(shape="triangle", filled=True, size=150, opacity=1), "x2", "y2").encode(
            angle=alt.Angle("angle:Q", scale=None), color=colour
        ),
        placed(circles.transform_filter(f"datum.label != '{DEAD}'").mark_circle(size=1200, opacity=1), "x", "y").encode(
            color=colour
        ),
        placed(
            circles.transform_filter(f"datum.label == '{DEAD}'").mark_square(size=900, opacity=1, color=INK), "x", "y"
        ),
        placed(circles.mark_text(fontSize=13, limit=170), "x", "ty").encode(text="label:N"),
    ]
    if len(arrows) <= 16:
        for mark in ({"stroke": "white", "strokeWidth": 4}, {}):
            layers.append(
                placed(lines.mark_text(fontSize=11, **mark), "tx", "ty").encode(text=alt.Text("moves:Q", format=".2~r"))
            )
    caption = (
        "Each arrow shows the moves that a member of the cohort can expect to make in a "
        f"lifetime{', for the sexes together' * (len(run.sexes) > 1)}."
    )
    return canvas.figure(
        f"diagram{dimension.suffix}",
        f"States and moves{dimension.by * (len(run.dimensions) > 1)}",
        caption,
        alt.layer(*layers).properties(width=WIDTH, height=400),
    )


def _arrow(start: tuple[float, float], end: tuple[float, float]) -> dict[str, float]:
    """Short of both nodes, and to one side, so that the arrow back has room."""
    length = math.dist(start, end)
    dx, dy = (end[0] - start[0]) / length, (end[1] - start[1]) / length

    def along(distance: float, aside: float) -> tuple[float, float]:
        return start[0] + distance * dx + aside * dy, start[1] + distance * dy - aside * dx

    corners = (*along(22, 7), *along(length - 28, 7), *along(0.38 * length, 17), math.degrees(math.atan2(dx, dy)))
    return dict(zip(("x", "y", "x2", "y2", "tx", "ty", "angle"), corners))
