"""Which of a scenario's rates coupled lives follow. A couple goes by the woman's, and widowhood by a death."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from msproj.arrays import Array
from msproj.demography.flows import Flows, Pairs
from msproj.demography.forces import Forces
from msproj.errors import listed
from msproj.notes import Notes
from msproj.resolve.partners import Unions
from msproj.simulation.couples.layout import Coupling


class UnionRates:
    def __init__(self, unions: Unions, steps: Sequence[Forces], notes: Notes) -> None:
        """`steps` are rates."""
        self.unions, self.notes, self.axes = unions, notes, steps[0].axes
        self.steps = list({id(forces): forces for forces in steps}.values())
        states = self.axes.states
        self.names, self.label = states.dimensions[unions.dimension], states.codes(unions.dimension)
        self.stride, self.partnered = states.stride(unions.dimension), unions.partnered[self.label]
        self._men = ~self.axes.only_mothers
        self.links = np.zeros((2, len(self.names), len(self.names)), dtype=bool)  # (sex, from, to)
        for forces in self.steps:
            pairs, used = self._used(forces.transitions)
            sex, pair = np.nonzero(used.any(axis=1))
            self.links[sex, self.label[pairs.origin[pair]], self.label[pairs.destination[pair]]] = True
        self.links &= ~np.eye(len(self.names), dtype=bool)
        self._require_possible()

    def _used(self, flows: Flows) -> tuple[Pairs, Array]:
        """(sex, age, pair): where a move has a rate."""
        values = flows.values()
        return flows.pairs, np.broadcast_to(values > 0, (2, *values.shape[1:]))

    def _require_possible(self) -> None:
        unions, free = self.unions, self.names[int(np.argmin(self.unions.partnered))]
        for forces in self.steps:
            for key, flows in (("moves_at_age", forces.moves_at_age), ("births.mother_moves", forces.mother_moves)):
                pairs, used = self._used(flows or Flows(len(self.label)))
                if (used & self._of_unions(pairs)).any():
                    raise unions.error(
                        f"simulation.partners cannot honour {key} that begin, change or end a union. "
                        "Give those moves as rates of transitions.",
                        *key.split("."),
                    )
            if self._newborns(forces, np.ones(1))[self.partnered].any():
                state = f"{{{unions.dimension}: {free}}}" if self.axes.states.crossed else free
                raise unions.error(
                    f"children would be born in a state that has a partner. Under births, say:\n    state: {state}"
                )
        if np.isinf(self.youngest):
            raise unions.error(
                "women's rates start the unions, and they have none into these states. Add to transitions a part "
                f"such as:\n    - {{from: {free}, to: {unions.spec.states[0]}, by_age: {{0: 0, 20: 0.1}}}}"
            )

    def _newborns(self, forces: Forces, mothers: Array) -> Array:
        """(state,): where the children of these mothers are born."""
        births = np.broadcast_to(forces.fertility_by_age() * mothers, (1, *self.axes.shape[1:]))
        return forces.children(births).max(axis=(0, 1)) > 1e-12

    def _of_unions(self, pairs: Pairs) -> Array:
        changes = self.label[pairs.origin] != self.label[pairs.destination]
        return changes & (self.partnered[pairs.origin] | self.partnered[pairs.destination])

    def _of_couples(self, pairs: Pairs) -> Array:
        shared = self.unions.shared
        return self.partnered[pairs.origin] & (shared[pairs.origin] != shared[pairs.destination])

    def _first_age(self, used: Array, by_cohort: bool) -> float:
        return self.axes.ages[max(int(np.argmax(used)) - by_cohort, 0)] if used.any() else np.inf

    @cached_property
    def youngest(self) -> float:
        """The age at which women's rates of union begin."""
        ages = []
        for forces in self.steps:
            pairs, used = self._used(forces.transitions)
            joining = used[self.axes.mothers] & ~self.partnered[pairs.origin] & self.partnered[pairs.destination]
            ages.append(self._first_age(joining.any(axis=-1), forces.measure("transitions").by_cohort))
        return float(min(ages))

    @property
    def childless_until(self) -> Array:
        women = min(self._first_age(forces.fertility_by_age().max(axis=(0, 2)) > 0, False) for forces in self.steps)
        return np.where(self._men.ravel() & np.isfinite(women), self.youngest, women)

    @cached_property
    def _widowing(self) -> Array:
        """(from, to): moves that only a death makes. One to a state that precedes all unions is a separation."""
        free, before = ~self.unions.partnered, np.zeros(len(self.names), dtype=bool)
        for forces in self.steps:
            before[self.label[self._newborns(forces, self.partnered)]] = True
        before[np.argmax(free)] |= not before.any()
        for _ in self.names:
            before |= free & self.links[:, before].any(axis=(0, 1))
        return ~free[:, None] & (np.isin(np.arange(len(free)), self.unions.widowed[~free]) & ~before)

    @property
    def _separating(self) -> Array:
        partnered = self.unions.partnered
        return self.links[self.axes.mothers] & partnered[:, None] & ~partnered & ~self._widowing

    def followed(self, steps: Sequence[Forces]) -> list[Forces]:
        """Without the rates that a partner's events take the place of."""

        def kept(pairs: Pairs) -> Array:
            widowing = self._widowing[self.label[pairs.origin], self.label[pairs.destination]]
            return ~(widowing | self._men & (self._of_unions(pairs) | self._of_couples(pairs)))

        stays = self._men & self.partnered
        changed = {
            id(one): replace(one, transitions=one.transitions.weighted(kept), emigration=one.emigration * ~stays)
            for one in self.steps
        }
        return [changed[id(forces)] for forces in steps]

    def report(self) -> None:
        notes, partnered, men = self.notes, self.unions.partnered, 1 - self.axes.mothers

        def moves(which: Array) -> str:
            return listed(f"{self.names[origin]} to {self.names[to]}" for origin, to in np.argwhere(which))

        if (of_men := self.links[men] & (partnered[:, None] | partnered) & ~self._widowing).any():
            notes.assume(f"a couple goes by the woman's rates, so the level of men's has no effect: {moves(of_men)}")
        if (widowing := self.links.any(axis=0) & self._widowing).any():
            text = f"widowhood follows from a partner's death, so these rates have no effect: {moves(widowing)}"
            if (widowing.any(axis=1) & ~self._separating.any(axis=1)).any():
                notes.warn(f"{text}. If they include separations, give those a state of their own")
            else:
                notes.assume(text)
        for forces in self.steps:
            moving = [self._used(flows) for flows in (forces.transitions, forces.moves_at_age) if flows]
            if any((used[men] & self._of_couples(pairs)).any() for pairs, used in moving):
                within = listed(self.unions.spec.within or ())
                notes.assume(f"a couple changes {within} by the woman's rates, so partnered men's have no effect")
            if forces.emigration.any() and (forces.emigration * self.partnered).any():
                notes.assume("a couple emigrates by the woman's rates, so partnered men's have no effect")

    def coupling(self) -> Coupling:
        unions, gap = self.unions, self.unions.spec.age_gap
        return Coupling(
            women=self.axes.mothers,
            label=np.ascontiguousarray(self.label),
            stride=self.stride,
            shared=unions.shared,
            market=np.unique(unions.shared, return_inverse=True)[1],
            partnered=unions.partnered,
            widowed=unions.widowed,
            parted=np.where(self._separating.any(axis=1), self._separating.argmax(axis=1), unions.widowed),
            may_enter=self.links.any(axis=0) & ~unions.partnered[:, None] & unions.partnered,
            gap_mean=float(gap.mean),
            gap_sd=float(gap.sd),
            youngest=self.youngest,
        )

    def with_partners_moves(self, pairs: Pairs) -> Pairs:
        """Also the moves that one partner can make the other take, and those that a man makes without leaving her."""
        size, shared, unions = pairs.size, self.unions.shared, self.unions
        links = self.links.any(axis=0) & (unions.partnered[:, None] | unions.partnered)
        links[unions.partnered, unions.widowed[unions.partnered]] = True
        origin, to = np.nonzero(links[self.label])
        keys = [pairs.keys, origin * (size + 1) + self.stride * (to - self.label[origin])]
        together = self._of_couples(pairs)
        origin, to = pairs.origin[together], pairs.destination[together]
        staying = to - shared[to] + shared[origin]
        keys.append((origin * size + staying)[staying != origin])
        before, after = np.divmod(np.unique(shared[origin] * size + shared[to]), size)
        elsewhere = np.unique((np.arange(size) - shared)[self.partnered])[:, None]
        keys.append(((elsewhere + before) * size + elsewhere + after).ravel())
        return Pairs(np.unique(np.concatenate(keys)), size)
