"""Charts that set a model beside what it should match: records, or a simulation's expected values."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import altair as alt
import polars as pl

from msproj.axes import ALL
from msproj.reports.canvas import (
    INK,
    OTHER_COLOURS,
    WIDTH,
    Canvas,
    Figure,
    Run,
    ages,
    coloured,
    first_panels,
    log_rates,
    number_axis,
    panels,
    sentences,
    sex_colour,
    years,
)
from msproj.reports.ratios import ratio_figure
from msproj.results import estimates

_LIVES = 30
_MOVE = pl.col("from") + " to " + pl.col("to")


def estimation_figures(run: Run) -> Iterator[Figure]:
    """The first says what was fitted to whom, since a figure may be copied without its page."""
    for number, figure in enumerate(_of_estimate(run)):
        facts = () if number else estimates.facts(run.record, run.tables).values()
        yield replace(figure, caption=sentences(figure.caption, *facts))


def _of_estimate(run: Run) -> Iterator[Figure]:
    if "coefficients" in run.tables and (table := estimates.ratios(run.record, run.tables))["ratio"].count():
        yield ratio_figure(run, table)
    if len(run.tables.get("observed_expected", ())):
        yield _observed_and_fitted(run)
    if "exposures" in run.tables and run.tables["exposures"]["events"].sum():
        yield _observed_rates(run)
    if len(run.tables.get("baseline", ())):
        yield _baseline(run)
    if "occupation" in run.tables:
        yield _occupation(run)


def _occupation(run: Run) -> Figure:
    canvas = Canvas()
    table, note = first_panels(run.tables["occupation"].select("time", "share", "lower", "upper", panel="state"))
    base = canvas.chart(table).encode(x=alt.X("time:Q", title="Time (years)", scale=alt.Scale(zero=False)))
    chart = base.mark_rule(color=INK).encode(y=alt.Y("lower:Q", title="Share", axis=alt.Axis(format="%")), y2="upper:Q")
    chart += base.mark_circle(size=30, opacity=1, color=INK).encode(y="share:Q")
    words = sentences("Aalen and Johansen's estimates, with 95% intervals.", note)
    return canvas.figure("occupation", "The share in each state", words, panels(chart, table))


def _observed_and_fitted(run: Run) -> Figure:
    canvas, table = Canvas(), run.tables["observed_expected"]
    block = run.record["scenario"]["estimate"]
    no_moves = block.get("survey") is not None or block.get("model") == "prevalence"
    table = table.with_columns(panel=pl.col("to") if no_moves else _MOVE)
    table = table.filter((pl.col("observed") + pl.col("expected")).sum().over("panel") > 0)
    clock = next((name for name in ("age", "duration") if name in table.columns), None)
    colour = coloured("kind", ["observed", "fitted"], [INK, OTHER_COLOURS[0]])
    both = table.rename({"expected": "fitted"}).unpivot(
        ["observed", "fitted"], index=["panel", *filter(None, [clock])], variable_name="kind"
    )
    if clock is None:
        chart = (
            canvas.chart(both)
            .mark_bar()
            .encode(
                x=alt.X("value:Q", title="Cases", axis=number_axis(tickCount=6)),
                y=alt.Y("panel:N", title=None, sort=None),
                yOffset=alt.YOffset("kind:N", sort=["observed", "fitted"]),
                color=colour,
            )
        )
        return canvas.figure("fit", "Observed against fitted", "", chart.properties(width=WIDTH - 100))
    both, note = first_panels(both.rename({clock: "age"}))
    base = canvas.chart(both).encode(
        x=ages(f"{clock.capitalize()} (years, start of five-year band)"),
        y=alt.Y("value:Q", title="Cases"),
        color=colour,
        tooltip=["age:Q", "kind:N", "value:Q"],
    )
    chart = base.transform_filter("datum.kind == 'fitted'").mark_line() + base.transform_filter(
        "datum.kind == 'observed'"
    ).mark_circle(size=45, opacity=1)
    return canvas.figure(
        "fit",
        "Observed against fitted",
        sentences("The counts in the records, and those that the model expects for the same people.", note),
        panels(chart, both),
    )


def _observed_rates(run: Run) -> Figure:
    canvas, table = Canvas(), run.tables["exposures"].filter(pl.col("events") > 0)
    table, note = first_panels(
        table.with_columns(
            panel=_MOVE + ", from " + pl.col("year").cast(pl.String) if "year" in table.columns else _MOVE
        )
    )
    shift = pl.col("sex").replace_strict({sex: (at + 1) / (len(run.sexes) + 1) for at, sex in enumerate(run.sexes)})
    table = table.with_columns(age=pl.col("age") + shift * (run.upper_bounds() - pl.col("age")))
    base = canvas.chart(table).encode(x=ages(), color=sex_colour(run.sexes))
    title = "Per person-year (log scale)"
    chart = base.mark_rule().encode(y=log_rates("lower", title), y2="upper:Q") + base.mark_circle(
        size=30, opacity=1
    ).encode(y=log_rates("rate", title))
    return canvas.figure(
        "observed-rates",
        "Observed rates",
        sentences("With 95% intervals. Groups with no events are not drawn.", note),
        panels(chart, table),
    )


def _baseline(run: Run) -> Figure:
    canvas = Canvas()
    table, note = first_panels(run.tables["baseline"].with_columns(panel=_MOVE))
    chart = canvas.chart(table.gather_every(1 + len(table) // 5000)).mark_line(interpolate="step-after", color=INK)
    chart = chart.encode(
        x=alt.X("time:Q", title="Time (years)", scale=alt.Scale(zero=False), axis=alt.Axis(tickCount=6)),
        y=alt.Y("cumulative_hazard:Q", title="Cumulative hazard"),
    )
    return canvas.figure("baseline", "Baseline hazard", sentences("At covariates zero.", note), panels(chart, table))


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
    colour = alt.Color("colour:N", scale=None)
    table = table.with_columns(
        colour=pl.col("label").replace_strict(dimension.colours, default="#777777"),
        low=pl.col("simulated") - 1.96 * pl.col("se"),
        high=pl.col("simulated") + 1.96 * pl.col("se"),
    )
    title = "Simulated against expected"
    apart = "The expected values leave out the scenario's simulation block, so the two need not agree." * bool(
        run.record["scenario"].get("simulation")
    )
    if dated:
        table, note = first_panels(table.with_columns(panel="Population, " + pl.col("label") + " (people)"))
        base = canvas.chart(table).encode(x=years())
        y = alt.Y("low:Q", title=None, scale=alt.Scale(zero=False), axis=number_axis())
        chart = base.mark_area(opacity=0.3).encode(y=y, y2="high:Q", color=colour) + base.mark_line().encode(
            y="simulated:Q", color=colour
        )
        chart += base.mark_line(color="black", strokeDash=[4, 3]).encode(y="expected:Q")
        return canvas.figure(
            "agreement",
            title,
            sentences(
                "The simulation with its 95% Monte Carlo interval; the dashed line is the projection.", apart, note
            ),
            panels(chart, table),
        )
    gap = [(pl.col(name) - pl.col("expected")).alias(name) for name in ("simulated", "low", "high")]
    name = (
        pl.col("label")
        + (", " + pl.col("sex") if len(run.sexes) > 1 else pl.lit(""))
        + " ("
        + pl.col("expected").round(1).cast(pl.String)
        + " years)"
    )
    base = canvas.chart(table.with_columns(*gap, name=name)).encode(y=alt.Y("name:N", title=None, sort=None))
    chart = base.mark_rule().encode(
        color=colour, x=alt.X("low:Q", title="Simulated less expected life expectancy (years)"), x2="high:Q"
    )
    chart += base.mark_circle(size=60, opacity=1).encode(x="simulated:Q", color=colour) + canvas.chart(
        pl.DataFrame({"zero": [0]})
    ).mark_rule().encode(x="zero:Q")
    return canvas.figure(
        "agreement",
        title,
        sentences("With 95% Monte Carlo intervals. The life table's value is in brackets.", apart),
        chart.properties(width=WIDTH - 120, height=26 * len(table)),
    )
