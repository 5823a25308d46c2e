"""What a plan for a total adds to a projection's headline numbers, in the terminal and on the page."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence

import polars as pl

from msproj.axes import ALL

_MOST_PLANS = 4


def plan_rows(
    tables: Mapping[str, pl.DataFrame], years: Sequence[float], spelt: Callable[[str], str] = str
) -> Iterator[tuple[str, dict[float, float], bool]]:
    """For each planned state, if they are few: the total that it comes to, and the net migrants that this takes.

    Each row has its label, its number for each year, and whether it belongs to the step from that year.
    """
    if "plans" not in tables or tables["plans"].n_unique(["total", "state"]) > _MOST_PLANS:
        return
    for (name, state), table in tables["plans"].group_by("total", "state", maintain_order=True):
        where = f", {state}" * (state != ALL)
        levels = table.filter(term="level").select("year", "plan").rows()
        ends = {years[years.index(year) + 1]: level for year, level in levels}
        yield f"Planned {spelt(str(name))}{where}", ends, False
        for led in ("plan", "trend"):
            moved = table.filter(term="all_migration").select("year", pl.col(led) / (years[1] - years[0])).rows()
            yield f"Net migrants a year{where}: {led}", dict(moved), True
