"""The free men of a population, and a woman's search among them."""

from __future__ import annotations

import math
from typing import Any

from msproj.simulation.compiled import inlined
from msproj.simulation.couples import layout as to
from msproj.simulation.couples.layout import Coupling, Society
from msproj.simulation.kernel import _key, _normal, _uniform

_TRIES = 30


@inlined
def _pool(c: Coupling, s: Society, market: int, label: int, year: int) -> int:
    return (market * len(c.partnered) + label) * s.years + year


@inlined
def withdraw(s: Society, who: int) -> None:
    life = s.lives[who]
    if life.pool >= 0:
        pool = s.pools[life.pool]
        pool["size"] -= 1
        last = s.members[pool.start + pool["size"]]
        s.members[pool.start + life.place], s.lives[last].place = last, life.place
        life.pool = -1


@inlined
def offer(c: Coupling, s: Society, who: int) -> None:
    """Puts a free man in his pool. A full pool moves to twice the room."""
    life, person = s.lives[who], s.people[who]
    if person.sex == c.women or c.partnered[c.label[life.state]]:
        return
    life.pool = _pool(c, s, c.market[life.state], c.label[life.state], math.floor(person.born) - s.first_year)
    pool = s.pools[life.pool]
    if pool["size"] == pool.room:
        for place in range(pool.room):
            s.members[s.used[to.ROOM] + place] = s.members[pool.start + place]
        pool.start, pool.room = s.used[to.ROOM], 2 * pool.room + 4
        s.used[to.ROOM] += pool.room
    life.place, s.members[pool.start + pool["size"]] = pool["size"], who
    pool["size"] += 1


@inlined
def _forebear(s: Society, who: int, line: int) -> int:
    """Line 1 is the person, 2 and 3 the parents, and 4 to 7 the grandparents. It is -1 if unknown."""
    while line > 1 and who >= 0:
        who = s.lives[who].father if line & 1 else s.people[who].mother
        line >>= 1
    return who


@inlined
def _are_close_kin(s: Society, woman: int, man: int) -> bool:
    for hers in range(1, 8):
        forebear = _forebear(s, woman, hers)
        if forebear >= 0:
            for his in range(1, 8):
                if _forebear(s, man, his) == forebear:
                    return True
    return False


@inlined
def chosen_man(c: Coupling, s: Society, woman: int, after: int, time: float, key: Any) -> int:
    """She draws a gap, and takes any free man of that year of birth. Failing one she draws again, and then gives up."""
    market, union = c.market[after], c.label[after]
    for attempt in range(_TRIES):
        gap = c.gap_mean + c.gap_sd * _normal(_key(key, to.GAP, 0), attempt)
        year = math.floor(s.people[woman].born - gap) - s.first_year
        if not 0 <= year < s.years:
            continue
        free = 0
        for label in range(len(c.partnered)):
            free += s.pools[_pool(c, s, market, label, year)]["size"] * c.may_enter[label, union]
        place = int(_uniform(key, to.PICKING, attempt) * free)
        for label in range(len(c.partnered)):
            pool = s.pools[_pool(c, s, market, label, year)]
            if c.may_enter[label, union] and 0 <= place < pool["size"]:
                man = s.members[pool.start + place]
                if time - s.people[man].born >= c.youngest and not _are_close_kin(s, woman, man):
                    return man
            place -= pool["size"] * c.may_enter[label, union]
    return -1
