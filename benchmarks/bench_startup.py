"""A small run costs little more than loading its libraries, and --help loads none of the numerical ones."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml
from harness import MSPROJ, Figure, process
from models import AGES, BEARING, DYING, MOVING, SEXES, START, regions, table

NUMERICAL = ("numpy", "scipy", "polars", "pandas", "numba")
DECLARED = (*NUMERICAL, "pydantic", "yaml", "typer", "rich")


def imported(arguments: list[object], folder: Path) -> set[str]:
    command = [sys.executable, "-X", "importtime", "-m", "msproj", *map(str, arguments)]
    log = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in log.splitlines()}


def yearly_tables(folder: Path) -> Path:
    """Two states, with every rate and the immigrants given for each of 31 years."""
    path = regions(folder, 2, 1, 31)
    scenario, years = yaml.safe_load(path.read_text()), np.arange(START, START + 31)
    cells = {"year": years, "sex": SEXES, "age": AGES, "state": scenario["states"]}
    trend = np.linspace(1, 0.8, 31)[:, None, None, None]
    for name, values in (("mortality", DYING), ("exits", MOVING), ("immigration", 100 * MOVING)):
        table(trend * values[:, None], **cells).write_csv(folder / f"{name}.csv")
    table(trend[:, 0] * BEARING[:, None], year=years, age=AGES, state=scenario["states"]).write_csv(
        folder / "fertility.csv"
    )
    rates = {"mortality": "mortality.csv", "transitions": {"product": ["exits.csv", "shares.csv"]}}
    path.write_text(yaml.safe_dump(scenario | {"rates": rates, "immigration": "immigration.csv"}))
    return path


def figures(folder: Path) -> Iterator[Figure]:
    yield Figure(
        "numerical libraries that --help imports", len(imported(["--help"], folder) & set(NUMERICAL)), at_most=0
    )
    scenario = yearly_tables(folder)
    needed = [name for name in DECLARED if name in imported(["project", scenario], folder)]
    # pydantic loads its parts on first use, so the bare import names the class that any user of it needs.
    bare_import = [sys.executable, "-c", f"import {', '.join(needed)}; from pydantic import BaseModel"]
    pairs = [(process([*MSPROJ, "project", scenario], folder), process(bare_import, folder)) for _ in range(9)]
    run, bare = (min(usage.seconds for usage in side) for side in zip(*pairs))
    basis = f"{run:.2f} s, against {bare:.2f} s to import {', '.join(needed)}"
    everything = process([sys.executable, "-c", f"{bare_import[-1]}; import scipy.linalg, rich.console"], folder, 9)
    basis += f"; with scipy and rich, which it does without, they take {everything.seconds:.2f} s"
    yield Figure("small projection / its imports", run / bare, at_most=1.4, basis=basis)
