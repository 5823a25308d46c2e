"""The indicators of a projection, each (..., sex, state) with the totals first."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from msproj.analyses.project.achieved import achieved_exits, achieved_fertility
from msproj.analyses.project.steps import Stage
from msproj.analyses.table_axes import each_sex_only, total_sex_only, with_total_sex
from msproj.arrays import Array, joined, quotient
from msproj.demography import indicators as formulas
from msproj.demography.forces import Forces
from msproj.demography.intervals import EndlessLife
from msproj.demography.inverse import settled
from msproj.demography.ledger import Ledger
from msproj.demography.stepper import AnyStep, exit_arrays, make_step, same_arrays
from msproj.errors import InputError
from msproj.model import local
from msproj.model.fields import When
from msproj.model.model import Model
from msproj.model.view import View
from msproj.notes import Notes


def of_stocks(model: Model, view: View, population: Array) -> dict[str, Array]:
    """Of the population (..., sex, age, state) at a date."""
    axes = model.axes
    people = with_total_sex(view.with_margins(population), axes, -3)
    totals = people.sum(axis=-2)
    found = {"population": totals}
    if len(view.margins) > 1:
        found["share"] = np.where(np.arange(totals.shape[-1]) > 0, quotient(totals, totals[..., :1]), np.nan)
    if axes.aged:
        found["median_age"] = formulas.median_age(people, axes)
        found |= formulas.dependency_ratios(people, axes, model.working_ages)
    if model.households:
        from msproj.analyses.project.households import indicators_of

        found |= indicators_of(model.households, view, population)
    return found


def weighted_totals(model: Model, view: View, population: Array, date: When) -> dict[str, Array]:
    found = {}
    for name, total in model.totals.items():
        if total.events.kind == "population":
            sums = total.noted((total.weights(date) * population).sum(axis=-2), date.notes)
            found[name] = with_total_sex(view.with_margins(sums), model.axes, -2)
            if total.plus:  # it belongs to neither sex
                in_all = np.eye(found[name].shape[-2], 1)
                found[name] = found[name] + in_all * view.with_margins(total.constant(date))[..., None, :]
    return found


def growth_rate(model: Model, before: Array, after: Array) -> Array:
    ratio = quotient(after, before)
    return np.log(np.where(ratio > 0, ratio, np.nan)) / model.axes.step


class StepIndicators:
    """Of one step's rates and events. Life expectancies are worked out again only when the rates change."""

    def __init__(self, model: Model, view: View, notes: Notes) -> None:
        self.model, self.view, self.notes = model, view, notes
        self._rates: list[Array] = []
        self._expectancies: dict[str, Array] = {}

    def __call__(self, stage: Stage) -> dict[str, Array]:
        axes, ledger = self.model.axes, stage.ledger
        events = {"births": ledger.newborn, "deaths": ledger.deaths.sum(axis=-2)}
        found = {name: with_total_sex(self._margins(counts), axes, -2) / axes.step for name, counts in events.items()}
        if stage.forces.fertility is not None and axes.aged:
            rates = self._fertility(stage.forces.fertility_by_age(), ledger)
            for name, formula in (
                ("tfr", formulas.total_fertility),
                ("mean_age_at_childbearing", formulas.mean_age_at_childbearing),
            ):
                found[name] = total_sex_only(self._padded(formula(rates, axes)), axes)
        for name, total in self.model.totals.items():
            if total.events.kind != "population":
                weighted = total.noted(total.weight.at(stage.when) * total.events.counted(ledger), self.notes)
                found[name] = with_total_sex(self._margins(weighted.sum(axis=-2)), axes, -2) / axes.step
        found |= self._life(stage)
        if any(not constraint.is_target for constraint in self.model.constraints):
            found |= self._adjusted(stage, found)
        return found

    def _fertility(self, rates: Array, ledger: Ledger) -> Array:
        if self.model.static:
            return rates
        women = self.model.axes.of_mothers(ledger.start)
        return joined([margin.mean(rates, women) for margin in self.view.margins], axis=-1)

    def _adjusted(self, stage: Stage, given: dict[str, Array]) -> dict[str, Array]:
        """TFR and life expectancy at the events that constraints left."""
        axes = self.model.axes
        found = {name: values for name, values in given.items() if name in self._expectancies}
        try:
            if forces := achieved_exits(stage.inputs, stage.ledger, stage.forces if self.model.households else None):
                found = self._expectancies_of(stage, make_step(forces, Notes()), forces, self.start(stage.when))
        except InputError:
            found = {}
            self.notes.assume(
                "no valid probabilities give the events that constraints left, so there is no adjusted life "
                "expectancy for the step from",
                f"{stage.when.year:g}",
            )
        if "tfr" in given:
            rates = self._fertility(achieved_fertility(stage.forces, stage.ledger), stage.ledger)
            found = {"tfr": total_sex_only(formulas.total_fertility(rates, axes), axes)} | found
        return {
            f"adjusted_{name}": values for name, values in found.items() if f"adjusted_{name}" not in self.model.totals
        }

    def _margins(self, values: Array) -> Array:
        return self._padded(values) if self.model.static else self.view.with_margins(values)

    def _padded(self, values: Array) -> Array:
        """What is known only for the total, with nothing for the states."""
        missing = sum(margin.states.size for margin in self.view.margins) - values.shape[-1]
        return np.concatenate([values, np.full((*values.shape[:-1], missing), np.nan)], axis=-1)

    def _life(self, stage: Stage) -> dict[str, Array]:
        start = self.start(stage.when)
        rates = [*exit_arrays(stage.forces), start]
        rates += [stage.inputs.own.mortality, stage.inputs.prevalence] if self.model.static else []
        if not same_arrays(rates, self._rates):
            self._rates, self._expectancies = rates, self.expectancies(stage, start, rates)
        return self._expectancies

    def start(self, when: When) -> Array:
        return self.model.start(when)

    def expectancies(self, stage: Stage, start: Array, rates: list[Array]) -> dict[str, Array]:
        """They depend on nothing but `rates`."""
        step, given = stage.step, stage.forces
        if given.from_probabilities and not (self.model.axes.aged or given.mother_moves):
            # Births made the step turn them into rates, which a life table has no need to.
            step = make_step(settled(replace(given, fertility=None), Notes()), Notes())
        return self._expectancies_of(stage, step, stage.inputs.forces, start)

    def _expectancies_of(self, stage: Stage, step: AnyStep, by_state: Forces, start: Array) -> dict[str, Array]:
        model, found = self.model, {}
        try:
            years = local.finite_years(step, start)
            found["life_expectancy"] = self._margins(years)
            for sex in np.flatnonzero(np.isnan(years).any(axis=-1).reshape(-1, years.shape[-2]).any(axis=0)):
                self.notes.assume(
                    "in some states nobody dies in the open group, so the indicators have no life expectancy for",
                    model.axes.sexes[sex],
                )
        except EndlessLife:
            self.notes.assume(
                "in some states nobody dies in the open group, so there is no life expectancy among the indicators"
            )
        own = local.on_margins(by_state, self.view, start, stage.inputs.prevalence if model.static else None)
        found |= {} if own is None else {"local_life_expectancy": own}
        return {name: each_sex_only(values, model.axes) for name, values in found.items()}
