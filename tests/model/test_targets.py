import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import msproj
from msproj.analyses.runs import begin
from tests.model.planning import RATES, SEXES, STATES, STEPS, component, each, indicator, projected, rates, scenario
from tests.support import refusal, run, total, value, values


def test_tfr_follows_its_path_and_keeps_the_age_pattern():
    targets = {"tfr": [{"state": "north", "by_year": {2020: 1.5, 2030: 1.9}}]}
    for year, level in zip(STEPS, (1.5, 1.7, 1.9)):
        old, new = rates(year)["fertility"], rates(year, targets=targets)["fertility"]
        assert values(new, "value", state="north") == approx(values(old, "value", state="north") * level / 1.6)
        assert values(new, "value", state="south") == approx(values(old, "value", state="south"))


def test_a_national_tfr_is_met_and_keeps_the_ratio_between_states():
    tables = projected(targets={"tfr": 2.1})
    for year in STEPS:
        assert indicator(tables, "tfr", year) == approx(2.1)
        north, south = (indicator(tables, "tfr", year, state=state) for state in STATES)
        assert north / south == approx(1.6 / 2.7)


def test_every_command_meets_a_national_tfr_with_the_same_rates():
    """The base population has three women in the north for each one in the south."""
    targets = {"tfr": 2.1}
    north = 1.6 * 2.1 / (0.75 * 1.6 + 0.25 * 2.7)
    assert indicator(projected(targets=targets), "tfr", 2020, state="north") == approx(north)
    assert 5 * total(rates(2020, targets=targets)["fertility"], "value", state="north") == approx(north)


def test_mean_age_and_tfr_are_met_together():
    targets = {
        "tfr": [{"state": list(STATES), "value": 1.8}],
        "mean_age_at_childbearing": {"state": "south", "value": 32},
    }
    fertility = rates(2020, targets=targets)["fertility"]
    south, ages = (values(fertility, column, state="south") for column in ("value", "age"))
    assert 5 * south.sum() == approx(1.8)
    assert np.average(ages + 2.5, weights=south) == approx(32)


def test_life_expectancy_at_a_constant_rate_has_a_closed_form():
    given = {"ages": {"width": 5, "open": 20}, "rates": {"mortality": 0.02}, "targets": {"life_expectancy": 80}}
    assert values(msproj.rates(given).tables["mortality"], "value") == approx(1 / 80)


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"method": "linear"},
        {
            "rates": {"transitions": RATES["transitions"]},
            "probabilities": {"mortality": each({0: 0.01, 60: 0.3}, 1, 1.3)},
        },
        {"rates": RATES | {"mortality": {"by_age": {0: 0.01, 1: 0.001, 60: 0.03, 85: 0.2}}}},
    ],
)
def test_life_expectancy_is_met_by_year_and_sex(form):
    levels = [{"sex": "female", "by_year": {2020: 80, 2030: 84}}, {"sex": "male", "value": 70}]
    keys = form | {"targets": {"life_expectancy": levels}}
    tables = projected(**keys)
    for year, female in zip(STEPS, (80, 82, 84)):
        summary = msproj.lifetable(scenario(**keys), year=year).tables["summary"]
        for sex, level in zip(SEXES, (female, 70)):
            assert value(summary, indicator="life_expectancy", sex=sex, state="all") == approx(level)
            assert indicator(tables, "life_expectancy", year, sex) == approx(level)


def test_a_states_life_expectancy_is_that_of_its_own_death_rates():
    targets = {"life_expectancy": [{"state": "south", "sex": "male", "value": 75}]}
    new, old = rates(2020, targets=targets)["mortality"], rates(2020)["mortality"]
    m = values(new, "value", sex="male", state="south")
    alive = np.exp(-5 * np.append(0, np.cumsum(m[:-1])))
    assert -np.diff(np.append(alive, 0)) @ (1 / m) == approx(75)
    for others in ({"state": "north"}, {"sex": "female"}):
        assert values(new, "value", **others) == approx(values(old, "value", **others))


@pytest.mark.parametrize("name", ["immigration", "net_migration", "emigration"])
@pytest.mark.parametrize("where", [{}, {"sex": "male"}, {"state": "south"}, {"sex": "female", "state": "north"}])
def test_migrant_totals_are_met(name, where):
    tables = projected(targets={name: where | {"by_year": {2020: 100, 2030: 200}}})
    assert [component(tables, name, year, **where) / 5 for year in STEPS] == approx([100, 150, 200])


@pytest.mark.parametrize("name", ["immigration", "emigration"])
def test_a_total_for_several_states_is_met_in_each(name):
    tables = projected(targets={name: {"state": list(STATES), "value": 80}})
    assert [component(tables, name, 2020, state=state) for state in STATES] == approx([400, 400])


@pytest.mark.parametrize("level", [-40, 0, 60])
def test_net_migration_of_mixed_signs_keeps_its_signs(level):
    tables = projected(net_migration=each({0: 1, 40: -1}, 1, 1), targets={"net_migration": level})
    assert component(tables, "net_migration", 2020) == approx(5 * level, abs=1e-9)
    assert total(tables["events"], "net_migration", age=10) > 0 > total(tables["events"], "net_migration", age=60)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"targets": {"mean_age_at_childbearing": 50}}, ["mean_age_at_childbearing of 50", "no nearer than 42.5"]),
        ({"targets": {"tfr": 2}, "fertility": 0}, ["tfr of 2", "no pattern"]),
        ({"targets": {"immigration": 5}, "immigration": each({0: 1}, 0, 0)}, ["nobody there"]),
        (
            {"targets": {"life_expectancy": 30}, "rates": {"mortality": {"by_age": {0: 0, 50: 0.05}}}},
            ["nearer than 50"],
        ),
        ({"targets": {"emigration": 1e6}}, ["targets.emigration", "more people than there are"]),
    ],
)
def test_an_unreachable_target_says_why(keys, words):
    refusal(lambda: projected(**keys), *words, "2020", error=msproj.SolutionError)


def test_an_unreachable_target_exits_3_and_writes_nothing(tmp_path):
    (tmp_path / "s.yaml").write_text(
        "ages: {width: 5, open: 60}\nrates: {mortality: {by_age: {0: 0, 50: 0.05}}}\ntargets: {life_expectancy: 30}\n"
    )
    done = run("lifetable", "s.yaml", cwd=tmp_path)
    assert done.returncode == 3
    assert "s.yaml, line 3" in done.stderr
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"targets": {"tfr": -1}}, "negative"),
        ({"targets": {"tfr": 2}, "fertility": None}, "needs fertility"),
        ({"targets": {"tfr": [{"value": 2}, {"state": "north", "value": 1}]}}, "for a total"),
        ({"targets": {"life_expectancy": {"age": 65, "value": 20}}}, "age"),
        ({"mortality_improvement": 1.5}, "0.015"),
    ],
)
def test_a_bad_target_is_refused(keys, words):
    refusal(lambda: projected(**keys), words)


def test_improvement_compounds_from_its_base_year():
    improvement = {"rate": {"by_age": {0: 0.02, 60: 0.01}}, "base_year": 2015}
    old, new = rates(2030)["mortality"], rates(2030, mortality_improvement=improvement)["mortality"]
    expected = np.where(old["age"].to_numpy() < 60, 0.98, 0.99) ** 15
    assert values(new, "value") == approx(values(old, "value") * expected)


def test_improvement_may_itself_change_by_year():
    new = rates(2030, mortality_improvement={"by_year": {2020: 0.02, 2030: 0}})["mortality"]
    factor = math.prod(1 - 0.002 * (10 - k) for k in range(10))
    assert values(new, "value") == approx(factor * values(rates(2030)["mortality"], "value"))


@pytest.mark.parametrize(
    ("name", "level"), [("tfr", 2), ("mean_age_at_childbearing", 30), ("life_expectancy", 75), ("immigration", 100)]
)
def test_a_stack_of_levels_gives_what_each_gives_alone(name, level):
    def numbers(wanted, error=None):
        model, _, notes = begin(msproj.load(scenario(targets={name: wanted})))
        model = replace(model, adjustments=(replace(model.adjustments[0], error=error),))
        inputs = model.yearly(model.when(2020, notes))
        return inputs.migrants["immigration"] + inputs.forces.mortality + inputs.forces.fertility

    factors = np.array([0.95, 1.05])
    stacked = numbers(level, lambda wanted, _: wanted * factors[:, None, None])
    for draw, factor in zip(stacked, factors, strict=True):
        assert draw == approx(numbers(level * factor))


@pytest.mark.parametrize(
    "keys", [{"targets": {"tfr": {"sex": "male", "value": 3}}}, {"fertility": {"sex": "male", "value": 0.03}}]
)
def test_fertility_of_males_is_refused_with_the_reason(keys):
    refusal(lambda: projected(**keys), "fertility is of women", "Remove its sex")


def test_a_mean_age_for_all_is_met_beside_a_tfr_by_state():
    early, late = {20: 0.1, 30: 0.02, 40: 0}, {20: 0.02, 30: 0.1, 40: 0}
    tables = projected(
        fertility=[{"state": "north", "by_age": early}, {"state": "south", "by_age": late}],
        targets={
            "mean_age_at_childbearing": 29,
            "tfr": [{"state": "north", "value": 3}, {"state": "south", "value": 1}],
        },
    )
    assert indicator(tables, "mean_age_at_childbearing", 2025) == approx(29)
    assert indicator(tables, "tfr", 2025, state="north") == approx(3)


def test_the_level_of_emigration_has_no_effect_under_its_target():
    low, high = (projected(rates=RATES | {"emigration": rate}, targets={"emigration": 300}) for rate in (0.001, 0.05))
    assert values(low["population"], "population") == approx(values(high["population"], "population"))


def test_life_expectancy_with_no_ages_is_met_as_the_life_table_measures_it():
    keys = {
        "states": ["well", "ill"],
        "probabilities": {
            "mortality": [{"state": "well", "value": 0.1}, {"state": "ill", "value": 0.4}],
            "transitions": {"from": "well", "to": "ill", "value": 0.2},
        },
        "fertility": 0.1,
        "population": {"state": ["well", "ill"], "value": 100},
        "horizon": {"start": 2020, "end": 2021},
        "targets": {"life_expectancy": 5},
    }
    for table in (msproj.project(keys).indicators, msproj.lifetable(keys).summary):
        assert table.filter(indicator="life_expectancy", state="all")["value"].to_list() == pytest.approx([5])
