"""Analyses with options that can be read only once the scenario is: ranges of years, and --against.

A batch passes `progress`, `jobs` and `scheduler` only to a function that names them.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import msproj
from msproj.cli.batch import BASELINE, Job
from msproj.cli.options import Inputs
from msproj.progress import Progress, unwatched

if TYPE_CHECKING:
    from msproj.api import Result, Scenario


def _years(text: str | None, option: str, scenario: Scenario) -> float | list[float] | None:
    if text is None:
        return None
    from msproj.scenario.years import year_or_range

    return year_or_range(text, option, scenario.step)


def _other(against: str | None, inputs: Inputs, scenario: Scenario) -> Scenario | None:
    if not against:
        return None
    source = against if against.lower().endswith((".yaml", ".yml")) else scenario._written.tree.place.file
    variant = None if source == against or (against == BASELINE and against not in scenario.variants) else against
    return Job(Path(source), variant, tuple(inputs.settings or ())).load()


def lifetable(
    year: str | None,
    born: str | None,
    against: str | None,
    inputs: Inputs,
    scenario: Scenario,
    *,
    progress: Progress = unwatched,
    jobs: int = 1,
    scheduler: str | None = None,
    **options: Any,
) -> Result:
    options["against"] = _other(against, inputs, scenario)
    options |= {"year": _years(year, "--year", scenario), "born": _years(born, "--born", scenario)}
    return msproj.lifetable(scenario, progress=progress, jobs=jobs, scheduler=scheduler, **options)


def kin(
    year: str | None, born: str | None, scenario: Scenario, *, progress: Progress = unwatched, **options: Any
) -> Result:
    options |= {"year": _years(year, "--year", scenario), "born": _years(born, "--born", scenario)}
    return msproj.kin(scenario, progress=progress, **options)


def backtest(
    origin: str,
    scenario: Scenario,
    *,
    progress: Progress = unwatched,
    jobs: int = 1,
    scheduler: str | None = None,
    **options: Any,
) -> Result:
    options["origin"] = _years(origin, "--from", scenario) or 0
    return msproj.backtest(scenario, progress=progress, jobs=jobs, scheduler=scheduler, **options)


def estimate(
    against: str | None,
    inputs: Inputs,
    scenario: Scenario,
    *,
    progress: Progress = unwatched,
    jobs: int = 1,
    scheduler: str | None = None,
    **options: Any,
) -> Result:
    options["against"] = _other(against, inputs, scenario)
    return msproj.estimate(scenario, progress=progress, jobs=jobs, scheduler=scheduler, **options)
