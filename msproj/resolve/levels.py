"""Quantities that speak of sums, as targets and constraints do: a number holds for the total of what it omits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from msproj.arrays import Array
from msproj.errors import InputError, Place
from msproj.model.fields import Field, When
from msproj.model.model import Model
from msproj.model.view import View
from msproj.quantities.builder import Builder
from msproj.quantities.sources import LocatedPart
from msproj.quantities.space import Role, Scope, Space
from msproj.resolve.groupings import view_by


@dataclass(frozen=True, eq=False)
class Levels:
    """One number for each combination of the dimensions that a quantity names."""

    field: Field  # (sex, age, group), with length one where it is not named
    covered: Array
    groups: View
    space: Space


def levels_of(
    builder: Builder, model: Model, parts: Sequence[LocatedPart], role: Role, age_at: str = "event"
) -> Iterator[Levels]:
    """Parts that name the same dimensions go together."""
    space = builder.space(parts, role, age_at)
    space = replace(
        space,
        role=replace(role, count=False, optional=True),
        ages=builder.unsplit(parts, space, space.ages) if role.count else space.ages,
    )
    scope = Scope(space.uniform(True), role.count, complete=False)
    alike: dict[frozenset[str], list[LocatedPart]] = {}
    alone = {at: builder.quantity([at], space, scope) for at in parts}
    for at, built in alone.items():
        alike.setdefault(built.named - {"year"}, []).append(at)
    for named, own in sorted(alike.items(), key=lambda item: len(item[0])):
        # Building them again must not list their forecasts and fits again.
        built = replace(builder, fits=[], forecasts=[]).quantity(own, space, scope) if own[1:] else alone[own[0]]
        shape = tuple(size if name in named else 1 for name, size in zip(space.names, space.shape))
        covered = np.broadcast_to(built.covered, shape).reshape(*shape[:2], -1)
        groups = view_by(model.axes.states, model.groupings, [name for name in space.dimensions if name in named])
        field = builder.combined(partial(_checked, role, builder.place(own[0]), shape), built.field)
        yield Levels(field, covered, groups, space)


def _checked(role: Role, place: Place, shape: tuple[int, ...], when: When, values: Array) -> Array:
    if not role.signed and values.min() < 0:
        raise InputError(f"{role.name} is {values.min():g}{when.phrase}, and cannot be negative. Correct it.", place)
    return np.broadcast_to(values, shape).reshape(*shape[:2], -1)
