"""The rates that a step's events imply once constraints have changed them, at the same person-years."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from msproj.arrays import Array, quotient
from msproj.demography.flows import UNIT, Flows, Pairs
from msproj.demography.forces import Forces, closed, relabelled
from msproj.demography.inverse import as_rates, settled
from msproj.demography.ledger import Ledger
from msproj.model.step_inputs import StepInputs
from msproj.notes import Notes


def _ratio(after: Array, before: Array) -> Array:
    return np.maximum(quotient(after, before, 1), 0)


def achieved_fertility(forces: Forces, ledger: Ledger) -> Array:
    return forces.fertility_by_age() * _ratio(ledger.births, (ledger.unadjusted or ledger).births)


def achieved_exits(inputs: StepInputs, ledger: Ledger, with_households: Forces | None = None) -> Forces | None:
    """None if no death or move was changed. `with_households` has the moves that households add to the inputs'."""
    before = ledger.unadjusted
    if before is None:
        return None
    (added,) = ledger.corrections
    moved = added.transitions.values().any()
    if not (moved or added.passage.deaths.any()):
        return None

    def on_ages_of(name: str, forces: Forces, by_age: Array) -> Array:
        return relabelled(by_age, False, forces.measure(name).by_cohort)

    ratio = on_ages_of("mortality", inputs.own, _ratio(ledger.deaths, before.deaths))
    forces = inputs.mortality_multiplied(inputs.grids["mortality"].from_groups(ratio)).forces
    if with_households:
        forces = replace(as_rates(forces, Notes())[0], transitions=with_households.transitions, mother_moves=None)
    forces = settled(forces, Notes())
    if moved:
        ratio = on_ages_of("transitions", forces, _ratio(ledger.moves_by_age(), before.moves_by_age()))
        pairs = Pairs.union([ledger.pairs, forces.transitions.pairs], ledger.pairs.size)
        ratio = 1 + pairs.widened(ledger.pairs, ratio - 1)
        terms = (
            replace(t, share=t.values() * ratio[..., pairs.slots(t.pairs)], exit=UNIT) for t in forces.transitions.terms
        )
        forces = replace(forces, transitions=Flows(pairs.size, tuple(terms)))
    return closed(replace(forces, fertility=None, mother_moves=None))
