"""Life expectancy at the first age alone, which a projection reports for every step."""

from dataclasses import replace

import numpy as np

from msproj.arrays import Array
from msproj.axes import ONE_STATE
from msproj.demography.flows import Flows
from msproj.demography.forces import Forces, closed
from msproj.demography.inverse import settled
from msproj.demography.lifetable import from_settled
from msproj.demography.stepper import AnyStep
from msproj.errors import Notes


def expected_years(step: AnyStep, start: Array) -> Array:
    """Years lived in each state, (..., sex, state), by a cohort that starts as `start`."""
    return from_settled(closed(step.forces), step.notes).expected_years(start)


def local_life_expectancy(forces: Forces, notes: Notes) -> Array:
    """(..., sex, state): life expectancy if each state's own death rates held for life; NaN where it is endless."""
    endless = forces.mortality[..., -1, :] == 0
    mortality = np.where(endless[..., None, :], 0.5, forces.mortality)

    def apart(values: Array) -> Array:
        """Each state becomes a one-state model of its own, along a new first axis."""
        return np.moveaxis(np.broadcast_to(values, mortality.shape), -1, 0)[..., None]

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
    survival, years = table.survival[..., 0, 0], table.years[..., 0, 0]
    expectancy = years[..., 0] + (np.cumprod(survival[..., :-1], axis=-1) * years[..., 1:]).sum(axis=-1)
    return np.where(endless, np.nan, np.moveaxis(expectancy, 0, -1))
