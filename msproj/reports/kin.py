"""Charts of expected kin, and of the unions and kin of a simulation with partners."""

from __future__ import annotations

from collections.abc import Iterator

import altair as alt
import polars as pl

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
    number_axis,
    panels,
    sentences,
    sex_colour,
    years,
)
from msproj.results.kin_headlines import telling_ages

_KIND = pl.col("kin").str.replace_all("_", " ")
_WITHOUT = ("partner", "children", "siblings", "grandchildren", "partner_and_children", "close_kin")
_EVENTS = ("formed", "separations", "widows", "widowers", "unmatched")
_MANY = 6


def kin_figures(run: Run) -> Iterator[Figure]:
    if run.record["command"] == "kin":
        yield from (_over_time(run, name) for name in ("year", "born") if name in run.tables["summary"].columns)
        yield _living_and_lost(run)
        yield from (_by_state(run, dimension) for dimension in run.dimensions if dimension.several)
    if "unions" in run.tables:
        yield from (_unions(run), _age_gaps(run), _simulated(run, "living"), _simulated(run, "none"), _spread(run))


def _last(table: pl.DataFrame) -> tuple[pl.DataFrame, str]:
    for name, words in (("year", "In"), ("born", "For those born in")):
        if name in table.columns:
            table = table.filter(pl.col(name) == pl.col(name).max())
            return table, f"{words} {table[name][0]:g}."
    return table, ""


def _over_time(run: Run, name: str) -> Figure:
    canvas, shown = Canvas(), {float(age): f"{age:g}" for age in telling_ages(run.record["ages"])}
    sex, age = "female" if "female" in run.sexes else run.sexes[0], pl.col("age").cast(pl.Float64)
    table = run.tables["summary"].filter(age.is_in(list(shown)), sex=sex)
    table = table.select(name, "living", panel=_KIND, label=age.replace_strict(shown, return_dtype=pl.String))
    chart = (
        canvas.chart(table)
        .mark_line(point=table[name].n_unique() < 15)
        .encode(
            x=years(name, "Year of birth" if name == "born" else "Year of the rates"),
            y=alt.Y("living:Q", title="Expected number"),
            color=coloured("label", list(shown.values()), OTHER_COLOURS, "at age"),
            tooltip=[f"{name}:Q", alt.Tooltip("label:N", title="age"), alt.Tooltip("living:Q", format=".2f")],
        )
    )
    title = "Living kin by cohort" if name == "born" else "Living kin by period"
    caption = f"Of a {'woman' if sex == 'female' else 'person'} who is alive at each of these ages."
    return canvas.figure("kin-series", title, caption, panels(chart, table))


def _living_and_lost(run: Run) -> Figure:
    canvas, (table, when) = Canvas(), _last(run.tables["summary"])
    table = table.with_columns(panel=_KIND).unpivot(["living", "lost"], index=["panel", "sex", "age"])
    chart = (
        canvas.chart(table)
        .mark_line()
        .encode(
            x=ages("The person's age"),
            y=alt.Y("value:Q", title="Expected number"),
            color=sex_colour(run.sexes),
            strokeDash=alt.StrokeDash("variable:N", title=None),
            tooltip=["sex:N", "age:Q", alt.Tooltip("variable:N", title="kin"), alt.Tooltip("value:Q", format=".2f")],
        )
    )
    caption = sentences(
        when,
        "Of a person who is alive at each age. The lost have died since that person's birth.",
        "Where one sex is not seen, it has the same kin as the other." * (len(run.sexes) > 1),
    )
    return canvas.figure("kin", "Living and lost kin", caption, panels(chart, table))


def _by_state(run: Run, dimension: Dimension) -> Figure:
    canvas, (table, when) = Canvas(), _last(run.tables["kin"])
    sex = "female" if "female" in run.sexes else run.sexes[0]
    table = table.filter(pl.col("sex") == sex).with_columns(panel=_KIND)
    added = dimension.added(table, ["panel", "age"], ["living"])
    chart = (
        canvas.chart(added)
        .mark_area()
        .encode(
            x=ages("The person's age"),
            y=alt.Y("living:Q", title="Expected number"),
            color=dimension.colour(),
            order="order:Q",
            tooltip=["label:N", "age:Q", alt.Tooltip("living:Q", format=".2f")],
        )
    )
    caption = sentences(when, "Of a woman." * (sex == "female"), "The colours are of the relatives' own states.")
    return canvas.figure(f"kin-states{dimension.suffix}", f"Living kin{dimension.by}", caption, panels(chart, table))


def _unions(run: Run) -> Figure:
    canvas, table = Canvas(), run.tables["unions"].unpivot(_EVENTS, index="year")
    chart = (
        canvas.chart(table)
        .mark_line(point=table["year"].n_unique() < 15)
        .encode(
            x=years(title="Year in which the step begins"),
            y=alt.Y("value:Q", title="In each step", axis=number_axis()),
            color=coloured("variable", _EVENTS, OTHER_COLOURS),
            tooltip=["year:Q", alt.Tooltip("variable:N", title="event"), alt.Tooltip("value:Q", format=",.0f")],
        )
    )
    caption = "The unmatched are unions that found no free man."
    return canvas.figure("unions", "Unions that begin and end", caption, chart.properties(width=WIDTH, height=HEIGHT))


def _age_gaps(run: Run) -> Figure:
    canvas = Canvas()
    table = run.tables["age_gaps"].select("gap", "share", low=pl.col("gap") - 0.45, high=pl.col("gap") + 0.45)
    chart = (
        canvas.chart(table)
        .mark_bar(color=INK)
        .encode(
            x=alt.X("low:Q", title="The man's age less the woman's (years)"),
            x2="high:Q",
            y=alt.Y("share:Q", title="Share of new unions", axis=alt.Axis(format="%")),
            y2=alt.datum(0),
            tooltip=["gap:Q", alt.Tooltip("share:Q", format=".1%")],
        )
    )
    caption = "As they came about, which differs from the stated distribution where free men are scarce."
    return canvas.figure("age-gaps", "Age gaps", caption, chart.properties(width=WIDTH, height=HEIGHT))


def _simulated(run: Run, column: str) -> Figure:
    canvas, (table, when), shares = Canvas(), _last(run.tables["kin"]), column == "none"
    table = table.filter(pl.col("kin").is_in(_WITHOUT) if shares else ~pl.col("kin").is_in(_WITHOUT[-2:]))
    value, margin = pl.col(column), 2 * pl.col(f"{column}_se")
    table = table.select(
        "sex",
        "age",
        panel=_KIND,
        value=value,
        low=(value - margin).clip(0),
        high=(value + margin).clip(0, 1 if shares else None),
    )
    base = canvas.chart(table).encode(x=ages("Age group"), color=sex_colour(run.sexes))
    axis = {"title": "Share with none", "axis": alt.Axis(format="%")} if shares else {"title": "Mean number"}
    chart = base.mark_area(opacity=0.2).encode(y=alt.Y("low:Q", **axis), y2="high:Q") + base.mark_line().encode(
        y=alt.Y("value:Q", **axis),
        tooltip=["sex:N", "age:Q", alt.Tooltip("value:Q", format=".1%" if shares else ".2f")],
    )
    caption = sentences(
        when,
        "Close kin are a partner, children, parents and siblings." * shares,
        "The bands are two standard errors. Ages whose kin are not yet known are left out.",
    )
    name, title = ("no-kin", "People without living kin") if shares else ("living-kin", "Living kin")
    return canvas.figure(name, title, caption, panels(chart, table))


def _spread(run: Run) -> Figure:
    canvas, (table, when) = Canvas(), _last(run.tables["kin_counts"])
    labels = [*map(str, range(_MANY)), f"{_MANY} or more"]
    table = (
        table.filter(kin="close_kin")
        .drop_nulls("share")
        .group_by("sex", "age", order=pl.col("count").clip(0, _MANY), maintain_order=True)
        .agg(pl.col("share").sum())
        .with_columns(label=pl.col("order").replace_strict(dict(enumerate(labels)), return_dtype=pl.String))
    )
    shades = ("#331018", "#6B2737", "#A04858", "#CC6677", "#E09AA5", "#EFC6CC", "#F8E6E9")
    chart = (
        canvas.chart(table)
        .mark_area()
        .encode(
            x=ages("Age group"),
            y=alt.Y("share:Q", title="Share of people", axis=alt.Axis(format="%"), scale=alt.Scale(domain=[0, 1])),
            color=coloured("label", labels, shades, "close kin"),
            order="order:Q",
            tooltip=["age:Q", alt.Tooltip("label:N", title="close kin"), alt.Tooltip("share:Q", format=".1%")],
        )
    )
    caption = sentences(when, "A partner, and living children, parents and siblings.")
    return canvas.figure("close-kin", "How many close kin people have", caption, by_sex(chart, run.sexes))
