"""`simulate --sample` with partners: the burn-in, the coupled plan, and the biographies of families."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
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
from msproj.demography.flows import Pairs
from msproj.demography.forces import Forces, closed
from msproj.demography.stepper import Stepper
from msproj.errors import InputError, SolutionError
from msproj.model.model import Model
from msproj.model.view import View
from msproj.notes import Notes
from msproj.resolve.simulation import Individuals
from msproj.results.frames import Tables
from msproj.simulation import layout as at
from msproj.simulation.couples import layout as to
from msproj.simulation.couples.replicates import CoupledPlan, PopulationTotals, person_numbers, run_population
from msproj.simulation.couples.society import Families, families_of
from msproj.simulation.founders import Arrivals, People, SampleFounders
from msproj.simulation.hazards import Rule, laid_out
from msproj.simulation.layout import Effects, Hazards
from msproj.simulation.runs import Lives, Outcome, Plan, Tallies, Totals

_YEARS_BETWEEN_COUNTS = 10
_FEWEST_FOUNDERS = 20  # in a replicate
_PILOT, _PILOT_RANGE = 10_000, (200, 200_000)  # people half way through a trial burn-in, and its founders


def _undoing(growth: float) -> float:
    if not 1e-6 < growth < 1e12:
        raise SolutionError(
            "the population dies out, or grows beyond any meaning, during the burn-in. Check fertility, or "
            "shorten simulation.partners.burn_in."
        )
    return 1 / growth


def _followed(rates: UnionRates, steps: list[Forces], rules: Sequence[Rule]) -> tuple[Hazards, Effects, Pairs]:
    try:
        return laid_out(rates.followed(steps), rates.axes.step, rules)
    except InputError as error:
        laid_out(steps, rates.axes.step, rules)  # raises what is wrong without partners too
        raise InputError(
            "this selects only rates that couples do not follow, so it would have no effect. A couple goes by the "
            "woman's rates, and widowhood by a death. Select those, or remove it.",
            error.place,
        ) from None


class PartneredSample(SimulatedSample):
    plan: CoupledPlan

    def _at_horizon_start(self, individuals: Individuals, base: Array) -> Array:
        """What the burn-in makes of the base population, by the cohort model, scaled back to its size."""
        assert individuals.unions
        model, self.unions, people = self.model, individuals.unions, base
        self._past: list[Forces] = []
        self._years_before, self._base_size = self.unions.spec.burn_in, base.sum()
        stepper = Stepper(Notes())
        for steps in range(self.unions.burn_in, 0, -1):
            when = replace(model.when(model.years[0] - steps * model.axes.step, self.notes), population=people)
            with explained(model, when):
                self._past.append(self._as_rates(model.forces(when), when))
                people = stepper.step(closed(self._past[-1])).advance(people).end
        self._scale = _undoing(people.sum() / base.sum()) if self._past and base.any() else 1.0
        return people * self._scale

    def _planned(self, individuals: Individuals, seed: int, base: Array, people: People | None) -> Plan:
        spec, burn_in, step = self.unions.spec, self.unions.burn_in, self.model.axes.step
        closed_past = {id(forces): closed(forces) for forces in self._past}
        steps = [closed_past[id(forces)] for forces in self._past] + self._steps
        rates = UnionRates(self.unions, steps, self.notes)
        rates.report()
        hazards, effects, pairs = _followed(rates, steps, individuals.rules)
        pairs, coupling = rates.with_partners_moves(pairs), rates.coupling()

        def founders_of(scale: float, migrants: list[Arrivals]) -> SampleFounders:
            records = people and replace(people, weight=people.weight * scale)
            return self._founders(steps[0], seed, base * scale, migrants, records)

        if burn_in and base.any():
            if individuals.rules:  # the cohort model knows no multipliers, so a trial finds the growth
                size = np.clip(_PILOT * math.sqrt(self._scale), *_PILOT_RANGE)
                few = founders_of(size / (self.share * base.sum()), [])
                numbers, past = np.arange(len(few)), hazards._replace(table=hazards.table[:burn_in])
                events = families_of(past, effects, coupling, few[numbers], numbers, pairs, 0).events
                self._scale = _undoing(np.count_nonzero(events["kind"] == at.HORIZON) / len(numbers))
            self._require_early_founders()
        migrants = [replace(arrivals, step=arrivals.step + burn_in) for arrivals in self._migrants]
        founders = founders_of(self._scale, migrants)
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
            pairs,
            founders,
            self._sets,
            by_age=self._by_age,
            coupling=coupling,
            with_burn_in=hazards,
            populations=spec.replicates,
            dates=tuple(sorted({*range(0, len(self._steps), between), len(self._steps)})),
            childless_until=rates.childless_until,
        )

    def _require_early_founders(self) -> None:
        """A growing population was small when the burn-in began, and no immigrant makes up for that."""
        spec, early = self.unions.spec, self._base_size * self._scale
        needed = _FEWEST_FOUNDERS * spec.replicates
        if self.share * early < needed:
            enough = (needed + 2) / early  # each sex is rounded
            unit = 10.0 ** (math.floor(math.log10(enough)) - 1)
            raise InputError(
                f"--sample {self.share:g} gives {self.share * early:,.0f} founders for {spec.replicates} replicates, "
                f"each of which needs from {_FEWEST_FOUNDERS}. The burn-in starts from {early:,.0f} people, who become "
                f"the {self._base_size:,.0f} of the base population. Shorten simulation.partners.burn_in, take fewer "
                f"replicates, or use --sample {math.ceil(enough / unit) * unit:g}"
            )

    def _note_assumptions(self, individuals: Individuals) -> None:
        super()._note_assumptions(individuals)
        self.notes.assume("in agreement, the expected values know no partners: each sex goes by its own rates")

    def tables(self, tallies: Tallies) -> Tables:
        if self._past:
            start, left = self.model.years[0], tallies["population"][0, 0].sum() / self.share
            self.notes.warn(
                f"the base population was placed in {start - self._years_before:g}, and lived through the burn-in "
                f"without migration. That left {left:,.0f} people in {start:g}, in place of its "
                f"{self._base_size:,.0f}, and their ages and states are what the rates made of them"
            )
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
