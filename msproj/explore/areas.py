"""The part of the population that a control acts on, or that the charts show."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msproj.arrays import Array
from msproj.errors import InputError
from msproj.model.model import Model
from msproj.model.view import View
from msproj.resolve.groupings import view_by
from msproj.results import names

Label = tuple[str, str]  # a dimension or a grouping, and one of its labels


@dataclass(frozen=True, eq=False)
class Area:
    """At most one label or group for each dimension. With none, it is everyone."""

    model: Model
    labels: tuple[Label, ...] = ()

    def __post_init__(self) -> None:
        for name, label in self.labels:
            if label not in self.model.groupings.get(name, ((),))[0]:
                raise InputError(f'the scenario has no {name} "{label}".')
        if len(self.selectors) < len(self.labels):
            raise InputError("choose one label or group for each dimension.")

    @property
    def name(self) -> str:
        return name_of(self.labels)

    @cached_property
    def selectors(self) -> dict[str, tuple[str, ...]]:
        """As a scenario would select it, which knows no groups."""
        return dict(members_of(self.model, label) for label in self.labels)

    @cached_property
    def has_groups(self) -> bool:
        return any(name not in self.model.axes.states.dimensions for name, _ in self.labels)

    @cached_property
    def states(self) -> Array:
        """(state,): whether each is in it."""
        return self.view.members == self.row

    @cached_property
    def view(self) -> View:
        """One in which this area is a single row."""
        return view_by(self.model.axes.states, self.model.groupings, [name for name, _ in self.labels])

    @cached_property
    def row(self) -> int:
        positions = [self.model.groupings[name][0].index(label) for name, label in self.labels]
        return int(np.ravel_multi_index(positions or [0], self.view.states.shape))

    @cached_property
    def by(self) -> tuple[str, ...]:
        """The `--by` under which `project` has indicators for this area."""
        plain = not self.has_groups and len(self.labels) in (0, 1, len(self.model.axes.states.dimensions))
        return () if plain else tuple(name for name, _ in self.labels)


def name_of(labels: tuple[Label, ...]) -> str:
    """A bare number would not say what it counts, so it follows the name of its dimension."""
    each = (f"{names.label(name)} {label}" if label[:1].isdigit() else names.label(label) for name, label in labels)
    return " / ".join(each) or "everyone"


def members_of(model: Model, label: Label) -> tuple[str, tuple[str, ...]]:
    """The dimension that a label or group belongs to, and its labels there."""
    states, (name, own) = model.axes.states, label
    if name in states.dimensions:
        return name, (own,)
    labels, codes = model.groupings[name]
    inside = codes == labels.index(own)
    fitting = (
        (dimension, tuple(known[at] for at in np.unique(states.codes(dimension)[inside])))
        for dimension, known in states.dimensions.items()
        if np.array_equal(np.isin(states.codes(dimension), states.codes(dimension)[inside]), inside)
    )
    return next(fitting)


def choices_in(model: Model) -> dict[str, list[Label]]:
    """For each dimension that has several labels: its groups, and then its labels."""
    dimensions = model.axes.states.dimensions
    found: dict[str, list[Label]] = {name: [] for name, labels in dimensions.items() if len(labels) > 1}
    for name, (labels, _) in model.groupings.items():
        for label in labels if name not in dimensions else ():
            dimension, members = members_of(model, (name, label))
            if members != (label,) and len(members) < len(dimensions[dimension]):
                found[dimension].append((name, label))
    return {name: [*groups, *((name, label) for label in dimensions[name])] for name, groups in found.items()}
