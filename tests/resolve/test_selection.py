"""A selector means the same cells in every key, and numbers beside an input are measured as it is."""

import numpy as np
import polars as pl
import pytest
from pytest import approx
from support import refusal, total, value

import msproj

GROWING_UP = {
    "states": ["young", "grown"],
    "ages": {"width": 10, "open": 40},
    "rates": {"mortality": 0},
    "moves_at_age": {"age": 20, "from": "young", "to": "grown", "value": 1},
    "population": [{"state": "young", "age": "0-19", "value": 50}, {"state": "grown", "age": "20+", "value": 50}],
    "horizon": {"start": 2000, "end": 2010},
}
TEENAGERS = {"state": "young", "age": "10-19", "value": 6}


@pytest.mark.parametrize(
    ("measured", "grown"),
    [
        ({}, 30),
        ({"timing": "start"}, 60),
        ({"timing": "halves"}, 30),
        ({"timing": "end"}, 0),
        ({"age_at": "start"}, 60),
        ({"age_at": "start", "timing": "end"}, 60),
        ({"age_at": "end"}, 0),
    ],
)
def test_migrants_make_birthday_moves_and_are_selected_by_their_own_ages(measured, grown):
    keys = GROWING_UP | {"immigration": TEENAGERS | measured}
    teenagers = {"event": "immigration", "age": "10-19"}
    for more, constraints in ((1, []), (2, [{"total": teenagers, "value": 12}])):
        result = msproj.project(keys | {"totals": {"teens": teenagers | {"weight": 1}}, "constraints": constraints})
        assert value(result.population, "population", year=2010, age=20, state="young") == approx(0)
        assert value(result.population, "population", year=2010, age=20, state="grown") == approx(50 + more * grown)
        assert total(result.moves, "moves") == approx(50 + more * grown)
        assert value(result.indicators, indicator="teens", state="all") == approx(6 * more)


def test_a_death_that_a_constraint_adds_before_a_birthday_is_missed_after_it():
    deaths = {"total": {"event": "deaths", "state": "young", "age": "10-19"}, "value": 2}
    result = msproj.project(GROWING_UP | {"rates": {"mortality": 0.01}, "constraints": [deaths]})
    plain = msproj.project(GROWING_UP | {"rates": {"mortality": 0.01}})
    assert value(result.population, "population", year=2010, age=20, state="young") == approx(0)
    assert total(result.moves, "moves") < total(plain.moves, "moves") - 1


def test_a_births_sex_is_the_childs_in_every_command():
    keys = {
        "sexes": ["female", "male"],
        "ages": {"width": 10, "open": 50},
        "rates": {"mortality": {"by_age": {0: 0, 50: 0.1}}},
        "fertility": {"age": "20-29", "value": 0.25},
        "births": {"sex_ratio": 1.5},
        "population": {"sex": ["female", "male"], "by_age": {0: 100}},
        "horizon": {"start": 2000, "end": 2010},
        "totals": {"sons": {"event": "births", "sex": "male", "weight": 1}},
    }
    assert value(msproj.project(keys).indicators, indicator="sons", sex="all") == approx(15)
    assert value(msproj.lifetable(keys).summary, indicator="sons", sex="female") == approx(1.5)
    assert value(msproj.simulate(keys, cohort=20_000).summary, indicator="sons", sex="female") == approx(1.5, abs=0.04)
    held = keys | {"constraints": [{"total": {"event": "births", "sex": "male"}, "value": 12}]}
    indicators = msproj.project(held).indicators
    assert value(indicators, indicator="sons", sex="all") == approx(12)
    assert value(indicators, indicator="adjusted_tfr") == approx(2.5 * 22 / 25)


@pytest.mark.parametrize(
    ("name", "measured", "words"),
    [
        ("transitions", {"interval": 5}, "interval: 5"),
        ("transitions", {"among": "survivors"}, "among: survivors"),
        ("transitions", {"age_at": "end"}, "age_at: end"),
        ("transitions", {"value": None, "schedule": "gompertz", "a": 0.01, "b": 0}, "a schedule gives rates"),
    ],
)
def test_a_replacement_that_was_measured_otherwise_is_refused(name, measured, words):
    new = {key: given for key, given in ({"value": 0.2} | measured).items() if given is not None}
    exits = {"mortality": 0.1, "transitions": {"from": "young", "to": "grown", "value": 0.1}}
    keys = {key: GROWING_UP[key] for key in ("states", "ages")} | {"probabilities": exits}
    refusal(lambda: msproj.check(keys | {"changes": [{"input": name, "replace": new}]}), words)


def test_a_factor_that_lacks_a_state_is_named():
    shares = pl.DataFrame({"state": ["young"], "value": [0.5]})
    result = msproj.check(
        GROWING_UP | {"rates": {"mortality": 0.1, "emigration": {"product": [0.02, {"file": shares}]}}}
    )
    assert any("nothing for state grown" in text and "rates.emigration" in text for text in result.warnings)


def test_an_exit_rate_with_no_destinations_is_named():
    exits = [{"from": "young", "value": 0.1}, {"from": "grown", "value": 0.1}]
    moves = {"product": [exits, {"from": "young", "to": "grown", "value": 1}]}
    result = msproj.check(GROWING_UP | {"rates": {"mortality": 0.1, "transitions": moves}})
    assert any("nothing for state grown" in text for text in result.warnings)


def test_many_typed_moves_are_the_same_as_their_table_and_may_not_overlap():
    states = [f"s{number}" for number in range(7)]
    pairs = [(a, b, 0.001 * (i + 2 * j)) for i, a in enumerate(states) for j, b in enumerate(states) if a != b]
    parts = [{"from": a, "to": b, "by_age": {0: rate, 20: 2 * rate}} for a, b, rate in pairs]

    def rates(transitions):
        keys = {"states": states, "ages": [0, 20], "rates": {"mortality": 0.01, "transitions": transitions}}
        return msproj.rates(keys).transitions["value"].to_numpy()

    assert rates(parts) == approx(np.outer([1, 2], [rate for *_, rate in pairs]).ravel())
    refusal(lambda: rates([*parts, {"from": "s3", "age": "20+", "value": 0.1}]), "both give", "from s3")


def test_a_dimension_named_as_a_required_key_stands_under_select():
    keys = {
        "states": {"weight": ["normal", "obese"], "input": ["a", "b"]},
        "rates": {"mortality": 0.1},
        "population": {"weight": ["normal", "obese"], "input": ["a", "b"], "value": 100},
        "horizon": {"start": 0, "end": 1},
        "changes": [{"input": "mortality", "multiply": 0, "select": {"input": "a"}}],
        "totals": {"cost": {"weight": 3, "select": {"weight": "obese"}}},
    }
    indicators = msproj.project(keys, by="all").indicators
    assert value(indicators, "value", indicator="cost", year=1) == approx(300 + 300 * np.exp(-0.1))
