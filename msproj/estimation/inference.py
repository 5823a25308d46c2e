"""What all fits share once the maximum is found: robust and bootstrap covariances, and the tables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from msproj.arrays import Array, sum_by
from msproj.errors import InputError, SolutionError, listed
from msproj.estimation.fitted import Coefficient, FittedModel, Term, term_name
from msproj.estimation.study import Move, Sample, Study
from msproj.progress import Progress
from msproj.workers import Workers

Refit = Callable[[Array], Array]
Z95 = 1.959963984540054
_WEAK = 2.0  # a standard error, on the log scale, beyond which an estimate says next to nothing
_BATCH = 5


@dataclass(eq=False)
class Fit:
    link: str
    parameters: list[tuple[Move, Term]]
    estimates: Array  # -inf where the rate is zero
    covariance: Array  # from the model alone; a vector is the diagonal
    log_likelihood: float
    sample: Sample
    scores: Array | None = None  # (parameter, unit), unweighted
    refit: Refit | None = None  # estimates under other weights; it must pickle
    scaled_errors: Array | None = None  # for covariates that are centred and scaled, which shows the weak ones
    interval: float | None = None
    ages: tuple[float, float] | None = None
    counts: dict[str, float] = field(default_factory=dict)
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    # Cox's baseline: appended to the coefficients in the model file, given their covariance
    extended: Callable[[Array], tuple[list[tuple[Move, Term]], Array, Array]] | None = None


def sandwich(bread: Array, scores: Array, sample: Sample) -> Array:
    """Robust to weights and to dependence within clusters, which are compared within their strata."""
    totals = sum_by(scores * sample.weights, sample.clusters, len(sample.strata))
    sizes = np.bincount(sample.strata)
    centred = totals - (sum_by(totals, sample.strata, len(sizes)) / sizes)[:, sample.strata]
    return bread @ (centred * (sizes / np.maximum(sizes - 1, 1))[sample.strata]) @ centred.T @ bread


def _replicates(shared: tuple[Refit, Sample, int], numbers: range) -> list[Array | None]:
    """Rao and Wu's bootstrap: n - 1 of each stratum's n clusters, drawn with replacement, as weights."""
    refit, sample, seed = shared
    members = np.split(np.argsort(sample.strata, kind="stable"), np.cumsum(np.bincount(sample.strata))[:-1])
    found: list[Array | None] = []
    for number in numbers:
        random, times = np.random.default_rng([seed, number]), np.zeros(len(sample.strata))
        for own in members:
            times[own] = (
                np.bincount(random.integers(len(own), size=len(own) - 1), minlength=len(own))
                * len(own)
                / max(len(own) - 1, 1)
            )
        try:
            found.append(refit(sample.weights * times[sample.clusters]))
        except SolutionError:
            found.append(None)
    return found


def _bootstrap(study: Study, fit: Fit, count: int, seed: int, workers: Workers, progress: Progress) -> Array:
    if fit.refit is None:
        raise InputError(
            "the bootstrap resamples people to refit a regression, and is not available for this "
            f"{study.spec.kind} model on {study.spec.source}. Leave out --bootstrap."
        )
    batches = [range(first, min(first + _BATCH, count)) for first in range(0, count, _BATCH)]
    found: list[Array | None] = []
    for batch in workers.map(_replicates, (fit.refit, fit.sample, seed), batches):
        found += batch
        progress(len(found), count)
    good = [estimates for estimates in found if estimates is not None]
    if len(good) < max(2, 0.8 * count):
        raise SolutionError(f"{count - len(good)} of {count} bootstrap fits did not converge. Simplify the model.")
    if len(good) < count:
        study.notes.warn(f"{count - len(good)} of {count} bootstrap fits did not converge, and were left out")
    return np.array(good)


def concluded(
    study: Study, fit: Fit, bootstrap: int, seed: int, workers: Workers, progress: Progress
) -> tuple[dict[str, pl.DataFrame], FittedModel]:
    method, covariance, tables = "robust" if fit.sample.robust else "model", fit.covariance, dict(fit.tables)
    if fit.sample.robust and fit.scores is not None:
        covariance = sandwich(covariance, fit.scores, fit.sample)
    labels = _labels(study, fit.parameters)
    replicates = _bootstrap(study, fit, bootstrap, seed, workers, progress) if bootstrap else None
    if replicates is not None:
        method, covariance = "bootstrap", np.atleast_2d(np.cov(replicates.T))
        tables["bootstrap"] = pl.concat(
            labels.select(pl.lit(i + 1).alias("replicate"), pl.all(), estimate=pl.Series(row))
            for i, row in enumerate(replicates)
        )
    estimates = np.where(np.isfinite(fit.estimates), fit.estimates, np.nan)
    errors = np.sqrt(np.diag(covariance) if covariance.ndim == 2 else covariance) + 0 * estimates
    lower, upper = (
        (estimates - Z95 * errors, estimates + Z95 * errors)
        if replicates is None
        else np.quantile(replicates, [0.025, 0.975], axis=0)
    )
    numbers = {"estimate": estimates, "se": errors, "lower": lower, "upper": upper}
    tables["coefficients"] = labels.with_columns(
        pl.Series(name, values, nan_to_null=True) for name, values in numbers.items()
    )

    summary = {"minus_2_log_likelihood": -2 * fit.log_likelihood, "parameters": len(estimates)}
    summary["aic"] = summary["minus_2_log_likelihood"] + 2 * len(estimates)
    summary |= fit.counts | {f"left_out_{why.replace(' ', '_')}": count for why, count in study.left_out.items()}
    tables["fit"] = pl.DataFrame({"indicator": list(summary), "value": [float(value) for value in summary.values()]})
    study.warn_of_left_out()
    return tables, _model_file(study, fit, covariance, method)


def _labels(study: Study, parameters: Sequence[tuple[Move, Term]]) -> pl.DataFrame:
    rows = [(study.states[a], study.states[b], term_name(term)) for (a, b), term in parameters]
    return pl.DataFrame(rows, schema=dict.fromkeys(("from", "to", "term"), pl.String), orient="row")


def _model_file(study: Study, fit: Fit, covariance: Array, method: str) -> FittedModel:
    scaled: Any = [] if fit.scaled_errors is None else fit.scaled_errors
    weak = [
        f"{study.move_name(move)} ({term_name(term)})"
        for (move, term), error in zip(fit.parameters, scaled)
        if not error < _WEAK
    ]
    if weak:
        study.notes.warn(
            f"the data cannot support {listed(weak, 12)}: too few such moves are seen, or the visits are too far "
            "apart, so these estimates say next to nothing. Remove the move or its covariates, or merge states"
        )
    parameters, estimates = fit.parameters, fit.estimates
    if fit.extended:
        parameters, estimates, covariance = fit.extended(covariance)
    return FittedModel(
        model=study.spec.kind,
        link=fit.link,  # type: ignore[arg-type]
        states=study.states[:-1],
        interval=fit.interval,
        categories=study.categories,
        ages=fit.ages,
        unsupported=tuple(weak),
        covariance_method=method,
        coefficients=tuple(
            Coefficient(
                origin=study.states[a],
                to=study.states[b],
                factors=term,
                estimate=float(estimate) if np.isfinite(estimate) else None,
            )
            for ((a, b), term), estimate in zip(parameters, estimates)
        ),
        covariance=covariance.tolist(),
    )
