"""`estimate`: chooses the fit that a scenario asks for."""

from __future__ import annotations

import polars as pl

from msproj.estimation.cox import cox_fit
from msproj.estimation.episodes import read_histories
from msproj.estimation.exposures import Exposures
from msproj.estimation.fitted import FittedModel
from msproj.estimation.inference import Fit, concluded
from msproj.estimation.panel import PanelFit
from msproj.estimation.regression import poisson_fit
from msproj.estimation.study import Study
from msproj.progress import Progress
from msproj.workers import Workers


def estimate_tables(
    study: Study, bootstrap: int, seed: int, workers: Workers, progress: Progress
) -> tuple[dict[str, pl.DataFrame], FittedModel]:
    return concluded(study, _fit(study, progress), bootstrap, seed, workers, progress)


def _fit(study: Study, progress: Progress) -> Fit:
    if study.spec.source in ("panel", "survey"):
        return PanelFit(study).fit(progress)
    histories = read_histories(study)
    if study.spec.kind == "piecewise":
        return Exposures(study, histories, report=True).fit()
    fit = (cox_fit if study.spec.kind == "cox" else poisson_fit)(study, histories, progress)
    if study.axes.aged and histories.by_age:
        fit.tables["exposures"] = Exposures(study, histories, report=False).table()
    return fit
