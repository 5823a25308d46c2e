"""The three passages through one age group of one sex, as operators."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from msproj.arrays import Array
from msproj.demography.death_only import DeathOnly
from msproj.demography.intervals import Exits, matrices
from msproj.demography.operators import (
    IDENTITY,
    ZERO,
    Cell,
    Operator,
    inflow,
    of_matrix,
    picked,
    polynomial,
    scaling,
    solving,
)
from msproj.demography.passage import Intervals, Matrices
from msproj.demography.series import PASSAGES, Series, require_formable
from msproj.notes import Notes


@dataclass(frozen=True, eq=False)
class Crossing:
    """A `Passage`, per person in each state."""

    end: Operator
    exposure: Operator
    deaths: Operator

    def after(self, earlier: Operator) -> Crossing:
        return Crossing(self.end @ earlier, self.exposure @ earlier, self.deaths @ earlier)


class Crossings:
    """Called with the name of a passage and a cell. Matrices are formed only for age groups that no series suits."""

    def __init__(self, exits: Exits, notes: Notes, ready: Intervals | None = None) -> None:
        self.exits, self.notes = exits, notes
        self.source = ready or Series.of(exits, notes)
        self.with_ax = exits.ax is not None and exits.form == "linear" and not exits.probabilities
        self._firsts = np.searchsorted(exits.owners, np.arange(len(exits.groups)))
        self._ages_formed: list[int] = []
        self._formed = cache(self._form)

    def _form(self, age: int) -> Matrices:
        self._ages_formed.append(age)
        require_formable(self.exits.at_ages(sorted(self._ages_formed)))
        return matrices(self.exits.at_ages([age]), self.notes)

    def __call__(self, name: str, cell: Cell) -> Crossing:
        source = self.source
        if isinstance(source, Matrices):
            return _of_matrices(source, name, cell)
        if isinstance(source, DeathOnly):
            return self._death_only(source, name, cell)
        assert isinstance(source, Series)
        found = self._by_ax(name, cell) if self.with_ax else self._by_series(source, name, cell)
        return found or _of_matrices(self._formed(cell[-1]), name, cell)

    def mortality(self, cell: Cell) -> Array:
        return picked(self.exits.mortality, (*cell[:-1], self._firsts[cell[-1]]))

    def leaving(self, cell: Cell) -> Array:
        """The diagonal of M."""
        return self.mortality(cell) + picked(self.exits.emigration, cell) + picked(self.exits.transitions.outflow, cell)

    def _by_series(self, series: Series, name: str, cell: Cell) -> Crossing | None:
        passage, age = PASSAGES.index(name), cell[-1]
        coefficients = series.coefficients[passage, age, : series.terms[passage, age]]
        if not len(coefficients):
            return None
        width, centre = series.widths[age], series.centres[age]
        shifted, moving = width * self.leaving(cell) - centre, inflow(self.exits.transitions, cell, -width)
        exposure = polynomial(width * coefficients, shifted, moving)
        if name == "stay" and centre > 1 and self.exits.form == "exponential":
            radius = (np.abs(shifted) + width * picked(self.exits.transitions.outflow, cell)).max()
            surviving = _falling(centre, radius)
        else:  # the people less M x their exposure
            surviving = -np.convolve(coefficients, [centre, 1])
            surviving[0] += 1
        return Crossing(polynomial(surviving, shifted, moving), exposure, scaling(self.mortality(cell)) @ exposure)

    def _by_ax(self, name: str, cell: Cell) -> Crossing | None:
        """As `kernel.linear`. If nobody could end below zero, no matrix is needed to tell."""
        exits, piece = self.exits, self._firsts[cell[-1]]
        assert exits.ax is not None
        width, ax, dying = exits.widths[piece], picked(exits.ax, (*cell[:-1], piece)), self.mortality(cell)
        half, early = width / 2 * self.leaving(cell), (ax - width / 2) * dying
        if np.sum(exits.owners == cell[-1]) > 1 or not ((ax >= 0) & (ax <= width) & (half + early <= 1)).all():
            return None
        moving = inflow(exits.transitions, cell, width / 2)
        leaving = Crossing(scaling(1 - half - early) + moving, scaling(width / 2), scaling(ax * dying))
        mean = solving(1 + half - early, moving)
        if name == "stay":
            return Crossing(leaving.end, scaling(width), scaling(width * dying)).after(mean)
        entering = Crossing(IDENTITY, scaling(width / 2), scaling((width - ax) * dying))
        return entering.after(mean) if name == "enter" else leaving

    def _death_only(self, rule: DeathOnly, name: str, cell: Cell) -> Crossing:
        dying = self.mortality(cell)
        at_risk = scaling(rule.shares[cell[-1]] * dying)
        if name == "enter":
            return Crossing(IDENTITY - at_risk, ZERO, at_risk)
        movers = inflow(self.exits.transitions, cell) - scaling(self.leaving(cell) - dying)
        return Crossing(scaling(1 - dying) + (IDENTITY - at_risk) @ movers, IDENTITY, scaling(dying) + at_risk @ movers)


def _of_matrices(built: Matrices, name: str, cell: Cell) -> Crossing:
    passage = built.staying if name == "stay" else built.entering if name == "enter" else built.leaving
    return Crossing(*(of_matrix(picked(values, cell, 2)) for values in passage.arrays))


def _falling(centre: float, radius: float) -> Array:
    """The series of exp(-x) itself: where few survive, the people less their exits would lose them in round-off."""
    coefficients = [math.exp(-centre)]
    while abs(coefficients[-1]) * radius ** (len(coefficients) - 1) > 1e-17 * math.exp(-centre - radius):
        coefficients.append(-coefficients[-1] / len(coefficients))
    return np.array(coefficients)
