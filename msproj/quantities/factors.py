"""A factor with no number for a cell leaves the product without one. That is often a gap, and not what was meant."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from msproj.arrays import Array, anywhere, first_cell
from msproj.quantities.sources import LocatedPart, Sources
from msproj.quantities.space import CoveredField, Scope, Space
from msproj.scenario.document import KeyPath


def warn_of_gaps(
    sources: Sources,
    terms: Sequence[list[LocatedPart]],
    built: Sequence[CoveredField],
    space: Space,
    scope: Scope,
    sparse: KeyPath | None = None,
) -> None:
    """An age pattern may leave ages out, and shares destinations. A whole sex or state that is absent is a gap."""
    for term, one in zip(terms, built):
        others = [other for other in built if other is not one]
        expected = reduce(np.logical_and, [other.covered for other in others], scope.needed)
        if not others or "to" in one.named or (term[0].path == sparse and term[0].part.source == "file"):
            continue
        listed_cells = all(leaf.part.source in ("value", "by_year") for leaf in term)
        lost = expected & ~(one.covered if listed_cells else anywhere(one.covered, 1, keepdims=True))
        # States that nobody leaves are usual, unless another factor says that some do.
        if listed_cells or not space.moving or any("from" in other.named for other in others):
            varying = one.covered.shape if listed_cells else anywhere(one.covered, 1, keepdims=True).shape
            warn_of_zeros(sources, term[0], space, lost, varying)


def warn_of_zeros(sources: Sources, at: LocatedPart, space: Space, lost: Array, varying: Sequence[int]) -> None:
    if lost.any():
        lost = anywhere(lost, tuple(axis for axis, size in enumerate(varying) if size == 1), keepdims=True)
        more = f" and {lost.sum() - 1:,} more" * bool(lost.sum() > 1)
        effect = f"the product is zero there, in {space.role.name}. To leave it unchanged, give it 1"
        if space.role.optional and not any(outer.part.sum for outer in at.lineage[1:]):
            effect = f"{space.role.name} does not apply there. For the other factors to hold, give it 1"
        sources.notes.warn(
            f"{sources.place(at)}: this factor has nothing for {space.describe(first_cell(lost), varying)}{more}, "
            f"so {effect}; if zero is meant, 0"
        )
