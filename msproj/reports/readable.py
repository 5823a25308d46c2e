"""A run with its labels as a reader would write them, so that no chart shows size_4_or_more."""

from __future__ import annotations

from itertools import product

import polars as pl

from msproj.reports.canvas import Run
from msproj.results import names

_ROLES = ("from", "to", "origin")


def readable(run: Run) -> Run:
    if run.as_written or run.record["command"] == "estimate":
        return run
    states = run.record["states"]
    shown = names.labels(label for labels in states.values() for label in labels)
    changed = {label: name for label, name in shown.items() if label != name}
    if changed and len(states) > 1:
        changed |= {" / ".join(cell): " / ".join(map(shown.__getitem__, cell)) for cell in product(*states.values())}
    columns = {"state", *states, *_ROLES, *(f"{role}_{name}" for role in _ROLES for name in states)}

    def renamed(table: pl.DataFrame) -> pl.DataFrame:
        texts = [name for name, kind in table.schema.items() if kind == pl.String]
        new = {name: changed for name in texts if changed and name in columns}
        new |= {"cause": names.labels(table["cause"].drop_nulls().unique())} if "cause" in texts else {}
        return table.with_columns(pl.col(name).replace(own) for name, own in new.items() if own)

    record = {**run.record, "states": {name: [shown[label] for label in labels] for name, labels in states.items()}}
    return Run(record, {name: renamed(table) for name, table in run.tables.items()}, run)
