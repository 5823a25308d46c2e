"""Anderson's acceleration of x = g(x): the next x mixes the last few g(x), so that their misses nearly cancel."""

from __future__ import annotations

import numpy as np

from msproj.arrays import Array

_REMEMBERED = 6


class Mixer:
    """Each draw has a mixture of its own."""

    def __init__(self, lead: tuple[int, ...]) -> None:
        self.lead = lead
        self._found: list[Array] = []
        self._misses: list[Array] = []

    def next(self, found: Array, miss: Array) -> Array:
        """`found` is g(x), and `miss` is g(x) - x, or the part of it that the rest follows."""
        self._found = [*self._found, found.reshape(*self.lead, -1)][-_REMEMBERED:]
        self._misses = [*self._misses, miss.reshape(*self.lead, -1)][-_REMEMBERED:]
        if len(self._found) == 1:
            return found
        steps, changes = (np.diff(np.stack(kept, axis=-2), axis=-2) for kept in (self._found, self._misses))
        sizes = np.maximum(np.linalg.norm(changes, axis=-1, keepdims=True), 1e-300)
        changes = changes / sizes
        normal = changes @ np.swapaxes(changes, -1, -2) + 1e-8 * np.eye(len(self._found) - 1)
        weights = np.linalg.solve(normal, changes @ self._misses[-1][..., None]) / sizes
        return found - (np.swapaxes(weights, -1, -2) @ steps).reshape(found.shape)
