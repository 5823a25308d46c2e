"""Everything that the commands do, for Python callers."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msproj.analyses.random_options import DrawPlan
from msproj.analyses.result import Result
from msproj.analyses.runs import begin, finish
from msproj.analyses.scenario import Scenario
from msproj.analyses.years import reference_year
from msproj.errors import InputError
from msproj.progress import Progress, unwatched
from msproj.reports import files as report_files
from msproj.reports.workbook import request as workbook_request
from msproj.results.folder import Warn
from msproj.results.stored import read_folder
from msproj.scenario.loading import Source, read_scenario
from msproj.scenario.years import year_or_range
from msproj.threads import threads_for
from msproj.workers import Workers

if TYPE_CHECKING:
    from msproj.analyses.inspection import Inspection

__all__ = ["Result", "Scenario"]
Years = float | Sequence[float] | None
By = Sequence[str] | str | None
Finished = Result | str | os.PathLike[str]


def load(
    source: Source,
    *,
    variant: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    folder: str | os.PathLike[str] = ".",
) -> Scenario:
    """Read and validate a scenario: a YAML file, or a dict in which data frames may stand in place of files.

    `overrides` maps dotted keys to new values, as --set does. A dict's paths are relative to `folder`.
    """
    scenario = Scenario(read_scenario(source, variant, overrides, Path(folder)))
    if scenario._written.spec.estimate is None:  # else its rates may be those that are yet to be estimated
        begin(scenario)
    return scenario


def _loaded(scenario: Scenario | Source) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load(scenario)


def lifetable(
    scenario: Scenario | Source,
    *,
    year: Years = None,
    born: Years = None,
    without: Sequence[str] | str = (),
    between: tuple[float, float] | None = None,
    against: Scenario | Source | None = None,
    sensitivity: bool = False,
    decompose: bool = False,
    by: By = None,
    detail: bool = False,
    draws: int | None = None,
    seed: int | None = None,
    keep_draws: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = unwatched,
) -> Result:
    """The life table of a period (`year`) or of a cohort (`born`). A list of years gives a series of tables.

    `without` deletes causes of death, and `between` adds the expectancies between two ages. `against` is
    another group's scenario, whose expectancies are subtracted. Fitted models add standard errors and intervals.
    `sensitivity` adds the expectancies' slopes for every rate, and `decompose` splits the difference from `against`,
    or between the sexes, among the rates. `draws` and the arguments after it are as for `project`.
    """
    from msproj.analyses.lifetable.command import life_series

    other = None if against is None else _loaded(against)
    causes = [without] if isinstance(without, str) else list(without)
    plan = DrawPlan.of(draws, seed, keep_draws, Workers(jobs, scheduler))
    return life_series(
        _loaded(scenario), year, born, causes, between, other, by, detail, plan, progress, sensitivity, decompose
    )


def project(
    scenario: Scenario | Source,
    *,
    sensitivity: bool = False,
    indicator: str | None = None,
    by: By = None,
    detail: bool = False,
    draws: int | None = None,
    seed: int | None = None,
    keep_draws: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = unwatched,
) -> Result:
    """Project the population over the scenario's horizon. `detail` adds the events by age.

    `draws` adds quantiles under the scenario's uncertainty, worked out by `jobs` processes or a Dask `scheduler`.
    With `keep_draws`, writing the result also writes every draw to draws.parquet.
    `sensitivity` adds the slopes of one `indicator` in the last year, such as "share,state=urban". Default: population.
    """
    from msproj.analyses.project.history import history_tables
    from msproj.analyses.project.tables import projection_tables

    scenario, plan = _loaded(scenario), DrawPlan.of(draws, seed, keep_draws, Workers(jobs, scheduler))
    model, view, notes = begin(scenario, by, mapped=True)
    if indicator is not None and not sensitivity:
        raise InputError("--indicator names the number whose slopes --sensitivity gives. Add --sensitivity.")
    options: dict[str, Any] = {"by": by, "detail": detail}
    with threads_for(model.axes.states.size):
        shown = unwatched if plan else progress
        if sensitivity:
            from msproj.analyses.sensitivity.projection import tables_with_slopes

            tables, chosen = tables_with_slopes(model, view, detail, notes, shown, indicator or "population", not by)
            options |= {"sensitivity": True, "indicator": str(chosen)}
        else:
            tables = projection_tables(model, view, detail, notes, shown, groups=not by)
        tables |= history_tables(model, view)
        if plan is None:
            return finish(scenario, "project", tables, notes, view.states, **options)
        from msproj.analyses.draws import Projected, finish_with_draws
        from msproj.analyses.project.groups import with_groups

        if sensitivity:
            notes.assume("the sensitivity is that of the central projection, and has no quantiles")
        names = tuple(tables["indicators"]["indicator"].unique(maintain_order=True))
        numbers = Projected(with_groups(model, view, not by), names)
        return finish_with_draws(scenario, "project", tables, notes, numbers, None, plan, progress, **options)


def stable(
    scenario: Scenario | Source,
    *,
    year: float | None = None,
    with_migration: bool = False,
    sensitivity: bool = False,
    by: By = None,
) -> Result:
    """The stable population of one year's rates; `with_migration` adds the stationary one that migration leads to.

    `sensitivity` adds the growth rate's slopes for every rate.
    """
    from msproj.analyses.stable import stable_tables

    scenario = _loaded(scenario)
    model, view, notes = begin(scenario, by)
    year = reference_year(model, year, life_only=False)
    with threads_for(model.axes.states.size):
        tables = stable_tables(model, view, year, with_migration, notes, sensitivity)
    options: dict[str, Any] = {"year": year, "with_migration": with_migration, "by": by}
    options |= {"sensitivity": True} if sensitivity else {}
    return finish(scenario, "stable", tables, notes, view.states, **options)


def kin(
    scenario: Scenario | Source,
    *,
    year: Years = None,
    born: Years = None,
    by: By = None,
    detail: bool = False,
    draws: int | None = None,
    progress: Progress = unwatched,
) -> Result:
    """The expected living and lost kin of a person at each age, in a period (`year`) or a cohort (`born`).

    A list of years gives a series. `detail` adds kin by their own age, and by the person's state. `draws` is refused.
    """
    from msproj.analyses.kin.command import expected_kin

    if draws is not None:
        raise InputError(
            "kin cannot honour --draws: it gives expected numbers under one set of rates. Compare variants with "
            "--all-variants; or, for how kin differ from person to person, use simulate with simulation.partners."
        )
    return expected_kin(_loaded(scenario), year, born, by, detail, progress)


def estimate(
    scenario: Scenario | Source,
    *,
    against: Scenario | Source | None = None,
    bootstrap: int = 0,
    seed: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = unwatched,
) -> Result:
    """Fit the scenario's `estimate` block. Writing the result also writes model.json, which any scenario can use.

    `bootstrap` is a number of resamples, spread over `jobs` processes or a Dask `scheduler`. `against` is a scenario
    with fewer or more terms, and adds the likelihood-ratio test between the two.
    """
    from msproj.analyses.estimate import estimation

    other = None if against is None else _loaded(against)
    return estimation(_loaded(scenario), other, bootstrap, seed, Workers(jobs, scheduler), progress)


def simulate(
    scenario: Scenario | Source,
    *,
    cohort: int | None = None,
    sample: float | None = None,
    seed: int | None = None,
    events: bool = False,
    year: float | None = None,
    by: By = None,
    detail: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = unwatched,
) -> Result:
    """Individual lives: `cohort` of each sex through a life table, or a share, `sample`, of a projection's people.

    With `events`, writing the result also writes the biographies.
    """
    from msproj.analyses.simulate.command import simulation

    names = None if by is None else [by] if isinstance(by, str) else list(by)
    workers = Workers(jobs, scheduler)
    return simulation(_loaded(scenario), cohort, sample, seed, events, year, names, detail, workers, progress)


def rates(scenario: Scenario | Source, *, year: float | None = None, detail: bool = False) -> Result:
    """Every input as the model sees it, with probabilities turned into rates."""
    from msproj.analyses.rates import input_tables

    scenario = _loaded(scenario)
    model, _, notes = begin(scenario)
    year = year if year is None else reference_year(model, year, life_only=False)
    return finish(scenario, "rates", input_tables(model, year, detail, notes), notes, year=year, detail=detail)


def compare(
    scenarios: Sequence[Scenario | Source] | Mapping[str, Scenario | Source],
    *,
    indicator: str | None = None,
    by: By = None,
    progress: Progress = unwatched,
) -> Result:
    """Project each scenario and set it against the first. A dict gives them names.

    For two, the difference in `indicator` (default: population) is split among the inputs that cause it.
    """
    from msproj.analyses.compare import comparison

    given = scenarios.values() if isinstance(scenarios, Mapping) else scenarios
    loaded = [] if isinstance(scenarios, str | Scenario) else [_loaded(scenario) for scenario in given]
    if len(loaded) < 2:
        raise InputError("compare needs two or more scenarios, or one with --variant or --all-variants.")
    return comparison(loaded, list(scenarios) if isinstance(scenarios, Mapping) else None, indicator, by, progress)


def backtest(
    scenario: Scenario | Source,
    *,
    origin: float | str | Sequence[float | str],
    observed: Any = None,
    variant: str | None = None,
    by: By = None,
    detail: bool = False,
    draws: int | None = None,
    seed: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = unwatched,
) -> Result:
    """Project from a past year, or from each of several, with all later data hidden, and score the result.

    `observed` is a file or data frame of other counts to test against. `draws` adds the coverage of intervals.
    `variant` is for a file or dict: one that has no history before its own horizon.start cannot be loaded first.
    """
    from msproj.analyses.backtest.command import backtest_result

    if not isinstance(scenario, Scenario):
        scenario = Scenario(read_scenario(scenario, variant))
    elif variant:
        raise InputError("this scenario is loaded already. Give variant to msproj.load instead.")
    origins: list[float] = []
    for one in origin if isinstance(origin, Iterable) and not isinstance(origin, str) else [origin]:
        years = year_or_range(str(one), "origin", scenario.step)
        origins += [year for year in (years if isinstance(years, list) else [years]) if year not in origins]
    plan = DrawPlan.of(draws, seed, False, Workers(jobs, scheduler))
    with threads_for(scenario._axes.states.size):
        return backtest_result(scenario, origins, observed, by, detail, plan, progress)


def check(scenario: Scenario | Source) -> Result:
    """Try everything that the scenario has inputs for. The error raised lists all the problems found.

    The result has no tables: `result.run["readings"]` says how each file was read.
    """
    from msproj.analyses.check import try_everything

    scenario = _loaded(scenario)
    spec, notes = scenario._written.spec, scenario._files.notes
    if spec.estimate:
        from msproj.analyses.estimate import check_records

        check_records(scenario)
    if not spec.estimate or spec.rates.mortality or spec.probabilities.mortality:
        model, _, notes = begin(scenario, mapped=True)
        try_everything(model, notes)
        if spec.simulation:
            scenario._individuals.people(model.horizon is not None and model.population is None, notes)
    return finish(scenario, "check", {}, notes)


def read_result(folder: str | os.PathLike[str]) -> Result:
    """Open a folder that a command, or `Result.write`, wrote."""
    return Result(*read_folder(Path(folder)))


def report(
    results: Finished | Sequence[Finished],
    out: str | os.PathLike[str] | None = None,
    *,
    charts: str | None = None,
    workbook: bool = False,
    age_groups: Sequence[float] | str | None = None,
) -> Path:
    """Write one HTML report on results or their folders, and return its path. Several give a comparison.

    `out` is a folder, or a file that ends in .html. By default the report goes into the one folder that was given,
    or else into results/report. `charts` also writes the figures, as "svg" or "png". `workbook` also writes
    results.xlsx, with broad `age_groups` from these lower bounds; an `out` that ends in .xlsx is the workbook alone.
    """
    said: list[str] = []
    path = write_report(results, out, charts, said.append, workbook, age_groups)
    for warning in said:
        warnings.warn(warning, stacklevel=2)
    return path


def write_report(
    results: Finished | Sequence[Finished],
    out: str | os.PathLike[str] | None,
    charts: str | None,
    warn: Warn,
    workbook: bool = False,
    age_groups: Sequence[float] | str | None = None,
) -> Path:
    page = report_files.has_page(None if out is None else Path(out), workbook, charts, warn)
    workbook = workbook or not page
    given = [results] if isinstance(results, Result | str | os.PathLike) else list(results)
    if not given:
        raise InputError("a report needs at least one result.")
    opened = [one if isinstance(one, Result) else read_result(one) for one in given]
    names = report_files.names_of(
        [result.run for result in opened], [None if isinstance(one, Result) else str(one) for one in given]
    )
    runs = {name: (result.run, result.tables) for name, result in zip(names, opened)}
    wanted = report_files.Wanted(page, charts, workbook, workbook_request.checked(runs, workbook, age_groups))
    if (
        len(given) == 1
        and not isinstance(given[0], Result)
        and Path(out or given[0]).resolve() == Path(given[0]).resolve()
    ):
        return report_files.add_to_results(runs, Path(given[0]), wanted, warn)
    return report_files.write_apart(runs, Path(out or "results/report"), wanted, warn)


def inspect(file: str | os.PathLike[str], *, options: Mapping[str, Any] | None = None) -> Inspection:
    """How a table is read without a scenario. `options` are those that stand beside `file`."""
    from msproj.analyses.inspection import inspection

    return inspection(file, options or {})


def schema() -> dict[str, Any]:
    """The JSON Schema of a scenario file, for completion in editors."""
    from msproj.scenario.json_schema import json_schema

    return json_schema()
