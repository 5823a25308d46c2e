"""Each year's rates as kin meet them, and the closed population in which people become parents."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from msproj.analyses.plausibility import warn_of_levels
from msproj.analyses.years import explained, moment
from msproj.arrays import Array, quotient
from msproj.axes import AGE, along
from msproj.demography.forces import Forces, closed, with_mortality
from msproj.demography.inverse import settled
from msproj.demography.kin import Newborn
from msproj.demography.kin_step import KinStep, shifted_fertility
from msproj.demography.stepper import make_step
from msproj.errors import listed
from msproj.model.fields import When
from msproj.model.model import Model
from msproj.notes import WORST, Notes

_UNEQUAL_BIRTHS = 0.2  # the sex ratio and the age gap alone set fathers' births some way from mothers'
_RARE = 1e-3


def _stable_shares(forces: Forces, start: Array) -> Array:
    from msproj.demography import long_run

    return long_run.stable_of(make_step(forces, Notes()), start)[0].shares.reshape(start.shape)


def _without_survivors(forces: Forces) -> Forces:
    """Where births fall faster than the open group dies, it is all of the stable population, and has no parents."""
    by_cohort = forces.measure("mortality").by_cohort
    is_open = np.append([False] * by_cohort, forces.mortality_ages >= forces.axes.ages[-1]).astype(bool)
    deadly = 1.0 if forces.from_probabilities else 10 / forces.axes.step
    return with_mortality(forces, np.where(along(AGE, is_open), deadly, forces.mortality))


@dataclass(frozen=True, eq=False)
class Rates:
    model: Model
    age_gap: float | None
    notes: Notes

    def when(self, year: float | None, following: bool) -> When:
        """A cohort that is followed meets the mean of the years in each step, with or without a horizon."""
        when = moment(self.model, year, self.notes)
        return replace(when, step=max(when.step, self.model.axes.step)) if following else when

    @property
    def first_year(self) -> float:
        """Before which nothing changes."""
        model, men = self.model, self.model.male_fertility
        spans = [*model.dated(life_only=False), *model.dated_shares, *(men.spans if men else ())]
        return min((year for span in spans for year in span if math.isfinite(year)), default=math.inf)

    def forces(self, when: When) -> Forces:
        """An office's rules, and the pooling of the oldest groups, are for whole populations."""
        with explained(self.model, when):
            forces = self.model.forces(when)
            method = replace(forces.method, pooled=False, rounded=False, death_shares=None)
            return closed(settled(replace(forces, method=method), self.notes))

    def stable(self, forces: Forces, when: When) -> Array:
        model, axes = self.model, forces.axes
        warn_of_levels(forces, self.notes)
        if not forces.fertility_by_age().any():
            raise self._no_births("fertility", when)
        start = np.ones(axes.shape)
        if model.population and axes.states.size > 1:
            start = start * model.base_population(self.notes, when.year).sum(axis=(0, 1))
        with explained(model, when):
            shares = _stable_shares(forces, start)
            if not (forces.fertility_by_age() * shares).any():
                shares = _stable_shares(_without_survivors(forces), start)
        fertile = (forces.fertility_by_age() * start).any(axis=(0, 1))
        if len(absent := np.flatnonzero(fertile & ~shares.any(axis=(0, 1)))):
            (self.notes.warn if model.population else self.notes.assume)(
                "kin are those of the closed, stable population, in which nobody is left in "
                f"{listed(axes.states.names[state] for state in absent)}. If those states are a population of their "
                "own, give them their own scenario"
            )
        return shares

    def newborn(self, forces: Forces, when: When, population: Array, needed: bool = True) -> Newborn:
        """A step may have no births at all, unless its newborn is `needed`."""
        with explained(self.model, when):
            newborn = Newborn(KinStep(forces, self._of_men(forces, when, population), self.notes), population)
        births = newborn.births.sum(axis=(1, 2))
        of_women = births[forces.axes.mothers]
        if not (needed or births.any()):
            return newborn
        if of_women and not births.all() and not self.model.male_fertility:
            raise self.model.error(
                "fertility",
                f"kin.age_gap gives men the fertility of women in their own state, and no man is in a state that has "
                f"any{when.phrase}. Give kin.male_fertility in its place, as in:\n"
                "    kin: {male_fertility: {by_age: {23: 0.09, 43: 0}}}",
            )
        if not births.all():
            raise self._no_births("kin.male_fertility" if of_women else "fertility", when)
        if (newborn.births[:, -1].sum(axis=-1) > _RARE * births).any():
            self.notes.warn(
                "some parents are in the open age group, where their fertility holds for life, and they are given the "
                "kin of a person who has just entered it. Start it later"
            )
        if abs(excess := births[-1 - forces.axes.mothers] / of_women - 1) > _UNEQUAL_BIRTHS:
            self.notes.warn(
                f"men's fertility gives them {WORST} children than women have, so kin through men are out by about "
                "as much. Give kin.male_fertility that matches women's births",
                f"{abs(excess):.0%} {'more' if excess > 0 else 'fewer'}",
                abs(excess),
            )
        return newborn

    def _no_births(self, name: str, when: When) -> Exception:
        return self.model.error(
            name, f"{name} gives no births{when.phrase}, so nobody has parents. Give it a rate above zero."
        )

    def _of_men(self, forces: Forces, when: When, population: Array) -> Array | None:
        axes, given = forces.axes, self.model.male_fertility
        if len(axes.sexes) == 1:
            return None
        if given:
            rates = np.broadcast_to(given.at(when), self.model.axes.shape)
            if self.model.static:
                rates = (rates * self.model.shares(when)).sum(axis=-1, keepdims=True)
            return rates[1 - axes.mothers]
        rates, women = np.broadcast_to(forces.fertility_by_age()[0], axes.shape[1:]), population[axes.mothers]
        if forces.mother_moves:
            self.notes.assume("births move only mothers, so men in every state take women's mean fertility")
            rates = quotient((rates * women).sum(axis=-1, keepdims=True), women.sum(axis=-1, keepdims=True), 0)
        steps = (self.age_gap or 0) / axes.step
        if steps < 0 and rates[: math.ceil(-steps)].any():
            self.notes.warn("kin.age_gap puts some of men's births before age 0, and those are left out. Check it")
        return shifted_fertility(rates, steps)

    def start(self, newborn: Newborn, when: When) -> Array | None:
        """The states at birth of the people whose kin are counted, if the scenario chooses them."""
        if not self.model.starting_shares or self.model.static:
            return None
        shares = np.broadcast_to(self.model.start(when), newborn.shares.shape)
        if (shares * (newborn.shares == 0)).any():
            self.notes.assume("lifetable.start has a state in which nobody is born, so it takes the parents of all")
        return shares
