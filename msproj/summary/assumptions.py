"""A run's assumptions in a demographer's words. Levels come from its tables, and the rules from run.json."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from msproj.axes import ALL
from msproj.results import estimates, names
from msproj.summary import wording
from msproj.summary.comparisons import Record, Tables, projections_in
from msproj.summary.places import Place
from msproj.summary.states import GIRLS_ONLY, StateSummary
from msproj.summary.variants import SAME, checksums, differences
from msproj.summary.wording import INPUTS, TARGETS, both, is_scenario, quantity, sentence

_MIGRANTS = ("immigration", "emigration", "net_migration")
_PATH: dict[str, Any] = {"scenario": pl.String, "measure": pl.String, "sex": pl.String}
_PATH |= dict.fromkeys(("year", "until", "value", "lower", "upper"), pl.Float64)
_TARGETS_OF = {"fertility": ("tfr", "mean_age_at_childbearing"), "mortality": ("life_expectancy",)}


@dataclass(frozen=True)
class Statement:
    topic: str  # such as Fertility
    text: str  # what is assumed, in sentences
    basis: str = ""  # where it comes from, and what was done to it
    absent: bool = False  # as in "No migration"


@dataclass(frozen=True)
class Source:
    file: str
    used_for: str
    checksum: str


@dataclass(frozen=True, eq=False)
class Assumptions:
    statements: list[Statement]  # of a comparison, its first scenario's
    paths: pl.DataFrame  # scenario, measure, sex, year, until, value, lower, upper; migrants are per year
    variants: dict[str, list[str]]  # what each changes
    sources: list[Source]


def assumptions_of(record: Record, tables: Tables) -> Assumptions:
    if record["command"] == "estimate":
        told = [Statement(*fact) for fact in estimates.facts(record, tables).items()]
        return Assumptions(told, pl.DataFrame(schema=_PATH), _variants(record), _sources(record))
    summaries = {name: StateSummary(*run) for name, run in projections_in(record, tables).items()}
    paths = [pl.DataFrame(schema=_PATH), *(path for name, one in summaries.items() for path in _paths(name, one))]
    first = next(iter(summaries.values()), None)
    statements = list(_Teller(record, first).statements())
    return Assumptions(statements, pl.concat(paths), _variants(record), _sources(record))


def _paths(scenario: str, summary: StateSummary) -> Iterator[pl.DataFrame]:
    until = (pl.col("year") + summary.step).round(9)
    found = {name: summary.indicator(name).with_columns(until=until) for name in ("tfr", "life_expectancy")}
    for name in (*_MIGRANTS, "net_abroad"):
        if any(summary.components[kind].ne(0).any() for kind in ((name,) if name in _MIGRANTS else _MIGRANTS)):
            found[name] = summary.components.with_columns(
                value=pl.col(name) / (pl.col("until") - pl.col("year")), sex=pl.lit(ALL), lower=None, upper=None
            )
    for name, table in found.items():
        table = table.filter(pl.col("place") == 0).with_columns(scenario=pl.lit(scenario), measure=pl.lit(name))
        yield table.select(pl.col(column).cast(kind) for column, kind in _PATH.items())


def _variants(record: Record) -> dict[str, list[str]]:
    scenario = record["scenario"]
    if record["command"] == "compare":
        copies = [name for name, found in checksums(record["inputs"]).items() if len(found) > 1]
        caveat = [f"The scenarios read different files that are named {both(copies)}."] if copies else []
        others = record.get("other_scenarios", {})
        return {name: differences(scenario, other) + caveat or [SAME] for name, other in others.items()}
    if not record.get("variant"):
        return {}
    if "baseline" not in record:
        return {record["variant"]: ["These results do not record what the variant changes. msproj compare shows it."]}
    return {record["variant"]: differences(scenario | record["baseline"], scenario) or [SAME]}


def _sources(record: Record) -> list[Source]:
    uses: dict[str, dict[str, None]] = {}

    def note(value: Any, key: tuple[str, ...]) -> None:
        if isinstance(value, str) and key[-1] in ("file", "model"):
            name = key[1] if key[0] in ("rates", "probabilities") else key[0]
            uses.setdefault(wording.file_name(value), {})[INPUTS.get(name, names.label(name))] = None
        for name, item in value.items() if isinstance(value, dict) else ():
            note(item, (*key, name))
        for item in value if isinstance(value, list) else ():
            note(item, key)

    for scenario in (record["scenario"], *record.get("other_scenarios", {}).values()):
        note(scenario, ())
    return [
        Source(path, "the scenario" if is_scenario(path) else ", ".join(uses.get(wording.file_name(path), ())), digest)
        for path, digest in record["inputs"].items()
    ]


def _course(table: pl.DataFrame, form: str = "", sign: str = "") -> str:
    """How one series runs: its ends, and an extreme that lies beyond both."""
    values = table["value"].to_list()
    shown = [(form or wording.count_form(values, sign)).format(value) for value in values]
    if len(set(shown)) == 1:
        return f"{shown[0]} throughout"
    at = [f"{text} in {names.period(*step)}" for text, step in zip(shown, table.select("year", "until").iter_rows())]
    turns = [
        f"a {word} of {at[position]}"
        for word, position in (("low", values.index(min(values))), ("peak", values.index(max(values))))
        if shown[position] not in (shown[0], shown[-1])
    ]
    return f"{at[0]} and {at[-1]}" + (f", with {' and '.join(turns)}" if turns else "")


def _named(places: list[Place], chosen: list[int], among: list[int]) -> str:
    """Some states, by the label of one dimension if that picks them out."""
    for label in (place for place in places if place.kind == "label" and len(chosen) > 1):
        if chosen == [at for at in among if label.within.items() <= places[at].within.items()]:
            return label.name if label.name[0].isalpha() else f"{label.heading.lower()} {label.name}"
    return both(places[at].name for at in chosen)


class _Teller:
    def __init__(self, record: Record, summary: StateSummary | None) -> None:
        self.record, self.summary, self.scenario = record, summary, record["scenario"]
        self.paths = pl.concat([pl.DataFrame(schema=_PATH), *(_paths("", summary) if summary else ())])
        options = record["options"]
        self.is_life_table = record["command"] == "lifetable" or bool(options.get("cohort"))
        self.is_closed = self.is_life_table or (record["command"] == "stable" and not options.get("with_migration"))
        self.projects = summary is not None or record["command"] == "backtest"

    def statements(self) -> Iterator[Statement]:
        yield self._scope()
        if not self.is_life_table:
            yield self._fertility()
        yield self._mortality()
        yield self._migration()
        yield from self._moves()
        if self.projects:
            yield from self._households()
            yield from self._rules()
        yield from self._uncertainty()
        yield self._method()

    def _given(self, name: str) -> Any:
        blocks = (self.scenario, self.scenario.get("rates", {}), self.scenario.get("probabilities", {}))
        return next((block[name] for block in blocks if block.get(name)), None)

    def _basis(self, name: str) -> list[str]:
        """An input's source, then what acts on it, in the order in which it acts."""
        found, targets = [], self.scenario.get("targets", {})
        if given := self._given(name):
            kind = " (probabilities)" * bool(self.scenario.get("probabilities", {}).get(name))
            found.append(f"{INPUTS[name]}{kind}: {quantity(given)}")
        if name == "mortality" and self.scenario.get("mortality_improvement"):
            found.append(wording.improvement(self.scenario["mortality_improvement"]))
        for target in (target for target in _TARGETS_OF.get(name, (name,)) if targets.get(target)):
            found.append(f"the target for {TARGETS[target]} is {quantity(targets[target])}")
        found += [wording.change(rule) for rule in self.scenario.get("changes", ()) if rule["input"] == name]
        return [*map(sentence, found)]

    def _path(self, measure: str, sex: str = ALL) -> pl.DataFrame:
        return self.paths.filter(pl.col("measure") == measure, pl.col("sex") == sex)

    def _spread(self, indicator: str, sex: str, form: str, whose: str = "") -> list[str]:
        """Between the states, in the first step."""
        if not self.summary:
            return []
        summary, year = self.summary, self.summary.years[0]
        people = summary.indicator("population").filter(pl.col("value") > 0, year=year, sex=ALL)["place"]
        states = [at for at in people if summary.places[at].kind == "state"]
        first = summary.indicator(indicator).filter(pl.col("place").is_in(states), year=year, sex=sex)
        tied: dict[str, list[int]] = {}
        for at, value in first.sort("value", "place")["place", "value"].rows():
            tied.setdefault(form.format(value), []).append(at)
        if len(tied) < 2:
            return []
        lowest, *_, highest = tied
        ends = (f"{value} ({_named(summary.places, sorted(tied[value]), states)})" for value in (lowest, highest))
        return [f"At the start {whose or 'it'} ranges from {' to '.join(ends)}."]

    def _scope(self) -> Statement:
        record, horizon = self.record, self.scenario.get("horizon")
        ages = names.age_groups(record["ages"])
        parts = [both(f"{sex}s" for sex in record["sexes"]) if record["sexes"] != [ALL] else "both sexes together"]
        parts += [f"{len(ages):,} age groups from {ages[0]} to {ages[-1]}"] if len(ages) > 1 else []
        for dimension, labels in self.scenario.get("states", {}).items():
            kind = f"{len(labels):,} states" if dimension == "state" else f"by {names.label(dimension)}"
            parts += [f"{kind} ({both(names.labels(labels).values())})"] * (len(labels) > 1)
        text, basis = [sentence("; ".join(parts))], []
        if self.summary and horizon:
            years = self.summary.years
            people = self.summary.indicator("population").filter(pl.col("place") == 0, pl.col("sex") == ALL)["value"]
            start = f"{wording.count_form(people).format(people[0])} people in {names.year(years[0])}"
            text.insert(0, f"From {start}, projected to {names.year(years[-1])}.")
        if self.projects and self.scenario.get("population"):
            basis.append(f"Base population: {quantity(self.scenario['population'])}.")
        if settings := record["options"].get("set"):
            basis.append(f"Set on the command line: {'; '.join(settings)}.")
        return Statement("Population", " ".join(text), " ".join(basis))

    def _fertility(self) -> Statement:
        basis, path = self._basis("fertility"), self._path("tfr")
        if not basis:
            return Statement("Fertility", "No births.", absent=True)
        if ratio := self.scenario.get("births", {}).get("sex_ratio"):
            basis.append(f"Boys per girl: {quantity(ratio)}.")
        if state := self.scenario.get("births", {}).get("state"):
            basis.append(f"The newborns' state is {wording.newborns(state)}.")
        if path.is_empty():
            return Statement("Fertility", " ".join(basis))
        each = "person" if self.record["sexes"] == [ALL] else "woman"
        text = [f"The total fertility rate, in children per {each}, is {_course(path, '{:.2f}')}."]
        basis += [GIRLS_ONLY] * (self.record["sexes"] == ["female"])
        return Statement("Fertility", " ".join(text + self._spread("tfr", ALL, "{:.2f}")), " ".join(basis))

    def _mortality(self) -> Statement:
        basis, age, text = self._basis("mortality"), self.record["ages"][0], []
        if not basis:
            return Statement("Mortality", "No deaths.", absent=True)
        if self.scenario.get("old_ages") is not None:
            basis.append("At the oldest ages, death rates follow a fitted Kannisto curve.")
        if causes := self.record["options"].get("without"):
            basis.append(f"Deaths from {both(map(names.label, causes))} are left out.")
        at = f" at age {age:g}" if age else " at birth" * (len(self.record["ages"]) > 1)
        for sex in self.record["sexes"]:
            if not (path := self._path("life_expectancy", sex)).is_empty():
                whose = f"{sex} life expectancy".removeprefix(f"{ALL} ")
                text.append(sentence(f"{whose}{at}, in years, is {_course(path, '{:.1f}')}"))
                text += self._spread("local_life_expectancy", sex, "{:.1f}", "the local figure")
        return Statement("Mortality", " ".join(text or basis), " ".join(basis) * bool(text))

    def _migration(self) -> Statement:
        if self.is_closed:
            return Statement("Migration", "No migration: the population is closed.", absent=True)
        bases = {name: self._basis(name) for name in _MIGRANTS}
        basis = " ".join(line for lines in bases.values() for line in lines)
        present = [name for name in _MIGRANTS if not self._path(name).is_empty()]
        is_counted = self.summary is not None and "components" in self.summary.tables
        if not present and (is_counted or not basis):
            return Statement("Migration", "No migration: nobody enters or leaves from abroad.", basis, absent=True)
        text = [sentence(f"{INPUTS[name]} a year is {_course(self._path(name))}") for name in present]
        if len(present) > 1:
            text.append(f"The balance a year is {_course(self._path('net_abroad'), sign='+')}.")
        known = present or [name for name in _MIGRANTS if bases[name]]
        lacking = [f"No {name}." for name in _MIGRANTS[:2] if name not in known and "net_migration" not in known]
        return Statement("Migration", " ".join([*(text or [basis]), *lacking]), basis * bool(text))

    def _moves(self) -> Iterator[Statement]:
        scenario, basis = self.scenario, self._basis("transitions")
        if all(len(labels) == 1 for labels in scenario.get("states", {}).values()):
            return
        for words, given in (
            ("Shares that move at an exact age", scenario.get("moves_at_age")),
            ("Shares of mothers whom a birth moves", scenario.get("births", {}).get("mother_moves")),
        ):
            basis += [f"{words}: {quantity(given)}."] if given else []
        rules = scenario.get("changes", ())
        basis += [sentence(wording.change(rule)) for rule in rules if rule["input"] == "moves_at_age"]
        if not basis and scenario.get("prevalence"):
            text = "No moves are followed: at each age, people are shared among the states by prevalence."
            yield Statement("Moves", text, f"Prevalence: {quantity(scenario['prevalence'])}.", absent=True)
        elif not basis:
            yield Statement("Moves", "No moves between states.", absent=True)
        elif (moves := self._moves_a_year()) is None:
            yield Statement("Moves", " ".join(basis))
        else:
            between = "the groups shown" if self.record["options"].get("by") else "states"
            yield Statement("Moves", f"Moves a year between {between} come to {_course(moves)}.", " ".join(basis))

    def _moves_a_year(self) -> pl.DataFrame | None:
        if not self.summary or len(self.summary.places) == 1 or self.summary.components.is_empty():
            return None
        states = [at for at, place in enumerate(self.summary.places) if place.kind == "state"]
        steps = self.summary.components.filter(pl.col("place").is_in(states)).group_by("year", "until")
        moves = steps.agg(pl.col("moves_out").sum()).sort("year")
        return (
            moves.with_columns(value=pl.col("moves_out") / (pl.col("until") - pl.col("year"))) if len(moves) else None
        )

    def _households(self) -> Iterator[Statement]:
        if not (given := self.scenario.get("households")):
            return
        share = given.get("with_father", 0)
        text = [
            "A household is a couple or one adult, with their children at home, of any age.",
            "Unions and separations are the harmonic mean of what the two sexes' rates give.",
            "Widowhood and children at home follow from deaths, births and leaving home, and count among the moves.",
            f"Children stay with the father in {100 * share:.3g}% of separations."
            if share
            else "After a separation, children stay with the mother.",
        ]
        roles = {"with_parents": "With their parents", "partnered": "With a partner", "institution": "In no household"}
        basis = [f"{words}: {both(map(names.label, given[key]))}." for key, words in roles.items() if given.get(key)]
        if given.get("within"):
            basis.append(f"A household's members share their {both(map(names.label, given['within']))}.")
        if given.get("base") == "adjust":
            basis.append("The base population is adjusted, if need be, until its households add up.")
        yield Statement("Households", " ".join(text), " ".join(basis))

    def _rules(self) -> Iterator[Statement]:
        plans = self.scenario.get("targets", {}).get("totals", {})
        if planned := [sentence(wording.plan(name, rule)) for name, rules in plans.items() for rule in rules]:
            yield Statement("Plans", " ".join(planned))
        totals, rules = self.scenario.get("totals", {}), self.scenario.get("constraints", ())
        if constraints := [sentence(wording.constraint(rule, totals)) for rule in rules]:
            basis = "The fertility and life expectancy that are assumed above are those before the constraints act."
            yield Statement("Constraints", " ".join(constraints), basis)

    def _uncertainty(self) -> Iterator[Statement]:
        if not (draws := self.record["options"].get("draws")):
            if self.projects and self.record["command"] != "simulate":
                yield Statement("Uncertainty", "No intervals: the figures follow from the assumptions.", absent=True)
            return
        block = self.scenario.get("uncertainty", {})
        varied = [
            TARGETS[one["target"]] if one.get("target") else INPUTS[one["input"]]
            for one in (*block.get("errors", ()), *block.get("trajectories", ()))
        ]
        basis = [f"Random errors or paths are given for {' and for '.join(dict.fromkeys(varied))}."] * bool(varied)
        basis += ["The observed events are drawn too."] * bool(block.get("sampling"))
        basis += ["Any forecast or fitted model varies as it was estimated to."] * block.get("fitted_models", True)
        yield Statement(
            "Uncertainty", f"Intervals are from {draws:,} draws, with seed {self.record['seed']}.", " ".join(basis)
        )

    def _method(self) -> Statement:
        scenario, text = self.scenario, []
        if self.record["command"] == "simulate":
            text.append("Individual lives are simulated in continuous time, so the figures have sampling error.")
            if share := self.record["options"].get("sample"):
                text.append(f"The sample is {names.percent(share)} of the population, and is scaled to the whole.")
            if extras := [names.label(key) for key in scenario.get("simulation") or ()]:
                text.append(f"They also follow the scenario's {both(extras)}.")
        elif scenario.get("probabilities") and not scenario.get("rates"):
            text.append("The exits from each state are stated as probabilities.")
        elif scenario["method"] == "linear":
            text.append("Rates become survival by the linear form.")
        else:
            text.append("Rates are constant within each age group (the exponential form).")
        if self.summary:
            step = self.summary.step
            text.append(f"Each step is {step:g} year{'s' * (step != 1)}.")
        if self.projects and scenario.get("convention"):
            text.append(f"The steps follow the convention {scenario['convention']}.")
        return Statement("Method", " ".join(text))
