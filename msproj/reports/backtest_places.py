"""A backtest's population for each state and group: its table, its pyramid, and the rows of its other charts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product

import altair as alt
import polars as pl

from msproj.axes import ALL
from msproj.reports.canvas import PALETTE, Canvas, Figure, Run, sentences
from msproj.reports.listing import COUNT, GAIN, GROWTH, Column, Listing
from msproj.reports.pyramid import PLACE_BARS, broadened, outline, outwards, pyramid_frame, reaches
from msproj.reports.trends import NOT_GIVEN
from msproj.results import names

_MOST_ORIGINS = 10


def _added(
    run: Run, table: pl.DataFrame, keys: Sequence[str], values: Sequence[str], own: Sequence[str] = ()
) -> pl.DataFrame:
    """For each place that has all its states here. The columns `own` do not add up, so only single rows keep them."""
    states = pl.Series([" / ".join(cell) for cell in product(*run.record["states"].values())])
    members = run.members.with_columns(state=states.gather(run.members["state"]))
    if ALL in table["state"]:
        members = members.with_columns(state=pl.when(pl.col("place") > 0).then("state").otherwise(pl.lit(ALL)))
    else:
        members = pl.concat(
            [table.select(place=pl.lit(0, pl.Int64), state="state"), members.filter(pl.col("place") > 0)]
        )
    members = members.unique(maintain_order=True).with_columns(size=pl.len().over("place"))
    sums = (
        table.join(members, on="state", maintain_order="left")
        .group_by("place", *keys, maintain_order=True)
        .agg(
            pl.col(values).sum(),
            *(pl.when(pl.len() == 1).then(pl.col(name).first()) for name in own),
            whole=(pl.len() == pl.col("size").first()) | (pl.col("place").first() == 0),
        )
    )
    return sums.filter("whole").drop("whole")


def paths_by_place(run: Run) -> pl.DataFrame:
    paths = run.tables["paths"].filter(pl.col("subject") == "population")
    return _added(run, paths, ["origin", "method", "year"], ["value"], ["low", "high"])


def miss_by_place(run: Run) -> pl.DataFrame:
    """place, origin, method, year, and the forecast over the count, less 1."""
    paths, keys = paths_by_place(run), ["place", "origin", "year"]
    counts = paths.filter(pl.col("method") == "observed", pl.col("value") > 0).select(*keys, count="value")
    both = paths.filter(pl.col("method") != "observed").join(counts, on=keys, maintain_order="left")
    return both.select(*keys, "method", miss=pl.col("value") / pl.col("count") - 1)


def _longest(table: pl.DataFrame) -> pl.DataFrame:
    """The first origin's last year."""
    table = table.filter(pl.col("origin") == table["origin"][0])
    return table.filter(pl.col("year") == pl.col("year").max())


def attribution_by_place(run: Run) -> pl.DataFrame:
    return _added(run, _longest(run.tables["attribution"]), ["origin", "year", "component"], ["people"])


def pyramid_figures(run: Run) -> Iterator[Figure]:
    if not run.aged or "errors" not in run.tables:
        return
    canvas, cells = Canvas(), _longest(run.tables["errors"].filter(subject="population", method="scenario"))
    table = _added(run, cells, ["sex", "age"], ["observed", "forecast"])
    table, note = broadened(run, table, ["observed", "forecast"], 2 * len(table) > PLACE_BARS)
    tooltip = ["sex:N", "age:Q", *(alt.Tooltip(f"{name}:Q", format=",.0f") for name in ("observed", "forecast"))]
    rows = canvas.of_each_place(table)
    bars = rows.transform_calculate(inner="0", outer=outwards(run, "observed")).encode(tooltip=tooltip)
    reach = reaches(table["place", "observed"], table["place", "forecast"])
    chart = pyramid_frame(run, canvas, bars, None, reach, "People in each age group", ",f")
    chart += outline(run, rows, "forecast").mark_line(color=PALETTE[0], strokeWidth=1.8)
    words = f"The bars were observed, and the line is the forecast from {names.year(cells['origin'][0])}."
    title = f"Population pyramid in {names.year(cells['year'][0])}"
    yield canvas.figure("backtest-pyramid", title, sentences(words, run.open_note(), note), chart, NOT_GIVEN)


def backtest_listing(run: Run) -> Listing | None:
    paths, misses = paths_by_place(run), miss_by_place(run)
    if not (paths["place"] > 0).any():
        return None

    def each(table: pl.DataFrame, column: str = "value") -> list[float | None]:
        found = dict(table.select("place", column).iter_rows())
        return [found.get(at) for at in range(len(run.places))]

    columns, origins = [], paths["origin"].unique(maintain_order=True).to_list()
    for origin in origins[:_MOST_ORIGINS]:
        own, missed, view = paths.filter(origin=origin), misses.filter(origin=origin), names.year(origin)
        last = max(own["year"])
        when, final = f"{last:.10g}", own.filter(year=last)
        count, scenario = each(final.filter(method="observed")), final.filter(method="scenario")
        forecast, band = each(scenario), (each(scenario, "low"), each(scenario, "high"))
        gaps = [None if a is None or b is None else a - b for a, b in zip(forecast, count)]
        columns += [
            Column("Observed", view, COUNT, each(own.filter(method="observed", year=origin)), view),
            Column("Observed", when, COUNT, count, view),
            Column(f"Forecast for {when}", "People", COUNT, forecast, view, band),
            Column(f"Forecast for {when}", "Miss", GAIN, gaps, view),
        ]
        methods = missed["method"].unique(maintain_order=True).to_list()
        for method, words in ((method, method.replace("_", " ")) for method in methods):
            values, on_map = (
                each(missed.filter(method=method, year=last), "miss"),
                f"Miss in {when}, from {view}: {words}",
            )
            columns.append(Column(f"Miss in {when}", words.capitalize(), GROWTH, values, view, on_map=on_map))
        for method, words in ((method, method.replace("_", " ")) for method in methods):
            mean = missed.filter(method=method).group_by("place").agg(value=pl.col("miss").abs().mean())
            columns.append(Column("Mean absolute miss, all years", words.capitalize(), ".2%", each(mean), view))
    remarks = ["A miss is the forecast less the count."]
    remarks += ["Under a forecast is its 80% interval."] * paths["low"].is_not_null().any()
    remarks += [f"These are the first {_MOST_ORIGINS} of {len(origins)} origins."] * (len(origins) > _MOST_ORIGINS)
    return Listing(run.places, columns, remarks, "From")
