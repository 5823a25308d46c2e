"""Runs a projection step by step."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from msproj.analyses.project.emigration import scaled_to_targets
from msproj.analyses.requirements import require_even_ages
from msproj.analyses.years import explained
from msproj.arrays import Array
from msproj.demography.forces import Forces
from msproj.demography.inverse import settled
from msproj.demography.ledger import Ledger
from msproj.demography.overdraft import Overdraft
from msproj.demography.stepper import AnyStep, Settle, Stepper, make_step
from msproj.errors import SolutionError
from msproj.model.fields import When
from msproj.model.model import Model
from msproj.model.step_inputs import StepInputs
from msproj.notes import Notes

if TYPE_CHECKING:
    from msproj.analyses.project.plans import Outcome
    from msproj.model.accounts import Constraint
    from msproj.model.plans import Plan

_LARGEST = 1e150
_NO_HOUSEHOLDS = (
    "no moves make the households add up. Check that children migrate with enough adults, or adults with enough "
    "children, and that the top number of children leaves room for all."
)


@dataclass(frozen=True, eq=False)
class Stage:
    when: When
    inputs: StepInputs
    forces: Forces  # as given; the step has them settled
    step: AnyStep
    ledger: Ledger
    plans: Sequence[Outcome] = ()
    household_events: dict[str, Array] | None = None


def base_population(model: Model, notes: Notes) -> Array:
    """As the steps take it: the static method follows everyone as one state."""
    if model.horizon is None:
        raise model.error(
            "scenario", "a projection needs a horizon. Add one, such as horizon: {start: 2025, end: 2050}."
        )
    require_even_ages(model, "a projection")
    population = model.base_population(notes)
    if model.households:
        from msproj.analyses.project.households import consistent_base

        return consistent_base(model, model.households, population, notes)
    return population.sum(axis=-1, keepdims=True) if model.static else population


def stages_of(
    model: Model,
    notes: Notes,
    population: Array,
    years: Sequence[float] = (),
    meet: Any = None,
    settle: Settle = settled,
) -> Iterator[Stage]:
    """To repeat some steps, give the `years` in which they start. `meet` then stands in for `scaled_to_plans`."""
    stepper = Stepper(notes, settle)
    for year in years or model.years[:-1]:
        when = replace(model.when(year, notes), population=population)
        with explained(model, when):
            inputs, conditions = model.yearly(when), _conditions(model, when)
            inputs, outcomes = _planned(model, inputs, conditions, when, meet) if model.plans else (inputs, [])
            try:
                stage = _stage(model, stepper, inputs, conditions, when)
            except Overdraft as error:
                raise next((one.overdraws(error, when) for one in outcomes if one.scales_net), error) from None
            population = stage.ledger.end
            if not population.max() < _LARGEST:
                raise SolutionError("the population grows beyond any meaning. Check the scale of fertility.")
        yield replace(stage, plans=outcomes)


def _stage(model: Model, stepper: Stepper, inputs: StepInputs, conditions: list[Any], when: When) -> Stage:
    assert when.population is not None
    if targets := [constraint for constraint in model.constraints if constraint.is_target]:
        inputs, wanted = scaled_to_targets(inputs, targets, when, partial(_trial, model, when.population))
        conditions = [*((target.condition, level) for target, level in zip(targets, wanted)), *conditions]
    forces = model.forces_of(inputs)
    if model.households:
        from msproj.analyses.project.households import household_step

        step, ledger, events, own = household_step(model, model.households, forces, conditions, when)
        ledger = _constrained(model, ledger, [*conditions, *own], when)
        return Stage(when, inputs, step.forces, step, ledger, household_events=events)
    step = stepper.step(forces)
    ledger = step.advance(when.population)
    return Stage(when, inputs, forces, step, _constrained(model, ledger, conditions, when) if conditions else ledger)


def _planned(
    model: Model, inputs: StepInputs, conditions: list[Any], when: When, meet: Any
) -> tuple[StepInputs, list[Outcome]]:
    """The inputs with which the whole step, constraints included, meets the plans."""
    from msproj.analyses.project.plans import scaled_to_plans, warn_of_leap

    assert when.population is not None
    plans = [plan for plan in model.plans if _applies(plan, f"{plan.place}: {plan.key}", when)]
    for plan in plans:
        earlier = (when.year or 0) - when.step
        if not (meet or plan.is_change) and (
            when.year == model.years[0] or not plan.applies(replace(when, year=earlier))
        ):
            warn_of_leap(plan, when.population, when)
    capped = replace(inputs, own=replace(inputs.own, method=replace(inputs.own.method, cap_overdraft=True)))
    quiet = Stepper(Notes())

    def trial(tried: StepInputs) -> Ledger:
        return _stage(model, quiet, tried, conditions, replace(when, notes=quiet.notes)).ledger

    if not plans:
        return inputs, []
    scaled, outcomes = (meet or scaled_to_plans)(capped, plans, when, trial)
    return replace(scaled, own=replace(scaled.own, method=inputs.own.method)), outcomes


def _trial(model: Model, population: Array, inputs: StepInputs) -> Ledger:
    """A step whose warnings do not count, and in which net migration may overdraw."""
    quiet = Notes()
    forces = settled(model.forces_of(inputs), quiet)
    return make_step(replace(forces, method=replace(forces.method, cap_overdraft=True)), quiet).advance(population)


def _conditions(model: Model, when: When) -> list[Any]:
    return [one.at(when) for one in model.constraints if not one.is_target and _applies(one, one.key, when)]


def _applies(rule: Constraint | Plan, key: str, when: When) -> bool:
    for name, year in zip(("from_year", "until_year"), rule.years):
        if when.year is not None and when.year + 1e-9 < year < when.year + when.step - 1e-9:
            when.notes.assume(f"{key} applies to whole steps, so {name}: {year:g} acts as {when.year + when.step:g}")
    if rule.applies(when):
        when.notes.had_effect(key)
    else:
        when.notes.had_no_effect(key, "lies outside the horizon, or no step starts in its years, so it has no effect")
    return rule.applies(when)


def _constrained(model: Model, ledger: Ledger, conditions: list[Any], when: When) -> Ledger:
    from msproj.demography.constraints import constrained  # it needs scipy, which a plain projection does without

    try:
        return constrained(ledger, model.axes, conditions)
    except SolutionError as error:
        key, why = ("constraints", error.message) if model.constraints else ("households", _NO_HOUSEHOLDS)
        raise SolutionError(f"in the step from {when.year:g}, {why}", model.places[key]) from None


def shared_out(model: Model, people: Array, date: When) -> Array:
    """The static method's people by state. Prevalence is read at the date itself."""
    return people * model.shares(date) if model.static else people
