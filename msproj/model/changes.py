"""Adjustments that multiply or replace part of an input: `changes` and `mortality_improvement`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from msproj.arrays import Array, at_ages, quotient
from msproj.demography.events import EventSet
from msproj.demography.flows import Flows
from msproj.demography.forces import Forces, relabelled, scale_mortality
from msproj.errors import InputError, Place
from msproj.model.fields import Field, When
from msproj.model.inputs import FlowField
from msproj.model.model import Yearly


def laid_like(name: str, by_age: Array, forces: Forces) -> Array:
    """Values by the model's age groups, on the age axis that an input has."""
    if forces.measure(name).by_cohort:
        return relabelled(by_age, False, True)
    if name == "mortality" and forces.finer_mortality and by_age.shape[-2] == len(forces.axes.ages):
        return at_ages(by_age, forces.axes.groups_of(forces.mortality_ages))
    return by_age


def numbers_of(inputs: Yearly, name: str) -> Any:
    """An input's numbers; None where this analysis does without it."""
    if name in ("immigration", "net_migration"):
        return inputs.migrants.get(name)
    return getattr(inputs.forces, name) if name in inputs.forces.measures else None


def with_numbers(inputs: Yearly, name: str, numbers: Any) -> Yearly:
    if name in inputs.migrants:
        return replace(inputs, migrants=inputs.migrants | {name: numbers})
    return replace(inputs, forces=replace(inputs.forces, **{name: numbers}))


def scaled_moves(flows: Flows, events: EventSet, factor: Array) -> Flows:
    """The moves in a set multiplied by a factor (..., sex, age, origin), which is one outside its cells."""
    terms = []
    for term in flows.terms:
        chosen = events.on_pairs(term.pairs)
        if chosen.all():
            terms.append(replace(term, exit=term.exit * factor))
        elif not chosen.any():
            terms.append(term)
        else:  # two terms, so that neither has to be expanded by age
            terms += [
                replace(term, share=term.share * ~chosen),
                replace(term, share=term.share * chosen, exit=term.exit * factor),
            ]
    return Flows(flows.size, tuple(terms))


@dataclass(frozen=True, eq=False)
class Change:
    """`selected.cells`, `factor` and `replacement` are on the input's own age axis."""

    name: str
    selected: EventSet
    causes: Array | None
    years: tuple[float, float]
    factor: tuple[Field, Array] | None  # and the cells that it has a number for
    replacement: Field | FlowField | None
    label: str = "a change"

    @property
    def fields(self) -> list[Field]:
        new = self.replacement
        return [self.factor[0]] if self.factor else new.fields if isinstance(new, FlowField) else [new] if new else []

    @property
    def dates(self) -> list[float]:
        return [year for year in self.years if math.isfinite(year)]

    def _share_of_step(self, when: When) -> float:
        if when.year is None:
            return 1.0
        return max(0.0, min(when.year + when.step, self.years[1]) - max(when.year, self.years[0])) / when.step

    def _reaches(self, flows: Flows) -> bool:
        origins = np.logical_or.reduce(self.selected.cells, axis=(0, 1))
        return bool((self.selected.on_pairs(flows.pairs) & origins[flows.pairs.origin]).any())

    def __call__(self, inputs: Yearly, when: When) -> Yearly:
        numbers, share = numbers_of(inputs, self.name), self._share_of_step(when)
        if numbers is None or (not share and self.name != "transitions"):
            return inputs
        factor = np.where(self.factor[1], self.factor[0].at(when), 1) if self.factor else 0
        factor = 1 + share * self.selected.cells * (factor - 1)
        if isinstance(numbers, Flows):
            if self.factor and share and not self._reaches(numbers):
                when.notes.warn(
                    f"{self.label} multiplies moves that the scenario does not have. Use replace to add one"
                )
            numbers = scaled_moves(numbers, self.selected, factor)
            if isinstance(self.replacement, FlowField):
                numbers += self.replacement.at(when).scaled(np.full((1, 1, 1), share))
            return with_numbers(inputs, self.name, numbers)
        added = share * self.replacement.at(when) if isinstance(self.replacement, Field) else 0
        shares = inputs.forces.cause_shares
        if self.causes is None or shares is None:
            return with_numbers(inputs, self.name, numbers * factor + added)
        by_cause = np.where(self.causes[:, None, None, None], shares * numbers * factor + added, shares * numbers)
        mortality = by_cause.sum(axis=0)
        return replace(
            inputs, forces=replace(inputs.forces, mortality=mortality, cause_shares=quotient(by_cause, mortality, 0))
        )


@dataclass(frozen=True, eq=False)
class Improvement:
    """Each year after the base year multiplies death rates by one minus that year's rate."""

    rate: Field
    base_year: float
    place: Place
    _logarithms: list[Array] = field(default_factory=lambda: [np.zeros((1, 1, 1))])

    @property
    def fields(self) -> list[Field]:
        return [self.rate]

    @property
    def dates(self) -> list[float]:
        return [self.base_year]

    def _one_year(self, years: int, when: When) -> Array:
        rate = self.rate.at(When(self.base_year + years, 1, when.notes))
        if np.abs(rate).max() >= 0.5:
            raise InputError(
                f"mortality_improvement is {np.abs(rate).max():g} a year. It is a share: write 1.5% as 0.015.",
                self.place,
            )
        return np.log1p(-rate)

    def __call__(self, inputs: Yearly, when: When) -> Yearly:
        elapsed = 0 if when.year is None else when.year - self.base_year
        whole, part = divmod(min(max(elapsed, 0), 10_000), 1)
        while len(self._logarithms) <= whole:
            self._logarithms.append(self._logarithms[-1] + self._one_year(len(self._logarithms) - 1, when))
        factor = np.exp(self._logarithms[int(whole)] + part * self._one_year(int(whole), when))
        return replace(inputs, forces=scale_mortality(inputs.forces, laid_like("mortality", factor, inputs.forces)))
