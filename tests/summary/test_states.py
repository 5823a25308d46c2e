"""Each place's figures, against a run that the engine itself adds up with --by."""

import polars as pl
import pytest

import msproj
from msproj.summary.ages import broad_bounds, lower_bounds
from msproj.summary.comparisons import projections_in
from msproj.summary.states import EVENTS, StateSummary
from tests.summary.models import crossed, earlier, regions
from tests.support import refusal, total, value

UNCERTAIN = {"errors": [{"input": "transitions", "sd": 0.5, "correlation": {"state": 0}}]}


def row(summary, name):
    return summary.table().row(by_predicate=pl.col("name") == name, named=True)


@pytest.fixture(scope="module")
def whole():
    return msproj.project(crossed(uncertainty=UNCERTAIN), draws=9, seed=1)


@pytest.mark.parametrize(("by", "label"), [("zone", "rural"), ("area", "coast"), ("household_size", "size_1")])
def test_a_sum_of_states_is_what_the_engine_gives_under_by(whole, by, label):
    own = msproj.project(crossed(uncertainty=UNCERTAIN), by=by, draws=9, seed=1)
    found = row(StateSummary(whole.run, whole.tables), label.replace("_", " "))
    for name in EVENTS:
        assert found[name] == pytest.approx(total(own.components, name, **{by: label}))
    for column, indicator, sex, year in (
        ("end", "population", "all", 2035),
        ("median_age_end", "median_age", "all", 2035),
        ("tfr_end", "tfr", "all", 2030),
        ("life_expectancy_male_start", "local_life_expectancy", "male", 2020),
    ):
        where = {"indicator": indicator, "sex": sex, "year": year, by: label}
        assert found[column] == pytest.approx(value(own.indicators, **where))
        assert found[f"{column}_upper"] == pytest.approx(value(own.quantiles, age="all", quantile=0.975, **where))
    old = own.population.filter(pl.col("age") >= 65)
    assert found["share_2_end"] * found["end"] == pytest.approx(total(old, "population", year=2035, **{by: label}))


def test_without_the_engines_rows_a_group_has_counts_and_no_rates(whole):
    summary, engine = StateSummary(*earlier(whole)), StateSummary(whole.run, whole.tables)
    for name in ("population", "share", "growth_rate", "median_age", "old_dependency_ratio", "births"):
        own, other = (one.indicator(name).filter(place=1, sex="all")["value"].to_list() for one in (summary, engine))
        assert own == pytest.approx(other) and own
    found = row(summary, "rural")
    assert [found[name] for name in ("tfr_end", "life_expectancy_male_end", "end_lower")] == [None] * 3
    assert "For rural, run with --by zone." in summary.remarks[0]


def test_a_grouping_is_not_applied_to_groups_that_took_its_labels():
    groups = {"wide": {"north": ["north", "east"]}, "narrow": {"pair": ["north", "south"]}}
    result = msproj.project(regions(groups=groups), by="wide")
    places = StateSummary(result.run, result.tables).places
    assert [(place.name, place.heading) for place in places] == [("Total", ""), ("north", "Wide"), ("south", "Wide")]


def test_the_static_method_has_components_only_in_total():
    shares = [{"state": "north", "value": 0.25}, {"state": "south", "value": 0.75}]
    scenario = regions(
        ["north", "south"], prevalence=shares, rates={"mortality": 0.01}, fertility={"by_age": {20: 0.1, 40: 0}}
    )
    del scenario["immigration"]
    result = msproj.project(scenario)
    summary = StateSummary(result.run, result.tables)
    assert row(summary, "north")["births"] is None and "only in total" in summary.remarks[0]
    assert row(summary, "Total")["births"] == pytest.approx(result.components["births"].sum())


def test_a_comparison_gives_back_each_projection():
    scenarios = {"low": regions(), "high": regions(mortality_improvement=0.03)}
    result = msproj.compare(scenarios | {"again": regions()})
    for name, scenario in scenarios.items():
        own = msproj.project(scenario)
        found = StateSummary(*projections_in(result.run, result.tables)[name])
        assert row(found, "south") == pytest.approx(row(StateSummary(own.run, own.tables), "south"))
    old = StateSummary(*projections_in(*earlier(result))["high"])
    assert row(old, "south")["births"] is None and "no components" in old.remarks[0]


def test_a_comparison_of_unlike_states_adds_up_no_part_as_the_whole():
    first = regions(groups={"side": {"sunny": ["south", "east"]}})
    result = msproj.compare({"a": first, "b": regions(["north", "south", "west"])})
    summary = StateSummary(*projections_in(result.run, result.tables)["a"])
    assert row(summary, "sunny")["end"] is None and row(summary, "Total")["share_0_end"] is None
    assert row(summary, "south")["share_0_end"] > 0


@pytest.mark.parametrize("given", ["0,15,65", "15, 65", "0-14,15–64,65+", [15, 65.0]])
def test_age_groups_may_be_bounds_or_ranges(given):
    assert broad_bounds(lower_bounds(given), range(0, 90, 5)) == [0, 15, 65]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("0,18,65", "split the model's group 15–19. Use --age-groups 0,20,65"),
        ("65,100", "group 85 and over. Use --age-groups 0,65,85"),
        ("0-14,20-64", "Use --age-groups 0,15,20,65"),
        ("65,15", "that rise"),
        ("young", "such as 0,15,65"),
        ("", "such as 0,15,65"),
    ],
)
def test_bad_age_groups_are_refused(given, words):
    refusal(lambda: broad_bounds(lower_bounds(given), range(0, 90, 5)), words)
