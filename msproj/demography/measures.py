"""Summary measures of a multistate life table, beyond its expectancies. `members` marks a set of states."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from msproj.arrays import Array, quotient
from msproj.axes import AGE, along
from msproj.demography.flows import Pairs
from msproj.demography.forces import Forces, cohorts_to_ages, on_mortality_grid, with_mortality
from msproj.demography.lifetable import LifeTable, from_each_age

if TYPE_CHECKING:
    from msproj.demography.vector_table import VectorTable

_ANY_MORTALITY = 0.1
_NUDGE = 2e-6


def with_an_end(forces: Forces, states: Array | bool = True) -> Forces:
    """Those who would never die do so at the last age, since every life must end for there to be a table."""
    pieces = len(forces.mortality_ages) + forces.measure("mortality").by_cohort
    endless = along(AGE, np.arange(pieces) == pieces - 1) & states & (forces.mortality == 0)
    return with_mortality(forces, np.where(endless, _ANY_MORTALITY, forces.mortality))


def first_entries(table: LifeTable | VectorTable, members: Array, ignoring_death: bool = False) -> tuple[Array, Array]:
    """The probability of ever being in the set, (sex, age, from), and that probability x the mean age at entry.

    Once nobody can leave the set, every move into it is a first one. Where death is ignored the count stops at the
    open age, since with endless life any possible move is certain.
    """
    forces = table.forces

    def outside(pairs: Pairs) -> Array:
        return ~members[pairs.origin]

    forces = replace(
        forces,
        transitions=forces.transitions.weighted(outside),
        moves_at_age=forces.moves_at_age.weighted(outside) if forces.moves_at_age else None,
    )
    # What happens after entry changes no count.
    forces = with_mortality(forces, np.zeros_like(forces.mortality)) if ignoring_death else forces
    absorbing = table.under(with_an_end(forces, members | ignoring_death))
    until = len(forces.axes.ages) - 1 if ignoring_death else None
    risk, age = absorbing.entries(members, until)
    return np.where(members, 1, risk), np.where(members, 0, age)


def years_squared(table: LifeTable | VectorTable, members: Array) -> tuple[Array, Array]:
    """The mean and the mean square of the time T spent in the set, by state at the first age: (sex, from).

    With an extra exit at rate t from the set, the years lived in it are E[T] - t E[T^2] / 2 + ..., so the mean
    square is a derivative of the life table itself. That holds in the exponential form, which is therefore used.
    """
    if table.forces.from_probabilities:
        return _years_squared_in_steps(table, members)

    forces = replace(table.forces, method=replace(table.forces.method, form="exponential"))

    def years(rate: float) -> Array:
        return table.under(replace(forces, emigration=rate * members[None, None]), with_moves=False).years_in(members)

    mean = years(0)
    nudge = _NUDGE * 80 / max(float(table.years_in(np.ones(len(members))).max()), 1e-3)
    return mean, (3 * mean - 4 * years(nudge) + years(2 * nudge)) / nudge


def _years_squared_in_steps(table: LifeTable | VectorTable, members: Array) -> tuple[Array, Array]:
    """Probabilities credit half an interval to the state at each of its ends."""
    widths = table.forces.axes.widths
    mean = square = np.zeros((len(table.forces.axes.sexes), len(members)))
    for age in reversed(range(len(widths))):
        is_open, half = age == len(widths) - 1, widths[age] / 2 * members
        onward = table.one_step_back(age, half + mean)
        if is_open:  # later steps are in the same group
            mean = table.through_open_group(half + onward)
            onward = mean - half
        square = half**2 + 2 * half * onward + table.one_step_back(age, half**2 + 2 * half * mean + square)
        mean, square = half + onward, table.through_open_group(square) if is_open else square
    return mean, square


def deaths_by_cause(table: LifeTable | VectorTable, start: Array) -> Array:
    """(..., sex, age, state, cause), for a cohort that starts as `start`."""
    forces = table.forces
    weights = list(forces.cause_shares)
    if forces.measure("mortality").by_cohort:
        weights = [cohorts_to_ages(share * forces.mortality) for share in weights]
    if forces.finer_mortality:
        fine = table.under(on_mortality_grid(forces))
        deaths, firsts = (
            fine.deaths_of(fine.survivors(start)),
            np.searchsorted(forces.mortality_ages, forces.axes.bounds),
        )
        weights = [np.add.reduceat(share * deaths, firsts, axis=AGE) for share in weights]
    by_cause = np.stack(np.broadcast_arrays(*weights), axis=-1)
    return (
        quotient(by_cause, by_cause.sum(axis=-1, keepdims=True), 0) * table.deaths_of(table.survivors(start))[..., None]
    )


def sullivan_error(person_years: Array, survivors: Array, prevalence: Array, respondents: Array) -> Array:
    """The standard error of Sullivan's expectancies from the survey alone (Jagger, Van Oyen and Robine, 2014)."""
    spread = prevalence * (1 - prevalence)
    variance = person_years**2 * quotient(spread, respondents, np.where(spread > 0, np.nan, 0))
    return quotient(np.sqrt(from_each_age(variance)), survivors)
