"""Targets: each scales an age pattern until a summary measure is met."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from msproj.arrays import Array, first_cell, quotient
from msproj.axes import AGE, along
from msproj.demography import indicators
from msproj.demography.expectancy import local_life_expectancy
from msproj.demography.forces import relabelled
from msproj.demography.intervals import EndlessLife
from msproj.demography.roots import rising_root
from msproj.errors import MsprojError, Place, SolutionError
from msproj.model import local
from msproj.model.fields import Field, When
from msproj.model.model import Adjustment, Model
from msproj.model.step_inputs import StepInputs
from msproj.model.view import View
from msproj.notes import Notes

TARGETED = {"mean_age_at_childbearing": "fertility", "tfr": "fertility", "life_expectancy": "mortality"}
_ROUNDS = 200
_MET = 1e-10
_FURTHEST_ALONG = 8  # a forecast's pattern may move no age's logarithm further than this


@dataclass(frozen=True, eq=False)
class Target(Adjustment):
    """One level for each sex, if it names sexes, and for each group of `groups`: the dimensions that it names."""

    name: str
    sexes: tuple[str, ...]
    level: Field  # (sex or 1, group)
    covered: Array
    groups: View
    place: Place
    error: Callable[[Array, When], Array] | None = None  # uncertainty about the level
    pattern: Field | None = None  # of a forecast: how far each age's death rate follows the general level

    @property
    def fields(self) -> list[Field]:
        return [self.level]

    @property
    def input(self) -> str:
        return TARGETED.get(self.name, self.name)

    def __call__(self, inputs: StepInputs, when: When, model: Model) -> StepInputs:
        if inputs.numbers(self.input) is None:
            return inputs
        if self.name != "mean_age_at_childbearing":
            when.notes.assume(
                f"where targets.{self.name} sets the level, that of {self.input} has no effect: it gives the pattern"
            )
        meet = {"mortality": self._life_expectancy, "fertility": self._fertility}
        return meet[self.input](inputs, when, model) if self.input in meet else self._migrants(inputs, when)

    def _wanted(self, when: When) -> Array:
        level = self.level.at(when)
        return self.error(level, when) if self.error else level

    def _by_state(self, by_group: Array) -> Array:
        """From (..., sex, group) to (..., sex, 1, state)."""
        return by_group[..., None, self.groups.members] if by_group.ndim else by_group

    def _require(self, met: Array, wanted: Array, why: Callable[[tuple[int, ...]], str], when: When) -> None:
        missed, wanted = np.broadcast_arrays(self.covered & ~met, wanted)
        if missed.any():
            cell = first_cell(missed)
            words = [self.sexes[cell[-2]]] * (missed.shape[-2] > 1)
            words += [self.groups.states.names[cell[-1]]] * (missed.shape[-1] > 1)
            where = f" for {', '.join(words)}" if words else ""
            raise SolutionError(
                f"the target {self.name} of {wanted[cell]:.6g}{where} cannot be reached{when.phrase}: {why(cell)}.",
                self.place,
            )

    def _migrants(self, inputs: StepInputs, when: When) -> StepInputs:
        counts, wanted = inputs.migrants[self.name], self._wanted(when)
        groups = self.groups if counts.shape[-1] > 1 else View.of(self.groups.states)

        def totals(values: Array) -> Array:
            return groups.add(values.sum(axis=-2 if self.covered.shape[0] > 1 else (-3, -2), keepdims=True))[..., 0, :]

        arriving, leaving = totals(np.maximum(counts, 0)), totals(np.maximum(-counts, 0))
        self._require(
            (arriving + leaving > 0) | (wanted == 0), wanted, lambda _: f"{self.name} has nobody there to scale", when
        )
        # Where signs are mixed, scaling the net would blow up a pattern that nearly cancels. So arrivals are
        # multiplied, and departures divided, by one factor.
        mixed = (arriving > 0) & (leaving > 0)
        root = quotient(wanted + np.sqrt(wanted**2 + 4 * arriving * leaving), 2 * arriving, 1)
        plain = quotient(wanted, arriving - leaving, 1)
        up, down = (
            np.where(self.covered, np.where(mixed, factor, plain), 1) for factor in (root, quotient(1, root, 1))
        )
        if (up < 0).any():
            when.notes.warn(f"the target {self.name} has the opposite sign to its age pattern, which was turned over")
        up, down = (factor[..., None, groups.members] for factor in (up, down))
        return inputs.with_numbers(self.name, counts * np.where(counts > 0, up, down))

    def _fertility(self, inputs: StepInputs, when: When, model: Model) -> StepInputs:
        forces, axes, wanted = inputs.forces, model.axes, self._wanted(when)
        fertility, by_cohort = forces.fertility, forces.measure("fertility").by_cohort
        assert fertility is not None
        people = inputs.prevalence if model.static else when.population
        women = np.ones((1, *axes.shape[1:])) if people is None else axes.of_mothers(people)

        def multiplied(factor: Array) -> StepInputs:
            return inputs.with_numbers(
                "fertility", inputs.numbers("fertility") * inputs.grids["fertility"].from_groups(factor)
            )

        def by_group(rates: Array) -> Array:
            if model.static:  # as its step does, which takes the mean within each cohort
                return relabelled(self.groups.mean(rates, relabelled(women, False, by_cohort)), by_cohort, False)
            return self.groups.mean(relabelled(rates, by_cohort, False), women)

        level = indicators.total_fertility(by_group(fertility), axes)
        self._require(
            (level > 0) | (wanted == 0),
            wanted,
            lambda _: "fertility is zero at every age, so there is no pattern to scale",
            when,
        )
        if self.name == "tfr":
            return multiplied(self._by_state(np.where(self.covered, quotient(wanted, level, 1), 1)))
        ages = relabelled(along(AGE, axes.bounds + axes.widths / 2), False, by_cohort)

        def slope(tilt: Array) -> Array:
            return np.exp(self._by_state(tilt) * (ages - 30))

        def tilted(tilt: Array) -> Array:
            return fertility * slope(tilt)

        def gap(tilt: Array) -> Array:
            return np.where(self.covered, indicators.mean_age_at_childbearing(by_group(tilted(tilt)), axes) - wanted, 0)

        tilt, left = rising_root(gap, slope=35, reach=3, tolerance=_MET)
        nearest = wanted + left
        self._require(
            np.abs(left) < 1e-6,
            wanted,
            lambda cell: f"the ages that have births allow no nearer than {nearest[cell]:.4g}",
            when,
        )
        restored = quotient(level, indicators.total_fertility(by_group(tilted(tilt)), axes), 1)
        return multiplied(slope(tilt) * self._by_state(restored))

    def _life_expectancy(self, inputs: StepInputs, when: When, model: Model) -> StepInputs:
        if self.pattern is None:
            return self._scaled_by(1.0, inputs, when, model)
        pattern = self.pattern.at(when)
        when.notes.assume("targets.life_expectancy is met along the forecast's own age pattern of change")
        try:
            return self._scaled_by(pattern, inputs, when, model)
        except MsprojError:
            when.notes.warn(
                "the forecast's age pattern of change cannot reach targets.life_expectancy, "
                "so all ages were scaled alike in",
                when.phrase.removeprefix(" in "),
            )
            return self._scaled_by(1.0, inputs, when, model)

    def _scaled_by(self, pattern: Array | float, inputs: StepInputs, when: When, model: Model) -> StepInputs:
        wanted, start = self._wanted(when), model.start(when)

        def scaled(fall: Array) -> StepInputs:
            return inputs.mortality_multiplied(np.exp(-self._by_state(fall) * pattern)) if fall.ndim else inputs

        def gap(fall: Array) -> Array:
            try:
                if model.static and not self.groups.is_whole:
                    expectancy = local_life_expectancy(scaled(fall).as_one_state(), Notes())
                else:
                    expectancy = local.of_groups(scaled(fall).forces, self.groups, start)
            except EndlessLife:
                expectancy = np.full((1, 1), np.nan)
            return np.where(self.covered, np.log(expectancy / np.maximum(wanted, 1e-9)), 0)

        reach = 16 if np.ndim(pattern) == 0 else _FURTHEST_ALONG / np.abs(pattern).max()
        fall, left = rising_root(gap, slope=0.14, reach=reach, tolerance=_MET)
        nearest = wanted * np.exp(left)

        def why(cell: tuple[int, ...]) -> str:
            if np.isnan(nearest[cell]):
                return "nobody dies in the open group, so life is endless at any scale"
            return f"no multiple of the death rates comes nearer than {nearest[cell]:.6g}"

        self._require(np.abs(left) < 1e-8, wanted, why, when)
        return scaled(fall)


@dataclass(frozen=True, eq=False)
class Together(Adjustment):
    """Fertility targets that disturb each other, as a TFR by state does a mean age for all. They take turns."""

    targets: tuple[Target, ...]
    input = "fertility"

    @property
    def fields(self) -> list[Field]:
        return [target.level for target in self.targets]

    def __call__(self, inputs: StepInputs, when: When, model: Model) -> StepInputs:
        for _ in range(_ROUNDS):
            before = inputs.numbers("fertility")
            for target in self.targets:
                inputs = target(inputs, when, model)
            if before is None or np.allclose(inputs.numbers("fertility"), before, rtol=_MET, atol=0):
                return inputs
        raise SolutionError(
            f"the targets tfr and mean_age_at_childbearing cannot both be met{when.phrase}. "
            "Give them for the same states, or remove one.",
            self.targets[0].place,
        )


def weighs_women(model: Model) -> bool:
    """Whether a target pools the fertility of several states, and so depends on who is there."""
    return not model.static and any(one.input == "fertility" and not one.groups.is_whole for one in targets_of(model))


def targets_of(model: Model) -> list[Target]:
    nested = (one.targets if isinstance(one, Together) else (one,) for one in model.adjustments)
    return [one for some in nested for one in some if isinstance(one, Target)]
