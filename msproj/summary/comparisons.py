"""The projections that a result holds: its own, or those that a comparison was made from."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import polars as pl

Record = Mapping[str, Any]
Tables = Mapping[str, pl.DataFrame]
_OF_DIFFERENCES = ("scenario", "baseline", "difference", "relative_difference")


def projections_in(record: Record, tables: Tables) -> dict[str, tuple[Record, Tables]]:
    """By name, each with a record and tables like a projection's. Other kinds of result have none.

    A comparison keeps only what a scenario shares with the first.
    """
    if "population" in tables and "indicators" in tables:
        return {record["variant"] or "baseline": (record, tables)}
    if "population_differences" not in tables:
        return {}
    found: dict[str, tuple[Record, Tables]] = {}
    for position, name in enumerate(record["options"]["scenarios"]):
        own = {
            "indicators": _of_scenario(tables["differences"], "value", name if position else None),
            "population": _of_scenario(tables["population_differences"], "population", name if position else None),
        }
        if "group_differences" in tables:
            own["group_indicators"] = _of_scenario(tables["group_differences"], "value", name if position else None)
        if "components" in tables:
            own["components"] = tables["components"].filter(pl.col("scenario") == name).drop("scenario")
        scenario = record["other_scenarios"][name] if position else record["scenario"]
        kept = {key: value for key, value in record.items() if key not in ("other_scenarios", "baseline")}
        found[name] = kept | {"command": "project", "scenario": scenario, "variant": name}, own
    return found


def _of_scenario(table: pl.DataFrame, column: str, name: str | None) -> pl.DataFrame:
    keys = [key for key in table.columns if key not in (*_OF_DIFFERENCES, column)]
    if name is None:
        return table.select(*keys, pl.col("baseline").alias(column)).unique(keys, maintain_order=True)
    return table.filter(pl.col("scenario") == name).select(*keys, column)
