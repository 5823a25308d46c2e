"""Gathers the kin of each period or cohort at each age, and lays them out as tables."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from msproj.analyses.table_axes import sex_and_age
from msproj.arrays import Array, quotient
from msproj.demography.kin import GROUPS, KINDS, LOST, OPEN_YEARS, Kin, after_birthday
from msproj.demography.kin_step import KinStep
from msproj.model.fields import When
from msproj.model.model import Model
from msproj.model.view import View
from msproj.results.frames import Axis, Tables, labelled, long, numbered, require_rows, state_axis


class Counts:
    """Arrays are (period or cohort, age, sex, ...), for each survivor to that age."""

    def __init__(self, model: Model, view: View, runs: int, detail: bool) -> None:
        self.model, self.view = model, view
        (sexes, ages, _), shown = model.axes.shape, view.states.size
        cells = (len(KINDS), sexes, shown)
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(("living", "ages", "lost"), cells)
        shapes["all_lost"] = cells[:1]
        if detail:
            shapes["by_age"] = (*cells[:2], ages, shown)
        if detail and shown > 1 and not model.static:
            shapes |= {"by_own_state": (shown, *cells), "own_share": (shown,)}
        require_rows(runs * ages * sexes * max(map(math.prod, shapes.values())))
        self._values = {name: np.full((runs, ages, sexes, *shape), np.nan) for name, shape in shapes.items()}

    def add(self, runs: Array | int, ages: Array, kin: Kin, step: KinStep, when: When) -> None:
        model, view, (sexes, _, size) = self.model, self.view, step.axes.shape
        alive = kin.alive.reshape(-1, sexes, size).sum(axis=-1)
        own = kin.relatives.reshape(*kin.relatives.shape[:-1], sexes, size).sum(axis=-1)
        each = quotient(own.transpose(0, 5, 4, 1, 2, 3), alive[:, :, None, None, None, None])
        living, open_years, lost = each[..., GROUPS, :], each[..., OPEN_YEARS, :], each[..., LOST, :]
        found = {"all_lost": lost.sum(axis=(-2, -1))}
        if model.static:
            shares = np.broadcast_to(model.shares(when), model.axes.shape)
            living, open_years = living * shares, open_years * shares[:, -1]
        middles = model.axes.bounds + model.axes.step / 2
        found["living"] = view.add(living.sum(axis=-2))
        found["ages"] = view.add(np.einsum("...aj,a->...j", living, middles) + open_years)
        if not model.static:
            found["lost"] = view.add(lost)
        elif view.states.size == 1:  # prevalence does not say in which state people die
            found["lost"] = lost
        if "by_age" in self._values:
            found["by_age"] = view.add(living)
        if "by_own_state" in self._values:
            found |= self._by_own_state(after_birthday(kin, ages, step))
        for name, values in found.items():
            self._values[name][runs, ages] = values

    def _by_own_state(self, kin: Kin) -> dict[str, Array]:
        view, (sexes, _, size) = self.view, self.model.axes.shape
        alive = view.add(kin.alive.reshape(-1, sexes, size))
        living = kin.relatives[:, :, GROUPS].sum(axis=2)
        living = view.add(living.reshape(*living.shape[:-1], sexes, size)).transpose(0, 4, 5, 3, 1, 2)
        return {
            "by_own_state": quotient(view.add(living), alive[..., None, None, None]),
            "own_share": quotient(alive, alive.sum(axis=-1, keepdims=True)),
        }

    def tables(self, dated: Sequence[Axis]) -> Tables:
        """`dated` is the axis that tells several periods or cohorts apart, if there are several."""
        axes, states = self.model.axes, self.view.states
        values = {name: np.swapaxes(own, 1, 2)[slice(None) if dated else 0] for name, own in self._values.items()}
        people, kinds = [*dated, *sex_and_age(axes)], labelled("kin", KINDS)
        sex, state = labelled("kin_sex", axes.sexes), state_axis(states)

        def columns(living: Array, ages: Array, lost: Array) -> dict[str, Array]:
            return {"living": living, "mean_age": quotient(ages, living), "lost": lost}

        living, ages = (values[name].sum(axis=(-2, -1)) for name in ("living", "ages"))
        tables = {
            "kin": long([*people, kinds, sex, state], columns(values["living"], values["ages"], values["lost"])),
            "summary": long([*people, kinds], columns(living, ages, values["all_lost"])),
        }
        if "by_age" in values:
            by_age = [*people, kinds, sex, numbered("kin_age", axes.ages), state]
            tables["kin_by_age"] = long(by_age, {"living": values["by_age"]})
        if "by_own_state" in values:
            tables["kin_by_own_state"] = long(
                [*people, state_axis(states, "own"), kinds, sex, state],
                {"living": values["by_own_state"], "share": values["own_share"][..., None, None, None]},
            ).drop_nulls("living")
        return tables
