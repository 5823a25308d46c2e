"""Crossed states, results added up with `by`, and moves that ages and births bring."""

import math

import numpy as np
import polars as pl
import pytest
from pytest import approx

import msproj
from tests.model.planning import SEXES, STEPS, indicator, projected, scenario
from tests.support import refusal, rows, total, value, values

LABELS = {"region": ["north", "south"], "health": ["well", "ill", "frail"]}
MOVES = {
    "region": [("north", "south", {0: 0.02, 20: 0.06}), ("south", "north", {0: 0.01})],
    "health": [("well", "ill", {0: 0.01, 40: 0.05}), ("ill", "well", {0: 0.04}), ("ill", "frail", {0: 0.03})],
}
SHARES = {"region": [0.7, 0.3], "health": [0.8, 0.15, 0.05]}


def model(*dimensions, block="rates", **keys):
    """Dimensions that do not affect each other, crossed or alone."""
    crossed = len(dimensions) > 1
    moves = [
        {"from": origin, "to": to, "by_age": by_age} | ({"dimension": name} if crossed else {})
        for name in dimensions
        for origin, to, by_age in MOVES[name]
    ]
    shares = [
        [{name if crossed else "state": label, "value": share} for label, share in zip(LABELS[name], SHARES[name])]
        for name in dimensions
    ]
    given = {
        "states": {name: LABELS[name] for name in dimensions} if crossed else LABELS[dimensions[0]],
        "ages": {"width": 5, "open": 60},
        "fertility": {"by_age": {0: 0, 20: 0.06, 40: 0}},
        "population": {"product": [{"by_age": {0: 1000, 40: 700}}, *shares]},
        "horizon": {"start": 2020, "end": 2040},
    }
    if block == "rates":
        given["rates"] = {"mortality": {"by_age": {0: 0.003, 50: 0.05}}, "transitions": moves}
    else:
        moves = [move | {"among": "survivors"} for move in moves]
        given["probabilities"] = {"mortality": {"by_age": {0: 0.015, 50: 0.2}}, "transitions": moves}
    if "health" in dimensions:
        given["births"] = {"state": {"region": "mother", "health": "well"} if crossed else "well"}
    return given | keys


@pytest.mark.parametrize("block", ["rates", "probabilities"])
@pytest.mark.parametrize("dimension", LABELS)
@pytest.mark.parametrize(
    ("command", "columns"),
    [
        (
            "project",
            {"population": ["population"], "components": ["births", "deaths", "moves_in", "end"], "moves": ["moves"]},
        ),
        ("lifetable", {"lifetable": ["lx", "Lx", "dx", "mx", "ex"], "moves": ["moves"], "expectancies": ["ex"]}),
        ("stable", {"stable": ["share", "equivalent"]}),
    ],
)
def test_independent_dimensions_add_up_to_the_separate_models(block, dimension, command, columns):
    analysis = getattr(msproj, command)
    crossed = analysis(model(*LABELS, block=block), by=dimension).tables
    alone = analysis(model(dimension, block=block)).tables
    for table, names in columns.items():
        for name in names:
            found, expected = values(crossed[table], name), values(alone[table], name)
            # Nobody is frail at the first ages, so there are no weights for the frail of the two regions.
            known = ~np.isnan(found) | (values(alone[table], "age") > 5 if command == "lifetable" else True)
            assert found[known] == approx(expected[known], abs=1e-6), (table, name)


def test_crossed_states_have_a_column_each_in_every_command():
    given = model(*LABELS)
    other = given | {"changes": [{"input": "transitions", "to": "ill", "region": "south", "multiply": 2}]}
    for table in (
        msproj.project(given).tables["population"],
        msproj.lifetable(given).tables["lifetable"],
        msproj.stable(given).tables["stable"],
        msproj.rates(given).tables["mortality"],
        msproj.compare([given, other]).tables["decomposition"],
    ):
        assert {"region", "health"} <= set(table.columns)
    assert not msproj.check(other).warnings


def test_a_change_in_one_dimension_leaves_the_other_alone():
    given = model(*LABELS, changes=[{"input": "transitions", "dimension": "health", "region": "south", "multiply": 2}])
    for dimension, same in (("region", True), ("health", False)):
        old, new = (msproj.project(one, by=dimension).tables["population"] for one in (model(*LABELS), given))
        assert (values(new, "population") == approx(values(old, "population"))) is same


def test_targets_for_one_dimension_of_crossed_states():
    targets = {
        "tfr": [{"region": "north", "value": 1.1}, {"region": "south", "value": 0.8}],
        "life_expectancy": [{"region": "north", "value": 70}, {"region": "south", "value": 60}],
    }
    tables = msproj.project(model(*LABELS, targets=targets)).tables
    for region, tfr, years in (("north", 1.1, 70), ("south", 0.8, 60)):
        where = {"year": 2030, "region": region}
        assert value(tables["indicators"], indicator="tfr", health="all", **where) == approx(tfr)
        assert value(tables["indicators"], indicator="local_life_expectancy", health="ill", **where) == approx(years)


def test_rates_are_recomputed_for_a_group_and_its_inner_moves_vanish():
    whole, grouped = projected(), projected(by="land", groups={"land": {"both": ["north", "south"]}})
    for year in STEPS:
        women = values(whole["population"], "population", year=year, sex="female").reshape(-1, 2)
        fertility = values(msproj.rates(scenario(), year=year).tables["fertility"], "value").reshape(-1, 2)
        expected = 5 * ((women * fertility).sum(axis=1) / women.sum(axis=1)).sum()
        assert indicator(grouped, "tfr", year, state="both") == approx(expected)
    assert grouped["components"]["moves_in"].sum() == 0
    life = msproj.lifetable(scenario()).tables["lifetable"]
    added = msproj.lifetable(scenario(), by="all").tables["lifetable"]
    for sex in SEXES:
        deaths, years = (total(life, column, sex=sex, age=40) for column in ("dx", "Lx"))
        assert value(added, "mx", sex=sex, age=40) == approx(deaths / years)


@pytest.mark.parametrize(
    ("groups", "by", "words"),
    [
        ({}, "regoin", 'Did you mean "region"'),
        ({"care": {"a": ["ill"], "b": ["ill", "frail"]}}, None, "in both"),
        ({"care": {"a": ["ill", "north"]}}, None, "one dimension"),
        ({"care": {"well": ["ill"]}}, None, "Rename it"),
        ({"care": {"sick": ["ill", "frail"]}}, ["care", "health"], "same dimension"),
        ({"population": {"sick": ["ill", "frail"]}}, "population", "already has a meaning"),
    ],
)
def test_a_bad_grouping_is_refused(groups, by, words):
    refusal(lambda: msproj.project(model(*LABELS, groups=groups), by=by), words)


RETIRING = {
    "states": ["working", "retired"],
    "ages": {"width": 5, "open": 80},
    "rates": {"mortality": 0.02},
    "moves_at_age": {"age": 60, "from": "working", "to": "retired", "value": 0.75},
}


def test_a_move_at_an_exact_age_in_a_life_table():
    tables = msproj.lifetable(RETIRING).tables
    reaching = math.exp(-1.2)
    assert value(tables["summary"], indicator="life_expectancy", state="retired") == approx(0.75 * reaching * 50)
    assert total(tables["moves"], "moves") == approx(0.75e5 * reaching)


def test_a_move_at_an_exact_age_in_a_projection():
    people = [{"state": "working", "by_age": {0: 0, 55: 1000, 60: 0}}, {"state": "retired", "by_age": {0: 0}}]
    tables = msproj.project(RETIRING | {"population": people, "horizon": {"start": 0, "end": 10}}).tables
    for year in (5, 10):
        found = values(tables["population"], "population", year=year, age=55 + year)
        assert found == approx(1000 * math.exp(-0.02 * year) * np.array([0.25, 0.75]))


def test_a_move_between_the_ages_of_the_grid_is_refused():
    refusal(
        lambda: msproj.lifetable(RETIRING | {"moves_at_age": RETIRING["moves_at_age"] | {"age": 62}}), "groups begins"
    )


def test_parity_at_a_constant_birth_rate_is_poisson():
    steps = [{"from": str(k), "to": str(k + 1), "value": 1} for k in range(3)]
    given = {
        "states": ["0", "1", "2", "3"],
        "sexes": ["female"],
        "ages": {"width": 5, "open": 60},
        "rates": {"mortality": {"by_age": {0: 0, 50: 0.04}}},
        "fertility": {"by_age": {0: 0, 20: 0.09, 40: 0}},
        "births": {"sex_ratio": 1.05, "state": "0", "mother_moves": steps},
        "population": [{"state": "0", "by_age": {0: 1000, 5: 0}}, {"state": ["1", "2", "3"], "by_age": {0: 0}}],
        "horizon": {"start": 0, "end": 45},
    }
    poisson = np.array([math.exp(-1.8) * 1.8**k / math.factorial(k) for k in range(3)])
    assert values(msproj.lifetable(given).tables["lifetable"], "lx", age=45)[:3] == approx(1e5 * poisson)
    population = msproj.project(given).tables["population"]
    assert values(population, "population", year=45, age=45)[:3] == approx(1000 * poisson)
    assert rows(population, age=0).filter(pl.col("state") != "0")["population"].sum() == 0
