"""Adds biographies to tallies. A spell costs a few additions, however many age groups it covers."""

from __future__ import annotations

from typing import Any

import numpy as np

from msproj.arrays import Array
from msproj.simulation import layout as at
from msproj.simulation.compiled import compiled, inlined

# The first axis of a projection's tally of events.
FLOWS = ("newborn", "immigration", "net_migration", "deaths", "emigration", "births", "followed_births")
_DEATHS, _EMIGRATION, _BIRTHS, _FOLLOWED = range(3, 7)
# The last axis of the tally by set of states.
MOMENTS = ("ever", "squares", "first_entries", "first_ages")
ENDINGS = 4  # of a pathway: death, emigration, the horizon, and too many moves to list
# Lengths of time are counted by quarters in the first year, and then by years.
LENGTHS = np.concatenate([[0, 0.25, 0.5, 0.75], np.arange(1.0, 151)])
_LONGEST = float(LENGTHS[-1])

_u: Any = np.uint64  # an unsigned index needs no test for counting from the end
_whole: Any = np.int64


@compiled
def count_cohort(
    people: Array,
    events: Array,
    bounds: Array,
    origin: Array,
    pairs: int,
    starts: Array,
    counts: Array,
    timed: Array,
    deaths: Array,
    births: Array,
) -> None:
    """Events and their times by age group, from which survivors and person-years follow.

    The last axis of `counts` and `timed` has the pairs and then death from each state; `counts` then has the pairs
    again, for moves at an exact age.
    """
    ways = timed.shape[-1]
    for who in range(len(people)):
        person = people[who]
        sex, state, source = _u(person.sex), _u(person.state), origin[_u(person.state)]
        starts[sex, source, state] += 1
        for row in range(person.first, person.last):
            event = events[_u(row)]
            group, way = _u(event.group), _whole(event.way)
            if event.kind == at.DEATH:
                deaths[sex, group, state, _u(way)] += 1
                way = pairs + _whole(state)
            elif event.kind == at.BIRTH:
                births[sex, group, state] += 1
            if event.kind == at.JUMP:
                counts[sex, source, group, ways + way] += 1
            elif way >= 0:
                counts[sex, source, group, _u(way)] += 1
                timed[sex, source, group, _u(way)] += event.age - bounds[group]
            state = _u(event.state)


@compiled
def count_by_status(
    people: Array, events: Array, shown: Array, later: Array, dying: Array, onward: Array, futures: Array
) -> None:
    """What becomes of the people in each state at each exact age, found by going through each life backwards.

    `futures` (sex, age + 1, from, to, 2) holds differences by age: of the years to come in `to` (counted from age
    zero where it is the present state), and of the people who will ever be in it. `onward` counts a spell at the
    last exact age that it covers, under the state at the next. Both are empty where states are too many.
    """
    size = _u(onward.shape[-1])
    for who in range(len(people)):
        person = people[who]
        sex, following = _u(person.sex), -1
        for to in range(size):
            later[to, 0] = later[to, 1] = 0.0
        for row in range(person.last - 1, person.first - 1, -1):
            event = events[_u(row)]
            state, began, low = person.state, person.age, 0
            if row > person.first:
                previous = events[_u(row - 1)]
                state, began, low = previous.state, previous.age, previous.group + (previous.kind != at.JUMP)
            own, high = shown[_u(state)], event.group - (event.kind == at.JUMP)
            if size:
                later[own, 0] += event.age
                later[own, 1] = 1.0
            if low <= high:
                if following < 0:
                    dying[sex, _u(high), own] += 1
                elif size:
                    onward[sex, _u(high), own, _u(following)] += 1
                following = _whole(own)
                for to in range(size):
                    futures[sex, _u(low), own, to, 0] += later[to, 0]
                    futures[sex, _u(low), own, to, 1] += later[to, 1]
                    futures[sex, _u(high + 1), own, to, 0] -= later[to, 0]
                    futures[sex, _u(high + 1), own, to, 1] -= later[to, 1]
            if size:
                later[own, 0] -= began


@compiled
def count_projection(people: Array, events: Array, population: Array, flows: Array, moves: Array) -> None:
    """People at each date, and events in each step. `flows` and `moves` may have one age group for all."""
    oldest, last = population.shape[2] - 1, flows.shape[3] - 1
    for who in range(len(people)):
        person = people[who]
        sex, state, date = person.sex, person.state, 0
        if person.entry != at.PRESENT:
            date = person.step + 1
            flows[person.entry - at.BORN, person.step, sex, min(person.cohort + date, last), state] += 1
        for row in range(person.first, person.last):
            event = events[row]
            while date <= event.step + (event.kind == at.HORIZON):
                population[date, sex, min(person.cohort + date, oldest), state] += 1
                date += 1
            group = min(event.group, last)
            if event.kind == at.DEATH:
                flows[_DEATHS, event.step, sex, group, state] += 1
            elif event.kind == at.EMIGRATION:
                flows[_EMIGRATION, event.step, sex, group, state] += 1
            elif event.way >= 0:
                moves[event.step, sex, group, event.way] += 1
            if event.kind == at.BIRTH:
                flows[_BIRTHS, event.step, sex, group, state] += 1
                flows[_FOLLOWED, event.step, sex, group, state] += event.followed
            state = event.state


@inlined
def _length_class(years: float) -> np.uint64:
    return _u(int(min(4 * years, years + 3, _LONGEST + 3)))


@compiled
def count_spells(
    people: Array,
    events: Array,
    sets: Array,
    from_start: bool,
    spent: Array,
    visited: Array,
    spells: Array,
    times: Array,
    moments: Array,
) -> None:
    """The length of each spell, and each person's time, in sets of states. Each row of `sets` divides the states.

    Unless lives are seen `from_start`, the spell in which a founder enters is of unknown length, and left out.
    """
    for who in range(len(people)):
        person = people[who]
        sex, seen = _u(person.sex), 0
        for division in range(len(sets)):
            own, began, whole = sets[division, _u(person.state)], person.age, from_start or person.entry == at.BORN
            entered = False
            # The first division is everyone together, which only the last event ends.
            for row in range(person.first if division else person.last - 1, person.last):
                event = events[_u(row)]
                after = sets[division, _u(event.state)]
                if after == own and event.kind < at.DEATH:
                    continue
                if whole:
                    spells[sex, own, _length_class(event.age - began), _u(event.kind > at.DEATH)] += 1
                if spent[own] < 0:
                    spent[own], visited[_u(seen)] = 0.0, own
                    seen += 1
                    moments[sex, own, 2] += entered
                    moments[sex, own, 3] += entered * began
                spent[own] += event.age - began
                own, began, whole, entered = after, event.age, True, True
        for place in range(seen):
            own = visited[place]
            times[sex, own, _length_class(spent[own])] += 1
            moments[sex, own, 0] += 1
            moments[sex, own, 1] += spent[own] ** 2
            spent[own] = -1.0


@compiled
def encode_pathways(people: Array, events: Array, shown: Array, base: int, longest: int, codes: Array) -> None:
    """Each life as a number: its states as digits from 1, then its ending, then its sex."""
    for who in range(len(people)):
        person = people[who]
        own = shown[_u(person.state)]
        code, length, ending = _whole(own) + 1, 1, events[_u(person.last - 1)].kind - at.DEATH
        for row in range(person.first, person.last - 1):
            after = shown[_u(events[_u(row)].state)]
            if after != own:
                if length == longest:
                    ending = ENDINGS - 1
                    break
                code, length, own = code * base + _whole(after) + 1, length + 1, after
        codes[who] = (code * ENDINGS + ending) * 2 + person.sex
