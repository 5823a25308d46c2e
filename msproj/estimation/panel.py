"""Panels and surveys: a Markov model in continuous time, a logit over an interval or a short step, or prevalence."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from msproj.arrays import Array
from msproj.errors import InputError, SolutionError, listed
from msproj.estimation.fitted import Factor, Term, term_name
from msproj.estimation.inference import Fit
from msproj.estimation.likelihood import Chains, Level
from msproj.estimation.maximum import NotConverged, Objective, maximise
from msproj.estimation.study import ALIVE, MISSED, Move, Study, design_matrix, own_spread, require_distinct_terms
from msproj.progress import Progress, unwatched

_MOST_PIECES = 20_000_000
_INTERVAL_TOLERANCE = 0.25  # the share of a logit's interval by which a gap may miss a whole number of them
_OLDEST = 130
_TOO_FAST = 10  # moves in a typical gap, beyond which the visits cannot tell one rate from a higher one


@dataclass(frozen=True, eq=False)
class Gaps:
    """The time between two visits in a row. `record` is the first of them, whose covariates hold."""

    record: Array
    before: Array
    after: Array
    years: Array

    def keep(self, mask: Array) -> Gaps:
        return Gaps(self.record[mask], self.before[mask], self.after[mask], self.years[mask])


class PanelFit:
    def __init__(self, study: Study) -> None:
        self.study, self.spec, self.kind = study, study.spec, study.spec.kind
        self.step = {"imach": self.spec.step or 1 / 12, "logit": self.spec.interval}.get(self.kind)
        derived = self._derived_covariates()
        self.gaps, self.moves = self._respondents() if self.kind == "prevalence" else self._visits()
        self.own_terms = study.terms(self.moves, derived)
        self.terms: list[Term] = list(dict.fromkeys(term for own in self.own_terms for term in own))
        self.used = np.array([[term in own for term in self.terms] for own in self.own_terms])
        by_age = any(Factor(name="age") in term for term in self.terms)
        self.ageing = by_age and (self.spec.age_within_gaps or self.step is not None)
        if self.spec.age_within_gaps and not self.ageing:
            raise study.error("age_within_gaps needs age among the covariates. Add it.", "age_within_gaps")
        self._choose_gaps()
        if by_age:
            self._check_ages()
        design = self._design(self.gaps.record, 0)
        for move, used in zip(self.moves, self.used):
            require_distinct_terms(study, [term for term, has in zip(self.terms, used) if has], design[used], move)
        self.centre, self.scale = design.mean(axis=1), design.std(axis=1)
        self.centre[0], self.scale[0] = 0, 1
        self.own_share = np.concatenate([own_spread(design[used]) / self.scale[used] for used in self.used])

    def _derived_covariates(self) -> dict[str, list[Factor]]:
        """Age may come from a date of birth."""
        study = self.study
        if "birth" not in study.records.source.columns:
            return {}
        study.values["age"] = study.years("time")[0] - study.records.times("birth")[0]
        wrong = (study.values["age"] < 0) | (study.values["age"] > _OLDEST)
        if wrong.any():
            raise study.records.error(
                f"this makes the age {study.values['age'][wrong][0]:.0f}. "
                "With birth, time must be a date or a calendar year.",
                int(np.argmax(wrong)),
                "birth",
            )
        return {"age": [Factor(name="age")]}

    def _check_ages(self) -> None:
        """A life table reads the covariate age as exact years since birth. Says where the records differ from that."""
        study, gaps = self.study, self.gaps
        ages = study.values["age"][gaps.record]
        if ages.min() < 0 or ages.max() > _OLDEST:
            study.notes.warn(
                f"age runs from {ages.min():g} to {ages.max():g}, but a life table takes it as years since birth. "
                "Do not centre it, and leave unknown ages empty"
            )
        if (ages % 1 == 0).all():
            study.notes.assume("the ages are whole numbers, and are taken as exact. Add 0.5 to ages at last birthday")
        if self.kind == "prevalence":
            return
        people, times = study.people[0][gaps.record], study.years("time")[0][gaps.record]
        same = people[1:] == people[:-1]
        if cause := study.age_out_of_step(np.diff(ages)[same], np.diff(times)[same]):
            if self.ageing:
                raise study.error(f"{cause}.", "panel")
            study.notes.warn(cause)
        elif not self.ageing:
            study.notes.warn(
                "each gap has the rates of the age at its start, so a life table from this model ages people about "
                f"{gaps.years.mean() / 2:.1f} years too early. For expectancies, say age_within_gaps: true"
            )

    def _respondents(self) -> tuple[Gaps, list[Move]]:
        """Prevalence is the logit of one step out of the first state."""
        study = self.study
        states = study.state_codes("state")
        study.leave_out("records with no known state", np.count_nonzero(states < 0))
        seen = np.flatnonzero((states >= 0) & (states < study.dead))
        if study.dead < 2 or len(np.unique(states[seen])) < study.dead:
            raise study.error("prevalence needs two or more states, each of which some respondent is in. Check states.")
        return Gaps(seen, 0 * seen, states[seen], np.ones(len(seen))), [(0, state) for state in range(1, study.dead)]

    def _visits(self) -> tuple[Gaps, list[Move]]:
        study, dead = self.study, self.study.dead
        people, states, times = study.people[0], study.state_codes("state"), study.years("time")[0]
        study.leave_out("missed visits", np.count_nonzero(states == MISSED))
        study.leave_out("visits with no time", np.count_nonzero(np.isnan(times) & (states != MISSED)))
        if (np.isnan(times) & (states == dead)).any():
            study.notes.warn("some deaths have no time and are left out, which understates mortality. Give them one")
        order = np.flatnonzero((states != MISSED) & ~np.isnan(times))
        order = order[np.argsort(people[order], kind="stable")]

        def successive(records: Array) -> tuple[Array, Array]:
            same = people[records[1:]] == people[records[:-1]]
            return records[:-1][same], records[1:][same]

        a, b = successive(order)
        known_a, known_b = successive(order[states[order] != ALIVE])
        changes = np.unique(states[known_a] * (dead + 1) + states[known_b])
        moves = study.moves(
            [move for key in changes.tolist() if (move := divmod(key, dead + 1))[0] not in (move[1], dead)]
        )
        deaths = (states[b] == dead) & (states[a] != dead)
        if self.kind == "logit" and self.step:  # within one interval it makes no difference
            deaths &= times[b] - times[a] > self.step * (1 + _INTERVAL_TOLERANCE)
        if self.spec.death_times is None and deaths.any():
            raise study.error(
                "say what the time of a death is: death_times: exact (its date), or interval (the visit that found it)."
            )

        alive = states[a] != dead
        dated = (states == dead) & (self.spec.death_times == "exact")
        backwards = alive & ((times[b] < times[a]) | ((times[b] == times[a]) & ~dated[b]))
        revived = ~alive & (states[b] != dead)
        faults = [
            (a[backwards], b[backwards], "the visits are out of order, or at the same time"),
            (a[revived], b[revived], "seen alive after death"),
        ]
        fewest = self._fewest_moves(moves)
        steps = self._steps(times[known_b] - times[known_a], dated[known_b]) if self.step else dead + 1
        for origin, to in np.argwhere(fewest[:dead] > 1):
            found = (states[known_a] == origin) & (states[known_b] == to) & (fewest[origin, to] > steps)
            cause = f"moves allows no way from {study.move_name((origin, to))}"
            cause += f" in under {fewest[origin, to]:.0f} steps" if np.isfinite(fewest[origin, to]) else ""
            faults.append((known_a[found], known_b[found], cause))
        valid = study.without_invalid(faults)
        study.leave_out("people seen only once", np.count_nonzero(np.bincount(people[order]) == 1))
        return Gaps(a, states[a], states[b], times[b] - times[a]).keep(alive & valid[a]), moves

    def _fewest_moves(self, moves: list[Move]) -> Array:
        """(from, to), infinite where there is no way."""
        fewest = np.where(np.eye(len(self.study.states)), 0, np.inf)
        fewest[tuple(np.array(moves).T)] = 1
        for via in range(len(fewest)):
            fewest = np.minimum(fewest, fewest[:, [via]] + fewest[via])
        return fewest

    def _steps(self, years: Array, dying: Array) -> Array:
        """The steps of a logit that each gap takes. A dated death takes the whole step in which it falls."""
        steps = years / (self.step or 1)
        partly = dying | (self.kind == "imach")
        return np.maximum(np.where(partly, np.ceil(steps - 1e-9), np.round(steps)), 1).astype(int)

    def _choose_gaps(self) -> None:
        """Leaves out what cannot be used, and numbers the chains."""
        study, gaps = self.study, self.gaps
        keep = study.complete(self.own_terms)[gaps.record]
        study.leave_out("records with a missing covariate", np.count_nonzero(~keep))
        if self.kind == "logit" and self.step:
            fits = np.abs(gaps.years / self.step - self._steps(gaps.years, np.array(False))) <= _INTERVAL_TOLERANCE
            fits |= gaps.after == study.dead
            study.leave_out("gaps that are not whole intervals", np.count_nonzero(keep & ~fits))
            if (keep & ~fits).any() and (gaps.after == study.dead).any():
                study.notes.warn(
                    "survivors of irregular gaps are left out and deaths are not, which overstates mortality. "
                    "Use model: imach or markov"
                )
            keep &= fits
        # A gap that begins in an unknown state is of use only if it carries on a chain.
        people = study.people[0][gaps.record]
        follows = (gaps.before == ALIVE) & np.append(False, people[1:] == people[:-1])
        head = np.maximum.accumulate(np.where(follows, 0, np.arange(len(keep))))
        broken = np.cumsum(~keep)
        usable = keep & (gaps.before[head] != ALIVE) & keep[head] & (broken == broken[head])
        study.leave_out("gaps with no known state before them", np.count_nonzero(keep & ~usable))
        self.gaps = gaps.keep(usable)
        if not usable.any():
            raise study.error(
                "no usable records are left: "
                + (listed(f"{count:,} {why}" for why, count in study.left_out.items()) or "there are none")
                + "."
            )

    def _design(self, records: Array, elapsed: Array | float) -> Array:
        values = {name: column[records] for name, column in self.study.values.items()}
        if self.ageing:
            values["age"] = values["age"] + elapsed
        return design_matrix(self.terms, values, len(records))

    def _scaled(self, records: Array, elapsed: Array | float) -> Array:
        return (self._design(records, elapsed) - self.centre[:, None]) / self.scale[:, None]

    def _chains(self, gaps: Gaps, exact: bool) -> tuple[Chains, Array]:
        """The chains, longest first, and the first gap of each."""
        dead = self.study.dead
        dying = (gaps.after == dead) & exact
        years, pieces, size = gaps.years, np.ones(len(gaps.years), dtype=int), gaps.years
        if self.step:
            steps = self._steps(years, dying)
            years = np.where(dying | (self.kind == "logit"), (steps - dying) * self.step, years)
            pieces, size = np.maximum(np.ceil(years / self.step - 1e-9), 1).astype(int), np.full(len(years), self.step)
        elif self.ageing:
            pieces = np.maximum(np.ceil(years / (self.spec.step or 0.5)), 1).astype(int)
            size = years / pieces
        if pieces.sum() > _MOST_PIECES:
            raise InputError(
                f"the gaps make {pieces.sum():,} steps, more than the limit of {_MOST_PIECES:,}. "
                "Use a longer step, or check time_unit."
            )
        gap = np.repeat(np.arange(len(years)), pieces)
        ends = np.cumsum(pieces)
        elapsed = (np.arange(len(gap)) - (ends - pieces)[gap]) * size[gap]
        lengths = np.minimum((years[gap] - elapsed) / self.step, 1) if self.step else size[gap]
        design = self._scaled(gaps.record[gap], elapsed + size[gap] / 2 * (self.kind == "markov"))
        alive = np.zeros(len(gap), dtype=bool)
        alive[ends - 1] = gaps.after == ALIVE

        heads = np.flatnonzero(gaps.before != ALIVE)
        tails = np.append(heads[1:], len(years)) - 1
        first_piece = (ends - pieces)[heads]
        order = np.argsort(first_piece - ends[tails], kind="stable")
        heads, tails, first_piece = heads[order], tails[order], first_piece[order]
        counts = ends[tails] - first_piece
        levels = [first_piece[: np.count_nonzero(counts > k)] + k for k in range(counts[0])]
        last = np.where(gaps.after[tails] == ALIVE, 1.0, np.arange(dead + 1)[:, None] == gaps.after[tails])
        origin, destination = np.array(self.moves).T
        died = tails[dying[tails]]
        chains = Chains(
            dead + 1,
            origin,
            destination,
            self.kind != "markov",
            gaps.before[heads],
            last,
            [Level(design[:, own], lengths[own], alive[own]) for own in levels],
            np.flatnonzero(dying[tails]),
            self._scaled(gaps.record[died], years[died]),
        )
        return chains, heads

    def _start(self) -> Array:
        """Crude rates, as if every change of state were one direct move."""
        gaps, start = self.gaps, np.zeros(self.used.shape)
        exposure = gaps.years / self.step if self.step else gaps.years
        for row, (origin, to) in zip(start, self.moves):
            at_risk = gaps.before == origin
            row[0] = np.log(
                (np.count_nonzero(at_risk & (gaps.after == to)) + 0.5) / (exposure[at_risk].sum() + exposure.mean())
            )
        return start[self.used]

    def fit(self, progress: Progress) -> Fit:
        study = self.study
        chains, heads = self._chains(self.gaps, self.spec.death_times == "exact")
        sample = study.sample(self.gaps.record[heads]).normalised()
        parameters = [(self.moves[move], self.terms[term]) for move, term in np.argwhere(self.used)]
        try:
            best = maximise(Objective(chains, self.used, sample.weights, progress), self._start())
        except NotConverged as error:
            loose = (f"{study.move_name(parameters[i][0])} ({term_name(parameters[i][1])})" for i in error.loose)
            raise SolutionError(
                f"the fit did not converge. These were still changing: {listed(loose)}. The data may not tell those "
                "moves from other paths: remove them or their covariates, or merge states.",
                study.written.place("estimate"),
            ) from None

        # From coefficients of the scaled covariates to those of the covariates as given.
        move, term = np.nonzero(self.used)
        back = (
            (move[:, None] == move) * (np.eye(len(move)) - (term[:, None] == 0) * self.centre[term]) / self.scale[term]
        )
        errors = np.sqrt(np.diag(best.covariance)) * np.where(term == 0, 1, self.own_share)
        if self.kind == "markov":
            errors[(term == 0) & (best.estimates > np.log(_TOO_FAST / np.median(self.gaps.years)))] = np.inf
        ages = study.values["age"][self.gaps.record] if "age" in study.values else None
        return Fit(
            link={"markov": "log", "prevalence": "prevalence"}.get(self.kind, "logit"),
            parameters=parameters,
            estimates=back @ best.estimates,
            covariance=back @ best.covariance @ back.T,
            log_likelihood=best.log_likelihood,
            sample=sample,
            scores=np.linalg.solve(back.T, best.scores),
            refit=partial(_refit, chains, self.used, best.estimates, back),
            scaled_errors=errors,
            interval=self.step,
            ages=None
            if ages is None
            else (
                float(np.nanmin(ages)),
                float(np.nanmax(ages + self.gaps.years * (self.kind != "prevalence")).round(6)),
            ),
            counts={
                "people": len(np.unique(study.people[0][self.gaps.record])),
                "observations": len(self.gaps.years),
                "evaluations": best.evaluations,
            },
            tables={"observed_expected": self._observed_and_expected(best.estimates)},
        )

    def _observed_and_expected(self, estimates: Array) -> pl.DataFrame:
        """For each gap between known states: where people were found, and where the model would have them."""
        study, gaps = self.study, self.gaps
        gaps = gaps.keep((gaps.before != ALIVE) & (gaps.after != ALIVE))
        died, planned = gaps.after == study.dead, np.sort(gaps.years[gaps.after != study.dead])
        if self.spec.death_times == "exact" and len(planned):
            # A dated death cuts its gap short. Its visit would have come after the mean of the longer gaps.
            longer = np.minimum(np.searchsorted(planned, gaps.years), len(planned) - 1)
            means = np.cumsum(planned[::-1])[::-1] / np.arange(len(planned), 0, -1)
            gaps = replace(gaps, years=np.where(died, np.maximum(means[longer], gaps.years), gaps.years))
        columns = {"from": pl.String, "to": pl.String, "observed": pl.Float64, "expected": pl.Float64}
        if not len(gaps.years):
            return pl.DataFrame(schema=columns)
        chains, heads = self._chains(gaps, exact=False)
        coefficients = np.zeros(self.used.shape)
        coefficients[self.used] = estimates
        gaps, size = gaps.keep(heads), len(study.states) - (self.kind == "prevalence")
        weights = study.sample(gaps.record).weights if "weight" in study.records.source.columns else np.ones(len(heads))
        keys = {"age": np.floor(study.values["age"][gaps.record] / 5).astype(int) * 5} if "age" in study.values else {}
        expected, names = chains.forward(coefficients)[-1], pl.Series(study.states)
        frames = [
            pl.DataFrame(
                {
                    "from": gaps.before,
                    "to": to,
                    **keys,
                    "observed": weights * (gaps.after == to),
                    "expected": weights * expected[to],
                }
            )
            for to in range(size)
        ]
        table = pl.concat(frames).group_by("from", "to", *keys, maintain_order=True).sum().sort("from", "to", *keys)
        # polars adds in whatever order its threads finish, so the last digits are dropped to keep the bytes the same.
        return table.with_columns(
            names.gather(table["from"]).alias("from"),
            names.gather(table["to"]).alias("to"),
            pl.col("observed", "expected").round_sig_figs(9),
        )


def _refit(chains: Chains, used: Array, start: Array, back: Array, weights: Array) -> Array:
    return back @ maximise(Objective(chains, used, weights, unwatched), start).estimates
