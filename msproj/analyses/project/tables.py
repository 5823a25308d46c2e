"""`project`: the population by year, with its components, moves and indicators."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from msproj.analyses.plausibility import warn_of_levels
from msproj.analyses.project import indicators
from msproj.analyses.project.groups import group_axis, with_groups
from msproj.analyses.project.steps import Stage, base_population, shared_out, stages_of
from msproj.analyses.requirements import is_routine
from msproj.analyses.table_axes import margin_axes, sex_and_age
from msproj.arrays import Array
from msproj.axes import ALL, States
from msproj.demography.flows import Pairs
from msproj.demography.forces import Measure
from msproj.demography.ledger import Ledger
from msproj.model.accounts import at_instant
from msproj.model.model import Model
from msproj.model.view import View
from msproj.notes import WORST, Notes
from msproj.progress import Progress
from msproj.results.frames import (
    Tables,
    indicator_table,
    labelled,
    long,
    moves_table,
    numbered,
    require_rows,
    state_axis,
)

_ROUND_OFF = 1e-12


def projection_tables(
    model: Model, view: View, detail: bool, notes: Notes, progress: Progress, groups: bool = False
) -> Tables:
    """`groups` adds the indicators of the scenario's named groups."""
    base = base_population(model, notes)
    return Record(model, view, detail, notes, groups).of(base, stages_of(model, notes, base), progress)


class Record:
    """Keeps what the tables need from each step, and lets the rest go."""

    def __init__(self, model: Model, view: View, detail: bool, notes: Notes, groups: bool = False) -> None:
        self.model, self.view, self.detail, self.notes = model, view, detail, notes
        # The static method knows no events by state.
        self.event_view = View.of(States(dict.fromkeys(view.states.dimensions, (ALL,)))) if model.static else view
        self.grouped = with_groups(model, view, groups)
        self.step_indicators = indicators.StepIndicators(model, self.grouped, notes)
        self.population: list[Array] = []
        self.stocks: list[dict[str, Array]] = []
        self.flows: list[dict[str, Array]] = []
        self.components: dict[str, list[Array]] = defaultdict(list)
        self.events: dict[str, list[Array]] = defaultdict(list)
        self.moves: dict[str, list[tuple[Pairs, Array]]] = defaultdict(list)
        self.shortfalls: list[Array] = []
        self.withheld = False
        self.plans: list[tuple[Any, ...]] = []
        self.adjustments: list[tuple[Any, ...]] = []
        self.households = None
        if model.households:
            from msproj.analyses.project.households import HouseholdRecord

            self.households = HouseholdRecord(model.households, view, notes)

    def of(self, base: Array, stages: Iterable[Stage], progress: Progress) -> Tables:
        self.follow(base, stages, progress)
        return self._tables()

    def follow(self, base: Array, stages: Iterable[Stage], progress: Progress) -> None:
        years = self.model.years
        require_rows(len(years) * math.prod(self.model.axes.shape[:2]) * self.view.states.size)
        self._add_population(base, years[0])
        for done, stage in enumerate(stages, start=1):
            if done == 1:
                # The rates that households add are no slip of the user's, and are high in states that are nearly empty.
                warn_of_levels(self.model.forces_of(stage.inputs) if self.households else stage.forces, self.notes)
                self._warn_of_no_entrants(stage)
            self._add_step(stage)
            self._add_population(stage.ledger.end, years[done])
            progress(done, len(years) - 1)
        self._warn_of_empty_sides()
        self._note_caps()
        if self.households:
            self.households.tell_of_rules()

    def _warn_of_no_entrants(self, stage: Stage) -> None:
        if self.model.axes.aged and stage.forces.fertility is None:
            self.notes.assume("there is no fertility, so only migrants enter the first age group")

    def _add_population(self, people: Array, year: float) -> None:
        date = at_instant(self.model.when(year, self.notes), year)
        people = shared_out(self.model, people, date)
        self.population.append(self.view.add(people))
        if self.households:
            self.households.add_population(people)
        totals = indicators.weighted_totals(self.model, self.grouped, people, date)
        self.stocks.append(self._of_stocks(people) | totals)

    def _of_stocks(self, people: Array) -> dict[str, Array]:
        return indicators.of_stocks(self.model, self.grouped, people)

    def _add_step(self, stage: Stage) -> None:
        ledger, view = stage.ledger, self.event_view
        self._add_events(stage)
        self.flows.append(self.step_indicators(stage))
        if self.households and stage.household_events:
            self.households.add_step(ledger, stage.household_events, stage.when, bool(self.model.constraints))
        self.adjustments += [
            (stage.when.year, name, term, float(a), float(b)) for name, term, a, b in ledger.adjustments
        ]
        self.plans += [(stage.when.year, *row) for outcome in stage.plans for row in outcome.rows()]
        shortfall = ledger.shortfall + ledger.withheld
        self.withheld |= bool(np.any(ledger.withheld))
        self.shortfalls.append(view.add(shortfall) if shortfall.any() else np.zeros(()))

    def _add_components(self, ledger: Ledger) -> tuple[Pairs, Array]:
        """Returns the moves between the states of the view."""
        view = self.event_view
        components = {name: view.add(values) for name, values in ledger.components.items()}
        pairs, moves = view.moves(ledger.pairs, ledger.moves)
        if not view.is_whole:
            components |= {"moves_in": pairs.by_destination(moves), "moves_out": pairs.by_origin(moves)}
        for name, values in components.items():
            self.components[name].append(values)
        return pairs, moves

    def _add_events(self, stage: Stage) -> None:
        ledger, view = stage.ledger, self.event_view
        pairs, moves = self._add_components(ledger)
        if is_routine(moves.size * (len(self.model.years) - 1), "moves", self.detail, self.notes):
            self.moves["moves"].append((pairs, moves))
        if self.detail:
            require_rows(moves.size * len(self.model.years) * len(self.model.axes.ages))
            pairs, by_age = view.moves(ledger.pairs, ledger.moves_by_age())
            self.moves["moves_by_age"].append((pairs, by_age))
            born = ledger.births * ledger.sex_shares.sum(axis=-3, keepdims=True)
            events = {
                "births": born * self.model.axes.only_mothers,
                "deaths": ledger.deaths,
                "immigration": ledger.immigration,
                "emigration": ledger.emigrants,
                "net_migration": ledger.net_migration,
            }
            events = {name: view.add(np.broadcast_to(counts, ledger.end.shape)) for name, counts in events.items()}
            events |= {"moves_in": pairs.by_destination(by_age), "moves_out": pairs.by_origin(by_age)}
            for name in (name for name in ledger.components if name in events):
                self.events[name].append(events[name])
            self._warn_of_negative(events, stage.when.year)

    def _warn_of_negative(self, events: dict[str, Array], year: float | None) -> None:
        """A cohort can end the step above zero, and still have negative years in one of its two age groups."""
        for name in ("births", "deaths", "emigration", "moves_out"):
            if (least := events[name].min()) < -_ROUND_OFF * max(events[name].max(), 1):
                self.notes.warn(
                    f"events has negative counts, down to {WORST}, where an age group is far from what its rates "
                    "imply, or net emigrants empty it. Use narrower age groups, or add neighbouring ones together",
                    f"{least:.3g} {name} in the step from {year:g}",
                    -least,
                )

    def _tables(self) -> Tables:
        model, states = self.model, self.event_view.states
        dates, steps = numbered("year", model.years), numbered("year", model.years[:-1])
        sex, age = sex_and_age(model.axes)
        tables = {
            "population": long(
                [dates, sex, age, state_axis(self.view.states)], {"population": np.stack(self.population)}
            ),
            "components": long([steps, sex, state_axis(states)], _stacked(self.components)),
        }
        (sexes, margins), found = margin_axes(model.axes, self.view), self.indicators()
        parts = {name: self.grouped.apart(values) for name, values in found.items()}
        tables["indicators"] = indicator_table(
            [dates], [sexes, margins], {name: own for name, (own, _) in parts.items()}
        )
        if self.grouped.groupings:
            axes = [sexes, group_axis(self.grouped.groupings)]
            tables["group_indicators"] = indicator_table([dates], axes, {name: own for name, (_, own) in parts.items()})
        for name, each_step in self.moves.items():
            pairs, counts = _on_common_pairs(each_step)
            tables[name] = moves_table(
                [steps, sex, *([age] if name == "moves_by_age" else [])], states, pairs, {"moves": counts}
            )
            if self.households:  # moves that also change the other dimension, in different ways, have the same labels
                tables[name] = tables[name].group_by(tables[name].columns[:-1], maintain_order=True).sum()
        if self.detail:
            tables["events"] = long([steps, sex, age, state_axis(states)], _stacked(self.events))
        if self.adjustments:
            years, names, terms, before, after = zip(*self.adjustments)
            rows = numbered("year", years) | labelled("constraint", names) | labelled("term", terms)
            tables["adjustments"] = long(
                [rows], {"before": np.array(before), "after": np.array(after), "change": np.subtract(after, before)}
            )
        if any(shortfall.any() for shortfall in self.shortfalls):
            shortfalls = np.stack(np.broadcast_arrays(*self.shortfalls))
            table = long([steps, sex, age, state_axis(states)], {"shortfall": shortfalls})
            tables["shortfalls"] = table.filter(table["shortfall"] > 0)
        if self.plans:
            years, names, groups, terms, trend, plan = zip(*self.plans)
            rows = numbered("year", years) | labelled("total", names) | labelled("state", groups)
            numbers = {"trend": np.array(trend), "plan": np.array(plan), "difference": np.subtract(plan, trend)}
            tables["plans"] = long([rows | labelled("term", terms)], numbers)
        return tables | (self.households.tables(model.years) if self.households else {})

    def _note_caps(self) -> None:
        model = self.model
        if capped := sum(float(shortfall.sum()) for shortfall in self.shortfalls):
            self.notes.warn(
                f"net_migration was capped: {WORST} people were not there to leave. The table shortfalls has each cell",
                f"{capped:,.6g}",
                capped,
            )
        elif model.method.cap_overdraft and "net_migration" in model.migrants:
            self.notes.assume("overdraft: cap had no effect, since no cell was overdrawn")
        if model.method.cap_at_start and "net_migration" in model.migrants and not self.withheld:
            self.notes.assume("cap_at: start had no effect, since no cell loses more than it starts with")
        elif model.method.cap_at_start and _only_net_migrants_come_first(model):
            self.notes.assume("cap_at: start had no effect, since timing: start is capped there anyway")

    def _warn_of_empty_sides(self) -> None:
        """A side with no events cannot rise, so whatever is to equal it falls to nothing."""
        occurring = {(name, term) for _, name, term, before, _ in self.adjustments if before}
        for condition in (constraint.condition for constraint in self.model.constraints):
            for side in condition.sides:
                applied = any(name == condition.name for _, name, *_ in self.adjustments)
                if applied and not any((condition.name, label) in occurring for label in side.labels):
                    effect = (
                        "so the other sides were brought to zero" if len(condition.sides) > 1 else "so it has no effect"
                    )
                    self.notes.warn(f"{condition.name} selects nothing that occurs ({side.labels[0]}), {effect}")

    def indicators(self) -> dict[str, Array]:
        totals = [stocks["population"] for stocks in self.stocks]
        growth = [{"growth_rate": indicators.growth_rate(self.model, *pair)} for pair in pairwise(totals)]
        each_year = [
            stocks | grown | flows for stocks, grown, flows in zip(self.stocks, [*growth, {}], [*self.flows, {}])
        ]
        nothing = np.full_like(totals[0], np.nan)
        names = dict.fromkeys(name for year in each_year for name in year)
        return {name: np.stack([year.get(name, nothing) for year in each_year]) for name in names}


def _only_net_migrants_come_first(model: Model) -> bool:
    early = [name for name in model.migrants if model.measures[name].timing in ("start", "halves")]
    measure = model.measures.get("net_migration", Measure())
    return early == ["net_migration"] and measure.timing == "start" and measure.age_at != "end"


def _stacked(columns: dict[str, list[Array]]) -> dict[str, Array]:
    return {name: np.stack(values) for name, values in columns.items()}


def _on_common_pairs(each_step: list[tuple[Pairs, Array]]) -> tuple[Pairs, Array]:
    """Rates derived from probabilities may use other pairs in other years."""
    first = each_step[0][0]
    if all(np.array_equal(pairs.keys, first.keys) for pairs, _ in each_step):
        return first, np.stack([counts for _, counts in each_step])
    common = Pairs.union([pairs for pairs, _ in each_step], first.size)
    return common, np.stack([common.widened(pairs, counts) for pairs, counts in each_step])
