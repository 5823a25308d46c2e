"""Charts that compare runs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import altair as alt
import polars as pl

from msproj.axes import ALL
from msproj.results.report.canvas import (
    HEIGHT,
    INK,
    PALETTE,
    WIDTH,
    Canvas,
    Figure,
    Run,
    ages,
    by_sex,
    coloured,
    panels,
    people_axis,
    years,
)
from msproj.results.report.population import headline_indicators, level, with_headroom

_RUN_COLOURS = (INK, *PALETTE[5:7], *PALETTE[:5], *PALETTE[7:]) * 10
_MOST_STATES = 8


def _lines(tables: Mapping[str, pl.DataFrame], run: Run) -> Figure:
    """Each run's indicators, with the population of a few states."""
    parts = []
    for name, table in tables.items():
        rows = [headline_indicators(run, table, population=True)]
        for dimension in (one for one in run.dimensions if 1 < len(one.labels) <= _MOST_STATES):
            own = dimension.margin(table).filter(pl.col("indicator") == "population", pl.col("sex") == ALL)
            rows.append(own.with_columns(panel="Population, " + pl.col("label") + " (people)"))
        panel = pl.when(pl.col("sex") == ALL).then("panel").otherwise(pl.col("panel") + ", " + pl.col("sex"))
        parts += [part.select(pl.col("year").cast(pl.Float64), "value", panel=panel, run=pl.lit(name)) for part in rows]
    canvas, table = Canvas(), pl.concat(parts)
    base = canvas.chart(table).encode(x=years())
    dash = alt.StrokeDash("run:N", scale=alt.Scale(domain=list(tables)), legend=alt.Legend(title=None))
    lines = base.mark_line().encode(
        y=level(),
        color=coloured("run", list(tables), _RUN_COLOURS),
        strokeDash=dash,
        tooltip=["run:N", "year:Q", "value:Q"],
    )
    return canvas.figure(
        "comparison",
        "The projections side by side",
        "",
        panels(with_headroom(base) + lines, table["panel"].unique(maintain_order=True)),
    )


def comparison_figures(run: Run) -> Iterator[Figure]:
    """Of what `compare` wrote."""
    differences, (first, *others) = run.tables["differences"], run.record["options"]["scenarios"]
    own = {name: differences.filter(pl.col("scenario") == name) for name in others}
    yield _lines({first: own[others[0]].with_columns(value="baseline")} | own, run)
    if "decomposition" not in run.tables:
        return
    canvas, table = Canvas(), run.totals(run.tables["decomposition"])
    sex, indicator = table["sex"][0], table["indicator"][0]
    table = table.filter(pl.col("sex") == sex).with_columns(pl.col("factor").str.replace("_", " "))
    y = alt.Y(
        "contribution:Q",
        title=f"Difference in {indicator.replace('_', ' ')}" + f", {sex}" * (sex != ALL),
        axis=people_axis(),
    )
    colours = ("#777777", "#44AA99", "#DDCC77", "#88CCEE", "#CC6677", "#AA4499")
    chart = (
        canvas.chart(table)
        .mark_bar(size=max(1, 0.8 * WIDTH / (table["year"].n_unique() + 1)))
        .encode(
            x=years().scale(zero=False, nice=False, padding=WIDTH / (2 * table["year"].n_unique() + 2)),
            y=y,
            color=coloured("factor", table["factor"].unique(maintain_order=True).to_list(), colours),
            tooltip=["year:Q", "factor:N", "contribution:Q"],
        )
    )
    net = table.group_by("year", maintain_order=True).agg(pl.col("contribution").sum())
    chart += canvas.chart(net).mark_line(color="black").encode(x="year:Q", y=y)
    caption = f"{others[0]} less {first}. The parts add up to the black line."
    yield canvas.figure(
        "decomposition", "What makes the difference", caption, chart.properties(width=WIDTH, height=HEIGHT)
    )


def side_by_side(runs: Mapping[str, Run]) -> Iterator[Figure]:
    """Of several folders: whatever two or more of them have."""
    projections = {name: run for name, run in runs.items() if "indicators" in run.tables}
    if len(projections) > 1:
        first = next(iter(projections.values()))
        alike = all(run.record["states"] == first.record["states"] for run in projections.values())
        tables = {
            name: run.tables["indicators"]
            if alike
            else run.totals(run.tables["indicators"]).with_columns(state=pl.lit(ALL))
            for name, run in projections.items()
        }
        yield _lines(tables, first if alike else Run({**first.record, "states": {"state": [ALL]}}, {}))
    for source, column, title, unit in (
        ("lifetable", "ex", "Life expectancy by age", "Years still to be lived"),
        ("stable", "share", "The stable populations", "Share of the population in each age group"),
    ):
        parts = {name: run.tables[source] for name, run in runs.items() if source in run.tables}
        if len(parts) > 1:
            canvas, table = (
                Canvas(),
                pl.concat(_by_age(table, column).with_columns(run=pl.lit(name)) for name, table in parts.items()),
            )
            chart = (
                canvas.chart(table)
                .mark_line(point=table["age"].n_unique() < 3)
                .encode(
                    x=ages(),
                    y=alt.Y(f"{column}:Q", title=unit),
                    color=coloured("run", list(parts), _RUN_COLOURS),
                    tooltip=["run:N", "age:Q", f"{column}:Q"],
                )
            )
            yield canvas.figure(
                f"comparison-{source}",
                title,
                "All states together.",
                by_sex(chart, table["sex"].unique(maintain_order=True).to_list()),
            )


def _by_age(table: pl.DataFrame, column: str) -> pl.DataFrame:
    for dated in (name for name in ("year", "born") if name in table.columns):
        table = table.filter(pl.col(dated) == pl.col(dated).max())
    return table.group_by("sex", pl.col("age").cast(pl.Float64), maintain_order=True).agg(pl.col(column).sum())
