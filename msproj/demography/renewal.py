"""One generation: from newborn girls in each state to their daughters. It is linear, and no matrix of it is formed.

With Phi(t) the daughters born t steps later, a population that grows by a ratio r in each step has newborns x with
x = sum of r^-t Phi(t) x.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from msproj.arrays import Array, sum_by
from msproj.demography.operators import Operator
from msproj.demography.stable import Unsuited

ROUND_OFF = 1e-14
_KRYLOV = 500


def too_close() -> Unsuited:
    return Unsuited(
        "some states barely communicate, or only one way, and grow at nearly the same rate",
        "Give more moves between them, or run each set of them on its own.",
    )


@dataclass(frozen=True, eq=False)
class Renewal:
    """The lists run over the age groups, up to the last in which a step leads to births."""

    linked: Array  # `operators.linked_sets`
    cradle: Operator  # from the newborns to the first age group
    onward: list[Operator]  # to the next age group
    early: list[Operator | None]  # a step's children, from those who start it in the group
    late: list[Operator | None]  # and from the same people at its end

    @property
    def size(self) -> int:
        return len(self.linked)

    @cached_property
    def lags(self) -> Array:
        """The steps from a birth to each that may follow it."""
        bearing = [age for age, births in enumerate(zip(self.early, self.late)) if any(births)]
        return np.arange(min(bearing, default=0), len(self.onward)) + 1

    def _children(self, newborn: Array, joining: Array | None = None) -> Iterator[Array]:
        people = self.cradle(newborn)
        for age, (onward, early, late) in enumerate(zip(self.onward, self.early, self.late)):
            people = people if joining is None else people + joining[age, :, None]
            children = early(people) if early else np.zeros_like(people)
            people = onward(people)
            if age + 1 >= self.lags[0]:
                yield children + late(people) if late else children

    def by_lag(self, newborn: Array) -> Array:
        """(lag, state, column)."""
        return np.array(list(self._children(newborn)))

    def children_of(self, women: Array) -> Array:
        """All that women (age, state) are still to bear."""
        return np.sum(list(self._children(np.zeros((self.size, 1)), women)), axis=0)[:, 0]

    def worth(self, children: Array, ratio: float) -> Iterator[Array]:
        """From the last age group down: what a woman in each state is worth, if a child in each is worth so much."""
        worth = np.zeros_like(children)
        for onward, early, late in zip(self.onward[::-1], self.early[::-1], self.late[::-1]):
            worth = onward.backward(worth + late.backward(children) if late else worth)
            worth = (worth + early.backward(children) if early else worth) / ratio
            yield worth

    def discounted(self, ratio: float) -> Operator:
        """The sum of ratio^-t Phi(t)."""

        def forward(newborn: Array) -> Array:
            return np.tensordot(ratio ** -self.lags.astype(float), self.by_lag(newborn), 1)

        def backward(children: Array) -> Array:
            *_, youngest = self.worth(children, ratio)
            return self.cradle.backward(youngest)

        return Operator(forward, backward)

    def women(self, newborn: Array) -> Array:
        """(age, state, column): where the newborns go on to be."""
        people = [self.cradle(newborn)]
        for onward in self.onward[:-1]:
            people.append(onward(people[-1]))
        return np.array(people)


def leads_to(links: Operator, sources: Array) -> Array:
    return links(1.0 * sources[:, None])[:, 0] != 0


def reachable(links: Operator, sources: Array) -> Array:
    """The states that any number of `links` lead to, the sources included."""
    found = sources
    while not found.all() and (added := leads_to(links, found) & ~found).any():
        found = found | added
    return found


def balanced(generation: Operator, among: Array, added: Array, guess: Array) -> Array:
    """x = `generation` x + `added`, on the states `among`. A second round solves for what the first left over."""

    def excess(x: Array) -> Array:
        return x - among * generation((among * x)[:, None])[:, 0]

    system = LinearOperator((len(among), len(among)), excess, dtype=float)
    for _ in range(4):
        left = among * added - excess(guess)
        if (size := np.linalg.norm(left)) <= (enough := 2 * ROUND_OFF * np.linalg.norm(guess)):
            return guess
        tolerance = max(1e-10, enough / size / 4)
        guess = guess + gmres(system, left, rtol=tolerance, restart=min(_KRYLOV, int(among.sum())), maxiter=1)[0]
    raise too_close()


def unchanged(generation: Operator, among: Array, guess: Array, weights: Array, linked: Array) -> Array:
    """x = `generation` x on the states `among`, with weights . x = 1 in each linked set, as the guess has."""

    def scales(x: Array) -> Array:
        return (guess * sum_by(weights * x[:, 0], linked, linked.max() + 1)[linked])[:, None]

    return balanced(generation - Operator(scales, scales), among, guess, guess)
