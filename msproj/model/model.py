"""The frozen model. It never holds years x ages x states x states: it hands out one step's forces when asked."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from msproj.arrays import Array, first_cell, joined, quotient
from msproj.axes import SEX, Axes
from msproj.demography.ages import FOLLOWED_STATES, AgeGrid
from msproj.demography.flows import Flows, independent
from msproj.demography.forces import NONE, Forces, Measure, Method, with_causes
from msproj.demography.migrants import Migrants
from msproj.errors import InputError, Place
from msproj.model.accounts import Constraint, Total
from msproj.model.fields import Field, When
from msproj.model.moves import FlowField
from msproj.model.step_inputs import StepInputs
from msproj.notes import Notes

if TYPE_CHECKING:
    from msproj.demography.families.layout import Layout
    from msproj.model.changes import ChangeAtAge
    from msproj.model.plans import Plan

_ROUNDING = 0.01
_OLDEST = 120


class Adjustment(Protocol):
    """An assumption or an error, which changes one input. A subclass has no fields or dates unless it says so."""

    def __call__(self, inputs: StepInputs, when: When, model: Model) -> StepInputs: ...

    @property
    def input(self) -> str: ...

    @property
    def fields(self) -> list[Field]:
        return []

    @property
    def dates(self) -> list[float]:
        """The years at which it begins or ends."""
        return []


@dataclass(frozen=True, eq=False)
class Model:
    axes: Axes
    method: Method
    measures: dict[str, Measure]
    grids: dict[str, AgeGrid]
    places: dict[str, Place]  # where each input was written
    notes: Notes
    mortality: Field  # (sex, age, state, cause)
    causes: tuple[str, ...]
    transitions: FlowField
    emigration: Field | None = None
    ax: Field | None = None
    moves_at_age: FlowField | None = None
    changes_at_age: tuple[ChangeAtAge, ...] = ()
    fertility: Field | None = None
    male_fertility: Field | None = None  # only kin have a use for it
    sex_ratio: Field | None = None
    newborn_moves: FlowField | None = None
    mother_moves: FlowField | None = None
    migrants: dict[str, Field] = field(default_factory=dict)  # persons per year
    has_residual: bool = False  # whether net migration was found from counts, under these rates
    population: Field | None = None
    horizon: tuple[float, float] | None = None
    prevalence: Field | None = None
    remainder: int | None = None  # the state that prevalence leaves out, which has what the others leave
    sample_size: Field | None = None
    starting_shares: Field | None = None
    radix: float = 100_000
    working_ages: tuple[float, float] = (15, 65)
    adjustments: tuple[Adjustment, ...] = ()
    constraints: tuple[Constraint, ...] = ()
    totals: dict[str, Total] = field(default_factory=dict)
    plans: tuple[Plan, ...] = ()
    households: Layout | None = None
    groupings: dict[str, tuple[tuple[str, ...], Array]] = field(default_factory=dict)
    uncertainty: Any = None  # a model.draws.Uncertainty, which is built from this class
    fits: tuple[dict[str, Any], ...] = ()  # the schedules that were fitted, one row for each parameter
    forecasts: tuple[Any, ...] = ()  # each has a table() of its parameters
    counted: tuple[str, ...] = ()  # the quantities that rest on observed events

    @property
    def static(self) -> bool:
        """Prevalence stands in place of transitions: people are followed as one state, and then shared out."""
        return self.prevalence is not None and not self.transitions.terms

    @property
    def mortality_ages(self) -> Array:
        """The ages at which the engine's death rates change."""
        return self.grids["mortality"].kept

    def following_curves(self, notes: Notes) -> Model:
        """For what acts on the open group age by age after it is closed: a cohort's years, or multipliers."""
        grid = self.grids["mortality"].by_single_years(_OLDEST)
        if len(grid.kept) == len(self.mortality_ages):
            return self
        if self.axes.states.size > FOLLOWED_STATES or self.ax or self.method.ax_rule != "half":
            notes.warn(
                f"the curve of death rates is one constant rate from age {self.mortality_ages[-1]:g}, which misstates "
                "a cohort's later years and the effect of multipliers. Start the open group at 110 or so"
            )
            return self
        return replace(self, grids=self.grids | {"mortality": grid})

    @cached_property
    def years(self) -> list[float]:
        """The base year and the end of each step."""
        assert self.horizon
        start, end = self.horizon
        return [round(start + k * self.axes.step, 9) for k in range(round((end - start) / self.axes.step) + 1)]

    def when(self, year: float | None, notes: Notes) -> When:
        """A table's years are averaged over a projection's step. Without a horizon there is no step, only a year."""
        return When(year, self.axes.step if self.horizon else 1, notes)

    def error(self, name: str, message: str) -> InputError:
        return InputError(message, self.places.get(name, self.places["scenario"]))

    def yearly(self, when: When, life_only: bool = False) -> StepInputs:
        """`life_only` leaves out what a life table does not need, so that gaps there do not stop it."""
        forces = self._exits(
            when, with_emigration=not life_only or any(measure.probability for measure in self.measures.values())
        )
        if self.fertility and (not life_only or self.mother_moves):
            forces = self._with_births(forces, self.fertility.at(when), when)
        migrants = {} if life_only else {name: counts.at(when) for name, counts in self.migrants.items()}
        prevalence = self.prevalence.at(when) if self.prevalence else None
        inputs = StepInputs(forces, migrants, self.grids, prevalence)
        for adjustment in self.adjustments:
            inputs = adjustment(inputs, when, self)
        return inputs

    def forces(self, when: When, life_only: bool = False) -> Forces:
        return self.forces_of(self.yearly(when, life_only))

    def forces_of(self, inputs: StepInputs) -> Forces:
        """As the engine takes them. The static method follows everyone as one state."""
        migrants: dict[str, Any] = {}
        for name, yearly in inputs.migrants.items():
            counts, measure = yearly.sum(axis=-1, keepdims=True) if self.static else yearly, self.measures[name]
            migrants[name] = Migrants(self.axes.step * counts, measure.age_at, measure.timing or "uniform")
        return replace(inputs.as_one_state() if self.static else inputs.forces, **migrants)

    def shares(self, when: When) -> Array:
        """Prevalence on the model's groups. Where it changes within the open group, the death rates weigh its ages."""
        assert self.prevalence
        shares = self.prevalence.at(when)
        if not self.grids["prevalence"].is_finer:
            return shares
        return self.yearly(replace(when, notes=Notes()), life_only=True).prevalence

    def _exits(self, when: When, with_emigration: bool) -> Forces:
        by_cause, deaths = self.mortality.at(when), self.grids["mortality"]
        emigration = self.emigration if with_emigration else None
        forces = Forces(
            self.axes,
            self.method,
            by_cause[..., 0],
            deaths.bounds if deaths.is_finer else deaths.kept,
            self.transitions.at(when),
            emigration.at(when) if emigration else NONE,
            {name: measure for name, measure in self.measures.items() if name != "emigration" or emigration},
            ax=self.ax.at(when) if self.ax else None,
            moves_at_age=self._shares("moves_at_age", self.moves_at_age, when),
        )
        if self.causes:
            forces = with_causes(forces, list(np.moveaxis(by_cause, -1, 0)))
        if forces.measure("transitions").probability:
            self._check_stayers(forces, when)
        return forces

    def _check_stayers(self, forces: Forces, when: When) -> None:
        moves = forces.measure("transitions")
        others = [(forces.measure("mortality"), forces.mortality), (forces.measure("emigration"), forces.emigration)]
        others = [] if moves.among_survivors else [(measure, values) for measure, values in others if values.any()]
        known = all(measure == moves for measure, _ in others)
        for dimension, stays in self.transitions.stays:
            own = Flows(forces.transitions.size, tuple(t for t in forces.transitions.terms if t.dimension == dimension))
            total = stays.at(when) + own.outflow + sum(values for measure, values in others if measure == moves)
            wrong = (total > 1 + _ROUNDING) | (known & (total < 1 - _ROUNDING))
            if wrong.any():
                cell = first_cell(wrong)
                parts = "staying and moving" if moves.among_survivors else "staying, moving, dying and emigrating"
                raise self.error(
                    "transitions",
                    f"the probabilities of {parts} add up to {total[cell]:.6g}, not 1 "
                    f"({self.axes.cell(*cell)}{when.phrase}). "
                    "Check that from and to are the right way round. For shares of survivors, say among: survivors.",
                )
            if not known and np.nanmin(np.where(np.isnan(total), 1, total)) > 1 - 1e-9:
                when.notes.warn(
                    "the transition probabilities add up to 1 and leave no room for deaths: say among: survivors"
                )

    def _shares(self, name: str, given: FlowField | None, when: When) -> Flows | None:
        if given is None:
            return None
        shares = given.at(when)
        stays = {dimension: field.at(when) for dimension, field in given.stays}
        for one in shares.by_dimension():
            with_stayers = one.outflow + stays.get(one.terms[0].dimension, np.nan)
            wrong = (one.outflow > 1 + 1e-9) | (np.abs(with_stayers - 1) > _ROUNDING)
            if wrong.any():
                cell = first_cell(wrong)
                total = np.where(np.isnan(with_stayers), one.outflow, with_stayers)[cell]
                where = self.axes.cell(state=cell[-1])
                raise self.error(
                    name, f"the shares in {name} add up to {total:.6g} ({where}{when.phrase}). Make them add up to 1."
                )
        for change in self.changes_at_age if name == "moves_at_age" else ():
            shares = change.of_shares(shares, when, self)
        return independent(shares)

    def _with_births(self, forces: Forces, fertility: Array, when: When) -> Forces:
        shares = np.ones((1, 1, 1))
        if self.sex_ratio:
            boys = self.sex_ratio.at(when)
            shares = joined([(boys if sex == "male" else boys**0) / (1 + boys) for sex in self.axes.sexes], SEX)
        return replace(
            forces,
            fertility=fertility,
            sex_shares=shares,
            newborn_moves=self._shares("births.state", self.newborn_moves, when),
            mother_moves=self._shares("births.mother_moves", self.mother_moves, when),
        )

    def base_population(self, notes: Notes, year: float | None = None) -> Array:
        """At horizon.start, which a table with years must have; without a horizon, at `year`."""
        if self.population is None:
            raise self.error("scenario", "there is no population. Add one, such as population: base.csv.")
        when = When(self.horizon[0], 1, notes, exact=True) if self.horizon else When(year, 1, notes)
        return self.population.at(when)

    def start(self, when: When) -> Array:
        """(sex, state): the shares in which a life table's cohort begins."""
        sexes, _, size = self.axes.shape
        if self.static:
            return np.ones((sexes, 1))
        if self.starting_shares:
            return self.starting_shares.at(when)[..., 0, :]
        shares = np.broadcast_to(np.eye(1, size), (sexes, size))
        rules = self._shares("births.state", self.newborn_moves, when) if self.axes.ages[0] == 0 else None
        if self.population and size > 1:
            youngest = self.base_population(when.notes, when.year)[..., 0, :]
            shares = quotient(youngest, youngest.sum(axis=-1, keepdims=True), shares)
        if rules and self._fixed_rules(when):
            shares = rules.at_ages([0]).redistribute(shares[..., None, :])[..., 0, :]
        return shares

    def _fixed_rules(self, when: When) -> bool:
        """Whether births.state names a state, as against shares that depend on the mother."""
        assert self.newborn_moves
        return all((term.share.at(when) == 1).all() and not term.exit for term in self.newborn_moves.terms)

    def dated(self, life_only: bool) -> list[tuple[float, float]]:
        """The years and periods that the inputs have."""
        fields = [self.mortality, *self.transitions.fields, self.prevalence, self.sample_size, self.ax]
        adjustments = (*self.adjustments, *self.changes_at_age)
        fields += [field for adjustment in adjustments for field in adjustment.fields]
        fields += [] if life_only else [self.fertility, self.emigration, *self.migrants.values()]
        dates = {(year, year) for adjustment in adjustments for year in adjustment.dates}
        return sorted({span for field in fields if field for span in field.spans} | dates)

    @property
    def dated_shares(self) -> list[tuple[float, float]]:
        """Likewise, the sex ratio and the moves made at an instant. They never choose the year of an analysis."""
        instants = (self.moves_at_age, self.mother_moves, self.newborn_moves)
        fields = [self.sex_ratio, *(field for moves in instants if moves for field in moves.fields)]
        return sorted({span for field in fields if field for span in field.spans})

    @property
    def input_years(self) -> list[float]:
        """Those that show every input. Empty if none has years."""
        spans = self.dated(life_only=False) or (self.dated_shares if len(self.dated_shares) > 1 else [])
        return sorted({first for first, _ in spans})
