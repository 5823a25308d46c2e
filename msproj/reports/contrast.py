"""Charts that compare runs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import altair as alt
import polars as pl

from msproj.axes import ALL
from msproj.reports.canvas import (
    HEIGHT,
    INK,
    OTHER_COLOURS,
    WIDTH,
    Canvas,
    Figure,
    Run,
    ages,
    by_sex,
    coloured,
    number_axis,
    panels,
    sentences,
    years,
)
from msproj.reports.components import NO_COMPONENTS, yearly_components
from msproj.reports.listing import COMPONENTS
from msproj.reports.packing import SERIES_NUMBERS, thinned
from msproj.reports.pyramid import PLACE_BARS, broadened, outline, outwards, pyramid_frame, reaches
from msproj.reports.readable import readable
from msproj.reports.trends import (
    LOCAL_NOTE,
    NOT_GIVEN,
    STEP_NOTE,
    indicator_titles,
    level,
    of_each_place,
    of_labels,
    with_headroom,
)
from msproj.results import names
from msproj.summary.comparisons import projections_in
from msproj.summary.places import Place
from msproj.summary.states import constraint_notes


def compared(run: Run) -> dict[str, Run]:
    """The projections that `compare` set side by side."""
    raw = run.as_written or run
    return {name: readable(Run(*own)) for name, own in projections_in(raw.record, raw.tables).items()}


def aligned(table: pl.DataFrame, run: Run, first: Run, every: bool = False) -> pl.DataFrame:
    """A run's rows for the places that the first has too, by its numbers. `every` adds blank rows for the rest."""

    def identity(place: Place) -> object:
        return place.kind, place.name, tuple((column, frozenset(labels)) for column, labels in place.within.items())

    position = {identity(place): at for at, place in enumerate(first.places)}
    numbers = {at: position.get(identity(place)) for at, place in enumerate(run.places)}
    if run.places != first.places:
        table = table.with_columns(pl.col("place").replace_strict(numbers, return_dtype=pl.Int64)).drop_nulls("place")
    everyone = pl.DataFrame({"place": range(len(first.places))})
    return everyone.join(table.unique("place"), on="place", how="left", maintain_order="left") if every else table


def by_run(runs: Sequence[str]) -> dict[str, Any]:
    """Dashes as well as colours, so that a line still shows where another lies on top of it."""
    dashes = [[1, 0], [7, 4], [2, 3], [10, 3, 2, 3], [4, 7]]
    scale = alt.Scale(domain=list(runs), range=[dashes[at % len(dashes)] for at in range(len(runs))])
    legend = alt.Legend(title=None, symbolType="stroke", symbolSize=700)
    colour = coloured("run", runs, (INK, *OTHER_COLOURS) * len(runs)).legend(legend)
    return {"color": colour, "strokeDash": alt.StrokeDash("run:N", scale=scale, legend=legend)}


def _together(runs: Mapping[str, Run], tables: Sequence[pl.DataFrame]) -> pl.DataFrame:
    first = next(iter(runs.values()))
    return pl.concat(
        aligned(table, run, first).with_columns(run=pl.lit(name)) for (name, run), table in zip(runs.items(), tables)
    )


def _lines(runs: Mapping[str, Run]) -> Figure:
    """Each run's indicators. The total's have the population of a few states too."""
    canvas, first, columns = Canvas(), next(iter(runs.values())), ["place", "year", "value", "panel", "run"]
    table = _together(runs, [of_each_place(run, run.summary.indicator, population=True) for run in runs.values()])
    people = _together(runs, [run.summary.indicator("population") for run in runs.values()])
    table, note = thinned(pl.concat([table[columns], of_labels(first, people)[columns]]), most=2 * SERIES_NUMBERS)
    base = canvas.of_each_place(table).encode(x=years())
    lines = base.mark_line().encode(
        y=level(), **by_run(list(runs)), tooltip=["run:N", "year:Q", alt.Tooltip("value:Q", format=",")]
    )
    constrained = constraint_notes({name: run.summary for name, run in runs.items()})
    caption = sentences(STEP_NOTE, LOCAL_NOTE * (len(first.places) > 1), *constrained, note)
    return canvas.figure(
        "comparison", "The projections side by side", caption, panels(with_headroom(base) + lines, table)
    )


def _pyramids(runs: Mapping[str, Run]) -> Iterator[Figure]:
    """In the last year that they share, over the first's base population."""
    canvas, first = Canvas(), next(iter(runs.values()))
    ages = first.record["ages"]
    alike = {name: run for name, run in runs.items() if (run.record["ages"], run.sexes) == (ages, first.sexes)}
    shared = set.intersection(*(set(run.summary.years) for run in alike.values()))
    if not first.aged or len(alike) < 2 or not shared:
        return
    too_many = len(first.places) * len(first.sexes) * len(ages) * (len(alike) + 1) > PLACE_BARS

    def people(run: Run, year: float) -> tuple[pl.DataFrame, str]:
        table = run.summary.by_age(ages, [year], by_sex=True).select("place", "sex", "age", people="population")
        table, note = broadened(run, table, ["people"], too_many)
        return table.select("place", "sex", "age", "top", "people"), note

    start, note = people(first, first.summary.years[0])
    table = _together(alike, [people(run, max(shared))[0] for run in alike.values()])
    if start.is_empty() or not (table["place"] == 0).any():
        return
    tooltip = ["sex:N", "age:Q", alt.Tooltip("people:Q", format=",.0f")]
    lines = outline(first, canvas.of_each_place(table)).mark_line(strokeWidth=1.6)
    bars = canvas.of_each_place(start).transform_calculate(inner="0", outer=outwards(first, "people"))
    reach = reaches(start, table.drop("run"))
    chart = pyramid_frame(first, canvas, bars.encode(tooltip=tooltip), None, reach, "People in each age group", ",f")
    chart += lines.encode(**by_run(list(runs)), tooltip=["run:N", *tooltip])
    caption = sentences(
        f"The grey bars are {names.year(first.summary.years[0])}.",
        first.open_note(),
        "Runs with other ages or sexes than the first are left out." * (len(alike) < len(runs)),
        note,
    )
    yield canvas.figure(
        "comparison-pyramid", f"Population pyramids in {names.year(max(shared))}", caption, chart, NOT_GIVEN
    )


def _components(runs: Mapping[str, Run]) -> Iterator[Figure]:
    canvas, wanted = Canvas(), {name: pl.col(name) for name in COMPONENTS}
    parts = [yearly_components(run.summary, wanted, SERIES_NUMBERS // len(runs)) for run in runs.values()]
    table = _together(runs, [table for table, _ in parts])
    table = table.filter((pl.col("value") != 0).any().over("place", "component"))
    if not (table["place"] == 0).any():
        return
    panel = pl.col("component").replace_strict({name: f"{own[0]} (people a year)" for name, own in COMPONENTS.items()})
    table = table.select("place", "year", "until", "value", "run", panel=panel)
    base = canvas.of_each_place(table).encode(x=years())
    lines = base.mark_line(point=table["year"].n_unique() < 3).encode(
        y=level(), **by_run(list(runs)), tooltip=["run:N", "year:Q", "until:Q", alt.Tooltip("value:Q", format=",.0f")]
    )
    caption = sentences("Shown at the start of each step.", max(note for _, note in parts))
    chart = panels(with_headroom(base) + lines, table)
    yield canvas.figure("comparison-components", "Components of change", caption, chart, NO_COMPONENTS)


def _projections(runs: Mapping[str, Run]) -> Iterator[Figure]:
    yield _lines(runs)
    yield from _pyramids(runs)
    yield from _components(runs)


def comparison_figures(run: Run) -> Iterator[Figure]:
    """Of what `compare` wrote."""
    yield from _projections(compared(run))
    if "decomposition" in run.tables:
        yield _decomposition(run)


def _contributions(run: Run) -> pl.DataFrame:
    """Each place's, for the first sex. A group's are its states' added up, which holds only for counts."""
    raw = run.as_written or run
    table, columns = raw.tables["decomposition"], list(raw.record["states"])
    table = table.filter(pl.col("sex") == raw.totals(table)["sex"].append(table["sex"])[0])
    keys = pl.DataFrame(
        [(at, *place.key) for at, place in enumerate(run.places) if place.key],
        schema=["place", *(f"_{name}" for name in columns)],
        orient="row",
    )
    numbers = ["year", "sex", "factor", "contribution"]
    own = table.select(*numbers, pl.col(columns).name.prefix("_")).join(
        keys, on=keys.columns[1:], maintain_order="left"
    )
    found = own.select("place", *numbers)
    if table["indicator"][0] in ("population", "births", "deaths"):
        groups = run.members.filter(~pl.col("place").is_in(keys["place"].to_list()))
        states = table.select(*numbers, state=raw.state_position()).join(groups, on="state", maintain_order="left")
        found = pl.concat(
            [found, states.group_by("place", *numbers[:3], maintain_order=True).agg(pl.sum("contribution"))]
        )
    return found


def _decomposition(run: Run) -> Figure:
    canvas, table, (first, second) = Canvas(), _contributions(run), run.record["options"]["scenarios"]
    sex, indicator = table["sex"][0], run.tables["decomposition"]["indicator"][0]
    table = table.drop("sex").with_columns(pl.col("factor").str.replace("_", " "))
    table = pl.concat(table.partition_by("factor"))
    table, note = thinned(table)
    rows = canvas.of_each_place(table)
    y = alt.Y(
        "contribution:Q",
        title="Difference: "
        + indicator_titles(run).get(indicator, indicator.replace("_", " "))
        + f", {sex}" * (sex != ALL),
        axis=number_axis(),
    )
    colours = ("#777777", "#44AA99", "#DDCC77", "#88CCEE", "#CC6677", "#AA4499", "#999933", "#661100")
    chart = rows.mark_bar(size=alt.ExprRef(f"max(1, 0.8 * width / {table['year'].n_unique() + 1})")).encode(
        x=years().scale(zero=False, nice=False, padding=WIDTH / (2 * table["year"].n_unique() + 2)),
        y=y,
        color=coloured("factor", table["factor"].unique(maintain_order=True).to_list(), colours),
        tooltip=["year:Q", "factor:N", "contribution:Q"],
    )
    net = rows.transform_aggregate(contribution="sum(contribution)", groupby=["year"])
    chart = (chart + net.mark_line(color="black").encode(x="year:Q", y=y)).properties(width=WIDTH, height=HEIGHT)
    caption = sentences(f"The black line is {second} less {first}, and the parts add up to it.", note)
    return canvas.figure("decomposition", "What makes the difference", caption, chart, NOT_GIVEN)


def side_by_side(runs: Mapping[str, Run]) -> Iterator[Figure]:
    """Of several folders: whatever two or more of them have."""
    projections = {name: run for name, run in runs.items() if "indicators" in run.tables}
    if len(projections) > 1:
        yield from _projections(projections)
    for source, title, caption, y in (
        (
            "lifetable",
            "Life expectancy by age",
            "Of a series, the last table.",
            alt.Y("value:Q", title="Years still to be lived"),
        ),
        (
            "stable",
            "The stable populations",
            "The open group is left out.",
            alt.Y("value:Q", title="Share of the population per year of age", axis=alt.Axis(format="%")),
        ),
    ):
        parts = {name: _by_age(run, source) for name, run in runs.items() if _has_by_age(run, source)}
        if len(parts) > 1:
            canvas, table = Canvas(), pl.concat(table.with_columns(run=pl.lit(name)) for name, table in parts.items())
            chart = (
                canvas.chart(table)
                .mark_line()
                .encode(x=ages(), y=y, tooltip=["run:N", "age:Q", "value:Q"], **by_run(list(parts)))
            )
            sexes = table["sex"].unique(maintain_order=True).to_list()
            yield canvas.figure(f"comparison-{source}", title, f"All states together. {caption}", by_sex(chart, sexes))


def shares_a_chart(run: Run, runs: Mapping[str, Run]) -> bool:
    def kind(one: Run) -> str | None:
        return next(
            (
                name
                for name in ("indicators", "lifetable", "stable")
                if (name in one.tables if name == "indicators" else _has_by_age(one, name))
            ),
            None,
        )

    return kind(run) is not None and sum(kind(other) == kind(run) for other in runs.values()) > 1


def _has_by_age(run: Run, source: str) -> bool:
    """A life table that stops at a horizon has no expectancies."""
    return source in run.tables and run.aged and (source == "stable" or "ex" in run.tables[source].columns)


def _by_age(run: Run, source: str) -> pl.DataFrame:
    table = run.tables[source]
    for dated in (name for name in ("year", "born") if name in table.columns):
        table = table.filter(pl.col(dated) == pl.col(dated).max())
    value = pl.col("share" if source == "stable" else "ex").sum()
    table = table.group_by("sex", pl.col("age").cast(pl.Float64), maintain_order=True).agg(value=value)
    if source == "lifetable":
        return table
    width = run.upper_bounds() - pl.col("age")  # the runs' age groups may differ
    return table.filter(pl.col("age") < pl.col("age").max()).with_columns(
        pl.col("value") / width, pl.col("age") + width / 2
    )
