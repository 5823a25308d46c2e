"""The summary of expected kin, and what partners add to that of a simulation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from msproj.axes import ALL

_AGES = (0, 30, 50, 65, 80)
_OLD = 80


def telling_ages(ages: Sequence[float]) -> list[float]:
    """The few at which kin are shown, where there is no room for all."""
    return sorted({min(ages, key=lambda age: abs(age - wanted)) for wanted in _AGES})


def kin_rows(run: Mapping[str, Any], tables: Mapping[str, pl.DataFrame]) -> list[list[str]]:
    """Of a series, the last; of two sexes, women."""
    table, whose = tables["summary"], []
    sex = "female" if "female" in run["sexes"] else run["sexes"][0]
    whose += ["of a woman"] * (sex != ALL)
    for name, word in (("year", "in"), ("born", "born in")):
        if name in table.columns:
            table = table.filter(pl.col(name) == pl.col(name).max())
            whose.append(f"{word} {table[name][0]:g}")
        elif run["options"].get(name) is not None:
            whose.append(f"{word} {run['options'][name]:g}")
    ages = telling_ages(run["ages"])
    table = table.filter(pl.col("sex") == sex, pl.col("age").cast(pl.Float64).is_in([float(age) for age in ages]))
    body = (
        [kind.replace("_", " ").capitalize(), *("" if value is None else f"{value:.2f}" for value in living)]
        for kind, living in table.group_by("kin", maintain_order=True).agg("living").iter_rows()
    )
    return [[" ".join(["Living kin", *whose, "at age"]), *(f"{age:g}" for age in ages)], *body]


def partner_rows(run: Mapping[str, Any], tables: Mapping[str, pl.DataFrame], header: list[str]) -> list[list[str]]:
    """Under the years of a projection's summary."""
    old = min(run["ages"], key=lambda age: abs(age - _OLD))
    alone = tables["kin"].filter(pl.col("kin") == "partner_and_children", pl.col("age") >= old, pl.col("people") > 0)
    alone = alone.group_by("year").agg(
        pl.when(pl.col("none").null_count() == 0).then(pl.col("none").dot("people") / pl.col("people").sum())
    )
    shares = {f"{year:g}": f"{share:.1%}" for year, share in alone.iter_rows() if share is not None}
    return [[f"Aged {old:g}+, no partner or child", *(shares.get(year, "") for year in header[1:])]] * bool(shares)
