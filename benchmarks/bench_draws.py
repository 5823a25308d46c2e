"""1,000 draws of 4 states x 2 sexes x 101 ages x 50 years, against scipy's expm for the same matrices."""

from collections.abc import Iterator
from pathlib import Path

from harness import MSPROJ, Figure, process
from models import expm_seconds, regions

WALK = {"process": "random_walk", "sd": 0.03, "correlation": {"sex": 0.85, "state": 0.7}}
ERRORS = [{"input": name, **WALK} for name in ("mortality", "transitions", "fertility")]


def figures(folder: Path) -> Iterator[Figure]:
    command = [*MSPROJ, "project", regions(folder, 4, 3, 50, uncertainty={"errors": ERRORS}), "--seed", 1, "--draws"]
    few = process([*command, 100], folder, repeats=2)  # the first run also compiles
    run, bare = process([*command, 1000], folder, repeats=2), expm_seconds(4, 1000 * 2 * 101 * 50, 20_000)
    basis = f"{run.seconds:.1f} s ({run.cpu_seconds:.1f} s of processor time), expm {bare:.0f} s"
    yield Figure("1,000 draws, times as fast as expm", bare / run.seconds, at_least=20, basis=basis)
    yield Figure("1,000 draws, GB", run.gigabytes, at_most=2)
    yield Figure("ten times the draws, time", run.seconds / few.seconds, at_most=12, basis=f"from {few.seconds:.1f} s")
    many = process([*command, 3000], folder)
    yield Figure("3,000 draws / 1,000 draws, memory", many.gigabytes / run.gigabytes, at_most=1.2)
