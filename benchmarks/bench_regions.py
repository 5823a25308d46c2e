"""Hundreds and thousands of regions in the three main commands, and ten times the years."""

from collections.abc import Iterator
from pathlib import Path

from harness import MSPROJ, Figure, Usage, process
from models import expm_seconds, regions


def figures(folder: Path) -> Iterator[Figure]:
    def run(count: int, destinations: int, years: int = 30) -> Usage:
        return process([*MSPROJ, "project", regions(folder, count, destinations, years)], folder)

    def beside(projection: Usage, name: str, command: str, times: float, gigabytes: float) -> Iterator[Figure]:
        """Another command on the scenario that was last projected."""
        usage = process([*MSPROJ, command, folder / "scenario.yaml"], folder)
        basis = f"{usage.seconds:.1f} s and {projection.seconds:.1f} s"
        yield Figure(f"{name}, {command} / project", usage.seconds / projection.seconds, at_most=times, basis=basis)
        yield Figure(f"{name}, {command}, GB", usage.gigabytes, at_most=gigabytes)

    yield from beside(run(200, 199), "200 regions", "stable", 5, 1)
    dense, bare = run(400, 399), expm_seconds(400, 2 * 101 * 30, 21)
    yield Figure(
        "400 regions / expm", dense.seconds / bare, at_most=0.1, basis=f"{dense.seconds:.1f} s, expm {bare:.0f} s"
    )
    yield Figure("400 regions, GB", dense.gigabytes, at_most=2)
    yield from beside(dense, "400 regions", "lifetable", 3, 1)
    small, large = run(300, 50), run(3000, 50)
    yield Figure(
        "3,000 regions / 300",
        large.seconds / small.seconds,
        at_most=15,
        basis=f"{large.seconds:.1f} s and {small.seconds:.1f} s",
    )
    yield Figure("3,000 regions, GB", large.gigabytes, at_most=4)
    for command in ("lifetable", "stable"):
        yield from beside(large, "3,000 regions", command, 5, 4)
    short, long = run(100, 50, 30), run(100, 50, 300)
    yield Figure(
        "ten times the years, time",
        long.seconds / short.seconds,
        at_most=12,
        basis=f"{long.seconds:.1f} s and {short.seconds:.1f} s",
    )
    rows = 270 * 100 * (2 * 101 + 2 * 50)
    yield Figure(
        "ten times the years, bytes per added row", (long.gigabytes - short.gigabytes) * 1e9 / rows, at_most=100
    )
