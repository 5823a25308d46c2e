"""`stable`: the stable population, and the stationary one that constant migration leads to."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from msproj.analyses.plausibility import warn_of_levels
from msproj.analyses.project import indicators
from msproj.analyses.requirements import refuse_households, require_even_ages, require_matrices
from msproj.analyses.table_axes import margin_axes, sex_and_age, with_total_sex
from msproj.analyses.years import explained, moment
from msproj.arrays import Array, quotient
from msproj.demography import long_run
from msproj.demography.forces import Forces, closed
from msproj.demography.inverse import settled
from msproj.demography.stable import SAME_GROWTH
from msproj.demography.stepper import make_step
from msproj.errors import listed
from msproj.model.model import Model
from msproj.model.view import View
from msproj.notes import Notes
from msproj.results.frames import Tables, indicator_table, long, numbered, state_axis

_PATH_YEARS = 200


def stable_tables(
    model: Model, view: View, year: float | None, with_migration: bool, notes: Notes, sensitivity: bool = False
) -> Tables:
    refuse_households(model, "stable")
    require_even_ages(model, "a stable population")
    if sensitivity or not model.axes.aged:
        require_matrices(model, "a stable population" + ("'s --sensitivity" if sensitivity else " with no ages"))
    if model.fertility is None and not with_migration:
        raise model.error(
            "scenario", "a stable population needs fertility. Add it; or for migration alone, use --with-migration."
        )
    if model.fertility is None and sensitivity:
        raise model.error("scenario", "--sensitivity is that of the growth rate, which needs fertility. Add it.")
    when = moment(model, year, notes)
    shares = model.shares(when) if model.static else 1.0
    tables: Tables = {}
    summary: dict[str, Array] = {}
    with explained(model, when):
        forces = model.forces(when)
        warn_of_levels(forces, notes)
        forces = settled(replace(forces, method=replace(forces.method, rounded=False)), notes)
        if model.fertility:
            base = model.base_population(notes, year) if model.population else None
            if base is not None and model.static:
                base = base.sum(axis=-1, keepdims=True)
            population = _Closed(model, view, closed(forces), base, shares, notes)
            tables, summary = population.results()
            if sensitivity:
                from msproj.analyses.sensitivity import growth

                tables["sensitivity"] = growth.sensitivity(model, when, population.found)
        if with_migration:
            people = shares * long_run.stationary_with_migration(make_step(forces, notes))
            tables["stationary"] = long(
                [*sex_and_age(model.axes), state_axis(view.states)], {"population": view.add(people)}
            )
            summary["stationary_population"] = with_total_sex(view.with_margins(people.sum(axis=-2)), model.axes, -2)
    return tables | {"summary": indicator_table([], margin_axes(model.axes, view), summary)}


class _Closed:
    def __init__(self, model: Model, view: View, forces: Forces, base: Array | None, shares: Any, notes: Notes) -> None:
        self.model, self.view, self.forces = model, view, forces
        self.base, self.shares, self.notes = base, shares, notes
        self.axes = forces.axes
        step = make_step(forces, notes)
        self.start = np.ones(self.axes.shape) if base is None else base
        self.found, self.method = long_run.stable_of(step, self.start)
        long_run.require_kept(step, self.found.shares.reshape(self.axes.shape), self.found.ratio)

    def results(self) -> tuple[Tables, dict[str, Array]]:
        found, view, axes = self.found, self.view, self.model.axes
        people = self.shares * found.shares.reshape(self.axes.shape)
        size = np.nan if self.base is None else found.equivalent(self.base)
        values = self._reproductive_values() + np.zeros_like(people)
        if not view.is_whole:
            undefined = view.add(np.isnan(values) * people) > 0
            values = np.where(undefined, np.nan, quotient(view.add(np.nan_to_num(values) * people), view.add(people)))
        columns = {
            "share": view.add(people),
            "reproductive_value": values,
            "equivalent": size * view.add(people),
        }
        tables = {"stable": long([*sex_and_age(axes), state_axis(view.states)], columns)}
        if self.base is not None:
            tables |= self._path(self.base)
        structure = indicators.of_stocks(self.model, view, people)
        totals = structure.pop("population")
        overall = np.arange(totals.size).reshape(totals.shape) == 0
        summary = {name: np.where(overall, value, np.nan) for name, value in self._measures(size).items()}
        return tables, summary | structure | self._classes(totals)

    def _reproductive_values(self) -> Array:
        """One for the average member of the mothers' sex in the first age group."""
        values, shares = (array.reshape(self.axes.shape) for array in (self.found.values, self.found.shares))
        youngest = self.axes.mothers, 0
        return quotient(values, quotient(np.nan_to_num(values[youngest]) @ shares[youngest], shares[youngest].sum(), 0))

    def _measures(self, size: float) -> dict[str, float]:
        found, step = self.found, self.axes.step
        if found.averaged:
            self.notes.assume(
                "plain iteration had not settled, as when births come at one age; successive steps were averaged"
            )
        damping = self.method.damping_ratio(found, self.start)
        if np.isnan(damping) and len(found.shares) > 1:
            self.notes.assume(
                "there is no damping ratio: a second eigenvalue is absent, or could not be found in reasonable time"
            )
        leaders = sum(ratio > found.ratio - SAME_GROWTH for _, ratio in found.classes)
        if damping < 1 + 1e-9 and leaders == 1 and found.averaged is not False:
            self.notes.warn(
                "births come in waves that never fade, so a real population cycles around this stable "
                "one and never reaches it"
            )
        rate = np.log(found.ratio) / step
        nrr, mean_age = long_run.net_reproduction(self.forces, self.notes)
        if np.isnan(nrr):
            self.notes.assume("nobody dies, so there is no net reproduction rate, generation length or momentum")
        generation = np.log(nrr) / rate if nrr > 0 and abs(rate) > 1e-7 else mean_age
        return {
            "growth_rate": rate,
            "growth_ratio": found.ratio,
            "nrr": nrr,
            "generation_length": generation,
            "mean_age_at_childbearing": mean_age,
            "momentum": self._momentum(nrr),
            "damping_ratio": damping,
            "stable_equivalent": size,
            "iterations": found.iterations,
        }

    def _momentum(self, nrr: float) -> float:
        if self.base is None or not nrr > 0 or self.forces.fertility is None:
            return np.nan
        replacement = make_step(replace(self.forces, fertility=self.forces.fertility / nrr), self.notes)
        try:
            final = long_run.stable_of(replacement, self.base)[0]
        except long_run.TooManyStates as error:
            self.notes.warn(f"momentum was left out: at replacement, {error.message.removesuffix('.')}")
            return np.nan
        if abs(final.ratio - 1) > 1e-6:
            self.notes.assume(
                "fertility divided by nrr does not make this population stationary, so it has no momentum"
            )
            return np.nan
        return final.equivalent(self.base) / self.base.sum()

    def _classes(self, like: Array) -> dict[str, Array]:
        """States that do not communicate each have a growth rate of their own."""
        axes = self.axes
        ages = [np.unravel_index(cells, axes.shape) for cells, _ in self.found.classes]
        breeding = [
            (np.unique(state), ratio)
            for (sex, age, state), (_, ratio) in zip(ages, self.found.classes)
            if (sex == axes.mothers).any() and (age == 0).any() and self.forces.fertility_by_age()[0][age, state].any()
        ]
        if max((ratio for _, ratio in breeding), default=0) < self.found.ratio - 1e-9:
            self.notes.warn(
                "births do not keep up with the survival of people who have none, so in the end only those are left"
            )
        if len(breeding) < 2:
            return {}
        described = (
            f"{listed((axes.states.names[s] for s in states), 3)} {np.log(ratio) / axes.step:+.3%}"
            for states, ratio in breeding
        )
        self.notes.warn(
            "some states do not communicate both ways, and each set has a yearly growth rate of its own "
            f"({listed(described, 6, '; ')}). "
            "The stable population is that of the fastest; where they tie, it depends on the base population"
        )
        rates = np.full_like(like, np.nan)
        for states, ratio in breeding if self.view.is_whole else ():
            rates[0, states - axes.states.size] = np.log(ratio) / axes.step
        return {"own_growth_rate": rates}

    def _path(self, base: Array) -> Tables:
        """Today's structure, and its approach to the stable one under these rates."""
        people, distances, growth = base.ravel() / base.sum(), [], []
        steps = min(round(_PATH_YEARS / self.axes.step), 1000)
        for later, ratio in islice(self.method.path(people), steps + 1):
            distances.append(np.abs(people - self.found.shares).sum() / 2)
            growth.append(np.log(ratio) / self.axes.step)
            people = later
        today = self.view.add(self.shares * base) / base.sum()
        return {
            "convergence": long(
                [numbered("years", self.axes.step * np.arange(steps + 1))],
                {"distance": np.array(distances), "growth_rate": np.array(growth)},
            ),
            "base": long([*sex_and_age(self.axes), state_axis(self.view.states)], {"share": today}),
        }
