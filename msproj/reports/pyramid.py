"""Population pyramids."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any

import altair as alt
import polars as pl

from msproj.axes import ALL
from msproj.reports.canvas import (
    INK,
    WIDTH,
    Canvas,
    Dimension,
    Figure,
    Run,
    sentences,
)
from msproj.results import names

# In all years together, which keeps the page small.
_TOTAL_BARS = 40_000
PLACE_BARS = 330_000
_BROAD = 5  # years


def stacked(run: Run, table: pl.DataFrame, value: str, keys: list[str]) -> pl.DataFrame:
    """Bars that run outwards from zero, the males to the left."""
    side = pl.when((pl.col("sex") == "male") & (len(run.sexes) > 1)).then(-1).otherwise(1)
    table = table.with_columns(top=run.upper_bounds(), size=side * pl.col(value))
    table = table.with_columns(outer=pl.col("size").cum_sum().over(*keys, "sex", "age"))
    return table.with_columns(inner=pl.col("outer") - pl.col("size"))


def pyramid_frame(
    run: Run, canvas: Canvas, rows: Any, dimension: Dimension | None, reach: float | pl.DataFrame, title: str, form: str
) -> Any:
    """`rows` is a chart of what `stacked` gives, and `form` the format of its numbers.

    `reach` is where the axis ends, or a table of each place's.
    """
    two, first = len(run.sexes) > 1, run.record["ages"][0]
    ends = reach if isinstance(reach, pl.DataFrame) else pl.DataFrame({"reach": [reach]})
    sides = pl.DataFrame({"side": [-1.0 * two, 1.0], "text": ["Males" * two, "Females" * two]})
    ends = ends.join(sides, how="cross").with_columns(inner=pl.col("reach") * pl.col("side")).drop("reach")
    edges = canvas.of_each_place(ends) if "place" in ends.columns else canvas.chart(ends)
    top = pl.DataFrame({"age": run.record["ages"][-1:]}).select(run.upper_bounds()).item()
    x = alt.X(
        "inner:Q",
        title=title + f", {run.sexes[0]}" * (not two and run.sexes[0] != ALL),
        scale=alt.Scale(nice=False, domain=alt.ExprRef(f"pluck(data('{edges.data.name}'), 'inner')")),
        axis=alt.Axis(format=form, tickCount=7, labelExpr="replace(datum.label, /^[-\\u2212]/, '')"),
    )
    # Each bar reaches a little under the next, or the background would show between them as faint lines.
    chart = rows.mark_rect(y2Offset=-0.9, clip=True).encode(
        x=x,
        x2="outer:Q",
        y=alt.Y("age:Q", title="Age (years)", scale=alt.Scale(nice=False, domain=[first, top], zero=False)),
        y2="top:Q",
        color=dimension.colour() if dimension else alt.value("#D5D5D5"),
    )
    words = edges.mark_text(fontSize=13, color=INK, align=alt.ExprRef("datum.side < 0 ? 'left' : 'right'"))
    chart += words.encode(x=x, y=alt.value(-9), text="text:N")
    if two:
        chart += canvas.chart(pl.DataFrame({"inner": [0]})).mark_rule(color="white").encode(x=x)
    return chart.properties(width=WIDTH, height=420)


def outwards(run: Run, field: str) -> str:
    """An expression for a count on its sex's side."""
    return f"(datum.sex == 'male' ? -1 : 1) * datum.{field}" if len(run.sexes) > 1 else f"datum.{field}"


def outline(run: Run, rows: Any, field: str = "people") -> Any:
    """The edge of a pyramid, to be given a line's mark. `rows` have a sex, an age and its top."""
    rows = rows.transform_fold(["age", "top"], as_=["end", "height"])
    rows = rows.transform_calculate(edge=outwards(run, field), along="datum.age + datum.height")
    return rows.encode(x="edge:Q", y="height:Q", detail="sex:N", order="along:Q")


def reaches(*tables: pl.DataFrame) -> pl.DataFrame:
    """For each place, a little more than the longest bar. The tables' last column has the bars."""
    longest = pl.concat(table.select("place", reach=table.columns[-1]) for table in tables)
    longest = longest.group_by("place", maintain_order=True).agg(pl.col("reach").max() * 1.04)
    return longest.with_columns(pl.col("reach").replace(0, 1))


def broadened(run: Run, table: pl.DataFrame, values: Sequence[str], too_many: bool) -> tuple[pl.DataFrame, str]:
    """With each age group's `top`. Where there are too many bars, places other than the total have wider groups."""
    ages = [float(age) for age in run.record["ages"]]
    table = table.with_columns(pl.col("age").cast(pl.Float64), top=run.upper_bounds())
    wide = [age for age in ages if age % _BROAD == 0 or age in (ages[0], ages[-1])]
    if not too_many or wide == ages:
        return table, ""
    lower = {age: max(bound for bound in wide if bound <= age) for age in ages}
    table = table.with_columns(age=pl.when(pl.col("place") > 0).then(pl.col("age").replace(lower)).otherwise("age"))
    keys = [name for name in table.columns if name not in (*values, "top")]
    table = table.group_by(keys, maintain_order=True).agg(pl.col(values).sum(), pl.col("top").max())
    return table, f"To keep this file small, all but the total have age groups of {_BROAD} years."


def _evenly(dates: list[float], each: int, most: int) -> list[float]:
    """As many dates as fit, evenly spaced for a slider: the first and the last at least."""
    steps = len(dates) - 1
    return dates[:: next((n for n in range(1, steps) if steps % n == 0 and (steps // n + 1) * each <= most), steps)]


def _parts(run: Run, dimension: Dimension) -> pl.DataFrame:
    """place, state, label, order. Of crossed states' pyramids, a place has those that divide it, or else the first."""
    at, cells = dimension.all_names.index(dimension.name), list(product(*run.record["states"].values()))
    order, rows = {label: position for position, label in enumerate(dimension.named)}, []
    for place, states in run.members.group_by("place", maintain_order=True).agg("state").iter_rows():
        labels = [cells[state][at] for state in states]
        if place and len(set(labels)) == 1 and (at or len(states) > 1):
            continue
        if not place or (len(set(labels)) > 1 and dimension.several):
            labels = [dimension.merged.get(label, label) for label in labels]
        rest = "others" if order.keys() & set(labels) else run.places[place].name
        rest = dimension.shown[-1] if place == 0 else labels[0] if len(set(labels)) == 1 else rest
        rows += [
            (place, state, label if label in order else rest, order.get(label, len(order)))
            for state, label in zip(states, labels)
        ]
    return pl.DataFrame(rows, schema=["place", "state", "label", "order"], orient="row")


def _bars(run: Run, parts: pl.DataFrame, dates: list[float]) -> pl.DataFrame:
    people = run.tables["population"].filter(pl.col("year").is_in(dates))
    people = people.select("year", "sex", "age", people="population", state=run.state_position())
    keys = ["place", "year", "order", "sex", "age"]
    bars = (
        people.join(parts.drop("label"), on="state", maintain_order="left").group_by(keys).agg(pl.col("people").sum())
    )
    return bars.join(parts.drop("state").unique(), on=["place", "order"]).sort(keys)


def _intervals(run: Run, bars: pl.DataFrame) -> pl.DataFrame:
    """Of each whole bar after the base year, where the draws have them."""
    keys, levels = ["place", "year", "sex", "age"], run.summary.levels
    assert levels
    wanted = (
        bars.select("place", pl.col("year").cast(pl.Float64)).unique().filter(pl.col("year") > pl.col("year").min())
    )
    drawn = run.summary.quantiles("population", wanted["year"].unique().to_list())
    drawn = drawn.join(wanted, on=keys[:2]).with_columns(pl.col("age").cast(pl.Float64))
    low, high = (
        drawn.filter(pl.col("quantile") == level).select(*keys, pl.col("value").alias(name))
        for name, level in zip(("low", "high"), levels)
    )
    ages = {float(f"{age:.12g}"): float(age) for age in run.record["ages"]}
    both = low.join(high, on=keys).with_columns(pl.col("age").replace(ages)).sort(keys)
    return both.select(*keys, run.upper_bounds().alias("top"), "low", "high")


def moving_pyramid(run: Run, dimension: Dimension) -> Figure:
    canvas, parts = Canvas(), _parts(run, dimension)
    dates = run.yearly_population["year"].unique().sort().to_list()
    levels = run.summary.levels if "quantiles" in run.tables else None
    cells = len(run.sexes) * len(run.record["ages"]) * len(run.dimensions)
    own, others = parts.filter(pl.col("place") == 0), parts.filter(pl.col("place") > 0)
    each = cells * (others.n_unique(["place", "order"]) + 2 * bool(levels) * others["place"].n_unique())
    shown = _evenly(dates, cells * (len(dimension.shown) + 2 * bool(levels)), _TOTAL_BARS)
    fewer = _evenly(dates, each, PLACE_BARS) if each else shown
    table = pl.concat([_bars(run, own, shown), *([_bars(run, others, fewer)] if each else [])])
    table, widened = broadened(run, table, ["people"], 2 * each > 1.5 * PLACE_BARS and not levels)

    rows, now = canvas.of_each_place(table), "abs(datum.year - year) < 1e-6"
    bars = rows.transform_filter(now).transform_calculate(size=outwards(run, "people"))
    bars = bars.transform_stack(["inner", "outer"], "size", ["sex", "age"], sort=[alt.SortField("order")])
    bars = bars.encode(tooltip=["sex:N", "age:Q", dimension.tooltip, alt.Tooltip("people:Q", format=",.0f")])
    whole = table.group_by("place", "year", "sex", "age", maintain_order=True).agg(pl.col("people").sum())
    spans = _intervals(run, table) if levels else pl.DataFrame()
    reach = reaches(whole, *([spans] if len(spans) else []))
    chart = pyramid_frame(run, canvas, bars, dimension, reach, "People in each age group", ",f")
    first = rows.transform_filter(f"abs(datum.year - {dates[0]!r}) < 1e-6 && year > datum.year + 1e-6")
    first = first.transform_aggregate(people="sum(people)", groupby=["sex", "age", "top"])
    chart += outline(run, first).mark_line(color="black", strokeWidth=1, strokeDash=[3, 2] if levels else [1, 0])
    if len(spans):
        lines = canvas.of_each_place(spans).transform_filter(now)
        lines = lines.transform_calculate(
            near=outwards(run, "low"), far=outwards(run, "high"), middle="(datum.age + datum.top) / 2"
        )
        tooltip = ["sex:N", "age:Q", *(alt.Tooltip(f"{end}:Q", format=",.0f") for end in ("low", "high"))]
        lines, width = lines.encode(x="near:Q", x2="far:Q", y="middle:Q"), min(3, 130 / len(run.record["ages"]))
        chart += lines.mark_rule(color="white", strokeWidth=1.8 * width)  # so that it shows on a dark bar
        chart += lines.mark_rule(color=INK, strokeWidth=width).encode(tooltip=tooltip)
    slider = alt.binding_range(min=shown[0], max=shown[-1], step=shown[1] - shown[0], name="Year ")
    chart = chart.add_params(alt.param("year", value=shown[-1], bind=slider))
    chart = chart.properties(title=alt.Title(text={"expr": "'' + year"}, fontSize=15))
    caption = sentences(
        f"The {'dashed ' * bool(levels)}outline is {names.year(dates[0])}.",
        f"Dark lines span the {names.interval(*levels)} of each whole bar." if levels else "",
        "These results have them only for single states: run the projection again for the sums."
        * bool(levels and len(run.places) > 1 and "group_quantiles" not in run.tables),
        run.open_note(),
        "To keep this file small, the slider skips years." * (min(len(shown), len(fewer)) < len(dates)),
        widened,
    )
    return canvas.figure(f"pyramid{dimension.suffix}", f"Population pyramid{dimension.by}", caption, chart)
