"""Divides a sample into whole populations, which are independent, and takes the errors from their differences."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msproj import limits
from msproj.arrays import Array
from msproj.errors import InputError
from msproj.simulation.couples import census
from msproj.simulation.couples.layout import Coupling
from msproj.simulation.couples.society import Families, families_of
from msproj.simulation.layout import Hazards
from msproj.simulation.runs import Lives, Outcome, Plan, Tallies, Totals, run_chunk

_EXAMPLES = 40


@dataclass(frozen=True, eq=False, kw_only=True)
class CoupledPlan(Plan):
    coupling: Coupling
    with_burn_in: Hazards
    populations: int
    dates: tuple[int, ...]  # at which kin are counted
    childless_until: Array  # (sex,)

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        steps, (sexes, ages, _) = len(self.hazards.table), self.founders.axes.shape
        return super().shapes | {
            "couples": (steps + 1,),
            "unions": (len(census.UNION_COLUMNS), steps),
            "gaps": (2 * census.WIDEST_GAP + 1,),
            "kin": (len(self.dates), sexes, ages, len(census.COUNTED), census.NOT_RECORDED + 1),
            "unpaired": (2, 2),
            "lives": (1,),
            "fathered": (2,),  # the births with no father, and with one
        }

    @cached_property
    def replicates(self) -> int:
        values = self.populations * sum(map(math.prod, self.shapes.values()))
        if values > limits.ARRAY_VALUES:
            raise InputError(
                f"simulate would count {values:,} cells over all replicates, more than the limit of "
                f"{limits.ARRAY_VALUES:,}. Use fewer replicates, a shorter horizon or wider age groups."
            )
        return self.populations

    def chunks(self) -> Iterator[range]:
        """Founders are dealt in turn, so that each population is a small copy of the whole."""
        return (range(first, len(self.founders), self.populations) for first in range(self.populations))

    def families(self, chunk: range) -> Families:
        numbers, hazards = np.arange(chunk.start, chunk.stop, chunk.step), self.with_burn_in
        burn_in = len(hazards.table) - len(self.hazards.table)
        return families_of(hazards, self.effects, self.coupling, self.founders[numbers], numbers, self.pairs, burn_in)


@dataclass(frozen=True, eq=False)
class CoupledOutcome(Outcome):
    examples: Lives | None


def run_population(plan: CoupledPlan, chunk: range) -> CoupledOutcome:
    families = plan.families(chunk)
    lives, kept = families.after_burn_in()
    outcome = run_chunk(replace(plan, biographies=False), chunk, [lives])
    tallies, pedigree = outcome.tallies, census.Pedigree(families, plan.childless_until)
    census.count_unions(families, tallies["couples"], tallies["unions"], tallies["gaps"])
    for date, tally in zip(plan.dates, tallies["kin"]):
        pedigree.count(date, tally)
    tallies["unpaired"] += families.unpaired
    tallies["lives"] += len(families.people)
    tallies["fathered"] += np.bincount(families.father[len(families.numbers) :] >= 0, minlength=2)
    examples = None if chunk.start else _examples(lives, person_numbers(families, len(plan.founders))[kept])
    return CoupledOutcome(chunk, tallies, outcome.pathways, [families] * plan.biographies, examples)


def person_numbers(families: Families, before: int) -> Array:
    """As in the biographies, where `before` people have been numbered."""
    return np.append(families.numbers + 1, before + 1 + np.arange(len(families.people) - len(families.numbers)))


def _examples(lives: Lives, numbers: Array) -> Lives:
    """A few evenly spaced people, each dressed as a founder."""
    chosen = np.unique(np.linspace(0, len(lives.people) - 1, min(_EXAMPLES, len(lives.people))).astype(int))
    people = lives.people[chosen]
    people["mother"], people["founder"] = -1, np.arange(len(chosen))
    return Lives(people, lives.events, numbers[chosen] - 1)


class PopulationTotals(Totals):
    def __init__(self, plan: CoupledPlan) -> None:
        super().__init__(plan)
        self.examples: list[Lives] = []

    def add(self, outcome: Outcome) -> None:
        """Each population is the first batch of a pair of its own."""
        assert isinstance(outcome, CoupledOutcome)
        super().add(replace(outcome, chunk=range(2 * outcome.chunk.start, 0)))
        self.examples += [outcome.examples] if outcome.examples else []

    def replicated(self) -> Tallies:
        """Each replicate leans towards one population, by so much that the squared changes add up to the variance."""
        tallies = super().replicated()
        for sums in tallies.values():
            count = len(sums) - 1
            sums[1:] = sums[0] + (count * (sums[1:] - sums[0]) - sums[0]) / math.sqrt(count * (count - 1))
        return tallies
