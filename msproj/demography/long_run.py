"""Where constant rates lead: by the step's whole matrix for a few states, and by generations for many."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from msproj import limits
from msproj.arrays import Array, at_ages, first_cell, times
from msproj.axes import AGE, along
from msproj.demography.forces import LAST, LEAVERS, Forces
from msproj.demography.intervals import EndlessLife, Exits, matrices
from msproj.demography.lifetable import from_settled
from msproj.demography.overdraft import Overdraft
from msproj.demography.stable import SAME_GROWTH, Stable, Unsuited, WholeMatrix, without_migrants
from msproj.demography.step import Step
from msproj.demography.stepper import AnyStep, make_step
from msproj.errors import SolutionError, listed
from msproj.notes import WORST, Notes

if TYPE_CHECKING:
    from msproj.demography.generations import Generations

MOST_IN_ONE_MATRIX = 24  # states; beyond this, following generations is quicker
_KEPT = 1e-8
Answer = TypeVar("Answer")


class TooManyStates(SolutionError):
    """Only the whole matrix could answer, and it is too large."""


def _either(forces: Forces, by_generations: Callable[[], Answer], by_matrices: Callable[[], Answer]) -> Answer:
    sexes, _, size = forces.axes.shape
    if not forces.axes.aged or size <= MOST_IN_ONE_MATRIX:
        return by_matrices()
    try:
        return by_generations()
    except Unsuited as why:
        most = math.isqrt(limits.MATRIX_VALUES // (sexes * len(forces.mortality_ages)))
        if size > most:
            raise TooManyStates(
                f"{why.cause}, so where these rates lead can only be found from a matrix for each sex and age. "
                f"That allows {most:,} states here, and there are {size:,}. {why.remedy}"
            ) from None
    return by_matrices()


def _asked(step: AnyStep, question: Callable[[WholeMatrix | Generations], Answer]) -> Answer:
    def by_generations() -> Answer:
        from msproj.demography.generations import Generations

        linear = without_migrants(step)
        assert isinstance(linear, Step)
        return question(Generations(linear))

    return _either(step.forces, by_generations, lambda: question(WholeMatrix(step)))


def stable_of(step: AnyStep, population: Array) -> tuple[Stable, WholeMatrix | Generations]:
    """Where `population` ends up; and the method that found it, which can also project and give the damping ratio."""
    return _asked(step, lambda method: (method.stable(population), method))


def net_reproduction(forces: Forces, notes: Notes) -> tuple[float, float]:
    """The dominant root of the matrix of daughters by state of birth, and the mean age at which they are born."""
    axes, fertility = forces.axes, forces.fertility_by_age()
    if axes.aged and not fertility[..., -1, :].any():  # then it does not matter how long the open group lives
        pieces = len(forces.mortality_ages) + forces.measure("mortality").by_cohort
        last = along(AGE, np.arange(pieces) == pieces - 1)
        forces = replace(forces, mortality=np.where(last & (forces.mortality == 0), 1e-3, forces.mortality))

    def by_generations() -> tuple[float, Array]:
        from msproj.demography.generations import daughters_by_age
        from msproj.demography.vector_table import VectorTable

        return daughters_by_age(VectorTable(forces, notes))

    try:
        root, by_age = _either(forces, by_generations, lambda: _daughters_by_age(forces, notes))
    except EndlessLife:
        return np.nan, np.nan
    if not by_age.any():
        return 0.0, np.nan
    return root, float(by_age @ (axes.bounds + axes.widths / 2) / by_age.sum()) if axes.aged else np.nan


def _daughters_by_age(forces: Forces, notes: Notes) -> tuple[float, Array]:
    axes, fertility, table = forces.axes, forces.fertility_by_age(), from_settled(forces, notes)
    years = np.moveaxis((table.years @ table.reached)[axes.mothers], -1, 0)[:, None]
    births = fertility * years
    if forces.fertility is not None and forces.measure("fertility").by_cohort and fertility[..., -1, :].any():
        # Women who were already in the open group keep that cohort's rate to the end of the step, as in `Step`.
        again = matrices(Exits.of(forces, LEAVERS).at_ages(LAST), notes).staying.end[axes.mothers, 0]
        extra = (at_ages(forces.fertility, LAST) - at_ages(forces.fertility, slice(-2, -1))) / 2
        births[..., LAST, :] += extra * times(again, years[..., LAST, :])
    daughters = np.broadcast_to(forces.children(births), (len(years), *axes.shape))[:, axes.mothers]
    roots, vectors = np.linalg.eig(daughters.sum(axis=1).T)
    dominant = np.argmax(roots.real)
    return float(roots[dominant].real), np.einsum("o,oac->a", np.abs(vectors[:, dominant]), daughters)


def stationary_with_migration(step: AnyStep) -> Array:
    """The population that one step leaves unchanged: K = A K + the migrants who survive the step."""
    axes = step.forces.axes
    migrants = make_step(step.forces, step.notes, signed=True).advance(np.zeros(axes.shape)).end
    none = "constant migration leads to no stationary population:"
    if not migrants.any():
        raise SolutionError(f"{none} nobody arrives. Give immigration or net_migration.")

    def solved(method: WholeMatrix | Generations) -> Array:
        if (fastest := method.fastest_from(migrants)) > 1 - SAME_GROWTH:
            raise SolutionError(
                f"{none} even without arrivals the population changes by {np.log(fastest) / axes.step:+.3%} a year, "
                "so it grows without limit. One exists only below replacement."
            )
        return method.stationary(migrants).reshape(axes.shape)

    people = _asked(step, solved)
    negative = np.argwhere(people < -1e-9 * np.abs(people).sum())
    if len(negative):
        raise SolutionError(f"{none} net emigration would empty {listed((axes.cell(*c) for c in negative), 3, '; ')}.")
    people = np.maximum(people, 0)
    try:
        require_kept(step, people, 1)
    except Overdraft as error:
        raise SolutionError(f"{none} {error.message}") from None
    return people


def require_kept(step: AnyStep, people: Array, ratio: float) -> None:
    """The matrix leaves out the step's guards against negative people, so try its answer on the step itself."""
    remedy = "Use open_group: constant." if step.forces.method.pooled else "Use narrower age groups."
    if people.min() < -_KEPT * people.sum():
        cell = step.axes.cell(*first_cell(people == people.min()))
        raise SolutionError(f"the stable population would be below zero ({cell}). {remedy}")
    gap = np.abs(step.advance(np.maximum(people, 0)).end / ratio - people).sum() / people.sum()
    if gap > _KEPT:
        step.notes.warn(
            f"one step of a projection would move this population by {WORST} of its size, "
            f"because the projection keeps every cohort from going below zero. {remedy.removesuffix('.')}",
            f"{gap:.2g}",
            gap,
        )
