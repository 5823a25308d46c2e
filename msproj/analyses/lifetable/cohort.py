"""The people whom a life table follows, and the forces that they meet."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from msproj.analyses.years import explained, moment
from msproj.arrays import Array, at_ages, joined, quotient
from msproj.axes import AGE, along
from msproj.demography.flows import Flows, Term
from msproj.demography.forces import LAST, Forces
from msproj.demography.lifetable import LifeTable, life_table, per_survivor
from msproj.demography.measures import with_an_end
from msproj.errors import suggestion
from msproj.model.changes import WithoutCauses
from msproj.model.fields import Noise, When
from msproj.model.model import Model
from msproj.notes import Notes
from msproj.readers.labels import folded

if TYPE_CHECKING:
    from msproj.demography.vector_table import VectorTable


@dataclass(frozen=True)
class Request:
    """Which life table: of a period (`year`) or of a cohort (`born`), and with which causes deleted."""

    year: float | None = None
    born: float | None = None
    without: Sequence[str] = ()


@dataclass(eq=False)
class Cohort:
    """A life table, and the people who live through it. Arrays are (..., sex, age, state), for a radix of one."""

    model: Model
    request: Request
    notes: Notes
    noise: Noise | None = None
    between: tuple[float, float] | None = None  # the ages of the partial expectancies
    horizon: float | None = None  # where some never die, the age past which nothing counts

    @cached_property
    def when(self) -> When:
        born = self.request.born
        year = self.request.year if born is None else born + self.model.axes.ages[0]
        return replace(moment(self.model, year, self.notes), noise=self.noise)

    def _when_aged(self, ages: Array) -> list[When]:
        """The time at which the cohort passes through each age group, and then the step after the last."""
        assert self.request.born is not None
        step = self.model.axes.step
        ages, widths = np.append(ages, ages[-1] + step), np.append(np.diff(ages), [step, step])
        return [
            replace(self.when, year=self.request.born + age, step=max(width, 1)) for age, width in zip(ages, widths)
        ]

    def by_age(self, values: Callable[[When], Array]) -> Array:
        """What the cohort meets at each age, of something (..., sex, age, state) that changes with time."""
        if self.request.born is None:
            return values(self.when)
        moments = self._when_aged(self.model.axes.bounds)[:-1]
        return joined([at_ages(values(when), [age]) for age, when in enumerate(moments)], axis=AGE)

    @cached_property
    def lived_model(self) -> Model:
        """With the causes deleted that the request names, and for a cohort with its curves followed."""
        changing = self.request.born is not None and self.model.dated(life_only=True)
        model = self.model.following_curves(self.notes) if changing else self.model
        known = [folded(cause) for cause in self.model.causes]
        for cause in self.request.without:
            if folded(cause) not in known:
                hint = suggestion(cause, model.causes) if known else "Give mortality a cause column."
                raise model.error("mortality", f'mortality has no cause "{cause}" to delete. {hint}')
        deleted = np.isin(known, [folded(cause) for cause in self.request.without])
        return replace(model, adjustments=(*model.adjustments, WithoutCauses(deleted))) if deleted.any() else model

    def in_model(self, model: Model, notes: Notes) -> Cohort:
        """The same period or cohort, in a model that was made from `lived_model`."""
        twin = Cohort(model, self.request, notes)
        twin.when, twin.lived_model = replace(self.when, notes=notes), model
        return twin

    @cached_property
    def forces(self) -> Forces:
        forces = self._met(lambda when: self.lived_model.forces(when, life_only=True))
        return forces if self.horizon is None else with_an_end(forces)

    @cached_property
    def forces_by_state(self) -> Forces:
        """Before Sullivan's method averages them."""
        return (
            self._met(lambda when: self.lived_model.yearly(when, life_only=True).forces)
            if self.model.static
            else self.forces
        )

    @cached_property
    def prevalence(self) -> Array:
        return self.by_age(self.lived_model.shares)

    def _met(self, forces_at: Callable[[When], Forces]) -> Forces:
        with explained(self.model, self.when):
            return forces_at(self.when) if self.request.born is None else self._along_diagonal(forces_at)

    def _along_diagonal(self, forces_at: Callable[[When], Forces]) -> Forces:
        """Each age takes the forces of the year in which the cohort reaches it."""
        model = self.lived_model
        if not model.axes.aged:
            raise model.error("scenario", "a cohort table follows people as they age, so the model needs ages.")
        by_cohort = any(measure.by_cohort for measure in model.measures.values())

        def passing(ages: Array) -> list[Forces]:
            return [forces_at(when) for when in self._when_aged(ages)[: len(ages) + by_cohort]]

        pieces = passing(model.mortality_ages)
        groups = pieces if len(model.mortality_ages) == len(model.axes.ages) else passing(model.axes.bounds)
        first = groups[0]

        def diagonal(name: str, arrays: list[Array]) -> Array:
            # Data by cohort have one more entry: the step of birth, and then one from each age group.
            arrays = arrays[:-1] if by_cohort and not first.measure(name).by_cohort else arrays
            return joined([at_ages(array, [age]) for age, array in enumerate(arrays)], axis=-2)

        def flows(name: str, every: list[Flows]) -> Flows:
            terms = [
                replace(
                    term,
                    share=diagonal(name, [one.terms[i].share for one in every]),
                    exit=diagonal(name, [one.terms[i].exit for one in every]),
                )
                for i, term in enumerate(every[0].terms)
            ]
            if name == "transitions" and any(one.transitions.varies_in_open_group for one in pieces):
                terms = [_with_oldest_ages(term, i, model, pieces) for i, term in enumerate(terms)]
            return Flows(every[0].size, tuple(terms))

        def optional(attribute: str, name: str, among: list[Forces]) -> Array | Flows | None:
            every = [getattr(forces, attribute) for forces in among]
            return (
                None
                if every[0] is None
                else flows(name, every)
                if isinstance(every[0], Flows)
                else diagonal(name, every)
            )

        changes: dict[str, Any] = {
            name: optional(name, name, groups)
            for name in ("transitions", "emigration", "fertility", "moves_at_age", "mother_moves")
        }
        changes |= {name: optional(name, "mortality", pieces) for name in ("mortality", "ax")}
        by_cause = zip(*(forces.cause_shares for forces in pieces))
        changes["cause_shares"] = tuple(diagonal("mortality", list(shares)) for shares in by_cause)
        return replace(first, **changes)

    @cached_property
    def table(self) -> LifeTable | VectorTable:
        with explained(self.model, self.when):
            return life_table(self.forces, self.notes)

    @cached_property
    def start(self) -> Array:
        return self.model.start(self.when)

    @cached_property
    def survivors(self) -> Array:
        return self.table.survivors(self.start)

    @cached_property
    def shares(self) -> Array | float:
        """Sullivan's method follows one state, and shares it out."""
        return self.prevalence if self.model.static else 1.0

    @cached_property
    def person_years(self) -> Array:
        return self.shares * self.table.years_of(self.survivors)

    @cached_property
    def deaths(self) -> Array:
        return self.shares * self.table.deaths_of(self.survivors)

    def moves(self, each_age: Callable[[Array], Array]) -> Array:
        """(sex, age, ...): what `each_age` keeps of that age group's moves, which are on the table's pairs."""
        moves = self.table.moves_at_each_age(self.survivors)
        return np.stack([each_age(own) for own in moves], axis=AGE)

    def expectancies(self) -> Array:
        if self.horizon is None:
            return per_survivor(self.person_years, self.survivors)
        before = along(AGE, self.model.axes.bounds < self.horizon)
        return np.where(before, per_survivor(before * self.person_years, self.survivors), np.nan)


def _with_oldest_ages(term: Term, position: int, model: Model, pieces: list[Forces]) -> Term:
    """Each finer age of the open group takes its rate from its own year, as the death rates do."""
    owners = model.axes.groups_of(model.mortality_ages)
    oldest = [
        at_ages(pieces[piece].transitions.on_pieces(owners).terms[position].values(), [piece])
        for piece in np.flatnonzero(owners == owners[-1])
    ]
    return replace(term, older=quotient(joined(oldest, axis=AGE), at_ages(term.values(), LAST), 1))
