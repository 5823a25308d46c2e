"""A chain of states that are nearly empty in an open group with finer death rates."""

import pytest
from pytest import approx

import msproj


@pytest.mark.parametrize("ages", [[80], [79], [79, 80]])
@pytest.mark.parametrize("draws", [None, 8])
def test_the_survivors_are_those_of_one_state_and_nobody_is_negative(ages, draws):
    plain = {
        "ages": {"start": 79, "width": 1, "open": 80},
        "rates": {"mortality": {"by_age": {79: 0.03, 85: 0.1, 95: 0.5}}},
        "population": {"sum": [0, {"age": ages, "value": 1000}]},
        "horizon": {"start": 0, "end": 2},
        "uncertainty": {"errors": [{"input": "mortality", "sd": 0}]},
    }
    moves = [{"from": origin, "to": to, "value": 0.02} for origin, to in ("ab", "bc", "cd")]
    chain = plain | {"states": list("abcd"), "rates": plain["rates"] | {"transitions": moves}}
    chain["population"] = {"sum": [0, {"state": "a", "age": ages, "value": 1000}]}
    result = msproj.project(chain, draws=draws)
    assert result.population["population"].min() >= 0
    assert result.components["deaths"].min() > -1e-4 * result.components["deaths"].sum()
    assert result.population["population"].sum() == approx(msproj.project(plain).population["population"].sum())
    assert any("nearly empty state" in note for note in result.assumptions)
