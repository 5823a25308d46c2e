"""What a trial step says of the people whose rates depend on each other, and the stated moves that it starts from."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from msproj.arrays import Array, distinct
from msproj.demography.families.layout import Grids, Layout
from msproj.demography.flows import Flows, Pairs
from msproj.demography.forces import Forces
from msproj.demography.ledger import Ledger
from msproj.errors import InputError

_FASTEST = 12.0  # moves in a step. Beyond it a state is as good as empty, and the final adjustment takes the rest


@dataclass(frozen=True, eq=False)
class Stated:
    """The scenario's own rates."""

    positions: dict[tuple[int, int], Array]  # for each move from one position to another, its grid of rates
    others: Flows  # the moves in the other dimensions, which stay as they are
    fertility: Grids
    can_leave: Array  # (..., 1, age, 1, 1, 1): from the first age at which anyone leaves home

    @staticmethod
    def of(layout: Layout, forces: Forces) -> Stated:
        flows, position = forces.transitions, layout.position
        pairs, values = flows.pairs, flows.values()
        ends = position[pairs.origin], position[pairs.destination]
        positions = {}
        for origin, to in sorted({(int(a), int(b)) for a, b in zip(*ends) if a != b}):
            chosen = (ends[0] == origin) & (ends[1] == to)
            positions[origin, to] = layout.grids(pairs.by_origin(values * chosen))[origin]
        others = _only(flows, position, changed=False)
        at_home = layout.is_in("with_parents")
        leaves = layout.is_in("single", "partnered")
        leaving = flows + (forces.moves_at_age or Flows(flows.size))
        by_age = leaving.weighted(lambda pairs: at_home[pairs.origin] & leaves[pairs.destination]).outflow
        by_age = np.broadcast_to(by_age, (*by_age.shape[:-3], *layout.axes.shape)).sum(axis=(-3, -1), keepdims=True)
        fertility = layout.grids(forces.fertility_by_age() * layout.axes.only_mothers)
        stated = Stated(positions, others, fertility, (np.cumsum(by_age, axis=-2) > 0)[..., None, None])
        stated._require_both_sexes(layout)
        return stated

    def _require_both_sexes(self, layout: Layout) -> None:
        """A couple's event comes to the harmonic mean of the two sexes' counts, which is zero if either is."""
        for position in layout.having("partnered"):
            for end, verb in enumerate(("leave", "enter")):
                moves = {
                    ends: np.moveaxis(rates, -5, 0).reshape(2, -1).any(axis=1)
                    for ends, rates in self.positions.items()
                    if ends[end] == position and layout.roles[ends[1]] != "institution"
                }
                by_sex = np.reshape(list(moves.values()), (-1, 2)).any(axis=0)
                if by_sex.any() and not by_sex.all():
                    origin, to = (layout.labels[at] for at in next(ends for ends in moves if moves[ends].any()))
                    sex = layout.axes.sexes[int(by_sex.argmin())]
                    raise InputError(
                        f'households: nobody of sex {sex} has a rate at which to {verb} "{layout.labels[position]}", '
                        "so no couple would. Give both sexes one, adding under rates.transitions a line such as\n"
                        f"    - {{dimension: {layout.position_dimension}, from: {origin}, to: {to}, sex: {sex}, "
                        "age: 20+, value: 0.05}"
                    )


def _only(flows: Flows, codes: Array, changed: bool) -> Flows:
    """The moves that change a code, or those that do not."""
    terms = []
    for term in flows.terms:
        chosen = (codes[term.pairs.origin] != codes[term.pairs.destination]) == changed
        if chosen.any():
            terms.append(term if chosen.all() else replace(term, share=term.share * chosen))
    return Flows(flows.size, tuple(terms))


@dataclass(frozen=True, eq=False)
class Tally:
    """Counts over a step, by the age at which they happen."""

    years: Grids
    deaths: Grids
    births: Grids  # by the mother
    left_at_age: Grids  # those who left their position on a birthday, at the age that they had before it
    arrived: Grids  # net, from abroad and from other areas
    travelled: Grids  # arrivals and departures together

    @staticmethod
    def of(layout: Layout, counts: Array) -> Tally:
        years, deaths, births, left, arrived, travelled = np.moveaxis(counts, -4, 0)
        years, births, travelled = (np.maximum(never_negative, 0) for never_negative in (years, births, travelled))
        return Tally(*map(layout.grids, (years, deaths, births, left, arrived, travelled)))

    @staticmethod
    def counts(layout: Layout, stated: Stated, ledger: Ledger) -> Array:
        """(..., field, sex, age, state)."""
        years = ledger.spells[0].passage.exposure + ledger.spells[1].passage.exposure
        jumps, jumpers = ledger.jumps
        arrivals = ledger.immigration + np.maximum(ledger.net_migration, 0)
        departures = ledger.emigrants + np.maximum(-ledger.net_migration, 0)
        added = ((spell.transitions, spell.passage.exposure) for spell in ledger.corrections)
        for flows, people in ((stated.others, years), (jumps, jumpers), *added):
            between = _only(flows, layout.area, changed=True)
            arrivals, departures = arrivals + between.inflow(people), departures + between.outflow * people
        left = _only(_only(jumps, layout.area, changed=False), layout.position, changed=True).outflow * jumpers
        left = np.roll(left, -1, axis=-2)
        births = ledger.births * layout.axes.only_mothers
        counts = years, ledger.deaths, births, left, arrivals - departures, np.abs(arrivals) + np.abs(departures)
        return np.stack(np.broadcast_arrays(*counts), axis=-4)


class Moves:
    """Gathers rates on grids into the engine's list of pairs."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._parts: list[tuple[Array, Array, Array]] = []

    def add(self, origin: int, to: int, rates: Array, children: Array, along_with: Flows | None = None) -> None:
        """`children` gives the number at home after the move, for each number before it.

        `along_with` has the shares of the movers who make another move at the same moment.
        """
        layout, index = self.layout, self.layout.index
        ends = index[to][children]
        if layout.roles[to] == "with_parents":  # those with children of their own keep a household
            own = origin if layout.roles[origin] == "single" else layout.single
            ends = np.where(children[:, None, None] > 0, index[own][children], ends)
        rates = np.broadcast_to(rates, (*rates.shape[:-3], *ends.shape)).reshape(*rates.shape[:-3], -1)
        starts, ends = index[origin].ravel(), ends.ravel()
        if along_with:
            pairs, slot = along_with.pairs, np.full(index.size, -1)
            slot[starts] = np.arange(len(starts))
            mine = slot[pairs.origin] >= 0
            at, shift = slot[pairs.origin[mine]], (pairs.destination - pairs.origin)[mine]
            self._keep(starts[at], ends[at] + shift, rates[..., at] * along_with.values()[..., mine])
            rates = rates * np.maximum(1 - along_with.outflow[..., starts], 0)
        self._keep(starts, ends, rates)

    def _keep(self, starts: Array, ends: Array, rates: Array) -> None:
        real = (starts != ends) & ~self.layout.impossible[starts] & rates.any(axis=tuple(range(rates.ndim - 1)))
        self._parts.append((starts[real], ends[real], rates[..., real]))

    def flows(self) -> Flows:
        size = self.layout.index.size
        pairs = Pairs(distinct(*(starts * size + ends for starts, ends, _ in self._parts)), size)
        values = np.zeros((*np.broadcast_shapes(*(rates.shape[:-1] for *_, rates in self._parts)), len(pairs)))
        for starts, ends, rates in self._parts:
            values[..., np.searchsorted(pairs.keys, starts * size + ends)] += rates
        return Flows.of(pairs, np.minimum(values, _FASTEST / self.layout.axes.step))
