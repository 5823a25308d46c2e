"""The report for 400 regions, with a detailed map: its time beside the projection's, and its size."""

from collections.abc import Iterator
from pathlib import Path

from harness import MSPROJ, Figure, process
from models import outlines, regions


def figures(folder: Path) -> Iterator[Figure]:
    scenario = regions(folder, 400, 399, 30, map=outlines(folder, 400, 2000))
    projection = process([*MSPROJ, "project", scenario, "--out", "results"], folder)
    report = process([*MSPROJ, "report", "results"], folder)
    yield Figure(
        "report / projection, 400 regions",
        report.seconds / projection.seconds,
        at_most=2,
        basis=f"{report.seconds:.1f} s and {projection.seconds:.1f} s; "
        f"{report.cpu_seconds:.1f} s and {projection.cpu_seconds:.1f} s of CPU",
    )
    yield Figure("report for 400 regions, MB", (folder / "results/report.html").stat().st_size / 1e6, at_most=10)
