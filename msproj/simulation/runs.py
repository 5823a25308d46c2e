"""Divides a run into chunks, and adds their tallies up in order, so that the workers make no difference.

Founders are dealt in turn into pairs of batches. The two batches of a pair hold neighbours, who are alike, so they
differ by chance alone. A *replicate* is the whole run with one batch in place of its twin, and the variance of any
result is the sum of the squared changes that the replicates make to it (the paired jackknife).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msproj import limits
from msproj.arrays import Array
from msproj.demography.flows import Pairs
from msproj.errors import InputError, SolutionError
from msproj.simulation import counting, kernel
from msproj.simulation import layout as at
from msproj.simulation.founders import CohortFounders, SampleFounders
from msproj.simulation.layout import Effects, Hazards, Scratch

Tallies = dict[str, Array]
_MOST_PAIRS, _FEWEST_PAIRS = 50, 10
_TALLY_VALUES = 20_000_000  # over all replicates; a larger model has fewer of them
_COHORT_CHUNK, _SAMPLE_CHUNK = 50_000, 10_000  # founders
_ROWS = 1 << 14  # people and events between tallies, which then find them in the processor's cache
_FAMILY_ROWS = 1 << 22
_LONGEST_PATHWAY = 12
_MOST_PATHWAYS = 100_000


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a worker needs."""

    hazards: Hazards
    effects: Effects
    pairs: Pairs
    founders: CohortFounders | SampleFounders
    sets: Array  # (division, state): the first is everyone together, and the last the states that are shown
    causes: int = 1
    by_age: bool = False  # whether a sample's events are counted by age
    by_status: bool = False  # whether a cohort is counted by origin, and by its state at each age
    biographies: bool = False

    @property
    def is_cohort(self) -> bool:
        return isinstance(self.founders, CohortFounders)

    @cached_property
    def shown(self) -> Array:
        return self.sets[-1] - self.sets[-1].min()

    @cached_property
    def pathway_digits(self) -> tuple[int, int]:
        """The base in which pathways are written, and the most states that one can list."""
        base = int(self.shown.max()) + 2
        return base, min(_LONGEST_PATHWAY, int(59 / math.log2(base)))

    @cached_property
    def origins(self) -> Array:
        """The shown states in which a cohort can start, if it is counted by them."""
        assert isinstance(self.founders, CohortFounders)
        return np.unique(self.shown[self.founders.start.any(axis=0)])[: None if self.by_status else 1]

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        sexes, ages, size = self.founders.axes.shape
        sets, pairs, lengths = int(self.sets.max()) + 1, len(self.pairs), len(counting.LENGTHS)
        shapes: dict[str, tuple[int, ...]] = {
            "spells": (sexes, sets, lengths, 2),
            "times": (sexes, sets, lengths),
            "moments": (sexes, sets, len(counting.MOMENTS)),
        }
        if not self.is_cohort:
            steps, groups = len(self.hazards.table), ages if self.by_age else 1
            return shapes | {
                "population": (steps + 1, sexes, ages, size),
                "flows": (len(counting.FLOWS), steps, sexes, groups, size),
                "moves": (steps, sexes, groups, pairs),
            }
        shown, origins = int(self.shown.max()) + 1, len(self.origins)
        square = (shown * self.by_status,) * 2
        return shapes | {
            "starts": (sexes, origins, size),
            "counts": (sexes, origins, ages, 2 * pairs + size),
            "timed": (sexes, origins, ages, pairs + size),
            "deaths": (sexes, ages, size, self.causes),
            "births": (sexes, ages, size),
            "dying": (sexes, ages, shown),
            "onward": (sexes, ages, *square),
            "futures": (sexes, ages + 1, *square, 2),
        }

    @cached_property
    def replicates(self) -> int:
        values = sum(map(math.prod, self.shapes.values()))
        if values * _FEWEST_PAIRS > limits.ARRAY_VALUES:
            raise InputError(
                f"simulate would count {values:,} cells, more than the limit of "
                f"{limits.ARRAY_VALUES // _FEWEST_PAIRS:,}. Use a shorter horizon, wider age groups or fewer states."
            )
        return min(max(_TALLY_VALUES // values, _FEWEST_PAIRS), _MOST_PAIRS)

    def chunks(self) -> Iterator[range]:
        """The numbers of the founders in each chunk. A chunk lies within one batch."""
        batches, size = 2 * self.replicates, _COHORT_CHUNK if self.is_cohort else _SAMPLE_CHUNK
        for batch in range(batches):
            numbers = range(batch, len(self.founders), batches)
            yield from (numbers[first : first + size] for first in range(0, len(numbers), size))


@dataclass(frozen=True, eq=False)
class Lives:
    """Some whole families. Each person's events follow those of the person before."""

    people: Array
    events: Array
    numbers: Array  # of the founders, by their position in `people["founder"]`


@dataclass(frozen=True, eq=False)
class Outcome:
    chunk: range
    tallies: Tallies
    pathways: tuple[Array, Array]  # codes and counts
    lives: list[Lives]


def scratch_for(effects: Effects) -> Scratch:
    purposes = at.MOVING + len(effects.labels)
    return Scratch(
        budget=np.zeros(purposes),
        drawn=np.zeros(purposes, dtype=np.int64),
        target=np.zeros(purposes),
        entered=np.zeros(len(effects.labels)),
        factor=np.ones(len(effects.kind)),
        multiplier=np.ones(len(effects.acts)),
    )


def lives_of(plan: Plan, numbers: Array) -> Iterator[Lives]:
    """The arrays are used again for the next families, so copy what is to be kept."""
    founders, effects = plan.founders[numbers], plan.effects
    acting, scratch = effects if len(effects.kind) else None, scratch_for(effects)
    done, people, events = 0, np.empty(_ROWS, at.PERSON), np.empty(_ROWS, at.EVENT)
    while done < len(numbers):
        done, count, rows = kernel.live(plan.hazards, acting, scratch, founders, done, people, events)
        if count:
            yield Lives(people[:count], events[:rows], numbers)
        elif len(events) >= _FAMILY_ROWS:
            raise SolutionError(_too_long(plan.is_cohort))
        else:
            people, events = np.zeros(4 * len(people), at.PERSON), np.zeros(4 * len(events), at.EVENT)


def _too_long(is_cohort: bool) -> str:
    if is_cohort:
        return (
            f"a life went on for over {at.ENDLESS:,.0f} years or {_FAMILY_ROWS:,} events. Check the scale of the "
            "rates, and that no multiplier takes away death in the open age group: with a gamma frailty of "
            "variance 1 or more on mortality, life expectancy is infinite."
        )
    return f"one family had over {_FAMILY_ROWS:,} events. Check the scale of the rates, or use a shorter horizon."


def run_chunk(plan: Plan, chunk: range, lived: list[Lives] | None = None) -> Outcome:
    """Lives that were `lived` elsewhere are only counted."""
    tallies = {name: np.zeros(shape) for name, shape in plan.shapes.items()}
    sets = plan.shapes["times"][1]
    spent, visited = np.full(sets, -1.0), np.zeros(sets, dtype=np.uint64)
    codes, kept = [], []
    for lives in lived or lives_of(plan, np.arange(chunk.start, chunk.stop, chunk.step)):
        both = lives.people, lives.events
        if plan.is_cohort:
            _count_cohort(plan, lives, tallies)
        else:
            counting.count_projection(*both, tallies["population"], tallies["flows"], tallies["moves"])
        counting.count_spells(
            *both, plan.sets, plan.is_cohort, spent, visited, tallies["spells"], tallies["times"], tallies["moments"]
        )
        codes.append(np.empty(len(lives.people), dtype=np.int64))
        counting.encode_pathways(*both, plan.shown, *plan.pathway_digits, codes[-1])
        if plan.biographies:
            kept.append(Lives(lives.people.copy(), lives.events.copy(), lives.numbers))
    if plan.is_cohort and tallies["spells"][..., 1].any():  # unfinished
        raise SolutionError(_too_long(True))
    return Outcome(chunk, tallies, np.unique(np.concatenate(codes), return_counts=True), kept)


def _count_cohort(plan: Plan, lives: Lives, tallies: Tallies) -> None:
    both = lives.people, lives.events
    origin = np.minimum(np.searchsorted(plan.origins, plan.shown), len(plan.origins) - 1).astype(np.uint64)
    by_age = (tallies[name] for name in ("starts", "counts", "timed", "deaths", "births"))
    counting.count_cohort(*both, plan.hazards.bounds, origin, len(plan.pairs), *by_age)
    later = np.zeros((tallies["onward"].shape[-1], 2))
    counting.count_by_status(*both, plan.shown, later, tallies["dying"], tallies["onward"], tallies["futures"])


class Totals:
    """The sum of the chunks so far."""

    def __init__(self, plan: Plan) -> None:
        self._batches = 2 * plan.replicates
        self._sums = {name: np.zeros((1 + plan.replicates, *shape)) for name, shape in plan.shapes.items()}
        self.pathways = self.pathway_counts = np.zeros(0, dtype=np.int64)
        self.pathways_missed = 0  # the most by which a pathway's count can be short

    def add(self, outcome: Outcome) -> None:
        pair, second = divmod(outcome.chunk.start % self._batches, 2)
        for name, tally in outcome.tallies.items():
            self._sums[name][0] += tally
            self._sums[name][1 + pair] += -tally if second else tally
        codes, slots = np.unique(np.append(self.pathways, outcome.pathways[0]), return_inverse=True)
        counts = np.bincount(slots, np.append(self.pathway_counts, outcome.pathways[1])).astype(np.int64)
        if len(codes) > _MOST_PATHWAYS:
            order = np.argsort(-counts, kind="stable")
            self.pathways_missed += int(counts[order[_MOST_PATHWAYS]])
            codes, counts = codes[order[:_MOST_PATHWAYS]], counts[order[:_MOST_PATHWAYS]]
        self.pathways, self.pathway_counts = codes, counts

    def replicated(self) -> Tallies:
        """Each tally with a new first axis: the run itself, and then its replicates. Nothing may be added after."""
        for sums in self._sums.values():
            sums[1:] += sums[0]
        return self._sums


def standard_error(replicated: Array) -> Array:
    """Of a result that was worked out from each replicate. It is NaN where any of them leaves it undefined."""
    return np.sqrt(((replicated[1:] - replicated[0]) ** 2).sum(axis=0))
