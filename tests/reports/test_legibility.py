"""What a reader sees of very many states, on a phone, and of runs that are unlike."""

import polars as pl
import pytest

import msproj
from msproj.reports.canvas import Run
from msproj.reports.headline import headline
from msproj.reports.page import Page
from msproj.results.headlines import number
from tests.reports.squares import regions
from tests.reports.test_page import CONFIGS, drawn, figures, small
from tests.summary.models import crossed
from tests.support import total, value

MANY = [f"r{at}" for at in range(20)]
CUT = """() => {
  const box = document.querySelector("#states .scrolls"), right = box.getBoundingClientRect().left + box.clientWidth;
  const row = box.querySelector("[data-place]"), left = row.cells[0].getBoundingClientRect().right;
  return [...row.querySelectorAll("td")].filter((cell) => {
    const range = document.createRange();
    range.selectNodeContents(cell);
    const text = range.getBoundingClientRect();
    return [left, right].some((at) => text.left < at && at < text.right);
  }).map((cell) => getComputedStyle(cell).color);
}"""


def page_of(**results):
    return Page({name: Run(result.run, result.tables) for name, result in results.items()})


def test_many_small_states_are_stacked_by_their_groups_or_not_at_all():
    result = msproj.project(small(MANY, groups={"zone": {"west": MANY[:12], "east": MANY[12:]}}))
    found = figures(result)
    west = sum(total(result.population, "population", year=2060, state=state) for state in MANY[:12])
    assert found["population"].title == "Population by zone"
    assert total(drawn(found["population"]), "population", year=2060, label="west") == pytest.approx(west, rel=1e-4)
    bars = found["pyramid"].of_places["data0"]
    assert total(bars, "people", place=0, year=2060, label="west") == pytest.approx(west)
    assert set(bars.filter(place=3)["label"]) == {"r0"}
    plain = figures(msproj.project(small(MANY)))
    assert set(drawn(plain["population"])["label"]) == {"Total"} and "shares" not in plain


def test_no_number_is_shown_cut_on_a_phone(show):
    page = show(msproj.project(regions()))
    assert "sideways" not in page.inner_text("#states")
    page.set_viewport_size({"width": 390, "height": 800})
    colours = []
    for left in range(0, 200, 23):
        page.evaluate("(left) => { document.querySelector('#states .scrolls').scrollLeft = left; }", left)
        page.evaluate("async () => { for (const _ of [1, 2, 3]) await new Promise(requestAnimationFrame); }")
        colours += page.evaluate(CUT)
    assert set(colours) == {"rgba(0, 0, 0, 0)"}
    assert "sideways" in page.inner_text("#states")


def test_the_charts_have_the_rates_after_constraints():
    held = regions(constraints=[{"total": {"event": "births"}, "value": 300_000}])
    result = msproj.project(held, draws=3, seed=1)
    found = figures(result)
    rows = found["indicators"].of_places["data0"].filter(pl.col("panel").str.starts_with("Total fert"), year=2040)
    assert rows["value"][0] == value(result.indicators, indicator="adjusted_tfr", state="all", year=2040)
    assert len(rows) == 5 and "after constraints" in found["indicators"].caption
    assert drawn(found["fans"])["panel"].str.starts_with("Total fert").any()
    remarks = page_of(both=msproj.compare({"free": regions(), "held": held})).listing.remarks
    assert "Fertility and life expectancy in held are those before constraints." in remarks


def test_combinations_that_never_occur_are_left_out():
    scenario = crossed(rates={"mortality": 0.01})
    scenario["population"][0]["area"] = ["town"]
    scenario["population"].append({**scenario["population"][0], "area": ["coast", "hills"], "household_size": "size_1"})
    scenario["population"].append({**scenario["population"][1], "household_size": "size_4_or_more", "by_age": {0: 0}})
    table = page_of(one=msproj.project(scenario)).listing.html()
    assert "town / size 4 or more" in table and "coast / size 4 or more" not in table and "left out (2)" in table


def test_runs_side_by_side_say_what_else_differs(tmp_path):
    runs = {}
    for by, rate in ((None, 0.01), ("side", 0.02)):
        (tmp_path / "deaths.csv").write_text(f"age,value\n0,{rate}\n20,0.01\n40,0.01\n60,0.1\n")
        runs[f"at {rate}"] = msproj.project(regions(rates={"mortality": str(tmp_path / "deaths.csv")}), by=by)
    page = page_of(**runs)
    assert "another version of deaths.csv" in page.assumed.words()
    assert "Cells are blank where at 0.02" in page.listing.html()


def test_a_hazard_ratio_has_its_own_interval():
    result = msproj.estimate(CONFIGS / "panel.yaml")
    ends = result.coefficients.filter(pl.col("term") != "intercept").select(pl.col("lower", "upper").exp()).row(0)
    assert f"<td>{number(ends[0])} to {number(ends[1])}</td>" in headline(Run(result.run, result.tables))
