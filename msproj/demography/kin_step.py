"""One closed step as it acts on kin: survival and births apart, and the passage of the person whose kin they are.

Relatives are spread over each age group, as a projection's people are, so their matrices are read off the engine's
step. The person is at an exact age, and passes through one whole group, as in a life table.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from msproj.arrays import Array, at_ages, quotient
from msproj.demography.flows import Flows
from msproj.demography.forces import ENTRANTS, FIRST, LEAVERS, Forces
from msproj.demography.passage import Intervals, Passage
from msproj.demography.series import intervals
from msproj.demography.step import Step
from msproj.demography.stepper import make_step
from msproj.notes import WORST, Notes

_CLOSED = slice(None, -1)
_SLIGHT = 1e-3
_SIMPSON = np.array([1, 4, 2, 4, 2, 4, 2, 4, 1]) / 24
_TRAPEZOID = np.array([0.5, 0.5])


class KinStep:
    """Matrices are (sex, age, to, from). Where sex and state are one axis, it is called a *class*."""

    def __init__(self, forces: Forces, male_fertility: Array | None, notes: Notes) -> None:
        """`forces` are settled and closed. `male_fertility` (age, state) is for a model with two sexes."""
        self.axes = axes = forces.axes
        sexes, ages, size = axes.shape
        step = make_step(replace(forces, fertility=None), notes, signed=True)
        assert isinstance(step, Step) and forces.fertility is not None
        self._step, self._forces = step, forces
        self._each_state = np.broadcast_to(np.eye(size)[:, None, None, :], (size, *axes.shape))
        self._older = np.minimum(np.arange(ages) + 1, ages - 1)

        self.fertility = self._both_sexes(forces.fertility_by_age(), male_fertility)
        leaving = entering = self.fertility
        if forces.measure("fertility").by_cohort:
            leaving, entering = (
                self._both_sexes(at_ages(forces.fertility, part), male_fertility) for part in (LEAVERS, ENTRANTS)
            )
        # (age, child's class, parent's state)
        children = np.broadcast_to(forces.children(self._each_state[:, :1]), (size, *axes.shape))
        self.children = children.transpose(2, 1, 3, 0).reshape(ages, sexes * size, size)
        self.jumps = self._instant(forces.moves_at_age).copy()
        self.jumps[:, 0] = np.eye(size)
        self.after_birth = np.where(axes.only_mothers[..., None], self._instant(forces.mother_moves), np.eye(size))

        first, second = self._parts()
        self.survival, self.deaths = _not_negative(second.end), _not_negative(first.deaths + second.deaths)
        if (lowest := second.end.min()) < -_SLIGHT:
            notes.warn(
                f"rates are so fast for the step that a state would be left with {WORST} of a relative. It was left "
                "with none, and the others were scaled to keep the survivors. Use narrower age groups",
                f"{lowest:.2g}",
                -lowest,
            )
        self.cradle = _as_matrices(step.cradle(self._each_state[..., FIRST, :])).map(lambda matrices: matrices[:, 0])
        early, late, infants = _not_negative(first.exposure), _not_negative(second.exposure), self.cradle.exposure
        if not forces.mother_moves:
            early, late, infants = (axes.step / 2 * one for one in (np.eye(size), self.survival, self.cradle.end))
        later = np.concatenate([entering[:, 1:], leaving[:, -1:]], axis=1)
        # (parent's sex, age, child's class, parent's state at the start of the step)
        self.bearing = self.children @ (leaving[..., None] * early)
        self.bearing += self.children[self._older] @ (later[..., None] * late)
        self.infant_bearing = self.children[0] @ (entering[:, 0, :, None] * infants)
        self.passing, self.own_births = self._own_passage(notes)

    def _both_sexes(self, of_women: Array, of_men: Array | None) -> Array:
        rates = np.where(self.axes.only_mothers, of_women, 0.0 if of_men is None else of_men)
        return np.broadcast_to(rates, self.axes.shape)

    def _instant(self, shares: Flows | None) -> Array:
        return np.moveaxis(shares.redistribute(self._each_state) if shares else self._each_state, 0, -1)

    def _parts(self) -> tuple[Passage, Passage]:
        """Both parts of the step, by the group at its start. The last two groups end in one, so go separately."""
        is_open = (np.arange(len(self._older)) == self._older[-1])[:, None]
        ledger = self._step.advance(np.stack([self._each_state * ~is_open, self._each_state * is_open]))
        first, second = (spell.passage for spell in ledger.spells)
        second = replace(second, end=ledger.end).map(lambda values: values[..., self._older, :])
        first, second = (part.map(lambda both: np.where(is_open, both[1], both[0])) for part in (first, second))
        return _as_matrices(first), _as_matrices(second)

    def _own_passage(self, notes: Notes) -> tuple[Array, Array]:
        """From one exact age to the next: (age, class, class); and births (sex, age, state after, before, at them).

        Her state after a birth bears on whether she lives to be counted, so births are kept with the state that she
        ends in. That is an integral over the moment of birth: by the ends alone, as the linear form takes its
        person-years, or by Simpson's rule.
        """
        step, forces, size = self._step, self._forces, self.axes.states.size
        smooth = size > 1 and not forces.from_probabilities and forces.method.form == "exponential"
        weights = _SIMPSON if smooth else _TRAPEZOID
        built: list[Intervals] = []
        for exits, whole in {id(step.old): (step.old, step.before), id(step.new): (step.new, step.after)}.values():
            part = exits.at_ages(_CLOSED)
            shorter = replace(part, widths=part.widths / (len(weights) - 1))
            built.append(intervals(shorter, notes) if smooth else whole.at_ages(_CLOSED))
        # With data by cohort, two cohorts pass through each age group.
        cohorts = [_as_matrices(one.stay(self._each_state[..., _CLOSED, :])).end for one in built]
        survival = np.mean(cohorts, axis=0)
        if step.whole and forces.from_probabilities:  # the newborns' probability covers just half of the first group
            survival[:, 0] = (np.eye(size) + cohorts[0][:, 0]) / 2 @ cohorts[-1][:, 0]
        powers = [np.broadcast_to(np.eye(size), survival.shape)]
        for _ in weights[1:]:
            powers.append(survival @ powers[-1])
        before = np.array(powers) @ self.jumps[:, _CLOSED]
        after = np.array(powers[::-1]) @ self.after_birth[:, _CLOSED] * self.fertility[:, _CLOSED, None, :]
        births = self.axes.step * np.einsum("u,usaem,usamb->saebm", weights, after, before, optimize=size > 4)
        return by_class(before[-1]), births


def by_class(matrices: Array) -> Array:
    """From (sex, age, to, from) to (age, class, class). Nobody changes sex."""
    sexes, ages, size, _ = matrices.shape
    return np.einsum("satf,sz->astzf", matrices, np.eye(sexes)).reshape(ages, sexes * size, sexes * size)


def _as_matrices(of_each_state: Passage) -> Passage:
    return of_each_state.map(lambda values: np.moveaxis(values, 0, -1))


def _not_negative(matrices: Array) -> Array:
    """With the same sum in each column. One person is far from the spread over states that P F^-1 assumes."""
    if matrices.min() >= 0:
        return matrices
    kept = np.maximum(matrices, 0)
    return kept * quotient(matrices.sum(axis=-2, keepdims=True), kept.sum(axis=-2, keepdims=True), 0)


def shifted_fertility(rates: Array, steps: float) -> Array:
    """(age, state): the same schedule, so many age groups later. The open group's rate goes on for ever."""
    whole, part = int(np.floor(steps)), steps % 1

    def earlier(groups: int) -> Array:
        source = np.arange(len(rates)) - groups
        return np.where(source[:, None] < 0, 0.0, rates[np.clip(source, 0, len(rates) - 1)])

    return (1 - part) * earlier(whole) + part * earlier(whole + 1)
