"""Charts that set a model beside what it should match: records, a simulation's expected values, or its inputs."""

from __future__ import annotations

from collections.abc import Iterator

import altair as alt
import polars as pl

from msproj.axes import ALL
from msproj.results.report.canvas import (
    INK,
    PALETTE,
    WIDTH,
    Canvas,
    Figure,
    Run,
    ages,
    coloured,
    log_rates,
    panels,
    people_axis,
    years,
)
from msproj.results.report.population import SEX_COLOURS

_MOST_PANELS = 16
_LIVES = 30
_MOVE = pl.col("from") + " to " + pl.col("to")


def _first_panels(table: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    names = table["panel"].unique(maintain_order=True).to_list()[:_MOST_PANELS]
    return table.filter(pl.col("panel").is_in(names)), names


def estimation_figures(run: Run) -> Iterator[Figure]:
    if len(run.tables.get("observed_expected", ())):
        yield _observed_and_fitted(run)
    if "exposures" in run.tables:
        yield _observed_rates(run)
    if len(run.tables.get("baseline", ())):
        yield _baseline(run)


def _observed_and_fitted(run: Run) -> Figure:
    canvas, table = Canvas(), run.tables["observed_expected"].with_columns(panel=_MOVE)
    table = table.filter((pl.col("observed") + pl.col("expected")).sum().over("panel") > 0)
    clock = next((name for name in ("age", "duration") if name in table.columns), None)
    colour = coloured("kind", ["observed", "fitted"], [INK, PALETTE[5]])
    both = table.rename({"expected": "fitted"}).unpivot(
        ["observed", "fitted"], index=["panel", *filter(None, [clock])], variable_name="kind"
    )
    if clock is None:
        chart = (
            canvas.chart(both)
            .mark_bar()
            .encode(
                x=alt.X("value:Q", title="Count"),
                y=alt.Y("panel:N", title=None, sort=None),
                yOffset="kind:N",
                color=colour,
            )
        )
        return canvas.figure("fit", "Observed against fitted", "", chart.properties(width=WIDTH - 100))
    both, names = _first_panels(both.rename({clock: "age"}))
    base = canvas.chart(both).encode(
        x=ages(f"{clock.capitalize()} (years, start of five-year band)"),
        y=alt.Y("value:Q", title="Count"),
        color=colour,
        tooltip=["age:Q", "kind:N", "value:Q"],
    )
    chart = base.transform_filter("datum.kind == 'fitted'").mark_line() + base.transform_filter(
        "datum.kind == 'observed'"
    ).mark_circle(size=45, opacity=1)
    return canvas.figure(
        "fit",
        "Observed against fitted",
        "The counts in the records, and those that the model expects for the same people.",
        panels(chart, names),
    )


def _observed_rates(run: Run) -> Figure:
    canvas, table = Canvas(), run.tables["exposures"].filter(pl.col("events") > 0)
    table, names = _first_panels(
        table.with_columns(
            panel=_MOVE + ", from " + pl.col("year").cast(pl.String) if "year" in table.columns else _MOVE
        )
    )
    shift = pl.col("sex").replace_strict({sex: (at + 1) / (len(run.sexes) + 1) for at, sex in enumerate(run.sexes)})
    table = table.with_columns(age=pl.col("age") + shift * (run.upper_bounds() - pl.col("age")))
    base = canvas.chart(table).encode(
        x=ages(), color=coloured("sex", run.sexes, [SEX_COLOURS[sex] for sex in run.sexes], "sex")
    )
    title = "Per person-year (log scale)"
    chart = base.mark_rule().encode(y=log_rates("lower", title), y2="upper:Q") + base.mark_circle(
        size=30, opacity=1
    ).encode(y=log_rates("rate", title))
    return canvas.figure(
        "observed-rates",
        "Observed rates",
        "With 95% intervals. Groups with no events are not drawn.",
        panels(chart, names),
    )


def _baseline(run: Run) -> Figure:
    canvas = Canvas()
    table, names = _first_panels(run.tables["baseline"].with_columns(panel=_MOVE))
    chart = canvas.chart(table.gather_every(1 + len(table) // 5000)).mark_line(
        interpolate="step-after", color=PALETTE[0]
    )
    chart = chart.encode(
        x=alt.X("time:Q", title="Time (years)", scale=alt.Scale(zero=False)),
        y=alt.Y("cumulative_hazard:Q", title="Cumulative hazard"),
    )
    return canvas.figure("baseline", "Baseline hazard", "At covariates zero.", panels(chart, names))


def simulation_figures(run: Run) -> Iterator[Figure]:
    for dimension in run.dimensions:
        canvas, table = Canvas(), run.tables["lifelines"]
        table = table.filter(
            pl.col("person")
            .cast(pl.String)
            .is_in(table["person"].unique(maintain_order=True).head(_LIVES).cast(pl.String).to_list())
        )
        clock, title = ("year", "Year") if "from_year" in table.columns else ("age", "Age (years)")
        table = table.select(
            "ended", life=pl.col("person").rle_id(), label=dimension.label(), start=f"from_{clock}", stop=f"to_{clock}"
        )
        base = canvas.chart(table).encode(
            y=alt.Y("life:O", axis=alt.Axis(labels=False, ticks=False, domain=False), title="One line for each person")
        )
        chart = base.mark_bar(size=7).encode(x=years("start", title), x2="stop:Q", color=dimension.colour())
        chart += (
            base.transform_filter("datum.ended == 'death'")
            .mark_tick(color="black", thickness=2, size=11)
            .encode(x="stop:Q")
        )
        yield canvas.figure(
            f"lifelines{dimension.suffix}",
            f"Some simulated lives{dimension.by}",
            "A black mark is a death.",
            chart.properties(width=WIDTH, height=13 * table["life"].n_unique() + 13),
        )
    if "agreement" in run.tables:
        yield _agreement(run)


def _agreement(run: Run) -> Figure:
    canvas, table, dimension = Canvas(), run.tables["agreement"], run.dimensions[0]
    dated = "year" in table.columns
    table = table.filter(
        pl.col("indicator") == ("population" if dated else "life_expectancy"), (pl.col("sex") == ALL) | (not dated)
    )
    table = pl.concat(
        [
            run.totals(table).with_columns(label=pl.lit("all states")),
            *([dimension.margin(table)] if dimension.several else []),
        ]
    )
    table = table.with_columns(
        low=pl.col("simulated") - 1.96 * pl.col("se"), high=pl.col("simulated") + 1.96 * pl.col("se")
    )
    title = "Simulated against expected"
    if dated:
        table, names = _first_panels(table.with_columns(panel="Population, " + pl.col("label") + " (people)"))
        base = canvas.chart(table).encode(x=years())
        y = alt.Y("low:Q", title=None, scale=alt.Scale(zero=False), axis=people_axis())
        chart = base.mark_area(color=PALETTE[5], opacity=0.3).encode(y=y, y2="high:Q") + base.mark_line(
            color=PALETTE[5]
        ).encode(y="simulated:Q")
        chart += base.mark_line(color="black", strokeDash=[4, 3]).encode(y="expected:Q")
        return canvas.figure(
            "agreement",
            title,
            "The simulation with its 95% Monte Carlo interval; the dashed line is the projection.",
            panels(chart, names),
        )
    gap = [(pl.col(name) - pl.col("expected")).alias(name) for name in ("simulated", "low", "high")]
    name = (
        pl.col("label")
        + (", " + pl.col("sex") if len(run.sexes) > 1 else pl.lit(""))
        + ": "
        + pl.col("expected").round(2).cast(pl.String)
    )
    base = canvas.chart(table.with_columns(*gap, name=name)).encode(
        y=alt.Y("name:N", title="Expected years", sort=None)
    )
    chart = base.mark_rule(color=PALETTE[5]).encode(
        x=alt.X("low:Q", title="Simulated less expected life expectancy (years)"), x2="high:Q"
    )
    chart += base.mark_circle(color=PALETTE[5], size=60, opacity=1).encode(x="simulated:Q") + canvas.chart(
        pl.DataFrame({"zero": [0]})
    ).mark_rule().encode(x="zero:Q")
    return canvas.figure(
        "agreement",
        title,
        "With 95% Monte Carlo intervals.",
        chart.properties(width=WIDTH - 120, height=26 * len(table)),
    )


def input_figures(run: Run) -> Iterator[Figure]:
    """The inputs of the first year, for the states that have a colour."""
    dimension = run.dimensions[0]
    for name in ("mortality", "transitions", "fertility", "emigration", "immigration", "net_migration"):
        table = run.tables.get(name)
        if table is None or not run.aged or len(run.dimensions) > 1 or table.is_empty():
            continue
        caption = f"In {table['year'][0]:g}." if "year" in table.columns else ""
        table = table.filter(pl.col("year") == table["year"][0]) if "year" in table.columns else table
        label = next(
            (pl.col(column) for column in ("from", dimension.name) if column in table.columns),
            pl.lit(dimension.shown[0]),
        )
        keys = {
            "label": label,
            "sex": pl.col("sex") if "sex" in table.columns else pl.lit(ALL),
            "panel": "To " + pl.col("to") if "to" in table.columns else pl.lit(""),
        }
        table = (
            table.filter(label.is_in(dimension.shown))
            .group_by("age", **keys, maintain_order=True)
            .agg(pl.col("value").sum())
        )
        logged = name in ("mortality", "transitions")
        table, names = _first_panels(
            table.with_columns(value=pl.when((pl.col("value") > 0) | (not logged)).then("value"))
        )
        unit = "People a year" if name.endswith("migration") and name != "emigration" else "Per person-year"
        canvas = Canvas()
        chart = (
            canvas.chart(table)
            .mark_line(interpolate="step-after", strokeWidth=1.6)
            .encode(
                x=ages(),
                y=log_rates("value", f"{unit} (log scale)") if logged else alt.Y("value:Q", title=unit),
                color=dimension.colour(),
                strokeDash=alt.StrokeDash(
                    "sex:N", legend=alt.Legend(title="sex") if table["sex"].n_unique() > 1 else None
                ),
            )
        )
        chart = panels(chart, names) if name == "transitions" else chart.properties(width=WIDTH, height=260)
        yield canvas.figure(name, name.replace("_", " ").capitalize(), caption, chart)
