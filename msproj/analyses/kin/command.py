"""`kin`: checks what is asked, and follows each period or cohort."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

import numpy as np

from msproj import limits
from msproj.analyses.kin.rates import Rates
from msproj.analyses.kin.tables import Counts
from msproj.analyses.requirements import refuse_households, require_even_ages
from msproj.analyses.result import Result
from msproj.analyses.runs import begin, finish
from msproj.analyses.scenario import Scenario
from msproj.analyses.years import reference_year
from msproj.axes import ALL
from msproj.demography.kin import Kin, age_everyone, live_out, older, under_constant_rates
from msproj.demography.stepper import make_step
from msproj.errors import InputError, Problems
from msproj.model.model import Model
from msproj.model.view import View
from msproj.notes import Notes
from msproj.progress import Progress
from msproj.results.frames import numbered
from msproj.threads import threads_for

_FEW_LIVE_TO = 100
_COLUMNS = {"kin", "kin_sex", "kin_age", "living", "mean_age", "lost", "born"}


def expected_kin(scenario: Scenario, year: Any, born: Any, by: Any, detail: bool, progress: Progress) -> Result:
    model, view, notes = begin(scenario, by)
    if year is not None and born is not None:
        raise InputError("kin are for a period or for a cohort. Give --year or --born, not both.")
    refuse_households(model, "kin")
    _require_inputs(scenario, model, view)
    kind, asked = ("year", year) if born is None else ("born", born)
    several = hasattr(asked, "__iter__")
    years: list[Any] = [reference_year(model, one, life_only=False) for one in (asked if several else [asked])]
    if not years:
        raise InputError(f"{kind} is an empty list. Give at least one year.")
    settings, done = scenario._written.spec.kin, count(1)
    rates, counts = Rates(model, settings.age_gap if settings else None, notes), Counts(model, view, len(years), detail)
    with threads_for(model.axes.states.size):
        if born is None:
            for run, one in enumerate(years):
                _period(rates, one, counts, run)
                progress(run + 1, len(years))
        else:
            for runs in _on_one_calendar(years, model.axes.step):
                _cohorts(rates, {run: years[run] for run in runs}, counts, lambda: progress(next(done), len(years)))
    _note_assumptions(model, rates, born is not None, notes)
    tables = counts.tables([numbered(kind, years)] if several else [])
    options = {kind: years if several else years[0], "by": by, "detail": detail}
    return finish(scenario, "kin", tables, notes, view.states, **options)


def _require_inputs(scenario: Scenario, model: Model, view: View) -> None:
    written, axes, problems = scenario._written, model.axes, Problems()

    def lacks(message: str, *path: str) -> None:
        problems.found.append(written.error(message, *path))

    if not axes.aged:
        lacks("kin are counted by age, so the model needs ages. Add a line such as:\n    ages: {width: 1, open: 100}")
    if axes.sexes == ("male",):
        lacks("kin need mothers, but the model has only males. Say:\n    sexes: [female, male]", "sexes")
    elif not model.fertility:
        ratio = "\n    births: {sex_ratio: 1.05}" * (axes.sexes != (ALL,) and not model.sex_ratio)
        lacks(f"kin need fertility. Add your own rates, as in:\n    fertility: {{by_age: {{20: 0.09, 40: 0}}}}{ratio}")
    if len(axes.sexes) == 2 and not written.spec.kin:
        lacks(
            "with two sexes, kin need men's fertility. Give it as kin.male_fertility; or, for women's rates so many "
            "years later in life, add:\n    kin: {age_gap: 3}",
            "sexes",
        )
    for name in sorted(_COLUMNS & set(view.states.dimensions)):
        lacks(f'"{name}" is a column of the tables of kin, so it cannot name a dimension. Rename it.', "states")
    with problems.gathered():
        require_even_ages(model, "kin")
    followed = 1 if model.static else axes.states.size
    values = len(axes.ages) * math.prod(Kin.shape(axes)) * followed**2 // axes.states.size**2
    if values > limits.KIN_VALUES:
        lacks(
            f"kin pairs each sex, age and state of a person with those of a relative: {values:,} numbers, more than "
            f"the limit of {limits.KIN_VALUES:,}. Use wider age groups or fewer states.",
            "states",
        )
    problems.raise_any()


def _note_assumptions(model: Model, rates: Rates, following: bool, notes: Notes) -> None:
    if following and math.isfinite(rates.first_year):
        notes.assume(
            f"before {rates.first_year:g} the population is taken to have been stable, and it is closed throughout"
        )
    elif following:
        notes.assume("no input changes with time, so every cohort has the kin of the stable population")
    if model.axes.ages[-1] < _FEW_LIVE_TO:
        notes.assume(
            f"relatives aged {model.axes.ages[-1]:g} and over die at one constant rate, so too many reach the highest "
            "ages. A later open age follows them further"
        )
    if model.static and model.axes.states.size > 1:
        notes.assume("prevalence shares out the living kin, and does not say in which state the lost ones died")


def _period(rates: Rates, year: float | None, counts: Counts, run: int) -> None:
    when = rates.when(year, following=False)
    forces = rates.forces(when)
    newborn = rates.newborn(forces, when, rates.stable(forces, when))
    everyone = under_constant_rates(newborn, passes=2)
    everyone[:1] = newborn.kin(everyone, rates.start(newborn, when))
    live_out(everyone, newborn.step)
    counts.add(run, np.arange(len(everyone.alive)), everyone, newborn.step, when)


def _on_one_calendar(years: Sequence[float], step: float) -> list[list[int]]:
    """Cohorts that are born whole steps apart share their steps."""
    calendars: dict[float, list[int]] = {}
    for run, year in enumerate(years):
        calendars.setdefault(round((year - years[0]) / step, 6) % 1, []).append(run)
    return list(calendars.values())


def _cohorts(rates: Rates, born: dict[int, float], counts: Counts, finished: Callable[[], None]) -> None:
    """Everyone's kin are carried from a stable past up to the last birth, and those asked for to the last age."""
    width, oldest = rates.model.axes.step, len(rates.model.axes.ages) - 1
    origin, runs = min(born.values()), np.array(list(born))
    dates = np.array([round((year - origin) / width) for year in born.values()])
    # The stable past has the rates of a step that ends by the first year of any change.
    past = math.ceil(max((origin - rates.first_year) / width + 1, 0))
    if past + dates.max() > limits.STEPS:
        raise InputError(
            f"reaching --born {max(born.values()):g} takes more than the limit of {limits.STEPS:,} steps. "
            "Check the year."
        )
    for date in range(-past, dates.max() + oldest + 1):
        when = rates.when(round(origin + date * width, 9), following=True)
        forces = rates.forces(when)
        if date == -past:
            population = rates.stable(forces, when)
        newborn = rates.newborn(forces, when, population, needed=date <= dates.max())
        step = newborn.step
        if date == -past:
            everyone, followed = under_constant_rates(newborn), Kin.none(step.axes, min(len(runs), oldest + 1))
        ages, places = date - dates, dates % (oldest + 1) if len(runs) > oldest else np.arange(len(runs))
        if date <= dates.max():
            everyone[:1] = newborn.kin(everyone)
            if (ages == 0).any():
                shares = rates.start(newborn, when)
                followed[places[ages == 0]] = everyone[:1] if shares is None else newborn.kin(everyone, shares)
        if date < dates.max():
            age_everyone(everyone, step)
        alive = np.flatnonzero((ages >= 0) & (ages <= oldest))
        for some in np.array_split(alive, math.ceil(len(alive) / 8)) if len(alive) else ():
            kin = followed[places[some]]
            counts.add(runs[some], ages[some], kin, step, when)
            followed[places[some]] = older(kin, np.minimum(ages[some], oldest - 1), step)
        for _ in runs[ages == oldest]:
            finished()
        population = make_step(forces, Notes()).advance(population).end
        population = population / (population[:, :-1].sum() or 1)
