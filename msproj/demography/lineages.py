"""Sets of states whose newborns descend from one another, and how each set grows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, csgraph

from msproj import limits
from msproj.arrays import Array
from msproj.demography import polynomial_roots as roots
from msproj.demography.operators import places_within
from msproj.demography.renewal import ROUND_OFF, Renewal, leads_to, reachable, too_close
from msproj.demography.stable import Unsuited

FEW_STATES = 128  # up to which a newborn in each state is followed, and nothing is searched for
WORST_CONDITION = 1e5
_MOST_VECTORS = 700
_SMALL_FINDS = 8
_EXPLORED = 24  # generations from a random start, which bring out the patterns that fade slowest
_SECOND_ROOT = 1e-9


class Lineage:
    """Its equation is solved on a basis, which takes in what the answer leaves unexplained until nothing is.

    That is the nonlinear Arnoldi method. Following a vector once gives its daughters at every lag, so the same basis
    serves every growth ratio that is tried.
    """

    def __init__(self, renewal: Renewal, states: Array, stack: Array | None = None) -> None:
        self.renewal, self.states, self.lags = renewal, states, renewal.lags
        self.basis = np.zeros((len(states), 0)) if stack is None else np.eye(len(states))
        self._images = np.zeros((len(self.lags), len(states), 0)) if stack is None else stack
        self._stack = np.zeros((len(self.lags), 0, 0)) if stack is None else stack
        self._most = min(_MOST_VECTORS, 2 * limits.MATRIX_VALUES // (len(self.lags) * len(states)))

    @property
    def followed(self) -> int:
        return self.basis.shape[1]

    @property
    def _is_whole(self) -> bool:
        return self.followed == len(self.states)

    def _follow(self, columns: Array) -> Array:
        newborn = np.zeros((self.renewal.size, columns.shape[1]))
        newborn[self.states] = columns
        return self.renewal.by_lag(newborn)[:, self.states]

    def _take_in(self, vectors: list[Array]) -> bool:
        """Whether any of them was new."""
        before = self.followed
        for vector in vectors:
            size = np.linalg.norm(vector)
            for _ in range(2):
                vector = vector - self.basis @ (vector @ self.basis)
            if (rest := np.linalg.norm(vector)) > 1e-8 * size and not self._is_whole:
                self.basis = np.column_stack([self.basis, vector / rest])
        if self.followed == before:
            return False
        if self.followed > self._images.shape[-1]:
            self._images = np.pad(self._images, ((0, 0), (0, 0), (0, 32 + self.followed // 4)))
        new = self._images[..., before : self.followed] = self._follow(self.basis[:, before:])
        rows = self.basis[:, before:].T @ self._images[..., :before]
        self._stack = np.concatenate([np.concatenate([self._stack, rows], axis=1), self.basis.T @ new], axis=2)
        return True

    def _go_on_from(self, vector: Array, ratio: float, generations: int) -> None:
        for _ in range(generations):
            if not self._take_in([vector]):
                break
            vector = self._last_daughters(ratio)

    def _last_daughters(self, ratio: float) -> Array:
        return roots.discounted(self._images[..., self.followed - 1], self.lags, ratio)

    def _has_room(self) -> bool:
        """Once the basis is a large part of all the states, following every one of them together is quicker."""
        if 2 * self.followed >= len(self.states) and not self._is_whole:
            self.basis = np.eye(len(self.states))
            self._images = self._stack = self._follow(self.basis)
        return self._is_whole or self.followed < self._most

    def _unexplained(self, ratio: complex, vector: Array, level: float = 1) -> Array:
        images = self._images[..., : self.followed]
        by_lag = images @ vector.real + 1j * (images @ vector.imag) if np.iscomplexobj(vector) else images @ vector
        return ratio ** -self.lags.astype(float) @ by_lag / level - self.basis @ vector

    def _refined(self, root: roots.Root) -> roots.Root:
        """On a basis that has grown since."""
        ratio, vector = root
        return roots.refined(self._stack, self.lags, (ratio, np.pad(vector, (0, self.followed - len(vector)))))

    def _searched(
        self, solve: Callable[[float], roots.Dominant], widen: Callable[[roots.Dominant, int], None]
    ) -> roots.Dominant:
        """Solving afresh costs more as the basis grows, so ever more vectors are taken in between."""
        ratio = 1.0
        if not self._is_whole:
            self._go_on_from(np.ones(len(self.states)), ratio, 4)
        for _ in range(100):
            if not self._has_room():
                break
            found = solve(ratio)
            left = self._unexplained(found.ratio, found.vector, found.level)
            within = self.basis @ (left @ self.basis)  # the small problem's own round-off, which no vector removes
            if self._is_whole or np.linalg.norm(left - within) + np.linalg.norm(within) / 100 < ROUND_OFF:
                vector = self.basis @ found.vector
                vector = vector / vector.sum()
                # Only the dominant root has a vector with nobody below zero.
                if found.condition < WORST_CONDITION and vector.min() > -1e-6 * vector.max():
                    return replace(found, vector=vector)
                break
            ratio = found.ratio
            widen(found, max(4, self.followed // 4))
        raise too_close()

    def growth(self) -> roots.Dominant:
        """The ratio by which it grows in a step. The vector has its newborns' shares."""

        def widen(found: roots.Dominant, count: int) -> None:
            root: roots.Root = found.ratio, found.vector
            for _ in range(count):
                left = self._unexplained(*root)
                if np.linalg.norm(left) < ROUND_OFF / 10 or not self._take_in([left]):
                    break
                root = self._refined(root)

        found = self._searched(lambda ratio: roots.dominant(self._stack, self.lags, ratio), widen)
        if abs(found.level - 1) > 1e-11:
            raise too_close()
        return found

    def reproduction(self) -> roots.Dominant:
        """The level by which it grows in a generation."""

        def widen(found: roots.Dominant, count: int) -> None:
            self._go_on_from(self._last_daughters(1.0), 1.0, count)

        return self._searched(lambda ratio: roots.dominant_at(self._stack, self.lags, 1.0), widen)

    def second_modulus(self, first: roots.Dominant) -> float:
        """Of its roots; NaN if that cannot be made sure of."""
        if np.gcd.reduce(self.lags[self._stack.any(axis=(1, 2))]) > 1:  # births come in waves that never fade
            return first.ratio
        if not self._is_whole:
            self._go_on_from(np.random.default_rng(0).normal(size=len(self.states)), first.ratio, _EXPLORED)
        for _ in range(100):
            found = roots.runners_up(self._stack, self.lags, first.ratio) if self._has_room() else None
            if not found:
                return np.nan if found is None else 0.0
            if self._is_whole:
                return abs(found[0][0])
            found[0] = self._refined(found[0])
            second = abs(found[0][0])
            for done in range(max(6, self.followed // 16)):
                left = [self._unexplained(*root) for root in found]
                errors = np.linalg.norm(left, axis=1)
                # A root is in doubt while its error could make it the second.
                reach = np.abs([ratio for ratio, _ in found]) * (1 + 2 * errors / first.lag)
                doubtful = np.flatnonzero((errors > _SECOND_ROOT) & (reach >= second))
                if not (len(doubtful) or done):
                    return second
                parts = [part for at in doubtful for part in (left[at].real, left[at].imag)]
                if not self._take_in([part for part in parts if np.linalg.norm(part) > _SECOND_ROOT / 100]):
                    break
                found = [self._refined(root) for root in found]
                second = max(abs(ratio) for ratio, _ in found)
        return np.nan


def lineages(renewal: Renewal) -> list[Lineage]:
    """A large one is what a state both leads to and comes from. The rest are read off each state's own daughters."""
    generation, random = renewal.discounted(1), np.random.default_rng(0)

    def on_a_cycle(states: Array) -> Array:
        return states & leads_to(generation, states) & leads_to(generation.T, states) if states.any() else states

    left = on_a_cycle(np.ones(renewal.size, dtype=bool))
    few = left & (np.bincount(renewal.linked, left)[renewal.linked] <= FEW_STATES)
    left, found, small_finds = left & ~few, [], 0
    while left.sum() > FEW_STATES and small_finds < _SMALL_FINDS:
        pivot = np.arange(renewal.size) == random.choice(np.flatnonzero(left))
        members = reachable(generation, pivot) & reachable(generation.T, pivot)
        if members.sum() > max(FEW_STATES, 1):
            found.append(Lineage(renewal, np.flatnonzero(members)))
        else:
            few, small_finds = few | members, small_finds + 1
        left = on_a_cycle(left & ~members)
    return found + _read_off(renewal, np.flatnonzero(few | left))


def _read_off(renewal: Renewal, states: Array) -> list[Lineage]:
    if not len(states):
        return []
    linked = np.unique(renewal.linked[states], return_inverse=True)[1]
    columns = places_within(linked)
    width = columns.max() + 1
    if len(renewal.lags) * len(states) * width > 2 * limits.MATRIX_VALUES:
        raise Unsuited("too many states are linked one way only", "Give moves back, or merge states.")
    stack = np.empty((len(renewal.lags), len(states), width))
    newborn, origins = np.zeros((renewal.size, width)), np.zeros((linked.max() + 1, width), dtype=int)
    newborn[states, columns], origins[linked, columns] = 1, np.arange(len(states))
    for first in range(0, width, 64):
        stack[..., first : first + 64] = renewal.by_lag(newborn[:, first : first + 64])[:, states]
    to, column = np.nonzero(stack.any(axis=0))
    links = coo_array((np.ones(len(to)), (to, origins[linked[to], column])), (len(states), len(states)))
    count, labels = csgraph.connected_components(links, connection="strong")
    sets = (np.flatnonzero(labels == label) for label in range(count))
    blocks = ((states[own], stack[:, own[:, None], columns[own]]) for own in sets)
    return [Lineage(renewal, own, block) for own, block in blocks if block.any()]
