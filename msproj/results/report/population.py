"""Charts of a projection, and of a stable population."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import altair as alt
import polars as pl

from msproj.axes import ALL
from msproj.results.report.canvas import (
    GREY,
    HEIGHT,
    INK,
    PALETTE,
    WIDTH,
    Canvas,
    Dimension,
    Figure,
    Run,
    coloured,
    panels,
    people_axis,
    years,
)

SEX_COLOURS = {ALL: INK, "female": "#882255", "male": "#117733"}
INDICATORS = {
    "tfr": "Total fertility (children per woman)",
    "life_expectancy": "Life expectancy (years)",
    "median_age": "Median age (years)",
    "old_dependency_ratio": "Old-age dependency (per person of working age)",
}
_PYRAMID_BARS = 45_000  # in all frames together, which keeps the page small
_COMPONENTS = {"births": 1, "immigration": 1, "net_migration": 1, "deaths": -1, "emigration": -1}


def projection_figures(run: Run) -> Iterator[Figure]:
    for dimension in run.dimensions:
        if run.aged:
            yield _pyramid(run, dimension)
        yield _totals(run, dimension)
        if dimension.several:
            yield _shares(run, dimension)
    if "quantiles" in run.tables:
        yield _fans(run)
    yield _components(run)
    for dimension in run.dimensions:
        if len(run.tables.get("moves", ())):
            yield from _flows(run, dimension)
    yield from _indicators(run)


def _stacked(run: Run, table: pl.DataFrame, value: str, keys: list[str]) -> pl.DataFrame:
    """Bars that run outwards from zero, the males to the left, per year of age."""
    side = pl.when((pl.col("sex") == "male") & (len(run.sexes) > 1)).then(-1).otherwise(1)
    table = table.with_columns(top=run.upper_bounds(), size=side * pl.col(value))
    table = table.with_columns(outer=pl.col("size").cum_sum().over(*keys, "sex", "age"))
    return table.with_columns(inner=pl.col("outer") - pl.col("size"))


def _pyramid_frame(run: Run, canvas: Canvas, bars: Any, reach: float, title: str, labels: str) -> Any:
    two, first = len(run.sexes) > 1, run.record["ages"][0]
    x = alt.X("inner:Q", title=title, scale=alt.Scale(domain=[-reach * two, reach]), axis=alt.Axis(labelExpr=labels))
    chart = bars.encode(
        x=x,
        x2="outer:Q",
        y=alt.Y("age:Q", title="Age (years)", scale=alt.Scale(nice=False, domainMin=first, zero=False)),
        y2="top:Q",
    )
    if two:
        sides = canvas.chart(pl.DataFrame({"inner": [-0.88 * reach, 0.88 * reach], "text": ["Males", "Females"]}))
        middle = canvas.chart(pl.DataFrame({"inner": [0]})).mark_rule(color="white")
        chart = (
            chart
            + middle.encode(x=x)
            + sides.mark_text(fontSize=13, color=INK).encode(x=x, y=alt.value(12), text="text:N")
        )
    return chart.properties(width=WIDTH, height=420)


def _pyramid(run: Run, dimension: Dimension) -> Figure:
    population, canvas = run.tables["population"], Canvas()
    dates = population["year"].unique().sort().to_list()
    each_frame = len(run.sexes) * len(run.record["ages"]) * len(dimension.shown) * len(run.dimensions)
    fitting = (
        n
        for n in range(1, len(dates))
        if (len(dates) - 1) % n == 0 and ((len(dates) - 1) // n + 1) * each_frame <= _PYRAMID_BARS * 2
    )
    shown = dates[:: next(fitting, len(dates) - 1)]
    table = dimension.added(population.filter(pl.col("year").is_in(shown)), ["year", "sex", "age"], ["population"])
    table = _stacked(run, table, "population", ["year"])
    # Lists of numbers take a fifth of the room of rows.
    numbers = ["age", "top", "inner", "outer"]
    packed = table.group_by("year", "sex", "label", maintain_order=True).agg(
        pl.col(numbers).cast(pl.Float64).round_sig_figs(5)
    )
    slider = alt.param(
        "year",
        value=shown[0],
        bind=alt.binding_range(min=shown[0], max=shown[-1], step=shown[1] - shown[0], name="Year "),
    )
    rows = canvas.chart(packed).transform_filter("abs(datum.year - year) < 1e-6").transform_flatten(numbers)
    rows = rows.transform_calculate(people="abs(datum.outer - datum.inner)")
    tooltip = ["sex:N", "age:Q", alt.Tooltip("label:N", title=dimension.name), alt.Tooltip("people:Q", format=",.0f")]
    bars = rows.mark_rect(strokeWidth=0.4).encode(
        color=dimension.colour(),
        stroke=alt.Stroke("label:N", scale=dimension.colour()["scale"], legend=None),
        tooltip=tooltip,
    )
    labels = "abs(datum.value) < 10000 ? format(abs(datum.value), ',~g') : format(abs(datum.value), '~s')"
    chart = _pyramid_frame(
        run, canvas, bars, 1.04 * (max(table["outer"].abs()) or 1), "People in each age group", labels
    )
    chart = chart.add_params(slider).properties(title=alt.Title(text={"expr": "'' + year"}, fontSize=15))
    return canvas.figure(f"pyramid{dimension.suffix}", f"Population pyramid{dimension.by}", run.open_note(), chart)


def _totals(run: Run, dimension: Dimension) -> Figure:
    canvas, table = Canvas(), dimension.added(run.tables["population"], ["year"], ["population"])
    chart = (
        canvas.chart(table)
        .mark_area()
        .encode(
            x=years(),
            y=alt.Y("population:Q", title="People", axis=people_axis()),
            color=dimension.colour(),
            order="order:Q",
            tooltip=[
                "year:Q",
                alt.Tooltip("label:N", title=dimension.name),
                alt.Tooltip("population:Q", format=",.0f"),
            ],
        )
    )
    return canvas.figure(
        f"population{dimension.suffix}", f"Population{dimension.by}", "", chart.properties(width=WIDTH, height=HEIGHT)
    )


def _shares(run: Run, dimension: Dimension) -> Figure:
    canvas, table = Canvas(), dimension.added(run.tables["population"], ["year"], ["population"])
    table = table.with_columns(share=pl.col("population") / pl.col("population").sum().over("year"))
    table = table.filter(pl.col("label") != dimension.shown[-1]) if dimension.folds else table
    chart = (
        canvas.chart(table)
        .mark_line()
        .encode(
            x=years(),
            y=alt.Y("share:Q", title="Share of the population", axis=alt.Axis(format="~%")),
            color=dimension.colour(),
            tooltip=["year:Q", alt.Tooltip("label:N", title=dimension.name), alt.Tooltip("share:Q", format=".1%")],
        )
    )
    caption = "Only the largest are drawn." * dimension.folds
    return canvas.figure(
        f"shares{dimension.suffix}", f"Shares{dimension.by}", caption, chart.properties(width=WIDTH, height=HEIGHT)
    )


def _step(run: Run) -> float:
    first, second = run.tables["population"]["year"].unique().sort()[:2]
    return second - first


def _components(run: Run) -> Figure:
    canvas, step, table = Canvas(), _step(run), run.tables["components"]
    signs = {name: sign for name, sign in _COMPONENTS.items() if name in table.columns and table[name].abs().sum()} or {
        "births": 1
    }
    yearly = table.group_by("year", maintain_order=True).agg(
        pl.col(name).sum() * sign / step for name, sign in signs.items()
    )
    bars = yearly.unpivot(index="year", variable_name="component").with_columns(
        pl.col("component").str.replace("_", " ")
    )
    bars = bars.with_columns(
        outer=pl.col("value").cum_sum().over("year", pl.col("value") > 0),
        start=pl.col("year") + 0.08 * step,
        end=pl.col("year") + 0.92 * step,
    )
    colours = dict(zip(_COMPONENTS, ("#44AA99", "#88CCEE", "#DDCC77", "#777777", "#CC6677")))
    y = alt.Y("outer:Q", title="People a year", axis=people_axis())
    chart = (
        canvas.chart(bars.with_columns(inner=pl.col("outer") - pl.col("value")))
        .mark_rect()
        .encode(
            x=years("start"),
            x2="end:Q",
            y=y,
            y2="inner:Q",
            color=coloured("component", [name.replace("_", " ") for name in signs], [colours[name] for name in signs]),
            tooltip=["year:Q", "component:N", alt.Tooltip("value:Q", format=",.0f")],
        )
    )
    net = yearly.select(start=pl.col("year") + step / 2, outer=pl.sum_horizontal(*signs))
    chart += (
        canvas.chart(net)
        .mark_line(color="black", point=alt.OverlayMarkDef(color="black", size=12))
        .encode(x=years("start"), y=y)
    )
    return canvas.figure(
        "components",
        "Components of change",
        "Gains stand above zero and losses below. The black line is the net change.",
        chart.properties(width=WIDTH, height=HEIGHT),
    )


def moves_between(run: Run, dimension: Dimension, table: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    table = table.filter(pl.col("dimension") == dimension.name) if "dimension" in table.columns else table
    ends = {"origin": dimension.label("from"), "destination": dimension.label("to")}
    return table.group_by(*keys, **ends, maintain_order=True).agg(pl.col("moves").sum()).filter(pl.col("moves") > 0)


def _flows(run: Run, dimension: Dimension) -> Iterator[Figure]:
    canvas, dates = Canvas(), run.tables["population"]["year"]
    table = moves_between(run, dimension, run.tables["moves"], []).with_columns(
        pl.col("moves") / (dates[-1] - dates[0])
    )
    if table.is_empty():
        return
    table = table.with_columns(dark=pl.col("moves") > 0.3 * pl.col("moves").max())
    scale, size = alt.Scale(domain=dimension.shown), len(dimension.shown)
    cells = canvas.chart(table).encode(
        x=alt.X("destination:N", title="To", scale=scale, axis=alt.Axis(orient="top", labelAngle=-35 * (size > 5))),
        y=alt.Y("origin:N", title="From", scale=scale),
    )
    chart = cells.mark_rect(stroke="white").encode(
        color=alt.Color("moves:Q", legend=None, scale=alt.Scale(range=["#F2F2F2", INK], type="sqrt", domainMin=0))
    )
    text = cells.transform_calculate(text="format(datum.moves, datum.moves < 100 ? '.2~r' : ',.0f')").mark_text()
    chart += text.encode(text="text:N", color=alt.condition("datum.dark", alt.value("white"), alt.value("black")))
    caption = f"Moves a year, on average from {dates[0]:g} to {dates[-1]:g}."
    yield canvas.figure(
        f"flows{dimension.suffix}",
        f"Flows{dimension.by}",
        caption,
        chart.properties(width=min(110 * size, WIDTH), height=38 * size),
    )


def headline_indicators(run: Run, table: pl.DataFrame, population: bool) -> pl.DataFrame:
    """The totals that are worth a chart, each with its `panel`. Only life expectancy is by sex."""
    names = ({"population": "Population (people)"} if population else {}) | INDICATORS
    names |= {name: name for name in list(run.record["scenario"].get("totals", {}))[:8]}
    table = run.totals(table).filter(
        pl.col("indicator").is_in(list(names)), (pl.col("sex") == ALL) | (pl.col("indicator") == "life_expectancy")
    )
    order = pl.col("indicator").replace_strict({name: at for at, name in enumerate(names)}, return_dtype=pl.Int32)
    return table.sort(order, maintain_order=True).with_columns(
        panel=pl.col("indicator").replace_strict(names, return_dtype=pl.String)
    )


def level(field: str = "value") -> Any:
    return alt.Y(f"{field}:Q", title=None, scale=alt.Scale(zero=False), axis=people_axis(tickCount=5))


def _sex_colour(table: pl.DataFrame) -> Any:
    sexes = table["sex"].unique(maintain_order=True).to_list()
    return coloured("sex", sexes, [SEX_COLOURS[sex] for sex in sexes], "sex")


def with_headroom(chart: Any) -> Any:
    """A level that never changes would otherwise have an axis with one tick, or ticks a round-off apart."""
    return (
        chart.transform_calculate(pad="datum.value * 1.02", floor="datum.value * 0.98")
        .mark_rule(opacity=0)
        .encode(y=level("floor"), y2="pad:Q")
    )


def _indicators(run: Run) -> Iterator[Figure]:
    canvas, table = Canvas(), headline_indicators(run, run.tables["indicators"], population=False)
    if len(table):
        base = canvas.chart(table.select("year", "panel", "sex", "value")).encode(x=years())
        lines = base.mark_line(point=table["year"].n_unique() < 4).encode(
            y=level(), color=_sex_colour(table), tooltip=["year:Q", "sex:N", "value:Q"]
        )
        yield canvas.figure(
            "indicators",
            "Indicators",
            "Rates are shown at the start of their step.",
            panels(with_headroom(base) + lines, table["panel"].unique(maintain_order=True)),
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
    spans = " and ".join(f"{100 * low:g} to {100 * high:g}%" for low, high in pairs)
    return (
        rows,
        f"The line is the {100 * levels[len(levels) // 2]:g}% quantile of the draws, and the bands run from {spans}.",
    )


def _fans(run: Run) -> Figure:
    canvas, totals = Canvas(), run.tables["quantiles"].filter(pl.col("age") == ALL)
    table = headline_indicators(run, totals, population=True).with_columns(
        colour=pl.col("sex").replace_strict(SEX_COLOURS)
    )
    for dimension in (one for one in run.dimensions if one.several and not one.folds):
        own = dimension.margin(totals).filter(pl.col("indicator") == "population", pl.col("sex") == ALL)
        colours = dict(zip(dimension.shown, dimension.colour()["scale"]["range"]))
        own = own.with_columns(
            panel="Population, " + pl.col("label") + " (people)", colour=pl.col("label").replace_strict(colours)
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
    caption += " Life expectancy is dark red for females and green for males." * (len(run.sexes) > 1)
    return canvas.figure(
        "fans",
        "Uncertainty",
        caption,
        panels(with_headroom(base) + area + line, table["panel"].unique(maintain_order=True)),
    )


def stable_figures(run: Run) -> Iterator[Figure]:
    for name, column in (("stable", "share"), ("stationary", "population")):
        for dimension in run.dimensions if name in run.tables else ():
            if run.aged:
                yield _stable_pyramid(run, dimension, name, column)
            if dimension.several and name == "stable":
                yield _stable_shares(run, dimension)
    if "convergence" in run.tables:
        yield _convergence(run)


def _stable_pyramid(run: Run, dimension: Dimension, name: str, column: str) -> Figure:
    canvas = Canvas()
    table = dimension.added(run.tables[name], ["sex", "age"], [column]).with_columns(
        pl.col(column) / pl.col(column).sum()
    )
    table = _stacked(run, table, column, [])
    today = (
        run.tables.get("base", table.clear())
        .group_by("sex", "age", maintain_order=True)
        .agg(pl.col("share" if "base" in run.tables else column).sum().alias("share"))
    )
    today = _stacked(run, today, "share", [])
    reach = 1.04 * max(table["outer"].abs().to_list() + today["outer"].abs().to_list())
    bars = canvas.chart(table.select("label", "age", "top", "inner", "outer")).mark_rect(strokeWidth=0.4)
    bars = bars.encode(
        color=dimension.colour(), stroke=alt.Stroke("label:N", scale=dimension.colour()["scale"], legend=None)
    )
    chart = _pyramid_frame(
        run, canvas, bars, reach, "Share of the population in each age group", "format(abs(datum.value), '~%')"
    )
    if len(today):
        corners = pl.concat(
            today.select("sex", inner="outer", age=pl.col(edge).cast(pl.Float64), order=2 * pl.int_range(pl.len()) + at)
            for at, edge in enumerate(("age", "top"))
        )
        chart += (
            canvas.chart(corners)
            .mark_line(color="black", strokeWidth=1.3)
            .encode(x="inner:Q", y="age:Q", detail="sex:N", order="order:Q")
        )
    caption = "The black outline is the base population. " * bool(len(today)) + run.open_note()
    return canvas.figure(f"{name}{dimension.suffix}", f"The {name} population{dimension.by}", caption, chart)


def _stable_shares(run: Run, dimension: Dimension) -> Figure:
    canvas, names = Canvas(), {"base": "Base population", "stable": "Stable population"}
    table = pl.concat(
        dimension.added(run.tables[name], [], ["share"]).with_columns(when=pl.lit(label))
        for name, label in names.items()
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
            y=alt.Y("when:N", title=None),
            color=dimension.colour(),
            order="order:Q",
            tooltip=[alt.Tooltip("label:N", title=dimension.name), alt.Tooltip("share:Q", format=".1%")],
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
        "distance": "Share of people in another cell than in the stable form",
        "growth_rate": "Growth rate (a year)",
    }
    table = run.tables["convergence"].unpivot(index="years", variable_name="panel")
    table = table.with_columns(
        pl.col("panel").replace_strict(names), limit=pl.when(pl.col("panel") == "distance").then(0.0).otherwise(rate)
    )
    base = canvas.chart(table)
    line = base.mark_line(color=PALETTE[0]).encode(
        x=years("years", "Years at constant rates"), y=alt.Y("value:Q", title=None, axis=alt.Axis(format="~%"))
    )
    limit = base.mark_rule(color=GREY, strokeDash=[4, 3]).encode(y="mean(limit):Q")
    return canvas.figure(
        "convergence",
        "The path to the stable population",
        "The dashed line is where each ends up.",
        panels(limit + line, list(names.values())),
    )
