"""Sets of events: one kind, in some cells, and for moves to some destinations."""

from __future__ import annotations

from dataclasses import dataclass

from msproj.arrays import Array
from msproj.demography.flows import Pairs
from msproj.demography.ledger import Ledger


@dataclass(frozen=True, eq=False)
class EventSet:
    kind: str  # moves, deaths, births, immigration, emigration, net_migration; or population
    cells: Array  # (sex, age, state); for moves the state is the origin, and for births the mother's
    destinations: Array | None = None  # (state,)
    changing: Array | None = None  # each state's label in the dimension that the move must change

    def on_pairs(self, pairs: Pairs) -> Array:
        """(pair,): which moves lead where they should. `cells` says where they start."""
        chosen = pairs.origin >= 0 if self.destinations is None else self.destinations[pairs.destination]
        if self.changing is None:
            return chosen
        return chosen & (self.changing[pairs.origin] != self.changing[pairs.destination])

    def of_moves(self, pairs: Pairs, moves: Array) -> Array:
        return self.cells * pairs.by_origin(moves * self.on_pairs(pairs))

    def counted(self, ledger: Ledger, mothers: Array) -> Array:
        """(..., sex, age, state). `mothers` is one for the sex that gives birth."""
        if self.kind == "moves":
            return self.of_moves(ledger.pairs, ledger.moves_by_age())
        counts = {"deaths": ledger.deaths, "emigration": ledger.emigrants, "births": ledger.births * mothers}
        return self.cells * (counts[self.kind] if self.kind in counts else getattr(ledger, self.kind))
