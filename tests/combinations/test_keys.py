"""Every key of the schema is generated, and changing one changes a result or a message."""

import copy
import functools
import operator
import random

import pytest
from combinations.assumptions import without
from combinations.families import with_kin, with_partners
from combinations.from_history import from_history
from combinations.generator import Generator
from combinations.households import with_households
from combinations.outcomes import SEEDS, differences
from combinations.studies import KINDS, study
from pydantic import BaseModel

import msproj
from msproj.scenario.quantity import Section

OTHER_WORDS = [
    ("female", "male"),
    ("well", "ill"),
    ("frail", "well"),
    ("north", "south"),
    ("heart", "other"),
    ("linear", "exponential"),
    ("pooled", "constant"),
    ("cap", "error"),
    ("start", "end"),
    ("uniform", "halves"),
    ("gamma", "lognormal"),
    ("cell", "total"),
    ("final", "draft"),
    ("kept", "other"),
    ("wanted", "half"),
    ("spread", "report"),
    ("ignore", "check"),
    ("to", "from"),
    ("exact", "interval"),
    ("months", "weeks"),
    ("duration", "age"),
    ("middle", "low"),
    ("drop", "error"),
    ("none", "whole"),
    ("present", "both_ends"),
    ("un-wpp", "ons"),
]
OTHER_WORD = dict(OTHER_WORDS) | {b: a for a, b in OTHER_WORDS if b not in dict(OTHER_WORDS)}


def sections(kind=Section):
    for child in kind.__subclasses__():
        yield child
        yield from sections(child)


def keys_used(thing):
    """Each key that is set, with the section of the schema that declares it."""
    if isinstance(thing, BaseModel):
        for name in thing.model_fields_set:
            yield next(kind for kind in type(thing).__mro__ if name in vars(kind).get("__annotations__", ())), name
            yield from keys_used(getattr(thing, name))
    elif isinstance(thing, dict | list):
        for child in thing.values() if isinstance(thing, dict) else thing:
            yield from keys_used(child)


def test_the_generator_draws_on_every_key_of_the_schema(tmp_path):
    from msproj.scenario.loading import read_scenario

    scenarios = [Generator(seed, tmp_path).keys for seed in range(300)]
    scenarios += [study(number, tmp_path) for number in range(len(KINDS))]
    scenarios += [from_history(seed) for seed in range(12)]
    scenarios += [with_kin(Generator(seed, tmp_path)) for seed in range(20)]
    scenarios += filter(None, (with_partners(seed, tmp_path) for seed in range(40)))
    scenarios += [with_households(seed) for seed in range(12)]
    used = {key for keys in scenarios for key in keys_used(read_scenario(keys).spec)}
    declared = {
        (kind, name)
        for kind in sections()
        for name in kind.model_fields
        if name in vars(kind).get("__annotations__", ())
    }
    assert sorted(f"{kind.__name__}.{name}" for kind, name in declared - used) == []


def places(thing, path=()):
    """The path of each key that holds numbers or words, and not further keys."""
    if isinstance(thing, dict) and path[-1:] not in [("by_age",), ("by_year",), ("levels",), ("labels",)]:
        for name, child in thing.items():
            yield from places(child, (*path, name))
    elif isinstance(thing, list) and isinstance(thing[0], dict):
        for position, child in enumerate(thing):
            yield from places(child, (*path, position))
    else:
        yield path


def altered(value, name):
    if isinstance(value, dict):
        return {key: altered(own, name) for key, own in value.items()}
    if isinstance(value, list):
        return [altered(value[0], name), *value[1:]]
    if isinstance(value, bool):
        return not value
    if isinstance(value, str):
        return OTHER_WORD.get(value, {"age": "30", "ages": "20"}.get(name, f"{value} changed"))
    return value + 11 if "year" in name and name != "by_year" else 0.9 * value or 1


def outcome(keys):
    """The tables and messages of every command that the scenario is for."""
    runs = [(msproj.estimate, {})]
    if "estimate" not in keys:
        draws = {"draws": 4} if "uncertainty" in keys else {}
        by = {"by": list(keys["groups"])} if "groups" in keys else {}
        runs = [(msproj.project, draws), (msproj.lifetable, by)]
        runs += [(msproj.simulate, {"cohort": 300})] if "simulation" in keys else []
    for command, options in runs:
        try:
            result = command(keys, **options)
            yield result.tables, [result.run["title"], *result.warnings, *result.assumptions]
        except msproj.MsprojError as error:
            yield {}, error.problems


def same(first, second):
    (tables, messages), (other_tables, other_messages) = first, second
    return (messages, tables.keys()) == (other_messages, other_tables.keys()) and not any(
        differences(table, other_tables[name], 1e-12) for name, table in tables.items()
    )


def said_to_have_no_effect(path, outcomes):
    names = {"changes": "change {}", "errors": "error {}", "constraints": "generated", "trajectories": "trajectories"}
    words = [
        names[name].format(after + 1)
        if name in names
        else "the total " + after
        if name == "totals" and at == 0
        else name
        for at, (name, after) in enumerate(zip(path, [*path[1:], None]))
        if isinstance(name, str)
        and (name in names or at == 0 or name in ("correlation", "fill", "sampling", "fitted_models"))
    ]
    words = [".".join(path[:2])] if path[0] in ("rates", "probabilities", "births", "targets", "lifetable") else words
    words = [word for word in words if word != "uncertainty"]
    words += [f"that of {name} has no effect" for name in path[:2]]
    return all(
        any(word in text and ("no effect" in text or "leaves out" in text) for word in words for text in messages)
        for _, messages in outcomes[:1]
    )


def is_the_same_model(keys, path):
    """A constant is the same under either age of a cohort, and years past the horizon do not count."""
    if path[-1] == "until_year":
        return functools.reduce(operator.getitem, path, keys) >= keys["horizon"]["end"]
    if path[0] not in ("rates", "probabilities"):
        return False
    part, horizon = keys[path[0]][path[1]][path[2]], keys["horizon"]
    constant = "value" in part and "age" not in part
    return (path[-1] == "age_at" and constant) or part.get("year", 0) > horizon["end"]


def assert_each_change_shows(keys, chosen):
    before = list(outcome(keys))
    assert all(tables for tables, _ in before), before[-1][1]
    for path in chosen:
        changed = holder = copy.deepcopy(keys)
        for name in path[:-1]:
            holder = holder[name]
        holder[path[-1]] = altered(holder[path[-1]], str(path[-1]))
        shows = not all(map(same, before, outcome(changed)))
        assert shows or is_the_same_model(keys, path) or said_to_have_no_effect(path, before), (
            f"{path} = {holder[path[-1]]} changes nothing"
        )


@pytest.mark.parametrize("seed", SEEDS)
def test_changing_a_key_changes_a_result_or_a_message(seed, tmp_path):
    keys, picking = without(Generator(seed, tmp_path).keys, "variants"), random.Random(seed)
    blocks = picking.sample(list(keys), 4)
    assert_each_change_shows(keys, [picking.choice(list(places(keys[block], (block,)))) for block in blocks])


@pytest.mark.parametrize("number", range(len(KINDS)))
def test_changing_a_key_of_a_study_changes_its_fit(number, tmp_path):
    keys = study(number, tmp_path)
    assert_each_change_shows(keys, places(keys["estimate"], ("estimate",)))


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_a_key_that_a_run_leaves_out_changes_none_of_its_numbers(seed, tmp_path):
    keys = without(Generator(seed, tmp_path).keys, "variants")
    command = random.Random(seed).choice(
        [msproj.lifetable, msproj.rates, msproj.stable if "fertility" in keys else msproj.project]
    )
    result = command(keys)
    notes = [note for note in result.assumptions if "leaves out keys" in note]
    for name in (name.split(" ")[0] for note in notes for name in note.split(": ")[1].split(", ")):
        holder, leaf = (keys[name.split(".")[0]], name.split(".")[1]) if "." in name else (keys, name)
        if any(leaf in str(keys.get(other)) or leaf == "fertility" for other in ("changes", "totals") if other in keys):
            return  # others need it to be there
        del holder[leaf]
    fewer = command(keys)
    for name, table in result.tables.items():
        assert differences(table, fewer[name], 1e-9) is None, name
