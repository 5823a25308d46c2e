"""The stable population of many states, from its newborns: the step's matrix over all cells is never formed."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import linalg as sparse_linalg

from msproj.arrays import Array, at_ages, quotient, sum_by
from msproj.demography.births import rates_by_part
from msproj.demography.crossings import Crossing, Crossings
from msproj.demography.forces import Forces
from msproj.demography.lineages import WORST_CONDITION, Lineage, lineages
from msproj.demography.onward import for_many_steps
from msproj.demography.operators import (
    IDENTITY,
    Operator,
    linked_sets,
    of_matrix,
    picked,
    places_within,
    redistribution,
    repeated,
    scaling,
)
from msproj.demography.polynomial_roots import Dominant
from msproj.demography.pooling import Pooling
from msproj.demography.renewal import Renewal, balanced, reachable, too_close, unchanged
from msproj.demography.stable import SAME_GROWTH, Stable, Unsuited
from msproj.demography.step import Step
from msproj.demography.vector_table import VectorTable

_LEAST_GAP = 1e-7  # between two sets' growth in a generation; round-off over this is the error of the shares
_DENSE_EIGENVALUES = 300
_OPEN_GROUP_BEARS = (
    "the open age group bears children",
    "End fertility with a zero, as in by_age: {15: 0.05, 50: 0}, and start the open group after that age.",
)


def _linked(forces: Forces) -> Array:
    return linked_sets(forces.axes.states.size, forces.transitions, forces.moves_at_age, forces.newborn_moves)


def _children(forces: Forces, sex: int, age: int, rates: Array, years: Operator) -> Operator | None:
    """Those of one sex, from the `years` that women live in an age group."""
    births = picked(rates, (0, age)) * picked(forces.sex_shares, (sex, age))
    if not births.any():
        return None
    born = scaling(births) if years is IDENTITY else scaling(births) @ years
    return redistribution(forces.newborn_moves, (sex, age)) @ born if forces.newborn_moves else born


def _fertility_by_part(forces: Forces) -> tuple[Array, Array]:
    return (forces.fertility_by_age(),) * 2 if forces.fertility is None else rates_by_part(forces)


class Generations:
    """A step with no migrants, whose people may be negative, as operators from each age group to the next."""

    def __init__(self, step: Step) -> None:
        self.step, self.axes, forces = step, step.axes, step.forces
        sexes, ages, self.size = self.axes.shape
        self._before = Crossings(step.old, step.notes, step.before)
        self._after = self._before if step.after is step.before else Crossings(step.new, step.notes, step.after)
        entry = "stay" if forces.from_probabilities and step.whole else "enter"
        cradles = [self._after(entry, (sex, 0)) for sex in range(sexes)]
        self.cradles = [cradle.end for cradle in cradles]
        # Girls who bear children in the step of their own birth: `_girls` counts their daughters in with them.
        self._at_once = [self._born_at_once(sex, cradles[self.axes.mothers]) for sex in range(sexes)]
        self._girls = IDENTITY
        if own_daughters := self._at_once[self.axes.mothers]:
            step.advance(np.ones(self.axes.shape))  # it refuses births that feed themselves without end
            self._girls = repeated(own_daughters, self.size)
            self.cradles[self.axes.mothers] @= self._girls
        parts = [[self._parts(sex, age) for age in range(ages - 1)] for sex in range(sexes)]
        self.onward = [[end for end, _, _ in own] for own in parts]
        self.again = [self._before("stay", (sex, ages - 1)).end for sex in range(sexes)]
        self.pooled = isinstance(step.parts.pooling, Pooling) and not step.whole
        linked = _linked(forces)
        self.renewals = [self._renewal(sex, parts[self.axes.mothers], linked) for sex in range(sexes)]
        self.renewal = self.renewals[self.axes.mothers]
        if isinstance(step.parts.pooling, Pooling) and self.pooled:
            for sex in range(sexes):
                ratio = picked(step.parts.pooling.open_per_last_closed, (sex,), 2)
                below = of_matrix(picked(step.parts.pooling.last_closed_per_both, (sex,), 2))
                together = (self.onward[sex][-1] + self.again[sex] @ of_matrix(ratio)) @ below
                self.onward[sex][-1] = self.again[sex] = together
        self.lineages = [(one, one.growth()) for one in lineages(self.renewal)]

    def _parts(self, sex: int, age: int) -> tuple[Operator, Operator, Operator | None]:
        """The people at the end of a step from an age group, and their exposure in that group and in the next."""
        jumps = self.step.forces.moves_at_age
        jump = redistribution(jumps, (sex, age + 1))
        if self.step.whole:
            whole = self._before("stay", (sex, age)).after(jump)
            return whole.end, whole.exposure, None
        first = self._before("leave", (sex, age))
        second = self._after("enter", (sex, age + 1)).after(jump @ first.end if jumps else first.end)
        return second.end, first.exposure, second.exposure

    def _born_at_once(self, sex: int, cradle: Crossing) -> Operator | None:
        """The children of one sex whom newborn girls bear before the step ends."""
        forces = self.step.forces
        years = cradle.exposure if forces.mother_moves else self.axes.step / 2 * cradle.end
        return _children(forces, sex, 0, _fertility_by_part(forces)[1], years)

    def _renewal(self, sex: int, parts: list[tuple[Operator, Operator, Operator | None]], linked: Array) -> Renewal:
        """As the rules in `births`, for the children of one sex."""
        forces = self.step.forces
        leaving, entering = _fertility_by_part(forces)
        pooled_years = self.pooled and forces.mother_moves and at_ages(leaving, [-2]).any()
        if entering[:, -1].any() or leaving[:, -1].any() or pooled_years:
            raise Unsuited(*_OPEN_GROUP_BEARS)
        bearing = np.nonzero(leaving[0, :-1] + entering[0, 1:])[0]
        parts = parts[: bearing.max(initial=0) + 1]
        early: list[Operator | None] = []
        late: list[Operator | None] = []
        for age, (_, first, second) in enumerate(parts):
            if forces.mother_moves:
                before = _children(forces, sex, age, leaving, first)
                after = _children(forces, sex, age + 1, entering, second) if second else None
                early.append(before + after if before and after else before or after)
                late.append(None)
            else:
                early.append(_children(forces, sex, age, self.axes.step / 2 * leaving, IDENTITY))
                late.append(_children(forces, sex, age + 1, self.axes.step / 2 * entering, IDENTITY))
        return Renewal(linked, self.cradles[self.axes.mothers], [end for end, _, _ in parts], early, late)

    def path(self, shares: Array) -> Iterator[tuple[Array, float]]:
        """The people are rescaled only if they must be, since the step remembers them as it left them."""
        step, people = for_many_steps(self.step), shares.reshape(self.axes.shape)
        while True:
            before, people = people.sum(), step.advance(people).end
            total = people.sum()
            yield people.ravel() / total, total / before
            people = people if 1e-100 < total < 1e100 else people / total

    def _aged(self, girls: Array, ratio: float, joining: Array | None = None) -> Array:
        """(sex, age, state), from the newborn girls and any who join. The open group has only one step's entrants."""
        people = np.zeros(self.axes.shape) if joining is None else joining.copy()
        for sex, renewal in enumerate(self.renewals):
            newborn = girls[:, None]
            if renewal is not self.renewal:
                newborn = renewal.discounted(ratio)(newborn)
                newborn += 0 if joining is None else renewal.children_of(joining[self.axes.mothers])[:, None]
                if at_once := self._at_once[sex]:
                    newborn += at_once(self._girls(girls[:, None]))
            people[sex, 0] += self.cradles[sex](newborn)[:, 0]
            for age, onward in enumerate(self.onward[sex]):
                people[sex, age + 1] += onward(people[sex, age, :, None])[:, 0] / ratio
        return people

    def _people(self, girls: Array, ratio: float, joining: Array | None = None) -> Array:
        people = self._aged(girls, ratio, joining)
        for sex, again in enumerate(self.again):
            people[sex, -1] = repeated(1 / ratio * again, self.size)(people[sex, -1, :, None])[:, 0]
        return people

    def _born_from(self, people: Array) -> Array:
        """The states in which these people's descendants are ever born."""
        daughters = self.renewal.children_of(1.0 * (people[self.axes.mothers] != 0))
        return reachable(self.renewal.discounted(1), daughters != 0)

    def _oldest_root(self, matters_from: float, people: Array | None = None) -> float:
        """The open group's own ratio, in all states or where these people lead. It is 0 if too small to matter."""
        found = [0.0]
        for sex, again in enumerate(self.again):
            if self.pooled or again.backward(np.ones((self.size, 1))).max() >= matters_from:
                among = np.ones(self.size, dtype=bool)
                if people is not None:
                    entrants = self._aged(1.0 * self._born_from(people), 1, 1.0 * (people != 0))[sex, -1]
                    among = reachable(again, entrants != 0)
                found.append(_largest_modulus(again @ scaling(among), self.size))
        return max(found)

    def _require_births_ahead(self, ratio: float) -> None:
        if self._oldest_root(ratio - 1e-6) >= ratio - 1e-6:
            raise Unsuited(
                "births do not keep up with survival in the open age group",
                "Check the scale of fertility, or give the open group a higher death rate.",
            )

    def _reached(self, people: Array) -> list[tuple[Lineage, Dominant]]:
        born = self._born_from(people)
        return [(one, found) for one, found in self.lineages if born[one.states[0]]]

    def stable(self, population: Array) -> Stable:
        renewal, reached = self.renewal, self._reached(population)
        ratio = max((found.ratio for _, found in reached), default=0)
        self._require_births_ahead(ratio)
        leaders = [(one, found) for one, found in reached if found.ratio > ratio - SAME_GROWTH]
        _require_apart(renewal, leaders, self.lineages, lambda found: np.log(found.ratio / ratio) * found.lag)
        generation, newborn = renewal.discounted(ratio), _on_all_states(renewal, leaders)
        leading = _members(renewal, leaders)
        faster = _members(renewal, [pair for pair in self.lineages if pair[1].ratio > ratio + SAME_GROWTH])
        undefined = reachable(generation.T, faster) if faster.any() else faster

        girls = unchanged(generation, reachable(generation, leading), newborn, leading, renewal.linked)
        ancestors = reachable(generation.T, leading) & ~undefined
        worth = unchanged(generation.T, ancestors, 1.0 * leading, newborn, renewal.linked)
        if np.linalg.norm(worth * leading) * np.linalg.norm(newborn) > WORST_CONDITION * len(leaders):
            raise too_close()
        shares, values = _without_round_off(self._people(_without_round_off(girls), ratio)), np.zeros(self.axes.shape)
        both = np.array(list(renewal.worth(np.column_stack([_without_round_off(worth), undefined]), ratio)))[::-1]
        values[self.axes.mothers, : len(both)] = _without_round_off(both[..., 0])
        classes = self._classes(reached)

        def by_set(cells: Array) -> Array:
            return sum_by(cells.sum(axis=(0, 1)), renewal.linked, renewal.linked.max() + 1)[renewal.linked]

        if len(leaders) > 1:  # sets that tie keep the proportions, and the values, that plain iteration gives them
            renewing = np.zeros(shares.size)
            renewing[np.concatenate([cells for cells, own in classes if own > ratio - SAME_GROWTH])] = 1
            values *= quotient(by_set(shares * renewing.reshape(shares.shape)), by_set(values * shares), 0)
            shares *= quotient(by_set(values * population), by_set(values * shares), 0)
        values[self.axes.mothers, : len(both)][both[..., 1] != 0] = np.nan
        shares = shares.ravel() / shares.sum()
        self._require_kept(shares, ratio * shares)
        return Stable(ratio, shares, values.ravel(), max(one.followed for one, _ in leaders), classes, None)

    def _require_kept(self, people: Array, expected: Array) -> None:
        advanced = self.step.advance(people.reshape(self.axes.shape)).end.ravel()
        if not np.abs(advanced - expected).sum() <= 10 * SAME_GROWTH * np.abs(people).sum():
            raise Unsuited("one step of a projection does not confirm the answer", "Use wider age groups.")

    def _classes(self, reached: list[tuple[Lineage, Dominant]]) -> list[tuple[Array, float]]:
        """A lineage's cells are those that its newborns reach, and from which they are born."""
        renewal, (_, ages, size) = self.renewal, self.axes.shape
        firsts = [one.states[0] for one, _ in reached]
        batches, columns = np.divmod(places_within(renewal.linked[firsts]), 64)
        classes = {}
        for batch in range(batches.max() + 1):
            chosen = np.flatnonzero(batches == batch)
            newborn = np.zeros((size, columns[chosen].max() + 1))
            for at in chosen:
                newborn[reached[at][0].states, columns[at]] = 1
            on_cycle = (renewal.women(newborn) != 0) & (np.array(list(renewal.worth(newborn, 1)))[::-1] != 0)
            for at in chosen:
                states = np.flatnonzero(renewal.linked == renewal.linked[firsts[at]])
                age, state = np.nonzero(on_cycle[:, states, columns[at]])
                classes[at] = (self.axes.mothers * ages + age) * size + states[state], reached[at][1].ratio
        return sorted(classes.values(), key=lambda pair: pair[0][0])

    def damping_ratio(self, stable: Stable, population: Array) -> float:
        (leader, first), *others = sorted(self._reached(population), key=lambda pair: -pair[1].ratio)
        second = max((found.ratio for _, found in others), default=0)
        if second < stable.ratio - SAME_GROWTH:
            second = float(np.maximum(second, leader.second_modulus(first)))
        if np.isnan(second):
            return np.nan
        second = max(second, self._oldest_root(second, population))
        return stable.ratio / second if second else np.nan

    def fastest_from(self, people: Array) -> float:
        """The largest ratio by which their descendants grow; at least where that is near one or above."""
        ratios = [found.ratio for _, found in self._reached(people)]
        return max([*ratios, self._oldest_root(1 - 1e-6, people)])

    def stationary(self, migrants: Array) -> Array:
        self._require_births_ahead(1)
        daughters = self.renewal.children_of(migrants[self.axes.mothers])
        girls = balanced(self.renewal.discounted(1), self._born_from(migrants), daughters, daughters)
        people = self._people(girls, 1, migrants).ravel()
        self._require_kept(people, people - migrants.ravel())
        return people


def _members(renewal: Renewal, several: list[tuple[Lineage, Dominant]]) -> Array:
    return np.isin(np.arange(renewal.size), np.concatenate([[], *(one.states for one, _ in several)]))


def _on_all_states(renewal: Renewal, several: list[tuple[Lineage, Dominant]]) -> Array:
    newborn = np.zeros(renewal.size)
    for one, found in several:
        newborn[one.states] = found.vector
    return newborn


def _require_apart(
    renewal: Renewal,
    leaders: list[tuple[Lineage, Dominant]],
    every: list[tuple[Lineage, Dominant]],
    gap_of: Callable[[Dominant], float],
) -> None:
    """No other root may be near a leader's, in its own lineage or in one that is linked to it."""
    near = [renewal.linked[one.states[0]] for one, found in every if abs(gap_of(found)) < _LEAST_GAP]
    counts = np.bincount(near, minlength=renewal.size)
    if any(found.gap < _LEAST_GAP or counts[renewal.linked[one.states[0]]] > 1 for one, found in leaders):
        raise too_close()


def _without_round_off(vector: Array) -> Array:
    return np.where((vector < 0) & (vector > -1e-11 * vector.max()), 0, vector)


def _largest_modulus(operator: Operator, size: int) -> float:
    if size > _DENSE_EIGENVALUES:
        acting = sparse_linalg.LinearOperator((size, size), lambda x: operator(x.reshape(-1, 1)), dtype=float)
        try:
            largest = sparse_linalg.eigs(acting, 1, v0=np.ones(size), ncv=60, tol=1e-12, maxiter=50)[0]
            return float(abs(largest[0]))
        except sparse_linalg.ArpackError:
            pass
    return float(np.abs(np.linalg.eigvals(operator(np.eye(size)))).max())


def daughters_by_age(table: VectorTable) -> tuple[float, Array]:
    """The net reproduction rate, and how the daughters behind it are spread over their mothers' age groups."""
    forces, axes = table.forces, table.forces.axes
    fertility, line = forces.fertility_by_age(), (axes.mothers,)
    if fertility[:, -1].any():
        raise Unsuited(*_OPEN_GROUP_BEARS)
    ages = range(fertility[0].any(axis=-1).nonzero()[0].max(initial=0) + 1)
    renewal = Renewal(
        _linked(forces),
        IDENTITY,
        [table.group("survival", line, age) for age in ages],
        [_children(forces, axes.mothers, age, fertility, table.group("years", line, age)) for age in ages],
        [None for _ in ages],
    )
    every, by_age = [(one, one.reproduction()) for one in lineages(renewal)], np.zeros(len(axes.ages))
    if not every:
        return 0.0, by_age
    leader = max(every, key=lambda pair: pair[1].level)
    level, leading = leader[1].level, _members(renewal, [leader])
    _require_apart(renewal, [leader], every, lambda found: np.log(found.level / level))
    generation, newborn = 1 / level * renewal.discounted(1), _on_all_states(renewal, [leader])
    girls = unchanged(generation, reachable(generation, leading), newborn, leading, renewal.linked)
    by_age[renewal.lags - 1] = renewal.by_lag(girls[:, None]).sum(axis=(1, 2))
    return level, by_age
