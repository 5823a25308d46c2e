"""A sex, state or age that has no rows at all in some of a table's years. That is often no zero, but a lost row."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from msproj.arrays import Array, anywhere, first_cell, sum_by
from msproj.model.fields import listed_years
from msproj.notes import WORST, Notes
from msproj.quantities.entries import Entries
from msproj.quantities.space import Space


def absentees(given: Array, needed: Array, space: Space) -> dict[int, str]:
    """`given` is (year, the axes of the space). For each year that lacks one, the first in words."""
    found: dict[int, str] = {}
    if len(given) == 1 or given.all():
        return found
    needed = anywhere(needed, tuple(i for i, size in enumerate(given.shape[1:]) if size == 1), keepdims=True)
    for name, labels, present in _by_label(anywhere(given & needed, (2, given.ndim - 1)), space):
        lacking = present.any(axis=0) & ~present
        for year in np.flatnonzero(lacking.any(axis=(1, 2))).tolist():
            sex, label = first_cell(lacking[year])
            words = [f"sex {space.sexes[sex]}"] * bool(present[year, :, label].any())
            words += [f"{name} {labels[label]}"] * (present.shape[-1] > 1)
            found.setdefault(year, ", ".join(words) or "the model's cells")
    return found


def note_absent_ages(entries: Entries, given: Array, space: Space, needed: Array, notes: Notes) -> None:
    """For counts of events: the ages between a table's youngest and oldest that a year and sex has no row for."""
    bounds, has_rows = np.unique(entries.used("age")), anywhere(given, tuple(range(3, given.ndim)))
    if (has_rows if np.isinf(bounds[-1]) else has_rows[..., :-1]).all():  # the last cell may only mark where ages end
        return
    names = [name for name in ("year", "sex") if name in entries.index and name not in entries.collapsed]
    labels = np.array(entries.meanings["age"], dtype=float)
    present = np.zeros(
        [*(len(space.sexes if name == "sex" else entries.meanings[name]) for name in names), len(labels)]
    )
    present[tuple(entries.index[name] for name in (*names, "age"))] = 1
    ages = bounds[:-1][bounds[:-1] >= space.ages[0]]
    wanted = np.broadcast_to(needed.any(axis=(0, *range(2, needed.ndim))), len(space.ages))
    ages = ages[wanted[np.searchsorted(space.ages, ages, side="right") - 1]]
    reached = present @ ((labels[:, :1] <= ages) & (ages < labels[:, 1:])) > 0
    if (lacking := reached.any(axis=-1, keepdims=True) & ~reached).any():
        cell, count = dict(zip((*names, "age"), first_cell(lacking))), int(lacking.sum())
        words = f"sex {space.sexes[cell['sex']]}, " if "sex" in cell else ""
        words += f"age {ages[cell['age']]:g}"
        words += f" in {listed_years([entries.meanings['year'][cell['year']]])}" if "year" in cell else ""
        notes.assume(
            f"{entries.name}: there is no row for {WORST}, which counts as zero. If that is right, say absent: 0",
            words + f", nor for {count - 1:,} more" * (count > 1),
            count,
        )


def _by_label(present: Array, space: Space) -> Iterator[tuple[str, tuple[str, ...], Array]]:
    """From (year, sex, each dimension) to (year, sex, label). Moves have a label at each end."""
    for axis, (name, labels) in enumerate(space.dimensions.items(), start=2):
        own = anywhere(present, tuple(other for other in range(2, present.ndim) if other != axis))
        if name == space.moving and space.origin is not None and space.destination is not None and own.shape[-1] > 1:
            for end, at in (("from", space.origin), ("to", space.destination)):
                yield end, labels, sum_by(own.astype(float), at, len(labels)) > 0
        else:
            yield name, labels, own
