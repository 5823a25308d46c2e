"""Lays a map's polygons flat, and keeps only the detail that a page can show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msproj.arrays import Array
from msproj.readers.geojson import Polygon

MOST_POINTS = 100_000
_FINEST, _COARSEST = 1_600, 150  # grid steps along the map's longer side
_DOT = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
_WIDEST_REGION = 150  # degrees of longitude, beyond which the map is one of the world


@dataclass(frozen=True, eq=False)
class Outlines:
    """Each feature's rings on a grid of whole numbers, with north up. Outer rings turn left, and holes right."""

    rings: list[list[Array]]
    in_degrees: bool
    points_given: int
    dots: list[int]  # the features that are too small to have a shape

    @property
    def points(self) -> int:
        return sum(len(ring) for rings in self.rings for ring in rings)


def outlines(features: Sequence[Sequence[Polygon]]) -> Outlines:
    """Neighbours' shared points fall on the same point of the grid, so no gaps open between them."""
    given = [ring for polygons in features for polygon in polygons for ring in polygon]
    points, starts = np.concatenate(given), np.cumsum([0, *map(len, given[:-1])])
    in_degrees = bool((np.abs(points) <= [360.01, 90.01]).all())
    points = _projected(points, starts) if in_degrees else points
    points = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1)
    steps = _FINEST
    while True:
        snapped = iter(np.split(np.rint(points * steps).astype(np.int64), starts[1:]))
        rings, dots = [], []
        for number, polygons in enumerate(features):
            own = [[next(snapped) for _ in polygon] for polygon in polygons]
            rings.append([ring for polygon in own for ring in _visible(polygon)])
            if own and not rings[-1]:
                rings[-1] = [own[0][0][0] + _DOT * max(steps // 200, 1)]
                dots.append(number)
        found, steps = Outlines(rings, in_degrees, len(points), dots), int(0.7 * steps)
        if found.points <= MOST_POINTS or steps < _COARSEST:
            return found


def _projected(points: Array, starts: Array) -> Array:
    """Lambert's azimuthal equal-area projection about the map's middle; for the world, Kavrayskiy's seventh."""

    def widest_ring(degrees: Array) -> float:
        return (np.maximum.reduceat(degrees, starts) - np.minimum.reduceat(degrees, starts)).max()

    # New Zealand, Fiji and Alaska lie on both sides of the 180th meridian.
    east = points[:, 0] % 360
    whole = np.ptp(east) < np.ptp(points[:, 0]) and widest_ring(east) <= widest_ring(points[:, 0]) + 1e-6
    degrees = east if whole else points[:, 0]
    across, up = np.radians(degrees - (degrees.min() + degrees.max()) / 2), np.radians(points[:, 1])
    if np.ptp(degrees) > _WIDEST_REGION and (np.ptp(degrees) > 200 or np.ptp(up) > 1):
        return np.column_stack([1.5 * across * np.sqrt(1 / 3 - (up / np.pi) ** 2), up])
    middle = (up.min() + up.max()) / 2
    scale = np.sqrt(2 / (1 + np.sin(middle) * np.sin(up) + np.cos(middle) * np.cos(up) * np.cos(across)))
    north = np.cos(middle) * np.sin(up) - np.sin(middle) * np.cos(up) * np.cos(across)
    return np.column_stack([scale * np.cos(up) * np.sin(across), scale * north])


def _visible(polygon: list[Array]) -> list[Array]:
    """The rings that still enclose something, without the points that change nothing."""
    kept: list[Array] = []
    for ring in polygon:
        ring = ring[(ring != np.roll(ring, 1, axis=0)).any(axis=1)]
        before, after = ring - np.roll(ring, 1, axis=0), np.roll(ring, -1, axis=0) - ring
        if area := _cross(ring, after).sum():
            corners = ring[(_cross(before, after) != 0) | ((before * after).sum(axis=1) < 0)]
            kept.append(corners if (area > 0) == (not kept) else corners[::-1])
        elif not kept:
            break
    return kept


def _cross(first: Array, second: Array) -> Array:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
