"""The kinds of move that a scenario has, as controls."""

from __future__ import annotations

import numpy as np

from msproj.arrays import Array
from msproj.explore.areas import Area
from msproj.explore.baseline import Baseline
from msproj.explore.controls import MOVES, Control

_FEW_PAIRS = 8  # of labels; more would bury the other controls
_MOST_PAIRS = 500  # in a list to choose from. Of more, it has only those of one chosen label


def moves_for(baseline: Baseline, area: Area, year: float) -> tuple[list[Control], list[Control]]:
    """The controls to show, and further ones to choose from."""
    shown: list[Control] = []
    further: list[Control] = []
    states = baseline.model.axes.states
    for position, (name, labels) in enumerate(states.dimensions.items()):
        # Within the moving dimension, the area says where moves start or end. Its other labels say who moves.
        own = next((label for label, at in zip(area.labels, area.selectors) if at == name), None)
        among = Area(baseline.model, tuple(label for label in area.labels if label != own))
        origins, destinations = _pairs(baseline, position, among, year)
        inside = np.isin(labels, area.selectors.get(name, labels))
        leaving, entering = inside[origins], inside[destinations]
        few = len(origins) <= _FEW_PAIRS
        listable = len(origins) <= _MOST_PAIRS or len(area.selectors.get(name, ())) == 1
        touching = (leaving | entering) & listable
        pairs = [
            Control(MOVES, among.labels, dimension=name, origin=(name, labels[a]), destination=(name, labels[b]))
            for a, b in zip(origins[touching], destinations[touching])
        ]
        if own is None and len(origins) > 2:
            shown.append(Control(MOVES, among.labels, dimension=name))
        least = 2 if few else 1  # a lone pair that is shown needs no second control
        if own and np.count_nonzero(leaving & ~entering) >= least:
            shown.append(Control(MOVES, among.labels, dimension=name, origin=own))
        if own and np.count_nonzero(entering & ~leaving) >= least:
            shown.append(Control(MOVES, among.labels, dimension=name, destination=own))
        (shown if few else further).extend(pairs)
    return shown, further


def _pairs(baseline: Baseline, dimension: int, among: Area, year: float) -> tuple[Array, Array]:
    """Positions of the labels between which the area has rates: in the first step, the last, or that of `year`."""
    states = baseline.model.axes.states
    codes, size = states.codes(list(states.dimensions)[dimension]), states.shape[dimension]
    found = np.zeros((size, size), dtype=bool)
    for own in {baseline.years[0], year, baseline.years[-1]}:
        for term in baseline.inputs(own).own.transitions.terms:
            origin, destination = term.pairs.origin, term.pairs.destination
            exits = np.broadcast_to(term.exit.any(axis=(0, 1)), states.size)
            used = term.share.any(axis=(0, 1)) & (exits & among.states)[origin]
            found[codes[origin[used]], codes[destination[used]]] = True
    np.fill_diagonal(found, False)
    origins, destinations = np.nonzero(found)
    return origins, destinations
