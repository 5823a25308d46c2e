"""Whether a base population's households add up, and the nearest population in which they do."""

from __future__ import annotations

import numpy as np

from msproj.arrays import Array
from msproj.demography.families.layout import Layout, ratio

_ROUNDS = 100
_AGREE = 1e-10  # of an area's people


def _sides(layout: Layout) -> Array:
    """(side, sex, position, children, condition): how each person counts.

    The conditions are women against men in each class of couple, and last, children from their side and their parents'.
    """
    partnered, counts, women = layout.having("partnered"), layout.top + 1, layout.axes.mothers
    sides = np.zeros((2, 2, len(layout.roles), counts, len(partnered) * counts + 1))
    for at, position in enumerate(partnered):
        for side, sex in enumerate((women, 1 - women)):
            sides[side, sex, position, :, at * counts : (at + 1) * counts] = np.eye(counts)
    sides[0, :, layout.having("with_parents"), :, -1] = 1
    sides[1, ..., -1] = (layout.heads * layout.children)[:, 0, layout.index[..., 0, 0]]
    return sides


def disagreements(layout: Layout, people: Array) -> list[str]:
    """In words, the largest first. Of several draws, the first that has any."""
    names = [
        f'women and {{}} men are "{layout.labels[position]}" with {count} at home'
        for position in layout.having("partnered")
        for count in range(layout.top + 1)
    ]
    for draw in np.ndindex(people.shape[:-3]):
        grid = people[draw].sum(axis=-2)[:, layout.index].sum(axis=-1)
        ones, others = np.einsum("tspck,spca->tak", _sides(layout), grid)
        gaps, found = np.abs(ones - others), []
        for area, row in np.argwhere(gaps > 10 * _AGREE * grid.sum(axis=(0, 1, 2))[:, None]):
            one, other = (f"{side[area, row]:,.10g}" for side in (ones, others))
            words = (
                names[row].replace("{}", other, 1)
                if row < len(names)
                else f"live with their parents, and the adults have {other} children at home"
            )
            found.append((-gaps[area, row], f"{one} {words}{layout.in_area(area)}"))
        if found:
            return [words for _, words in sorted(found)]
    return []


def reconciled(layout: Layout, people: Array) -> Array:
    """Each person's odds of each position and number of children are multiplied by the same factors at every age.

    That is the least change in the sense of cross-entropy, and keeps the people of each sex, age, area and other state.
    The logarithms of the factors are found by Newton's method.
    """
    adjusted = np.array(people, dtype=float)
    for draw in np.ndindex(people.shape[:-3]):
        for states in np.moveaxis(layout.index, 2, 0):
            adjusted[draw][..., states] = _of_one_area(np.subtract(*_sides(layout)), people[draw][..., states])
    return adjusted


def _of_one_area(counts_as: Array, people: Array) -> Array:
    """`people` are (sex, age, position, children, other)."""
    totals = people.sum(axis=(2, 3), keepdims=True)
    for _ in range(_ROUNDS):
        by_group = np.einsum("sxpco,spck->sxok", people, counts_as)
        gaps = by_group.sum(axis=(0, 1, 2))
        if np.abs(gaps).max() <= _AGREE * totals.sum() / 100:
            break
        slopes = np.einsum("spc,spck,spcl->kl", people.sum(axis=(1, 4)), counts_as, counts_as)
        scale = ratio(1, np.sqrt(slopes.diagonal()))
        slopes -= np.einsum("sxok,sxol->kl", by_group * ratio(1, totals[:, :, 0, 0, :, None]), by_group)
        logs = -scale * np.linalg.lstsq(slopes * scale * scale[:, None], scale * gaps, rcond=1e-12)[0]
        people = people * np.exp(counts_as @ (logs / max(1, np.abs(logs).max())))[:, None, :, :, None]
        people = people * ratio(totals, people.sum(axis=(2, 3), keepdims=True))
    return people
