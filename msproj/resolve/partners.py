"""Resolves `simulation.partners`: which states have a partner, and what partners share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from msproj.arrays import Array
from msproj.errors import InputError, listed, suggestion
from msproj.model.model import Model
from msproj.quantities.selectors import dimensions_with, position
from msproj.scenario.families import Partners
from msproj.scenario.loading import WrittenScenario

_PATH = ("simulation", "partners")


@dataclass(frozen=True, eq=False)
class Unions:
    spec: Partners
    written: WrittenScenario
    dimension: str
    partnered: Array  # (label,)
    widowed: Array  # (label,)
    shared: Array  # (state,): the part of its number that comes from the dimensions of `within`
    burn_in: int  # steps

    def error(self, message: str, *path: str) -> InputError:
        return self.written.error(message, *(path or _PATH))


def unions_of(written: WrittenScenario, spec: Partners, model: Model) -> Unions:
    axes, states = model.axes, model.axes.states

    def error(message: str, *keys: str) -> InputError:
        return written.error(message, *_PATH, *keys)

    if len(axes.sexes) < 2:
        raise error("partners are a woman and a man. Say, at the top of the scenario:\n    sexes: [female, male]")
    if not axes.aged:
        raise error("partners are chosen by age. Add, at the top of the scenario:\n    ages: {width: 5, open: 90}")
    fitting = dimensions_with(states, spec.states)
    if len(fitting) != 1:
        raise error(
            f"{listed(spec.states)} must all be labels of one dimension, and of no other. The dimensions are "
            f"{listed(states.dimensions)}.",
            "states",
        )
    dimension, labels = fitting[0], states.dimensions[fitting[0]]

    def code(label: str, key: str) -> int:
        return position(label, labels, dimension, written.place(*_PATH, key))

    partnered = np.isin(np.arange(len(labels)), [code(label, "states") for label in spec.states])
    given = spec.widowed if isinstance(spec.widowed, dict) else dict.fromkeys(spec.states, spec.widowed)
    after = {code(union, "widowed"): code(label, "widowed") for union, label in given.items()}
    if after.keys() != set(np.flatnonzero(partnered)):
        raise error(f"widowed takes one state, or one for each of {listed(spec.states)} and no others.", "widowed")
    if wrong := [labels[label] for label in after.values() if partnered[label]]:
        raise error(f'"{wrong[0]}" is a state with a partner, so a death cannot lead to it. Name another.', "widowed")
    shared = np.zeros(states.size, dtype=np.int64)
    for name in dict.fromkeys(spec.within or ()):
        if name not in (others := [other for other in states.dimensions if other != dimension]):
            hint = suggestion(name, others) if others else "Cross the states with it, or remove within."
            raise error(f'within takes a dimension besides that of unions, which "{name}" is not. {hint}', "within")
        shared += states.codes(name) * states.stride(name)
    steps = spec.burn_in / axes.step
    if abs(steps - round(steps)) > 1e-6:
        whole = np.ceil(steps) * axes.step
        raise error(f"burn_in must be whole steps of {axes.step:g} years. Say:\n    burn_in: {whole:g}", "burn_in")
    widowed = np.array([after.get(label, label) for label in range(len(labels))])
    return Unions(spec, written, dimension, partnered, widowed, shared, round(steps))
