"""Adds a scenario's assumptions to a model that has its inputs, in the order in which they act."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from msproj.errors import Problems
from msproj.model.accounts import Constraint
from msproj.model.model import Adjustment, Model
from msproj.model.targets import Target
from msproj.quantities.builder import Builder
from msproj.resolve.changes import change_at_age, change_of, improvement_of, warn_of_overwritten
from msproj.resolve.measures import WrittenInput
from msproj.resolve.selection import Selector
from msproj.resolve.targets import SCALED, in_order, targets_named
from msproj.resolve.totals import total_of


def with_assumptions(builder: Builder, model: Model, given: Callable[[str], WrittenInput | None]) -> Model:
    """Changes come after targets, which would otherwise undo them."""
    spec, selector, problems = builder.written.spec, Selector(builder, model), Problems()
    targets: list[Target] = []
    for name in SCALED:
        with problems.gathered():
            targets += targets_named(selector, name)
    adjustments: list[Adjustment] = in_order(targets)
    if spec.mortality_improvement:
        with problems.gathered():
            adjustments.insert(0, improvement_of(selector, spec.mortality_improvement, targets))
    changes, at_age = [], []
    for i, change in enumerate(spec.changes):
        with problems.gathered():
            if change.input == "moves_at_age":
                at_age.append(change_at_age(selector, change, ("changes", i)))
            else:
                changes.append(change_of(selector, change, ("changes", i), given(change.input)))
    warn_of_overwritten(changes, builder.notes)
    adjustments += changes
    totals = {}
    for name, total in spec.totals.items():
        with problems.gathered():
            totals[name] = total_of(selector, name, total)
    if len(totals) < len(spec.totals):  # what names a total would only add that it is missing
        problems.raise_any()
    selector, plans = Selector(builder, replace(model, totals=totals)), []
    constraints = _constraints(selector, problems) if spec.constraints or spec.targets.emigration else []
    if spec.targets.totals:
        from msproj.resolve.plans import plans_of

        with problems.gathered():
            plans = plans_of(selector, constraints)
    problems.raise_any()
    places = model.places | {"constraints": builder.written.place("constraints" if spec.constraints else "targets")}
    return replace(
        selector.model,
        adjustments=tuple(adjustments),
        changes_at_age=tuple(at_age),
        constraints=tuple(constraints),
        plans=tuple(plans),
        places=places,
    )


def _constraints(selector: Selector, problems: Problems) -> list[Constraint]:
    from msproj.resolve.constraints import constraints_of, emigration_targets  # they need scipy

    spec = selector.builder.written.spec
    constraints: list[Constraint] = []
    if spec.targets.emigration:
        with problems.gathered():
            constraints += emigration_targets(selector)
    for i, given in enumerate(spec.constraints):
        with problems.gathered():
            constraints += constraints_of(selector, given, ("constraints", i))
    return constraints
