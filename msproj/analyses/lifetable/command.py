"""`lifetable`: gathers the tables of one period or cohort, or of a series of them."""

from __future__ import annotations

from typing import Any

import polars as pl

from msproj.analyses.draws import Lived, finish_with_draws
from msproj.analyses.lifetable.cohort import Cohort, Request
from msproj.analyses.lifetable.horizon import ended, horizon_tables
from msproj.analyses.lifetable.summary import summary_tables
from msproj.analyses.lifetable.tables import life_tables, with_first_column
from msproj.analyses.lifetable.totals import with_lifetime_totals
from msproj.analyses.random_options import DrawPlan
from msproj.analyses.requirements import refuse_households, require_matrices
from msproj.analyses.result import Result
from msproj.analyses.runs import also_from, begin, finish
from msproj.analyses.scenario import Scenario
from msproj.analyses.years import reference_year
from msproj.errors import InputError
from msproj.progress import Progress
from msproj.results.frames import Tables
from msproj.threads import threads_for


def life_series(
    scenario: Scenario,
    year: Any,
    born: Any,
    without: list[str],
    between: tuple[float, float] | None,
    other: Scenario | None,
    by: Any,
    detail: bool,
    plan: DrawPlan | None,
    progress: Progress,
    sensitivity: bool = False,
    decompose: bool = False,
) -> Result:
    model, view, notes = begin(scenario, by)
    for given in filter(None, [scenario, other]):
        refuse_households(given._model, "lifetable")
    if year is not None and born is not None:
        raise InputError("a life table is for a period or for a cohort. Give --year or --born, not both.")
    kind, asked = ("year", year) if born is None else ("born", born)
    several = hasattr(asked, "__iter__")
    years = [reference_year(model, one, life_only=True) for one in (asked if several else [asked])]
    if not years:
        raise InputError(f"{kind} is an empty list. Give at least one year.")
    if sensitivity or decompose:
        require_matrices(model, "a life table's " + ("--sensitivity" if sensitivity else "--decompose"))
    requests = tuple(Request(without=without, **{kind: one}) for one in years)
    if other:
        notes.include(begin(other)[2])
    models = scenario._files.models | (other._files.models if other else {})

    def tabulated(cohort: Cohort) -> Tables:
        if cohort.horizon is not None:
            return horizon_tables(cohort, view, detail)
        tables = life_tables(cohort, view, detail) | summary_tables(cohort, view, between, detail)
        return with_lifetime_totals(tables, cohort, view)

    parts: list[Tables] = []
    with threads_for(model.axes.states.size):
        for one, request in zip(years, requests):
            cohort = ended(Cohort(model, request, notes), between)
            if cohort.horizon is not None and (sensitivity or decompose or plan):
                raise InputError(
                    "--draws, --sensitivity and --decompose are for whole lives, and here some people never die. "
                    "Give them a death rate, or leave those options out."
                )
            tables = tabulated(cohort)
            theirs = Cohort(other._model, request, notes) if other else None
            if other or models:
                from msproj.analyses.lifetable.standard_errors import with_errors

                tables = with_errors(tables, cohort, theirs, view, models, tabulated)
            if sensitivity or decompose:
                from msproj.analyses.sensitivity import decomposition, life

                tables |= {"sensitivity": life.sensitivity(cohort, view, detail)} if sensitivity else {}
                if decompose:
                    tables["decomposition"] = decomposition.decomposition(cohort, theirs, view, detail)
            parts.append(with_first_column(tables, kind, one) if several and one is not None else tables)
            progress(len(parts), len(years))
    tables = {name: pl.concat([part[name] for part in parts], how="vertical_relaxed") for name in parts[0]}
    options: dict[str, Any] = {
        kind: years if several else years[0],
        "without": without,
        "between": between,
        "by": by,
        "detail": detail,
    }
    options |= {name: True for name, asked in (("sensitivity", sensitivity), ("decompose", decompose)) if asked}
    if (sensitivity or decompose) and (plan or between or models):
        notes.assume("slopes and contributions are for the whole expectancy at the first age, and have no intervals")
    if plan:
        numbers = Lived(view, requests, kind if several else None)
        result = finish_with_draws(scenario, "lifetable", tables, notes, numbers, years[0], plan, progress, **options)
    else:
        result = finish(scenario, "lifetable", tables, notes, view.states, **options)
    return also_from(result, {"against": other}) if other else result
