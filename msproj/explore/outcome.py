"""The numbers that the page shows for one area."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from msproj.analyses.project.indicators import of_stocks
from msproj.arrays import Array
from msproj.axes import ALL, ONE_STATE
from msproj.explore.areas import Area
from msproj.explore.projection import Projection
from msproj.model.view import View
from msproj.results import names

_MOST_ROWS = 20
_OF_PEOPLE = ("population", "median_age", "old_dependency_ratio")
_OF_HOUSEHOLDS = {
    "households": ("Households", 0),
    "one_person_households": ("One-person households", 0),
    "mean_household_size": ("Mean household size", 3),
}
_AT_A_DATE = (*_OF_PEOPLE, "share", *_OF_HOUSEHOLDS)
# Each indicator's title, and the decimals that it is shown with.
_INDICATORS = {
    "population": ("Population", 0),
    **_OF_HOUSEHOLDS,
    "tfr": ("Total fertility", 2),
    "life_expectancy": ("Life expectancy", 2),
    "local_life_expectancy": ("Local life expectancy", 2),
    "births": ("Newborns a year", 0),
    "deaths": ("Deaths a year", 0),
    "median_age": ("Median age", 2),
    "old_dependency_ratio": ("Old-age dependency", 3),
    "share": ("Share of everyone", 4),
    "adjusted_tfr": ("Total fertility after constraints", 2),
    "adjusted_life_expectancy": ("Life expectancy after constraints", 2),
    "adjusted_local_life_expectancy": ("Local life expectancy after constraints", 2),
}


class Outcome:
    def __init__(self, projection: Projection, area: Area) -> None:
        self.projection, self.area, self.model = projection, area, area.model
        states = projection.view.states
        self.labels = dict(zip(states.dimensions, (label for _, label in area.labels)) if area.by else area.labels)
        self.inside = np.ones(states.size, dtype=bool)
        for name, label in self.labels.items():
            self.inside &= states.codes(name) == states.dimensions[name].index(label)
        self.people = projection.people

    @property
    def is_complete(self) -> bool:
        return self.projection.has_indicators(of_states=bool(self.labels))

    def series(self) -> list[dict[str, Any]]:
        """The `years` of those that are not `dated` are the ones in which steps start."""
        return [*self._indicators(), *self._migration()] if self.is_complete else list(self._first())

    def pyramid(self, year: float) -> list[list[float]]:
        """By sex and age."""
        return list(self.people[self.model.years.index(year)][..., self.inside].sum(axis=-1).tolist())

    def by_state(self, year: float) -> Array:
        return np.asarray(self.people[self.model.years.index(year)].sum(axis=(0, 1)))

    def _first(self) -> Iterator[dict[str, Any]]:
        """What the steps alone tell."""
        model, ledgers = self.model, [stage.ledger for stage in self.projection.stages]
        people = self.people[..., self.inside].sum(axis=-1, keepdims=True)
        stocks = of_stocks(replace(model, households=None), View.of(ONE_STATE), people)
        found = {name: stocks[name][:, 0, 0] for name in _OF_PEOPLE if name in stocks}
        events = {"births": [one.newborn for one in ledgers], "deaths": [one.deaths.sum(axis=-2) for one in ledgers]}
        for name, counts in events.items():
            found[name] = np.stack(counts)[..., self.area.states].sum(axis=(1, 2)) / model.axes.step
        for name, values in found.items():
            yield from self._where_known(name, ALL, values)

    def _indicators(self) -> Iterator[dict[str, Any]]:
        found, margins = self.projection.indicators, self.projection.record.view.margin_labels
        wanted, sexes = tuple(self.labels.get(name, ALL) for name in margins), self.model.axes.sexes
        here, with_total = list(zip(*margins.values())).index(wanted), list(dict.fromkeys((ALL, *sexes)))
        for name in (name for name in dict.fromkeys((*_INDICATORS, *self.model.totals)) if name in found):
            is_life = name not in self.model.totals and name.endswith("life_expectancy")
            if is_life and ("local" in name) != bool(self.labels):  # a state's share of a life is another matter
                continue
            values = np.broadcast_to(found[name], found["population"].shape)
            for sex in sexes if is_life else (ALL,):
                yield from self._where_known(name, sex, values[:, with_total.index(sex), here])

    def _where_known(self, name: str, sex: str, values: Array) -> Iterator[dict[str, Any]]:
        total, known = self.model.totals.get(name), np.flatnonzero(~np.isnan(values))
        title, decimals = (names.heading(name), None) if total else _INDICATORS[name]
        dated = total.events.kind == "population" if total else name in _AT_A_DATE
        if known.size:
            years = [self.model.years[at] for at in known]
            yield _series(name, title, decimals, years, values[known].tolist()) | {"sex": sex, "dated": dated}

    def _migration(self) -> Iterator[dict[str, Any]]:
        if self.model.static and self.labels:  # it knows no events by state
            return
        years, axes = self.model.years[:-1], self.model.axes

        def yearly(name: str) -> Array:
            counts = self.projection.record.balance[name]
            return np.asarray((counts[..., self.inside] if self.labels else counts).sum(axis=(1, 2)) / axes.step)

        if self.model.measures.keys() & {"immigration", "emigration", "net_migration"}:
            net = yearly("immigration") - yearly("emigration") + yearly("net_migration")
            yield _series("net from abroad", "Net migration a year", 0, years, net.tolist())
        if self.labels:
            net = yearly("moves_in") - yearly("moves_out")
            yield _series("net moves", "Moves in less out, a year", 0, years, net.tolist())


def _series(name: str, title: str, decimals: int | None, years: list[float], values: list[float]) -> dict[str, Any]:
    return {"name": name, "sex": ALL, "title": title, "decimals": decimals, "years": years, "values": values}


def compared(before: Outcome, after: Outcome, year: float) -> dict[str, Any]:
    """`year` is the date of the pyramid and of the table of states."""
    states, old, new = after.projection.view.states, before.by_state(year), after.by_state(year)
    order = np.arange(states.size)
    if states.size > _MOST_ROWS:
        order = np.lexsort((-old, -np.abs(new - old).round(6)))[:_MOST_ROWS]
    each = (
        np.array([*names.labels(own).values()])[states.codes(name)[order]] for name, own in states.dimensions.items()
    )
    rows = [{"name": " / ".join(own), "baseline": old[at], "what_if": new[at]} for at, *own in zip(order, *each)]
    heading = " / ".join(map(names.heading, after.area.by or states.dimensions))
    return {
        "partial": not after.is_complete,
        "baseline": before.series(),
        "what_if": after.series(),
        "pyramid": {"baseline": before.pyramid(year), "what_if": after.pyramid(year)},
        "states": {"heading": heading, "count": states.size, "rows": rows},
    }
