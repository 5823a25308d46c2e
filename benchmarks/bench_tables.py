"""Reading 5 million rows into a model, and writing 5 million, against bare polars."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from harness import Figure, seconds
from models import AGES, DYING, SEXES, START, table

import msproj

STATES = [f"r{number:04d}" for number in range(500)]


def scenario(path: Path, years: int) -> dict[str, object]:
    rates = DYING[:, None] * np.random.default_rng(0).uniform(0.8, 1.2, (years, 2, 101, len(STATES)))
    table(rates, year=np.arange(START, START + years), sex=SEXES, age=AGES, state=STATES).write_csv(path)
    return {"states": STATES, "sexes": SEXES, "ages": {"width": 1, "open": 100}, "rates": {"mortality": path}}


def figures(folder: Path) -> Iterator[Figure]:
    path = folder / "mortality.csv"
    tenth = seconds(partial(msproj.load, scenario(path, 5)))
    model = scenario(path, 50)
    ours, bare = seconds(partial(msproj.load, model), 5), seconds(partial(pl.read_csv, path), 5)
    yield Figure("reading 5 million rows / polars", ours / bare, at_most=3, basis=f"{ours:.2f} s, polars {bare:.2f} s")
    yield Figure("ten times the rows, time", ours / tenth, at_most=12, basis=f"from {tenth:.2f} s")

    people = table(np.full(1, 100.0), sex=SEXES, age=AGES, state=STATES)
    result = msproj.project(model | {"population": people, "horizon": {"start": START, "end": START + 49}})
    result.tables = {"population": result.population}
    ours, bare = seconds(partial(result.write, folder / "out")), seconds(partial(result.population.write_csv, path))
    yield Figure("writing 5 million rows / polars", ours / bare, at_most=3, basis=f"{ours:.2f} s, polars {bare:.2f} s")
