"""From the controls' settings to entries of `targets` and `changes`, for the live run and the saved file alike."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from msproj.arrays import Array
from msproj.axes import ALL
from msproj.demography.events import EventSet
from msproj.demography.roots import rising_root
from msproj.errors import InputError, MsprojError, SolutionError, listed
from msproj.explore.areas import Area, Label
from msproj.explore.baseline import Baseline, Keys
from msproj.explore.controls import KINDS, LIFE, MOVES_AT_AGE, PERCENT, Control, Setting, obstacle
from msproj.explore.levels import level_of
from msproj.model.step_inputs import StepInputs

_DIGITS = 6  # of a factor: enough to meet a control's number, and few enough to read
_MET = 2e-7
_REACH = 12  # the logarithm of the largest factor on death rates
_SETTINGS_KEPT = 256


@dataclass(frozen=True)
class Entry:
    setting: Setting
    keys: Keys

    @property
    def target(self) -> str | None:
        """None for a change."""
        kind = self.setting.control.kind
        return kind.input if kind.is_target else None


def keys_of(entries: Iterable[Entry]) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for entry in entries:
        if entry.target:
            keys.setdefault("targets", {}).setdefault(entry.target, []).append(entry.keys)
        else:
            keys.setdefault("changes", []).append(entry.keys)
    return keys


def why_not(baseline: Baseline, setting: Setting) -> str | None:
    """Why a setting does not fit the scenario, as happens when that is edited."""
    control, model = setting.control, baseline.model
    if setting.year not in baseline.years:
        return f"no step starts in {setting.year:g}. They start in {listed((f'{y:g}' for y in baseline.years), 4)}."
    if control.dimension not in (None, *model.axes.states.dimensions):
        return f"the scenario has no dimension {control.dimension}."
    try:
        for end in filter(None, (control.origin, control.destination)):
            Area(model, (end,))
        return obstacle(baseline, control, Area(model, control.area))
    except InputError as error:
        return error.message


class Translator:
    """Remembers what it has solved, since most settings stay as they are when one control moves."""

    def __init__(self, baseline: Baseline) -> None:
        self.baseline, self.model = baseline, baseline.model
        self._entry = lru_cache(_SETTINGS_KEPT)(self._entry_after)
        self._paths = lru_cache(_SETTINGS_KEPT)(self._baseline_path)

    def entries(self, settings: Sequence[Setting]) -> list[Entry]:
        """Wide areas come first, so that a narrow one meets its own number. A setting at rest gives no entry."""

        def order(setting: Setting) -> tuple[int, int, str]:
            control = setting.control
            return KINDS.index(control.kind), -self._area(control).states.sum(), str(control)

        ordered = sorted(settings, key=order)
        entries = (self._entry(setting, self._bearing_on(setting, ordered[:at])) for at, setting in enumerate(ordered))
        return [entry for entry in entries if entry]

    def _area(self, control: Control) -> Area:
        return Area(self.model, control.area)

    def _bearing_on(self, setting: Setting, earlier: Sequence[Setting]) -> tuple[Setting, ...]:
        control, states = setting.control, self._area(setting.control).states
        if control.kind == MOVES_AT_AGE:  # each would give way to the other
            return tuple(
                other
                for other in earlier
                if (other.control.age, other.control.origin) == (control.age, control.origin)
                and other.control.destination != control.destination
                and other.value != 100 != setting.value
                and (states & self._area(other.control).states).any()
            )
        if control.kind.unit == PERCENT:
            return ()
        inputs = {control.kind.input}
        if control.kind == LIFE:  # emigration competes with death where they are probabilities
            inputs |= {"transitions", "moves_at_age", "emigration", *["fertility"] * bool(self.model.mother_moves)}
        return tuple(
            other
            for other in earlier
            if other.control.kind.input in inputs
            and other.control.sex in (ALL, control.sex)
            and (states & self._area(other.control).states).any()
        )

    def _entry_after(self, setting: Setting, earlier: tuple[Setting, ...]) -> Entry | None:
        control, area, year = setting.control, self._area(setting.control), setting.year
        kind = control.kind
        if not kind.least <= setting.value <= kind.most:
            raise InputError(f"{setting} is out of range. Give a number from {kind.least:,.10g} to {kind.most:,.10g}.")
        if kind.is_target:
            if earlier:
                raise InputError(f"{earlier[0].control} and {control} count the same people. Reset one of them.")
            path = self._target_path(setting)
            return Entry(setting, _selectors(area) | _by_year(path)) if path else None
        change: dict[str, Any] = {"input": kind.input} | ({"sex": control.sex} if control.sex != ALL else {})
        change |= (self._ends(control) if control.dimension else {}) | _selectors(area)
        if kind == MOVES_AT_AGE:
            if earlier:
                raise InputError(f"{earlier[0].control} and {control} share out the same people. Reset one of them.")
            change["age"] = f"{control.age:g}"
        if kind.unit == PERCENT:
            factor = setting.value / 100
        else:
            keys = keys_of(self.entries(earlier))
            model = self.baseline.model_with(keys, for_one_step=True) if keys else None
            inputs = self.baseline.inputs_of(model, year) if model else self.baseline.inputs(year)
            if kind == LIFE:
                change |= self._ages_that_can_change(inputs)
                factor = self._death_factor(setting, area, inputs, spare_oldest="age" in change)
            else:
                level = level_of(control, area, inputs, self.baseline.when(year))
                if not level and setting.value:
                    raise SolutionError(f"{setting} cannot be reached: it is zero there, so there is nothing to scale.")
                factor = setting.value / level if level else 1
        if (factor := _rounded(factor, _DIGITS)) == 1:
            return None
        first = self.baseline.years[0]
        return Entry(setting, change | {"multiply": factor if year == first else _by_year({first: 1, year: factor})})

    def _ends(self, control: Control) -> dict[str, Any]:
        assert control.dimension
        name, states = control.dimension, self.model.axes.states

        def labels(end: Label | None) -> tuple[str, ...]:
            return Area(self.model, (end,)).selectors[name] if end else ()

        origins, destinations = labels(control.origin), labels(control.destination)
        if len(group := origins + destinations) > 1 and not (origins and destinations):  # moves within it stay
            others = tuple(label for label in states.dimensions[name] if label not in group)
            origins, destinations = origins or others, destinations or others
        ends = {key: _one_or_list(own) for key, own in (("from", origins), ("to", destinations)) if own}
        return ({"dimension": name} if states.crossed else {}) | ends

    def _ages_that_can_change(self, inputs: StepInputs) -> dict[str, str]:
        """A life table's last probability of dying is 1, whatever its level."""
        ages, measure = self.model.axes.ages, self.model.measures["mortality"]
        closed = measure.probability and not measure.by_cohort and inputs.own.mortality[..., -1, :].max() > 1 - 1e-9
        whole_years = len(ages) > 1 and not any(age % 1 for age in ages)
        return {"age": f"{ages[0]:g}-{ages[-1] - 1:g}"} if closed and whole_years else {}

    def _death_factor(self, setting: Setting, area: Area, inputs: StepInputs, spare_oldest: bool) -> float:
        control, when, dying = setting.control, self.baseline.when(setting.year), inputs.own.mortality
        cells = (np.array(self.model.axes.sexes) == control.sex)[:, None, None] & area.states
        if spare_oldest:
            cells = cells & (np.arange(dying.shape[-2]) < dying.shape[-2] - 1)[:, None]
        selected = EventSet("deaths", cells)

        def gap(fall: Array) -> Array:
            scaled = inputs.multiplied("mortality", selected, np.where(cells, np.exp(-fall), 1))
            try:
                return np.log(np.array(level_of(control, area, scaled, when) / setting.value))
            except MsprojError:  # probabilities above one: lives cannot be that short
                return np.array(-1.0)

        fall, left = rising_root(gap, slope=0.125, reach=_REACH, tolerance=_MET)
        if not abs(left) < 10 * _MET:
            raise SolutionError(f"{setting} cannot be reached by any multiple of the death rates. Move it back.")
        return math.exp(-fall)

    def _baseline_path(self, control: Control) -> Array:
        baseline, area = self.baseline, self._area(control)
        model = replace(self.model, adjustments=tuple(a for a in self.model.adjustments if a.input != "mortality"))
        model = self.model if self.model.has_residual else model  # its losses may depend on who survives
        return np.array(
            [level_of(control, area, baseline.inputs_of(model, year), baseline.when(year)) for year in baseline.years]
        )

    def _target_path(self, setting: Setting) -> dict[float, float] | None:
        """The baseline's level in each step plus the gap, without the points that lie on a straight line."""
        years, levels = np.array(self.baseline.years), self._paths(setting.control)
        at = self.baseline.years.index(setting.year)
        if abs(gap := setting.value - levels[at]) <= 1e-9 * max(abs(setting.value), 1):
            return None
        path = levels + gap * (np.minimum(np.arange(len(years)) / at, 1) if at else 1)
        if (lowest := path.min()) < setting.control.kind.least:
            raise InputError(f"{setting} would come to {lowest:,.0f} in {years[path.argmin()]:g}. Raise it.")
        slopes = np.diff(path, prepend=path[0], append=path[-1])  # a path is held outside its years
        bends = np.abs(np.diff(slopes)) > 1e-10 * np.abs(path).max()
        bends[at] = True
        return {float(year): _rounded(level, 10) for year, level in zip(years[bends], path[bends])}


def _selectors(area: Area) -> dict[str, Any]:
    return {name: _one_or_list(labels) for name, labels in area.selectors.items()}


def _one_or_list(labels: Sequence[str]) -> str | list[str]:
    return labels[0] if len(labels) == 1 else list(labels)


def _by_year(path: Mapping[float, float]) -> dict[str, Any]:
    if len(path) == 1:
        return {"value": next(iter(path.values()))}
    return {"by_year": {f"{year:.15g}": value for year, value in path.items()}}


def _rounded(number: float, digits: int) -> float:
    rounded = float(f"{number:.{digits}g}")
    return int(rounded) if rounded.is_integer() else rounded
