"""`pool`, `shrink`, and census tables."""

import numpy as np
import polars as pl
import pytest
from histories import frame
from support import refusal, value, values

import msproj

YEARS = range(2020, 2025)
DEATHS, PEOPLE = frame([1, 1, 1, 1, 8], year=YEARS), frame([100, 100, 100, 100, 200], year=YEARS)
HORIZON = {"horizon": {"start": 2025, "end": 2027}}


def rate(mortality, **keys):
    return value(msproj.rates({"rates": {"mortality": mortality}} | keys, year=2026).mortality)


def test_counts_are_added_up_first_and_rates_are_averaged():
    assert rate({"events": DEATHS, "exposure": PEOPLE, "pool": "2020-2024"}) == pytest.approx(12 / 600)
    assert rate({"sum": [{"events": DEATHS, "exposure": PEOPLE}], "pool": "2020+"}) == pytest.approx(12 / 600)
    assert rate({"file": DEATHS, "scale": 0.01, "pool": "last 2"}, **HORIZON) == pytest.approx(0.045)
    assert rate({"file": DEATHS, "scale": 0.01, "pool": "last 2"}, horizon={"start": 2023, "end": 2027}) == 0.01


def test_periods_are_weighted_by_their_length():
    table = frame([0.01, 0.04], year=["2000-2010", "2010-2015"])
    assert (
        rate({"file": table, "pool": "2000-2015"}) == rate({"file": table, "pool": "2000-2014"}) == pytest.approx(0.02)
    )
    refusal(lambda: rate({"file": table, "pool": "2005-2014"}), "cuts the period 2000-2010")


def test_a_missing_year_is_refused():
    gapped = PEOPLE.filter(pl.col("year") != 2022)
    refusal(lambda: rate({"events": DEATHS, "exposure": gapped, "pool": "2020-2024"}), "needs 2022", "exposure")
    refusal(lambda: rate({"sum": [DEATHS, gapped], "pool": "2020-2024"}), "nothing for 2022")
    refusal(lambda: rate({"file": DEATHS, "pool": "last 6"}, **HORIZON), "needs 2019")
    refusal(lambda: rate({"file": DEATHS, "pool": "recent"}), "2015-2019, 2015+ or last 5")


def test_pool_without_years_says_so():
    assert "have no years" in msproj.rates({"rates": {"mortality": {"value": 0.01, "pool": "last 5"}}}).warnings[0]


def test_sampling_draws_the_events_of_all_the_pooled_years():
    mortality = {"events": frame(20, year=YEARS), "exposure": frame(1000, year=YEARS), "pool": "last 5"}
    drawn = msproj.lifetable({"rates": {"mortality": mortality}, "uncertainty": {"sampling": True}}, draws=400)
    low, high = values(drawn.quantiles, "value", indicator="life_expectancy")[[1, 3]]
    assert np.log(high / low) == pytest.approx(2 * 1.2816 / np.sqrt(100), rel=0.15)


def test_a_selector_that_leaves_only_its_last_year_names_pool():
    def warnings(*parts):
        return " ".join(msproj.rates({"rates": {"mortality": list(parts)}} | HORIZON).warnings)

    selected = {"file": DEATHS, "scale": 0.01, "year": "2020-2024"}
    assert "only 2024 is held" in warnings(selected)
    assert "pool: 2020-2024" in warnings(selected)
    assert not warnings(selected, {"value": 0.01, "year": 2025})


def test_shrink_fills_an_empty_area_and_leaves_no_zero():
    areas = ["a", "b", "c", "d"]
    counts = {"events": frame([100, 0, 0, 52], state=areas), "exposure": frame([1e4, 20, 0, 5e3], state=areas)}
    rates = msproj.rates({"states": areas, "rates": {"mortality": counts | {"shrink": True}}}).mortality["value"]
    assert rates.to_numpy() == pytest.approx(152 / 15_020, rel=0.01)


def census(ages=(5, 10, 15), years=(2020,), **options):
    people = np.array([[90, 10], [30, 270]]) + np.arange(len(ages)).reshape(-1, 1, 1) * np.array([[100, 0], [0, 0]])
    people = people + np.arange(len(years)).reshape(-1, 1, 1, 1) * np.array([[0, 100], [0, 0]])
    table = frame(people, year=years, age=ages, from_=["a", "b"], to=["a", "b"])
    moves = {"file": table, "shares_of": "from", "age_at": "end", "among": "survivors"} | options
    return {
        "states": ["a", "b"],
        "ages": {"width": 5, "open": 10},
        "rates": {"mortality": 0},
        "probabilities": {"transitions": moves},
        "horizon": {"start": 2020, "end": 2025},
        "population": frame([1000, 0], age=[0, 5, 10], state=["a", "b"]),
    }


def moved(keys):
    return values(msproj.project(keys).population, "population", year=2025, state="b")


def test_a_census_table_is_added_up_to_the_models_ages_before_it_is_divided():
    assert moved(census())[1:] == pytest.approx([100, 2000 * 20 / 500])
    assert moved(census(years=(2015, 2020), pool="last 10"))[1] == pytest.approx(1000 * 120 / 300)


def test_the_youngest_are_pointed_out_and_given_a_rule():
    assert "youngest: 0.5" in msproj.rates(census()).warnings[0]
    result = msproj.rates(census(youngest=0.5))
    assert not result.warnings
    keys = census(youngest=0.5) | {"fertility": {"state": "a", "by_age": {5: 0.1}}}
    newborns = values(msproj.project(keys).population, "population", year=2025, age=0)
    assert newborns[1] / newborns.sum() == pytest.approx(0.05)


def test_shares_need_stayers_and_are_no_rates():
    keys = census()
    moves = keys["probabilities"]["transitions"]
    refusal(lambda: msproj.load(census(file=moves["file"].filter(pl.col("from") != pl.col("to")))), "who stayed")
    as_rates = {"mortality": 0, "transitions": {"file": moves["file"], "shares_of": "from"}}
    refusal(lambda: msproj.load(keys | {"probabilities": {}, "rates": as_rates}), "under probabilities")


def test_events_and_exposure_are_pooled_over_the_same_years():
    for pool, expected in (("2021+", 3 / 300), ("last 2", 2 / 200)):
        assert rate({"events": DEATHS[:4], "exposure": PEOPLE, "pool": pool}) == pytest.approx(expected)
        refusal(
            lambda own=pool: rate({"events": DEATHS, "exposure": PEOPLE[:4], "pool": own}), "needs 2024", "exposure"
        )


@pytest.mark.parametrize("over", [lambda fit: fit | {"pool": "last 5"}, lambda fit: {"forecast": "trend", "fit": fit}])
def test_events_by_period_over_yearly_exposure_must_say_what_they_are(over):
    deaths, people = frame(10, year=["2010-2015", "2015-2020", "2020-2025"]), frame(100, year=range(2010, 2025))

    def keys(**options):
        return over({"events": {"file": deaths, **options}, "exposure": people})

    refusal(lambda: rate(keys()), "a total or a yearly mean", "scale: 0.2")
    assert (rate(keys(scale=0.2)), rate(keys(scale=1))) == pytest.approx((0.02, 0.1))
    for mortality, words in ((keys(scale=2), "factor 0.2"), ({"events": deaths, "exposure": people}, "same years")):
        assert words in msproj.rates({"rates": {"mortality": mortality}}, year=2030).warnings[0]


@pytest.mark.parametrize(("width", "first", "warned"), [(1, 5, True), (5, 1, True), (1, 1, False), (5, 5, False)])
def test_a_census_whose_first_age_is_not_the_step_asks_for_its_interval(width, first, warned):
    census = frame([[9, 1], [1, 9]], age=range(first, 11), from_=["a", "b"], to=["a", "b"])
    moves = {"file": census, "shares_of": "from", "age_at": "end", "among": "survivors", "youngest": 0.5}
    keys = {"states": ["a", "b"], "ages": {"width": width, "open": 10}, "rates": {"mortality": 0.02}}
    for stated in ({}, {"interval": first}):
        warnings = " ".join(msproj.rates(keys | {"probabilities": {"transitions": moves | stated}}).warnings)
        assert (f"interval: {first}" in warnings) == (warned and not stated)


RISING = frame(np.array([0.01, 0.02, 0.06]), year=[2017, 2018, 2019])
A_TO_B = {"from": "a", "to": "b"}


@pytest.mark.parametrize(
    "moves",
    [
        {"sum": [{"file": RISING, "scale": 0.5} | A_TO_B] * 2},
        {"product": [RISING, {"value": 1} | A_TO_B]},
    ],
)
def test_a_sum_or_a_product_of_moves_is_pooled(moves):
    keys = {"states": ["a", "b"], "rates": {"mortality": 0.01, "transitions": moves | {"pool": "2017-2019"}}}
    assert value(msproj.rates(keys, year=2020).transitions) == pytest.approx(0.03)
