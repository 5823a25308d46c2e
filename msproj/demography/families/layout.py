"""What the states say about a person's household.

Here arrays are grids (..., sex, age, children, area, other), one for each position. An *area* is a combination of the
labels that a household's members share, and *other* runs over the dimensions that are each person's own.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from msproj.arrays import Array
from msproj.axes import ALL, Axes, States

Role = Literal["with_parents", "single", "partnered", "institution"]
Grids = list[Array]
SEX, AGE, CHILDREN, AREA, OTHER = range(-5, 0)


def added(grid: Array, *axes: int) -> Array:
    return grid.sum(axis=axes, keepdims=True)


def ratio(top: Array | float, bottom: Array) -> Array:
    """Zero where there is nobody."""
    somebody = bottom > 1e-200
    return np.where(somebody, top / np.where(somebody, bottom, 1), 0)


@dataclass(frozen=True, eq=False)
class Layout:
    axes: Axes
    position_dimension: str
    children_dimension: str
    within: tuple[str, ...]
    roles: tuple[Role, ...]  # of each position
    widowed: int  # the position that a partner's death leads to
    with_father: float = 0.0  # the share of separations after which the children live with the man
    adjusts_base: bool = False

    @property
    def labels(self) -> tuple[str, ...]:
        return self.axes.states.dimensions[self.position_dimension]

    def having(self, *roles: Role) -> list[int]:
        return [position for position, role in enumerate(self.roles) if role in roles]

    @property
    def single(self) -> int:
        """Where people go when another's event leaves them with a household of their own."""
        return self.roles.index("single")

    @cached_property
    def areas(self) -> States:
        return States({name: self.axes.states.dimensions[name] for name in self.within} or {"state": (ALL,)})

    def in_area(self, area: int) -> str:
        return f" in {self.areas.names[area]}" * bool(self.within)

    @cached_property
    def index(self) -> Array:
        """(position, children, area, other): the state at each place of the grids."""
        states, names = self.axes.states, list(self.axes.states.dimensions)
        first = [self.position_dimension, self.children_dimension, *self.within]
        order = [names.index(name) for name in (*first, *(name for name in names if name not in first))]
        index = np.arange(states.size).reshape(states.shape).transpose(order)
        return index.reshape(*index.shape[:2], self.areas.size, -1)

    @cached_property
    def _places(self) -> tuple[Array, ...]:
        return np.unravel_index(np.argsort(self.index.ravel()), self.index.shape)

    @property
    def position(self) -> Array:
        """(state,), as are the next four."""
        return self._places[0]

    @property
    def children(self) -> Array:
        return self._places[1]

    @property
    def area(self) -> Array:
        return self._places[2]

    @property
    def area_and_other(self) -> Array:
        return np.asarray(self.area * self.index.shape[-1] + self._places[3])

    def is_in(self, *roles: Role) -> Array:
        return np.isin(self.position, self.having(*roles))

    @property
    def top(self) -> int:
        return int(self.index.shape[1]) - 1

    @cached_property
    def impossible(self) -> Array:
        """(state,): only those who keep a household can have children in it."""
        return self.is_in("with_parents", "institution") & (self.children > 0)

    @cached_property
    def heads(self) -> Array:
        """(sex, 1, state): a household is counted through its woman, or through a man without a partner."""
        return self.is_in("single") | (self.is_in("partnered") & self.axes.only_mothers)

    @cached_property
    def sizes(self) -> Array:
        """(state,): the people in the household that someone keeps."""
        return np.asarray(1 + self.is_in("partnered") + self.children)

    def grids(self, cells: Array) -> Grids:
        """From (..., sex, age, state)."""
        cells = np.broadcast_to(cells, (*cells.shape[:-3], *self.axes.shape))
        return [cells[..., states] for states in self.index]
