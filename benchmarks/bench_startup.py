"""A small run is no slower than in the first release, and --help loads none of the numerical ones."""

import compileall
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml
from harness import MSPROJ, Figure, process
from models import AGES, BEARING, DYING, MOVING, SEXES, START, regions, table

NUMERICAL = ("numpy", "scipy", "polars", "pandas", "numba")
FIRST_RELEASE = "a05924b"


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


def first_release(folder: Path) -> Path | None:
    """A folder in which `python -m msproj` finds that release. None outside a full clone."""
    archive = folder / "release.zip"
    command = ["git", "archive", "--output", str(archive), FIRST_RELEASE, "msproj"]
    if subprocess.run(command, cwd=Path(__file__).parent.parent, capture_output=True).returncode:
        return None
    with zipfile.ZipFile(archive) as files:
        files.extractall(folder / "release")
    compileall.compile_dir(folder / "release", quiet=1)
    return folder / "release"


def figures(folder: Path) -> Iterator[Figure]:
    yield Figure(
        "numerical libraries that --help imports", len(imported(["--help"], folder) & set(NUMERICAL)), at_most=0
    )
    if not (release := first_release(folder)):
        print(f"The small projection was not timed: git has no commit {FIRST_RELEASE} here.")
        return
    command = [*MSPROJ, "project", yearly_tables(folder)]
    pairs = [(process(command, folder), process(command, release)) for _ in range(11)]
    now, then = (min(usage.seconds for usage in side) for side in zip(*pairs))
    yield Figure("small projection / the first release's", now / then, at_most=1, basis=f"{now:.2f} s and {then:.2f} s")
