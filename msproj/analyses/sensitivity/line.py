"""The straight line between the inputs of two life tables."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from msproj.analyses.lifetable.cohort import Cohort
from msproj.analyses.sensitivity.blocks import (
    OF_MOTHERS,
    Block,
    Blocks,
    Key,
    block_of,
    blocks_of,
    grid_of,
    half_widths,
    with_blocks,
)
from msproj.analyses.sensitivity.life import deletes_probabilities
from msproj.arrays import Array, distinct
from msproj.demography.ages import AgeGrid, regridded
from msproj.demography.flows import Pairs
from msproj.demography.forces import Measure
from msproj.demography.tracing import watched
from msproj.errors import InputError, listed
from msproj.model.fields import Field, When
from msproj.model.model import Adjustment, Model
from msproj.model.step_inputs import StepInputs
from msproj.notes import Notes

START, PREVALENCE = Key("start"), Key("prevalence")
Ends = dict[Key, tuple[Block, Block]]  # ours, and theirs


class Line:
    """From `theirs` to `ours`; or without `theirs`, from the men's inputs to the women's, in both sexes' places."""

    def __init__(self, ours: Cohort, theirs: Cohort | None) -> None:
        self.ours, self.theirs = ours, theirs
        self.model = _common_model(ours.lived_model, theirs.lived_model, ours.notes) if theirs else ours.lived_model
        # Causes are deleted from probabilities at each point, so that the line joins the numbers as they were given.
        self.deletion = ours.lived_model.adjustments[-1:] if deletes_probabilities(ours) and self.model.causes else ()
        self._known: dict[tuple[float | None, float], tuple[StepInputs, Ends]] = {}
        self.starts = self._ends([{START: Block(one.start[:, None])} for one in (ours, theirs) if one])

    @property
    def changes_ages(self) -> bool:
        """Whether either group's own life table is worked out on other ages than the line is."""
        return any(
            not (np.array_equal(grid.bounds, common.bounds) and np.array_equal(grid.kept, common.kept))
            for one in (self.ours, self.theirs)
            if one
            for name, grid in one.lived_model.grids.items()
            if name in ("mortality", "transitions", "prevalence")
            for common in [self.model.grids[name]]
        )

    def at(self, when: When) -> tuple[StepInputs, Ends]:
        """Each end has met its own targets and changes, once."""
        if (when.year, when.step) not in self._known:
            inputs, blocks = zip(*(self._of(one, when) for one in (self.ours, self.theirs) if one))
            grid = self.model.grids["mortality"]
            own = replace(
                inputs[0].own,
                mortality_ages=grid.bounds if grid.is_finer else grid.kept,
                measures=inputs[-1].own.measures | inputs[0].own.measures,
            )
            self._known[when.year, when.step] = replace(inputs[0], own=own, grids=self.model.grids), self._ends(blocks)
        return self._known[when.year, when.step]

    def _of(self, cohort: Cohort, when: When) -> tuple[StepInputs, Blocks]:
        model, own = cohort.lived_model, replace(cohort.when, notes=Notes())
        own = own if cohort.request.born is None else replace(own, year=when.year, step=when.step)
        model = replace(model, adjustments=model.adjustments[:-1]) if self.deletion else model
        inputs = model.yearly(own, life_only=True)
        blocks = blocks_of(inputs, model if self.model.causes else replace(model, causes=()))
        if model.static and inputs.own_prevalence is not None:
            blocks[PREVALENCE] = block_of("prevalence", inputs.own_prevalence, model)
        return inputs, {key: self._on_common_ages(key, block, model) for key, block in blocks.items()}

    def _on_common_ages(self, key: Key, block: Block, model: Model) -> Block:
        own, common = (grid_of(key.input, one).bounds for one in (model, self.model))
        return replace(block, values=regridded(block.values, own, common))

    def _ends(self, blocks: Any) -> Ends:
        if self.theirs:
            return {key: self._aligned(key, blocks[0].get(key), blocks[1].get(key)) for key in blocks[0] | blocks[1]}
        women = self.model.axes.mothers
        return {
            key: (block, block) if key.input in OF_MOTHERS else (_of_sex(block, women), _of_sex(block, 1 - women))
            for key, block in blocks[0].items()
        }

    def _aligned(self, key: Key, ours: Block | None, theirs: Block | None) -> tuple[Block, Block]:
        """A move or an input that one end lacks is zero there."""
        given = ours or theirs
        assert given
        absent = replace(given, values=0 * given.values + (half_widths(self.model) if key.input == "ax" else 0))
        ours, theirs = ours or absent, theirs or absent
        if ours.pairs is None or theirs.pairs is None:
            return ours, theirs
        pairs = Pairs.union([ours.pairs, theirs.pairs], ours.pairs.size)
        return (
            Block(pairs.widened(ours.pairs, ours.values), pairs),
            Block(pairs.widened(theirs.pairs, theirs.values), pairs),
        )


class Point(Adjustment):
    """The model at a share of the way along a line. It stands in for all the model's adjustments."""

    input = "mortality"

    def __init__(self, line: Line, share: float, traced: bool = True) -> None:
        self.line, self.share, self.traced = line, share, traced
        self.seen: list[tuple[Key, Block, Array]] = []  # each block, with the difference between the ends
        prevalence = _Prevalence(self) if line.model.static else None
        self.model = replace(line.model, adjustments=(self, *line.deletion), prevalence=prevalence)
        self.start = self.blocks(line.starts)[START].values[:, 0]

    def blocks(self, ends: Ends) -> Blocks:
        blocks = {}
        for key, (ours, theirs) in ends.items():
            difference = ours.values - theirs.values
            values = ours.values if self.share == 1 else theirs.values + self.share * difference
            blocks[key] = replace(ours, values=watched(values) if self.traced else values)
            self.seen.append((key, blocks[key], difference))
        return blocks

    def __call__(self, inputs: StepInputs, when: When, model: Model) -> StepInputs:
        inputs, ends = self.line.at(when)
        return with_blocks(inputs, self.blocks(ends))


class _Prevalence(Field):
    def __init__(self, point: Point) -> None:
        self.point = point

    def at(self, when: When) -> Array:
        return self.point.blocks({PREVALENCE: self.point.line.at(when)[1][PREVALENCE]})[PREVALENCE].values


def _of_sex(block: Block, sex: int) -> Block:
    return replace(block, values=np.broadcast_to(block.values[sex], block.values.shape))


def _common_model(ours: Model, theirs: Model, notes: Notes) -> Model:
    """Ours, with the finer ages of both. Whatever cannot be half one and half the other must be the same."""
    refusal = "--decompose moves from one scenario's numbers to the other's, so they must be of one kind:"
    if ours.static != theirs.static:
        raise InputError(f"{refusal} one has prevalence, and the other transitions.")
    for key, name in (("method", "form"), ("ax", "ax_rule")):
        one, other = (getattr(model.method, name) for model in (ours, theirs))
        if one != other:
            raise InputError(f"{refusal} {key} is {one} in one, and {other} in the other. Give both the same.")
    names = ["mortality", "transitions"]
    if any(measure.probability for model in (ours, theirs) for measure in model.measures.values()):
        names.append("emigration")  # only then does it bear on a life table
    if ours.mother_moves and theirs.mother_moves:
        names.append("fertility")
    for name in names:
        one, other = (model.measures.get(name) for model in (ours, theirs))
        if one and other and one != other:
            raise InputError(f"{refusal} {name} is {_worded(one)} in one, and {_worded(other)} in the other.")
    if (ours.ax or theirs.ax) and not np.array_equal(ours.mortality_ages, theirs.mortality_ages):
        raise InputError(
            f"{refusal} ax belongs to the age groups of mortality, and those differ. "
            "Give mortality on the same ages in both."
        )
    same_causes = set(ours.causes) == set(theirs.causes)
    if not same_causes:
        odd = listed(sorted(set(ours.causes) ^ set(theirs.causes)))
        notes.warn(f"the two scenarios list other causes of death ({odd}), so the decomposition takes all together")
    grids = theirs.grids | {name: _finer(grid, theirs.grids.get(name, grid)) for name, grid in ours.grids.items()}
    remainder = min((model.remainder for model in (ours, theirs) if model.remainder is not None), default=None)
    measures = theirs.measures | ours.measures
    return replace(ours, grids=grids, measures=measures, causes=ours.causes * same_causes, remainder=remainder)


def _finer(one: AgeGrid, other: AgeGrid) -> AgeGrid:
    if one.age_at != "event" or other.age_at != "event":
        return one
    bounds, (first, last) = distinct(one.bounds, other.bounds), sorted((one.kept[-1], other.kept[-1]))
    # A curve that one closes early is followed year by year as far as the other goes, and not as one flat piece.
    years = bounds[(bounds > first) & (bounds < last) & (np.round(bounds - first, 9) % 1 == 0)]
    return replace(one, bounds=bounds, kept=distinct(one.kept, other.kept, years))


def _worded(measure: Measure) -> str:
    details = [f"age_at: {measure.age_at}"] * measure.by_cohort + ["among: survivors"] * measure.among_survivors
    details += [f"interval: {measure.interval:g}"] if measure.interval else []
    return ("probabilities" if measure.probability else "rates") + f" ({', '.join(details)})" * bool(details)
