"""From probabilities to rates, where the two are mixed or cover another interval than the model's."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from msproj import limits
from msproj.arrays import Array, anywhere, diagonal, first_cell, is_traced, plain, quotient, zeros_for
from msproj.axes import AGE, along, per_matrix
from msproj.demography import kernel
from msproj.demography.ages import regridded
from msproj.demography.flows import Flows, independent
from msproj.demography.forces import EXITS, Forces, Measure, relabelled
from msproj.demography.intervals import ROUND_OFF
from msproj.errors import InputError
from msproj.notes import WORST, Notes

DEAD, ABROAD, LIVING = -2, -1, slice(None, -2)
_ROWS = {"mortality": DEAD, "emigration": ABROAD}
_ROUNDING = 0.005  # published probabilities may add up to this much over one
_EXACT = 1e-9
_ROUNDS = 300
AT_CORNER = "a rate at its floor"  # told to the notes of a traced pass, whose slopes then differ up and down


@dataclass(frozen=True, eq=False)
class Miss:
    """Given and achieved probabilities (..., sex, age, to, from), where `to` ends with dead and abroad."""

    measure: Measure
    given: Array
    achieved: Array

    @property
    def missed(self) -> Array:
        return np.abs(self.given - self.achieved) > _EXACT


def settled(forces: Forces, notes: Notes) -> Forces:
    """Forces that a step can use: all rates, or all probabilities over the step with one labelling."""
    if needs_rates(forces):
        forces = as_rates(forces, notes)[0]
    elif forces.from_probabilities:
        return _as_probabilities(forces, _active_measures(forces), notes)
    return _with_birth_moves(forces)


def needs_rates(forces: Forces) -> bool:
    """Whether there are probabilities that a step cannot use as they stand."""
    if not forces.from_probabilities:
        return False
    kinds = {(one.probability, one.by_cohort, one.interval) for one in _active_measures(forces).values()}
    return _births_need_rates(forces) or kinds not in ({(True, False, None)}, {(True, True, None)})


def _births_need_rates(forces: Forces) -> bool:
    return bool(forces.mother_moves) or (forces.fertility is not None and not forces.axes.aged)


def _active_measures(forces: Forces) -> dict[str, Measure]:
    """A rate of zero is a probability of zero, so it does not make a mixture."""
    sizes = dict(zip(EXITS, (forces.mortality, forces.transitions.outflow, forces.emigration)))
    given = {name: forces.measures[name] for name in EXITS if name in forces.measures}
    return {name: measure for name, measure in given.items() if measure.probability or plain(sizes[name]).any()}


def _as_probabilities(forces: Forces, measures: dict[str, Measure], notes: Notes) -> Forces:
    overall = replace(next(iter(measures.values())), among_survivors=False)
    zero = np.zeros((1, 1, 1))
    mortality = forces.mortality if "mortality" in measures else zero
    emigration = forces.emigration if "emigration" in measures else zero
    moves = forces.transitions if "transitions" in measures else Flows(forces.transitions.size)
    moves = _unconditional(forces, moves, mortality + emigration, overall, notes)
    fit = 1 / np.maximum(1, mortality + emigration + moves.outflow)
    return replace(
        forces,
        mortality=mortality * fit,
        mortality_ages=forces.axes.bounds,
        emigration=emigration * fit,
        transitions=moves.scaled(fit) if (fit < 1).any() else moves,
        measures={**forces.measures, **dict.fromkeys(EXITS, overall)},
    )


def _unconditional(forces: Forces, moves: Flows, gone: Array, measure: Measure, notes: Notes) -> Flows:
    """Probabilities of being in each other state at the end. Crossed dimensions move independently."""
    among_survivors = forces.measure("transitions").among_survivors
    dimensions = moves.by_dimension()
    _require_at_most_one(forces, gone, measure, notes)
    for one in dimensions:
        _require_at_most_one(forces, one.outflow + (0 if among_survivors else gone), measure, notes)
    survivors = np.maximum(1 - gone, 0)
    if among_survivors:
        return independent(moves).scaled(survivors)
    return independent(moves.scaled(quotient(1, survivors, 0))).scaled(survivors) if len(dimensions) > 1 else moves


def _require_at_most_one(forces: Forces, total: Array, measure: Measure, notes: Notes) -> None:
    if total.max() > 1 + _ROUNDING:
        cell = first_cell(total > 1 + _ROUNDING)
        remedy = (
            "Lower those of moving or emigrating at that age."
            if forces.method.death_shares
            else "If they are rates, put them under rates; if the moves are shares of those who survive, "
            "say among: survivors."
        )
        raise InputError(
            f"the probabilities of leaving add up to {total[cell]:.6g}, which is over 1 "
            f"({_cell(forces, measure, *cell[-3:])}). {remedy}"
        )
    if total.max() > 1 + 1e-6:
        notes.warn(
            f"some probabilities add up to as much as {WORST}, and were scaled to 1 as rounded figures",
            f"{total.max():.6g}",
            total.max(),
        )


def _cell(forces: Forces, measure: Measure, sex: int, position: int, state: int | None = None) -> str:
    if measure.age_at == "start" and forces.axes.aged:
        return (
            forces.axes.cell(sex, position - 1, state)
            if position
            else f"newborns, {forces.axes.cell(sex, None, state)}"
        )
    return forces.axes.cell(sex, position, state)


def _with_birth_moves(forces: Forces) -> Forces:
    """A birth that moves its mother is a transition at the rate of fertility."""
    if not forces.mother_moves or forces.fertility is None:
        return forces
    by_cohort = forces.measure("transitions").by_cohort
    fertility = relabelled(forces.fertility, forces.measure("fertility").by_cohort, by_cohort)
    shares = forces.mother_moves.transformed(lambda values: relabelled(values, False, by_cohort))
    labelling = forces.measure("transitions")
    return replace(
        forces,
        fertility=fertility,
        transitions=forces.transitions + shares.scaled(fertility * forces.axes.only_mothers),
        measures={**forces.measures, "transitions": labelling, "fertility": labelling},
    )


def as_rates(forces: Forces, notes: Notes) -> tuple[Forces, list[Miss]]:
    """The rates that give the stated probabilities while competing with the stated rates.

    Each round compares the probabilities that the rates so far imply with the stated ones, and corrects the rates
    by the difference of their logarithms. With probabilities alone, the first round gives -log(P)/h.
    """
    groups: dict[Measure, list[str]] = {}
    for name in EXITS:
        if forces.measure(name).probability:
            groups.setdefault(replace(forces.measure(name), among_survivors=False), []).append(name)
    if not groups:
        return forces, []
    _require_room(forces, [name for names in groups.values() for name in names])
    solver = _Solver(forces, notes)
    for _ in range(_ROUNDS):
        if max([solver.improve(measure, names) for measure, names in groups.items()]) < 1e-13:
            break
    misses = [solver.miss(measure, names) for measure, names in groups.items()]
    for miss in misses:
        _report(forces, miss, notes)
        if is_traced(solver.moves) and "transitions" in groups[miss.measure] and _at_corner(miss, plain(solver.moves)):
            notes.had_effect(AT_CORNER)
    return solver.result(), misses


def _require_room(forces: Forces, names: list[str]) -> None:
    sexes, ages, size = forces.axes.shape
    most = math.isqrt(limits.CONVERTED_VALUES // (sexes * ages))
    if size <= most:
        return
    remedy = f"Give {' and '.join(names)} under rates, as events per person-year"
    if needs_rates(forces) and not _births_need_rates(forces):
        remedy += "; or for life tables, projections and stable populations, give every exit under probabilities, "
        remedy += "with the same age_at and no interval"
    raise InputError(
        f"turning these probabilities into rates needs a matrix for each sex and age. The limit is {most:,} states "
        f"here, and there are {size:,}. {remedy}."
    )


def _at_corner(miss: Miss, moves: Array) -> bool:
    """Whether some move's probability is met exactly by way of other states, with a rate of zero."""
    by_others = (miss.given[..., LIVING, :] > 1e-6) & (moves < _EXACT) & ~miss.missed[..., LIVING, :]
    return bool((by_others & ~np.eye(moves.shape[-1], dtype=bool)).any())


class _Solver:
    def __init__(self, forces: Forces, notes: Notes) -> None:
        self.forces, self.notes, self.axes = forces, notes, forces.axes
        mortality = forces.mortality
        if forces.finer_mortality:
            notes.assume("probabilities become rates against each group's mean death rate, and not its finer ones")
            mortality = regridded(mortality, forces.mortality_ages, self.axes.bounds)
        self.stated = {
            "mortality": mortality,
            "transitions": forces.transitions.values(),
            "emigration": forces.emigration,
        }
        self.lead = np.broadcast_shapes(*(values.shape[:-3] for values in self.stated.values()))
        self.rates = {
            name: np.zeros((1, 1, 1)) if forces.measure(name).probability else self.stated[name] for name in _ROWS
        }
        size = self.axes.states.size
        self.moves = (
            np.zeros((1, 1, size, size)) if forces.measure("transitions").probability else forces.transitions.matrix()
        )

    def _generator(self, measure: Measure) -> Array:
        """Rates from each state (columns) to each other, and to dead and abroad; each column sums to zero."""
        sexes, ages, size = self.axes.shape
        generator = zeros_for((*self.lead, sexes, ages + measure.by_cohort, size + 2, size + 2), *self.stated.values())
        for name, row in _ROWS.items():
            generator[..., row, LIVING] = relabelled(
                self.rates[name], self.forces.measure(name).by_cohort, measure.by_cohort
            )
        flat = self.moves.reshape(*self.moves.shape[:-2], -1)
        flat = relabelled(flat, self.forces.measure("transitions").by_cohort, measure.by_cohort)
        generator[..., LIVING, LIVING] = flat.reshape(*flat.shape[:-1], size, size)
        return generator - diagonal(generator.sum(axis=-2))

    def _spans(self, measure: Measure) -> tuple[Array, Array]:
        """The years that each probability covers, and whether its people are born during them."""
        spans = np.full(len(self.axes.ages) + 1, self.axes.step) if measure.by_cohort else self.axes.widths
        spans = np.full_like(spans, measure.interval) if measure.interval else spans
        newborn = np.zeros(len(spans), dtype=bool)
        if measure.age_at == "start":
            newborn[0] = True
        elif measure.age_at == "end" and self.axes.ages[0] == 0:
            newborn[:-1] = self.axes.bounds + self.axes.step <= spans[0]
        return per_matrix(spans), per_matrix(newborn) & self.axes.aged

    def _implied(self, generator: Array, measure: Measure, linear: Array) -> Array:
        spans, newborn = self._spans(measure)
        survival, mean, _ = kernel.exponential(-spans * generator)
        if linear.any():
            straight = kernel.linear(-spans * generator, np.zeros(generator.shape[-1]))
            survival, mean = np.where(linear, straight[0], survival), np.where(linear, straight[1], mean)
        return np.where(newborn, mean, survival)

    def _linear(self, measure: Measure, names: list[str]) -> Array:
        """Where the linear form applies: wherever the step uses it, or only in an interval that nobody survives."""
        linear = np.full((*self.lead, len(self.axes.sexes), len(self.axes.ages) + measure.by_cohort, 1, 1), False)
        if self.forces.method.form == "linear":
            if self.forces.measure("mortality").probability:
                return ~linear
            # High death rates make the linear form negative, and the step then takes the exponential one.
            exits = -self._spans(measure)[0] * self._generator(measure)
            return ~anywhere(kernel.linear(exits, np.zeros(exits.shape[-1]))[0] < -ROUND_OFF, (-2, -1), keepdims=True)
        if "mortality" in names and self.axes.aged:
            gone = sum(self.stated[name] for name in names if name in _ROWS)
            linear[..., 0, 0] = anywhere(np.asarray(gone >= 1), -1)
        if linear.any():
            self.notes.assume(
                "where nobody survives an interval, which no constant rate gives, the rates are the linear form's"
            )
        return linear

    def _target(self, implied: Array, measure: Measure, names: list[str]) -> Array:
        """The implied probabilities, with the stated ones in their place."""
        target = implied.copy()
        for name in names:
            if name in _ROWS:
                target[..., _ROWS[name], LIVING] = self.stated[name]
        gone = target[..., DEAD:, LIVING].sum(axis=-2)
        if "transitions" in names:
            moves = _unconditional(self.forces, self.forces.transitions, gone, measure, self.notes)
            target[..., LIVING, LIVING] = moves.matrix() + diagonal(np.maximum(1 - gone - moves.outflow, 0))
        else:
            _require_at_most_one(self.forces, gone, measure, self.notes)
            living = implied[..., LIVING, LIVING]
            target[..., LIVING, LIVING] = living * quotient(1 - gone, living.sum(axis=-2), 0)[..., None, :]
        return target

    def improve(self, measure: Measure, names: list[str]) -> float:
        generator, linear = self._generator(measure), self._linear(measure, names)
        spans, newborn = self._spans(measure)
        implied = self._implied(generator, measure, linear)
        wanted = self._logarithm(self._target(implied, measure, names), measure, linear)
        present = self._logarithm(implied, measure, linear) if newborn.any() else spans * generator
        # Newborns are exposed for half the interval, so their rates must change twice as much.
        better = generator + (1 + newborn) * (wanted - present) / spans
        before = [self.moves, *self.rates.values()]
        for name in names:
            if name in _ROWS:
                self.rates[name] = np.maximum(better[..., _ROWS[name], LIVING], 0)
            else:
                self.moves = nearest_valid(better[..., LIVING, LIVING])
        return max(float(np.abs(new - old).max()) for new, old in zip([self.moves, *self.rates.values()], before))

    def _logarithm(self, probabilities: Array, measure: Measure, linear: Array) -> Array:
        identity = np.eye(probabilities.shape[-1])
        roots = np.linalg.eigvals(probabilities)
        real = np.abs(roots.imag) < 1e-7
        impossible = anywhere(real & (roots.real < np.where(linear[..., 0], -1, 0) + 1e-12), -1)
        if impossible.any():
            raise InputError(
                "no real rates give these probabilities "
                f"({_cell(self.forces, measure, *first_cell(impossible)[-2:])}): "
                "their logarithm is complex or infinite, as when most or all people leave a state. Give every exit "
                "as a probability over the model's step, use narrower intervals, or try method: linear."
            )
        straight = 2 * (probabilities - identity) @ np.linalg.inv(probabilities + identity)
        return np.where(linear, straight, logarithm(np.where(linear, identity, probabilities)))

    def miss(self, measure: Measure, names: list[str]) -> Miss:
        implied = self._implied(self._generator(measure), measure, self._linear(measure, names))
        given = self._target(implied, measure, names)
        if "transitions" not in names:  # nothing was stated about where the survivors are
            given[..., LIVING, :] = implied[..., LIVING, :]
        return Miss(measure, plain(given)[..., LIVING], plain(implied)[..., LIVING])

    def result(self) -> Forces:
        forces = self.forces
        solved = {name: self._centred(self.rates[name], name) for name in _ROWS if forces.measure(name).probability}
        transitions = forces.transitions
        if forces.measure("transitions").probability:
            transitions = Flows.from_matrix(self.moves).transformed(lambda rates: self._centred(rates, "transitions"))
        return replace(
            forces,
            mortality=solved.get("mortality", forces.mortality),
            emigration=solved.get("emigration", forces.emigration),
            transitions=transitions,
            measures={name: Measure(age_at=measure.age_at) for name, measure in forces.measures.items()},
        )

    def _centred(self, rates: Array, name: str) -> Array:
        """A cohort labelled at one end of a longer interval was, on average, that much younger or older during it."""
        measure = self.forces.measure(name)
        if not (measure.interval and measure.by_cohort and self.axes.aged):
            return rates
        shift = (measure.interval / self.axes.step - 1) / 2 * (1 if measure.age_at == "end" else -1)
        last = rates.shape[-2] - 1
        position = np.clip(np.arange(last + 1) + shift, 1 if measure.age_at == "start" else 0, last)
        position[0] *= measure.age_at == "end"
        below, weight = position.astype(int), along(AGE, position % 1)
        return (1 - weight) * rates[..., below, :] + weight * rates[..., np.minimum(below + 1, last), :]


def logarithm(matrices: Array) -> Array:
    """The principal logarithm of a stack, by repeated square roots. scipy's logm takes one matrix at a time."""
    identity = np.eye(matrices.shape[-1])
    roots = 0
    while np.abs(matrices - identity).sum(axis=-2).max() > 0.5:
        inverse = np.broadcast_to(identity, matrices.shape)
        for _ in range(60):  # Denman and Beavers's iteration
            previous = matrices
            matrices, inverse = (matrices + np.linalg.inv(inverse)) / 2, (inverse + np.linalg.inv(matrices)) / 2
            if np.abs(matrices - previous).max() < 1e-14:
                break
        roots += 1
    power = (matrices - identity) @ np.linalg.inv(matrices + identity)
    square, total = power @ power, power
    for odd in range(3, 35, 2):
        power = power @ square
        total = total + power / odd
    return 2.0 ** (roots + 1) * total


def nearest_valid(block: Array) -> Array:
    """Least squares, column by column: the moves nearest to these with none negative and the same column sum."""
    off = ~np.eye(block.shape[-1], dtype=bool)
    moves = np.where(off, block, 0)
    level = np.zeros_like(moves[..., :1, :])
    kept = None
    for _ in range(block.shape[-1]):
        earlier, kept = kept, off & (moves > level)
        if earlier is not None and (kept == earlier).all():
            break
        level = -np.where(kept, 0, moves).sum(axis=-2, keepdims=True) / (kept.sum(axis=-2, keepdims=True) + 1)
    return np.where(off & (moves - level > 1e-15), moves - level, 0)


def _report(forces: Forces, miss: Miss, notes: Notes) -> None:
    if not miss.missed.any():
        return
    notes.had_effect("max_miss")
    gaps = np.abs(miss.given - miss.achieved)
    *_, sex, position, to, origin = worst = first_cell(gaps == gaps.max())
    destination = (*forces.axes.states.names, "dead", "abroad")[to]
    where = (
        f"the nearest valid rates give {miss.achieved[worst]:.4g} for a stated {miss.given[worst]:.4g} "
        f"({_cell(forces, miss.measure, sex, position, origin)}, to {destination})"
    )
    if gaps.max() > forces.method.max_miss:
        raise InputError(
            f"no valid rates give these probabilities: {where}, which misses by more than "
            f"{forces.method.max_miss:g}. Give every exit as a probability over the model's step, or raise max_miss."
        )
    notes.assume(
        f"no valid rates give some probabilities exactly, but each miss is within max_miss, {forces.method.max_miss:g} "
        f"(msproj rates lists them): {WORST}",
        where,
        gaps.max(),
    )
