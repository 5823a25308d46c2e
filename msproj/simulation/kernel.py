"""Lives in continuous time, with competing risks.

Each purpose (dying, emigrating, giving birth, moving in one dimension) has a budget of hazard, drawn from the unit
exponential. Its event happens when the cumulative hazard has used that up, which a binary search finds. What is
left of the other budgets is carried on, so a change to one rate leaves the other draws where they were.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from msproj.arrays import Array
from msproj.simulation import keys
from msproj.simulation import layout as at
from msproj.simulation.compiled import compiled, inlined
from msproj.simulation.layout import Effects, Founders, Hazards, Scratch

_derived = inlined(keys.derived)
_u: Any = np.uint64  # an unsigned index needs no test for counting from the end
_whole: Any = np.int64


@inlined
def _key(key: Any, purpose: int, number: int) -> Any:
    return _derived(key, _u((purpose << 32) + number))


@inlined
def _uniform(key: Any, purpose: int, number: int) -> float:
    return (_whole(_key(key, purpose, number) >> _u(12)) + 0.5) * 2.0**-52


@inlined
def _normal(key: Any, number: int) -> float:
    radius = math.sqrt(-2 * math.log(_uniform(key, 0, number)))
    return radius * math.cos(2 * math.pi * _uniform(key, 1, number))


@inlined
def _frailty(key: Any, kind: int, variance: float) -> float:
    """With mean one. The gamma is drawn by Marsaglia and Tsang's method."""
    if kind == at.LOGNORMAL:
        spread = math.log1p(variance)
        return math.exp(math.sqrt(spread) * _normal(key, 0) - spread / 2)
    boost = _uniform(key, 3, 0) ** variance if variance > 1 else 1.0
    d = 1 / variance + (variance > 1) - 1 / 3
    attempt = 0
    while True:
        x = _normal(key, attempt)
        v = (1 + x / math.sqrt(9 * d)) ** 3
        if v > 0 and math.log(_uniform(key, 2, attempt)) < x * x / 2 + d - d * v + d * math.log(v):
            return d * v * boost * variance
        attempt += 1


@inlined
def _last_not_over(values: Array, target: float) -> int:
    """Among rising values. Dividing by four and adding up comparisons leaves the processor no branch to guess."""
    low, count = 0, len(values)
    while count > 3:
        part = count >> 2
        passed = (values[_u(low + part)] <= target) + (values[_u(low + 2 * part)] <= target)
        low += part * (passed + (values[_u(low + 3 * part)] <= target))
        count -= 3 * part
    if count == 3:
        return low + (values[_u(low + 1)] <= target) + (values[_u(low + 2)] <= target)
    return low + (values[_u(low + 1)] <= target) if count == 2 else low


@inlined
def _personal_factors(effects: Effects, factor: Array, key: Any, record: int) -> None:
    for rule in range(len(effects.kind)):
        if effects.kind[rule] == at.COVARIATE:
            factor[rule] = effects.relative_risk[record, rule]
        elif effects.kind[rule] != at.DURATION:
            own = _derived(_key(key, at.FRAILTY, 0), effects.stream[rule])
            factor[rule] = _frailty(own, effects.kind[rule], effects.variance[rule])


@inlined
def _multipliers(effects: Effects, scratch: Scratch, age: float) -> float:
    """Sets each signature's multiplier, and returns the age up to which they hold."""
    until = math.inf
    for rule in range(len(effects.kind)):
        if effects.kind[rule] == at.DURATION:
            entered, band = scratch.entered[effects.clock[rule]], 0
            while entered + effects.band_start[rule, band + 1] <= age:
                band += 1
            scratch.factor[rule] = effects.band_factor[rule, band]
            until = min(until, entered + effects.band_start[rule, band + 1])
    for signature in range(len(scratch.multiplier)):
        product = 1.0
        for rule in range(len(effects.kind)):
            if effects.acts[signature, rule]:
                product *= scratch.factor[rule]
        scratch.multiplier[signature] = product
    return until


@inlined
def _line(
    h: Hazards, effects: Effects | None, scratch: Scratch, table: int, sex: int, slot: int, piece: int
) -> tuple[float, float]:
    """A slot's cumulative hazard at the start of a piece, and its rate during it."""
    t, s, p = _u(table), _u(sex), _u(piece)
    if effects is None:
        return h.cumulative[t, s, _u(slot), p], h.slope[t, s, _u(slot), p]
    level = rate = 0.0
    for channel in range(h.channels[_u(slot)], h.channels[_u(slot + 1)]):
        factor = scratch.multiplier[h.signature[channel]]
        level += factor * h.cumulative[t, s, channel, p]
        rate += factor * h.slope[t, s, channel, p]
    return level, rate


@inlined
def _piece_reaching(
    h: Hazards,
    effects: Effects | None,
    scratch: Scratch,
    table: int,
    sex: int,
    slot: int,
    target: float,
    low: int,
    high: int,
) -> int:
    """The piece, from low to high, in which a slot's cumulative hazard passes the target."""
    if effects is None:
        return min(_last_not_over(h.cumulative[_u(table), _u(sex), _u(slot)], target), high)
    while low < high:
        middle = (low + high + 1) >> 1
        if _line(h, effects, scratch, table, sex, slot, middle)[0] <= target:
            low = middle
        else:
            high = middle - 1
    return low


@inlined
def _next_event(
    h: Hazards,
    effects: Effects | None,
    scratch: Scratch,
    key: Any,
    table: int,
    sex: int,
    state: int,
    age: float,
    piece: int,
    limit: float,
) -> tuple[int, float, int]:
    """The slot whose budget runs out first, or -1 if none does before `limit`; then that age, and its piece."""
    stop, stop_piece, fired = limit, len(h.group) - 1, -1
    if limit < h.edges[_u(stop_piece)]:
        stop_piece = _last_not_over(h.edges, limit)
    into = age - h.edges[_u(piece)]
    slots = range(h.slots[_u(state)], h.slots[_u(state + 1)])
    for slot in slots:
        purpose = h.purpose[_u(slot)]
        if scratch.budget[purpose] < 0:
            scratch.drawn[purpose] += 1
            scratch.budget[purpose] = -math.log(_uniform(key, _whole(purpose), scratch.drawn[purpose]))
        level, rate = _line(h, effects, scratch, table, sex, slot, piece)
        target = scratch.target[purpose] = level + rate * into + scratch.budget[purpose]
        level, rate = _line(h, effects, scratch, table, sex, slot, stop_piece)
        if level + rate * (stop - h.edges[_u(stop_piece)]) > target:
            stop_piece = _piece_reaching(h, effects, scratch, table, sex, slot, target, piece, stop_piece)
            level, rate = _line(h, effects, scratch, table, sex, slot, stop_piece)
            found = h.edges[_u(stop_piece)] + (target - level) / rate
            stop, fired = max(age, min(found, stop, h.edges[_u(stop_piece + 1)])), slot
    if fired < 0 or h.purpose[_u(fired)] > at.LEAVING:
        into = stop - h.edges[_u(stop_piece)]
        for slot in slots:
            purpose = h.purpose[_u(slot)]
            if slot == fired:
                scratch.budget[purpose] = -1.0
            else:
                level, rate = _line(h, effects, scratch, table, sex, slot, stop_piece)
                scratch.budget[purpose] = max(scratch.target[purpose] - (level + rate * into), 0.0)
    return fired, stop, stop_piece


@inlined
def _exit_taken(
    h: Hazards, effects: Effects | None, scratch: Scratch, key: Any, table: int, sex: int, slot: int, piece: int
) -> int:
    taken, end = h.exits[_u(slot)], h.exits[_u(slot + 1)]
    if end - taken == 1:
        return taken
    purpose = _whole(h.purpose[slot])
    left = _uniform(key, at.CHOOSING + purpose, scratch.drawn[purpose])
    left *= _line(h, effects, scratch, table, sex, slot, piece)[1]
    for one in range(taken, end):
        rate = h.rate[table, sex, piece, one] * scratch.multiplier[h.exit_signature[sex, piece, one]]
        if rate > 0:
            taken, left = one, left - rate
            if left < 0:
                break
    return taken


@inlined
def _instant(h: Hazards, kind: int, table: int, sex: int, group: int, state: int, left: float) -> tuple[int, int]:
    """The state after a move at one instant, and its pair, which is -1 for those who stay."""
    for option in range(h.options[kind, state], h.options[kind, state + 1]):
        left -= h.option_share[table, sex, group, option]
        if left < 0:
            return h.option_destination[option], h.option_way[option]
    return state, -1


@inlined
def _bear(h: Hazards, child: Any, key: Any, table: int, group: int, state: int) -> bool:
    """Gives the child its key, sex and state. False if it is of a sex that the model leaves out."""
    left = _uniform(key, at.CHILD_SEX, 0)
    for sex in range(h.child_sex.shape[1]):
        left -= h.child_sex[table, sex, group, state]
        if left < 0:
            child.key, child.sex, child.entry, child.age = key, sex, at.BORN, 0.0
            child.state = _instant(h, at.OF_NEWBORNS, table, sex, group, state, _uniform(key, at.CHILD_STATE, 0))[0]
            return True
    return False


@inlined
def _life(
    h: Hazards, effects: Effects | None, scratch: Scratch, people: Array, events: Array, who: int, count: int, rows: int
) -> tuple[int, int]:
    """Adds one person's events and children. Returns the new counts of people and events, or -1 if they overflow."""
    person = people[who]
    key, age, born = person.key, person.age, person.born
    sex, state, step = _whole(person.sex), _whole(person.state), _whole(person.step)
    piece = 0 if age < h.edges[1] else _last_not_over(h.edges, age)
    for purpose in range(len(scratch.budget)):
        scratch.budget[purpose], scratch.drawn[purpose] = -1.0, 0
    person.first = rows
    while rows < len(events) and count < len(people):
        table = h.table[_u(step), 0]
        limit = step_end = max((step + 1) * h.step - born, age)
        if h.table[_u(step), 1] != table and person.cohort + step + 1 < len(h.bounds):
            birthday = h.bounds[person.cohort + step + 1]
            if age >= birthday:
                table = h.table[step, 1]
            else:
                limit = min(limit, birthday)
        if effects is not None:
            limit = min(limit, _multipliers(effects, scratch, age))
        jump = h.next_jump[_u(table), _u(sex), _u(state), _u(piece)]
        limit = min(limit, h.edges[jump])
        slot, age, piece = _next_event(h, effects, scratch, key, table, sex, state, age, piece, limit)

        event, group, after, way = events[_u(rows)], h.group[_u(piece)], state, -1
        if slot >= 0:
            taken = _u(_exit_taken(h, effects, scratch, key, table, sex, slot, piece))
            after, way, purpose = h.destination[taken], h.way[taken], _whole(h.purpose[_u(slot)])
            kind = at.MOVE if purpose >= at.MOVING else at.DEATH if purpose == at.DYING else at.EMIGRATION
            if purpose == at.BEARING:
                kind, order, child = at.BIRTH, scratch.drawn[at.BEARING], people[count]
                event.followed = _bear(h, child, _key(key, at.CHILD, order), table, group, state)
                child.born, child.step, child.cohort = born + age, step, -1 - step
                child.founder, child.mother = person.founder, who
                count += event.followed
                after, way = _instant(
                    h, at.OF_MOTHERS, table, sex, group, state, _uniform(key, at.MOTHER_MOVING, order)
                )
        elif age == h.edges[jump]:
            kind = at.JUMP
            after, way = _instant(h, at.AT_AGE, table, sex, group, state, _uniform(key, at.JUMPING, group))
            if way < 0:
                continue
        elif age < step_end:
            continue
        elif step + 1 < len(h.table):
            step += 1
            continue
        else:
            kind = at.HORIZON
        event.age, event.state, event.way, event.group, event.step, event.kind = age, after, way, group, step, kind
        rows += 1
        if kind >= at.DEATH:
            person.last = rows
            return count, rows
        if effects is not None:
            for dimension in range(len(scratch.entered)):
                if effects.labels[dimension, after] != effects.labels[dimension, state]:
                    scratch.entered[dimension] = age
        state = after
    return -1, -1


@compiled
def live(
    h: Hazards, effects: Effects | None, scratch: Scratch, founders: Founders, first: int, people: Array, events: Array
) -> tuple[int, int, int]:
    """Whole families, from founder `first` until the arrays are full.

    Returns the next founder, and the numbers of people and of events that were written. Without effects, numba
    compiles a version that has no trace of them.
    """
    count = rows = 0
    for founder in range(first, len(founders.key)):
        if count == len(people):
            return founder, count, rows
        person, f = people[count], _u(founder)
        person.key, person.age, person.born = founders.key[f], founders.age[f], founders.born[f]
        person.state, person.step, person.cohort = founders.state[f], founders.step[f], founders.cohort[f]
        person.sex, person.entry, person.founder, person.mother = founders.sex[f], founders.entry[f], founder, -1
        who, family, written = count, count + 1, rows
        while who < family:
            if effects is not None:
                _personal_factors(effects, scratch.factor, people[who].key, founders.record[f])
                for dimension in range(len(scratch.entered)):
                    scratch.entered[dimension] = people[who].age - (founders.duration[f] if who == count else 0.0)
            family, written = _life(h, effects, scratch, people, events, who, family, written)
            who += 1
        if family < 0:
            return founder, count, rows
        count, rows = family, written
    return len(founders.key), count, rows
