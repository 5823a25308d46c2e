"""The likelihood of states seen at visits, and its exact gradient. Arrays here are (state or move, piece).

A *chain* runs from a visit with a known state to the next such visit, through any with less. It is made of *pieces*
with constant rates. Probabilities are carried forwards through the pieces, and the chance of what is seen later is
carried backwards.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msproj.arrays import Array
from msproj.estimation.recording import Opening, Recording

_CHUNK = 4096  # pieces at a time, so that the series stays in the processor's cache
_FASTEST = 300.0  # moves in one piece, beyond which the series is not worth following


@dataclass(frozen=True, eq=False)
class Level:
    """The k-th piece of every chain that has one. Chains are sorted longest first, so these are the first few."""

    design: Array  # (term, piece)
    lengths: Array  # years; for a logit, the share of a step
    seen: Array  # the code of what was recorded at the end of each piece


@dataclass(frozen=True, eq=False)
class Chains:
    """Coefficients have a row for each move, then for each mistake in recording, then for each state of `opening`."""

    recording: Recording
    origin: Array
    destination: Array
    logit: bool
    first: Array  # (state, chain): the shares in which each begins
    levels: list[Level]
    dying: Array  # the chains that end in a dated death
    at_death: Array  # (term, dying chain)
    fatal: Array  # (move, dying chain): the moves by which each may have died
    opening: Opening | None = None  # the chains whose first state is not known

    @property
    def states(self) -> int:
        return len(self.first)

    @cached_property
    def _leaves(self) -> Array:
        return np.eye(self.states)[:, self.origin]

    @cached_property
    def _changes(self) -> Array:
        return np.eye(self.states)[:, self.destination] - self._leaves

    def intensities(self, coefficients: Array, design: Array) -> Array:
        """Rates, or for a logit probabilities, from coefficients (move, term)."""
        odds = np.exp(np.minimum(coefficients @ design, 200))
        return odds / (1 + self._leaves.T @ (self._leaves @ odds)) if self.logit else odds

    def _by_predictor(self, values: Array, slopes: Array) -> Array:
        """From derivatives by the intensities to derivatives by their linear predictors."""
        scaled = values * slopes
        return scaled - values * (self._leaves.T @ (self._leaves @ scaled)) if self.logit else scaled

    def _carry(self, moves: Array, before: Array, after: Array | None = None) -> tuple[Array, Array, Array]:
        """For expected `moves` (intensity x length): the probabilities at the end of each piece.

        Given `after`, also that chance as it stands at the start, and the derivative of their product by `moves`.
        """
        if self.logit:
            end = before + self._changes @ (moves * before[self.origin])
            if after is None:
                return end, end, moves
            gain = self._changes.T @ after
            return end, after + self._leaves @ (moves * gain), gain * before[self.origin]
        pace = np.maximum((self._leaves @ moves).max(axis=0), 1e-12)
        if pace.max() > _FASTEST:
            raise OverflowError
        order = np.argsort(pace)  # pieces of like pace need a like number of terms
        results = [np.empty_like(before), np.empty_like(before), np.empty_like(moves)]
        for start in range(0, len(order), _CHUNK):
            own = order[start : start + _CHUNK]
            parts = self._series(
                moves.take(own, axis=1),
                pace[own],
                before.take(own, axis=1),
                None if after is None else after.take(own, axis=1),
            )
            for whole, part in zip(results, parts):
                for row, values in zip(whole, part):  # twice as quick as whole[:, own]
                    row[own] = values
        return results[0], results[1], results[2]

    def _series(self, moves: Array, pace: Array, before: Array, after: Array | None) -> tuple[Array, ...]:
        """Uniformisation: exp(Q) = the Poisson mixture of the powers of I + Q / pace, with no negative term."""
        shares, weight = moves / pace, np.exp(-pace)
        weights, leaving, end, current = [weight], [], weight * before, before
        while len(weights) <= max(pace[-1], self.states) or weight[-1] > 1e-15:
            leaving.append(current[self.origin])
            current = current + self._changes @ (shares * leaving[-1])
            weight = weight * pace / len(weights)
            weights.append(weight)
            end += weight * current
        if after is None:
            return (end,)
        back, slopes = weights.pop() * after, np.zeros_like(moves)
        while weights:
            gain = self._changes.T @ back
            slopes += gain * leaving.pop()
            back += self._leaves @ (shares * gain) + weights.pop() * after
        return end, back, slopes / pace

    def _parts(self, coefficients: Array) -> tuple[Array, Array, Array, Array]:
        """The moves' coefficients; the chance of each record in each state, and its slopes; and `opening`'s shares."""
        moves, mistakes, starts = np.split(coefficients, np.cumsum([len(self.origin), len(self.recording.true)]))
        shares = self.opening.shares(starts) if self.opening else self.first[:, :0]
        return moves, *self.recording.chances(mistakes[:, 0]), shares

    def forward(self, coefficients: Array, to_the_end: bool = True) -> list[Array]:
        """The chance of each state and of the records so far, at the start of each level, and last at each end."""
        rates, recorded, _, shares = self._parts(coefficients)
        now, starts = self.first.copy(), []
        if self.opening:
            now[:, self.opening.chains] = shares * recorded[:, self.opening.seen]
        for level, later in zip(self.levels, [*self.levels[1:], None]):
            starts.append(now[:, : len(level.lengths)].copy())
            count = len(level.lengths) if to_the_end else len(later.lengths) if later else 0
            if count:
                moves = self.intensities(rates, level.design[:, :count]) * level.lengths[:count]
                now[:, :count] = self._carry(moves, now[:, :count])[0] * recorded.take(level.seen[:count], axis=1)
        return [*starts, now]

    def scores(self, coefficients: Array, used: Array) -> tuple[Array, Array]:
        """Each chain's log likelihood, and its derivatives (parameter, chain) by the coefficients marked `used`."""
        rates, recorded, by_mistake, shares = self._parts(coefficients)
        (move, term), true = np.nonzero(used[: len(rates)]), self.recording.true
        *starts, ends = self.forward(coefficients, to_the_end=False)
        deadly, chance = self.intensities(rates, self.at_death), np.ones_like(self.first)
        chance[:, self.dying] = self._leaves @ (deadly * self.fatal)
        scores, done = np.zeros((used.sum(), chance.shape[1])), 0
        of_moves, of_mistakes, of_starts = np.split(scores, np.cumsum([len(move), len(true)]))
        for level, before in zip(reversed(self.levels), reversed(starts)):
            count, values = len(level.lengths), self.intensities(rates, level.design)
            later, after = chance[true, :count], chance[:, :count] * recorded.take(level.seen, axis=1)
            end, chance[:, :count], slopes = self._carry(values * level.lengths, before, after)
            of_moves[:, :count] += self._by_predictor(values, slopes * level.lengths)[move] * level.design[term]
            of_mistakes[:, :count] += by_mistake[:, level.seen] * end[true] * later
            ends[:, done:count], done = end[:, done:], count
        slopes = ends[:, self.dying][self.origin] * self.fatal
        of_moves[:, self.dying] += self._by_predictor(deadly, slopes)[move] * self.at_death[term]
        joint = starts[0] * chance
        likelihood = np.maximum(joint.sum(axis=0), 1e-300)
        if opening := self.opening:
            own, (state, term) = opening.chains, np.nonzero(used[len(rates) + len(true) :])
            of_mistakes[:, own] += by_mistake[:, opening.seen] * (shares * chance[:, own])[true]
            surplus = joint[:, own] - shares * likelihood[own]
            of_starts[:, own] = surplus[opening.states[1:]][state] * opening.design[term]
        return np.log(likelihood), scores / likelihood
