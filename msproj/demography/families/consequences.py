"""The rates of one step that make the members of each household agree, given the counts of a trial step."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from msproj.arrays import Array
from msproj.demography.families.layout import AGE, AREA, CHILDREN, OTHER, SEX, Layout, Role, added, ratio
from msproj.demography.families.links import Generations, Partners
from msproj.demography.families.tally import Moves, Stated, Tally
from msproj.demography.flows import Flows

EVENTS = (
    *("unions", "separations", "widowed", "parted_by_institution", "parted_by_migration", "left_home"),
    *("orphans_on_their_own", "orphans_placed", "placed_beyond_top", "placed_by_migration", "lost_by_migration"),
)


def _by_class(counts: Array) -> Array:
    """By sex, children and area: what the two partners of a couple have in common must agree."""
    return added(counts, AGE, OTHER)


def _by_age(counts: Array) -> Array:
    return added(counts, SEX, CHILDREN, OTHER)


def _by_area(counts: Array) -> Array:
    return added(counts, SEX, AGE, CHILDREN, OTHER)


def _together(grids: Iterable[Array]) -> Array:
    return np.asarray(sum(grids))


def _to_harmonic_mean(own: Array, other: Array) -> Array:
    return ratio(2 * other, own + other)


class Links:
    """The two tables of who lives with whom."""

    def __init__(self, layout: Layout, tally: Tally, earlier: Links | None) -> None:
        def over(counts: Iterable[Array]) -> Array:
            return added(sum(counts, 0 * tally.years[0]), CHILDREN, OTHER)

        years, counts = tally.years, np.arange(layout.top + 1)[:, None, None]
        women = _by_age(sum(years) * layout.axes.only_mothers[..., None, None])
        fertility = ratio(added(_by_age(over(tally.births)), AREA), added(women, AREA))[..., 0, :, 0, 0, 0]
        self.partners: Partners = Partners.of(
            layout.axes, over(years[at] for at in layout.having("partnered")), earlier.partners if earlier else None
        )
        self.generations: Generations = Generations.of(
            layout.axes,
            fertility,
            over(counts * years[at] for at in layout.having("single", "partnered")),
            _by_age(over(years[at] for at in layout.having("with_parents"))),
            earlier.generations if earlier else None,
        )


class Consequences:
    """`flows` replace the stated moves between positions. `events` are counts (..., area)."""

    def __init__(self, layout: Layout, stated: Stated, tally: Tally, links: Links, mother_moves: Flows | None) -> None:
        self.layout, self.stated, self.tally, self.years = layout, stated, tally, tally.years
        self.partners, self.generations = links.partners, links.generations
        self.moves = Moves(layout)
        self.same = np.arange(layout.top + 1)
        self.none, self.one_more = 0 * self.same, np.minimum(self.same + 1, layout.top)
        self.counts = self.same[:, None, None]
        self.women = layout.axes.only_mothers[..., None, None]
        self.keeps_children = np.where(self.women, 1 - layout.with_father, layout.with_father)

        nobody = 0 * _by_age(self.years[0])
        self.at_home = _by_age(self._over(self.years, "with_parents"))
        # By the child's age: those who are no longer in their parents' household, and those who need one.
        self.gone = nobody + _by_age(self._over(tally.deaths, "with_parents"))
        self.homeless = nobody
        self.bereft = nobody  # by the parent's sex and age: children whose only parent is gone
        self._events: dict[str, Array] = defaultdict(lambda: _by_area(nobody))

        self._leave_home(self._over(tally.left_at_age, "with_parents"))
        self._own_moves()
        self._births(mother_moves)
        for position in layout.having("partnered"):
            self._unions(position)
            self._separations(position)
            self._lost_partners(position)
        self._orphans()
        self._migrants()
        self._children_leave()
        self._children_arrive()
        self.flows = self.moves.flows()
        self.events = {name: self._events[name][..., 0, 0, 0, :, 0] for name in EVENTS}

    def _over(self, grids: list[Array], *roles: Role) -> Array:
        return sum((grids[position] for position in self.layout.having(*roles)), 0 * grids[0])

    def _count(self, event: str, counts: Array) -> None:
        self._events[event] = self._events[event] + _by_area(counts)

    def _leave_home(self, counts: Array) -> None:
        self.gone = self.gone + _by_age(counts)
        self._count("left_home", counts)

    def _move(self, origin: int, to: int, rates: Array, children: Array, along_with: Flows | None = None) -> None:
        """With what it means for the mover's parents, if it leaves their home or returns to it."""
        self.moves.add(origin, to, rates, children, along_with)
        was, stays = (self.layout.roles[end] == "with_parents" for end in (origin, to))
        if was and not stays:
            self._leave_home(rates * self.years[origin])
        elif stays and not was:
            self.homeless = self.homeless + _by_age(rates * self.years[origin] * (children == 0)[:, None, None])

    def _of_partners(self, position: int, events: Array) -> Array:
        """The rates at which these events happen to the partners of people in a position, class by class."""
        years, weighted = self.years[position], self.partners.of_partners
        pattern = ratio(weighted(added(events, OTHER)), weighted(added(years, OTHER)))
        return pattern * ratio(np.flip(_by_class(events), SEX), _by_class(pattern * years))

    def _with_men(self, position: int, rates: Array) -> Array:
        """Partnered men follow their partners, where children come or go."""
        if self.layout.roles[position] != "partnered":
            return rates
        return rates * self.women + self._of_partners(position, rates * self.women * self.years[position])

    def _own_moves(self) -> None:
        """Those that need no partner's consent."""
        roles = self.layout.roles
        for (origin, to), rates in self.stated.positions.items():
            if roles[to] == "institution":
                self._move(origin, to, rates, self.none)
                if roles[origin] == "single":
                    self.bereft = self.bereft + added(self.counts * rates * self.years[origin], CHILDREN, OTHER)
            elif "partnered" not in (roles[origin], roles[to]):
                self._move(origin, to, rates, self.same)

    def _births(self, mother_moves: Flows | None) -> None:
        """A mother who has no household starts one. The step may count births from other women than its moves."""
        layout, fertility = self.layout, self.stated.fertility
        expected = _together(_by_area(rates * years) for rates, years in zip(fertility, self.years))
        factor = ratio(_by_area(_together(self.tally.births)), expected)
        newborn = (np.arange(len(layout.axes.ages)) == 0)[:, None, None, None]
        for position, role in enumerate(layout.roles):
            rates = factor * fertility[position]
            to = position if role in ("single", "partnered") else layout.single
            self._move(position, to, rates, self.one_more, mother_moves)
            if role == "partnered":
                self._move(position, to, self._of_partners(position, rates * self.years[position]), self.one_more)
            self._beyond_top(_by_area(rates * self.years[position] * (self.counts == layout.top)), newborn)

    def _beyond_top(self, children: Array, ages: Array) -> None:
        self.homeless = self.homeless + children * ratio(ages, added(ages, AGE))
        self._count("placed_beyond_top", children)

    def _unions(self, position: int) -> None:
        """Each brings their children. Here the last axis has the number that the other brings."""
        roles, top = self.layout.roles, self.layout.top
        ways = {
            origin: rates
            for (origin, to), rates in self.stated.positions.items()
            if to == position and roles[origin] != "partnered"
        }
        if not ways:
            return
        asked = added(_together(rates * self.years[origin] for origin, rates in ways.items()), OTHER)
        offered = np.swapaxes(self.partners.of_partners(asked), CHILDREN, OTHER)
        shares = ratio(offered, added(offered, OTHER))
        each_sex = added(asked, AGE, CHILDREN)
        unions = each_sex * _to_harmonic_mean(each_sex, np.flip(each_sex, SEX))
        wanted = added(asked * shares, AGE) * ratio(1, each_sex)
        agreed = _to_harmonic_mean(wanted, np.swapaxes(np.flip(wanted, SEX), CHILDREN, OTHER))
        shares = shares * agreed * ratio(unions, added(asked * shares * agreed, AGE, CHILDREN, OTHER))
        for brought in self.same:
            for origin, rates in ways.items():
                together = np.minimum(self.same + brought, top)
                self._move(origin, position, rates * shares[..., brought : brought + 1], together)
        self._count("unions", unions * self.women)
        self._beyond_top(
            _by_area(asked * shares * self.women * np.maximum(self.counts + self.same - top, 0)), self.at_home
        )

    def _separations(self, position: int) -> None:
        """And moves from one kind of union to another, which both partners make too."""
        roles, years = self.layout.roles, self.years[position]
        ways = {to: rates for (origin, to), rates in self.stated.positions.items() if origin == position}

        def agreed(rates: Array) -> Array:
            asked = _by_class(rates * years)
            return _to_harmonic_mean(asked, np.flip(asked, SEX))

        for to in (to for to in ways if roles[to] == "partnered"):
            self._move(position, to, ways[to] * agreed(ways[to]), self.same)
        apart = {to: rates for to, rates in ways.items() if roles[to] in ("single", "with_parents")}
        factor = agreed(sum(apart.values(), 0 * years))
        for to, rates in apart.items():
            self._part(position, to, rates * factor, self.keeps_children)
            self._count("separations", rates * factor * years * self.women)

    def _part(self, position: int, to: int, rates: Array, keeps_children: Array) -> None:
        self._move(position, to, rates * keeps_children, self.same)
        self._move(position, to, rates * (1 - keeps_children), self.none)

    def _lost_partners(self, position: int) -> None:
        """Whoever stays behind has the children."""
        layout, years = self.layout, self.years[position]
        into_care = [self.stated.positions.get((position, to), 0) for to in layout.having("institution")]
        for event, to, lost in (
            ("widowed", layout.widowed, np.maximum(self.tally.deaths[position], 0)),
            ("parted_by_institution", layout.single, sum(into_care) * years),
        ):
            self._move(position, to, self._of_partners(position, lost), self.same)
            self._count(event, lost)

    def _orphans(self) -> None:
        """Those who are old enough to leave home keep a household themselves, and the others are placed."""
        layout = self.layout
        bereft = self.bereft + added(self.counts * self._over(self.tally.deaths, "single"), CHILDREN, OTHER)
        risks = self.generations.risks(np.maximum(bereft, 0), self.at_home)
        orphans, grown = risks * self.at_home, risks * self.at_home * self.stated.can_leave
        for position in layout.having("with_parents"):
            self.moves.add(position, layout.single, risks * self.stated.can_leave, self.none)
        self.homeless = self.homeless + orphans - grown
        self._count("orphans_on_their_own", grown)
        self._count("orphans_placed", orphans - grown)

    def _migrants(self) -> None:
        """Migration stays as stated. Partners and children whom it does not match have left their families."""
        layout, tally = self.layout, self.tally
        if not any(counts.any() for counts in tally.travelled):
            return
        with_adults = self._over(tally.arrived, "single") + self.women * self._over(tally.arrived, "partnered")
        unmatched = _by_area(self._over(tally.arrived, "with_parents")) - _by_area(self.counts * with_adults)
        moving, present = (
            added(self._over(grids, "partnered"), CHILDREN, OTHER) for grids in (tally.travelled, self.years)
        )
        pattern = np.minimum(ratio(moving, present), 1)
        pattern = pattern + np.flip(pattern, SEX)
        keeps_children = np.where(self.women, 1, layout.with_father)
        for position in layout.having("partnered"):
            arrived, years = _by_class(tally.arrived[position]), self.years[position]
            surplus = np.maximum(arrived - np.flip(arrived, SEX), 0)
            rates = pattern * ratio(surplus, _by_class(pattern * years))
            self._part(position, layout.single, rates, keeps_children)
            self._count("parted_by_migration", rates * years)
            unmatched = unmatched - _by_area(self.counts * rates * years * keeps_children * ~self.women)
        ages = _by_age(self._over(tally.travelled, "with_parents")) + 1e-9 * self.at_home
        unmatched = unmatched * ratio(ages, added(ages, AGE))
        arriving, leaving = np.maximum(unmatched, 0), np.maximum(-unmatched, 0)
        self.homeless, self.gone = self.homeless + arriving, self.gone + leaving
        self._count("placed_by_migration", arriving)
        self._count("lost_by_migration", leaving)

    def _heads(self, position: int) -> Array:
        return self.years[position] * (self.women if self.layout.roles[position] == "partnered" else 1)

    def _children_leave(self) -> None:
        """Each child goes at the mean rate of the children whom parents of that sex and age have at home."""
        keepers, weighted = self.layout.having("single", "partnered"), self.generations.of_children
        gone = np.maximum(self.gone, 0)
        rates = self.counts * ratio(weighted(gone), weighted(self.at_home))
        rates = rates * ratio(_by_area(self.gone), _together(_by_area(rates * self._heads(at)) for at in keepers))
        for position in keepers:
            self._move(position, position, self._with_men(position, rates), np.maximum(self.same - 1, 0))

    def _children_arrive(self) -> None:
        """They join women who have room, and are of an age to be their mothers."""
        keepers, room = self.layout.having("single", "partnered"), self.women * (self.counts < self.layout.top)
        women = added(room * self._over(self.years, "single", "partnered"), CHILDREN, OTHER)
        rates = room * self.generations.homes_for(self.homeless, women)
        for position in keepers:
            self._move(position, position, self._with_men(position, rates), self.one_more)
