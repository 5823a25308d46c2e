"""Prints msproj's largest error against each acceptance case: python benchmarks/validation.py FOLDER_OF_CASES"""

import csv
import shlex
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import polars as pl
from harness import MSPROJ


def errors(case: Path) -> dict[str, list[tuple[float, float]]]:
    """For each column that the case checks: the absolute errors, each with its expected value."""
    by_run, found = defaultdict(list), defaultdict(list)
    with open(case / "expected.csv", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            by_run[row["run"]].append(row)
    for line, rows in by_run.items():
        with tempfile.TemporaryDirectory() as out:
            subprocess.run([*MSPROJ, *shlex.split(line), "--out", out], cwd=case, check=True, capture_output=True)
            tables = {
                name: pl.read_csv(Path(out, f"{name}.csv"), infer_schema=False)
                for name in {row["table"] for row in rows}
            }
        for row in rows:
            where = dict(pair.split("=") for pair in row["where"].split(";") if pair)
            chosen = tables[row["table"]].filter(pl.lit(True), *(pl.col(key) == label for key, label in where.items()))
            error = abs(chosen[row["column"]].cast(pl.Float64).sum() - float(row["value"]))
            found[f"{line.split()[0]} {row['table']}.{row['column']} by {', '.join(where)}"].append(
                (error, float(row["value"]))
            )
    return found


if __name__ == "__main__":
    for expected in sorted(Path(sys.argv[1]).rglob("expected.csv")):
        print(expected.parent.name)
        for name, pairs in errors(expected.parent).items():
            relative = max((error / abs(value) for error, value in pairs if value), default=0)
            print(f"  {name}: {len(pairs)} values, largest error {max(pairs)[0]:.2g}, relative {relative:.2g}")
