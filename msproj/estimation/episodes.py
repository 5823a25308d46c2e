"""Episodes with exact dates, or counts of events and exposure, as stretches of time at risk."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from msproj.arrays import Array
from msproj.errors import InputError
from msproj.estimation.study import Move, Study
from msproj.readers import labels

_MOST_STRETCHES = 50_000_000


@dataclass(frozen=True, eq=False)
class Stretches:
    """Time at risk in one state, from `start` to `stop` on the time scale, and the events at its end."""

    record: Array
    origin: Array
    to: Array  # negative where nothing happens
    events: Array
    exposure: Array
    start: Array
    stop: Array
    year: Array  # at the start; NaN where unknown

    def keep(self, chosen: Array) -> Stretches:
        return Stretches(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def middle(self) -> Array:
        return (self.start + self.stop) / 2


@dataclass(frozen=True, eq=False)
class Histories:
    stretches: Stretches
    moves: list[Move]
    by_age: bool  # else the time scale is a duration
    counted: bool  # each row is one move's own events and exposure

    def at_risk(self, stretches: Stretches, move: Move) -> Array:
        return (stretches.origin == move[0]) & ((stretches.to == move[1]) | (not self.counted))

    def cut(self, ages: Array, years: Array | None = None) -> Stretches:
        """Split at these ages and calendar years. An event on a bound belongs to the stretch below it."""
        if self.counted:
            return self.stretches
        stretches = _split(self.stretches, self.stretches.start, ages)
        return stretches if years is None else _split(stretches, stretches.year, years)


def _split(whole: Stretches, clock: Array, bounds: Array) -> Stretches:
    length = whole.stop - whole.start
    first = np.searchsorted(bounds, clock + 1e-10, side="right")
    count = np.maximum(np.searchsorted(bounds, clock + length - 1e-10) - first, 0) + 1
    if count.sum() > _MOST_STRETCHES:
        raise InputError(
            f"split by age, the episodes make more than the limit of {_MOST_STRETCHES:,} pieces. Check time_unit."
        )
    source = np.repeat(np.arange(len(count)), count)
    position = np.arange(len(source)) - (np.cumsum(count) - count)[source]
    edges, parts, is_last = (
        np.concatenate([[-np.inf], bounds, [np.inf]]),
        whole.keep(source),
        position == count[source] - 1,
    )
    begins = np.where(position == 0, 0, edges[first[source] + position] - clock[source])
    ends = np.where(is_last, length[source], edges[first[source] + position + 1] - clock[source])
    return replace(
        parts,
        start=parts.start + begins,
        stop=parts.start + ends,
        exposure=ends - begins,
        year=parts.year + begins,
        events=parts.events * is_last,
    )


def read_histories(study: Study) -> Histories:
    records = study.records
    lone_state = study.dead == 1 and not records.has("from")
    origin = np.zeros(len(records), dtype=int) if lone_state else study.state_codes("from")
    counted = study.spec.source == "counts"
    to = (
        np.full(len(records), study.dead)
        if counted and lone_state and not records.has("to")
        else study.state_codes("to")
    )
    to = np.where(to == origin, -1, to)  # registers often mark censoring by repeating the state
    stretches, by_age = _counts(study, origin, to) if counted else _episodes(study, origin, to)
    moving = stretches.to >= 0
    seen = [
        divmod(key, study.dead + 1)
        for key in np.unique((stretches.origin * (study.dead + 1) + stretches.to)[moving]).tolist()
    ]
    moves = study.moves(seen)
    faults = [(stretches.record[:0], stretches.record[:0], "")]
    for move in (move for move in seen if move not in moves):
        found = stretches.record[(stretches.origin == move[0]) & (stretches.to == move[1])]
        faults.append((found, found, f"moves does not allow {study.move_name(move)}"))
    stretches = stretches.keep(study.without_invalid(faults)[stretches.record])
    if not len(stretches.record):
        raise study.error("no usable records are left.")
    return Histories(stretches, moves, by_age, counted)


def _episodes(study: Study, origin: Array, to: Array) -> tuple[Stretches, bool]:
    records, spec = study.records, study.spec
    (start, dated), (stop, _) = study.years("start"), study.years("stop")
    named, clock, length = records.source.columns, start, stop - start
    wants_year = (
        spec.periods
        or "year" in named
        or any("year" in term.split(":") for given in spec.covariates for term in given.terms)
    )
    year = (
        start
        if dated or "birth" in named
        else records.times("year")[0]
        if records.has("year") and wants_year
        else start * np.nan
    )
    has_age = "birth" in named or "age" in named
    by_age = spec.time_scale == "age" if spec.time_scale else has_age or study.axes.aged or spec.kind != "cox"
    if by_age and has_age:
        start = start - records.times("birth")[0] if "birth" in named else records.numbers("age")
    elif dated or (by_age and np.nanmax(start, initial=0) > 200):
        if by_age:
            raise study.error(
                "start and stop are not ages. "
                "Name the date of birth, or the age at the start, under columns as birth or age; or set time_unit.",
                "episodes",
            )
        start = 0 * start
    elif by_age and not spec.time_scale:
        _require_ages(study, start)

    known = ~np.isnan(start + length) & (origin >= 0)
    study.leave_out("episodes with no dates or no state", np.count_nonzero(~known))
    people, every = study.people[0], np.flatnonzero(known)
    order = every[np.lexsort((length[every], clock[every], people[every]))]
    a, b = order[:-1], order[1:]
    same = people[a] == people[b]
    backwards, revived = every[(length[every] < 0) | (start[every] < 0)], every[origin[every] == study.dead]
    overlap = same & (clock[b] < clock[a] + length[a] - 1e-9) & (by_age or dated)
    after_death = same & (to[a] == study.dead) & (by_age or dated)
    ends_in = np.where(to >= 0, to, origin)
    jumped = same & (np.abs(clock[b] - clock[a] - length[a]) < 1e-9) & (ends_in[a] != origin[b]) & ~after_death
    if (
        by_age
        and has_age
        and (cause := study.age_out_of_step((start[b] - start[a])[same], (clock[b] - clock[a])[same]))
    ):
        raise study.error(f"{cause}.", "episodes")
    valid = study.without_invalid(
        [
            (backwards, backwards, "the episode stops before it starts, or starts before birth"),
            (revived, revived, "the episode starts after death"),
            (a[overlap], b[overlap], "the episodes overlap"),
            (a[after_death], b[after_death], "seen alive after death"),
            (a[jumped], b[jumped], "one episode ends in another state than the next begins in"),
        ]
    )
    study.leave_out("episodes of no length", np.count_nonzero(known & valid & (length == 0)))
    if lost := np.count_nonzero(known & valid & (length == 0) & (to >= 0)):
        study.notes.warn(
            f"episodes of no length hold {lost:,} of the moves, so the rates are understated. Give them a short length"
        )
    if spec.periods and np.isnan(year[known]).any():
        raise study.error(
            "periods needs calendar time: dates in start and stop, or a year column with the time at each start.",
            "periods",
        )
    stretches = Stretches(np.arange(len(start)), origin, to, 1.0 * (to >= 0), length, start, start + length, year)
    return stretches.keep(known & valid & (length > 0)), by_age


def _require_ages(study: Study, start: Array) -> None:
    """Years of follow-up look like ages, unless another column gives them away."""
    records = study.records
    ages_differ = records.has("age") and records.is_numeric("age") and (records.numbers("age") > start + 2).any()
    if ages_differ:
        raise study.error(
            "start and stop would be taken for ages, but the column age has others. If that is the age at each start, "
            "say columns: {age: age}. If start and stop are ages, say time_scale: age.",
            "episodes",
        )


def _sex_totals(study: Study) -> Array:
    """Rows for both sexes together, where the table has their parts too."""
    if not study.records.has("sex"):
        return np.zeros(len(study.records), dtype=bool)
    codes, texts = study.records.coded("sex", renamed=True)
    totals = np.array([labels.special(text) == labels.TOTAL for text in texts])
    return totals[codes] & ~totals.all()


def _counts(study: Study, origin: Array, to: Array) -> tuple[Stretches, bool]:
    records = study.records
    events, exposure = records.numbers("events"), records.numbers("exposure")
    for wrong, column, cause in (
        (~(events >= 0), "events", "events must be a number, zero or more"),
        (~(exposure >= 0), "exposure", "exposure must be a number, zero or more"),
        ((events > 0) & (exposure == 0), "exposure", "there are events but no exposure"),
        (
            (origin < 0) | (origin == study.dead) | (to < 0),
            "events",
            "each row needs a living state under from, and another state under to",
        ),
    ):
        if wrong.any():
            raise records.error(f"{cause}. Correct it.", int(np.argmax(wrong)), column)
    start, stop = _age_groups(study) if records.has("age") else np.zeros((2, len(records)))
    year = records.numbers("year") if records.has("year") else np.full(len(records), np.nan)
    if study.spec.periods and np.isnan(year).any():
        raise study.error("periods needs a year on every row of the counts. Add a year column.", "periods")
    start = np.where(_sex_totals(study), np.nan, start)
    study.leave_out("totals and rows of unknown age", np.count_nonzero(np.isnan(start)))
    return Stretches(np.arange(len(records)), origin, to, events, exposure, start, stop, year).keep(
        (exposure > 0) & ~np.isnan(start)
    ), True


def _age_groups(study: Study) -> Array:
    """A bare age runs to the next one. A last group with no end is taken to be as wide as the one before."""
    codes, texts = study.records.coded("age", renamed=True)
    ages = []
    for at, text in enumerate(texts):
        try:
            ages.append(labels.age(text))
        except labels.LabelError as error:
            raise study.records.error(str(error), int(np.argmax(codes == at)), "age") from None
    lower, upper = np.array([(age.lower, age.upper + (age.kind == "range")) for age in ages]).T
    bounds = np.unique(lower[~np.isnan(lower)])
    if not len(bounds):
        raise study.records.error("no row has an age. Correct the column, or remove it.", 0, "age")
    following = np.append(bounds, 2 * bounds[-1] - bounds[-2] if len(bounds) > 1 else bounds[-1:] + 1)
    following = following[np.minimum(np.searchsorted(bounds, lower, side="right"), len(following) - 1)]
    if (upper == following + 1)[lower < bounds[-1]].any():  # 60-65, 65-70: the second number is not in the group
        upper -= np.array([age.kind == "range" for age in ages])
    if (overlapping := ((upper > following) & np.isfinite(upper) & (lower < bounds[-1]))[codes]).any():
        raise study.records.error(
            "this age group overlaps another. Keep one set of groups.", int(np.argmax(overlapping)), "age"
        )
    return np.array([lower, np.where(np.isfinite(upper), upper, following)])[:, codes]
