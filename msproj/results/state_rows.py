"""Which states a summary shows: all of a few, and the largest of many."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import polars as pl

from msproj.axes import ALL

_ALL_UP_TO, _LARGEST = 20, 10


def state_name(run: Mapping[str, Any], row: Mapping[str, Any]) -> str:
    """Empty for the total. A label of crossed states follows its dimension, since two may share labels."""
    crossed = len(run["states"]) > 1
    return " / ".join(f"{name}: " * crossed + row[name] for name in run["states"] if row.get(name, ALL) != ALL)


def with_states(run: Mapping[str, Any], table: pl.DataFrame, additive: str) -> pl.DataFrame:
    """The totals, and each dimension's labels. Of many, the largest by an indicator, and its sum for the rest."""
    named = pl.sum_horizontal(pl.col(name) != ALL for name in run["states"])
    table = table.filter(named <= 1)
    for name in (name for name, labels in run["states"].items() if len(labels) > _ALL_UP_TO):
        own = table.filter(pl.col(name) != ALL, pl.col("indicator") == additive)
        dates = [column for column in ("year", "born") if column in table.columns]
        first = own.filter(pl.lit(True), *(pl.col(date) == pl.col(date).min() for date in dates))
        sizes = first.group_by(name, maintain_order=True).agg(pl.col("value").sum())
        largest = sizes.sort("value", descending=True, maintain_order=True)[name].head(_LARGEST).to_list()
        others = [column for column in (*dates, "indicator", "sex", *run["states"]) if column != name]
        rest = own.filter(~pl.col(name).is_in(largest)).group_by(others, maintain_order=True).agg(pl.col("value").sum())
        rest = rest.with_columns(pl.lit(f"{len(sizes) - _LARGEST:,} others").alias(name))
        shown = [own.filter(pl.col(name) == label) for label in largest]
        table = pl.concat([table.filter(pl.col(name) == ALL), *shown, rest], how="diagonal")
    return table


def most_changed(run: Mapping[str, Any], differences: pl.DataFrame, most: int) -> pl.DataFrame:
    """Of one scenario's rows for one number, the labels that differ most."""
    named = pl.sum_horizontal(pl.col(name) != ALL for name in run["states"])
    changed = differences.filter(named == 1, pl.col("difference").abs() > 1e-9 * pl.col("baseline").abs())
    return changed.sort(pl.col("difference").abs().round_sig_figs(6), descending=True, maintain_order=True).head(most)
