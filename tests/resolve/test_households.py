"""What `households` lacks or cannot honour is refused, and the lines that it offers work when pasted."""

import pytest
import yaml
from demography.families.models import SEXES, assert_adds_up, people, small
from support import refusal

import msproj

FAMILY = people("partner", 1, 30, 100), people("child", 0, 5, 50)


def offered(keys, *words):
    """The last line of the refusal, as YAML."""
    return yaml.safe_load(refusal(lambda: msproj.project(keys), *words).splitlines()[-1])


def test_each_missing_key_is_offered_as_a_line_that_works():
    keys = small(*FAMILY, top=5)
    early = keys | {"states": keys["states"]["position"], "births": {"sex_ratio": 1}, "population": 0}
    keys |= offered(early, 'a dimension "children"', "write position for state")
    del keys["rates"]["transitions"]
    keys["rates"] |= offered(keys, "rates of leaving home")
    del keys["fertility"]
    keys |= offered(keys, "needs fertility")
    del keys["births"]["state"]
    keys["births"] |= offered(keys, "every newborn lives with its mother")
    keys["rates"]["transitions"].append({"from": "partner", "to": "single", "sex": "female", "value": 0.01})
    keys["rates"]["transitions"] += offered(keys, 'nobody of sex male has a rate at which to leave "partner"')
    keys["population"]["sum"] += [people("single", 0, 30, 50), people("partner", 1, 30, 5, "male")]
    keys["households"] |= offered(keys, '100 women and 105 men are "partner" with 1 at home')
    assert_adds_up(msproj.project(keys))


def with_households(**keys):
    return {"households": {"with_parents": "child", "partnered": "partner", "institution": "institution"} | keys}


def with_moves(*moves):
    return {"rates": {"mortality": 0, "transitions": list(moves)}}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"households": True}, "households: {with_parents: child, partnered: partner}"),
        ({"convention": "insee"}, "cannot go with households, which needs rates. Say movers: {risks: all}"),
        ({"sexes": ["female"]}, "Say sexes: [female, male]"),
        ({"ages": {"start": 15, "width": 5, "open": 70}}, "needs ages from 0"),
        (with_households(partnered="married"), "must all be labels of one dimension"),
        (with_households(institution="home"), 'unknown position "home"'),
        (with_households(institution="partner"), "under both partnered and institution"),
        (with_households(widowed="child"), "under both widowed and with_parents"),
        (with_households(institution=["institution", "single"]), "a position for adults without a partner"),
        (with_households(within="region"), '"region" is not one'),
        (with_households(children="position"), "its labels run from 0 upwards"),
        (with_households(children="kids"), "add under households, children: children"),
        (with_moves({"dimension": "children", "from": 1, "to": 0, "value": 0.1}), "works out the moves in children"),
        (with_moves({"from": "child", "to": "single", "value": 0.1, "age_at": "start"}), "by age at the event"),
        (
            {
                "rates": {"mortality": 0},
                "probabilities": {"transitions": {"from": "child", "to": "single", "value": 0.1}},
            },
            "msproj rates turns probabilities into rates",
        ),
        (
            {"changes": [{"input": "transitions", "dimension": "children", "from": 1, "to": 0, "replace": 0.1}]},
            "works out the moves in children",
        ),
        ({"moves_at_age": {"age": 65, "from": "partner", "to": "single", "value": 1}}, "Give the other moves as rates"),
        (
            {"births": {"sex_ratio": 1, "mother_moves": {"dimension": "children", "from": 0, "to": 1, "value": 1}}},
            "itself raises children at a birth",
        ),
        ({"rounding": "whole"}, "Say rounding: none"),
        ({"open_group": "pooled"}, "Say open_group: constant"),
        ({"totals": {"households": 0.4}}, '"households" is already an indicator'),
        ({"immigration": people("child", 1, 20, 5)}, "immigration has people in child / 1"),
    ],
)
def test_what_cannot_be_honoured_is_refused(change, words):
    refusal(lambda: msproj.project(small(*FAMILY) | change), words)


def test_stated_widowhood_would_count_twice():
    keys = small(*FAMILY, moves=[{"from": "partner", "to": "institution", "sex": SEXES, "value": 0.1}])
    keys["households"] = {"with_parents": "child", "partnered": "partner", "widowed": "institution"}
    refusal(lambda: msproj.load(keys), 'works out the moves to "institution" from deaths')


@pytest.mark.parametrize(
    ("command", "options"),
    [("lifetable", {}), ("stable", {}), ("kin", {}), ("simulate", {"cohort": 10}), ("project", {"sensitivity": True})],
)
def test_commands_that_follow_no_whole_population_are_refused(command, options):
    keys = small(*FAMILY, mortality=0.02, fertility={"age": 30, "value": 0.1})
    refusal(lambda: getattr(msproj, command)(keys, **options), "cannot honour households", "--set households=null")


def test_the_stated_rates_alone_can_still_be_seen():
    keys = small(*FAMILY, mortality=0.02)
    assert msproj.lifetable(msproj.load(keys, overrides={"households": None})).tables
    assert any("households (for the steps of a projection)" in note for note in msproj.rates(keys).assumptions)
