"""Summary measures of a multistate life table, beyond its expectancies. Each row of `sets` marks some states."""

from __future__ import annotations

from collections.abc import Callable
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
_BATCH_VALUES = 100_000


def with_an_end(forces: Forces, states: Array | bool = True) -> Forces:
    """Those who would never die do so at the last age, since every life must end for there to be a table."""
    pieces = len(forces.mortality_ages) + forces.measure("mortality").by_cohort
    endless = along(AGE, np.arange(pieces) == pieces - 1) & states & (forces.mortality == 0)
    return with_mortality(forces, np.where(endless, _ANY_MORTALITY, forces.mortality))


def _for_each(table: LifeTable | VectorTable, sets: Array, measure: Callable[[Array], Array]) -> Array:
    """With the sets last. Each needs a table of its own, and small tables are worked out together, as draws are."""
    together = _BATCH_VALUES // table.survival.size if isinstance(table, LifeTable) else 0
    if together < 2:
        return np.stack([measure(members) for members in sets], axis=-1)
    batches = (sets[first : first + together, None, None] for first in range(0, len(sets), together))
    return np.concatenate([np.moveaxis(measure(batch), 1, -1) for batch in batches], axis=-1)


def first_entries(table: LifeTable | VectorTable, sets: Array, ignoring_death: bool = False) -> Array:
    """The probability of ever being in each set, (sex, age, from, set), and that probability x the mean age at entry.

    Once nobody can leave the set, every move into it is a first one. Where death is ignored the count stops at the
    open age, since with endless life any possible move is certain.
    """
    return _for_each(table, sets, lambda members: _first_entries(table, members, ignoring_death))


def _first_entries(table: LifeTable | VectorTable, members: Array, ignoring_death: bool) -> Array:
    forces = table.forces

    def outside(pairs: Pairs) -> Array:
        return ~members[..., pairs.origin]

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
    return np.stack([np.where(members, 1, risk), np.where(members, 0, age)])


def years_squared(table: LifeTable | VectorTable, sets: Array) -> Array:
    """The mean and the mean square of the time T spent in each set, by state at the first age: (sex, from, set).

    With an extra exit at rate t from the set, the years lived in it are E[T] - t E[T^2] / 2 + ..., so the mean
    square is a derivative of the life table itself. That holds in the exponential form, which is therefore used.
    """
    if table.forces.from_probabilities:
        return np.stack([_years_squared_in_steps(table, members) for members in sets], axis=-1)

    forces = replace(table.forces, method=replace(table.forces.method, form="exponential"))
    plain = table if table.forces.method.form == "exponential" else table.under(forces, with_moves=False)
    nudge = _NUDGE * 80 / max(float(table.years_in(np.ones(sets.shape[-1])).max()), 1e-3)

    def moments(members: Array) -> Array:
        nudged = (replace(forces, emigration=rate * members * np.ones((1, 1, 1))) for rate in (nudge, 2 * nudge))
        mean, (once, twice) = plain.years_in(members), (table.under(one, False).years_in(members) for one in nudged)
        return np.stack([mean, (3 * mean - 4 * once + twice) / nudge])

    return _for_each(table, sets, moments)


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
