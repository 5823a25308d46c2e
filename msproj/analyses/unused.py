"""Tells the user of each key that a run accepted and did not use. A key is unused unless it is listed here as used.

Entries of `changes`, `errors` and the like report for themselves, since only they know what they found to act on.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from msproj.demography.forces import EXITS
from msproj.errors import listed
from msproj.model.model import Model
from msproj.notes import Notes
from msproj.scenario.quantity import Section
from msproj.scenario.schema import Spec

_SECTIONS = ("rates", "probabilities", "births", "targets", "lifetable")
_AXES = {"version", "title", "states", "sexes", "ages"}
_SURVIVAL = _AXES | {
    *("rates.mortality", "rates.transitions", "probabilities.mortality", "probabilities.transitions", "moves_at_age"),
    *("method", "ax", "old_ages", "max_miss", "prevalence", "horizon", "changes", "mortality_improvement"),
    "targets.life_expectancy",
}
_FERTILITY = {"fertility", "births.mother_moves", "targets.tfr", "targets.mean_age_at_childbearing"}
_BIRTHS = _FERTILITY | {"births.sex_ratio", "births.state"}
_EMIGRATION = {"rates.emigration", "probabilities.emigration"}
_MIGRATION = _EMIGRATION | {"immigration", "net_migration", "targets.immigration", "targets.net_migration"}
_STEPS = _SURVIVAL | _BIRTHS | {"population", "open_group", "indicators", "convention", "movers"}
_OF_MIGRANTS = {"overdraft", "cap_at", "births.mothers"}
_PROJECTION = (
    _STEPS
    | _MIGRATION
    | _OF_MIGRANTS
    | {*("totals", "lifetable.start", "constraints", "rounding", "targets.emigration", "targets.totals")}
    | {"households"}
)
# The run that does use a key, where that is not plain.
_ELSEWHERE = {
    "uncertainty": "for --draws",
    "groups": "for --by",
    "map": "for the report of a projection",
    "simulation": "for simulate",
    "kin": "for kin of two sexes",
    "estimate": "for estimate",
    **dict.fromkeys(("constraints", "targets.totals", "convention", "households"), "for the steps of a projection"),
}


def note_unused(spec: Spec, model: Model | None, command: str, options: Mapping[str, Any], notes: Notes) -> None:
    written = list(_written_keys(spec))
    used = _used(spec, model, command, options) if command != "check" else set(written)
    if unused := [f"{key} ({_ELSEWHERE[key]})" if key in _ELSEWHERE else key for key in written if key not in used]:
        notes.assume(f"{command} leaves out keys that have no effect on it: {listed(unused, len(unused))}")
    if "max_miss" in written and "max_miss" in used:
        notes.had_no_effect("max_miss", "has no effect, since no rates were derived that miss their probabilities")
    for key, why in _idle(spec, model, command) if model else ():
        if key in written and key in used:
            notes.assume(f"{key} has no effect, since {why}")
    if model and "births.mothers" in used:
        _note_timing(spec, model, notes)
    if "households" in used and spec.households and spec.targets.life_expectancy:
        notes.assume(
            "targets.life_expectancy is met before households add their moves, so where death rates differ by "
            "position or children, the indicator life_expectancy can miss it"
        )
    if model and command == "project" and (scaled := _scaled_exits(spec, model)):
        met = "; targets.life_expectancy is met before that" * bool(spec.targets.life_expectancy)
        notes.assume(f"life_expectancy is for the scaled {scaled}, so it can differ from a life table's{met}")


def _scaled_exits(spec: Spec, model: Model) -> str:
    """What a projection alone scales, and bears on a closed cohort's survival."""
    kinds = {kind for plan in model.plans for kind in plan.adjust} | (
        {"emigration"} if spec.targets.emigration else set()
    )
    competes = "emigration" in kinds and bool(_competing(model))
    return " and ".join(["moves"] * bool(kinds & {"moves_in", "moves_out"}) + ["emigration"] * competes)


def _note_timing(spec: Spec, model: Model, notes: Notes) -> None:
    """Where the step does not follow what `timing` says."""
    by_default = model.method.mothers == "both_ends" and "mothers" not in spec.births.model_fields_set
    for name, timing in ((name, model.measures[name].timing) for name in model.migrants):
        if model.method.death_shares and timing != "uniform":
            notes.assume(f"{name} has timing: {timing}, which has no effect on deaths: movers sets their share")
        elif timing in ("start", "end") and by_default and not _why_mothers_are_alike(model):
            notes.assume(
                f"{name} has timing: {timing}, but these migrants bear half a step's children. For "
                f"{'none' if timing == 'end' else 'a whole step of them'}, say births: {{mothers: present}}"
            )


def _why_mothers_are_alike(model: Model) -> str | None:
    """Why every rule for births.mothers gives the same births, if it does."""
    if not model.fertility:
        return "there is no fertility"
    if model.mother_moves or not model.axes.aged:
        return "births follow the years that women are present"
    if model.method.death_shares:
        return "movers: {risks: death} spreads all migrants over the step"
    measures = [model.measures[name] for name in model.migrants if model.measures[name].timing != "uniform"]
    if not measures:
        return "no migrants have a timing other than uniform"
    if model.method.mothers != "after_halves" and all(one.timing == "halves" and not one.by_cohort for one in measures):
        return "with timing: halves, present and both_ends count the same women"
    return None


def _written_keys(spec: Spec) -> Iterator[str]:
    for name in (name for name in Spec.model_fields if name in spec.model_fields_set):
        value = getattr(spec, name)
        if name in _SECTIONS and isinstance(value, Section):
            yield from (
                f"{name}.{key}"
                for key in type(value).model_fields
                if getattr(value, key) and key in value.model_fields_set
            )
        elif value not in ([], {}):
            yield name


def _used(spec: Spec, model: Model | None, command: str, options: Mapping[str, Any]) -> set[str]:
    if command == "estimate" or model is None:
        return _AXES | {"estimate"}
    by = options.get("by") or ()
    used = {"groups"} if spec.groups.keys() & ({by} if isinstance(by, str) else set(by)) else set()
    used |= {"uncertainty", "sample_size"} if options.get("draws") else set()
    used |= {"groups"} if (command in ("project", "backtest") or options.get("sample")) and not by else set()
    used |= {"map"} if command in ("project", "backtest") else set()
    used |= {"simulation"} if command == "simulate" else set()
    used |= {"lifetable.start", "births.state", "population"} if spec.targets.life_expectancy else set()
    if command == "lifetable" or options.get("cohort"):
        return used | _of_life_table(spec, model)
    if command == "kin":
        return used | _of_kin(model)
    if command == "stable":
        return used | _STEPS | (_MIGRATION | _OF_MIGRANTS if options["with_migration"] else _competing(model))
    if command == "rates":
        from msproj.model.targets import weighs_women

        named = any(constraint.named for constraint in model.constraints)
        used |= (
            _PROJECTION - {"indicators", *(() if model.plans or named else ["totals"])}
            if weighs_women(model)
            else set()
        )
        return used | _SURVIVAL | _BIRTHS | _MIGRATION | {"population", "sample_size"}
    return used | _PROJECTION


def _competing(model: Model) -> set[str]:
    """Emigration bears on a closed population only by competing with exits that are given as probabilities."""
    return _EMIGRATION if any(measure.probability for measure in model.measures.values()) else set()


def _of_kin(model: Model) -> set[str]:
    used = _SURVIVAL | _BIRTHS | _competing(model) | {"lifetable.start"}
    used |= {"population"} if model.adjustments or (model.axes.states.size > 1 and not model.static) else set()
    return used | ({"kin"} if len(model.axes.sexes) == 2 else set())


def _of_life_table(spec: Spec, model: Model) -> set[str]:
    used = _SURVIVAL | _competing(model) | {"totals", "sample_size", "lifetable.radix", "lifetable.start"}
    if model.axes.states.size > 1 and not model.starting_shares and not model.static:
        used |= {"population", "births.state"}
    if model.mother_moves or any(total.events.kind == "births" for total in model.totals.values()):
        used |= _FERTILITY | {"births.sex_ratio", "population"}
    return used


def _idle(spec: Spec, model: Model, command: str) -> Iterator[tuple[str, str]]:
    """Keys that the rest of the scenario leaves with nothing to do."""
    axes = model.axes
    if not spec.net_migration:
        yield from ((key, "there is no net_migration") for key in ("overdraft", "cap_at"))
    if why := _why_mothers_are_alike(model):
        yield "births.mothers", why
    if not (model.migrants or model.transitions.terms or model.emigration):
        yield "movers", "nobody moves"
    elif not model.method.death_shares and not (axes.aged and model.migrants):
        yield "movers", "there are no migrants by age"
    exits = [model.measures[name] for name in EXITS if name in model.measures]
    kinds = {(measure.probability, measure.by_cohort, measure.interval) for measure in exits}
    as_given = len(kinds) == 1 and exits[0].probability and not exits[0].interval
    if (
        as_given
        and not model.mother_moves
        and (axes.aged or not model.fertility)
        and command not in ("rates", "simulate")
    ):
        yield "method", "every exit is a probability, which is used as it stands"
    if not spec.fertility:
        yield "births.sex_ratio", "there is no fertility"
        if axes.ages[0] > 0 or model.starting_shares:
            yield "births.state", "there is no fertility"
    if model.static:
        yield from ((key, "prevalence fixes the shares by state") for key in ("births.state", "lifetable.start"))
    if axes.ages[0] > 0 or not set(model.working_ages) <= set(axes.ages):
        yield "indicators", "the ages must start at 0, and have groups that begin at both working_ages"
