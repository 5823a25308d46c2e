"""Cox regression of each move, with late entry, Efron's rule for ties, and the baseline hazard."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl
from scipy.linalg import block_diag
from scipy.optimize import minimize

from msproj.arrays import Array, quotient
from msproj.estimation.episodes import Histories
from msproj.estimation.exposures import bands
from msproj.estimation.fitted import Term
from msproj.estimation.inference import Fit
from msproj.estimation.regression import (
    Risk,
    not_converged,
    observed_and_expected,
    quietly,
    risks_of,
    safe_inverse,
    scaled_errors,
    with_covariates,
)
from msproj.estimation.study import Move, Study
from msproj.extras import require
from msproj.progress import Progress


class Partial:
    """The weighted partial likelihood at some coefficients. statsmodels has neither weights nor a baseline's errors."""

    def __init__(self, risk: Risk, weights: Array, coefficients: Array) -> None:
        self.risk, self.weights = risk, weights
        self.centre = risk.design.mean(axis=1)
        design = self.design = risk.design - self.centre[:, None]
        predictor = coefficients @ design
        self.relative, self.offset = np.exp(predictor), float(coefficients @ self.centre)
        failed = np.flatnonzero((risk.events > 0) & (weights > 0))
        self.failed = failed[np.argsort(risk.stop[failed], kind="stable")]
        self.times, self.which, ties = np.unique(risk.stop[self.failed], return_inverse=True, return_counts=True)
        self.enters, self.leaves = (
            np.searchsorted(self.times, clock, side="right") for clock in (risk.start, risk.stop)
        )

        moments = np.vstack([np.ones(len(weights)), design]) * weights * self.relative
        size = len(self.times) + 1
        present = np.array(
            [
                np.cumsum((np.bincount(self.leaves, row, size) - np.bincount(self.enters, row, size))[::-1])[-2::-1]
                for row in moments
            ]
        )
        tied = np.array([np.bincount(self.which, row[self.failed]) for row in moments])
        self.gone = (np.arange(len(self.failed)) - (np.cumsum(ties) - ties)[self.which]) / ties[self.which]
        sums = present[:, self.which] - self.gone * tied[:, self.which]
        self.share = (np.bincount(self.which, weights[self.failed]) / ties)[self.which]
        self.jumps, self.means = self.share / sums[0], sums[1:] / sums[0]
        self.log_likelihood = float(weights[self.failed] @ predictor[self.failed] - self.share @ np.log(sums[0]))
        self.gradient = design[:, self.failed] @ weights[self.failed] - self.means @ self.share

    def _while_at_risk(self, values: Array) -> Array:
        """For each stretch, the sum of values over the events that it was at risk for."""
        cumulative = np.append(0, np.cumsum(np.bincount(self.which, values)))
        sums = cumulative[self.leaves] - cumulative[self.enters]
        sums[self.failed] -= np.bincount(self.which, values * self.gone)[self.which]
        return sums

    def expected(self) -> Array:
        return self.relative * self._while_at_risk(self.jumps)

    def information(self) -> Array:
        return (self.design * self.weights * self.expected()) @ self.design.T - (self.means * self.share) @ self.means.T

    def scores(self) -> Array:
        scores = -self.design * self.expected()
        for row, own, means in zip(scores, self.design, self.means):
            row += self.relative * self._while_at_risk(self.jumps * means)
            row[self.failed] += (
                own[self.failed] - (np.bincount(self.which, means) / np.bincount(self.which))[self.which]
            )
        return scores


def _coefficients(risk: Risk, weights: Array) -> Array:
    if not len(risk.design):
        return np.zeros(0)
    spread = risk.design.std(axis=1)
    scaled = replace(risk, design=(risk.design - risk.design.mean(axis=1, keepdims=True)) / spread[:, None])
    with quietly():
        if (weights == 1).all():
            cox = require("statsmodels.duration.hazard_regression", "estimate", "Cox regression")
            # statsmodels counts someone who enters at the time of an event as at risk for it.
            entry = np.nextafter(risk.start, np.inf) if risk.start.any() else None
            try:
                found = np.asarray(
                    cox.PHReg(risk.stop, scaled.design.T, risk.events, entry=entry, ties="efron").fit().params
                )
            except (ValueError, np.linalg.LinAlgError):
                raise not_converged(risk) from None
        else:
            at = partial(Partial, scaled, weights)
            found = minimize(
                lambda b: -at(b).log_likelihood,
                0 * spread,
                jac=lambda b: -at(b).gradient,
                hess=lambda b: at(b).information(),
                method="trust-exact",
                options={"gtol": 1e-7, "max_trust_radius": 3},
            ).x
        end = Partial(scaled, weights, found)
        if (
            not np.isfinite(end.gradient).all()
            or not end.gradient @ safe_inverse(end.information()) @ end.gradient < 1e-5
        ):
            raise not_converged(risk)
    return found / spread


def _refit(risks: Sequence[Risk], weights: Array) -> Array:
    return np.concatenate([_coefficients(risk, weights[risk.rows]) for risk in risks])


def cox_fit(study: Study, histories: Histories, progress: Progress) -> Fit:
    with_intercept = study.terms(histories.moves, {})
    terms = [own[1:] for own in with_intercept]
    if histories.by_age and any(factor.name == "age" for own in terms for term in own for factor in term):
        raise study.error(
            "age is this model's time scale, and the baseline has its effect. Remove it from covariates.", "covariates"
        )
    stretches, values = with_covariates(study, histories.stretches, terms)
    # Sums of times differ in their last digits, which would hide ties.
    stretches = replace(stretches, start=stretches.start.round(10), stop=stretches.stop.round(10))
    risks = [
        replace(risk, design=risk.design[1:]) for risk in risks_of(study, histories, stretches, with_intercept, values)
    ]
    sample = study.sample(stretches.record).normalised()

    estimates, fits = [], []
    for risk in risks:
        estimates.append(_coefficients(risk, sample.weights[risk.rows]))
        fits.append(Partial(risk, sample.weights[risk.rows], estimates[-1]))
        progress(len(fits), len(risks))
    covariances = [safe_inverse(fit.information()) for fit in fits]
    scores = [np.zeros((len(risk.design), len(sample.weights))) for risk in risks]
    for own, fit in zip(scores, fits):
        own[:, fit.risk.rows] = fit.scores()
    clock = "age" if histories.by_age else "duration"
    parameters = [(move, term) for move, own in zip(histories.moves, terms) for term in own]
    grid = (
        study.axes.bounds
        if study.axes.aged and histories.by_age
        else np.arange(np.floor(stretches.start.min()), stretches.stop.max())
    )
    return Fit(
        link="log",
        parameters=parameters,
        estimates=np.concatenate(estimates),
        covariance=block_diag(*covariances),
        log_likelihood=sum(fit.log_likelihood for fit in fits),
        sample=sample,
        scores=np.concatenate(scores),
        refit=partial(_refit, risks) if parameters else None,
        scaled_errors=np.concatenate([scaled_errors(*pair) for pair in zip(risks, covariances)]),
        ages=(float(stretches.start.min()), float(stretches.stop.max())) if histories.by_age else None,
        counts={"events": float(sum(risk.events.sum() for risk in risks))},
        tables={
            "baseline": pl.concat(_baseline(study, move, fit) for move, fit in zip(histories.moves, fits)),
            "observed_expected": pl.concat(
                observed_and_expected(study, move, fit.risk, fit.weights, fit.expected(), clock)
                for move, fit in zip(histories.moves, fits)
            ),
        },
        extended=partial(_with_baseline, histories.moves, fits, parameters, np.concatenate(estimates), clock, grid),
    )


def _baseline(study: Study, move: Move, fit: Partial) -> pl.DataFrame:
    """At covariates zero, with time in years."""
    jumps = np.bincount(fit.which, fit.jumps) * np.exp(-fit.offset)
    return pl.DataFrame(
        {
            "from": study.states[move[0]],
            "to": study.states[move[1]],
            "time": fit.times,
            "hazard": jumps,
            "cumulative_hazard": np.cumsum(jumps),
        }
    )


def _with_baseline(
    moves: Sequence[Move],
    fits: Sequence[Partial],
    parameters: list[tuple[Move, Term]],
    estimates: Array,
    clock: str,
    grid: Array,
    covariance: Array,
) -> tuple[list[tuple[Move, Term]], Array, Array]:
    """The baseline as a log rate in each band of time. It has noise of its own, and moves against the coefficients."""
    levels, own_variance, slopes, named = [], [], [], list(parameters)
    for move, fit in zip(moves, fits):
        columns = [at for at, (its, _) in enumerate(parameters) if its == move]
        # The time in each band at which somebody was at risk.
        edges = np.union1d(np.concatenate([fit.risk.start, fit.risk.stop]), grid)
        occupied = np.searchsorted(np.sort(fit.risk.start), edges[:-1], side="right") > np.searchsorted(
            np.sort(fit.risk.stop), edges[:-1], side="right"
        )
        watched = np.bincount(
            np.searchsorted(grid, edges[:-1], side="right"), np.diff(edges) * occupied, len(grid) + 1
        )[1:]
        band = np.searchsorted(grid, fit.times[fit.which]) - 1
        for at, factor in enumerate(bands(clock, grid, open_ended=True)):
            if watched[at] > 0:
                jumps = fit.jumps * (band == at)
                named.append((move, (factor,)))
                levels.append(np.log(jumps.sum() / watched[at]) - fit.offset if jumps.any() else -np.inf)
                own_variance.append(quotient(jumps @ jumps, jumps.sum() ** 2, 0))
                slopes.append(np.zeros(len(parameters)))
                slopes[-1][columns] = -quotient((fit.means + fit.centre[:, None]) @ jumps, jumps.sum(), 0)
    joint = np.vstack([np.eye(len(parameters)), *slopes])
    return (
        named,
        np.append(estimates, levels),
        joint @ covariance @ joint.T + np.diag(np.append(0 * estimates, own_variance)),
    )
