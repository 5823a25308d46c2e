"""Any generated projection can be told in words, and gives a workbook whose components add up."""

import pytest
from combinations.generator import Generator
from combinations.outcomes import SEEDS

import msproj
from tests.reports.workbook.reading import adds_up, records, sheets


@pytest.mark.parametrize("seed", SEEDS[::7])
def test_a_generated_scenario_has_a_workbook(seed, tmp_path):
    scenario = msproj.load(keys := Generator(seed, tmp_path).keys)
    variants = [msproj.load(keys, variant=name) for name in scenario.variants]
    results = [msproj.project(one) for one in (scenario, *variants)]
    book = sheets(msproj.report(results, tmp_path / "all.xlsx"))
    rows = records(book["Summary"])
    assert adds_up(records(book["Components"])) and adds_up(rows)
    people = results[0].population
    last = people["year"].max()
    assert rows[0][f"Population, {last:g}"] == pytest.approx(people.filter(year=last)["population"].sum())
