"""Resolves the `simulation` block: the file of people, and the multipliers that differ among them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from msproj.arrays import Array
from msproj.axes import ALL
from msproj.demography.ages import AgeGrid
from msproj.errors import InputError, Problems, listed
from msproj.model.model import Model
from msproj.notes import Notes
from msproj.quantities.builder import Builder
from msproj.quantities.selectors import dimensions_with, move_dimension
from msproj.readers import labels
from msproj.readers.files import Files
from msproj.readers.labels import folded
from msproj.readers.records import Records
from msproj.resolve.partners import unions_of
from msproj.resolve.selection import Selector
from msproj.scenario import simulation as schema
from msproj.scenario.document import KeyPath
from msproj.scenario.loading import WrittenScenario
from msproj.simulation import layout as at
from msproj.simulation.founders import People
from msproj.simulation.hazards import Rule

_LARGEST_RISK = 1e6


class Individuals:
    def __init__(self, written: WrittenScenario, files: Files, model: Model) -> None:
        self.spec = spec = written.spec.simulation or schema.Simulation()
        if any(effect.input == "mortality" for effect in (*spec.duration, *spec.relative_risks, *spec.frailty)):
            model = model.following_curves(files.notes)
        self.written, self.model, self.axes = written, model, model.axes
        self.builder = Builder(written, model.axes, files, {})
        self.records: Records | None = None
        if self.spec.people:
            roles = ("sex", "age", *self.axes.states.dimensions, "weight", "duration")
            place = written.place("simulation", "people")
            self.records = Records(files, self.spec.people, place, roles, "simulation.people")
            files.release()
        self.unions = unions_of(written, spec.partners, model) if spec.partners else None
        self.rules: list[Rule] = []
        problems = Problems()
        kinds: dict[str, Callable[..., None]] = {
            "duration": self._duration,
            "relative_risks": self._relative_risk,
            "frailty": self._frailty,
        }
        for key, add in kinds.items():
            for i, effect in enumerate(getattr(self.spec, key)):
                with problems.gathered():
                    add(effect, ("simulation", key, i))
        problems.raise_any()

    def _rule(self, effect: schema.Effect, path: KeyPath) -> Callable[..., Rule]:
        model, place = self.model, self.written.place(*path)
        if effect.input not in model.measures:
            raise InputError(f"this multiplies {effect.input}, which the scenario does not have. Add it.", place)
        if effect.age and model.measures[effect.input].by_cohort:
            self.builder.notes.assume(f"{place}: age selects a person's exact age, and not the label of {effect.input}")
        exact_ages = AgeGrid(model.axes, model.mortality_ages, model.mortality_ages)
        events = Selector(self.builder, model).of_input(effect, effect.input, path, exact_ages)
        return partial(Rule, events=events, place=place)

    def _duration(self, effect: schema.Duration, path: KeyPath) -> None:
        try:
            bands = dict(sorted((float(years), factor) for years, factor in effect.multiply.items()))
        except ValueError:
            bands = {}
        if len(bands) < len(effect.multiply) or min(bands) != 0 or not all(map(math.isfinite, bands)):
            raise self.written.error(
                "multiply takes distinct numbers of years in the state, starting with 0, such as {0: 2, 1: 1, 5: 0.5}.",
                *path,
                "multiply",
            )
        rule = self._rule(effect, path)
        self.rules.append(rule(at.DURATION, bands=bands, clock=self._clock(effect, path)))

    def _clock(self, effect: schema.Duration, path: KeyPath) -> int:
        """The dimension stated; or else the one that moves; or else the only one that is selected."""
        states, ends = self.axes.states, [*(effect.origin or ()), *(effect.to or ())]
        names = list(states.dimensions)
        if stated := effect.clock or effect.dimension:
            return names.index(move_dimension(states, [stated], ends, self.written.place(*path)))
        fitting = dimensions_with(states, ends) or list(effect.select)
        if len(fitting) != 1:
            raise self.written.error(
                f"say which dimension's years are counted: clock is one of {listed(names)}.", *path
            )
        return names.index(fitting[0])

    def _relative_risk(self, effect: schema.RelativeRisk, path: KeyPath) -> None:
        records, name = self.records, effect.covariate
        if records is None:
            raise self.written.error("relative risks need covariates. Add a file, such as people: people.csv.", *path)
        if name in ("age", "duration", *self.axes.states.dimensions):
            raise self.written.error(
                f"{name} changes during a life, and a covariate does not. Let the rates themselves depend on it.", *path
            )
        rule = self._rule(effect, path)
        if effect.levels is not None:
            known = {folded(level): factor for level, factor in effect.levels.items()}
            hint = f"Give it a factor under levels ({self.written.place(*path)})."
            risks = self._coded(name, lambda text: known.get(folded(text)), f"has no relative risk. {hint}")
        else:
            assert effect.per_unit
            logarithms = (self._numbers(name, -math.inf) - effect.reference) * math.log(effect.per_unit)
            if (extreme := np.abs(logarithms) > math.log(_LARGEST_RISK)).any():
                raise records.error(
                    "this gives a relative risk beyond a million to one. Check per_unit and reference, "
                    "and that it is not a code for a missing value.",
                    int(np.argmax(extreme)),
                    name,
                )
            risks = np.exp(logarithms)
        self.rules.append(rule(at.COVARIATE, relative_risk=risks))

    def _frailty(self, effect: schema.Frailty, path: KeyPath) -> None:
        rule = self._rule(effect, path)
        twins = [other for other in self.spec.frailty if effect.name and other.name == effect.name]
        if twins and (twins[0].distribution, twins[0].variance) != (effect.distribution, effect.variance):
            raise self.written.error(
                f'the frailties named "{effect.name}" are one draw. Give them one distribution and variance.', *path
            )
        if effect.variance:
            kind = at.GAMMA if effect.distribution == "gamma" else at.LOGNORMAL
            self.rules.append(rule(kind, variance=effect.variance, stream=effect.name or f"frailty {path[-1]}"))

    def _coded(self, name: str, meaning: Callable[[str], Any], problem: str) -> Array:
        assert self.records
        codes, texts = self.records.coded(name, renamed=True)
        meanings = [meaning(text) for text in texts]
        for code, text in enumerate(texts):
            if meanings[code] is None:
                message = f'"{text}" {problem}' if text else "this is empty. Fill it in, or remove the row."
                raise self.records.error(message, int(np.argmax(codes == code)), name)
        return np.array(meanings)[codes]

    def _numbers(self, name: str, least: float, default: float | None = None) -> Array:
        records = self.records
        assert records
        if default is not None and not records.has(name):
            return np.full(len(records), default)
        values = records.numbers(name)
        if (wrong := ~np.isfinite(values) | (values < least)).any():
            record = int(np.argmax(wrong))
            problem = f"is below {least:g}" if values[record] < least else "is missing"
            raise records.error(f"this {name} {problem}. Correct it, or remove the row.", record, name)
        return values

    def _sexes(self, needed: bool) -> Array:
        records, sexes = self.records, self.axes.sexes
        assert records
        if sexes == (ALL,) or not (records.has("sex") or (needed and len(sexes) > 1)):
            return np.full(len(records), 0 if len(sexes) == 1 else -1)

        def meaning(text: str) -> int | None:
            sex = labels.sex(text) if labels.readable("sex", text) else None
            return sexes.index(sex) if sex in sexes else None

        remedy = "Translate it with labels, or keep the other rows with where."
        return self._coded("sex", meaning, f"is not one of the model's sexes ({listed(sexes)}). {remedy}")

    def people(self, as_population: bool, notes: Notes) -> People | None:
        """A base population needs each record's age and state. A cohort takes only their covariates."""
        records, axes = self.records, self.axes
        if records is None:
            return None
        sex, weight = self._sexes(as_population), self._numbers("weight", 0, default=1.0)
        if self.spec.relative_risks and (not as_population or self.model.migrants):
            for code, name in enumerate(axes.sexes):
                if not weight[np.isin(sex, (code, -1))].any():
                    raise InputError(
                        f"there is nobody of sex {name} with a weight above zero to take covariates from. Add some.",
                        records.table.place(),
                    )
        nothing = np.zeros(len(records))
        if not as_population:
            notes.assume("a cohort draws only its covariates from simulation.people, and starts as a life table does")
            return People(sex, weight, nothing, False, nothing.astype(int), nothing)
        age = self._numbers("age", axes.ages[0]) if axes.aged else nothing
        if age.max() > 200:
            raise records.error("this age is over 200. Correct it, or remove the row.", int(age.argmax()), "age")
        whole_years = axes.aged and not (age % 1).any()
        if whole_years:
            notes.assume(
                "the ages in simulation.people are whole, so they are completed years, and a fraction is added"
            )
        codes = []
        for name, own in axes.states.dimensions.items():
            known = {folded(label): code for code, label in enumerate(own)}
            meaning = partial(lambda known, text: known.get(folded(text)), known)
            problem = f"is not a label of {name}. Expected one of: {listed(own, 14)}."
            codes.append(self._coded(name, meaning, problem) if len(own) > 1 else nothing.astype(int))
        state = np.ravel_multi_index(codes, axes.states.shape)
        return People(sex, weight, age, whole_years, state, self._numbers("duration", 0, default=0.0))
