"""`estimate`: a fit's tables, with its model file beside them."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from msproj.analyses.random_options import chosen_seed
from msproj.analyses.result import Result
from msproj.analyses.runs import also_from, finish
from msproj.analyses.scenario import Scenario
from msproj.errors import InputError
from msproj.estimation.bootstrap import Resampling
from msproj.estimation.episodes import read_histories
from msproj.estimation.estimate import estimate_tables
from msproj.estimation.fitted import FittedModel
from msproj.estimation.panel import PanelFit
from msproj.estimation.study import Study
from msproj.progress import Progress
from msproj.results.formats import Format
from msproj.workers import Workers


def _study(scenario: Scenario) -> Study:
    if scenario._written.spec.estimate is None:
        raise scenario._written.error(
            "there is nothing to estimate. Add a block such as estimate: {panel: visits.csv}."
        )
    return Study(scenario._written, scenario._axes, scenario._files)


def estimation(
    scenario: Scenario, other: Scenario | None, bootstrap: int, seed: int | None, workers: Workers, progress: Progress
) -> Result:
    if bootstrap < 0 or bootstrap == 1:
        raise InputError(f"--bootstrap is a number of resamples, 2 or more, not {bootstrap}.")
    study = _study(scenario)
    seed = chosen_seed(seed, study.notes) if bootstrap else None
    resampling = Resampling(bootstrap, seed or 0, workers, progress) if bootstrap else None
    with threadpool_limits(1, user_api="blas"):  # the matrices are small, so more threads would only wait on each other
        tables, model = estimate_tables(study, _study(other) if other else None, resampling, progress)
    result = finish(scenario, "estimate", tables, study.notes, bootstrap=bootstrap, seed=seed)
    if model:
        result.run["fit"] = _facts(study, model)
        result._attachments.append(partial(_write_model, model.text()))
    return also_from(result, {"against": other}) if other else result


def _facts(study: Study, model: FittedModel) -> dict[str, Any]:
    """What a reader of the coefficients needs, and their table does not say."""
    references = {name: levels[0] for name, levels in model.categories.items()}
    bands = [factor for one in model.coefficients for factor in one.factors if factor.lower is not None]
    for name in dict.fromkeys(band.name for band in bands):
        first = min(band.lower or 0 for band in bands if band.name == name)
        references[name] = f"{'before' if name == 'year' else 'under'} {first:g}"
    sample, used = {}, np.unique(study.used)
    if study.spec.source == "counts":
        sample = {"cells": len(used)}
    elif study.spec.source == "episodes":
        sample = {"people": len(np.unique(study.people[0][used]))} if study.records.has("id") else {}
        sample["episodes"] = len(used)
    references = {} if model.model == "piecewise" else references
    return {"references": references, "sample": sample, "errors": model.covariance_method, "interval": model.interval}


def _write_model(text: str, folder: Path, tables: Format) -> None:
    (folder / "model.json").write_text(text, encoding="utf-8")


def check_records(scenario: Scenario) -> None:
    """Reads and validates the records, without fitting."""
    study = _study(scenario)
    (PanelFit if study.spec.source in ("panel", "survey") else read_histories)(study)
    study.warn_of_left_out()
