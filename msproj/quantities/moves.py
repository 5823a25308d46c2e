"""Quantities that run from one state to another. Only the pairs that they name are kept."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from msproj import limits
from msproj.arrays import Array, distinct
from msproj.demography.ages import AgeGrid
from msproj.demography.flows import Pairs
from msproj.errors import InputError
from msproj.model.fields import Constant, Field, When
from msproj.model.moves import FlowField, TermField
from msproj.quantities import operations
from msproj.quantities.builder import Builder
from msproj.quantities.factors import warn_of_zeros
from msproj.quantities.pairs import Claims, keys_of, scattered
from msproj.quantities.selectors import move_dimension
from msproj.quantities.sources import LocatedPart, descendants
from msproj.quantities.space import CoveredField, Role, Scope, Space

_FEW_PARTS = 16


@dataclass(frozen=True, eq=False)
class Moves:
    builder: Builder
    role: Role
    grid: AgeGrid

    def field(self, parts: Sequence[LocatedPart]) -> FlowField:
        states = self.builder.axes.states
        if states.size == 1:
            raise InputError(
                f"{self.role.name} needs at least two states. List them under states.", self.builder.place(parts[0])
            )
        terms: list[TermField] = []
        stays: list[tuple[int, Field]] = []
        for addend, dimension, own in self._sets(parts):
            self._add(own, dimension, terms, stays, alone=addend is parts)
        return FlowField(states.size, tuple(terms), tuple(stays))

    def _addends(self, parts: Sequence[LocatedPart]) -> list[Sequence[LocatedPart]]:
        """A sum's terms are kept apart, so that each can stay sparse or unexpanded."""
        part = parts[0].part
        if len(parts) == 1 and part.sum and part.scale == 1 and not (part.selectors or part.dimension or part.pool):
            return [addend for term in parts[0].terms for addend in self._addends(term)]
        return [parts]

    def dimension(self, at: LocatedPart) -> str:
        inner = [one.part for one in descendants([at])]
        naming = [at.part] if at.part.origin or at.part.to else inner
        ends = dict.fromkeys(label for part in naming for label in (*(part.origin or ()), *(part.to or ())))
        stated = [part.dimension for part in inner if part.dimension]
        return move_dimension(self.builder.axes.states, stated, ends, self.builder.place(at))

    def stated_ages(self, parts: Sequence[LocatedPart]) -> Array:
        """The ages at which these parts say that their numbers change."""
        spaces = (self.builder.space(own, self.role, self.grid.age_at, name) for _, name, own in self._sets(parts))
        return distinct(*(space.ages for space in spaces))

    def _sets(self, parts: Sequence[LocatedPart]) -> Iterator[tuple[Sequence[LocatedPart], str, list[LocatedPart]]]:
        """Each addend's parts, by the dimension that they change."""
        for addend in self._addends(parts):
            dimensions = [self.dimension(at) for at in addend]
            for dimension in dict.fromkeys(dimensions):
                yield addend, dimension, [at for at, its in zip(addend, dimensions) if its == dimension]

    def _add(
        self,
        parts: list[LocatedPart],
        dimension: str,
        terms: list[TermField],
        stays: list[tuple[int, Field]],
        alone: bool,
    ) -> None:
        builder = self.builder
        by_origin = builder.space_on(parts, self.role, self.grid, dimension)
        if self.role.name.startswith("probabilities"):
            require_model_grid(builder, parts, by_origin, self.grid.age_at)
        size = len(by_origin.dimensions[dimension])
        everyone = np.ones(size, dtype=bool)
        exact = len(distinct(by_origin.ages, self.grid.bounds)) == len(self.grid.bounds)
        products = dict.fromkeys(at for at in parts if exact and self._exit_factors(at, by_origin))
        sets = [[at] for at in products] + [rest for rest in [[at for at in parts if at not in products]] if rest]
        earlier = Claims(builder)
        for own in sets:
            keys = self.pairs(own, by_origin, everyone, everyone)
            stayers = keys // size == keys % size
            keeps_stayers = self.role.share and alone and own[0] not in products and self._lists_stayers(own, by_origin)
            if stayers.all() and len(keys) and not self.role.share:
                raise InputError(
                    "from and to are the same, which is no move. Correct one of them.", builder.place(own[0])
                )
            keys = keys if keeps_stayers else keys[~stayers]
            if not len(keys):
                continue
            space = replace(by_origin, origin=keys // size, destination=keys % size)
            share, exit = (
                self._factored(own[0], by_origin, space)
                if own[0] in products
                else (self._side_by_side(own, space), None)
            )
            if len(sets) > 1:
                covered = share.covered & space.on_pairs(exit.covered, "from") if exit else share.covered
                earlier.add(own[0], space, covered)
            self._finish(own[0], share, exit, space, by_origin, terms, stays)

    def _side_by_side(self, parts: list[LocatedPart], space: Space) -> CoveredField:
        """Many parts are each built on their own pairs, so that the work grows only as their number does."""
        if len(parts) <= _FEW_PARTS:
            return self.builder.whole(parts, space)
        keys, size = keys_of(space), len(space.dimensions[space.moving or ""])
        everyone, by_label = np.ones(size, dtype=bool), replace(space, origin=None, destination=None)
        alike: dict[bytes, list[LocatedPart]] = {}
        for at in parts:
            own = self.pairs([at], by_label, everyone, everyone)
            slots = np.minimum(np.searchsorted(keys, own), len(keys) - 1)
            alike.setdefault(slots[keys[slots] == own].tobytes(), []).append(at)
        claims, placed = Claims(self.builder), []
        for packed, same in alike.items():
            if len(slots := np.frombuffer(packed, dtype=np.intp)):
                narrow = replace(space, origin=keys[slots] // size, destination=keys[slots] % size)
                placed.append((slots, self.builder.whole(same, narrow)))
                claims.add(same[0], narrow, placed[-1][1].covered)
        scatter = partial(scattered, space.axis("to"), len(keys), [slots for slots, _ in placed])
        return CoveredField(
            self.builder.combined(scatter, *(built.field for _, built in placed)),
            scatter(None, *(built.covered for _, built in placed)) > 0,
            frozenset().union(*(built.named for _, built in placed)),
        )

    def _lists_stayers(self, parts: Sequence[LocatedPart], space: Space) -> bool:
        """Whether staying is given outright, as against merely falling under "the same for all"."""
        tabled = any({"from", "to"} <= entries.index.keys() for entries in self.builder.tables(parts, space, False))
        named = {at for at in parts if at.part.origin and at.part.origin == at.part.to}
        explicit = all(
            (at.part.source in ("file", "events") and not (at.part.shares_of or at.part.shrink))
            or (at.part.origin and at.part.to and (at in named or not set(at.part.origin) & set(at.part.to)))
            for at in parts
        )
        return explicit and (tabled or bool(named))

    def _names_destination(self, parts: Sequence[LocatedPart], space: Space) -> bool:
        selected = any(at.part.to or at.part.model for at in descendants(parts, into_fits=True))
        return selected or any("to" in entries.index for entries in self.builder.tables(parts, space, False))

    def _exit_factors(self, at: LocatedPart, space: Space) -> list[list[LocatedPart]]:
        """The factors of a product that do not depend on the destination, if others do."""
        if not at.part.product or at.part.year or at.part.pool:
            return []
        exits = [term for term in at.terms if not self._names_destination(term, space)]
        return exits if len(exits) < len(at.terms) else []

    def _factored(self, at: LocatedPart, by_origin: Space, space: Space) -> tuple[CoveredField, CoveredField]:
        builder, place = self.builder, self.builder.place(at)
        exits = self._exit_factors(at, by_origin)
        shares = [term for term in at.terms if term[0].path not in [one[0].path for one in exits]]
        own = {name: wanted for name, wanted in at.part.selectors.items() if name != "to"}
        named = frozenset("from" if name == space.moving else name for name in at.part.selectors)
        mask = by_origin.mask(own, place)
        exit = builder.factors(at, exits, by_origin, Scope(mask, False, False, named))
        field = builder.combined(operations.multiplied, exit.field, Constant(mask * at.part.scale))
        needed = space.mask({name: wanted for name, wanted in own.items() if name not in ("sex", "age")}, place)
        share = builder.factors(at, shares, space, Scope(needed, False, False, named))
        if "from" in exit.named | named and space.origin is not None:
            leads = np.isin(np.arange(by_origin.shape[by_origin.axis("from")]), space.origin)
            leaving = exit.covered & mask & (field.values != 0 if isinstance(field, Constant) else True)
            stranded = by_origin.along("from", ~leads)
            warn_of_zeros(builder, shares[0][0], by_origin, leaving & stranded, stranded.shape)
        return share, CoveredField(field, exit.covered & mask, exit.named)

    def pairs(self, parts: Sequence[LocatedPart], space: Space, origins: Array, destinations: Array) -> Array:
        """Keys of the pairs of labels that these parts can give a number for."""
        size, found = len(origins), []
        for at in parts:
            part, place = at.part, self.builder.place(at)
            starts, ends = origins.copy(), destinations
            for name in ("from", space.moving or ""):
                starts &= space.chosen(name, part.selectors[name], place) if name in part.selectors else True
            ends = ends & space.chosen("to", part.to, place) if part.to else ends
            inner = at.terms or [
                at.within("events")
                or at.within("balance")
                or (at.within("fit", "events") or at.within("fit", "rates") if part.fit else [])
            ]
            if part.product:
                inner = [term for term in inner if self._names_destination(term, space)]
            keys = None
            if any(inner):
                merge = partial(np.intersect1d, assume_unique=True) if part.product else distinct
                keys = reduce(merge, [self.pairs(term, space, starts, ends) for term in inner])
            elif part.source == "file":
                index = self.builder.entries(at, space, False).index
                origin = index.get("from", index.get(space.moving or ""))
                if origin is not None and "to" in index:
                    keys = _occurring(origin.astype(np.int64) * size + index["to"], size * size)
                    keys = keys[starts[keys // size] & ends[keys % size]]
                elif "to" in index:
                    ends = ends & (np.bincount(index["to"], minlength=size) > 0)
            if keys is None:
                self._require_few(int(starts.sum()) * int(ends.sum()), at)
                keys = (np.flatnonzero(starts)[:, None] * size + np.flatnonzero(ends)).ravel()
            found.append(keys)
        return found[0] if len(found) == 1 else distinct(*found)

    def _require_few(self, pairs: int, at: LocatedPart) -> None:
        if pairs > limits.PAIRS:
            raise InputError(
                f"this connects {pairs:,} pairs of states, more than the limit of {limits.PAIRS:,}. "
                "List the pairs that occur.",
                self.builder.place(at),
            )

    def _finish(
        self,
        at: LocatedPart,
        share: CoveredField,
        exit: CoveredField | None,
        space: Space,
        by_origin: Space,
        terms: list[TermField],
        stays: list[tuple[int, Field]],
    ) -> None:
        """Spread pairs of labels over the other dimensions, to give pairs of states."""
        builder, states, place = self.builder, self.builder.axes.states, self.builder.place(at)
        assert space.moving and space.origin is not None and space.destination is not None
        shape, dimension = space.shape[2:-1], list(states.dimensions).index(space.moving)
        self._require_few(math.prod(shape), at)
        labels = list(np.unravel_index(np.arange(math.prod(shape)), shape))
        pair = labels[dimension]
        labels[dimension] = space.origin[pair]
        origin = np.ravel_multi_index(labels, states.shape)
        shift = (space.destination - space.origin)[pair] * states.stride(space.moving)
        keys = origin * (states.size + 1) + shift
        order = np.argsort(keys)
        moving, staying = order[shift[order] != 0], order[shift[order] == 0]

        if math.prod(share.covered.shape[:2]) * len(keys) > limits.ARRAY_VALUES:
            raise InputError(
                "by sex, age and pair of states this has too many cells. Give it as a product: "
                "exit rate x destination share.",
                place,
            )
        unchecked = replace(space, role=replace(self.role, share=self.role.share and exit is None))
        finish = partial(builder.finished, groups=self.grid.bounds, age_at=self.grid.age_at, place=place, compact=True)
        if len(moving):
            exits = finish(exit, replace(by_origin, role=replace(self.role, share=False))) if exit else None
            terms.append(
                TermField(Pairs(keys[moving], states.size), finish(share, unchecked, cells=moving), exits, dimension)
            )
        if len(staying):
            given = finish(replace(share, field=Constant(share.covered * 1.0)), space, cells=staying)
            spread = partial(_by_state, origin[staying], states.size)
            stays.append((dimension, builder.combined(spread, finish(share, space, cells=staying), given)))


def _by_state(states: Array, size: int, when: When, values: Array, given: Array) -> Array:
    stated = np.where(given == 1, values, np.nan)
    whole = np.full((*stated.shape[:-1], size), np.nan)
    whole[..., states] = stated
    return whole


def _occurring(keys: Array, size: int) -> Array:
    if size > 20 * len(keys):
        return distinct(keys)
    present = np.zeros(size, dtype=bool)
    present[keys] = True
    return np.flatnonzero(present)


def require_model_grid(builder: Builder, parts: Sequence[LocatedPart], space: Space, age_at: str) -> None:
    """A probability belongs to an interval, so it cannot move between age grids as a rate can."""
    if builder.option(parts, space.role, "interval") or not space.aged:
        return
    groups, name = builder.model_ages(space.role, age_at), space.role.name
    if len(space.ages) > len(groups):
        raise InputError(
            f"{name} changes at age {np.setdiff1d(space.ages, groups)[0]:g}, inside one of the model's groups. Use the "
            "table's ages in the model, give rates instead, or say how many years each probability "
            "covers with interval.",
            builder.place(parts[0]),
        )
    for entries in builder.tables(parts, space, False, into_counts=False):
        spans = entries.used("age") if "age" in entries.index else []
        if any(upper < math.inf and ((groups > lower) & (groups < upper)).any() for lower, upper in spans):
            builder.notes.warn(
                f"{entries.name} has wider age groups than the model, and each probability was "
                "taken to cover one of the "
                "model's intervals. If it covers the whole of its own group, say so with interval"
            )
