"""`simulate --cohort`: the life table's tables, counted from individual lives."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from msproj.analyses.lifetable.cohort import Cohort, Request
from msproj.analyses.lifetable.summary import summary_tables
from msproj.analyses.lifetable.totals import children, weighted, with_lifetime_totals
from msproj.analyses.plausibility import warn_of_levels
from msproj.analyses.requirements import require_matrices
from msproj.analyses.simulate.tables import in_continuous_time, indicators_with_errors, sets_of, with_errors
from msproj.analyses.table_axes import margin_axes, sex_and_age
from msproj.analyses.years import explained, reference_year
from msproj.arrays import Array, quotient
from msproj.axes import AGE, DEAD, along, per_matrix
from msproj.demography.forces import Forces, closed
from msproj.demography.lifetable import from_each_age, per_survivor
from msproj.model.model import Model
from msproj.model.view import View
from msproj.notes import Notes
from msproj.resolve.simulation import Individuals
from msproj.results.frames import Tables, labelled, long, moves_table, outcome_axis, state_axis
from msproj.simulation.founders import CohortFounders
from msproj.simulation.hazards import laid_out
from msproj.simulation.layout import ENDLESS
from msproj.simulation.runs import Plan, Tallies

_STATUS_CELLS = 50_000  # sexes x ages x states x states; above it, tables by state of origin need --detail
_OLDEST_CLASS = 150


class SimulatedCohort:
    def __init__(
        self,
        model: Model,
        view: View,
        notes: Notes,
        individuals: Individuals,
        detail: bool,
        size: int,
        seed: int,
        year: float | None,
    ) -> None:
        self.model, self.view, self.notes = model, view, notes
        self.year = reference_year(model, year, life_only=True)
        require_matrices(model, "simulate")
        self.cohort = cohort = Cohort(model, Request(self.year), notes)
        warn_of_levels(cohort.forces, notes)
        # With many states the life table warns that it left indicators out, but the simulated summary has them.
        summaries = summary_tables(replace(cohort, notes=Notes()), view, None, detail)
        self.expected = with_lifetime_totals(summaries, cohort, view)["summary"]

        if individuals.spec.duration and model.axes.ages[0] > 0:
            notes.assume(f"the cohort begins its years in a state at age {model.axes.ages[0]:g}")

        forces = self._forces()
        absent = {"emigration"} | ({"births"} if forces.fertility is None else set())
        rules = [rule for rule in individuals.rules if rule.events.kind not in absent]
        for kind in sorted({rule.events.kind for rule in individuals.rules} & absent):
            notes.assume(f"this cohort has no {kind}, so the multipliers on {kind} are left out")
        hazards, effects, pairs = laid_out([forces], ENDLESS, rules)
        founders = CohortFounders(model.axes, seed, size, np.array(cohort.start), individuals.people(False, notes))
        by_status = detail or np.prod(model.axes.shape[:2]) * view.states.size**2 <= _STATUS_CELLS
        if not by_status:
            notes.warn(
                "with so many states, expectancies, probabilities, origins and risks were left out; --detail adds them"
            )
        self.plan = Plan(
            hazards, effects, pairs, founders, sets_of(view), len(model.causes) or 1, by_status=bool(by_status)
        )

    def _forces(self) -> Forces:
        """Births happen where they move the mother or count towards a total. The children are not followed."""
        model, when = self.model, self.cohort.when
        with explained(model, when):
            forces = closed(in_continuous_time(self.cohort.forces, self.notes))
        if model.fertility and any(total.events.kind == "births" for total in model.totals.values()):
            forces = replace(forces, fertility=model.yearly(when).forces.fertility)
        fertility = None if forces.fertility is None else forces.fertility_by_age()
        measures = {name: measure for name, measure in forces.measures.items() if name != "fertility"}
        return replace(forces, fertility=fertility, measures=measures, sex_shares=np.zeros((1, 1, 1)))

    def weights(self, tallies: Tallies) -> Array:
        return quotient(self.model.radix, tallies["starts"].sum(axis=(-2, -1)))

    def tables(self, tallies: Tallies) -> Tables:
        counted = _Counted(self.plan, self.model, self.view, tallies)
        tables = {"lifetable": counted.life_table()}
        tables |= counted.by_status() if self.plan.by_status else {}
        tables |= counted.moves_and_outcomes() | (counted.causes() if self.model.causes else {})
        tables["summary"] = indicators_with_errors(
            [],
            [labelled("sex", self.model.axes.sexes), margin_axes(self.model.axes, self.view)[1]],
            counted.indicators() | self._totals(counted),
        )
        if not len(self.plan.effects.kind):  # it describes the rates, which multipliers would change
            local = self.expected.filter(pl.col("indicator") == "local_life_expectancy")
            tables["summary"] = pl.concat([tables["summary"], local], how="diagonal")
        beyond = tallies["times"][0, :, 0, -1].sum() / len(self.plan.founders)
        if beyond > 0.001 and self.model.axes.aged and len(self.plan.effects.kind):
            self.notes.warn(
                f"{beyond:.1%} of lives last over {_OLDEST_CLASS} years: the open group's death rate never rises, so "
                "people with a low multiplier linger in it. Start the open group later"
            )
        return tables

    def _totals(self, counted: _Counted) -> dict[str, Array]:
        by_kind = {"population": counted.years, "deaths": counted.deaths}
        sums = {}
        for name, total in self.model.totals.items():
            events = total.events
            if events.kind == "moves":
                counts = events.of_moves(self.plan.pairs, counted.moves)
            elif events.kind == "births" and self.model.fertility:
                counts = children(self.cohort, events, self.model.axes.of_mothers(counted.tallies["births"]))
            elif events.kind in by_kind:
                counts = events.cells * by_kind[events.kind]
            else:
                self.notes.assume(f"a cohort has no {events.kind}, so it leaves out the total {name}")
                continue
            sums[name] = counted.per_life(total.noted(weighted(self.cohort, total, counts), self.notes))
        return sums


class _Counted:
    """Numbers of simulated lives, as (replicate, sex, age, state)."""

    def __init__(self, plan: Plan, model: Model, view: View, tallies: Tallies) -> None:
        self.plan, self.model, self.view, self.tallies = plan, model, view, tallies
        self.axes, pairs = sex_and_age(model.axes), plan.pairs
        moves, deaths, jumps = np.split(tallies["counts"], [len(pairs), len(pairs) + pairs.size], axis=-1)
        timed_moves, timed_deaths = np.split(tallies["timed"], [len(pairs)], axis=-1)

        def net(counts: Array) -> Array:
            return pairs.by_destination(counts) - pairs.by_origin(counts)

        # Those there at the end of a group lived all of it, less the time before arriving; leavers add their own.
        change = net(moves) - deaths
        at_end = tallies["starts"][..., None, :] + np.cumsum(change + net(jumps), axis=-2)
        self.survivors_by_origin = at_end - change
        widths = along(AGE, np.append(np.diff(model.axes.bounds), 0))
        years = widths * at_end - net(timed_moves) + timed_deaths
        anybody = self.survivors_by_origin + pairs.by_destination(moves) > 0
        self.years_by_origin = np.where(anybody, years, 0)  # a replicate's sums of times cancel only to round-off

        self.survivors, self.years = self.survivors_by_origin.sum(axis=2), self.years_by_origin.sum(axis=2)
        self.moves, self.deaths = (moves + jumps).sum(axis=2), deaths.sum(axis=2)
        bounds = along(AGE, model.axes.bounds)
        self.ages_at_moves = (bounds * self.moves + timed_moves.sum(axis=2)).sum(axis=-2)
        self.ages_at_death = (bounds * self.deaths + timed_deaths.sum(axis=2)).sum(axis=-2)
        self.start = tallies["starts"].sum(axis=2)
        self.lives = self.start.sum(axis=-1, keepdims=True)
        self.scale = quotient(model.radix, self.lives)[..., None]

    def per_life(self, values: Array) -> Array:
        return quotient(self.view.with_margins(values), self.lives)

    def life_table(self) -> pl.DataFrame:
        survivors, years, deaths = map(self.view.add, (self.survivors, self.years, self.deaths))
        columns = {
            "mx": quotient(deaths, years),
            "qx": quotient(self.tallies["dying"], survivors),
            "lx": self.scale * survivors,
            "dx": self.scale * deaths,
            "Lx": self.scale * years,
            "Tx": self.scale * from_each_age(years),
            "ex": per_survivor(years, survivors),
        }
        return long([*self.axes, state_axis(self.view.states)], with_errors(columns))

    def by_status(self) -> Tables:
        """For the people in each state at each exact age. Where there are none, the cells are empty."""
        view, tallies, states = self.view, self.tallies, self.view.states
        present, same = view.add(self.survivors)[..., None], np.eye(states.size)
        years, ever = np.moveaxis(np.cumsum(tallies["futures"], axis=2)[:, :, :-1], -1, 0)
        years = np.where(ever > 0, years - same * present * per_matrix(self.model.axes.bounds), 0)
        dying = tallies["dying"][..., None]
        onward = tallies["onward"] + same * (present - dying - tallies["onward"].sum(axis=-1, keepdims=True))
        starting = tallies["starts"].sum(axis=-1)[..., None, None]
        by_origin = {"lx": self.survivors_by_origin, "Lx": self.years_by_origin}
        origins = {name: labels.gather(self.plan.origins) for name, labels in state_axis(states, "origin").items()}
        cells, to = [*self.axes, state_axis(states, "from")], state_axis(states, "to")
        return {
            "expectancies": long([*cells, to], with_errors({"ex": quotient(years, present)})),
            "probabilities": long(
                [*cells, state_axis(states, "to", also=[DEAD])],
                with_errors({"px": quotient(np.concatenate([onward, dying], axis=-1), present)}),
            ),
            "origins": long(
                [self.axes[0], origins, self.axes[1], state_axis(states)],
                with_errors(
                    {
                        name: quotient(self.model.radix * view.add(values), starting)
                        for name, values in by_origin.items()
                    }
                ),
            ),
            "risks": long([*cells, to], with_errors({"risk": quotient(ever, present)})),
        }

    def moves_and_outcomes(self) -> Tables:
        view, states = self.view, self.view.states
        pairs, moves = view.moves(self.plan.pairs, self.moves)
        tables = {"moves": moves_table(self.axes, states, pairs, with_errors({"moves": self.scale * moves}))}
        if self.model.axes.states.size == 1:
            return tables
        moves, deaths = moves.sum(axis=-2), view.add(self.deaths.sum(axis=-2))
        axis, origin, order = outcome_axis(states, pairs)
        ends = np.concatenate([moves, deaths], axis=-1)
        ages = [view.moves(self.plan.pairs, self.ages_at_moves)[1], view.add(self.ages_at_death)]
        columns = {
            "moves": quotient(ends, self.lives),
            "probability": quotient(ends, (pairs.by_origin(moves) + deaths)[..., origin]),
            "mean_age": quotient(np.concatenate(ages, axis=-1), ends),
        }
        ordered = {name: values[..., order] for name, values in columns.items()}
        return tables | {"outcomes": long([self.axes[0], axis], with_errors(ordered))}

    def causes(self) -> Tables:
        deaths, causes = self.view.add_rows(self.tallies["deaths"]), labelled("cause", self.model.causes)
        risk = per_survivor(deaths.sum(axis=-2), self.survivors)
        cells = [*self.axes, state_axis(self.view.states), causes]
        return {
            "decrements": long(cells, with_errors({"dx": self.scale[..., None] * deaths})),
            "causes": long([*self.axes, causes], with_errors({"risk": risk})),
        }

    def indicators(self) -> dict[str, Array]:
        view, pairs, moves = self.view, self.plan.pairs, self.moves.sum(axis=-2)
        years = self.per_life(self.years.sum(axis=-2))
        ever, squares, first_entries, first_ages = np.moveaxis(self.tallies["moments"], -1, 0)
        found = {"life_expectancy": years}
        if view.states.size > 1:
            found["share_of_life"] = quotient(years, years[..., :1])
        if self.model.axes.states.size > 1:
            between = [margin.moves(pairs, moves) for margin in view.margins]
            entries = quotient(np.concatenate([own.by_destination(counts) for own, counts in between], -1), self.lives)
            spells = entries + self.per_life(self.start)
            by_state = {
                "entries": entries,
                "spells": spells,
                "mean_spell_length": quotient(years, spells),
                "probability_of_dying_in": self.per_life(self.deaths.sum(axis=-2)),
                "lifetime_risk": quotient(ever, self.lives),
                "mean_age_at_first_entry": quotient(first_ages, first_entries),
            }
            is_total = np.arange(years.shape[-1]) == 0
            found |= {name: np.where(is_total, np.nan, values) for name, values in by_state.items()}
            found["moves"] = np.where(
                is_total, quotient(between[-1][1].sum(axis=-1, keepdims=True), self.lives), np.nan
            )
        return found | {"years_sd": np.sqrt(np.maximum(quotient(squares, self.lives) - years**2, 0))}
