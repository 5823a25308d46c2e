"""The kinds of move that a scenario has, as controls."""

from __future__ import annotations

import numpy as np

from msproj.arrays import Array, sum_by
from msproj.axes import ALL
from msproj.explore.areas import Area
from msproj.explore.baseline import Baseline
from msproj.explore.controls import MOVES, MOVES_AT_AGE, Control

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
        shares = shares_at_ages(baseline, name, among, year)
        at_age = [
            Control(MOVES_AT_AGE, among.labels, ALL, name, (name, origin), (name, destination), age)
            for age, origin, destination in shares
            if len(shares) <= _MOST_PAIRS or len(area.selectors.get(name, ())) == 1
            if inside[labels.index(origin)] or inside[labels.index(destination)]
        ]
        (shown if len(at_age) <= _FEW_PAIRS else further).extend(at_age)
    return shown, further


def shares_at_ages(baseline: Baseline, name: str, among: Area, year: float) -> dict[tuple[float, str, str], float]:
    """By age, origin and destination in one dimension: the largest share of any sex or state of the area."""
    model, found = baseline.model, dict[tuple[float, str, str], float]()
    shares = baseline.inputs(year).own.moves_at_age
    if not shares:
        return found
    labels, codes, pairs = model.axes.states.dimensions[name], model.axes.states.codes(name), shares.pairs
    moving = (codes[pairs.origin] != codes[pairs.destination]) & among.states[pairs.origin]
    # A move that is made together with one in another dimension is spread over several pairs.
    keys, slots = np.unique((pairs.origin * len(labels) + codes[pairs.destination])[moving], return_inverse=True)
    if not keys.size:
        return found
    largest = sum_by(shares.values()[..., moving], slots, len(keys)).max(axis=0)
    for group, slot in zip(*np.nonzero(largest)):
        origin, destination = divmod(keys[slot], len(labels))
        move = float(model.axes.ages[group]), labels[codes[origin]], labels[destination]
        found[move] = max(found.get(move, 0), float(largest[group, slot]))
    return found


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
