"""The indicators of a projection, and of the years before it."""

import pytest
from histories import SEXES, frame
from support import value

import msproj

BASE = {"ages": {"width": 5, "open": 50}, "horizon": {"start": 2020, "end": 2025}}
STATES = {"sexes": SEXES, "states": ["a", "b"]}
STATES |= {"population": frame(100, sex=SEXES, age=range(0, 55, 5), state=["a", "b"])}


@pytest.mark.parametrize("kind", ["rates", "probabilities"])
@pytest.mark.parametrize("draws", [None, 3])
def test_an_endless_life_for_one_sex_leaves_that_of_the_other(kind, draws):
    def projected(men):
        deaths = [{"sex": "female", "value": 0.02}, {"sex": "male", "by_age": {0: 0.03, 50: men}}]
        deaths = {"product": [deaths, frame(1, year=[2018, 2019, 2020])]}
        keys = BASE | STATES | {kind: {"mortality": deaths, "transitions": 0.1}}
        errors = {"uncertainty": {"errors": [{"input": "mortality", "sd": 0.1}]}}
        return msproj.project(keys | errors, draws=draws) if draws else msproj.project(keys)

    endless, mortal = projected(0), projected(0.1)
    for name in ("indicators", "history"):
        ours, theirs = (one.tables[name].filter(indicator="life_expectancy") for one in (endless, mortal))
        assert set(ours["sex"]) == {"female"}
        assert ours["value"].to_numpy() == pytest.approx(theirs.filter(sex="female")["value"].to_numpy())
    assert "no life expectancy for: male" in " ".join(endless.assumptions)


def test_past_fertility_is_told_under_a_change_on_finer_ages():
    fertility = frame(0.05, year=[2018, 2019], age=[f"{age}-{age + 4}" for age in range(15, 45, 5)])
    keys = BASE | {"population": {"by_age": {0: 100}}, "rates": {"mortality": 0.01}, "fertility": fertility}
    result = msproj.project(keys | {"changes": [{"input": "fertility", "age": "15-17", "multiply": 0.5}]})
    assert value(result.tables["history"], indicator="tfr", year=2018) == pytest.approx(1.5)
