"""Several projections on common rows, so that each place has its variants beside its baseline."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import polars as pl

from msproj.axes import ALL
from msproj.errors import InputError, listed
from msproj.reports.workbook.book import Column
from msproj.results import names
from msproj.summary.places import Place
from msproj.summary.states import StateSummary

_EVERY = "All"  # no label can be spelt so
_KINDS = ("total", "group", "label", "state")


def form_for(values: pl.Series) -> str:
    """Whole numbers, unless they are counted in thousands or millions, or per head."""
    largest = max(values.abs().top_k(1), default=0)
    return f"#,##0.{'0' * sum(largest < size for size in (5000, 500, 50))}".rstrip(".")


class Scenarios:
    """The first is the baseline. In frames, `row` is a place that they share, and `run` a scenario's position."""

    def __init__(self, summaries: Mapping[str, StateSummary], age_groups: Sequence[float] | None) -> None:
        self.names, self.summaries, self.age_groups = list(summaries), list(summaries.values()), age_groups
        self.first, self.several = self.summaries[0], len(summaries) > 1
        self.headings = names.dimensions(self.first.record)
        for name, summary in summaries.items():
            if (own := names.dimensions(summary.record)) != self.headings:
                raise InputError(
                    f"{name} is by {listed(own.values())} and {self.names[0]} by {listed(self.headings.values())}, "
                    "so they cannot stand side by side. Run both with the same --by, or give each its own workbook."
                )
        self.rows = self._rows()
        self.people = form_for(self.first.indicator("population")["value"])
        self.change = f"+{self.people};-{self.people};{self.people}"

    def _rows(self) -> pl.DataFrame:
        def identity(place: Place) -> tuple[Any, ...]:
            group = (place.heading, place.name) if place.kind == "group" else ()
            return place.kind, group, *((column, frozenset(labels)) for column, labels in place.within.items())

        everywhere = (place for summary in self.summaries for place in summary.places)
        distinct = dict.fromkeys(map(identity, sorted(everywhere, key=lambda place: _KINDS.index(place.kind))))
        order, rows = {one: at for at, one in enumerate(distinct)}, []
        for run, (scenario, summary) in enumerate(zip(self.names, self.summaries)):
            shown = {column: names.labels(labels) for column, labels in summary.record["states"].items()}
            for at, place in enumerate(summary.places):
                cells = dict.fromkeys(shown, _EVERY)
                for column, labels in place.within.items():
                    cells[column] = place.name if place.kind == "group" else shown[column][labels[0]]
                level = "State" if place.kind == "state" and len(shown) > 1 else place.heading or "Total"
                rows.append((run, at, order[identity(place)], at == 0, scenario, level, *cells.values()))
        columns = ["run", "place", "row", "is_total", "scenario", "level"]
        return pl.DataFrame(rows, [*columns, *(f"label_{at}" for at in range(len(self.headings)))], orient="row")

    @property
    def places(self) -> list[Column]:
        """Where rows overlap, `Level` lets a reader filter one kind before adding up."""
        kinds = {place.kind for summary in self.summaries for place in summary.places}
        level = [Column("level", "Level")] if kinds & {"group", "label"} else []
        return [*level, *(Column(f"label_{at}", heading) for at, heading in enumerate(self.headings.values()))]

    @property
    def scenario(self) -> list[Column]:
        return [Column("scenario", "Scenario")] * self.several

    def gathered(self, of: Callable[[StateSummary], pl.DataFrame]) -> pl.DataFrame:
        """Each scenario's frame, with the labels of its places."""
        each = (of(summary).with_columns(run=pl.lit(run, pl.Int64)) for run, summary in enumerate(self.summaries))
        found = pl.concat(each, how="diagonal_relaxed")
        return found.join(self.rows, on=["run", "place"], maintain_order="left").sort("row", maintain_order=True)

    def population(self) -> pl.DataFrame:
        return self.gathered(lambda summary: summary.indicator("population").filter(pl.col("sex") == ALL))
