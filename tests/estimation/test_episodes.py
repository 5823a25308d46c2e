"""Episodes and counts: occurrence-exposure rates, Poisson regression and Cox regression."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import poisson

import msproj
from tests.estimation.checks import assert_recovers, assert_same_fit, fit_to, numbers
from tests.estimation.simulated import CONSTANT, LOW_EDUCATION, TRUTH, episodes
from tests.support import refusal, rows, total, value, values

GRID = {"sexes": ["female", "male"], "ages": {"start": 55, "width": 5, "open": 90}}
SPELLS = episodes(2000, 1)


def test_exposure_by_age_and_period_from_dates_by_hand():
    spells = pl.DataFrame(
        {
            "id": [1, 2, 2],
            "born": ["1940-01-01", "1942-01-01", "1942-01-01"],
            "start": ["2003-01-01", "2004-01-01", "2008-01-01"],
            "stop": ["2007-01-01", "2008-01-01", "2010-01-01"],
            "from": ["healthy", "healthy", "disabled"],
            "to": ["dead", "disabled", ""],
        }
    )
    top = {"ages": {"start": 60, "width": 5, "open": 70}}
    table = fit_to("episodes", spells, {"birth": "born"}, top, periods=[2000, 2006, 2012])["exposures"]
    # By period, then age: the first is 63 to 67 and turns 66 in 2006; the second is 62 to 66 and turns 64 then.
    assert values(table, "exposure", from_="healthy", to="dead").tolist() == [2 + 2, 1, 0, 1, 1 + 1, 0]
    assert values(table, "events", from_="healthy", to="dead").tolist() == [0, 0, 0, 0, 1, 0]
    assert value(table, "rate", from_="healthy", to="disabled", year=2006, age=65) == 1 / 2
    assert value(table, "rate", from_="healthy", to="disabled", year=2006, age=70) is None
    assert total(table, "exposure", from_="disabled", to="dead") == 2


def test_piecewise_rates_with_late_entry_come_back_with_exact_intervals():
    fit = fit_to("episodes", episodes(4000, 2, CONSTANT), top=GRID)
    assert_recovers(fit, np.repeat(CONSTANT @ [[1, 1], [0, 0], [0, 1]], 8))
    events, exposure, lower, upper = fit["exposures"].select("events", "exposure", "lower", "upper").to_numpy().T
    assert poisson.sf(events - 1, lower * exposure) == pytest.approx(0.025)
    assert poisson.cdf(events, upper * exposure) == pytest.approx(0.025)


def test_a_cell_without_events_has_an_upper_bound():
    counts = pl.DataFrame({"age": [60, 65], "events": [0, 3], "exposure": [100, 50]})
    table = msproj.estimate({"ages": [60, 65], "estimate": {"counts": {"file": counts}}})["exposures"]
    assert table.select("rate", "lower", "upper").row(0) == pytest.approx((0, 0, -np.log(0.025) / 100))


def test_poisson_regression_gives_back_age_sex_education_and_no_trend():
    spells = episodes(5000, 3, education=LOW_EDUCATION)
    covariates = ["age", "sex", {"from": "healthy", "to": "disabled", "terms": ["education", "year"]}]
    fit = fit_to("episodes", spells, covariates=covariates)
    table = fit["coefficients"]
    truth = np.insert(TRUTH.ravel(), 3, [0.5, 0, 0])
    assert_recovers(fit, truth)
    assert_same_fit(fit, fit_to("episodes", spells, {"year": "year"}, covariates=covariates))
    assert total(fit["observed_expected"], "expected") == pytest.approx(len(spells) - len(rows(spells, to="censored")))
    assert value(table, "se", term="year") < 0.02


def test_poisson_regression_is_the_same_on_episodes_and_on_their_counts():
    counts = fit_to("episodes", SPELLS, top=GRID)["exposures"]
    options = {"top": GRID, "covariates": ["age_group", "sex"]}
    on_counts, on_episodes = fit_to("counts", counts, **options), fit_to("episodes", SPELLS, **options)
    assert_same_fit(on_counts, on_episodes)
    assert numbers(on_counts, "se") == pytest.approx(numbers(on_episodes, "se"), rel=1e-5)


@pytest.mark.parametrize("ages", [["60-64", "65-69", "70-79"], ["60-65", "65-70", "70-80"]])
def test_counts_take_age_at_the_middle_of_each_group_and_never_add_totals(ages):
    rates = np.exp(-10 + 0.09 * np.array([62.5, 67.5, 75]))
    parts = pl.DataFrame({"age": ages, "events": 1e4 * rates, "exposure": 1e4})
    whole = parts.with_columns(pl.col("events", "exposure") * 2, sex=pl.lit("Total"))
    counts = pl.concat([*(parts.with_columns(sex=pl.lit(sex)) for sex in ("female", "male")), whole])
    fit = msproj.estimate({"estimate": {"counts": {"file": counts}, "covariates": "age"}})
    assert numbers(fit) == pytest.approx([-10, 0.09])
    assert value(fit["fit"], indicator="events") == pytest.approx(2e4 * rates.sum())


def test_counts_in_overlapping_age_groups_are_refused():
    counts = pl.DataFrame({"age": ["60-64", "65-69", "60-69"], "events": [1, 2, 3], "exposure": [10, 10, 20]})
    refusal(lambda: msproj.estimate({"estimate": {"counts": {"file": counts}}}), "line 3", "overlaps another")


def test_a_period_term_is_the_ratio_of_crude_rates():
    fit = fit_to("episodes", SPELLS, covariates="period", periods=[2000, 2005, 2020])
    crude = values(fit_to("episodes", SPELLS, periods=[2000, 2005, 2020])["exposures"], "rate", to="disabled")
    assert values(fit["coefficients"], "estimate", to="disabled") == pytest.approx(
        np.log([crude[0], crude[1] / crude[0]])
    )


def test_years_of_follow_up_with_the_age_at_each_start_are_ages():
    entry = pl.col("start").min().over("id")
    followed = SPELLS.with_columns(pl.col("start", "stop") - entry, age="start")
    assert_same_fit(
        fit_to("episodes", followed, {"age": "age"}, covariates="age"), fit_to("episodes", SPELLS, covariates="age")
    )


def test_cox_with_late_entry_gives_back_the_effects_and_the_baseline():
    fit = fit_to("episodes", SPELLS, top=GRID, model="cox", covariates="sex")
    assert_recovers(fit, TRUTH[:, 2])
    jumps = rows(fit["baseline"], to="disabled").filter(pl.col("time").is_between(65, 90))["hazard"]
    level, slope = TRUTH[0, :2]
    assert jumps.sum() == pytest.approx(np.exp(level) * (np.exp(90 * slope) - np.exp(65 * slope)) / slope, rel=0.15)


def test_without_covariates_the_baseline_is_nelson_aalen():
    baseline = rows(fit_to("episodes", SPELLS, top=GRID, model="cox")["baseline"], to="disabled")
    start, stop = rows(SPELLS, from_="healthy").select("start", "stop").to_numpy().T
    times = np.sort(values(SPELLS, "stop", to="disabled"))[:, None]
    at_risk = ((start < times) & (times <= stop)).sum(axis=1)
    assert baseline["cumulative_hazard"].to_numpy() == pytest.approx(np.cumsum(1 / at_risk))


def test_the_weighted_cox_route_agrees_with_statsmodels_under_ties_and_late_entry():
    tied = SPELLS.head(1200).with_columns(pl.col("start").floor(), pl.col("stop").ceil(), id=pl.int_range(1200))
    options = {"top": GRID, "model": "cox", "covariates": ["sex", "education"]}
    nearly_equal = tied.with_columns(weight=1 + 1e-9 * (pl.col("id") % 2))
    assert_same_fit(
        fit_to("episodes", nearly_equal, {"weight": "weight"}, **options), fit_to("episodes", tied, **options)
    )
