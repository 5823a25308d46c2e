"""Every place's numbers, in a form that keeps a page of hundreds of regions small."""

from __future__ import annotations

import json
import math

import polars as pl

from msproj.reports.canvas import rounded, safe_for_vega

# The numbers that one chart over time may hold for the places other than the total. Each takes about 8 bytes.
SERIES_NUMBERS = 100_000


def thinned(table: pl.DataFrame, numbers_in_a_row: int = 1, most: int = SERIES_NUMBERS) -> tuple[pl.DataFrame, str]:
    """With as many years as fit, and a sentence if that is not all. The total keeps every year."""
    stride = math.ceil((table["place"] > 0).sum() * numbers_in_a_row / most)
    years = table["year"].unique().sort().to_list()
    kept = {*years[:: max(stride, 1)], *years[-2:]}  # rates end a step before the population does
    if len(kept) == len(years):
        return table, ""
    note = f"To keep this file small, only the total has every year: the others have one in {min(stride, len(years))}."
    return table.filter((pl.col("place") == 0) | pl.col("year").is_in(list(kept))), note


class Pool:
    """Lists of values, each held once however many places and charts have it."""

    def __init__(self) -> None:
        self._positions: dict[str, int] = {}

    def pack(self, table: pl.DataFrame) -> dict[str, object]:
        """For each place, where each column's list is. Text has two: its runs' values, and their lengths."""
        columns = [name for name in table.columns if name != "place"]
        texts = [name for name in columns if table.schema[name] == pl.String]
        lists = []
        for name in columns:
            if name in texts:
                runs = pl.col(name).rle()
                lists += [runs.struct.field("value").alias(name), runs.struct.field("len").alias(f"{name} runs")]
            else:
                number = pl.col(name).cast(pl.String).str.strip_suffix(".0")
                lists.append(pl.when(pl.col(name).is_finite()).then(number).otherwise(pl.lit("null")).alias(name))
        packed = rounded(table).group_by("place", maintain_order=True).agg(lists)
        packed = packed.with_columns(pl.col(name).list.join(",") for name in columns if name not in texts)
        places = {place: list(map(self._position, own)) for place, *own in packed.iter_rows()}
        return {"columns": columns, "texts": texts, "places": places}

    def _position(self, values: str | list[object]) -> int:
        text = f"[{values}]" if isinstance(values, str) else safe_for_vega(json.dumps(values, separators=(",", ":")))
        return self._positions.setdefault(text, len(self._positions))

    def as_json(self) -> str:
        return f"[{','.join(self._positions)}]"
