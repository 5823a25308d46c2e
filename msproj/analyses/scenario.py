"""A scenario with its tables read, ready for any analysis."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from msproj.model.model import Model
from msproj.readers.files import Files
from msproj.readers.labels import folded
from msproj.resolve.axes import make_axes, with_states
from msproj.resolve.inputs import build_model
from msproj.scenario.loading import WrittenScenario

if TYPE_CHECKING:
    from msproj.quantities.vantage import Vantage
    from msproj.resolve.maps import Map
    from msproj.resolve.simulation import Individuals


class Scenario:
    """A validated scenario with its tables read. Make one with `msproj.load`."""

    def __init__(self, written: WrittenScenario) -> None:
        self._files = Files(written.notes.copy(), dict(written.checksums))
        self._written = with_states(written, self._files)
        self._axes = make_axes(self._written)

    @cached_property
    def _model(self) -> Model:
        model = build_model(self._written, self._files)
        self._files.release()
        return model

    def _seen_from(self, vantage: Vantage, **keys: Any) -> Scenario:
        """For a backtest: with these keys changed and its model built. The tables that were opened are shared."""
        other = copy.copy(self)
        other.__dict__.pop("_map", None)
        other._files = replace(self._files, notes=self._written.notes.copy(), readings=[])
        then = with_states(self._written, other._files, vantage.origin)
        for name, labels in self._written.spec.states.items():
            known = set(map(folded, then.spec.states[name]))
            vantage.later_states[name] = [label for label in labels if folded(label) not in known]
        other._written, other._axes = replace(then, spec=then.spec.model_copy(update=keys)), make_axes(then)
        other.__dict__["_model"] = build_model(other._written, other._files, vantage)
        return other

    @cached_property
    def _individuals(self) -> Individuals:
        from msproj.resolve.simulation import Individuals

        return Individuals(self._written, self._files, self._model)

    @cached_property
    def _map(self) -> Map | None:
        if self._written.spec.map is None:
            return None
        from msproj.resolve.maps import read_map

        return read_map(self._written, self._files, self._model)

    @property
    def title(self) -> str:
        return self._written.spec.title or self._written.name

    @property
    def variants(self) -> tuple[str, ...]:
        """The names that `load(..., variant=NAME)` takes."""
        return self._written.variants

    @property
    def step(self) -> float:
        """The years in a step of the projection; 1 without a horizon."""
        return self._axes.step if self._written.spec.horizon else 1.0

    def __repr__(self) -> str:
        sexes, ages, states = self._axes.shape
        return f"<Scenario {self.title!r}: {sexes} sexes x {ages} age groups x {states} states>"
