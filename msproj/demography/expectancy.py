"""Life expectancy at the first age alone, which a projection reports for every step."""

from dataclasses import replace

import numpy as np

from msproj.arrays import Array, joined, quotient, times
from msproj.axes import AGE, ONE_STATE, along
from msproj.demography.flows import Flows
from msproj.demography.forces import LAST, Forces, closed
from msproj.demography.intervals import Exits, matrices, require_way_out
from msproj.demography.inverse import settled
from msproj.demography.lifetable import from_settled
from msproj.demography.series import Series
from msproj.demography.step import Step
from msproj.demography.stepper import AnyStep, make_step
from msproj.notes import Notes

_ROUNDS = 300
_FEW_CELLS = 10_000


def expected_years(step: AnyStep, start: Array) -> Array:
    """Years lived in each state, (..., sex, state), by a cohort that starts as `start`."""
    forces = step.forces
    if forces.method.death_shares:  # a life table has one rule for movers, whatever the projection's
        plain = replace(forces, method=replace(forces.method, death_shares=None))
        return expected_years(make_step(closed(plain), step.notes), start)
    # A step by cohort makes a birthday's moves first, where a life table makes them at the exact age.
    if not (isinstance(step, Step) and isinstance(step.before, Series)) or (step.whole and forces.moves_at_age):
        formed = step.before if isinstance(step, Step) and not forces.emigration.any() else None
        return from_settled(closed(forces), step.notes, formed, with_moves=False).expected_years(start)
    if forces.emigration.any():
        return expected_years(make_step(closed(forces), step.notes), start)
    people = start[..., None, :]
    if forces.any_by_cohort or forces.from_probabilities or forces.moves_at_age or not isinstance(step.before, Series):
        return _by_steps(step, people)
    survivors, exposure = step.before.through(people)
    return exposure.sum(axis=-2) + _until_death(step.old.at_ages(LAST), survivors, step.notes)[..., 0, :]


def _by_steps(step: Step, people: Array) -> Array:
    """Constant births fill each age group with its Lx."""
    jumps, ages = step.forces.moves_at_age, len(step.axes.ages)
    people = years = step.cradle(people).end
    for age in range(1, ages):
        before, jump = step.before.at_ages([age - 1]), jumps.at_ages([age]).redistribute if jumps else np.asarray
        people = (
            before.stay(people).end
            if step.whole
            else step.after.at_ages([age]).enter(jump(before.leave(people).end)).end
        )
        years = years + people if age < ages - 1 else years
    oldest = step.old.at_ages(LAST)
    _require_death(oldest)
    remain, present = step.before.at_ages(LAST), people
    for _ in range(_ROUNDS):
        people = remain.stay(people).end
        present = present + people
        if people.max() < 1e-15 * present.max():
            break
    else:
        again = matrices(oldest, step.notes).staying.end
        present = present + times(np.linalg.inv(np.eye(again.shape[-1]) - again) @ again, people)
    return step.axes.step * (years + present)[..., 0, :]


def _require_death(oldest: Exits) -> None:
    dying = oldest.mortality[..., -1, :]
    if not dying.all():
        require_way_out(oldest, dying, oldest.other_exits()[..., -1, :, :])


def _until_death(oldest: Exits, people: Array, notes: Notes) -> Array:
    """M^-1 x the people who reach the open group. Deaths outweigh moves there, so plain iteration is quick."""
    _require_death(oldest)
    if not oldest.in_pieces and people.shape[-1] > 50:
        leaving = oldest.mortality + oldest.transitions.outflow
        years = people / leaving
        for _ in range(_ROUNDS):
            before, years = years, (people + oldest.transitions.inflow(years)) / leaving
            if np.abs(years - before).max() <= 1e-15 * years.max():
                return years
    return oldest.widths[-1] * times(matrices(oldest, notes, exact_open=True).accumulated(), people)


def local_life_expectancy(forces: Forces, notes: Notes) -> Array:
    """(..., sex, state): life expectancy if each state's own death rates held for life; NaN where it is endless."""
    endless, measure = forces.mortality[..., -1, :] == 0, forces.measure("mortality")
    mortality = np.where(endless[..., None, :], 0.5, forces.mortality) if endless.any() else forces.mortality
    if forces.method.form == "exponential" and not (measure.probability or measure.by_cohort):
        widths, rates = along(AGE, np.diff(forces.mortality_ages)), mortality[..., :-1, :]
        dying = -np.expm1(-widths * rates)
        survival, years, oldest = 1 - dying, quotient(dying, rates, widths), 1 / mortality[..., -1, :]
    else:
        survival, years, oldest = _each_state_alone(forces, mortality, notes)
    years, survival = _chained(years, survival)
    oldest = years + survival * oldest
    return np.where(endless, np.nan, oldest)


def _chained(years: Array, survival: Array) -> tuple[Array, Array]:
    """The years lived in all the ages, and the survivors. For many cells, joining neighbours beats cumprod."""
    if (ages := survival.shape[AGE]) < 2 or survival.size < _FEW_CELLS:
        alive = joined([np.ones((1, 1)), np.cumprod(survival, axis=AGE)], axis=AGE)
        return (alive[..., :-1, :] * years).sum(axis=AGE), alive[..., -1, :]
    first, second = (..., slice(0, ages - 1, 2), slice(None)), (..., slice(1, ages, 2), slice(None))
    lived, alive = _chained(years[first] + survival[first] * years[second], survival[first] * survival[second])
    return (lived + alive * years[..., -1, :], alive * survival[..., -1, :]) if ages % 2 else (lived, alive)


def _each_state_alone(forces: Forces, mortality: Array, notes: Notes) -> tuple[Array, Array, Array]:
    """Survival and years lived in each closed group, and years lived in the open one."""
    shape = np.broadcast_shapes(mortality.shape, () if forces.ax is None else forces.ax.shape)

    def apart(values: Array) -> Array:
        """Each state becomes a one-state model of its own, along a new first axis."""
        return np.moveaxis(np.broadcast_to(values, shape), -1, 0)[..., None]

    alone = Forces(
        replace(forces.axes, states=ONE_STATE),
        forces.method,
        apart(mortality),
        forces.mortality_ages,
        Flows(1),
        measures={"mortality": forces.measure("mortality")},
        ax=None if forces.ax is None else apart(forces.ax),
    )
    table = from_settled(settled(alone, notes), notes)
    survival, years = (np.moveaxis(values[..., 0, 0], 0, -1) for values in (table.survival, table.years))
    return survival[..., :-1, :], years[..., :-1, :], years[..., -1, :]
