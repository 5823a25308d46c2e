"""Net migration as the residual between counts of the population, and its losses as rates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from msproj.arrays import Array, first_cell, quotient
from msproj.demography.inverse import settled
from msproj.demography.residual import advanced, residual_migrants
from msproj.demography.stepper import AnyStep, make_step
from msproj.errors import MsprojError, Place, SolutionError
from msproj.model.fields import Field, Timeline, When
from msproj.model.model import Adjustment, Model
from msproj.model.past import Past
from msproj.model.step_inputs import StepInputs
from msproj.model.targets import weighs_women
from msproj.notes import Notes

_ROUNDS = 30
_EXACT = 1e-8  # relative to the largest cell


def _without_net_migration(model: Model, inputs: StepInputs, notes: Notes) -> AnyStep:
    """The step, in which people may be negative or fractional."""
    forces = replace(model.forces_of(inputs), net_migration=None, method=replace(model.method, rounded=False))
    return make_step(settled(forces, notes), notes, signed=True)


class Residual(Timeline):
    """Persons a year in each step between the `dates` of the counts. An interval is solved when it is first used."""

    def __init__(self, place: Place, past: Past, counts: Field, dates: Sequence[float], shape: Sequence[int]) -> None:
        step = past.model.axes.step
        years = [round(dates[0] + k * step, 9) for k in range(round((dates[-1] - dates[0]) / step) + 1)]
        super().__init__("net_migration.residual", place, list(pairwise(years)))
        self.past, self.model, self.counts, self.dates, self.shape = past, past.model, counts, dates, shape
        self.solved: dict[float, tuple[Array, Array]] = {}

    def entry(self, position: int, when: When) -> Array:
        return self.of_step(position, when.notes)[0].reshape(self.shape) / self.model.axes.step

    def of_step(self, position: int, notes: Notes) -> tuple[Array, Array]:
        """The migrants, and the people at risk."""
        year = self.spans[position][0]
        self.past.in_step(year, notes)  # for its notes, which a run needs even if an earlier one has solved the step
        if year not in self.solved:
            later = int(np.searchsorted(self.dates, year, side="right"))
            first, last = self.dates[later - 1 : later + 1]
            try:
                self._solve(first, last, notes)
            except MsprojError as error:
                error.place = error.place or self.place
                error.context = error.context or f"in working out the residual migration of {first:g}-{last:g}"
                raise
        return self.solved[year]

    def _solve(self, first: float, last: float, notes: Notes) -> None:
        model, measure = self.model, self.model.measures["net_migration"]
        years = [year for year, _ in self.spans if first <= year < last]
        start, end = (self.counts.at(When(date, 1, notes, exact=True, observed=True)) for date in (first, last))
        models = [self.past.in_step(year, notes) for year in years]
        path, size = [start] * len(years), max(end.max(), 1)
        for _ in range(_ROUNDS):  # more than once only where a target depends on who is there
            whens = [When(year, model.axes.step, notes, population=people) for year, people in zip(years, path)]
            steps = [_without_net_migration(own, own.yearly(when), notes) for own, when in zip(models, whens)]
            migrants, before, path = residual_migrants(steps, start, end, measure), path, [start]
            for step, own in zip(steps, migrants):
                path.append(advanced(step, path[-1], own, measure))
            if not weighs_women(model) or all(np.allclose(a, b, 0, 1e-12 * size) for a, b in zip(before, path[:-1])):
                break
        if (missed := ~(np.abs(path[-1] - end) <= _EXACT * size)).any():
            raise SolutionError(
                f"no net migration with timing: {measure.timing} leads to the count of {last:g} "
                f"({model.axes.cell(*first_cell(missed))}). Say timing: end."
            )
        for year, step, people, own in zip(years, steps, path, migrants):
            self.solved[year] = own, advanced(step, people, np.zeros_like(own), measure)
            if people.min() < -1e-9 * size:
                notes.warn(
                    "between two counts, residual migration leaves a cohort below zero, so the later count cannot be "
                    "met exactly. This happens in",
                    f"{year:g} ({model.axes.cell(*first_cell(people == people.min()))})",
                )


class AtRisk(Timeline):
    """Those who would have ended each step in a cell, had nobody migrated."""

    def __init__(self, residual: Residual) -> None:
        super().__init__(residual.name, residual.place, residual.spans)
        self.residual = residual

    def entry(self, position: int, when: When) -> Array:
        return self.residual.of_step(position, when.notes)[1]


@dataclass(frozen=True, eq=False)
class LossesAsRates(Adjustment):
    """A cell that lost people loses the same share of those who would otherwise be in it."""

    at_risk: Field
    input = "net_migration"

    def __call__(self, inputs: StepInputs, when: When, model: Model) -> StepInputs:
        if self.input not in inputs.migrants:
            return inputs
        if when.population is None:
            raise model.error(self.input, "losses: rates needs a population to act on. Add one.")
        measure, width, ages = model.measures[self.input], model.axes.step, len(model.axes.ages)
        counts, step = (
            inputs.migrants[self.input][..., :ages, :] * width,
            _without_net_migration(model, inputs, Notes()),
        )
        now = advanced(step, when.population, np.zeros(model.axes.shape), measure)
        counts = np.where(counts < 0, counts * quotient(np.maximum(now, 0), self.at_risk.at(when), 0), counts)
        # Fewer mothers, or losses in a state that feeds this one, can still leave a cell short: it then loses less.
        for _ in range(_ROUNDS):
            short = np.minimum(advanced(step, when.population, counts, measure), 0) * (counts < 0)
            if not (short < -1e-13 * max(now.max(), 1)).any():
                break
            counts = np.where(short < 0, np.minimum(counts - 1.5 * short, 0), counts)
        if measure.by_cohort:
            counts = np.concatenate([counts, np.zeros_like(counts[..., :1, :])], axis=-2)
        return inputs.with_numbers(self.input, counts / width)
