"""`simulate --sample` with partners: the burn-in, the coupled plan, and the biographies of families."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from msproj import limits
from msproj.analyses.simulate.biographies import Biographies, lifelines, or_empty, picked
from msproj.analyses.simulate.family_tables import family_tables
from msproj.analyses.simulate.sample import SimulatedSample
from msproj.analyses.simulate.union_rates import UnionRates
from msproj.analyses.years import explained
from msproj.arrays import Array
from msproj.demography.forces import Forces, closed
from msproj.demography.stepper import Stepper
from msproj.errors import InputError, SolutionError
from msproj.model.model import Model
from msproj.model.view import View
from msproj.notes import Notes
from msproj.resolve.simulation import Individuals
from msproj.results.frames import Tables
from msproj.simulation.couples import layout as to
from msproj.simulation.couples.replicates import CoupledPlan, PopulationTotals, person_numbers, run_population
from msproj.simulation.couples.society import Families
from msproj.simulation.founders import People
from msproj.simulation.hazards import laid_out
from msproj.simulation.runs import Lives, Outcome, Plan, Tallies, Totals

_YEARS_BETWEEN_COUNTS = 10
_FEWEST_FOUNDERS = 20  # in a replicate


class PartneredSample(SimulatedSample):
    plan: CoupledPlan

    def _at_horizon_start(self, individuals: Individuals, base: Array) -> Array:
        """What the burn-in makes of the base population, by the cohort model, scaled back to its size."""
        assert individuals.unions
        model, self.unions, people = self.model, individuals.unions, base
        self._past: list[Forces] = []
        stepper = Stepper(Notes())
        for steps in range(self.unions.burn_in, 0, -1):
            when = replace(model.when(model.years[0] - steps * model.axes.step, self.notes), population=people)
            with explained(model, when):
                self._past.append(self._as_rates(model.forces(when), when))
                people = stepper.step(closed(self._past[-1])).advance(people).end
        if base.any() and not 1e-6 < people.sum() / base.sum() < 1e12:
            raise SolutionError(
                "the population dies out, or grows beyond any meaning, during the burn-in. Check fertility, or "
                "shorten simulation.partners.burn_in."
            )
        self._scale = base.sum() / people.sum() if self._past and base.any() else 1.0
        return people * self._scale

    def _planned(self, individuals: Individuals, seed: int, base: Array, people: People | None) -> Plan:
        spec, burn_in, step = self.unions.spec, self.unions.burn_in, self.model.axes.step
        closed_past = {id(forces): closed(forces) for forces in self._past}
        steps = [closed_past[id(forces)] for forces in self._past] + self._steps
        rates = UnionRates(self.unions, steps, self.notes)
        rates.report()
        hazards, effects, pairs = laid_out(rates.followed(steps), step, individuals.rules)
        migrants = [replace(arrivals, step=arrivals.step + burn_in) for arrivals in self._migrants]
        people = people and replace(people, weight=people.weight * self._scale)
        founders = self._founders(steps[0], seed, base * self._scale, migrants, people)
        if not _FEWEST_FOUNDERS <= len(founders) / spec.replicates <= limits.COUPLED_ROWS / 10:
            raise InputError(
                f"--sample {self.share:g} gives {len(founders):,} founders for {spec.replicates} replicates, each of "
                f"which needs from {_FEWEST_FOUNDERS} to {limits.COUPLED_ROWS // 10:,}. Change the share, or "
                "simulation.partners.replicates."
            )
        between = 1 if self.detail else max(1, round(_YEARS_BETWEEN_COUNTS / step))
        return CoupledPlan(
            hazards._replace(table=hazards.table[burn_in:]),
            effects,
            rates.with_partners_moves(pairs),
            founders,
            self._sets,
            by_age=self._by_age,
            coupling=rates.coupling(),
            with_burn_in=hazards,
            populations=spec.replicates,
            dates=tuple(sorted({*range(0, len(self._steps), between), len(self._steps)})),
            childless_until=rates.childless_until,
        )

    def _note_assumptions(self, individuals: Individuals) -> None:
        super()._note_assumptions(individuals)
        self.notes.assume("in agreement, the expected values know no partners: each sex goes by its own rates")
        if self._past:
            self.notes.warn(
                f"the base population was placed in {self.model.years[0] - self.unions.spec.burn_in:g}, and lived "
                f"through the burn-in without migration. The people in {self.model.years[0]:g} are about as many, "
                "but their ages and states are what the rates made of them"
            )

    def tables(self, tallies: Tallies) -> Tables:
        return super().tables(tallies) | family_tables(self.model, self.plan, tallies, self.share, self.notes)


class FamilyBiographies(Biographies):
    """With each person's father, and a table of the couples. They include the burn-in, whose people are the kin."""

    def __init__(self, plan: Plan, model: Model) -> None:
        super().__init__(plan, model)
        self.couples: list[pl.DataFrame] = []

    def _table(self, lives: Lives) -> pl.DataFrame:
        assert isinstance(lives, Families)
        numbers, people = person_numbers(lives, self._people), lives.people
        self.couples.append(self._couples(lives, numbers))
        fathers = np.repeat(np.append(numbers, -1)[lives.father], people["last"] - people["first"] + 1)
        return super()._table(lives).insert_column(2, or_empty(fathers).alias("father"))

    def _couples(self, families: Families, numbers: Array) -> pl.DataFrame:
        unions, start, end = families.unions, self.model.years[0], self.model.years[-1]
        return pl.DataFrame(
            {
                "woman": numbers[unions["woman"]],
                "man": numbers[unions["man"]],
                "from_year": start + unions["began"],
                "to_year": np.where(unions["ending"] == to.LASTING, end, start + unions["ended"]),
                "woman_age": unions["began"] - families.people["born"][unions["woman"]],
                "man_age": unions["began"] - families.people["born"][unions["man"]],
                "began": picked(("start", "immigration", "union"), unions["origin"]),
                "ended": picked(("end", "separation", "his_death", "her_death", "emigration"), unions["ending"]),
            }
        ).with_columns(pl.col(pl.Enum).cast(pl.String))


def parts_of(plan: Plan) -> tuple[Callable[..., Outcome], Totals, type[Biographies]]:
    """What runs a chunk, adds the chunks up, and keeps their lives."""
    assert isinstance(plan, CoupledPlan)
    plan.families(range(1))  # so that local workers find the kernel compiled
    return run_population, PopulationTotals(plan), FamilyBiographies


def individual_tables(plan: Plan, model: Model, view: View, totals: Totals, biographies: Biographies | None) -> Tables:
    assert isinstance(totals, PopulationTotals)
    couples = {"couples": pl.concat(biographies.couples)} if isinstance(biographies, FamilyBiographies) else {}
    return {"lifelines": lifelines(plan, model, view, totals.examples)} | couples
