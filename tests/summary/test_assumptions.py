"""The assumptions in words, against scenarios whose levels are known."""

import pytest

import msproj
from msproj.summary.assumptions import assumptions_of
from msproj.summary.variants import between
from tests.summary.models import crossed, earlier, regions
from tests.support import ROOT


def told(result):
    return {one.topic: one for one in assumptions_of(result.run, result.tables).statements}


def test_the_levels_are_those_that_the_scenario_sets(tmp_path):
    targets = {"tfr": {"by_year": {2020: 1.5, 2025: 1.5, 2030: 1.5}}, "life_expectancy": 80}
    folder = msproj.project(regions(targets=targets)).write(tmp_path)
    found = told(stored := msproj.read_result(folder))
    assert "is 1.50 throughout" in found["Fertility"].text
    assert "Male life expectancy at birth, in years, is 80.0 throughout" in found["Mortality"].text
    assert "Immigration a year is 40 throughout" in found["Migration"].text  # 5 in each of 2 sexes and 4 groups
    paths = assumptions_of(stored.run, stored.tables).paths.filter(measure="immigration")
    assert paths["until"].to_list() == [2025, 2030, 2035] and paths["value"].to_list() == pytest.approx([40] * 3)


def test_a_peak_between_the_ends_is_told():
    changes = [{"input": "immigration", "multiply": 3, "from_year": 2025, "until_year": 2030}]
    migration = told(msproj.project(regions(changes=changes)))["Migration"]
    assert "with a peak of 120 in 2025–2030" in migration.text
    assert "Immigration is 200% higher from 2025 until 2030." in migration.basis


def test_what_is_absent_is_said():
    scenario = crossed(rates={"mortality": 0.01})
    del scenario["fertility"]
    found = told(msproj.project(scenario))
    assert [topic for topic, one in found.items() if one.absent] == ["Fertility", "Migration", "Moves", "Uncertainty"]
    assert found["Migration"].text.startswith("No migration")
    assert "closed" in told(msproj.stable(regions()))["Migration"].text


@pytest.mark.parametrize(
    ("variant", "words"),
    [
        ({"targets": {"tfr": 2}}, "The target for the total fertility rate is 2."),
        ({"rates": {"emigration": 0.01}}, "The rate of emigration is 0.01, in place of 0.003."),
        ({"immigration": None}, "Immigration is left out"),
        ({"mortality_improvement": 0.015}, "Death rates fall by 1.5% a year."),
        ({"horizon": {"end": 2030}}, "The last year is 2030, in place of 2035."),
        ({"method": "linear"}, "method is linear, in place of exponential"),
        (
            {"changes": [{"input": "transitions", "from": "north", "multiply": 0.6, "from_year": 2025}]},
            "Moves between states from north are 40% lower from 2025.",
        ),
        ({"title": "Another"}, "The same settings"),
    ],
)
def test_a_variant_says_what_it_changes(variant, words):
    result = msproj.project(msproj.load(regions(variants={"v": variant}), variant="v", overrides={"title": "Set"}))
    (line,) = assumptions_of(result.run, result.tables).variants["v"]
    assert words in line
    assert "do not record" in assumptions_of(*earlier(result)).variants["v"][0]


def test_a_table_that_was_edited_between_two_runs_is_a_change(tmp_path):
    runs = []
    for rate in (0.01, 0.02):
        (tmp_path / "deaths.csv").write_text(f"age,value\n0,{rate}\n5,0.1\n")
        runs.append(msproj.lifetable({"ages": [0, 5], "rates": {"mortality": str(tmp_path / "deaths.csv")}}))
    assert between(runs[0].run, runs[1].run) == ["It read another version of deaths.csv."]
    assert assumptions_of(runs[0].run, runs[0].tables).sources[0].used_for == "mortality"


def test_a_folder_of_the_first_release_has_its_assumptions():
    assert told(msproj.read_result(ROOT / "tests/results/format-1"))["Mortality"].text.startswith("Mortality")
