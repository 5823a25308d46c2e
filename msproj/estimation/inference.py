"""What all fits share once the maximum is found: robust and bootstrap covariances, the tables and the model file."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from msproj.arrays import Array
from msproj.errors import listed
from msproj.estimation.bootstrap import Refit, Resampling
from msproj.estimation.design import Sample
from msproj.estimation.fitted import Coefficient, FittedModel, Term, term_name
from msproj.estimation.intervals import Z95, percentiles, pulled_in
from msproj.estimation.study import Move, Study
from msproj.results.frames import Tables

_WEAK = 2.0  # a standard error, on the log scale, beyond which an estimate says next to nothing
_NO_RATE = -1e300  # the log of zero, as a number that can be interpolated
_DEGENERATE = 1.5  # times the standard error, if the farthest replicates were left as they are
MOVE, BASELINE, MISTAKE, START = "move", "baseline", "mistake", "start"


@dataclass(eq=False)
class Fit:
    link: str
    parameters: list[tuple[Move, Term]]
    estimates: Array  # -inf where the rate is zero
    covariance: Array  # from the model alone; a vector is the diagonal
    log_likelihood: float
    sample: Sample
    refit: Refit
    basis: dict[str, Any]  # what two fits must share for their likelihoods to be compared
    scores: Array | None = None  # (parameter, unit), unweighted
    bread: Array | None = None  # from scores to estimates, where that is not the covariance
    kinds: list[str] | None = None  # of each parameter; by default, MOVE
    scaled_errors: Array | None = None  # for covariates that are centred and scaled, which shows the weak ones
    interval: float | None = None
    ages: tuple[float, float] | None = None
    years: tuple[float, float] | None = None
    counts: dict[str, float] = field(default_factory=dict)
    tables: Tables = field(default_factory=dict)
    derived: Callable[[Array, Array | None], Tables] | None = None  # from the covariance and the replicates

    def among(self, *kinds: str) -> Array:
        """The positions of these kinds of parameters."""
        return np.flatnonzero(np.isin(self.kinds or [MOVE] * len(self.parameters), kinds))

    def robust_covariance(self) -> Array:
        if not self.sample.robust or self.scores is None:
            return self.covariance
        return self.sample.sandwich(self.covariance if self.bread is None else self.bread, self.scores)


def concluded(study: Study, fit: Fit, resampling: Resampling | None) -> tuple[Tables, FittedModel]:
    method, tables, replicates = "robust" if fit.sample.robust else "model", dict(fit.tables), None
    study.used = fit.sample.records
    if resampling:
        replicates = _replicates(study, fit, resampling)
        method, covariance, shown = "bootstrap", _covariance(study, fit, replicates), fit.among(MOVE)
        rows = _labels(study, fit, shown)
        tables["bootstrap"] = pl.concat(
            rows.select(pl.lit(i + 1).alias("replicate"), pl.all(), estimate=_column("", row))
            for i, row in enumerate(replicates[:, shown])
        )
    else:
        covariance = fit.robust_covariance()
    estimates = np.where(np.isfinite(fit.estimates), fit.estimates, np.nan)
    errors = np.sqrt(np.diag(covariance) if covariance.ndim == 2 else covariance) + 0 * estimates
    lower, upper = (
        (estimates - Z95 * errors, estimates + Z95 * errors)
        if replicates is None
        else percentiles(np.maximum(replicates, _NO_RATE))
    )
    numbers = {"estimate": estimates, "se": errors, "lower": lower, "upper": upper}

    def listing(chosen: Array) -> pl.DataFrame:
        return _labels(study, fit, chosen).with_columns(_column(name, own[chosen]) for name, own in numbers.items())

    tables["coefficients"] = listing(fit.among(MOVE))
    if len(fit.among(START)):
        tables["first_states"] = listing(fit.among(START)).rename({"from": "reference", "to": "state"})
    tables |= fit.derived(covariance, replicates) if fit.derived else {}
    free = len(fit.among(MOVE, MISTAKE, START))
    summary = {"minus_2_log_likelihood": -2 * fit.log_likelihood, "parameters": free}
    tables["fit"] = fit_table(study, summary | {"aic": 2 * (free - fit.log_likelihood)} | fit.counts)
    return tables, _model_file(study, fit, covariance, method, replicates)


def fit_table(study: Study, summary: dict[str, float]) -> pl.DataFrame:
    summary = summary | {f"left_out_{why.replace(' ', '_')}": count for why, count in study.left_out.items()}
    study.warn_of_left_out()
    return pl.DataFrame({"indicator": list(summary), "value": [float(value) for value in summary.values()]})


def _column(name: str, values: Array) -> pl.Series:
    return pl.Series(name, np.where(values > _NO_RATE * 1e-100, values, np.nan), nan_to_null=True)


def _replicates(study: Study, fit: Fit, resampling: Resampling) -> Array:
    replicates = resampling.replicates(fit.refit, fit.sample, study.notes)
    if (unknown := np.isnan(replicates)).any():
        study.notes.warn(
            f"{unknown.any(axis=1).sum()} of {len(replicates)} resamples have nobody at risk in some age group, and "
            "keep the estimate there, which understates its error. Wider groups avoid that"
        )
    return np.where(unknown, fit.estimates, replicates)


def _covariance(study: Study, fit: Fit, replicates: Array) -> Array:
    """A rate that a resample makes zero has no logarithm. It counts as its relative change, which is minus one."""
    centre = np.where(np.isfinite(fit.estimates), fit.estimates, 0)
    shifts = np.where(np.isfinite(replicates), replicates - centre, -1.0)
    held = pulled_in(shifts)
    far = shifts.std(axis=0) > _DEGENERATE * held.std(axis=0)
    if far.any():
        study.notes.warn(
            f"{(held != shifts)[:, far].any(axis=1).sum()} of {len(replicates)} bootstrap fits lie far out in "
            f"{listed(name_of(study, fit, at) for at in np.flatnonzero(far).tolist())}, as when a resample loses a "
            "rare move. They count in the intervals, and are pulled in for the standard errors"
        )
    return held.var(axis=0, ddof=1) if fit.covariance.ndim == 1 else np.atleast_2d(np.cov(held.T))


def name_of(study: Study, fit: Fit, at: int) -> str:
    return parameter_name(study, *fit.parameters[at], fit.kinds[at] if fit.kinds else MOVE)


def parameter_name(study: Study, move: Move, term: Term, kind: str) -> str:
    if kind == MISTAKE:
        return f"{study.states[move[0]]} recorded as {study.states[move[1]]}"
    what = f"starting in {study.states[move[1]]}" if kind == START else study.move_name(move)
    return f"{what} ({term_name(term)})"


def _labels(study: Study, fit: Fit, chosen: Array) -> pl.DataFrame:
    parameters = (fit.parameters[at] for at in chosen)
    rows = [(study.states[a], study.states[b], term_name(term)) for (a, b), term in parameters]
    return pl.DataFrame(rows, schema=dict.fromkeys(("from", "to", "term"), pl.String), orient="row")


def _ranges(study: Study, fit: Fit) -> dict[str, tuple[float, float]]:
    names = {factor.name for _, term in fit.parameters for factor in term if factor.level is None}
    columns = {name: study.values[name][fit.sample.records] for name in sorted(names & study.values.keys() - {"age"})}
    ranges = {name: (float(np.nanmin(own)), float(np.nanmax(own))) for name, own in columns.items()}
    return ranges | ({"year": fit.years} if fit.years and "year" in names else {})


def _model_file(study: Study, fit: Fit, covariance: Array, method: str, replicates: Array | None) -> FittedModel:
    scaled: Any = [] if fit.scaled_errors is None else fit.scaled_errors
    judged = fit.among(MOVE, MISTAKE)
    weak = [name_of(study, fit, at) for at, error in enumerate(scaled) if not error < _WEAK and at in judged]
    if weak:
        study.notes.warn(
            f"the data cannot support {listed(weak, 12)}: too few such moves are seen, or the visits are too far "
            "apart, so these estimates say next to nothing. Remove the move or its covariates, or merge states"
        )
    stored = fit.among(MOVE, BASELINE)

    def written(estimates: Array) -> tuple[float | None, ...]:
        return tuple(float(one) if np.isfinite(one) else None for one in estimates[stored])

    return FittedModel(
        model=study.spec.kind,
        link=fit.link,  # type: ignore[arg-type]
        states=study.states[: study.dead],
        causes=tuple(study.spec.causes or ()),
        interval=fit.interval,
        categories=study.categories,
        ages=fit.ages,
        ranges=_ranges(study, fit),
        aliases=study.aliases,
        unsupported=tuple(weak),
        covariance_method=method,
        coefficients=tuple(
            Coefficient(origin=study.states[a], to=study.states[b], factors=term, estimate=estimate)
            for ((a, b), term), estimate in zip((fit.parameters[at] for at in stored), written(fit.estimates))
        ),
        covariance=covariance[np.ix_(*[stored] * covariance.ndim)].tolist(),
        replicates=() if replicates is None else tuple(map(written, replicates)),
    )
