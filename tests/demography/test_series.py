"""Acting on vectors must give what the formed matrices give."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import msproj
from msproj.demography import series

SIZE = series.MANY_STATES + 36
STATES = [f"s{number}" for number in range(SIZE)]
AGES = list(range(0, 55, 5))


def table(random, low, high, **axes):
    cells = pl.DataFrame({"one": [0]})
    for name, labels in axes.items():
        cells = cells.join(pl.DataFrame({name: labels}), how="cross")
    return cells.drop("one").with_columns(value=pl.Series(random.uniform(low, high, len(cells))))


def model(kind, destinations, size=SIZE):
    random, states = np.random.default_rng(len(kind)), STATES[:size]
    cells = {"sex": ["female", "male"], "age": AGES, "state": states}
    by = {"shares by sex": {"sex": cells["sex"]}, "shares by age": {"age": AGES}}.get(kind, {})
    shares = table(random, 0, 2 / size / destinations, **by, **{"from": states, "to": states})
    shares = shares.sample(fraction=destinations, seed=1)
    moves = {"product": [table(random, 0.01, 0.1, **cells), shares], "scale": 40 if kind == "stiff" else 1}
    deaths = {"product": [table(random, 0.5, 1, **cells), {"by_age": {0: 0.01, 30: 0.05, 45: 0.6, 50: 0.3}}]}
    scenario = {
        "states": states,
        "sexes": cells["sex"],
        "ages": {"width": 5, "open": 50},
        "rates": {"mortality": deaths, "transitions": moves, "emigration": {"by_year": {0: 0.002, 10: 0.004}}},
        "fertility": {"by_age": {15: 0.06, 45: 0}},
        "births": {"sex_ratio": 1.05},
        "immigration": table(random, 0, 5, **cells),
        "population": table(random, 500, 1000, **cells),
        "horizon": {"start": 0, "end": 15},
    }
    if "probabilities" in kind:
        scenario["probabilities"] = scenario.pop("rates")
    if "cohort" in kind:
        exits = scenario.get("rates") or scenario["probabilities"]
        exits |= {name: part | {"age_at": "end"} for name, part in exits.items()}
    if kind == "finer":
        deaths["product"][1] = {"by_age": {0: 0.05, 1: 0.005, 30: 0.05, 50: 0.2, 60: 0.5}}
    extras = {
        "linear": {"method": "linear"},
        "pooled": {"open_group": "pooled"},
        "jump": {"moves_at_age": {"age": 20, "from": "s0", "to": "s1", "value": 0.5}},
    }
    return scenario | extras.get(kind, {})


KINDS = [
    "plain",
    "linear",
    "pooled",
    "finer",
    "stiff",
    "jump",
    "cohort",
    "probabilities",
    "cohort probabilities",
    "shares by sex",
    "shares by age",
]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("destinations", [0.15, 1])
def test_many_states_agree_with_formed_matrices(kind, destinations, monkeypatch):
    scenario = msproj.load(model(kind, destinations))
    acted = msproj.project(scenario)
    monkeypatch.setattr(series, "MANY_STATES", 10 * SIZE)
    formed = msproj.project(scenario)
    assert acted.warnings == formed.warnings
    for name, expected in formed.tables.items():
        assert_frame_equal(acted[name], expected, rel_tol=1e-10, abs_tol=1e-10)


def test_many_states_form_no_matrices(monkeypatch):
    monkeypatch.setattr(series, "matrices", lambda *_: pytest.fail("a matrix was formed"))
    assert len(msproj.project(model("plain", 0.15)).population) == 4 * 2 * len(AGES) * SIZE


@pytest.mark.parametrize("kind", KINDS)
def test_compiled_draws_agree_with_formed_matrices(kind, monkeypatch):
    errors = [
        {"input": name, "sd": 0.1, "correlation": {"age": 0.9, "state": 0.5}} for name in ("mortality", "transitions")
    ]
    scenario = msproj.load(model(kind, 1, size=3) | {"uncertainty": {"errors": errors}})
    compiled = msproj.project(scenario, draws=40, seed=1).quantiles
    monkeypatch.setattr(series, "has_compiler", lambda: False)
    assert_frame_equal(compiled, msproj.project(scenario, draws=40, seed=1).quantiles, rel_tol=1e-10, abs_tol=1e-10)
