"""Chooses the projection step for a model, and reuses its matrices while the rates stay the same."""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from msproj.arrays import Array
from msproj.demography import arrivals, births
from msproj.demography.ageless import AgelessStep
from msproj.demography.forces import Forces
from msproj.demography.inverse import settled
from msproj.demography.overdraft import Floor, FloorAtStart, NoFloor
from msproj.demography.pooling import Pooling
from msproj.demography.step import Parts, Step
from msproj.notes import Notes

AnyStep = Step | AgelessStep
Settle = Callable[[Forces, Notes], Forces]


def make_step(forces: Forces, notes: Notes, signed: bool = False) -> AnyStep:
    """From settled forces. `signed` lets people be negative."""
    method = forces.method
    floor = NoFloor() if signed else (FloorAtStart if method.cap_at_start else Floor)(forces.axes, method.cap_overdraft)
    if not forces.axes.aged:
        return AgelessStep(forces, notes, floor)
    parts = Parts(
        floor,
        births.years_of_women if forces.mother_moves else births.women_at_both_ends,
        arrivals.infants_last if method.spares_infant_migrants else arrivals.as_timed,
        Pooling(forces, notes, signed) if method.pooled else None,
    )
    if method.death_shares:
        from msproj.demography.death_only import DeathOnly

        parts = replace(parts, arrivals=arrivals.all_during, risks=DeathOnly.of(forces))
    if method.rounded:
        from msproj.demography.rounding import Rounding

        parts = replace(parts, rounding=Rounding)
    return Step(forces, notes, parts)


def exit_arrays(forces: Forces) -> list[Array]:
    """Everything that survival depends on and that may change with time."""
    arrays = [forces.mortality, forces.emigration, *forces.transitions.arrays()]
    arrays += [] if forces.ax is None else [forces.ax]
    arrays += forces.moves_at_age.arrays() if forces.moves_at_age else []
    if forces.fertility is not None and (forces.mother_moves or not forces.axes.aged):
        arrays += [forces.fertility, forces.sex_shares]
        arrays += [array for flows in (forces.mother_moves, forces.newborn_moves) if flows for array in flows.arrays()]
    return arrays


def same_arrays(these: list[Array], those: list[Array]) -> bool:
    return len(these) == len(those) and all(
        a is b or (a.shape == b.shape and a.flat[-1] == b.flat[-1] and np.array_equal(a, b))
        for a, b in zip(these, those)
    )


def with_arrivals_of(forces: Forces, kept: Forces) -> Forces:
    """Settled forces with the same exits, given this step's births and migrants."""
    return replace(
        kept,
        fertility=kept.fertility if forces.mother_moves else forces.fertility,
        sex_shares=forces.sex_shares,
        newborn_moves=forces.newborn_moves,
        immigration=forces.immigration,
        net_migration=forces.net_migration,
    )


class Stepper:
    def __init__(self, notes: Notes, settle: Settle = settled) -> None:
        self.notes, self._settle = notes, settle
        self._arrays: list[Array] = []
        self._step: AnyStep | None = None

    def step(self, forces: Forces) -> AnyStep:
        arrays = exit_arrays(forces)
        if self._step is None or not same_arrays(arrays, self._arrays):
            self._step = make_step(self._settle(forces, self.notes), self.notes)
        else:
            self._step = copy.copy(self._step)
            self._step.forces = with_arrivals_of(forces, self._step.forces)
        self._arrays = arrays
        return self._step
