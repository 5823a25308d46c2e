import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.stats import norm
from support import ROOT, refusal, rows, run, value, values

import msproj
from msproj.results import draw_store

GALLERY = sorted(path for path in (ROOT / "configs").glob("*.yaml") if "\nhorizon:" in path.read_text())
BASE = {
    "states": ["a", "b"],
    "sexes": ["female", "male"],
    "ages": {"width": 10, "open": 70},
    "rates": {"mortality": {"by_age": {0: 0.002, 50: 0.02, 70: 0.1}}, "transitions": 0.01},
    "fertility": {"by_age": {20: 0.08, 40: 0}},
    "births": {"sex_ratio": 1.05},
    "population": {"sex": ["female", "male"], "state": ["a", "b"], "by_age": {0: 1000}},
    "horizon": {"start": 2020, "end": 2060},
}
DECAY = {"rates": {"mortality": 0.01}, "population": 1000, "horizon": {"start": 0, "end": 12}}


def kept(scenario, folder, draws=2000, command=msproj.project):
    result = command(scenario, draws=draws, seed=1, keep_draws=True)
    return result, pl.read_parquet(result.write(folder / "out") / "draws.parquet")


def errors_by_year(folder, **error):
    """With one death rate and no births, a year's growth rate shows that year's error."""
    _, draws = kept(DECAY | {"uncertainty": {"errors": [{"input": "mortality", **error}]}}, folder, 4000)
    return np.log(values(draws, "value", indicator="growth_rate") / -0.01).reshape(12, -1)


@pytest.mark.parametrize("path", GALLERY, ids=lambda path: path.stem)
def test_zero_uncertainty_gives_the_plain_projection(path):
    none = {"errors": [{"input": "mortality", "sd": 0}], "fitted_models": False, "quantiles": [0.1]}
    scenario = msproj.load(path, overrides={"uncertainty": none})
    result = msproj.project(scenario, draws=8)
    cells = result.quantiles.filter(pl.col("age") != "all")["value"].to_numpy()
    assert cells == pytest.approx(result.population["population"].to_numpy(), rel=1e-9, abs=1e-6)
    totals = rows(result.quantiles, age="all")["value"].to_numpy()
    assert totals == pytest.approx(result.indicators["value"].to_numpy(), rel=1e-7, abs=1e-6)


def test_a_constant_error_stays(tmp_path):
    errors = errors_by_year(tmp_path, sd=0.2)
    assert errors[0].std() == pytest.approx(0.2, rel=0.04)
    assert errors[-1] == pytest.approx(errors[0], abs=1e-9)


@pytest.mark.parametrize("persistence", [0, 0.3])
def test_a_random_walk_spreads_as_the_scaled_model_says(tmp_path, persistence):
    years = np.arange(1, 13)
    expected = 0.05 * np.sqrt(years * (1 - persistence) + years**2 * persistence)
    errors = errors_by_year(tmp_path, sd=0.05, process="random_walk", persistence=persistence)
    assert errors.std(axis=1) == pytest.approx(expected, rel=0.05)


def test_an_autoregressive_error_is_stationary(tmp_path):
    errors = errors_by_year(tmp_path, sd=0.1, process="autoregressive", autocorrelation=0.7)
    assert errors.std(axis=1) == pytest.approx(0.1, rel=0.05)
    assert np.corrcoef(errors)[3, 3:7] == pytest.approx(0.7 ** np.arange(4), abs=0.05)


def test_errors_have_the_stated_correlations(tmp_path):
    error = {"input": "mortality", "sd": 0.1, "correlation": {"age": 0.95, "sex": 0.6, "state": 0.3}}
    scenario = BASE | {
        "rates": {"mortality": 0.02},
        "lifetable": {"start": {"a": 0.5, "b": 0.5}},
        "uncertainty": {"errors": [error]},
    }
    _, draws = kept(scenario, tmp_path, 4000, msproj.lifetable)
    survivors = values(draws, "value", indicator="lx").reshape(2, 8, 3, -1)[:, :, 1:]
    errors = np.log(-np.diff(np.log(survivors), axis=1) / 0.2)
    others = [errors[1, 0, 0], errors[0, 2, 0], errors[0, 0, 1], errors[1, 1, 1]]
    assert np.corrcoef(errors[0, 0, 0], others)[0, 1:] == pytest.approx([0.6, 0.95**20, 0.3, 0.18 * 0.95**10], abs=0.05)


@pytest.mark.parametrize("process", [{}, {"process": "constant"}, {"persistence": 0.5}])
def test_an_experts_range_holds_its_share_of_the_draws(tmp_path, process):
    error = {"target": "tfr", "range": {"year": 2050, "between": [1.2, 1.9], "probability": 0.8}, **process}
    _, draws = kept(BASE | {"targets": {"tfr": 1.7}, "uncertainty": {"errors": [error]}}, tmp_path, 4000)
    tfr = values(draws, "value", indicator="tfr", year=2050, state="all")
    assert [(tfr < 1.2).mean(), (tfr < 1.7).mean(), (tfr > 1.9).mean()] == pytest.approx([0.1, 0.5, 0.1], abs=0.02)


def test_a_range_for_life_expectancy_applies_to_its_sex_alone(tmp_path):
    error = {"target": "life_expectancy", "sex": "male", "range": {"year": 2040, "between": [75, 83]}}
    result, _ = kept(BASE | {"targets": {"life_expectancy": 80}, "uncertainty": {"errors": [error]}}, tmp_path, 1000)
    found = rows(result.quantiles, indicator="life_expectancy", year=2040, state="all")
    assert values(found, "value", sex="male")[1:4] == pytest.approx([75, 80, 83], abs=0.6)
    assert values(found, "value", sex="female") == pytest.approx(80)


def test_totals_come_from_each_draws_total_and_quantiles_are_exact(tmp_path, monkeypatch):
    monkeypatch.setattr(draw_store, "_IN_MEMORY", 1000)
    monkeypatch.setattr(draw_store, "_CHUNK", 7000)
    error = {"input": "mortality", "sd": 0.3, "correlation": {"state": 0, "sex": 0}}
    result, draws = kept(BASE | {"uncertainty": {"errors": [error]}}, tmp_path, 300)
    totals = rows(draws, year=2060).filter(pl.col("age") != "all")["value"].to_numpy().reshape(-1, 300).sum(axis=0)
    reported = rows(result.quantiles, year=2060, indicator="population", sex="all", state="all")
    assert reported["value"].to_numpy() == pytest.approx(np.quantile(totals, reported["quantile"].to_numpy()))


def test_the_probability_of_passing_a_threshold():
    uncertainty = {
        "errors": [{"input": "mortality", "sd": 0.3}],
        "thresholds": [{"indicator": "population", "below": 880}],
    }
    passed = rows(msproj.project(DECAY | {"uncertainty": uncertainty}, draws=4000).thresholds, year=10)
    exact = norm.sf(np.log(-np.log(0.88) / 0.1) / 0.3)
    assert value(passed, "probability") == pytest.approx(exact, abs=3 * value(passed, "se"))
    assert value(passed, "probability_by_then") == value(passed, "probability")


def test_supplied_trajectories_are_followed_in_turn(tmp_path):
    paths = pl.DataFrame({"trajectory": [1, 1, 2, 2], "year": [2020, 2040] * 2, "value": [1.5, 1.1, 1.5, 2.1]})
    scenario = BASE | {"targets": {"tfr": 1.6}, "uncertainty": {"trajectories": [{"target": "tfr", "file": paths}]}}
    _, draws = kept(scenario, tmp_path, 4)
    assert values(draws, "value", indicator="tfr", year=2030, state="all") == pytest.approx([1.3, 1.8, 1.3, 1.8])
    scenario = DECAY | {"uncertainty": {"trajectories": [{"input": "mortality", "file": paths}]}}
    assert values(kept(scenario, tmp_path, 2)[1], "value", indicator="growth_rate", year=3) == pytest.approx(-0.015)


def test_sampling_error_is_poisson_and_pooled_over_years(tmp_path):
    deaths = pl.DataFrame({"year": [0, 1, 2, 3], "value": [25, 25, 25, 25]})
    scenario = DECAY | {"rates": {"mortality": {"events": deaths, "exposure": 2500}}, "uncertainty": {"sampling": True}}
    _, draws = kept(scenario | {"horizon": {"start": 0, "end": 4, "step": 4}}, tmp_path, 1500)
    rates = -values(draws, "value", indicator="growth_rate")
    assert [rates.mean(), rates.std()] == pytest.approx([0.01, 0.001], rel=0.06)


def test_draws_from_a_fitted_model_match_the_delta_method(tmp_path):
    counts = pl.DataFrame({"events": [400], "exposure": [20_000]})
    msproj.estimate({"estimate": {"counts": counts}}).write(tmp_path / "fit")
    result, draws = kept({"rates": {"mortality": {"model": tmp_path / "fit"}}}, tmp_path, 1500, msproj.lifetable)
    assert value(result.lifetable, "ex_se") == pytest.approx(50 / 20, rel=1e-4)
    assert values(draws, "value", indicator="life_expectancy").std() == pytest.approx(2.5, rel=0.06)


def test_an_additive_error_on_net_migration(tmp_path):
    error = {"input": "net_migration", "sd": 5, "additive": True}
    _, draws = kept(
        DECAY | {"rates": {"mortality": 0}, "net_migration": -1, "uncertainty": {"errors": [error]}}, tmp_path
    )
    people = values(draws, "value", indicator="population", age="all", year=10)
    assert [people.mean(), people.std()] == pytest.approx([990, 50], abs=3)


def test_another_error_leaves_the_first_ones_draws_alone():
    def tfr(*errors):
        result = msproj.project(BASE | {"uncertainty": {"errors": list(errors)}}, draws=20, seed=3)
        return rows(result.quantiles, indicator="tfr", state="a")

    fertility = {"input": "fertility", "sd": 0.1}
    assert_frame_equal(tfr(fertility), tfr({"input": "mortality", "sd": 0.1}, fertility))


def test_the_seed_alone_decides_the_bytes(tmp_path):
    def quantiles(name, *options):
        done = run("project", ROOT / "configs/uncertain.yaml", "--draws", 260, "--out", name, *options, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return (tmp_path / name / "quantiles.csv").read_bytes()

    assert (
        quantiles("one", "--seed", 5) == quantiles("two", "--seed", 5, "--jobs", 2) != quantiles("three", "--seed", 6)
    )


@pytest.mark.parametrize(
    ("uncertainty", "words"),
    [
        ({"errors": [{"input": "immigration", "sd": 0.1}]}, ["no immigration"]),
        ({"errors": [{"target": "life_expectancy", "sd": 0.1}]}, ["central path", "targets"]),
        ({"errors": [{"target": "tfr", "range": {"year": 2050, "between": [1.7, 2]}}]}, ["both sides", "1.6"]),
        ({"errors": [{"target": "tfr", "range": {"year": 2055, "between": [1, 2]}}]}, ["whole steps", "2055"]),
        ({"errors": [{"target": "tfr", "state": "a", "sd": 0.1}]}, ["not given by"]),
        ({"errors": [{"input": "mortality", "sd": 0.1, "additive": True}]}, ["negative"]),
        ({"errors": [{"input": "mortality", "sd": 15}]}, ["log scale", "draws 1 to 10"]),
        ({"thresholds": [{"indicator": "populaton", "above": 1}]}, ['Did you mean "population"']),
    ],
)
def test_bad_uncertainty_is_refused(uncertainty, words):
    refusal(lambda: msproj.project(BASE | {"targets": {"tfr": 1.6}, "uncertainty": uncertainty}, draws=10), *words)


def test_draws_without_uncertainty_warn_and_a_seed_without_draws_is_refused():
    assert "every draw is the same" in msproj.project(DECAY, draws=2).warnings[0]
    refusal(lambda: msproj.project(DECAY, seed=1), "without --draws")


def test_draws_of_lives_that_never_end_are_refused_by_name():
    keys = {"states": ["a", "b"], "ages": [0, 10, 20], "rates": {"mortality": 0, "transitions": 0.01}}
    refusal(lambda: msproj.lifetable(keys, between=(0, 10), draws=4), "--draws", "some people never die")
