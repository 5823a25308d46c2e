"""Seeded scenarios that draw on every key of the schema. All their numbers are invented.

A new key must be added here, in studies.py or in from_history.py: test_keys.py fails until it is.
"""

import itertools
import json
import math
import random

from combinations.assumptions import Assumptions
from combinations.layouts import Files
from combinations.offices import Offices

HEALTH, REGIONS, SIDES = ["well", "ill", "frail"], ["north", "south"], ["left", "right"]
START = 2020


class Generator:
    """`extra` adds a dimension that nothing depends on: "padded" has one label, and "independent" two with moves."""

    def __init__(self, seed, folder, extra=None, files=True):
        self.random, self.folder, self.extra = random.Random(seed), folder, extra
        folder.mkdir(parents=True, exist_ok=True)
        self.files = Files(folder, random.Random(seed), files)
        self.keys = {}
        self._axes()
        self._choose_measures()
        self._mortality()
        self._transitions()
        self._emigration()
        self._births()
        self._migrants()
        self._population()
        self._settings()
        Assumptions(self).add()
        Offices(self).add()
        if self.labels and seed % 10 == 7:
            self._map()

    def chance(self, share):
        return self.random.random() < share

    def pick(self, *choices):
        return self.random.choice(choices)

    def number(self, low, high):
        return float(f"{self.random.uniform(low, high):.3g}")

    def _axes(self):
        self.sexes = self.pick(None, None, ["female"], ["female", "male"], ["female", "male"])
        self.aged, self.width = self.chance(0.92), self.pick(5, 5, 10)
        first, last = (self.pick(0, 0, 0, 0, 0, 0, 20), self.pick(60, 60, 70, 80)) if self.aged else (0, 0)
        self.ages = list(range(first, last + 1, self.width))
        self.labels, crossed = self.pick([], HEALTH[:2], HEALTH[:2], HEALTH, HEALTH), self.chance(0.3)
        self.regions = REGIONS if crossed and self.labels else []
        self.main = "health" if self.regions or self.extra else "state"
        self.dimensions = {name: own for name, own in ((self.main, self.labels), ("region", self.regions)) if own}
        self.sides = {None: [], "padded": SIDES[:1], "independent": SIDES}[self.extra]
        states = self.dimensions | ({"side": self.sides} if self.sides else {})
        self.years = [START + self.width * step for step in range(self.pick(2, 3, 3, 4))]
        self.keys |= {"version": 1, "title": "Generated", "horizon": {"start": START, "end": self.years[-1]}}
        self.keys |= {"states": states.get("state", states)} if states else {}
        self.keys |= {"sexes": self.sexes} if self.sexes else {}
        if self.aged:
            self.keys["ages"] = self.pick({"start": first, "width": self.width, "open": last}, {"bounds": self.ages})
        else:
            self.keys["horizon"]["step"] = self.width

    def _choose_measures(self):
        self.static = bool(self.labels) and not self.regions and self.chance(0.15)
        blocks = self.pick(*[("rates",) * 3] * 5, ("probabilities",) * 3, ("rates", "probabilities", "rates"))
        self.blocks = dict(zip(("mortality", "transitions", "emigration"), blocks))
        self.age_at = self.pick(*["event"] * 6, "start", "end") if self.aged else "event"
        self.plain_rates = set(blocks) == {"rates"} and self.age_at == "event" and self.aged
        self.causes, self.curved, self.fitted = [], False, None

    def labelled(self, numbers, age_at):
        return {"birth": next(iter(numbers.values()))} | numbers if age_at == "start" else numbers

    def measured(self, parts, **measures):
        """How a quantity was measured stands on each of its parts."""
        return [
            part | {key: value for key, value in measures.items() if value not in (None, "event")} for part in parts
        ]

    def _death_rates(self, ages):
        level, slope = self.number(0.001, 0.003), self.number(0.045, 0.06)
        return {age: float(f"{level * math.exp(slope * age):.3g}") for age in ages}

    def _curve(self):
        self.curved = True
        a, b = self.number(2e-4, 6e-4), self.number(0.07, 0.085)
        if self.chance(0.5):
            return {"schedule": "gompertz", "parameters": {"a": a, "b": b}}
        if self.chance(0.6):
            return {"schedule": "makeham", "a": a, "b": b, "c": self.number(0.001, 0.002)}
        rates = self._death_rates(self.ages)
        counts = {"events": {"by_age": {age: 1e4 * rate for age, rate in rates.items()}}}
        observed = self.pick({"rates": {"by_age": rates}}, counts | {"exposure": {"by_age": {self.ages[0]: 1e4}}})
        return {"schedule": "gompertz", "fit": observed | {"ages": f"{self.ages[1]}-{self.ages[-1] - 1}"}}

    def _ratio(self, rates):
        """One group has neither events nor exposure."""
        empty = self.ages[1]
        events = {age: 0 if age == empty else 1e4 * rate for age, rate in rates.items()}
        exposure = {age: 0 if age == empty else 1e4 for age in rates}
        return {"events": {"by_age": events}, "exposure": {"by_age": exposure}, "fill": rates[empty]}

    def _deaths(self):
        if not self.aged:
            return {"value": self.number(0.02, 0.04)}
        if self.blocks["mortality"] == "probabilities":
            risks = {age: -math.expm1(-0.25 * self.width * rate) for age, rate in self._death_rates(self.ages).items()}
            return self.files.by_age(self.labelled(risks, self.age_at))
        if self.age_at != "event":
            return self.files.by_age(self.labelled(self._death_rates(self.ages), self.age_at))
        kind = self.pick("groups", "finer", "curve", "curve", "ratio", "sum")
        if kind == "finer":
            ages = sorted({*self.ages, self.ages[0] + 1, self.ages[-1] + 5, self.ages[-1] + 15})
            return self.files.by_age(self._death_rates(ages))
        if kind == "sum":
            return {"sum": [self._curve(), {"by_year": {START: 0.002, START + 20: 0.001}}]}
        if kind == "curve":
            return self._curve()
        return (self._ratio if kind == "ratio" else self.files.by_age)(self._death_rates(self.ages))

    def _fitted_model(self):
        """A model file as `estimate` writes it, with rates that depend on age and on one covariate."""
        moves = [*((a, b, -6, 0.04) for a, b in itertools.pairwise(self.labels))]
        moves += [(state, "dead", -7.5 + 0.3 * at, 0.08) for at, state in enumerate(self.labels)]
        rows = [
            {"from": a, "to": b, "estimate": estimate, "factors": [{"name": name}] if name else []}
            for a, b, level, slope in moves
            for name, estimate in (("", level), ("age", slope), ("smokes", 0.3))
        ]
        variances = [1e-6 if row["factors"] else 0.01 for row in rows]
        model = {"format": "msproj model", "version": 1, "model": "markov", "link": "log", "states": self.labels}
        path = self.folder / "model.json"
        path.write_text(
            json.dumps(model | {"covariance_method": "model", "coefficients": rows, "covariance": variances})
        )
        self.curved, self.fitted = True, {"model": str(path), "covariates": {"smokes": self.number(0.1, 0.9)}}
        return self.fitted

    def _mortality(self):
        if self.plain_rates and self.labels and not self.static and self.chance(0.12):
            parts = [self._fitted_model()]
        elif self.chance(0.2):
            self.causes = ["heart", "other"]
            parts = [self._by_state(self._deaths()) | {"cause": cause, "scale": 0.5} for cause in self.causes]
        elif self.chance(0.15):
            parts = [self._by_state(self._deaths()) | {"year": year} for year in (START, START + 2 * self.width)]
        elif self.sexes and self.chance(0.4):
            parts = [self._by_state(self._deaths()) | {"sex": sex} for sex in self.sexes]
        else:
            parts = [self._by_state(self._deaths())]
        self._exit("mortality", parts)

    def _by_state(self, part):
        if not self.labels or self.chance(0.3):
            return part
        risks = [{self.main: label, "value": self.number(0.8, 1.3)} for label in self.labels]
        return {"product": [part, risks]}

    def _exit(self, name, parts, **measures):
        self.keys.setdefault(self.blocks[name], {})[name] = self.measured(parts, age_at=self.age_at, **measures)

    def _moving(self):
        level = self.number(0.005, 0.015) * (self.width if self.blocks["transitions"] == "probabilities" else 1)
        if self.plain_rates and self.chance(0.25):
            return {"schedule": "gompertz", "a": level / 3, "b": self.number(0.01, 0.03)}
        if not self.aged or self.chance(0.4):
            return {"value": level}
        ages = [self.ages[0], self.ages[3], self.ages[-1] + 10 if self.plain_rates else self.ages[-1]]
        return {"by_age": self.labelled(dict(zip(ages, (level, 0.6 * level, 1.2 * level))), self.age_at)}

    def _transitions(self):
        self.moves = [] if self.static else list(itertools.pairwise(self.labels))
        self.moves += [] if self.fitted else [(to, origin) for origin, to in self.moves if self.chance(0.5)]
        parts = [{"from": origin, "to": to} | self._moving() for origin, to in self.moves]
        if self.fitted:
            parts = [self.fitted | {"dimension": self.main}]
        if self.regions:
            rates = {pair: self.number(0.005, 0.02) for pair in itertools.permutations(self.regions)}
            parts += [
                part | {"dimension": "region"}
                for part in self.files.matrix(self.regions, rates, self.blocks["transitions"] != "rates")
            ]
        probabilities = self.blocks["transitions"] == "probabilities"
        among = self.pick(None, "survivors") if probabilities else None
        among = "survivors" if probabilities and self.blocks["mortality"] == "rates" else among
        interval = self.pick(None, None, 2 * self.width) if probabilities and self.age_at == "event" else None
        if self.width == 10 and self.ages[-1] == 80:
            interval = None  # over twenty years, deaths and moves there would come to more than everyone
        self.follows_moves = bool(parts)
        if len(self.sides) > 1:
            parts += [
                {"dimension": "side", "from": a, "to": b, "value": 0.03} for a, b in itertools.permutations(SIDES)
            ]
        if parts:
            self._exit("transitions", parts, among=among, interval=interval)
        if probabilities and self.follows_moves and self.chance(0.3):
            self.keys["max_miss"] = 0.05
        if self.labels and (self.static or (not self.regions and self.chance(0.1))):
            self._prevalence()
        if self.moves and self.aged and self.chance(0.3):
            origin, to = self.moves[0]
            share = self.pick(1, self.number(0.2, 0.8))
            self.keys["moves_at_age"] = [{"age": self.ages[2], "from": origin, "to": to, "value": share}]

    def _prevalence(self):
        ages = [self.ages[0], *([self.ages[3], self.ages[-1] + 10] if self.aged else [])]
        self.keys["prevalence"] = [
            {self.main: label, "by_age": {age: self.number(0.1, 0.3) for age in ages}} for label in self.labels[1:]
        ]
        if self.chance(0.5):
            self.keys["sample_size"] = [{"by_age": {self.ages[0]: 200}} | ({"sex": self.sexes} if self.sexes else {})]

    def _emigration(self):
        if self.chance(0.4):
            self._exit("emigration", [{"value": self.number(0.002, 0.01)}])

    def _births(self):
        self.fertility_at = self.pick("event", "event", self.age_at)
        if self.ages[0] or self.chance(0.15):
            return
        level = self.number(0.06, 0.09)
        rates = self.pick({20: level, 30: 0.8 * level, 40: 0}, {10: 0.1 * level, 20: level, 24: 0.7 * level, 40: 0})
        source = {"by_age": rates} if self.aged else {"value": level / 3}
        self.keys["fertility"] = self.measured([self._by_state(source)], age_at=self.fertility_at)
        births = {"sex_ratio": 1.05} if self.sexes else {}
        if self.moves and self.chance(0.5):
            label = {self.main: self.labels[0]} if self.main != "state" else self.labels[0]
            births["state"] = self.pick(label, {"from": self.labels[1], "to": self.labels[0], "value": 0.6})
        if self.moves and self.blocks["transitions"] == "rates" and self.chance(0.15):
            births["mother_moves"] = {"from": self.labels[0], "to": self.labels[1], "value": 0.3}
        self.keys |= {"births": births} if births else {}

    def counts(self, source):
        """Parts that give these numbers to each sex and state, a little differently."""
        everyone = ({"sex": self.sexes} if self.sexes else {}) | ({"side": self.sides} if self.sides else {})
        selected = [dict(zip(self.dimensions, labels)) for labels in itertools.product(*self.dimensions.values())]
        return [source | everyone | own | {"scale": self.number(0.8, 1.2) / (len(self.sides) or 1)} for own in selected]

    def _migrants(self):
        self.migrants_at = {}
        for name, signs in (("immigration", [1]), ("net_migration", [1, 1, -1])):
            if self.chance(0.45):
                age_at = self.migrants_at[name] = self.pick("event", "event", "start", "end") if self.aged else "event"
                numbers = {age: self.pick(*signs) * self.number(0.5, 2) for age in self.ages}
                parts = self.counts(
                    self.files.by_age(self.labelled(numbers, age_at), counts=True)
                    if self.aged
                    else {"value": numbers[0]}
                )
                timing = self.pick(None, None, "uniform", "start", "end", "halves")
                self.keys[name] = self.measured(parts, age_at=age_at, timing=timing)
        if "net_migration" in self.keys:
            self.keys["overdraft"] = "cap"

    def _population(self):
        numbers = {age: self.number(800, 1200) for age in self.ages}
        even = self.chance(0.3)
        if not self.aged:
            source = {"value": numbers[0]}
        else:
            source = self.files.even_counts(self.ages, 1000) if even else self.files.by_age(numbers, counts=True)
        self.keys["population"] = self.counts(source)

    def _settings(self):
        keys = self.keys
        if self.chance(0.2):
            keys["method"] = "linear"
            if self.plain_rates and self.chance(0.4):
                keys["ax"] = [{"by_age": {self.ages[0]: 0.4}}]
        if self.aged and self.age_at == "event" and self.chance(0.12):
            keys["open_group"] = "pooled"
        if self.plain_rates and "ax" not in keys and self.chance(0.12):
            keys["old_ages"] = {"fit": f"{self.ages[-4]}-{self.ages[-1] - 1}", "from": self.ages[-1], "to": 100}
        if self.chance(0.3):
            keys["lifetable"] = {"radix": 1000}
            if self.moves:
                start = {self.main: self.labels[1], "value": 1} | ({"region": "south"} if self.regions else {})
                keys["lifetable"]["start"] = [start | ({"side": "left"} if self.sides else {})]
        if self.aged and not self.ages[0] and self.chance(0.3):
            keys["indicators"] = {"working_ages": [20, 50]}
        if len(self.labels) == 3 and self.chance(0.5):
            keys["groups"] = {"care": {"needed": self.labels[1:]}}

    def _map(self):
        """A triangle for each label, one of them under another name."""
        features = [
            {
                "properties": {"name": name},
                "geometry": {"type": "Polygon", "coordinates": [[[at, 0], [at + 1, 0], [at, 1]]]},
            }
            for at, name in enumerate(["first", *self.labels[1:]])
        ]
        (path := self.folder / "map.geojson").write_text(
            json.dumps({"type": "FeatureCollection", "features": features})
        )
        self.keys["map"] = {"file": str(path), "property": "name", "labels": {"first": self.labels[0]}}

    @property
    def inputs(self):
        """The names of the inputs that the scenario has, besides the moves of the extra dimension."""
        exits = [name for name, block in self.blocks.items() if name in self.keys.get(block, {})]
        exits = [name for name in exits if name != "transitions" or self.follows_moves]
        return [*exits, *(name for name in ("fertility", "immigration", "net_migration") if name in self.keys)]

    def holder(self, keys, name):
        """The mapping in which an input stands."""
        return keys[self.blocks[name]] if name in self.blocks else keys

    def age_at_of(self, name):
        return self.migrants_at.get(name) or (self.fertility_at if name == "fertility" else self.age_at)

    def is_rate_by_age(self, name):
        rate = self.blocks.get(name) == "rates" or name == "fertility"
        return rate and self.aged and self.age_at_of(name) == "event"
