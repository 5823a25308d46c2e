"""Watches a model's inputs while the engine runs, and gives the slopes of a result for each of them."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msproj.analyses.sensitivity.blocks import (
    OF_A_STEP,
    Block,
    Key,
    block_of,
    blocks_of,
    net_of_giving_way,
    with_blocks,
)
from msproj.arrays import Array, plain
from msproj.demography.flows import Pairs
from msproj.demography.inverse import AT_CORNER, needs_rates
from msproj.demography.tracing import NoSlope, gradients, watched
from msproj.model.changes import WithoutCauses
from msproj.model.fields import Field, When
from msproj.model.model import Adjustment, Model
from msproj.model.step_inputs import StepInputs
from msproj.notes import Notes

_AGREES_WITHIN = 1e-8
_BEYOND_CHANGES = ("moves_at_age", "births.state", "births.mother_moves", "ax")


@dataclass(frozen=True, eq=False)
class Slopes:
    """(..., sex, age, state or pair), on the input's own ages. NaN where there is no slope."""

    added: Array  # per unit added to the number
    scaled: Array  # per unit of its logarithm
    pairs: Pairs | None
    alike: bool  # the number is the same in all states

    def __add__(self, other: Slopes) -> Slopes:
        return Slopes(self.added + other.added, self.scaled + other.scaled, self.pairs, self.alike and other.alike)


@dataclass(frozen=True, eq=False)
class _Sighting:
    key: Key
    year: float | None
    block: Block
    smooth: Array | bool


class Probe:
    """Watches each input where a user could alter it, so that every slope is that of a rerun."""

    def __init__(self, model: Model, left_out: Collection[str] = ()) -> None:
        self._sightings = list[_Sighting]()
        self.notes = Notes()  # for the traced pass, which would only repeat the run's own
        places = {name: _place_of(name, model.adjustments) for name in OF_A_STEP if name not in left_out}
        adjustments = list(model.adjustments)
        for place in sorted(set(places.values()), reverse=True):
            adjustments.insert(place, _Watcher(self, [name for name in places if places[name] == place]))
        self.model = replace(
            model,
            adjustments=tuple(adjustments),
            prevalence=self.field("prevalence", model.prevalence, model) if model.static else model.prevalence,
            starting_shares=self.field("start", model.starting_shares, model),
            sex_ratio=self.field("births.sex_ratio", model.sex_ratio, model),
        )

    def watch(self, key: Key, year: float | None, block: Block, smooth: Array | bool = True) -> Block:
        block = replace(block, values=watched(block.values))
        self._sightings.append(_Sighting(key, year, block, smooth))
        return block

    def field(self, name: str, field: Field | None, model: Model) -> Field | None:
        return field and _Watched(self, name, field, model)

    def slopes(
        self, seeds: Sequence[tuple[Any, Array]], also: Any = None, by_year: bool = False
    ) -> tuple[dict[tuple[Key, float | None], Slopes], Array | None]:
        """Of the sum of result x weight over `seeds`: for each input that bears on it, and for the array `also`."""
        if AT_CORNER in self.notes.effective:
            raise self.model.error(
                "transitions",
                "these probabilities of transitions have to be turned into rates, and one of those is exactly zero, as "
                "for a move in two dimensions at once. Results then have one slope upwards and another downwards. For "
                "--sensitivity, give transitions as rates, or every exit as a probability over the model's step.",
            )
        found = gradients(seeds, [one.block.values for one in self._sightings] + [also] * (also is not None))
        every: dict[tuple[Key, float | None], Slopes] = {}
        for one, slopes in zip(self._sightings, found):
            if slopes is None:
                continue
            values = plain(one.block.values)
            if not np.isfinite(slopes).all():
                raise NoSlope(f"one for {one.key.input} is not finite")
            slopes = net_of_giving_way(one.key.input, slopes, self.model)
            own = Slopes(
                slopes if one.smooth is True else np.where(one.smooth, slopes, np.nan),
                slopes * values
                if one.smooth is True
                else np.where(one.smooth | (values == 0), slopes * values, np.nan),
                one.block.pairs,
                bool((values == values[..., :1]).all()),
            )
            place = one.key, one.year if by_year else None
            every[place] = every[place] + own if place in every else own
        return every, found[-1] if also is not None else None


def _place_of(name: str, adjustments: Sequence[Adjustment]) -> int:
    """Where one more entry in `changes` would stand; or before the targets, for what can only be typed anew."""
    if name in _BEYOND_CHANGES:
        return 0
    earlier = (
        place
        for place, one in enumerate(adjustments, start=1)
        # Losses that are rates follow the other inputs, and causes are deleted last of all.
        if not isinstance(one, WithoutCauses) and (name == "net_migration" or one.input != "net_migration")
    )
    return max(earlier, default=0)


class _Watcher(Adjustment):
    """An adjustment that changes nothing."""

    input = "mortality"

    def __init__(self, probe: Probe, names: Collection[str]) -> None:
        self.probe, self.names = probe, names

    def __call__(self, inputs: StepInputs, when: When, model: Model) -> StepInputs:
        converted = needs_rates(inputs.own)
        deleting = any(isinstance(one, WithoutCauses) for one in model.adjustments)
        blocks = {}
        for key, block in blocks_of(inputs, model, self.names).items():
            has_corners = converted or (deleting and key.input == "mortality")
            blocks[key] = self.probe.watch(key, when.year, block, _smooth(key, block, inputs) if has_corners else True)
        return with_blocks(inputs, blocks)


class _Watched(Field):
    def __init__(self, probe: Probe, name: str, field: Field, model: Model) -> None:
        self.probe, self.name, self.field, self.model, self.spans = probe, name, field, model, field.spans

    def at(self, when: When) -> Array:
        return self.probe.watch(Key(self.name), when.year, block_of(self.name, self.field.at(when), self.model)).values


def _smooth(key: Key, block: Block, inputs: StepInputs) -> Array | bool:
    """The rates that are found for probabilities have a corner where a move has none, or where nobody survives."""
    if key.input == "transitions" and inputs.own.measure(key.input).probability:
        return plain(block.values) > 0
    if key.input == "mortality" and inputs.own.measure(key.input).probability:
        return plain(inputs.own.mortality) < 1 - 1e-12
    return True


def agrees(ours: Any, theirs: Array | float) -> bool:
    return bool(np.abs(plain(ours) - theirs).max() <= _AGREES_WITHIN * max(np.abs(theirs).max(), 1))


def require_agreement(traced: Any, published: Array | float, what: str) -> None:
    """Slopes are published only if the pass that they come from gave the run's own result."""
    if not agrees(traced, published):
        raise NoSlope(f"the pass that gives them ends with another {what}")
