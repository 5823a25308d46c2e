"""What every kind of fit needs from its records: people, states, moves and times."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import SupportsInt

import numpy as np

from msproj.arrays import Array
from msproj.axes import ALL, DEAD, Axes
from msproj.errors import InputError, Problems, listed, suggestion
from msproj.notes import Notes
from msproj.readers import labels
from msproj.readers.codebook import is_absent
from msproj.readers.files import Files
from msproj.readers.labels import folded
from msproj.readers.records import Records
from msproj.readers.remedies import as_yaml
from msproj.scenario.loading import WrittenScenario

MISSED = -1  # a state that was not seen
Move = tuple[int, int]
Fault = tuple[Array, Array, str]  # two arrays of records that contradict each other, and how
_DESIGN = ("id", "weight", "stratum", "cluster", "sex", "age", "year")


def _dated(*roles: str) -> tuple[str, ...]:
    return (*roles, *(f"{role}_month" for role in roles))


_ROLES = {
    "panel": ("state", *_dated("time", "birth", "death"), "cause", "certain", *_DESIGN),
    "episodes": ("from", "to", "status", *_dated("start", "stop", "birth"), "cause", *_DESIGN),
    "counts": ("from", "to", "events", "exposure", "cause", "sex", "age", "year"),
    "survey": ("state", *_DESIGN),
}
_PER_YEAR = {"years": 1, "months": 12, "weeks": 365.25 / 7, "days": 365.25}
_ALIVE, _NOT_SEEN = ("alive", "unknown"), ("", "censored", "cens")
_EITHER = re.compile(r"\s+or\s+|\s*\|\s*")
_MOST_NAMED = 10


class Study:
    """States are numbered: the living, then the causes of death. Later numbers are sets of them."""

    def __init__(self, written: WrittenScenario, axes: Axes, files: Files) -> None:
        assert written.spec.estimate
        self.written, self.spec, self.axes = written, written.spec.estimate, axes
        self.notes: Notes = files.notes
        if axes.states.crossed:
            raise written.error(
                "estimate takes one list of states. Fit each dimension apart, with the others as covariates.", "states"
            )
        source, causes = self.spec.source, self.spec.causes or ()
        self.states = (*axes.states.names, *(causes or [DEAD]))
        self.dead = axes.states.size  # the first state that is not a living one
        words = [folded(word) for word in (*axes.states.names, DEAD, *causes)]
        if repeated := [cause for cause in causes if words.count(folded(cause)) > 1]:
            raise self.error(f'"{repeated[0]}" is also a state, or is listed twice. List each name once.', "causes")
        roles = (*_ROLES[source], *self.spec.covariate_names)
        place = written.place("estimate", source)
        visits = source == "panel" and self.spec.kind != "prevalence"
        self.records = Records(files, getattr(self.spec, source), place, roles, f"estimate.{source}", visits)
        self.named = self.records.source.columns.keys()
        if self.records.waves.wide and source != "panel":
            raise self.error("columns by wave are for a panel. Give each role one column.", source)
        self.sets = [frozenset([state]) for state in range(len(self.states))]
        self.left_out: Counter[str] = Counter()
        self.used = np.zeros(0, dtype=int)  # the records that the fit rests on
        self.categories: dict[str, tuple[str, ...]] = {}
        self.values: dict[str, Array] = {}  # each covariate, for each record
        self.aliases: dict[str, str] = {}  # covariates that the model knows by another name
        self._note_idle_keys()

    def _note_idle_keys(self) -> None:
        spec, idle = self.spec, {}
        if spec.time_unit != "years" and spec.source in ("counts", "survey"):
            idle["time_unit"] = (
                f"on {spec.source}, whose {'exposure' if spec.counts else 'age'} is taken to be in years"
            )
        if spec.categories and spec.kind in ("piecewise", "aalen-johansen"):
            idle["categories"] = f"on {spec.kind}, which has no covariates"
        if spec.invalid == "drop" and spec.survey:
            idle["invalid"] = "on a survey"
        for key, why in idle.items():
            self.notes.had_no_effect(f"{self.written.place('estimate', key)}: {key}", f"has no effect {why}", slip=True)

    def error(self, message: str, *path: str | int) -> InputError:
        return self.written.error(message, "estimate", *path)

    def leave_out(self, why: str, count: SupportsInt) -> None:
        if count:
            self.left_out[why] += int(count)

    def warn_of_left_out(self) -> None:
        self.records.note_idle_labels()
        for why, count in self.left_out.items():
            self.notes.warn("left out of the fit", f"{count:,} {why}")

    @cached_property
    def _words(self) -> dict[str, frozenset[int]]:
        words = dict.fromkeys(_ALIVE, frozenset(range(self.dead)))
        words |= {DEAD: frozenset(range(self.dead, len(self.states)))}
        return words | {folded(state): frozenset([at]) for at, state in enumerate(self.states)}

    def members_of(self, text: str) -> frozenset[int] | None:
        """The states that a word stands for, or several words with `or` between them."""
        if folded(text) in self._words:
            return self._words[folded(text)]
        parts = _EITHER.split(folded(text))
        return frozenset().union(*map(self._words.__getitem__, parts)) if set(parts) <= self._words.keys() else None

    def code_of(self, members: frozenset[int]) -> int:
        if members not in self.sets:
            self.sets.append(members)
        return self.sets.index(members)

    @property
    def any_death(self) -> int:
        return self.code_of(self._words[DEAD])

    @property
    def members(self) -> Array:
        """(code, state): which states each code allows."""
        return np.array([[state in own for state in range(len(self.states))] for own in self.sets])

    def is_death(self, codes: Array) -> Array:
        return ~self.members[codes, : self.dead].any(axis=1) & (codes != MISSED)

    def state_codes(self, column: str, sets: bool = False, causes: bool = True) -> Array:
        """Without `sets`, someone who is only known to be alive is MISSED. Without `causes`, `dead` stays as it is."""
        records = self.records
        codes, texts = records.labelled(column, kept=self.states)
        found = []
        for at, text in enumerate(texts):
            members, record = self.members_of(text), int(np.argmax(codes == at))
            if members is None and folded(text) not in (*_NOT_SEEN, *["none"] * (column == "to")):
                hint = suggestion(text, [*self.states, "alive", "missing"])
                meant = next((state for state in self.states if f'"{state}"' in hint), "missing")
                raise records.error(
                    f'unknown state "{text}". {hint} Codes can be translated with labels, as in '
                    f"labels: {as_yaml({column: {text: meant}})}.",
                    record,
                    column,
                )
            unseen = members is None or (not sets and folded(text) in _ALIVE and text not in self.states)
            found.append(MISSED if members is None or unseen else self.code_of(members))
        states = np.array(found)[codes]
        states = states if column == "from" or not causes else self.with_causes(states)
        if not sets:
            self.require_single(states if causes else np.where(states == self.any_death, MISSED, states), column)
        return states

    def require_single(self, states: Array, column: str) -> None:
        if (vague := states >= len(self.states)).any():
            raise self.records.error(
                "this could be several states or causes, which only a panel's fit can weigh. "
                "Give it one; a death of unknown cause can have a cause of its own."
                + " To read the column cause, say columns: {cause: cause}."
                * ("cause" not in self.named and self.records.has("cause")),
                int(np.argmax(vague)),
                column,
            )

    def with_causes(self, states: Array, records: Array | None = None) -> Array:
        """Deaths take their causes from the column `cause`, where it has one. By default each is its own record."""
        if "cause" not in self.named:
            return states
        if not self.spec.causes:
            raise self.error(
                "columns names the cause of death. List the causes, as in causes: [cancer, other].", self.spec.source
            )
        records = np.arange(len(states)) if records is None else records
        (codes, texts), states = self.records.labelled("cause", kept=self.states), states.copy()
        dying = states == self.any_death
        for at in np.unique(codes[records[dying]]):
            own, members = dying & (codes[records] == at), self.members_of(texts[at])
            if folded(texts[at]) in ("", "unknown") and texts[at] not in self.states:
                continue
            if members is None or min(members) < self.dead:
                hint = suggestion(texts[at], self.spec.causes)
                raise self.records.error(f'unknown cause "{texts[at]}". {hint}', records[np.argmax(own)], "cause")
            states[own] = self.code_of(members)
        return states

    def years(self, column: str) -> tuple[Array, bool]:
        """A column of times in years, and whether they are calendar times."""
        times, dated = self.records.times(column)
        if dated:
            return times, True
        if self.spec.time_unit == "century-months":  # 1 is January 1900
            return 1900 + (times - 0.5) / 12, True
        return times / _PER_YEAR[self.spec.time_unit], False

    def ages_at(self, column: str) -> Array:
        """From the dates of birth. Beside dates, a plain number is a calendar year; else it has the times' unit."""
        (times, dated), (births, born_dated) = self.years(column), self.years("birth")
        return times - (self.records.times("birth")[0] if dated and not born_dated else births)

    def calendar(self, column: str) -> Array | None:
        """These times as calendar years, if they can be that."""
        times, dated = self.years(column)
        known = times[~np.isnan(times)]
        return times if dated or (len(known) and known.min() > 1500 and known.max() < 2300) else None

    @cached_property
    def people(self) -> tuple[Array, list[str]]:
        if not self.records.has("id") and (self.spec.source != "panel" or self.records.waves.wide):
            return np.unique(self.records.rows, return_inverse=True)[1], []
        codes, names = self.records.coded("id")
        if "" in names:
            raise self.records.error(
                "this record has no id. Give it one.", int(np.argmax(codes == names.index(""))), "id"
            )
        return codes, names

    def without_invalid(self, faults: Sequence[Fault]) -> Array:
        """Which records to keep."""
        people, names = self.people
        guilty = np.unique(np.concatenate([people[second] for _, second, _ in faults]))
        if len(guilty) and self.spec.invalid == "error":
            problems = Problems()
            cases = [
                (a, b, why) for first, second, why in faults for a, b in zip(first[:_MOST_NAMED], second[:_MOST_NAMED])
            ]
            for a, b, why in cases[:_MOST_NAMED]:
                first, second = self.records.line(a), self.records.line(b)
                lines = f"line {first}" if first == second else f"lines {first} and {second}"
                who = f"person {names[people[b]]}" if names else "a record"
                problems.found.append(
                    InputError(f"{who} ({lines}): {why}.", self.records.table.place(self.records.rows[b]))
                )
            count = f"{len(guilty):,} people have" if len(guilty) > 1 else "1 person has"
            problems.found.append(
                self.error(f"{count} impossible records. Correct them, or leave those people out with invalid: drop.")
            )
            problems.raise_any()
        self.leave_out("people with impossible records", len(guilty))
        return ~np.isin(people, guilty)

    def moves(self, origins: Array, ends: Array) -> list[Move]:
        """Those that the scenario lists; or else the changes among these pairs of states."""
        if self.spec.moves is None:
            if not (seen := self.changes(origins, ends)):
                raise self.error("nobody changes state in these records, so there is nothing to estimate.")
            if self.spec.source == "panel":
                self.notes.assume(
                    "moves is not given, so every change of state seen between two visits is taken to be a direct move"
                )
            return seen
        moves = [
            (a, b)
            for origin, own in self.spec.moves.items()
            for a in self.states_named([origin], "moves", origin)
            for b in self.states_named(own, "moves", origin)
        ]
        if not moves or any(a == b or a >= self.dead for a, b in moves):
            raise self.error(
                "a move goes from a living state to another state. List at least one, and no others.", "moves"
            )
        return sorted(set(moves))

    def changes(self, origins: Array, ends: Array) -> list[Move]:
        size = len(self.states)
        moving = (origins != ends) & (origins >= 0) & (origins < self.dead) & (ends >= 0) & (ends < size)
        return [divmod(key, size) for key in np.unique((origins * size + ends)[moving]).tolist()]

    def states_named(self, names: Sequence[str], *path: str | int) -> list[int]:
        """`dead` stands for every cause."""
        for label in (label for label in names if label not in (*self.states, DEAD)):
            raise self.error(f'unknown state "{label}". {suggestion(label, self.states)}', *path)
        return [at for at, state in enumerate(self.states) if state in names or (at >= self.dead and DEAD in names)]

    def move_name(self, move: Move) -> str:
        return f"{self.states[move[0]]} to {self.states[move[1]]}"

    def sexes(self) -> Array:
        """Each record's position among the model's sexes; -1 for another sex, or none."""
        if self.axes.sexes == (ALL,) or (len(self.axes.sexes) == 1 and not self.records.has("sex")):
            return np.zeros(len(self.records), dtype=int)
        codes, texts = self.records.labelled("sex", is_sex)
        for at, text in enumerate(texts):
            if folded(text) not in ("", "x", "none") and not labels.readable("sex", text):
                raise self.records.error(
                    f'unknown sex "{text}". Translate it, as in labels: {as_yaml({"sex": {text: "female"}})}.',
                    int(np.argmax(codes == at)),
                    "sex",
                )
        found = [labels.sex(text) if labels.readable("sex", text) else "" for text in texts]
        return np.array([self.axes.sexes.index(sex) if sex in self.axes.sexes else -1 for sex in found])[codes]

    def age_out_of_step(self, aged: Array, elapsed: Array) -> str | None:
        """Between a person's records, age must rise as time does. Sums are compared, since ages are often rounded."""
        known = ~np.isnan(aged + elapsed)
        aged, elapsed = aged[known].sum(), elapsed[known].sum()
        if abs(aged - elapsed) <= 0.2 * elapsed + np.sqrt(known.sum()):
            return None
        return (
            f"age rises by {aged / (elapsed or 1):.2g} for each year between a person's records. "
            "Give the age at each record, not at entry, and check time_unit"
        )

    def nothing_left(self) -> InputError:
        reasons = listed(f"{count:,} {why}" for why, count in self.left_out.items())
        return self.error(f"no usable records are left: {reasons or 'there are none'}.")


def is_sex(label: str) -> bool:
    return is_absent(label) or labels.readable("sex", label)
