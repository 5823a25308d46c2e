"""Local life expectancy: that of people who never leave a state, or a group of states."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from msproj.arrays import Array, at_ages, joined, quotient
from msproj.demography.expectancy import expected_years, local_life_expectancy
from msproj.demography.flows import Flows, Pairs
from msproj.demography.forces import Forces, closed, relabelled
from msproj.demography.intervals import EndlessLife
from msproj.demography.inverse import settled
from msproj.demography.stepper import AnyStep, make_step
from msproj.model.view import View
from msproj.notes import Notes


def finite_years(step: AnyStep, start: Array) -> Array:
    """As `expected_years`, with NaN for a sex whose life is endless. EndlessLife is raised if no sex is left."""
    try:
        return expected_years(step, start)
    except EndlessLife as error:
        endless = np.isin(np.arange(len(step.forces.axes.sexes)), error.sexes)[:, None]
        if endless.all():
            raise
    forces = closed(settled(step.forces, Notes()))
    mortal = replace(forces, mortality=np.where(endless[..., None], 0.01, forces.mortality), fertility=None)
    return np.where(endless, np.nan, expected_years(make_step(mortal, Notes()), start))


def of_groups(
    forces: Forces, groups: View, start: Array, years: Callable[[AnyStep, Array], Array] = expected_years
) -> Array:
    """(..., sex, group). Moves within a group go on, and those out of it stop. `start` is the life table's cohort."""
    quiet = Notes()
    if groups.is_whole:
        return local_life_expectancy(forces, quiet)

    def within(pairs: Pairs) -> Array:
        return groups.members[pairs.origin] == groups.members[pairs.destination]

    # With no ages, births would turn probabilities into rates, which a life table has no need to.
    forces = closed(settled(forces if forces.mother_moves else replace(forces, fertility=None), quiet))
    if groups.states.size > 1:
        jumps = forces.moves_at_age.weighted(within) if forces.moves_at_age else None
        forces = replace(forces, transitions=forces.transitions.weighted(within), moves_at_age=jumps)
        start = _one_in_each(start, groups, forces.axes.states.shape)
    return groups.add(years(make_step(replace(forces, fertility=None), quiet), start))


def by_prevalence(forces: Forces, groups: View, shares: Array) -> Array:
    """For the static method: a group has its states' death rates, weighted by their shares."""
    axes = forces.axes
    weights = at_ages(shares, axes.groups_of(forces.mortality_ages))
    mortality = groups.mean(forces.mortality, relabelled(weights, False, forces.measure("mortality").by_cohort))
    ax = None if forces.ax is None else groups.mean(forces.ax, weights)
    apart = replace(
        forces,
        axes=replace(axes, states=groups.states),
        mortality=mortality,
        transitions=Flows(groups.states.size),
        ax=ax,
    )
    return local_life_expectancy(apart, Notes())


def _one_in_each(start: Array, groups: View, shape: tuple[int, ...]) -> Array:
    """One person for each group, spread over its states as the cohort is over their dimensions; or else evenly."""
    members = groups.members.reshape(shape)
    divided = tuple(axis - len(shape) for axis in range(len(shape)) if np.ptp(members, axis=axis).any())
    others = tuple(axis for axis in range(-len(shape), 0) if axis not in divided)
    crossed = start.reshape(*start.shape[:-1], *shape)
    elsewhere, labels = (
        np.broadcast_to(crossed.sum(axis=axes, keepdims=True), crossed.shape).reshape(start.shape)
        for axes in (divided, others)
    )
    weights = elsewhere * np.where(groups.add(labels)[..., groups.members] > 0, labels, 1)
    return quotient(weights, groups.add(weights)[..., groups.members], 0)


def on_margins(forces: Forces, view: View, start: Array, shares: Array | None = None) -> Array | None:
    """(..., sex, margin), with nothing for the total. `shares` are for the static method."""
    if len(view.margins) == 1:
        return None
    pooled = any(not margin.is_whole for margin in view.margins[1:])
    alike = pooled and not any(np.ptp(one, axis=-1).any() for one in (forces.mortality, forces.ax) if one is not None)
    each_state = local_life_expectancy(forces, Notes())

    def of(margin: View) -> Array:
        if margin.is_whole or alike:
            return each_state[..., : margin.states.size]
        if shares is not None:
            return by_prevalence(forces, margin, shares)
        try:
            return of_groups(forces, margin, start, finite_years)
        except EndlessLife:
            return np.full((1, margin.states.size), np.nan)

    return joined([np.full((1, 1), np.nan), *map(of, view.margins[1:])], axis=-1)
