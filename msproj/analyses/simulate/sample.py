"""`simulate --sample`: the projection's tables, counted from individual lives."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import polars as pl

from msproj import limits
from msproj.analyses.project import indicators
from msproj.analyses.project.groups import group_axis
from msproj.analyses.project.steps import Stage, base_population, stages_of
from msproj.analyses.project.tables import Record
from msproj.analyses.requirements import is_routine, require_even_ages, require_matrices
from msproj.analyses.simulate.tables import in_continuous_time, indicators_with_errors, sets_of, with_errors
from msproj.analyses.table_axes import margin_axes, sex_and_age, with_total_sex
from msproj.analyses.years import explained
from msproj.arrays import Array, first_cell, quotient
from msproj.axes import AGE
from msproj.demography.events import MIGRANTS
from msproj.demography.forces import Forces, merge_open
from msproj.demography.inverse import settled
from msproj.demography.ledger import imbalance
from msproj.demography.migrants import Migrants
from msproj.demography.stepper import exit_arrays, same_arrays
from msproj.errors import InputError, MsprojError
from msproj.model.accounts import at_instant
from msproj.model.fields import When
from msproj.model.model import Model
from msproj.model.view import View
from msproj.notes import Notes
from msproj.progress import unwatched
from msproj.resolve.simulation import Individuals
from msproj.results.frames import Tables, long, moves_table, numbered, state_axis
from msproj.simulation import founders as entering
from msproj.simulation import layout as at
from msproj.simulation.counting import FLOWS
from msproj.simulation.founders import Arrivals, People, SampleFounders
from msproj.simulation.hazards import laid_out
from msproj.simulation.runs import Plan, Tallies

_OF_RATES = ("tfr", "mean_age_at_childbearing", "life_expectancy", "local_life_expectancy")


class SimulatedSample:
    _years_before = 0.0  # that are simulated before horizon.start

    def __init__(
        self,
        model: Model,
        view: View,
        notes: Notes,
        individuals: Individuals,
        detail: bool,
        share: float,
        seed: int,
        groups: bool = False,
    ) -> None:
        self.model, self.view, self.notes, self.detail, self.share = model, view, notes, detail, share
        require_matrices(model, "simulate")
        people = individuals.people(True, notes)
        base = self._base(people)
        self._steps: list[Forces] = []
        self._migrants: list[Arrivals] = []
        self._given: list[dict[str, Migrants]] = []
        self._last: tuple[list[Array], Forces] | None = None
        record, start = Record(model, view, False, notes, groups), self._at_horizon_start(individuals, base)
        projected = record.of(start, self._noted(stages_of(model, notes, start)), unwatched)
        self._grouped = record.grouped
        self._projected = {name: projected[name] for name in ("indicators", "group_indicators") if name in projected}
        # The base population is drawn and not simulated, so it differs by rounding alone.
        of_steps = ["growth_rate", "births", "deaths"]
        of_steps += [name for name, total in model.totals.items() if total.events.kind != "population"]
        self.expected = projected["indicators"].filter(
            (pl.col("year") > model.years[0]) | pl.col("indicator").is_in(of_steps)
        )

        self._sets = sets_of(view)
        self._by_age = detail or any(total.events.kind != "population" for total in model.totals.values())
        self.plan = self._planned(individuals, seed, base, people)
        self._note_assumptions(individuals)

    def _at_horizon_start(self, individuals: Individuals, base: Array) -> Array:
        return base

    def _planned(self, individuals: Individuals, seed: int, base: Array, people: People | None) -> Plan:
        hazards, effects, pairs = laid_out(self._steps, self.model.axes.step, individuals.rules)
        founders = self._founders(self._steps[0], seed, base, self._migrants, people)
        return Plan(hazards, effects, pairs, founders, self._sets, by_age=self._by_age)

    def _founders(
        self, forces: Forces, seed: int, base: Array, migrants: list[Arrivals], people: People | None
    ) -> SampleFounders:
        founders = SampleFounders(settled(forces, self.notes), seed, self.share, base, migrants, people)
        if not 2 <= founders.firsts[-1] <= limits.FOUNDERS:
            raise InputError(
                f"--sample {self.share:g} gives {founders.firsts[-1]:,.0f} people, from a base population of "
                f"{base.sum():,.6g}. Choose a share that gives from 2 to {limits.FOUNDERS:,}."
            )
        return founders

    def _base(self, people: People | None) -> Array:
        model = self.model
        if people is None or model.horizon is None:
            return base_population(model, self.notes)
        require_even_ages(model, "a projection")
        base = np.zeros(model.axes.shape)
        np.add.at(base, (people.sex, people.groups(model.axes), people.state), people.weight)
        if model.population:
            self.notes.assume(f"simulation.people ({base.sum():,.0f} by their weights) take the place of population")
        return base

    def _note_assumptions(self, individuals: Individuals) -> None:
        notes, spec, records = self.notes, individuals.spec, individuals.records
        if self.share > 1:
            notes.assume(f"--sample is a share, so {self.share:g} lives are simulated for each person")
        longest = max((years for rule in individuals.rules for years in rule.bands), default=0)
        if longest > self._years_before and not (records and records.has("duration")):
            notes.warn(
                "the base population is taken to have just entered its states, which distorts the first years. "
                "Give simulation.people a duration column"
            )
        if spec.duration and self._migrants:
            notes.assume("immigrants begin their years in a state on arrival")
        if spec.relative_risks and self.model.fertility:
            notes.assume("children take their mother's covariates")
        if spec.relative_risks and self._migrants:
            notes.assume("immigrants take the covariates of a record of their sex, drawn by weight")
        if spec.frailty:
            notes.assume("frailty has mean 1 when a person enters the run, at whatever age")

    def _as_rates(self, forces: Forces, when: When) -> Forces:
        """While the rates stay the same, so does the object."""
        arrays = [*exit_arrays(forces), forces.sex_shares]
        arrays += [values for values in (forces.fertility, *forces.cause_shares) if values is not None]
        arrays += forces.newborn_moves.arrays() if forces.newborn_moves else []
        if not (self._last and same_arrays(arrays, self._last[0])):
            with explained(self.model, when):
                self._last = arrays, in_continuous_time(forces, self.notes)
        return self._last[1]

    def _noted(self, stages: Iterator[Stage]) -> Iterator[Stage]:
        """Keeps each step's rates and migrants as the cohort model passes through it."""
        for step, stage in enumerate(stages):
            self._steps.append(self._as_rates(stage.forces, stage.when))
            self._given.append(stage.forces.migrants)
            self._migrants += [arrivals for arrivals in self._arrivals(step, stage) if arrivals.counts.any()]
            yield stage

    def _arrivals(self, step: int, stage: Stage) -> Iterator[Arrivals]:
        model, axes = self.model, self.model.axes
        for name, given in stage.forces.migrants.items():
            entry, counts = at.IMMIGRANT if name == "immigration" else at.NET_MIGRANT, given.counts
            if counts.min() < 0:
                sex, _, state = first_cell(counts < 0)
                raise model.error(
                    name,
                    "simulate cannot honour negative net_migration "
                    f"({axes.cell(sex, None, state)}{stage.when.phrase}): "
                    "it does not say who leaves. Give immigration as counts, and emigration as a rate.",
                )
            jumps = stage.forces.moves_at_age
            if given.by_cohort and given.timing != "start" and jumps and (jumps.outflow * merge_open(counts)).any():
                self.notes.warn(
                    f"{name} is by cohort, and some arrive in a step in which they reach moves_at_age. A simulated "
                    "migrant makes that move only if the birthday comes after arrival, so agreement can show real "
                    "differences. Give them by age at the event to avoid that"
                )
            early = given.start[:, 1:] if axes.aged else merge_open(given.start)
            yield Arrivals(entering.AT_START, entry, step, early)
            yield Arrivals(entering.AT_END, entry, step, merge_open(given.end))
            if given.by_cohort and axes.aged:
                during = given.during.copy()
                during[:, 0] += given.start[:, 0]  # the newborns' cohort cannot be there at the start
                yield Arrivals(entering.BY_COHORT, entry, step, during)
            elif given.timing == "uniform":
                yield Arrivals(entering.BY_AGE, entry, step, counts if axes.aged else merge_open(given.during))

    def weights(self, tallies: Tallies) -> Array:
        return np.full((1, 1), 1 / self.share)

    def tables(self, tallies: Tallies) -> Tables:
        model, view, states = self.model, self.view, self.view.states
        population, all_moves = tallies["population"] / self.share, tallies["moves"] / self.share
        flows = dict(zip(FLOWS, np.moveaxis(tallies["flows"] / self.share, 1, 0)))
        dates, steps = numbered("year", model.years), numbered("year", model.years[:-1])
        sex, age = sex_and_age(model.axes)
        pairs, moves = view.moves(self.plan.pairs, all_moves)
        people = view.add(population)
        events = {
            "births": view.add(flows["newborn"]),
            "deaths": view.add(flows["deaths"]),
            "moves_in": pairs.by_destination(moves),
            "moves_out": pairs.by_origin(moves),
            **{name: view.add(flows[name]) for name in ("immigration", "emigration", "net_migration")},
        }
        balance = {"start": people[:, :-1], **events, "end": people[:, 1:]}
        balance = {name: values.sum(axis=-2) for name, values in balance.items()}
        self._require_closed({name: values[0] for name, values in balance.items()})
        tables = {
            "population": long([dates, sex, age, state_axis(states)], with_errors({"population": people})),
            "components": long([steps, sex, state_axis(states)], with_errors(balance)),
            **self._indicators(population, flows, all_moves),
        }
        if is_routine(moves[0].size // moves.shape[-2], "moves", self.detail, self.notes):
            tables["moves"] = moves_table([steps, sex], states, pairs, with_errors({"moves": moves.sum(axis=-2)}))
        if self.detail:
            tables["moves_by_age"] = moves_table([steps, sex, age], states, pairs, with_errors({"moves": moves}))
            by_mother = events | {"births": view.add(flows["followed_births"])}
            tables["events"] = long([steps, sex, age, state_axis(states)], with_errors(by_mother))
        return tables

    def _labelled(self, name: str, step: int, simulated: Array) -> Array:
        """The lives that arrived, shared among the input's own ages as its migrants are."""
        if name not in self._given[step]:
            return simulated
        counts = self._given[step][name].counts
        return quotient(counts, counts.sum(axis=AGE, keepdims=True), 0) * simulated.sum(axis=AGE, keepdims=True)

    def _require_closed(self, balance: dict[str, Array]) -> None:
        if np.abs(imbalance(balance)).max() * self.share > 0.5:
            raise MsprojError(
                "the accounts of the simulated lives do not close, so no result was written. "
                "This is a fault in msproj: please report it, with the scenario."
            )

    def _indicators(self, population: Array, flows: dict[str, Array], moves: Array) -> Tables:
        model, view, axes = self.model, self._grouped, self.model.axes
        each_year = []
        for date, year in enumerate(model.years):
            people, instant = population[:, date], at_instant(model.when(year, self.notes), year)
            each_year.append(
                indicators.of_stocks(model, view, people) | indicators.weighted_totals(model, view, people, instant)
            )
        for step, (found, following) in enumerate(pairwise(each_year)):
            found["growth_rate"] = indicators.growth_rate(model, found["population"], following["population"])
            counts = {"births": flows["newborn"][:, step], "deaths": flows["deaths"][:, step]}
            for name, total in model.totals.items():
                events = total.events
                if events.kind == "moves":
                    own = events.of_moves(self.plan.pairs, moves[:, step])
                elif events.kind == "births":
                    own = events.of_births(axes.of_mothers(flows["births"][:, step]), self._steps[step].sex_shares)
                elif events.kind in MIGRANTS:
                    own = self._labelled(events.kind, step, flows[events.kind][:, step]) * events.cells
                elif events.kind != "population":
                    own = events.cells * flows[events.kind][:, step]
                else:
                    continue
                counts[name] = total.weight.at(model.when(model.years[step], self.notes)) * own
            for name, values in counts.items():
                found[name] = with_total_sex(view.with_margins(values.sum(axis=-2)), axes, -2) / axes.step
        nothing = np.full_like(each_year[0]["population"], np.nan)
        stacked = {name: np.stack([year.get(name, nothing) for year in each_year], axis=1) for name in each_year[0]}
        dates, (sexes, margins) = numbered("year", model.years), margin_axes(axes, self.view)
        tables: Tables = {
            table: indicators_with_errors(
                [dates], [sexes, places], {name: view.apart(values)[side] for name, values in stacked.items()}
            )
            for side, (table, places) in enumerate(zip(self._projected, (margins, group_axis(view.groupings))))
        }
        if len(self.plan.effects.kind):
            self.notes.assume(
                "indicators leaves out total fertility and life expectancy, which describe the rates before multipliers"
            )
            return tables
        for name, projected in self._projected.items():
            of_rates = projected.filter(pl.col("indicator").is_in(_OF_RATES))
            tables[name] = pl.concat([tables[name], of_rates], how="diagonal").sort("year", maintain_order=True)
        return tables
