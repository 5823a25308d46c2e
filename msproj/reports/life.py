"""Charts of a life table."""

from __future__ import annotations

import math
from collections.abc import Iterator

import altair as alt
import polars as pl

from msproj.axes import ALL
from msproj.reports.canvas import (
    HEIGHT,
    INK,
    OTHER_COLOURS,
    WIDTH,
    Canvas,
    Dimension,
    Figure,
    Run,
    ages,
    by_sex,
    coloured,
    dashed_sexes,
    first_panels,
    log_rates,
    panels,
    sentences,
    sex_colour,
    steps,
    years,
)
from msproj.reports.diagram import diagram
from msproj.reports.local import local_expectancy_figures
from msproj.reports.population import moves_between
from msproj.reports.trends import bands

_MOST_ORIGINS = 12
_OCCUPIED = 0.005  # the share of an age group's person-years that makes a state worth starting from
_LEAST_RATE = 1e-6


def life_table_figures(run: Run) -> Iterator[Figure]:
    dated = next((name for name in ("year", "born") if name in run.tables["lifetable"].columns), None)
    whole_lives = "ex" in run.tables["lifetable"].columns
    if dated:
        yield from [_series(run, dated)] if whole_lives else ()
        last = run.tables["lifetable"][dated].max()
        run = Run(
            run.record,
            {name: table.filter(pl.col(dated) == last) for name, table in run.tables.items() if dated in table.columns},
        )
    if not whole_lives:
        yield from (_survivors(run, dimension) for dimension in run.dimensions)
        return
    for dimension in run.dimensions:
        if run.aged:
            yield _survivors(run, dimension)
            yield _expectancies_by_age(run, dimension)
        yield from local_expectancy_figures(run, run.tables["summary"], dimension)
        if dimension.several and "expectancies" in run.tables:
            yield from _by_starting_state(run, dimension)
        if run.aged and "sullivan" in run.tables and dimension.several:
            yield _sullivan(run, dimension)
        if run.aged and (dimension is run.dimensions[0] or not _by_prevalence(run)):
            yield from _rates(run, dimension)
        if dimension.several and "moves" in run.tables:
            yield diagram(run, dimension)
    if run.aged and "decrements" in run.tables:
        yield _causes(run)


def _by_prevalence(run: Run) -> bool:
    """Sullivan's method, which does not know the mortality of each state."""
    return bool(run.record["scenario"].get("prevalence")) and not {"sullivan", "expectancies"} & set(run.tables)


def _series(run: Run, dated: str) -> Figure:
    canvas, table = Canvas(), run.totals(run.tables["summary"]).filter(pl.col("indicator") == "life_expectancy")
    chart = (
        canvas.chart(table.select("sex", "value", year=dated))
        .mark_line(point=True)
        .encode(
            x=years(title="Year" if dated == "year" else "Year of birth"),
            y=alt.Y(
                "value:Q", title=f"Life expectancy at {run.record['ages'][0]:g} (years)", scale=alt.Scale(zero=False)
            ),
            color=sex_colour(run.sexes),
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
            tooltip=["age:Q", dimension.tooltip, alt.Tooltip("lx:Q", format=".1%")],
        )
    )
    return canvas.figure(
        f"survivors{dimension.suffix}",
        f"Survivors{dimension.by}",
        "Shared out by the prevalence in the age group that begins there." * _by_prevalence(run),
        by_sex(chart, run.sexes),
    )


def _with_interval(table: pl.DataFrame) -> tuple[pl.DataFrame, str]:
    """Errors do not add up over states, so only a table with one row for each label keeps them."""
    if "ex_se" not in table.columns:
        return table.with_columns(low=pl.lit(None, pl.Float64), high=pl.lit(None, pl.Float64)), ""
    if "ex_lower" in table.columns:
        return table.with_columns(low="ex_lower", high="ex_upper"), "Intervals are 95%."
    margin = 1.96 * pl.col("ex_se")
    return table.with_columns(
        low=pl.col("ex") - margin, high=pl.col("ex") + margin
    ), "Intervals are 95%: 1.96 standard errors each way."


def _expectancies_by_age(run: Run, dimension: Dimension) -> Figure:
    canvas, source = Canvas(), run.tables["lifetable"]
    plain = len(run.dimensions) == 1 and not dimension.folds
    table, note = _with_interval(
        source.with_columns(label=dimension.name) if plain else dimension.added(source, ["sex", "age"], ["ex"])
    )
    table = table.select("sex", "age", "label", "ex", "low", "high", band=0)
    if "quantiles" in run.tables:
        drawn = dimension.margin(run.tables["quantiles"]).filter(pl.col("indicator") == "life_expectancy")
        table, note = bands(drawn.with_columns(pl.col("age").cast(pl.Float64)), ["sex", "age", "label"])
        table = table.rename({"value": "ex"})
    base = canvas.chart(table).encode(
        x=ages("Exact age (years)"), color=dimension.colour("years lived in", rest="quantiles" not in run.tables)
    )
    title = "Years still to be lived"
    chart = (
        base.transform_filter("datum.band == 0")
        .mark_line()
        .encode(y=alt.Y("ex:Q", title=title), tooltip=["age:Q", "label:N", "ex:Q"])
    )
    chart = (
        base.mark_area(opacity=0.25).encode(y=alt.Y("low:Q", title=title), y2="high:Q", detail="band:N") + chart
        if note
        else chart
    )
    caption = sentences(
        "For everyone alive at each age, whatever their state. The lines add up to life expectancy."
        * dimension.several,
        note,
    )
    caption = note if "quantiles" in run.tables else caption
    return canvas.figure(
        f"expectancy{dimension.suffix}", f"Life expectancy{dimension.by}", caption, by_sex(chart, run.sexes)
    )


def _starting_points(run: Run, dimension: Dimension) -> tuple[float, list[str]]:
    """The first round age with people in the most labels, and the states held then: no one is born widowed."""
    names, table = list(run.record["states"]), run.tables["lifetable"]
    lived = table.group_by(
        "age", label=dimension.name, origin=pl.concat_str(names, separator=" / "), maintain_order=True
    ).agg(pl.col("Lx").sum())
    least = min(_OCCUPIED, 0.1 / lived["origin"].n_unique())
    held = lived.filter(
        pl.col("Lx") > least * pl.col("Lx").sum().over("age"),
        (pl.col("age") % 5 == 0) | (pl.col("age") == run.record["ages"][0]),
        pl.col("age").is_in(run.tables["expectancies"]["age"].unique().to_list()),
    )
    labels = pl.col("label").n_unique().over("age")
    held = held.filter(labels == labels.max()).filter(pl.col("age") == pl.col("age").min())
    return (held["age"][0] if len(held) else run.record["ages"][0]), held["origin"].to_list()


def _by_starting_state(run: Run, dimension: Dimension) -> Iterator[Figure]:
    kind = dimension.heading if len(run.dimensions) == 1 else "State"
    canvas, (age, held) = Canvas(), _starting_points(run, dimension)
    table = run.tables["expectancies"].filter(pl.col("age") == age).drop_nulls("ex")
    origins = [name for name in table.columns if name == "from" or name.startswith("from_")]
    table = table.with_columns(
        origin=pl.concat_str(origins, separator=" / "),
        label=dimension.label("to" if "to" in table.columns else f"to_{dimension.name}"),
    )
    kept = [name for name in held if not dimension.folds or len(origins) > 1 or name in dimension.shown][:_MOST_ORIGINS]
    table = table.filter(pl.col("origin").is_in(kept))
    if table.is_empty():
        return
    if len(origins) > 1 or dimension.folds:
        table = table.group_by("sex", "origin", "label", maintain_order=True).agg(pl.col("ex").sum())
    table, note = _with_interval(table)
    table = table.with_columns(
        order=pl.col("label").replace_strict({label: at for at, label in enumerate(dimension.shown)})
    )
    base = canvas.chart(table.select("sex", "origin", "label", "order", "ex", "low", "high")).encode(
        y=alt.Y("origin:N", title=kind + (f" at age {age:g}" if run.aged else " now"), sort=kept)
    )
    colour, tooltip = (
        dimension.colour(title="years lived in"),
        ["origin:N", "label:N", alt.Tooltip("ex:Q", format=".2f")],
    )
    if note:
        base = base.encode(yOffset=alt.YOffset("label:N", sort=dimension.shown))
        chart = base.mark_bar().encode(
            x=alt.X("ex:Q", title="Years still to be lived", axis=alt.Axis(tickCount=5)), color=colour, tooltip=tooltip
        ) + base.mark_rule(color="black").encode(x="low:Q", x2="high:Q")
    else:
        chart = base.mark_bar().encode(
            x=alt.X("ex:Q", title="Years still to be lived", axis=alt.Axis(tickCount=5)),
            color=colour,
            order="order:Q",
            tooltip=tooltip,
        )
    chart = chart.properties(
        width=500 // len(run.sexes), height=len(kept) * (16 * len(dimension.shown) if note else 28)
    )
    chart = chart.facet(column=alt.Column("sex:N", title=None)) if len(run.sexes) > 1 else chart
    caption = sentences(
        "For the states that have people in them at this age."
        * (len(held) < math.prod(len(one.labels) for one in run.dimensions)),
        f"{len(kept)} of {len(held):,} are drawn." * (len(kept) < len(held)),
        note,
    )
    title = f"Expectancies by starting {kind.lower()}" + f": {dimension.word}" * (len(run.dimensions) > 1)
    yield canvas.figure(f"by-starting-state{dimension.suffix}", title, caption, chart)


def _sullivan(run: Run, dimension: Dimension) -> Figure:
    canvas = Canvas()
    table = dimension.added(run.tables["sullivan"], ["sex", "age"], ["ex_multistate", "ex_sullivan"])
    table = table.rename({"ex_multistate": "multistate", "ex_sullivan": "Sullivan"})
    table = table.unpivot(["multistate", "Sullivan"], index=["sex", "age", "label"], variable_name="method")
    chart = (
        canvas.chart(table)
        .mark_line()
        .encode(
            x=ages("Exact age (years)"),
            y=alt.Y("value:Q", title="Years still to be lived"),
            color=dimension.colour("years lived in"),
            strokeDash=alt.StrokeDash("method:N", scale=alt.Scale(domain=["multistate", "Sullivan"])),
        )
    )
    return canvas.figure(
        f"sullivan{dimension.suffix}", "Sullivan's method beside the multistate table", "", by_sex(chart, run.sexes)
    )


def _causes(run: Run) -> Figure:
    canvas, table = Canvas(), run.tables["decrements"]
    causes = table.group_by("cause", maintain_order=True).agg(pl.col("dx").sum())
    names, cause = causes["cause"].to_list(), pl.col("cause")
    if len(names) > len(OTHER_COLOURS):
        largest = (
            causes.sort("dx", descending=True, maintain_order=True)["cause"].head(len(OTHER_COLOURS) - 1).to_list()
        )
        names = [*largest, f"{len(names) - len(largest)} others"]
        cause = pl.when(cause.is_in(largest)).then(cause).otherwise(pl.lit(names[-1]))
    table = table.group_by("sex", "age", cause=cause, maintain_order=True).agg(pl.col("dx").sum())
    table = table.with_columns(share=pl.col("dx") / pl.col("dx").sum().over("sex", "age"), top=run.upper_bounds())
    table = table.sort(pl.col("cause").cast(pl.Enum(names)), maintain_order=True).with_columns(
        high=pl.col("share").cum_sum().over("sex", "age")
    )
    chart = (
        canvas.chart(table.with_columns(low=pl.col("high") - pl.col("share")).sort("age", maintain_order=True))
        .mark_rect(x2Offset=0.9, clip=True)
        .encode(
            x=ages(),
            x2="top:Q",
            y=alt.Y(
                "low:Q",
                title="Share of the deaths at each age",
                axis=alt.Axis(format="%"),
                scale=alt.Scale(domain=[0, 1]),
            ),
            y2="high:Q",
            color=coloured("cause", names, OTHER_COLOURS, "cause"),
            tooltip=["age:Q", "cause:N", alt.Tooltip("share:Q", format=".1%")],
        )
    )
    return canvas.figure("causes", "Causes of death", run.open_note(), by_sex(chart, run.sexes))


def _rates(run: Run, dimension: Dimension) -> Iterator[Figure]:
    canvas, lived = Canvas(), dimension.added(run.tables["lifetable"], ["sex", "age"], ["dx", "Lx"])
    keys, pooled = ["sex", "age", "label"], _by_prevalence(run)
    if pooled:
        lived = lived.group_by("sex", "age", maintain_order=True).agg(pl.col("dx", "Lx").sum(), label=pl.lit(ALL))
    table = lived.select(*keys, panel=pl.lit("Deaths"), rate=pl.col("dx") / pl.col("Lx"))
    if "moves" in run.tables:
        moves = moves_between(dimension, run.tables["moves"], ["sex", "age"]).rename({"origin": "label"})
        moves = moves.sort(pl.col("destination").cast(pl.Enum(dimension.shown)), maintain_order=True)
        moves = moves.join(lived, on=keys, maintain_order="left")
        rates = moves.select(*keys, panel="Moves to " + pl.col("destination"), rate=pl.col("moves") / pl.col("Lx"))
        table = pl.concat([table, rates])
    table, note = first_panels(table.filter(pl.col("rate").is_finite(), pl.col("rate") >= _LEAST_RATE))
    if table.is_empty():
        return
    # Every age keeps its row, so that a line breaks where it has no rate.
    grid = table.select("sex", "label", "panel").unique(maintain_order=True)
    grid = grid.join(lived.select("age").unique(maintain_order=True), how="cross", maintain_order="left_right")
    table = steps(grid.join(table, on=grid.columns, how="left", maintain_order="left"))
    chart = (
        canvas.chart(table)
        .mark_line(strokeWidth=1.6)
        .encode(
            x=ages(),
            y=log_rates("rate"),
            color=alt.value(INK) if pooled else dimension.colour("from"),
            strokeDash=dashed_sexes(table),
            order="order:Q",
            tooltip=["age:Q", "sex:N", "label:N", "rate:Q"],
        )
    )
    caption = sentences(
        "Events over the cohort's person-years. "
        "A line breaks where nobody is at risk, or a rate is under one in a million. Equal rates hide one another.",
        "Moves at an exact age count as events only where some people stay behind."
        * bool(run.record["scenario"].get("moves_at_age")),
        note,
    )
    if pooled:
        caption = "For all states together: Sullivan's method does not tell their mortality apart."
    yield canvas.figure(
        f"rates{dimension.suffix}", f"Rates{dimension.by * (not pooled)}", caption, panels(chart, table)
    )
