"""Consistency, as in LIPRO: the least change to a step's events that meets linear constraints.

With counts n, constraints A n* = c and W = diag(n), the answer is n* = n + W A' (A W A')^-1 (c - A n).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from msproj.arrays import Array, is_traced, joined, plain, quotient, zeros_for
from msproj.axes import AGE, SEX, Axes
from msproj.demography.event_blocks import Sparse, applied_to, birthday_moves, blocks_of
from msproj.demography.events import MIGRANTS, EventSet
from msproj.demography.flows import Flows
from msproj.demography.ledger import Ledger
from msproj.demography.passage import Passage, Spell
from msproj.errors import SolutionError, listed

KINDS = ("moves", "deaths", "births", "immigration", "emigration", "net_migration")
_MET = 1e-9
_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class Sum:
    """Sums of events, one for each row. `rows` (sex, age, state) gives the row that each cell counts in."""

    # The events; how many times each counts, which may differ by cell; and whether they are dominant.
    terms: tuple[tuple[EventSet, Any, bool], ...]
    rows: Array
    labels: tuple[str, ...]
    constant: Array | float = 0.0  # added to each row


@dataclass(frozen=True, eq=False)
class Condition:
    """Each side must equal the next; or, where there is one side, its value."""

    name: str
    sides: tuple[Sum, ...]
    adjust: tuple[str, ...] = KINDS
    moves: EventSet | None = None  # the only moves that may change to meet a population

    @property
    def events(self) -> list[EventSet]:
        return [events for side in self.sides for events, _, _ in side.terms]


@dataclass(frozen=True, eq=False)
class _Rows:
    """A side's sums."""

    on_counts: Sparse
    on_end: Sparse
    on_changes: Sparse  # what a change to the counts adds to them in all, through the end population and birthdays


def constrained(ledger: Ledger, axes: Axes, conditions: Sequence[tuple[Condition, Array | None]]) -> Ledger:
    """The ledger with its events adjusted and its end population rebuilt from them."""
    system = _System(ledger, axes, conditions)
    lead = ledger.end.shape[:-3]
    counts = joined([block.counts.reshape(*block.counts.shape[:-3], -1) for block in system.blocks], axis=-1)
    counts, end = np.broadcast_to(counts, (*lead, counts.shape[-1])), ledger.end.reshape(*lead, -1)
    changes = zeros_for(counts.shape, counts, end)
    for draw in np.ndindex(lead):
        changes[draw] = system.solve(counts[draw], end[draw], draw)
    return system.applied(counts, changes)


class _System:
    def __init__(self, ledger: Ledger, axes: Axes, conditions: Sequence[tuple[Condition, Array | None]]) -> None:
        self.ledger, self.axes, self.conditions = ledger, axes, conditions
        kinds = {events.kind for condition, _ in conditions for events in condition.events}
        for condition, _ in conditions:
            if any(events.kind == "population" for events in condition.events):
                kinds |= set(condition.adjust) - (set() if self._tells_states_apart(condition) else {"moves"})
        self.blocks = [
            block for kind in KINDS if kind in kinds or kind == "deaths" for block in blocks_of(kind, ledger, axes)
        ]
        self.effect = sparse.hstack([block.effect for block in self.blocks]).tocsr()
        self.birthdays = birthday_moves(self.blocks, ledger, axes)
        if self.birthdays:
            self.effect = (self.effect + self.birthdays[1]).tocsr()
        self.kinds = np.concatenate([np.full(block.effect.shape[1], block.kind) for block in self.blocks])
        self.free = np.ones(len(self.kinds), dtype=bool)
        self.sides = [[self._side(side) for side in condition.sides] for condition, _ in conditions]
        self._set_adjustable()

    @staticmethod
    def _tells_states_apart(condition: Condition) -> bool:
        """If not, moves cancel out, and a large model need not list them."""
        return any(
            np.ptp((side.rows + 1) * events.cells * times, axis=-1).any()
            for side in condition.sides
            for events, times, _ in side.terms
        )

    def _side(self, side: Sum) -> _Rows:
        (sexes, ages, size), count = self.axes.shape, len(side.labels)
        on_counts = on_changes = sparse.csr_array((count, len(self.kinds)))
        on_end = sparse.csr_array((count, math.prod(self.axes.shape)))
        for events, times, dominant in side.terms:
            rows = np.where(events.cells, side.rows, -1)
            rows = np.broadcast_to(rows, (sexes, max(ages, rows.shape[AGE]), size))
            times = np.broadcast_to(times, rows.shape)
            if events.kind == "moves":
                pairs = self.ledger.pairs
                rows, times = np.where(events.on_pairs(pairs), rows[..., pairs.origin], -1), times[..., pairs.origin]
            cells = np.flatnonzero(rows >= 0)
            adding = sparse.csr_array((times.ravel()[cells] * 1.0, (rows.ravel()[cells], cells)), (count, rows.size))
            if events.kind == "population":
                on_end, touched = on_end + adding, adding @ self.effect
            else:
                parts = [
                    adding @ b.reported if b.kind == events.kind else sparse.csr_array((count, b.effect.shape[1]))
                    for b in self.blocks
                ]
                touched = sparse.hstack(parts)
                on_counts = on_counts + touched
            if events.kind == "moves" and self.birthdays:
                touched = touched + adding @ self.birthdays[0]
            on_changes = on_changes + touched
            if dominant:
                self.free &= abs(touched).sum(axis=0) == 0
        return _Rows(on_counts, on_end, on_changes)

    def _set_adjustable(self) -> None:
        """Events that a constraint names may always change. Others may only if `adjust` allows their kind."""
        allowed = np.zeros_like(self.free)
        for (condition, _), sides in zip(self.conditions, self.sides):
            for rows in sides:
                allowed |= abs(rows.on_counts).sum(axis=0) > 0
                allowed |= self._open_to(condition) & (rows.on_end.nnz > 0)
        self.free &= allowed

    def _open_to(self, condition: Condition) -> Array:
        chosen, moves = np.isin(self.kinds, condition.adjust), self.kinds == "moves"
        if condition.moves and moves.any():
            chosen[moves] &= np.resize(condition.moves.on_pairs(self.ledger.pairs), moves.sum())
        return chosen

    def _equations(self, counts: Array, end: Array, draw: tuple[int, ...]) -> tuple[Sparse, Array, Array, list[str]]:
        """Rows that act on the changes; what they must come to; the size of their terms; and their names."""
        matrices, gaps, sizes, names = [], [], [], []
        for (condition, value), sides in zip(self.conditions, self.sides):
            now = [
                applied_to(rows.on_counts, counts) + applied_to(rows.on_end, end) + side.constant
                for side, rows in zip(condition.sides, sides)
            ]
            acting = [rows.on_changes for rows in sides]
            value = value[draw] if value is not None and value.ndim > 1 else value
            wanted = zip(acting[1:], now[1:]) if value is None else [(0 * acting[0], value)]
            for other, level in wanted:
                matrices.append(acting[0] - other)
                gaps.append(level - now[0])
                sizes.append(np.abs(level) + np.abs(now[0]))
                names += [
                    condition.name if value is None else f"{condition.name} ({label})"
                    for label in condition.sides[0].labels
                ]
        return sparse.vstack(matrices).tocsr(), np.concatenate(gaps), np.concatenate(sizes), names

    def solve(self, counts: Array, end: Array, draw: tuple[int, ...]) -> Array:
        """A count or a cell that would go below zero is held at zero, and the rest is solved again."""
        matrix, gaps, sizes, names = self._equations(counts, end, draw)
        given = counts, gaps, end
        counts, gaps, end, sizes = map(plain, (*given, sizes))
        weights, emptied = np.abs(counts) * self.free, np.zeros(len(end), dtype=bool)
        held = np.zeros_like(counts)
        few = max(1, 1e-6 * end.sum())  # an empty cell's events carry the round-off of the whole population
        for _ in range(_ROUNDS):
            rows = sparse.vstack([matrix, self.effect[emptied]]).tocsr()
            wanted = np.concatenate([gaps, -end[emptied]])
            change = held + weights * (rows.T @ _multipliers(rows, weights, wanted - rows @ held))
            unmet = np.abs(rows @ change - wanted) > _MET * np.maximum(np.concatenate([sizes, end[emptied]]), few)
            if unmet.any():
                raise self._conflict(names, unmet, emptied, bool(held.any()))
            negative = (counts + change < np.minimum(counts, 0) - _MET * weights) & (self.kinds != "net_migration")
            below = (end + self.effect @ change < -_MET * np.maximum(end, 1e-3 * few)) & ~emptied
            if not negative.any() and not below.any():
                if not any(map(is_traced, given)):
                    return change
                wanted = np.concatenate([given[1], -given[2][emptied]])
                return self._with_slopes(given[0], rows, wanted, weights, held != 0)
            held[negative], weights[negative] = -counts[negative], 0
            emptied |= below & (not negative.any())
        raise SolutionError(f"the constraints did not settle: {listed(dict.fromkeys(names))}.")

    def _with_slopes(self, counts: Array, rows: Sparse, wanted: Array, weights: Array, held: Array) -> Array:
        """The same change, as it follows traced counts while the same counts and cells are held at zero.

        Each count keeps its relative change, and the gap that this opens is closed by the same least squares.
        """
        relative = self.free * (rows.T @ _multipliers(rows, weights, plain(wanted) + rows @ (plain(counts) * held)))
        relative = np.where(self.kinds == "net_migration", relative, np.maximum(relative, -1))
        kept = np.where(held, -counts, relative * np.abs(counts))
        gaps: Any = wanted - applied_to(rows, kept)
        return kept + gaps.mapped(
            lambda gaps: weights * (rows.T @ _multipliers(rows, weights, gaps)),
            lambda slopes: _multipliers(rows, weights, rows @ (weights * slopes)),
        )

    def _conflict(self, names: list[str], unmet: Array, emptied: Array, exhausted: bool) -> SolutionError:
        failing = list(dict.fromkeys(name for name, fails in zip(names, unmet) if fails)) or list(dict.fromkeys(names))
        if emptied.any():
            cells = (self.axes.cell(*cell) for cell in np.argwhere(emptied.reshape(self.axes.shape)))
            why = f"It would take more people than there are from {listed(cells, 3, '; ')}"
        elif exhausted:
            why = "It would take fewer than no events"
        else:
            why = (
                "They conflict, or leave no event free to change (an event that never happens, or is "
                "dominant, stays as it is)"
            )
        return SolutionError(
            f"these constraints cannot be met: {listed(failing, 6, '; ')}. {why}. Relax or remove one."
        )

    def _with_births(self, ledger: Ledger, added: Array) -> Ledger:
        """A mother's births change as the newborns do, in the sexes and states that her children have."""
        newborn, moves = ledger.newborn + added, ledger.newborn_moves
        factor = quotient(newborn, ledger.newborn, 1)[..., None, :]
        if moves:
            elsewhere = moves.pairs.by_origin(moves.values() * factor[..., moves.pairs.destination])
            factor = factor * np.maximum(1 - moves.outflow, 0) + elsewhere
        born = ledger.births * ledger.sex_shares * factor
        births = born.sum(axis=SEX, keepdims=True) / ledger.sex_shares.sum(axis=SEX, keepdims=True)
        return replace(ledger, newborn=newborn, births=births, sex_shares=quotient(born, births, ledger.sex_shares))

    def _record(self, counts: Array, changes: Array) -> list[tuple[str, str, Array, Array]]:
        record, end = [], self.ledger.end.reshape(*changes.shape[:-1], -1)
        for (condition, _), sides in zip(self.conditions, self.sides):
            for side, rows in zip(condition.sides, sides):
                old = applied_to(rows.on_counts, counts) + applied_to(rows.on_end, end) + side.constant
                new = old + applied_to(rows.on_changes, changes)
                record += [
                    (condition.name, label, old[..., row], new[..., row]) for row, label in enumerate(side.labels)
                ]
        for kind in (kind for kind in KINDS if changes[..., self.kinds == kind].any()):
            old, change = (values[..., self.kinds == kind].sum(axis=-1) for values in (counts, changes))
            record.append(("all", kind, old, old + change))
        return record

    def applied(self, counts: Array, changes: Array) -> Ledger:
        ledger, lead = self.ledger, changes.shape[:-1]
        sexes, ages, size = self.axes.shape

        def in_cells(matrix: Sparse, change: Array, last: int = size) -> Array:
            return applied_to(matrix, change).reshape(*lead, sexes, -1, last)

        pairs, nobody = len(ledger.pairs), np.zeros(self.axes.shape)
        added: dict[str, Any] = dict.fromkeys(KINDS, nobody) | {"moves": np.zeros((sexes, ages, pairs))}
        labelled: dict[str, Any] = {}
        bounds = np.cumsum([block.effect.shape[1] for block in self.blocks])[:-1]
        for block, change in zip(self.blocks, np.split(changes, bounds, axis=-1)):
            reported = in_cells(block.reported, change, block.counts.shape[-1])
            if block.kind in MIGRANTS:
                labelled[block.kind], reported = labelled.get(block.kind, 0) + reported, in_cells(block.effect, change)
            added[block.kind] = added[block.kind] + reported
        if self.birthdays:
            added["moves"] = added["moves"] + in_cells(self.birthdays[0], changes, pairs)
        once = np.ones(self.axes.shape)
        moves = Flows.of(ledger.pairs, added["moves"])
        return replace(
            self._with_births(ledger, added["births"][..., 0, :]),
            end=np.maximum(ledger.end + in_cells(self.effect, changes), 0),
            immigration=ledger.immigration + added["immigration"],
            net_migration=ledger.net_migration + added["net_migration"],
            unadjusted=ledger,
            added_migrants=labelled,
            corrections=(Spell(Passage(once, once, added["deaths"]), moves, added["emigration"]),),
            adjustments=self._record(counts, changes),
        )


def _multipliers(rows: Sparse, weights: Array, gaps: Array) -> Array:
    """(A W A')^-1 x the gaps. Least squares copes with redundant constraints, and leaves conflicts unmet."""
    normal = rows @ sparse.diags_array(weights) @ rows.T
    scale = quotient(1, np.sqrt(normal.diagonal()), 0)
    if normal.count_nonzero() == np.count_nonzero(scale):
        return scale**2 * gaps
    multipliers = np.linalg.lstsq(normal.toarray() * scale * scale[:, None], scale * gaps, rcond=1e-12)[0]
    return scale * multipliers
