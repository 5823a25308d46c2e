"""The cells that a quantity ranges over, and the rules that its role gives it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msproj.arrays import Array
from msproj.axes import ALL, ONE_STATE, Axes, age_group
from msproj.errors import InputError, Place, suggestion
from msproj.model.fields import Field
from msproj.quantities.selectors import position, selected_ages
from msproj.readers import labels


@dataclass(frozen=True)
class Role:
    """What a quantity is for."""

    name: str
    count: bool = False  # counts add up over groups; anything else is a rate, and holds throughout one
    complete: bool = False  # a cell left out is an error, not zero
    optional: bool = False  # a cell left out is not zero: the quantity does not apply there
    every_year: bool = False  # a cell that a table has in some years is needed in the others, and is not zero
    stock: bool = False  # people at one instant
    signed: bool = False
    share: bool = False  # at most one
    of_women: bool = False
    moves: bool = False
    deaths: bool = False  # may have causes, and may keep a finer age grid than the model's
    stateless: bool = False
    sexless: bool = False
    ageless: bool = False
    stands_for: str = ""  # for a replacement, the input whose place it takes
    options: tuple[str, ...] = ()  # which of age_at, timing, among and interval it takes


@dataclass(frozen=True, eq=False)
class Space:
    """Arrays are (sex, age, each dimension of the states, cause), and an axis of length one is the same for all.

    For moves, the axis of the `moving` dimension runs over pairs of its labels.
    """

    axes: Axes
    role: Role
    ages: Array  # lower bounds; a negative first one is the cohort born during the step
    causes: tuple[str, ...] = ()
    moving: str | None = None
    origin: Array | None = None
    destination: Array | None = None

    @cached_property
    def sexes(self) -> tuple[str, ...]:
        if self.role.sexless:
            return (ALL,)
        return ("female",) if self.role.of_women and self.axes.sexes != (ALL,) else self.axes.sexes

    @property
    def aged(self) -> bool:
        return self.axes.aged and not self.role.ageless

    @cached_property
    def dimensions(self) -> dict[str, tuple[str, ...]]:
        return (ONE_STATE if self.role.stateless else self.axes.states).dimensions

    @cached_property
    def names(self) -> list[str]:
        return ["sex", "age", *self.dimensions, "cause"]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        sizes = [
            len(self.origin) if name == self.moving and self.origin is not None else len(own)
            for name, own in self.dimensions.items()
        ]
        return len(self.sexes), len(self.ages), *sizes, len(self.causes) or 1

    @cached_property
    def uppers(self) -> Array:
        return np.append(self.ages[1:], math.inf)

    @cached_property
    def known(self) -> dict[str, Sequence[str] | None]:
        """The dimensions that a table or a selector may name, with their labels where the model lists them."""
        known: dict[str, Sequence[str] | None] = {"year": None, "sex": None, "age": None}
        if self.moving:
            known |= {"from": self.dimensions[self.moving], "to": self.dimensions[self.moving]}
        return known | self.dimensions | ({"cause": None} if self.role.deaths else {})

    def axis(self, name: str) -> int:
        return self.names.index(self.moving or name if name in ("from", "to") else name)

    def along(self, name: str, values: Array) -> Array:
        """Values for the labels of one dimension, as an array of this space."""
        if self.moving and name in ("from", "to", self.moving):
            ends = self.destination if name == "to" else self.origin
            values = values if ends is None else values[ends]
        return values.reshape([-1 if axis == self.axis(name) else 1 for axis in range(len(self.shape))])

    def on_pairs(self, values: Array, end: str) -> Array:
        """From an axis of labels to the axis of pairs, by their `from` or `to` end."""
        labels, axis = self.origin if end == "from" else self.destination, self.axis(end) - len(self.shape)
        return values if labels is None or values.shape[axis] == 1 else values.take(labels, axis=axis)

    def uniform(self, value: float | bool) -> Array:
        return np.full([1] * len(self.shape), value)

    def mask(self, selectors: dict[str, list[str]], place: Place, exposure: bool = False) -> Array:
        mask = self.uniform(True)
        for name, wanted in selectors.items():
            if name not in self.known:
                choices = [other for other in self.known if other != "year"]
                raise InputError(f"{self.role.name} cannot be selected by {name}. {suggestion(name, choices)}", place)
            if name != "year":
                mask = mask & self.along(name, self.chosen(name, wanted, place, exposure))
        return mask

    def chosen(self, name: str, wanted: list[str], place: Place, exposure: bool = False) -> Array:
        """Which labels of a dimension a selector picks. An `exposure` may be a whole population, men included."""
        if name == "age":
            return np.logical_or.reduce([self._ages_within(label, place) for label in wanted])
        own = self.sexes if name == "sex" else self.causes if name == "cause" else self.known[name] or ()
        chosen = np.zeros(len(own), dtype=bool)
        for label in wanted:
            if name == "sex" and labels.readable("sex", label) and not labels.special(label):
                label = labels.sex(label)
                if label not in own and own != (ALL,):
                    if self.role.of_women and not exposure:
                        raise InputError("fertility is of women, so this cannot be for males. Remove its sex.", place)
                    continue  # the other sex, which this model leaves out
            if name == "sex" and self.role.sexless and label != ALL and self.axes.sexes != (ALL,):
                raise InputError(f"{self.role.name} is for both sexes together. Remove its sex.", place)
            chosen[slice(None) if label == ALL else position(label, own, name, place)] = True
        return chosen

    def _ages_within(self, label: str, place: Place) -> Array:
        if not self.aged:
            raise InputError(f"{self.role.name} has no ages here, so it cannot be selected by age.", place)
        lower, upper = selected_ages(label, self.axes, place)
        for bound in (lower, upper):
            if bound not in self.ages and self.ages[0] < bound < math.inf:
                raise InputError(f"age {bound:g} lies inside one of the model's age groups. Use their bounds.", place)
        if lower < 0 and self.ages[0] >= 0:
            raise InputError('the age "birth" is for data by cohort. Say age_at: start, or use 0.', place)
        return (self.ages >= lower) & (self.ages < upper)

    def describe(self, cell: Sequence[int], varying: Sequence[int] | None = None) -> str:
        """A cell in words. `varying` is the shape of the array that it is from: axes of length one are left out."""
        words = []
        for axis, (name, at) in enumerate(zip(self.names, cell)):
            if (self.shape[axis] == 1 and name != self.moving) or (varying and varying[axis] < self.shape[axis]):
                continue
            if name == "age":
                words.append(f"age {age_group(self.ages[at], self.uppers[at])}")
            elif name == self.moving and self.origin is not None and self.destination is not None:
                own = self.dimensions[name]
                words.append(f"from {own[self.origin[at]]} to {own[self.destination[at]]}")
            else:
                words.append(f"{name} {({'sex': self.sexes, 'cause': self.causes} | self.dimensions)[name][at]}")
        return ", ".join(words) or "every cell"


@dataclass(frozen=True, eq=False)
class CoveredField:
    """A field, the cells that it gives a number for (it is zero elsewhere), and the dimensions that it names."""

    field: Field
    covered: Array
    named: frozenset[str]
    exposure: Field | None = None  # behind the observations that a backtest is scored on


@dataclass(frozen=True, eq=False)
class Scope:
    """What the parts around a part tell it."""

    needed: Array  # cells outside this will be discarded, so gaps there do not matter
    count: bool
    complete: bool
    named: frozenset[str] = frozenset()
    ceiling: float = math.inf
    factor: bool = False
    exposure: bool = False
    pool: str | None = None  # events and exposure are each to be added up over these years
