"""Rates that were derived from probabilities, kept between runs: deriving them can be nearly all of a run's time."""

from __future__ import annotations

import math

from msproj.arrays import Array
from msproj.demography.forces import Forces
from msproj.demography.inverse import needs_rates, settled
from msproj.demography.stepper import exit_arrays, same_arrays, with_arrivals_of
from msproj.model.model import Model
from msproj.notes import Notes

_RUNS_KEPT = 3
_NUMBERS_KEPT = 25_000_000


class Settling:
    """Stands in for `settled`, with its notes."""

    def __init__(self, model: Model) -> None:
        size = math.prod(model.axes.shape) * model.axes.states.size
        self._most = min(_RUNS_KEPT * (len(model.years) if model.horizon else 0), _NUMBERS_KEPT // size)
        self._kept: list[tuple[list[Array], Forces, Notes]] = []

    def __call__(self, forces: Forces, notes: Notes) -> Forces:
        if not (self._most and needs_rates(forces)):
            return settled(forces, notes)
        arrays = exit_arrays(forces)
        at = next((at for at, (known, _, _) in enumerate(self._kept) if same_arrays(arrays, known)), None)
        if at is None:
            own = Notes()
            found = arrays, settled(forces, own), own
        else:
            found = self._kept.pop(at)
        self._kept = [found, *self._kept][: self._most]
        notes.include(found[2])
        return with_arrivals_of(forces, found[1])
