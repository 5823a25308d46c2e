"""Curves and finer ages in the open group, against quadrature and against a later open age."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad, solve_ivp
from support import value, values

import msproj

A, B = 4e-5, 0.095
CURVE = {"schedule": "gompertz", "a": A, "b": B}
AGES = {"start": 60, "width": 1, "open": 70}


def surviving(age, factor=1, start=70):
    return np.exp(-factor * A / B * (np.exp(B * age) - np.exp(B * start)))


def oldest(keys, **options):
    return value(msproj.lifetable({"ages": AGES} | keys, **options).lifetable, "ex", age=70)


@pytest.mark.parametrize(
    "keys",
    [
        {"rates": {"mortality": {"product": [CURVE, 2]}}},
        {"rates": {"mortality": CURVE | {"scale": 2}}},
        {"rates": {"mortality": {"sum": [CURVE, CURVE]}}},
        {"rates": {"mortality": [CURVE | {"cause": "x"}, CURVE | {"cause": "y"}]}},
        {"rates": {"mortality": CURVE}, "changes": [{"input": "mortality", "multiply": 2}]},
        {"rates": {"mortality": 0.01}, "changes": [{"input": "mortality", "replace": CURVE | {"a": 2 * A}}]},
    ],
)
def test_a_curve_is_closed_after_whatever_multiplies_it(keys):
    assert oldest(keys) == approx(quad(surviving, 70, 150, args=(2,))[0], rel=1e-4)


def test_a_cause_is_deleted_before_the_curve_is_closed():
    causes = [CURVE | {"cause": "x"}, {"cause": "y", "value": 0.05}]
    assert oldest({"rates": {"mortality": causes}}, without="y") == approx(quad(surviving, 70, 150)[0], rel=1e-4)


def test_a_change_past_the_open_age_has_its_effect():
    keys = {"rates": {"mortality": 0.1}, "changes": [{"input": "mortality", "age": "80+", "multiply": 2}]}
    assert oldest(keys) == approx(10 * (1 - np.exp(-1)) + 5 * np.exp(-1))


def illness(open_age):
    return {
        "states": ["well", "ill"],
        "ages": AGES | {"open": open_age},
        "rates": {
            "mortality": {"product": [CURVE, [{"state": "well", "value": 1}, {"state": "ill", "value": 3}]]},
            "transitions": [
                {"from": "well", "to": "ill", "schedule": "gompertz", "a": 2e-4, "b": 0.07},
                {"from": "ill", "to": "well", "value": 0.1},
            ],
        },
    }


def test_moves_and_deaths_are_followed_through_the_open_group():
    def change(age, now):
        dying, net = A * np.exp(B * age), 2e-4 * np.exp(0.07 * age) * now[0] - 0.1 * now[1]
        return [-net - dying * now[0], net - 3 * dying * now[1], now[0], now[1]]

    exact = solve_ivp(change, (60, 130), [1, 0, 0, 0], rtol=1e-10, atol=1e-12).y[2:, -1]
    early, late = (msproj.lifetable(illness(age)) for age in (70, 110))
    assert values(early.summary, "value", indicator="life_expectancy")[1:] == approx(exact, abs=0.02)
    assert values(early.summary, "value") == approx(values(late.summary, "value"), rel=1e-5)
    assert values(early.outcomes, "mean_age") == approx(values(late.outcomes, "mean_age"))


def test_a_cohort_meets_each_year_within_the_open_group():
    keys = {"mortality_improvement": {"rate": 0.02, "base_year": 2000}}
    keys["changes"] = [{"input": "transitions", "multiply": {"by_year": {2010: 1, 2050: 0.5}}}]
    early, late = (msproj.lifetable(illness(age) | keys, born=1940).summary for age in (70, 110))
    assert values(early, "value") == approx(values(late, "value"), rel=1e-5)


def test_prevalence_in_the_open_group_is_weighted_by_the_years_lived():
    prevalence = {"state": "ill", "by_age": {60: 0.1, 80: 0.3, 90: 0.6}}
    keys = {"states": ["well", "ill"], "ages": AGES, "rates": {"mortality": CURVE}, "prevalence": prevalence}
    exact = sum(share * quad(surviving, a, b)[0] for share, a, b in ((0.1, 70, 80), (0.3, 80, 90), (0.6, 90, 150)))
    assert value(msproj.lifetable(keys).lifetable, "ex", age=70, state="ill") == approx(exact, rel=1e-3)


def test_a_factor_meets_an_input_on_their_finest_ages():
    keys = {
        "ages": {"width": 5, "open": 50},
        "rates": {"mortality": {"by_age": {0: 0.04, 1: 0.002}}},
        "fertility": {"by_age": {15: 0.01, 18: 0.06, 20: 0}},
        "changes": [
            {"input": "mortality", "multiply": {"by_age": {0: 0.25, 1: 1}}},
            {"input": "fertility", "age": "15-17", "multiply": 0},
        ],
    }
    tables = msproj.rates(keys)
    assert values(tables.mortality, "value")[:2] == approx([0.01, 0.002])
    assert value(tables.fertility, age=15) == approx(2 * 0.06 / 5)


@pytest.mark.parametrize("method", ["exponential", "linear"])
def test_an_age_stated_inside_the_open_group_leaves_the_curve_below_it(method):
    keys = {
        "method": method,
        "rates": {"mortality": CURVE},
        "changes": [{"input": "mortality", "age": "100+", "multiply": 1}],
    }
    assert oldest(keys) == approx(quad(surviving, 70, 150)[0], abs=0.02)


def test_a_cohort_follows_a_curve_through_the_years():
    keys = {"rates": {"mortality": CURVE}, "mortality_improvement": {"rate": 0.02, "base_year": 2000}}
    late = msproj.lifetable(keys | {"ages": AGES | {"open": 120}}, born=1940).lifetable
    assert oldest(keys, born=1940) == approx(value(late, "ex", age=70), rel=1e-6)


def test_a_persons_multiplier_acts_on_the_curve():
    keys = {
        "ages": AGES,
        "rates": {"mortality": CURVE},
        "simulation": {"duration": {"input": "mortality", "multiply": {0: 0.5}}},
    }
    simulated = value(msproj.simulate(keys, cohort=40_000).lifetable, "ex", age=70)
    assert simulated == approx(quad(surviving, 70, 150, args=(0.5,))[0], abs=0.2)


def test_old_ages_does_not_depend_on_the_width_of_the_last_closed_group():
    rates = {"mortality": {"by_age": {age: A * np.exp(B * age) for age in range(40, 90, 5)}}}
    narrow, wide = (
        msproj.lifetable({"ages": ages, "rates": rates, "old_ages": {"fit": "65-84"}}).lifetable
        for ages in (list(range(40, 90, 5)), [40, 85])
    )
    assert value(wide, "ex", age=40) == approx(value(narrow, "ex", age=40))


@pytest.mark.parametrize("size", [40, 41])
def test_too_many_states_to_follow_moves_in_the_open_group_get_a_warning(size):
    keys = {
        "states": [f"s{number}" for number in range(size)],
        "ages": {"start": 60, "width": 10, "open": 70},
        "rates": {"mortality": 0.05, "transitions": {"from": "s0", "to": "s1", "by_age": {60: 0.01, 80: 0.1}}},
    }
    warned = [text for text in msproj.rates(keys).warnings if "transitions have one rate from age 70" in text]
    assert len(warned) == (size > 40)
