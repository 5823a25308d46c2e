"""`check`: tries everything that the scenario has the inputs for, and gathers every problem."""

from __future__ import annotations

from msproj.analyses.lifetable.cohort import Cohort, Request
from msproj.analyses.plausibility import warn_of_levels
from msproj.analyses.project.steps import base_population, stages_of
from msproj.analyses.years import explained, moment
from msproj.demography.intervals import EndlessLife
from msproj.demography.inverse import settled
from msproj.errors import Problems
from msproj.model.fields import Field, When
from msproj.model.model import Model
from msproj.notes import Notes

_SMALL_ENOUGH = 100  # states for which a trial life table is quick


def try_everything(model: Model, notes: Notes) -> None:
    problems = Problems()
    years: list[float | None] = [*(model.years[:-1] if model.horizon else model.input_years)] or [None]
    fields = [
        model.mortality,
        *model.transitions.fields,
        model.emigration,
        model.fertility,
        model.sex_ratio,
        model.prevalence,
    ]
    for field in filter(None, [*fields, *model.migrants.values()]):
        with problems.gathered():
            _every_year(field, [model.when(year, notes) for year in years])
    if model.population:
        with problems.gathered():
            model.base_population(notes, years[0])
    problems.raise_any()

    when = moment(model, years[0], notes)
    with explained(model, when):
        forces = model.forces(when)
        warn_of_levels(forces, notes)
        settled(forces, notes)
    projects = bool(model.population and model.horizon)
    if model.axes.states.size <= _SMALL_ENOUGH:
        with problems.gathered():
            try:
                Cohort(model, Request(years[0]), notes).expectancies()
            except EndlessLife as error:
                if not projects:
                    raise
                notes.warn(f"a projection will run, but a life table will not: {error.message.removesuffix('.')}")
    if projects:
        with problems.gathered():
            for stage in stages_of(model, notes, base_population(model, notes)):
                _ = stage.ledger.components
    problems.raise_any()


def _every_year(field: Field, moments: list[When]) -> None:
    for when in moments:
        field.at(when)
