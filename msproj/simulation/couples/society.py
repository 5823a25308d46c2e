"""Sets up one replicate population with its founding couples, runs it, and sorts its events into biographies."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from msproj import limits
from msproj.arrays import Array
from msproj.demography.flows import Pairs
from msproj.errors import SolutionError
from msproj.simulation import keys
from msproj.simulation import layout as at
from msproj.simulation.couples import layout as to
from msproj.simulation.couples.kernel import live_together
from msproj.simulation.couples.layout import Coupling, Society
from msproj.simulation.layout import Effects, Founders, Hazards
from msproj.simulation.runs import Lives, scratch_for

_GROWN = {
    to.PEOPLE: ("people", "lives", "entered", "queue", "turn"),
    to.EVENTS: ("events", "owner"),
    to.UNIONS: ("unions",),
    to.ROOM: ("members",),
}


@dataclass(frozen=True, eq=False)
class Families(Lives):
    """Everyone who lived in one population. Times and steps count from horizon.start, so a burn-in's are negative."""

    father: Array
    unions: Array
    unmatched: Array  # (step,)
    unpaired: Array  # (base population or immigrants, 2): founders in a union's state who found no partner, and all

    def after_burn_in(self) -> tuple[Lives, Array]:
        """The lives as if the run began at horizon.start, and which of the people have one."""
        people, events = self.people, self.events
        early = np.add.reduceat(events["step"] < 0, people["first"], dtype=np.int64)
        kept = np.flatnonzero(people["first"] + early < people["last"])
        people, early = people[kept], early[kept]
        present = people["step"] < 0
        people["state"] = np.where(early, events["state"][people["first"] + early - 1], people["state"])
        for name, value in (("entry", at.PRESENT), ("step", 0), ("age", -people["born"][present])):
            people[name][present] = value
        _lay_end_to_end(people, people["last"] - people["first"] - early)
        return Lives(people, events[events["step"] >= 0], self.numbers), kept


def _lay_end_to_end(people: Array, lengths: Array) -> None:
    people["last"] = np.cumsum(lengths)
    people["first"] = people["last"] - lengths


def families_of(
    hazards: Hazards, effects: Effects, c: Coupling, founders: Founders, numbers: Array, pairs: Pairs, burn_in: int
) -> Families:
    """`hazards` begin with the `burn_in` steps."""
    s, unpaired = _founded(hazards, effects, c, founders)
    scratch = scratch_for(effects)
    while (full := live_together(hazards, effects, scratch, c, s)) >= 0:
        if full != to.ROOM and s.used[full] > limits.COUPLED_ROWS:
            raise SolutionError(
                f"one replicate population had over {limits.COUPLED_ROWS:,} people or events. Check the scale of the "
                "rates, take a smaller sample, or raise simulation.partners.replicates."
            )
        grown = {name: _padded(getattr(s, name), 2 * len(getattr(s, name))) for name in _GROWN[full]}
        s = s._replace(**grown)  # type: ignore[arg-type]
    count, rows, couples = s.used[: to.ROOM]
    people, owner, unions = s.people[:count], s.owner[:rows], s.unions[:couples]
    events = s.events.take(np.argsort(owner, kind="stable"))
    _lay_end_to_end(people, np.bincount(owner, minlength=count))
    moves = (events["kind"] < at.DEATH) & (events["way"] >= 0)
    events["way"][moves] = np.searchsorted(pairs.keys, events["way"][moves])

    for times in (people["born"], unions["began"], unions["ended"]):
        times -= burn_in * hazards.step
    for steps in (people["step"], events["step"], unions["first_step"], unions["last_step"]):
        steps -= burn_in
    people["cohort"] += burn_in
    return Families(people, events, numbers, s.lives["father"][:count].copy(), unions, s.unmatched[burn_in:], unpaired)


def _padded(values: Array, length: int) -> Array:
    longer = np.zeros((length, *values.shape[1:]), values.dtype)
    longer[: len(values)] = values
    return longer


def _founded(h: Hazards, effects: Effects, c: Coupling, founders: Founders) -> tuple[Society, Array]:
    count = len(founders.key)
    people, lives = np.zeros(count, at.PERSON), np.zeros(count, to.LIFE)
    for name in ("key", "age", "born", "state", "step", "cohort", "sex", "entry"):
        people[name] = getattr(founders, name)
    people["founder"], people["mother"] = np.arange(count), -1
    unions, unpaired = _founding_couples(c, people, h.edges[0])
    for name in ("age", "state", "step"):
        lives[name] = people[name]
    lives["kind"], lives["record"] = to.ARRIVAL, founders.record
    lives["father"] = lives["partner"] = lives["pool"] = -1
    for one, other in (("woman", "man"), ("man", "woman")):
        lives["partner"][unions[one]], lives["union"][unions[one]] = unions[other], np.arange(len(unions))

    queue, arrival = np.zeros(count, to.TURN), people["born"] + people["age"]
    queue["who"] = np.argsort(arrival, kind="stable")
    queue["time"] = arrival[queue["who"]]
    entered = np.repeat((people["age"] - founders.duration)[:, None], len(effects.labels), axis=1)
    first_year, steps = math.floor(people["born"].min(initial=0)), len(h.table)
    years = math.ceil(steps * h.step) + 2 - first_year
    changes = np.flatnonzero(np.append(h.table[1:, 0] != h.table[:-1, 1], True)) + 1
    by_person = zip(_GROWN[to.PEOPLE], (people, lives, entered, queue, np.argsort(queue["who"])))
    society = Society(
        **{name: _padded(values, 3 * count + 8) for name, values in by_person},
        events=np.zeros(8 * count + 8, at.EVENT),
        owner=np.zeros(8 * count + 8, np.int32),
        unions=_padded(unions, 2 * count + 8),
        pools=np.zeros((c.market.max() + 1) * len(c.partnered) * years, to.POOL),
        members=np.zeros(24 * count + 64, np.int32),
        unmatched=np.zeros(steps),
        same_until=changes[np.searchsorted(changes, np.arange(steps), side="right")],
        used=np.array([count, 0, len(unions), 0]),
        first_year=first_year,
        years=years,
    )
    return society, unpaired


def _founding_couples(c: Coupling, people: Array, first_age: float) -> tuple[Array, Array]:
    """Pairs those who enter in a union's state, with others who enter in that step, state and market.

    Women, ranked by the age that they look for, take the men in order of age. Those of the more numerous sex who are
    left over are picked at random, and lose that state.
    """
    label = c.label[people["state"]]
    seeking = np.flatnonzero(c.partnered[label])
    own = people[seeking]
    place = c.shared[own["state"]] + c.stride * label[seeking]
    kinds = (own["step"].astype(np.int64) * 2 + (own["entry"] != at.PRESENT)) * len(c.label) + place
    group, is_woman = np.unique(kinds, return_inverse=True)[1], own["sex"] == c.women
    counts = [np.bincount(group[sex], minlength=group.max(initial=0) + 1) for sex in (is_woman, ~is_woman)]
    radius, angle = (keys.uniforms(own["key"], purpose) for purpose in (to.GAP, to.PICKING))
    gap = c.gap_mean + c.gap_sd * np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)
    born, lot, ranked = own["born"] - is_woman * gap, keys.uniforms(own["key"], to.SPARING), []
    for sex, sizes in zip((is_woman, ~is_woman), counts):
        order = np.flatnonzero(sex)[np.lexsort((lot[sex], group[sex]))]
        rank = np.arange(len(order)) - (np.cumsum(sizes) - sizes)[group[order]]
        kept = order[rank < np.minimum(*counts)[group[order]]]
        ranked.append(seeking[kept[np.lexsort((born[kept], group[kept]))]])
    women, men = ranked
    left = np.setdiff1d(seeking, np.append(women, men), assume_unique=True)
    people["state"][left] += c.stride * (c.parted[label[left]] - label[left])

    unions, arrives = np.zeros(len(women), to.UNION), people["entry"][women] != at.PRESENT
    unions["woman"], unions["man"], unions["began"] = women, men, (people["born"] + people["age"])[women]
    unions["origin"] = np.where(arrives, to.IMMIGRATED, to.AT_START)
    unions["first_step"] = np.where(arrives, people["step"][women], -1)
    men, arrival = men[arrives], unions["began"][arrives]  # he comes when she does
    people["age"][men] = np.maximum(arrival - people["born"][men], first_age)
    people["born"][men] = arrival - people["age"][men]
    unpaired = [np.bincount(people["entry"][some] != at.PRESENT, minlength=2) for some in (left, seeking)]
    return unions, np.transpose(unpaired)
