"""Expected kin, after Goodman, Keyfitz and Pullum (1974) and Caswell (2019): each kind of kin is a population.

Kin are held jointly with the state of the person whose kin they are: as their number times the chance that she is
alive in that state. So the children of a woman who gives birth are those of a woman in her state, such as her
parity or her region, and the kin at an age are those of the people who live to it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from msproj.arrays import Array, quotient, times
from msproj.axes import Axes
from msproj.demography.kin_step import KinStep, by_class

KINDS = (
    *("children", "grandchildren", "great_grandchildren", "parents", "grandparents", "great_grandparents"),
    *("siblings", "nieces_and_nephews", "aunts_and_uncles", "cousins"),
)
_CHILDREN, _GRANDCHILDREN, _GREAT_GRANDCHILDREN, _PARENTS, _GRANDPARENTS, _GREAT_GRANDPARENTS = range(6)
_SIBLINGS, _NIECES, _AUNTS, _COUSINS = range(6, 10)
# For each kind: who bears them, and whether only the women do. Two parents would count their child twice.
_BORNE_BY = {
    _GRANDCHILDREN: (_CHILDREN, False),
    _GREAT_GRANDCHILDREN: (_GRANDCHILDREN, False),
    _SIBLINGS: (_PARENTS, True),
    _NIECES: (_SIBLINGS, False),
    _AUNTS: (_GRANDPARENTS, True),
    _COUSINS: (_AUNTS, False),
}
# For each kind: what a newborn's kin are to its parents, and whether only to its mother.
_AT_BIRTH = {
    _GRANDPARENTS: (_PARENTS, False),
    _GREAT_GRANDPARENTS: (_GRANDPARENTS, False),
    _SIBLINGS: (_CHILDREN, True),
    _NIECES: (_GRANDCHILDREN, True),
    _AUNTS: (_SIBLINGS, False),
    _COUSINS: (_NIECES, False),
}
# After the relatives' age groups come the years that they have lived in the open one, and those who have died.
GROUPS, OPEN_YEARS, LOST = slice(None, -2), -2, -1
_CACHED_VALUES = 60_000


@dataclass(frozen=True, eq=False)
class Kin:
    """Of several people, each at an exact age and before any move that is made on reaching it."""

    relatives: Array  # (person, relative's sex, age group + 2, relative's state, kind, person's class)
    alive: Array  # (person, class)

    @staticmethod
    def none(axes: Axes, people: int) -> Kin:
        return Kin(np.zeros((people, *Kin.shape(axes))), np.zeros((people, Kin.shape(axes)[-1])))

    @staticmethod
    def shape(axes: Axes) -> tuple[int, ...]:
        sexes, ages, size = axes.shape
        return sexes, ages + 2, size, len(KINDS), sexes * size

    def __getitem__(self, people: slice | Array) -> Kin:
        return Kin(self.relatives[people], self.alive[people])

    def __setitem__(self, people: slice | Array, other: Kin) -> None:
        self.relatives[people], self.alive[people] = other.relatives, other.alive

    def moved(self, matrices: Array) -> Kin:
        """By what happens to the people themselves: (person, class after, class before)."""
        people, classes = self.alive.shape
        flat = _product(self.relatives.reshape(people, -1, classes), np.swapaxes(matrices, -1, -2))
        return Kin(flat.reshape(self.relatives.shape), times(matrices, self.alive))


def _product(left: Array, right: Array) -> Array:
    return left * right if left.shape[-1] == 1 else left @ right


def older(kin: Kin, ages: Array, step: KinStep) -> Kin:
    """One step later. `ages` are the groups that the people pass through."""
    sexes, groups, size = step.axes.shape
    moved = kin.moved(step.passing[ages])
    people, classes = moved.alive.shape
    before = moved.relatives.reshape(people, sexes, groups + 2, size, -1)
    living, after = before[:, :, GROUPS], np.empty_like(before)

    def over_cells(matrices: Array) -> Array:
        rows = np.swapaxes(matrices, 1, 2).reshape(sexes, -1, groups * size)
        return rows @ living.reshape(people, sexes, groups * size, -1)

    by_parent = over_cells(step.bearing).reshape(people, sexes, classes, len(KINDS), classes)
    newborn = np.zeros_like(by_parent[:, 0])
    own = np.einsum("spebm,psb->pmse", step.own_births[:, ages], kin.alive.reshape(people, sexes, size))
    newborn[:, :, _CHILDREN] = step.children[ages] @ own.reshape(people, size, classes)
    infants_bear = step.infant_bearing.any()
    for kind, (bearers, women_only) in _BORNE_BY.items():
        born = by_parent[:, :, :, bearers]
        if infants_bear:
            born = born + step.infant_bearing @ newborn[:, :, bearers].reshape(people, sexes, size, classes)
        newborn[:, :, kind] = born[:, step.axes.mothers] if women_only else born.sum(axis=1)
    newborn = newborn.reshape(people, sexes, size, -1)

    survivors = _product(step.survival, living)
    after[:, :, 0] = _product(step.cradle.end, newborn)
    after[:, :, 1:groups] = survivors[:, :, :-1]
    after[:, :, groups - 1] += survivors[:, :, -1]
    after[:, :, OPEN_YEARS] = _product(step.survival[:, -1], before[:, :, OPEN_YEARS])
    after[:, :, OPEN_YEARS] += step.axes.step * survivors[:, :, -1]
    after[:, :, LOST] = before[:, :, LOST] + over_cells(step.deaths) + _product(step.cradle.deaths, newborn)
    return Kin(after.reshape(kin.relatives.shape), moved.alive)


def age_everyone(everyone: Kin, step: KinStep) -> None:
    """In place, where there is one person at each exact age. The first is left for the next newborn."""
    batch = max(1, _CACHED_VALUES // everyone.relatives[0].size)
    for last in range(len(everyone.alive) - 1, 0, -batch):
        first = max(last - batch, 0)
        everyone[first + 1 : last + 1] = older(everyone[first:last], np.arange(first, last), step)


def live_out(everyone: Kin, step: KinStep) -> None:
    """In place: the first person, at each later age under the same rates."""
    for age in range(len(everyone.alive) - 1):
        everyone[age + 1 : age + 2] = older(everyone[age : age + 1], np.array([age]), step)


class Newborn:
    """The kin of a child who is born at the start of a step, to this population (sex, age, state)."""

    def __init__(self, step: KinStep, population: Array) -> None:
        self.step, self.births = step, step.fertility * population
        sexes, _, size = step.axes.shape
        born = np.einsum("aj,acj->c", self.births[step.axes.mothers], step.children).reshape(sexes, size)
        self.shares = quotient(born, born.sum(axis=-1, keepdims=True), 0)  # (sex, state)

    def _parents(self, possible: Array) -> Array:
        """(sex, age, state, child's class), adding up to one for each sex. For a class that has no births, all do."""
        births = (self.births * possible)[..., None]
        of_class = births * np.swapaxes(self.step.children, -1, -2)
        of_class = np.where(of_class.any(axis=(1, 2), keepdims=True), of_class, births)
        return quotient(of_class, of_class.sum(axis=(1, 2), keepdims=True), 0)

    def kin(self, everyone: Kin, shares: Array | None = None) -> Kin:
        """From the kin at each exact age. A parent in an age group has the mean of those at its two ends."""
        step, (sexes, groups, size) = self.step, self.step.axes.shape
        at_ends = np.swapaxes(everyone.alive.reshape(groups, sexes, size), 0, 1)
        in_group = times(step.jumps, at_ends)
        in_group[:, :-1] += at_ends[:, 1:]
        parents = self._parents(in_group > 0 if in_group.any() else np.ones(1))
        each = quotient(parents, in_group[..., None], 0)
        weights = np.swapaxes(step.jumps, -1, -2) @ each
        weights[:, 1:] += each[:, :-1]

        child = Kin.none(step.axes, 1)
        child.alive[0] = (self.shares if shares is None else shares).ravel()
        relatives = child.relatives[0]
        relatives[:, GROUPS, :, _PARENTS] = step.after_birth @ parents
        for sex in range(sexes):
            theirs = np.zeros_like(relatives)
            for age in np.flatnonzero(weights[sex].any(axis=(-2, -1))):
                own = everyone.relatives[age, ..., sex * size : (sex + 1) * size]
                theirs += _product(own.reshape(-1, size), weights[sex, age]).reshape(theirs.shape)
            for kind, (source, mother_only) in _AT_BIRTH.items():
                if sex == step.axes.mothers or not mother_only:
                    relatives[..., kind, :] += theirs[..., source, :]
        relatives[:, LOST] = 0
        relatives *= child.alive[0]
        return child


def under_constant_rates(newborn: Newborn, passes: int = 3) -> Kin:
    """At each exact age. The first pass gives parents and descendants, and each other one a generation further back."""
    everyone = Kin.none(newborn.step.axes, len(newborn.step.axes.ages))
    for _ in range(passes):
        everyone[:1] = newborn.kin(everyone)
        live_out(everyone, newborn.step)
    return everyone


def after_birthday(kin: Kin, ages: Array, step: KinStep) -> Kin:
    return kin.moved(by_class(step.jumps[:, ages]))
