"""`rates`: every input as the model sees it, with probabilities turned into rates."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np
import polars as pl

from msproj.analyses.lifetable.tables import with_first_column
from msproj.analyses.plausibility import warn_of_levels
from msproj.analyses.project.steps import base_population, stages_of
from msproj.analyses.requirements import is_routine
from msproj.analyses.table_axes import sex_and_age
from msproj.analyses.years import explained, moment
from msproj.arrays import Array, distinct
from msproj.axes import ABROAD, DEAD
from msproj.demography.flows import Flows
from msproj.demography.forces import Forces
from msproj.demography.inverse import Miss, as_rates
from msproj.model.fields import When
from msproj.model.model import Model
from msproj.model.targets import weighs_women
from msproj.notes import Notes
from msproj.results.frames import Axis, Tables, labelled, long, moves_table, numbered, state_axis


def input_tables(model: Model, year: float | None, detail: bool, notes: Notes) -> Tables:
    """For one year if asked; else for each step of the horizon, or each year of the inputs, if they have years."""
    dated = model.input_years
    years: list[float | None] = (
        [year] if year is not None or not dated else [*(model.years[:-1] if model.horizon else dated)]
    )
    moments = [moment(model, one if one is not None or not model.horizon else model.horizon[0], notes) for one in years]
    follows_people = weighs_women(model) or any(hasattr(one, "at_risk") for one in model.adjustments)
    if len(years) > 1 and follows_people and model.horizon and model.population:
        moments = [stage.when for stage in stages_of(model, notes, base_population(model, notes))]
    gathered: dict[str, list[pl.DataFrame]] = defaultdict(list)
    for one, when in zip(years, moments):
        with explained(model, when):
            tables = _Year(model, when, detail, len(years)).tables(warn=when is moments[0])
        for name, table in (tables if one is None else with_first_column(tables, "year", one)).items():
            gathered[name].append(table)
    tables = {name: pl.concat(parts, how="vertical_relaxed") for name, parts in gathered.items()}
    if model.population:
        people = model.base_population(notes, years[0])
        states = (
            [state_axis(model.axes.states)]
            if people.shape[-1] == model.axes.states.size
            else [labelled("state", ["all"])]
        )
        tables["population"] = long([*sex_and_age(model.axes), *states], {"value": people})
    return tables


class _Year:
    def __init__(self, model: Model, when: When, detail: bool, years: int) -> None:
        self.model, self.when, self.detail, self.years, self.axes = model, when, detail, years, model.axes
        self.sex, self.age = sex_and_age(model.axes)
        self.state = state_axis(model.axes.states)

    def tables(self, warn: bool) -> Tables:
        model, when = self.model, self.when
        inputs = model.yearly(when)
        if warn:
            warn_of_levels(inputs.forces, when.notes)
        forces, misses = as_rates(inputs.forces, when.notes)
        tables = {"mortality": self._mortality(forces)}
        tables |= self._moves("transitions", forces.transitions, self.sex)
        tables |= self._moves("moves_at_age", forces.moves_at_age, self.sex)
        if model.emigration:
            tables["emigration"] = self._by_age("emigration", [self.sex], forces.emigration)
        if forces.fertility is not None:
            tables["fertility"] = self._by_age("fertility", [], forces.fertility[0])
            tables |= self._moves("newborn_states", forces.newborn_moves, self.sex)
            tables |= self._moves(
                "mother_moves", forces.mother_moves, labelled("sex", [self.axes.sexes[self.axes.mothers]])
            )
        for name, counts in inputs.migrants.items():
            tables[name] = self._by_age(name, [self.sex], counts)
        if model.sex_ratio:
            tables["sex_ratio"] = self._by_age("sex_ratio", [], model.sex_ratio.at(when)[0])
        if model.prevalence:
            tables["prevalence"] = self._by_age("prevalence", [self.sex], inputs.prevalence)
        if model.sample_size:
            tables["sample_size"] = self._by_age("sample_size", [self.sex], model.sample_size.at(when))
        if forces.ax is not None:
            tables["ax"] = long(
                [self.sex, numbered("age", forces.mortality_ages), self.state], {"value": forces.ax}
            ).drop_nulls()
        if any(miss.missed.any() for miss in misses):
            tables["misses"] = pl.concat([self._misses(miss) for miss in misses])
        return tables

    def _ages(self, name: str) -> tuple[Axis, slice]:
        """Data by cohort keep the labels that they came with; newborns under `start` are one step below zero."""
        age_at = self.model.measures[name].age_at if name in self.model.measures else "event"
        if age_at == "start":
            return numbered("age", [self.axes.ages[0] - self.axes.step, *self.axes.ages]), slice(None)
        return self.age, slice(len(self.axes.ages))

    def _by_age(self, name: str, before: list[Axis], values: Array) -> pl.DataFrame:
        age, rows = self._ages(name)
        stateless = values.shape[-1] < self.axes.states.size and name not in ("emigration", "fertility")
        table = long(
            [*before, age, labelled("state", ["all"]) if stateless else self.state], {"value": values[..., rows, :]}
        )
        return table.drop("state") if stateless else table

    def _mortality(self, forces: Forces) -> pl.DataFrame:
        age, rows = self._ages("mortality")
        age = numbered("age", forces.mortality_ages) if forces.finer_mortality else age
        rates = forces.mortality if forces.finer_mortality else forces.mortality[..., rows, :]
        if not forces.cause_shares:
            return long([self.sex, age, self.state], {"value": rates})
        by_cause = np.stack([rates * share[..., : rates.shape[-2], :] for share in forces.cause_shares], axis=-1)
        return long([self.sex, age, self.state, labelled("cause", self.model.causes)], {"value": by_cause})

    def _moves(self, name: str, flows: Flows | None, sex: Axis) -> Tables:
        if flows is None or not (flows or (name == "transitions" and self.model.transitions.terms)):
            return {}
        age, rows = self._ages(name)
        if flows.varies_in_open_group:
            ages = distinct(self.axes.bounds, self.model.mortality_ages[self.model.mortality_ages > self.axes.ages[-1]])
            age, rows, flows = numbered("age", ages), slice(None), flows.on_pieces(self.axes.groups_of(ages))
        if not is_routine(
            self.years * len(self.axes.sexes) * len(self.axes.ages) * len(flows.pairs),
            name,
            self.detail,
            self.when.notes,
        ):
            return {}
        return {name: moves_table([sex, age], self.axes.states, flows.pairs, {"value": flows.values()[..., rows, :]})}

    def _misses(self, miss: Miss) -> pl.DataFrame:
        name = next(
            name
            for name, measure in self.model.measures.items()
            if replace(measure, among_survivors=False) == miss.measure
        )
        age, rows = self._ages(name)
        states = self.axes.states
        values = {
            "given": miss.given,
            "achieved": miss.achieved,
            "miss": np.where(miss.missed, miss.achieved - miss.given, np.nan),
        }
        axes = [self.sex, age, state_axis(states, "from"), state_axis(states, "to", also=[DEAD, ABROAD])]
        return long(axes, {key: np.swapaxes(array[:, rows], -1, -2) for key, array in values.items()}).drop_nulls(
            "miss"
        )
