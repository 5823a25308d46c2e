"""Sentences that must be true of the run, and the screen's summary."""

import pytest

import msproj
from msproj.results import headlines
from msproj.summary.assumptions import assumptions_of
from msproj.summary.states import GIRLS_ONLY, StateSummary, constraint_notes
from msproj.summary.wording import change, constraint, improvement, quantity
from tests.summary.models import crossed, regions
from tests.summary.test_assumptions import told
from tests.support import total, value

HELD = [{"total": {"event": "births"}, "value": 300, "from_year": 2025}]


def changes_of(scenario, variant):
    result = msproj.project(msproj.load(scenario | {"variants": {"v": variant}}, variant="v"))
    return " ".join(assumptions_of(result.run, result.tables).variants["v"])


def test_the_table_has_the_rates_that_agree_with_constrained_births():
    held, free = msproj.project(regions(constraints=HELD)), msproj.project(regions())
    summary = StateSummary(held.run, held.tables)
    row = summary.table().row(0, named=True)
    assert total(held.components, "births", year=2030) == pytest.approx(5 * 300)
    # The women of 2030-2035 were all born before the constraint began.
    fall = 5 * 300 / total(free.components, "births", year=2030)
    before = {year: value(free.indicators, indicator="tfr", state="all", year=year) for year in (2020, 2030)}
    assert fall < 0.9 and [row["tfr_start"], row["tfr_end"]] == pytest.approx([before[2020], fall * before[2030]])
    assert constraint_notes({"": summary}) == ["Fertility and life expectancy are those after constraints."]
    assert "births a year is held to 300 from 2025" in told(held)["Constraints"].text


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ({"state": ["north"]}, "population in north is held"),
        ({"from": ["north"], "to": ["dead"]}, "deaths in north a year is held"),
        ({"to": ["south"]}, "moves to south a year is held"),
        ({"total": "homes"}, "homes is held"),
        ({"total": "funerals"}, "funerals a year is held"),
    ],
)
def test_a_constraint_says_what_it_counts(term, words):
    totals = {"homes": {}, "funerals": {"event": "deaths"}}
    assert words in constraint({"total": [term], "value": [{"value": 5}]}, totals)


def test_a_variant_tells_a_new_parameter_beside_a_new_factor():
    def rates(b, factor):
        return {"mortality": {"product": [{"schedule": "gompertz", "a": 1e-4, "b": b}, factor]}}

    words = changes_of(regions(rates=rates(0.08, 1)), {"rates": rates(0.09, 2)})
    assert "schedule × 2, in place of" in words and "b 0.09 in place of 0.08" in words


def test_a_variant_says_when_a_target_overrides_its_level():
    assert "only the pattern" in changes_of(regions(targets={"tfr": 2}), {"fertility": {"scale": 1.2}})
    assert "only the pattern" not in changes_of(regions(), {"fertility": {"scale": 1.2}})


def test_where_newborns_start_is_told():
    births = {"sex_ratio": 1.05, "state": {"from": "north", "to": "south", "value": 0.5}}
    assert (
        "except for these shares: 0.5 from north to south"
        in told(msproj.project(regions(births=births)))["Fertility"].basis
    )
    assert (
        changes_of(regions(), {"births": {"state": "east"}})
        == "The newborns' state is east, in place of their mother's."
    )


def test_a_range_names_all_that_share_an_end():
    assert "0.80 (town) to 2.40 (hills)" in told(msproj.project(crossed()))["Fertility"].text
    tfr = [{"state": ["north", "east"], "value": 2}, {"state": "south", "value": 1}]
    assert "(south) to 2.00 (north and east)" in told(msproj.project(regions(targets={"tfr": tfr})))["Fertility"].text


def test_a_model_of_women_says_that_its_births_are_girls():
    scenario = crossed(sexes=["female"])
    scenario["population"][0]["sex"] = "female"
    result = msproj.project(scenario)
    assert GIRLS_ONLY in told(result)["Fertility"].basis
    assert GIRLS_ONLY in StateSummary(result.run, result.tables).remarks


def test_a_simulation_gives_its_sample():
    assert "sample is 2% of" in told(msproj.simulate(regions(), sample=0.02, seed=1))["Method"].text


def test_small_words():
    assert quantity([{"value": 1, "state": ["a"]}] * 7).endswith("1 in a; and 3 more parts")
    assert (
        change({"input": "mortality", "age": ["0-0"], "multiply": [{"value": 2}]})
        == "mortality at age 0 is 100% higher"
    )
    assert improvement({"rate": [{"value": 0}]}) == "there is no mortality improvement"


def test_the_screen_dates_its_rates_and_carries_no_median_age_forward():
    result = msproj.project(regions(fertility=0, horizon={"start": 2020, "end": 2080}))
    ages = result.indicators.filter(indicator="median_age", state="all", sex="all")
    end = ages["year"].max() + 5  # by then the median is in the open group
    result = msproj.project(regions(fertility=0, horizon={"start": 2020, "end": end}))
    rows = {label: cells for label, *cells in headlines.of(result.run, result.tables)}
    assert rows["Median age"][0] and not rows["Median age"][-1]
    assert rows["Rates: step from"] == [*rows[""][:2], f"{end - 5:g}"]


def test_a_comparison_keeps_a_shorter_variant_and_counts_whole_people():
    runs = {"base": regions(), "short": regions(horizon={"start": 2020, "end": 2030})}
    result = msproj.compare(runs | {"more": regions(mortality_improvement=0.001)})
    rows = {label: cells for label, *cells in headlines.comparison(result.run, result.tables, states=False)}
    assert list(rows) == ["", "base", "short, in 2030", "more"]
    assert rows["short, in 2030"][1] == headlines.number(-0.0) == "0"
    assert rows["more"][1].isdigit()
