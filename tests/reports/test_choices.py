"""Choosing a state or a group in a browser. What is drawn must be in the result tables, or in those of --by."""

import re

import polars as pl
import pytest

import msproj
from msproj.reports import packing, pyramid
from msproj.reports.canvas import Run, rounded
from msproj.reports.headline import headline
from tests.reports.squares import REGIONS, counted, mapped, regions
from tests.reports.test_page import MARKS, figures, small
from tests.support import ROOT, total, value

TABLE = """() => Object.fromEntries([...document.querySelectorAll("#states [data-place]")].map((row) => [
  row.cells[0].innerText, [...row.cells].slice(1).filter((cell) => !cell.hidden).map((cell) => cell.innerText)]))"""
SMALLEST_TEXT = """() => Math.min(...[...document.querySelectorAll("figure svg")].map(
  (svg) => 11 * svg.getBoundingClientRect().width / svg.getAttribute("width")))"""


def settled(page):
    page.wait_for_selector("body[data-drawn]")
    return page


def choose(page, name):
    page.select_option("#place", label=name)
    settled(page)


def marks(page, figure, kind):
    return page.evaluate(MARKS, [figure, kind])


def table_of(page):
    return {
        name: [re.sub(r"\s", " ", cell).replace("−", "-") for cell in row] for name, row in page.evaluate(TABLE).items()
    }


def near(number):
    return pytest.approx(number, rel=2e-5, abs=1e-9)


def assert_charts_are_those_of(page, result, state):
    def indicator(table, name, **where):
        return value(table, indicator=name, state=state, **where)

    bars = marks(page, "pyramid", "rect")
    for sex, age in (("female", 0), ("male", 40)):
        people = sum(bar["people"] for bar in bars if (bar["sex"], bar["age"]) == (sex, age))
        assert people == near(value(result.population, "population", year=2060, sex=sex, age=age, state=state))
    spans = [line for line in marks(page, "pyramid", "rule") if "low" in line]
    assert len({(line["sex"], line["age"]) for line in spans}) == 8
    for line in spans:
        cell = {"year": 2060, "sex": line["sex"], "age": str(line["age"])}
        ends = [indicator(result.quantiles, "population", quantile=level, **cell) for level in (0.025, 0.975)]
        assert [line["low"], line["high"]] == near(ends)
    events = marks(page, "components", "rect")
    assert events
    for bar in events:
        column = bar["component"].replace(" ", "_")
        assert 20 * abs(bar["value"]) == near(total(result.components, column, year=bar["year"], state=state))
    if state == "all":
        return
    names = {"Total": "tfr", "Local": "local_life_expectancy", "Media": "median_age", "Old-a": "old_dependency_ratio"}
    points = marks(page, "indicators", "line")
    assert {point["panel"][:5] for point in points} == set(names)
    for point in points:
        name = names[point["panel"][:5]]
        assert point["value"] == near(indicator(result.indicators, name, year=point["year"], sex=point["sex"]))
    fan = [point for point in marks(page, "fans", "line") if point["panel"].startswith("Total fertility")]
    assert fan
    for point in fan:
        assert point["q0"] == near(indicator(result.quantiles, "tfr", year=point["year"], quantile=0.025))


def test_a_projection_redraws_for_each_choice_with_the_engines_numbers(show, tmp_path):
    scenario = regions(**mapped(tmp_path))
    result, by_side, as_one = (msproj.project(scenario, draws=8, seed=1, by=by) for by in (None, "side", "all"))
    page = show(result.write(tmp_path / "out"))
    assert page.locator("figure").first.get_attribute("id") == "fans"
    assert "far_north" not in page.inner_text("body")
    assert_charts_are_those_of(page, as_one, "all")
    page.get_by_role("button", name="upper").click()
    assert_charts_are_those_of(settled(page), by_side, "upper")
    page.locator("#map .mark-shape path").first.click()
    assert_charts_are_those_of(settled(page), result, "far_north")
    assert page.inner_text("#states [aria-current] th") == "far north"

    def at(run, name, form, **where):
        where = {"indicator": name, "sex": "all"} | where
        ends = (format(value(run.quantiles, age="all", quantile=level, **where), form) for level in (0.025, 0.975))
        return f"{value(run.indicators, **where):{form}} {' to '.join(ends)}"

    rows = table_of(page)
    for name, run, state in (("upper", by_side, "upper"), ("far north", result, "far_north")):
        moved = total(run.components, "moves_in", state=state) - total(run.components, "moves_out", state=state)
        local = value(run.indicators, indicator="local_life_expectancy", state=state, year=2040, sex="male")
        old = total(run.population, "population", year=2060, state=state, age=60)
        assert rows[name][1] == at(run, "population", ",.0f", year=2060, state=state)
        assert rows[name][4] == f"{total(run.components, 'births', state=state):,.0f}"
        assert rows[name][6] == f"{moved:+,.0f}"
        assert rows[name][9] == f"{old / total(run.population, 'population', year=2060, state=state):.1%}"
        assert rows[name][-3] == at(run, "tfr", ".2f", year=2040, state=state)
        assert rows[name][-1] == f"{local:.1f}"
    headline = " ".join(page.inner_text(".headline").split())
    assert at(result, "population", ",.0f", year=2060, state="all") in headline
    assert "In the step 2020–2040 2040–2060 Total fertility rate" in headline

    page.select_option("#measure", label="Total fertility rate, 2040–2060")
    shapes = {shape["name"]: shape["value"] for shape in marks(settled(page), "map", "shape") if "value" in shape}
    assert shapes == near({"far north": 3, "middle": 1.6, "south": 2})
    for order in (["middle", "south", "far north"], ["far north", "south", "middle"]):
        page.locator("#states [scope=col]").nth(1).click()
        assert list(table_of(page)) == ["Total", "upper", *order]

    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("() => document.querySelector('#assumptions svg').getAttribute('width') < 400")
    assert settled(page).evaluate("document.documentElement.scrollWidth") == 390
    assert page.evaluate(SMALLEST_TEXT) > 9.5


def test_a_comparison_redraws_for_a_group(show, tmp_path):
    low = regions(**mapped(tmp_path))
    high = low | {"changes": [{"input": "fertility", "multiply": 1.5, "state": "middle"}]}
    page, runs = show(msproj.compare({"low": low, "high": high})), {"low": low, "high": high}
    runs = {name: msproj.project(scenario, by="side") for name, scenario in runs.items()}
    choose(page, "upper")
    points = [one for one in marks(page, "comparison", "line") if one["panel"].startswith("Total fertility")]
    assert points
    for point in points:
        indicators = runs[point["run"]].indicators
        assert point["value"] == near(value(indicators, indicator="tfr", state="upper", year=point["year"]))
    corners = marks(page, "comparison-pyramid", "line")
    assert corners
    for corner in corners:
        cell = {"year": 2060, "state": "upper", "sex": corner["sex"], "age": corner["age"]}
        assert corner["people"] == near(value(runs[corner["run"]].population, "population", **cell))
    births = [one for one in marks(page, "comparison-components", "line") if one["panel"].startswith("Births")]
    assert 20 * sum(one["value"] for one in births) == near(
        sum(total(run.components, "births", state="upper") for run in runs.values())
    )
    before, after = (total(run.population, "population", year=2060, state="upper") for run in runs.values())
    assert table_of(page)["upper"] == [
        f"{before:,.0f}",
        f"{after:,.0f}",
        f"{after - before:+,.0f}",
        f"{after / before - 1:+.1%}",
    ]
    assert sum(bar["contribution"] for bar in marks(page, "decomposition", "rect") if bar["year"] == 2060) == near(
        after - before
    )
    assert re.search(r"What high changes\s+Fertility.*middle", page.inner_text("#assumed"))
    assert "No migration" in page.inner_text("#assumed")


def test_a_backtest_redraws_for_a_group_and_adds_up_no_interval(show, tmp_path):
    scenario = counted(**mapped(tmp_path))
    result, by_side = (msproj.backtest(scenario, origin=2020, draws=10, seed=1, by=by) for by in (None, "side"))
    page = show(result)
    assert page.locator(".warnings").get_attribute("open") is None
    choose(page, "upper")
    path = {one["method"]: one for one in marks(page, "backtest-population", "line") if one["year"] == 2040}
    for method in ("scenario", "observed", "linear"):
        assert path[method]["value"] == near(value(by_side.paths, state="upper", method=method, year=2040))
    assert path["scenario"]["low"] is None
    bars = marks(page, "backtest-pyramid", "rect")
    assert bars
    for bar in bars:
        cell = {"method": "scenario", "state": "upper", "sex": bar["sex"], "age": bar["age"]}
        assert [bar["observed"], bar["forecast"]] == near(
            [value(by_side.errors, one, **cell) for one in ("observed", "forecast")]
        )
    miss = {"measure": "mean_absolute_percent_error", "horizon": "all", "method": "scenario"}
    assert table_of(page)["upper"][-3] == f"{value(by_side.accuracy_by_state, state='upper', **miss):.2f}%"
    assert f"{value(result.paths, 'low', state='south', method='scenario'):,.0f} to" in table_of(page)["south"][2]


def test_results_without_the_tables_of_groups_give_no_rates_or_intervals_for_them(show):
    """As those of the first release."""
    result = msproj.project(regions(), draws=4, seed=1)
    del result.tables["group_indicators"], result.tables["group_quantiles"]
    page = show(result)
    choose(page, "upper")
    assert table_of(page)["upper"][-3:] == ["", "", ""]
    assert "--by side" in page.inner_text("#states")
    assert "do not add up" in page.inner_text("#fans")
    assert not [line for line in marks(page, "pyramid", "rule") if "low" in line]


def test_crossed_dimensions_have_headings_and_a_grouping_has_its_name(tmp_path):
    page = msproj.report(msproj.project(ROOT / "configs/crossed.yaml"), tmp_path / "a.html").read_text(encoding="utf-8")
    assert re.findall('rowgroup"[^>]*><span>(.*?)<', page) == [
        "Region",
        "Education",
        "Health",
        "Region / Education / Health",
    ]
    assert figures(msproj.project(regions(), by="side"))["population"].title == "Population by side"


def test_the_headline_dates_people_by_years_and_events_by_steps():
    """The median age moves into the open group, and so has no figure in the last year."""
    totals = {"homes": 0.4, "funerals": {"event": "deaths", "weight": 1}}
    result = msproj.project(small(fertility=0, totals=totals))
    dates, steps = headline(Run(result.run, result.tables)).split("In the step")
    assert re.findall("<tr><td>(.*?)<", dates) == ["Population", "Median age", "Homes"]
    assert re.findall("<tr><td>(.*?)[<,]", steps)[-2:] == ["Life expectancy", "Funerals"]


def test_a_page_that_must_be_small_keeps_exact_numbers_and_says_what_it_left_out(monkeypatch):
    monkeypatch.setattr(pyramid, "PLACE_BARS", 10)
    monkeypatch.setattr("msproj.reports.components.SERIES_NUMBERS", 20)
    result = msproj.project(small(REGIONS, ages={"width": 1, "open": 60}, horizon={"start": 2020, "end": 2027}))
    found = figures(result)
    bars = found["pyramid"].of_places["data0"].filter(place=3, year=2027, sex="male", age=5)
    cells = result.population.filter(pl.col("age").is_between(5, 9), year=2027, sex="male", state="south")
    assert bars["top", "people"].row(0) == pytest.approx((10, cells["population"].sum()))
    assert "age groups of 5 years" in found["pyramid"].caption
    deaths = found["components"].of_places["data0"].filter(place=3, component="deaths")
    assert len(deaths) < 7 and "steps at a time" in found["components"].caption
    people = (deaths["value"] * (deaths["year"] - deaths["until"])).sum()
    assert people == pytest.approx(total(result.components, "deaths", state="south"))
    kept, note = packing.thinned(pl.DataFrame({"place": [0] * 9 + [1] * 9, "year": [*range(9)] * 2}), most=3)
    assert (kept.filter(place=1)["year"].to_list(), len(kept), note[-9:]) == ([0, 3, 6, 7, 8], 14, "one in 3.")


def test_shortened_numbers_round_to_the_same_persons():
    numbers = [1234.4999, 1234.5001, -98765.4996, 1_412_345_678.51, 0.000123456789, 2020.0]
    short = rounded(pl.DataFrame({"value": numbers}))["value"].to_list()
    assert short == [1234.49, 1234.5, -98765.4, 1_412_345_678.5, 0.000123457, 2020]
