"""The workbook's numbers are the result tables', and its labels are the user's."""

import numpy as np
import polars as pl
import pytest

import msproj
from msproj import limits
from msproj.reports.workbook import assembly
from tests.reports.workbook.reading import adds_up, elements, records, sheets, text
from tests.summary.models import crossed, regions
from tests.support import ROOT, total, value

AWKWARD = ["=1+1", "01001", "NA", "<r>x</r>", "a/b:[c]*?'", "http://x.test", "_x000D_", "{=A1}", "1e5", "Total"]


def written(result, folder, **options):
    return sheets(result.write(folder, workbook=True, **options) / "results.xlsx")


def where(row):
    return {} if row["State"] == "All" else {"state": row["State"]}


def test_every_number_is_that_of_the_tables(tmp_path):
    result = msproj.project(regions(totals={"pupils": {"by_age": {0: 0, 5: 1, 15: 0}}}))
    book, years = written(result, tmp_path, age_groups=[20, 65]), (2020, 2025, 2030, 2035)
    spans = {"0–19": (0, 19), "20–64": (20, 64), "65 and over": (65, 99), None: (0, 99)}
    for name, count in (("Population", 4), ("Age groups", 12), ("Sexes", 24)):
        rows = records(book[name])
        assert len(rows) == count
        for row in rows:
            people = result.population.filter(pl.col("age").is_between(*spans[row.get("Age")]))
            sex = {"sex": row["Sex"].lower()[:-1]} if "Sex" in row else {}
            expected = [total(people, "population", year=year, **where(row), **sex) for year in years]
            assert [row[str(year)] for year in years] == pytest.approx(expected, rel=1e-13)
    for row, yearly in zip(records(book["Components"]), records(book["Components a year"]), strict=True):
        for name in ("Births", "Deaths", "Immigration", "Emigration", *["Moves in", "Moves out"] * len(where(row))):
            counted = total(
                result.components, name.lower().replace(" ", "_"), year=int(row["Period"][:4]), **where(row)
            )
            assert (row[name], 5 * yearly[name]) == pytest.approx((counted, counted), rel=1e-13)
    assert [adds_up(records(book[name])) for name in ("Components", "Components a year", "Summary")] == [12, 12, 4]
    indicators = {
        "Median age": "median_age",
        "Old-age dependency ratio": "old_dependency_ratio",
        "Child dependency ratio": "young_dependency_ratio",
        "Total fertility rate": "tfr",
        "Life expectancy, females": "local_life_expectancy",
        "Life expectancy, males": "local_life_expectancy",
    }
    for row in records(book["Indicators"]) + records(book["Rates"]):
        words, state = row.pop("Indicator"), row.pop("State").lower()
        name = indicators.get(words, words.lower().replace(" ", "_"))
        name = name.removeprefix("local_") if state == "all" else name
        sex = words.partition(", ")[2][:-1] or "all"
        for time, cell in row.items():
            assert cell == pytest.approx(
                value(result.indicators, indicator=name, state=state, sex=sex, year=int(time[:4]))
            )
    east = records(book["Start and end"])[-1]
    assert east["Total fertility rate, 2030–2035"] == pytest.approx(20 * 0.06 * 5 / 3)
    assert east["Share aged 0–19, 2020"] == pytest.approx(4000 / (8000 + 7 * 700))


@pytest.mark.parametrize("stored", [False, True])
def test_each_variant_stands_beside_the_baseline(stored, tmp_path):
    scenario = crossed(variants={"longer": {"mortality_improvement": 0.03}, "shorter": {"horizon": {"end": 2030}}})
    loaded = [msproj.load(scenario, variant=name) for name in (None, "longer", "shorter")]
    runs = dict(zip(["baseline", "longer", "shorter"], map(msproj.project, loaded)))
    if stored:
        folders = [result.write(tmp_path / name, format="parquet") for name, result in runs.items()]
        book = sheets(msproj.report(folders, tmp_path / "all.xlsx"))
    else:
        book = written(msproj.compare(loaded), tmp_path)

    def people(name, row, year):
        areas = {"All": ["town", "coast", "hills"], "rural": ["coast", "hills"]}.get(row["Area"], [row["Area"]])
        size = {} if row["Household size"] == "All" else {"household_size": row["Household size"].replace(" ", "_")}
        return total(runs[name].population.filter(pl.col("area").is_in(areas)), "population", year=year, **size)

    rows = records(book["Variants"])
    assert len(rows) == 1 + 1 + 5 + 6
    for row in rows:
        first, other = people("baseline", row, 2030), people("longer", row, 2030)
        assert [
            row["baseline"],
            row["longer"],
            row["longer: difference"],
            row["longer: difference, %"],
        ] == pytest.approx([first, other, other - first, other / first - 1])
        assert row["shorter: difference"] == 0
    for row in records(book["Differences"]):
        gap = people("longer", row, 2035) - people("baseline", row, 2035)
        assert row["2035"] == ("" if row["Scenario"] == "shorter" else pytest.approx(gap))
    assert adds_up(records(book["Components"])) == 13 * 8 and adds_up(records(book["Summary"])) == 13 * 3
    assert "longer Death rates fall by 3% a year." in text(book["Cover"]) and "No migration" in text(book["Cover"])


def test_intervals_are_the_quantiles_of_each_row(tmp_path):
    errors = [{"input": "transitions", "sd": 0.5, "correlation": {"state": 0}}]
    result = msproj.project(regions(uncertainty={"errors": errors}), draws=9, seed=1)
    rows = [row for row in records(written(result, tmp_path)["Intervals"]) if row["Figure"] == "97.5% quantile"]
    upper = {"year": 2035, "indicator": "population", "sex": "all", "age": "all", "quantile": 0.975}
    for row in rows:
        assert row["2035"] == pytest.approx(value(result.quantiles, state=row["State"].lower(), **upper))
    assert rows[0]["2035"] < sum(row["2035"] for row in rows[1:])


@pytest.mark.parametrize("held", [0, 10**6])
def test_labels_stay_text(held, tmp_path, monkeypatch):
    monkeypatch.setattr(assembly, "_HELD_CELLS", held)
    scenario = regions(AWKWARD, title="=Cover!A1")
    book = written(msproj.compare(dict.fromkeys(AWKWARD[:4], scenario)), tmp_path)
    assert [row["State"] for row in records(book["Variants"])] == ["All", *AWKWARD]
    assert set(AWKWARD[:4]) <= records(book["Variants"])[0].keys() and book["Cover"][0][0] == "=Cover!A1: comparison"
    assert not any(elements(tmp_path / "results.xlsx", "xl/worksheets/sheet", "f"))
    for references in elements(tmp_path / "results.xlsx", "xl/charts/chart", "f"):
        assert references and all(one.text.startswith("'Chart data'!$") for one in references)


def test_many_regions_keep_within_a_spreadsheets_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "WORKSHEET_ROWS", 310)
    monkeypatch.setattr(limits, "WORKSHEET_COLUMNS", 12)
    labels = [f"{number:05d}" for number in range(400)]
    result = msproj.project(regions(labels, horizon={"start": 2020, "end": 2025}))
    book = written(result, tmp_path)
    assert all(len(cells) <= 311 and len(row) <= 12 for cells in book.values() for row in cells)
    rows = records(book["Population"]) + records(book["Population (2)"])
    assert [row["State"] for row in rows] == ["All", *labels]
    assert sum(row["2025"] for row in rows[1:]) == pytest.approx(total(result.population, "population", year=2025))
    assert max(map(len, elements(tmp_path / "results.xlsx", "xl/charts/chart", "ser"))) == 9
    assert "the 9 largest of 400" in text(book["Chart data"]) and "Population (2)" in text(book["Cover"])


@pytest.mark.parametrize("seed", range(6))
def test_any_shape_of_model_gives_a_workbook_that_adds_up(seed, tmp_path):
    random = np.random.default_rng(seed)
    scenario = {
        "rates": {"mortality": random.uniform(0.01, 0.1)},
        "horizon": {"start": 2020, "end": 2020 + 10 * (1 + seed % 2)},
    }
    cells = {"value": random.choice([0.5, 40, 1e6])}
    if seed % 3:
        scenario["ages"] = {"start": 20 * (seed % 2), "width": 10, "open": 60}
        cells = {"by_age": {scenario["ages"]["start"]: cells["value"]}}
    else:
        scenario["horizon"]["step"] = (0.5, 2)[seed % 2]
        scenario["fertility"] = 0.02
    people = [cells]
    if seed > 2:  # with a state that stays empty
        people = [
            {"state": "a", **cells},
            {"state": "b", **{key: dict.fromkeys(own, 0) if key == "by_age" else 0 for key, own in cells.items()}},
        ]
        scenario |= {"states": ["a", "b"], "net_migration": people[:1]}
    result = msproj.project(scenario | {"population": people})
    book = written(result, tmp_path)
    assert adds_up(records(book["Components"])) == len(result.components) // (1 + (seed > 2)) * (1 + 2 * (seed > 2))
    assert ("as near to the working ages" in text(book["Cover"])) == bool(seed % 3)


@pytest.mark.parametrize("name", ["headship", "housing-plan", "marital"])
def test_examples_with_plans_totals_and_constraints(name, tmp_path):
    result = msproj.project(ROOT / "configs" / f"{name}.yaml")
    book = written(result, tmp_path)
    assert adds_up(records(book["Components"]))
    shown = {row["Indicator"] for sheet in ("Indicators", "Rates") for row in records(book[sheet])}
    assert {name.replace("_", " ") for name in result.run["scenario"].get("totals", ())} <= {
        name.lower().replace("-", " ").removesuffix(" a year") for name in shown
    }
