"""Coupled lives, in order of time.

Everyone has one next event in a queue. When a partner changes a person's state, that event is drawn afresh, which
is exact because the hazard still to be used up has no memory.
"""

from __future__ import annotations

import math

from msproj.simulation import layout as at
from msproj.simulation.compiled import compiled, inlined
from msproj.simulation.couples import layout as to
from msproj.simulation.couples.layout import Coupling, Society
from msproj.simulation.couples.market import chosen_man, offer, withdraw
from msproj.simulation.kernel import (
    _bear,
    _exit_taken,
    _instant,
    _key,
    _last_not_over,
    _multipliers,
    _next_event,
    _personal_factors,
    _uniform,
    _whole,
)
from msproj.simulation.layout import Effects, Hazards, Scratch


@inlined
def _enqueue(s: Society, who: int, time: float) -> None:
    """Moves a person's turn. Those who are gone stay in the queue, at infinity."""
    queue, place, count = s.queue, s.turn[who], s.used[to.PEOPLE]
    while True:
        other = (place - 1) >> 1
        if place == 0 or queue[other].time <= time:
            other = 2 * place + 1
            if other + 1 < count and queue[other + 1].time < queue[other].time:
                other += 1
            if other >= count or queue[other].time >= time:
                break
        queue[place].time, queue[place].who = queue[other].time, queue[other].who
        s.turn[queue[place].who] = place
        queue[other].time, place = time, other
    queue[place].time, queue[place].who, s.turn[who] = time, who, place


@inlined
def _draw_next(h: Hazards, effects: Effects, scratch: Scratch, s: Society, who: int, age: float, step: int) -> float:
    """Notes what will happen to a person next, unless a partner gets in first, and returns its time."""
    person, life = s.people[who], s.lives[who]
    life.draws += 1
    key, born = _key(person.key, to.SCHEDULING, _whole(life.draws)), person.born
    sex, state, piece = _whole(person.sex), _whole(life.state), _last_not_over(h.edges, age)
    _personal_factors(effects, scratch.factor, person.key, _whole(life.record))
    for dimension in range(len(scratch.entered)):
        scratch.entered[dimension] = s.entered[who, dimension]
    for purpose in range(len(scratch.budget)):
        scratch.budget[purpose], scratch.drawn[purpose] = -1.0, 0
    while True:
        table, until = h.table[step, 0], s.same_until[step]
        rates_end = max(until * h.step - born, age)
        limit, next_group = min(rates_end, _multipliers(effects, scratch, age)), person.cohort + step + 1
        if h.table[step, 1] != table and next_group < len(h.bounds):
            if age < h.bounds[next_group]:
                limit = min(limit, h.bounds[next_group])
            else:
                table = h.table[step, 1]
        jump_age = h.edges[h.next_jump[table, sex, state, piece]]
        slot, age, piece = _next_event(h, effects, scratch, key, table, sex, state, age, piece, min(limit, jump_age))
        if slot >= 0:
            taken, purpose = _exit_taken(h, effects, scratch, key, table, sex, slot, piece), _whole(h.purpose[slot])
            life.after, life.cause = h.destination[taken], h.way[taken]
            life.kind = at.DEATH if purpose == at.DYING else at.EMIGRATION if purpose == at.LEAVING else at.MOVE
            life.kind = at.BIRTH if purpose == at.BEARING else life.kind
        elif age == jump_age:
            group = h.group[piece]
            life.after, way = _instant(h, at.AT_AGE, table, sex, group, state, _uniform(person.key, at.JUMPING, group))
            life.kind = at.JUMP
            if way < 0:
                continue
        elif age < rates_end:
            continue
        elif until < len(h.table):
            step = until
            continue
        else:
            life.kind = at.HORIZON
        life.age, life.table, life.step = age, table, min(max(step, int((born + age) / h.step)), until - 1)
        return born + age + (life.kind == at.HORIZON)  # after those who arrive at the very end


@inlined
def _happen(
    h: Hazards, effects: Effects, c: Coupling, s: Society, who: int, kind: int, age: float, step: int, after: int
) -> None:
    """Records an event, and gives the person the state that follows."""
    life, row = s.lives[who], s.used[to.EVENTS]
    event, moves = s.events[row], after != life.state
    s.owner[row], s.used[to.EVENTS] = who, row + 1
    event.age, event.state, event.step, event.kind, event.followed = age, after, step, kind, kind == at.BIRTH
    event.group = h.group[_last_not_over(h.edges, age)]
    event.way = life.cause if kind == at.DEATH else life.state * len(c.label) + after if moves else -1
    if moves or kind >= at.DEATH:
        withdraw(s, who)
    if moves:
        for dimension in range(len(effects.labels)):
            if effects.labels[dimension, after] != effects.labels[dimension, life.state]:
                s.entered[who, dimension] = age
        life.state = after
        offer(c, s, who)


@inlined
def _give_birth(h: Hazards, c: Coupling, s: Society, who: int, time: float) -> int:
    """Adds the child, and returns the mother's state afterwards."""
    mother, life, number = s.people[who], s.lives[who], s.used[to.PEOPLE]
    child, new = s.people[number], s.lives[number]
    life.births += 1
    table, state, order = _whole(life.table), _whole(life.state), _whole(life.births)
    group = h.group[_last_not_over(h.edges, life.age)]
    _bear(h, child, _key(mother.key, at.CHILD, order), table, group, state)
    child.born, child.step, child.cohort = time, life.step, -1 - life.step
    child.founder, child.mother = mother.founder, who
    new.state, new.father, new.record, new.partner, new.pool = child.state, life.partner, life.record, -1, -1
    s.turn[number], s.used[to.PEOPLE] = number, number + 1
    s.queue[number].time, s.queue[number].who = math.inf, number
    offer(c, s, number)
    left = _uniform(mother.key, at.MOTHER_MOVING, order)
    return _instant(h, at.OF_MOTHERS, table, c.women, group, state, left)[0]


@inlined
def _join(s: Society, woman: int, man: int, time: float, step: int) -> None:
    number = s.used[to.UNIONS]
    union, s.used[to.UNIONS] = s.unions[number], number + 1
    union.woman, union.man, union.began, union.first_step, union.origin = woman, man, time, step, to.FORMED
    s.lives[woman].partner, s.lives[man].partner = man, woman
    s.lives[woman].union = s.lives[man].union = number


@inlined
def _part(s: Society, who: int, time: float, step: int, ending: int) -> None:
    union = s.unions[s.lives[who].union]
    union.ended, union.last_step, union.ending = time, step, ending
    s.lives[union.woman].partner = s.lives[union.man].partner = -1


@inlined
def _for_both(c: Coupling, s: Society, who: int, after: int, time: float) -> tuple[int, int, int]:
    """A person's state after the next event; the partner whom it changes, or -1; and the partner's state."""
    person, life = s.people[who], s.lives[who]
    state, partner, step, is_woman = _whole(life.state), _whole(life.partner), _whole(life.step), person.sex == c.women
    if partner < 0:
        if not c.partnered[c.label[after]]:
            return after, -1, 0
        partner = chosen_man(c, s, who, after, time, _key(person.key, to.SCHEDULING, _whole(life.draws)))
        if partner < 0:
            s.unmatched[step] += 1
            return state, -1, 0
        _join(s, who, partner, time, step)
    theirs = _whole(s.lives[partner].state)
    if life.kind == at.DEATH:
        _part(s, who, time, step, to.HER_DEATH if is_woman else to.HIS_DEATH)
        return after, partner, theirs + c.stride * (c.widowed[c.label[theirs]] - c.label[theirs])
    if life.kind == at.EMIGRATION:
        _part(s, who, time, step, to.EMIGRATED)
        return after, partner, theirs
    if not is_woman:
        return after - c.shared[after] + c.shared[state], -1, 0
    if not c.partnered[c.label[after]]:
        _part(s, who, time, step, to.SEPARATED)
    following = theirs + c.stride * (c.label[after] - c.label[theirs]) + c.shared[after] - c.shared[theirs]
    return after, partner if following != theirs else -1, following


@compiled
def live_together(h: Hazards, effects: Effects, scratch: Scratch, c: Coupling, s: Society) -> int:
    """Runs to the horizon and returns -1; or returns which arrays need more room, after which it can go on."""
    used = s.used
    while s.queue[0].time < math.inf:
        if used[to.PEOPLE] == len(s.people):
            return to.PEOPLE
        if used[to.EVENTS] + 2 > len(s.events):
            return to.EVENTS
        if used[to.UNIONS] == len(s.unions):
            return to.UNIONS
        if used[to.ROOM] + 4 * used[to.PEOPLE] + 8 > len(s.members):
            return to.ROOM
        who = s.queue[0].who
        life, child, partner, theirs = s.lives[who], -1, -1, 0
        kind, age, step, after = _whole(life.kind), life.age, _whole(life.step), _whole(life.after)
        time = s.people[who].born + age
        if kind == to.ARRIVAL:
            offer(c, s, who)
            after = life.state
        elif kind == at.HORIZON:
            after = life.state
        else:
            if kind == at.BIRTH:
                child, after = used[to.PEOPLE], _give_birth(h, c, s, who, time)
            after, partner, theirs = _for_both(c, s, who, after, time)
        for one in (who, partner, child):
            if one < 0:
                continue
            if one != who:
                age, after = max(time - s.people[one].born, h.edges[0]), theirs
                kind = to.ARRIVAL if one == child else kind if kind == at.EMIGRATION else at.MOVE
            if kind >= at.BIRTH or (kind >= at.MOVE and after != s.lives[one].state):
                _happen(h, effects, c, s, one, kind, age, step, after)
            _enqueue(s, one, math.inf if kind >= at.DEATH else _draw_next(h, effects, scratch, s, one, age, step))
    return -1
