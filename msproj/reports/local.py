"""Local life expectancy: the figure that a region's own death rates give."""

from __future__ import annotations

from collections.abc import Iterator

import altair as alt
import polars as pl

from msproj.axes import ALL
from msproj.reports.canvas import WIDTH, Canvas, Dimension, Figure, Run, sentences, sex_colour

_MOST_LABELS = 30
_ROW_HEIGHT = 22


def local_expectancy_figures(run: Run, indicators: pl.DataFrame, dimension: Dimension) -> Iterator[Figure]:
    """Nothing where all states have the same. A projection shows its first and last step."""
    table = indicators.filter(pl.col("indicator") == "local_life_expectancy")
    table = table.filter(*(pl.col(name) == ALL for name in dimension.all_names if name != dimension.name), True)
    table = table.filter(pl.col(dimension.name) != ALL).with_columns(label=pl.col(dimension.name))
    dated = "year" in table.columns and table["year"].n_unique() > 1
    if dated:
        table = table.filter(pl.col("year").is_in([table["year"].min(), table["year"].max()]))
    ranked = table.group_by("label", maintain_order=True).agg(pl.col("value").mean()).sort("value", descending=True)
    if len(ranked) < 2 or ranked["value"][0] - ranked["value"][-1] < 0.005:
        return
    labels, half = ranked["label"].to_list(), _MOST_LABELS // 2
    shown = labels if len(labels) <= _MOST_LABELS else labels[:half] + labels[-half:]
    step = pl.format("from {}", pl.col("year")) if dated else pl.lit("")
    canvas = Canvas()
    chart = (
        canvas.chart(table.filter(pl.col("label").is_in(shown)).select("label", "sex", "value", step=step))
        .mark_point(filled=True, size=70, opacity=0.9)
        .encode(
            x=alt.X(
                "value:Q", title=f"Life expectancy at {run.record['ages'][0]:g} (years)", scale=alt.Scale(zero=False)
            ),
            y=alt.Y("label:N", title=None, sort=shown),
            color=sex_colour(run.sexes),
            shape=alt.Shape("step:N", legend=alt.Legend(title="step") if dated else None),
            tooltip=[dimension.tooltip, "sex:N", alt.Tooltip("value:Q", format=".2f")],
        )
    )
    caption = sentences(
        "For people who never leave, as a region's life expectancy is usually stated.",
        f"These are the {half} highest and lowest of {len(labels):,}." * (len(shown) < len(labels)),
    )
    yield canvas.figure(
        f"local-life-expectancy{dimension.suffix}",
        f"Local life expectancy{dimension.by}",
        caption,
        chart.properties(width=WIDTH - 120, height=_ROW_HEIGHT * max(len(shown), 3)),
    )
