"""The Python interface."""

import json

import polars as pl
import pytest
import yaml
from polars.testing import assert_frame_equal
from support import refusal, value

import msproj

MODEL = {
    "states": ["NO", "01001"],
    "ages": [0, 5, 10],
    "rates": {"mortality": 0.02, "transitions": {"from": "NO", "to": "01001", "value": 0.01}},
    "fertility": {"age": 5, "value": 0.3},
    "population": {"state": ["NO", "01001"], "by_age": {0: 100}},
    "horizon": {"start": 2000, "end": 2010},
}


@pytest.mark.parametrize("name", ["lifetable", "project", "stable", "rates"])
def test_a_dict_and_its_file_give_the_same_tables_and_write_them_in_full(name, tmp_path):
    (tmp_path / "model.yaml").write_text(yaml.safe_dump(MODEL))
    analysis = getattr(msproj, name)
    result, from_file = analysis(MODEL), analysis(msproj.load(tmp_path / "model.yaml"))
    folder = result.write(tmp_path / "out")
    for key, table in result.tables.items():
        assert_frame_equal(table, from_file[key])
        assert_frame_equal(table, pl.read_csv(folder / f"{key}.csv", schema=table.schema), check_exact=True)
    assert json.loads((folder / "run.json").read_text())["tables"].keys() == result.tables.keys()


def test_a_loaded_scenario_can_be_run_again_after_other_analyses():
    scenario = msproj.load(MODEL)
    first = msproj.project(scenario)
    msproj.lifetable(scenario)
    msproj.stable(scenario)
    again = msproj.project(scenario)
    assert_frame_equal(first.population, again["population"])
    assert first.warnings == again.warnings


def test_overrides_and_folder_leave_the_dict_unchanged(tmp_path):
    (tmp_path / "deaths.csv").write_text("age,value\n0+,0.04\n")
    model = MODEL | {"rates": {"mortality": {"file": "deaths.csv"}}}
    scenario = msproj.load(model, overrides={"rates.mortality.scale": 2}, folder=tmp_path)
    summary = msproj.lifetable(scenario)["summary"]
    assert value(summary, indicator="life_expectancy", state="all") == pytest.approx(12.5)
    assert model["rates"]["mortality"] == {"file": "deaths.csv"}


@pytest.mark.parametrize("wrap", [lambda frame: frame, lambda frame: {"file": frame}, lambda frame: [{"file": frame}]])
def test_data_frames_stand_in_place_of_files(wrap, tmp_path):
    deaths = pl.DataFrame({"state": ["NO", "01001"], "value": [0.02, 0.02]})
    expected = msproj.project(MODEL)
    base = {"file": expected.population, "column": "population"}
    result = msproj.project(MODEL | {"rates": MODEL["rates"] | {"mortality": wrap(deaths)}, "population": base})
    assert_frame_equal(result.population, expected.population)
    assert (result.write(tmp_path / "out") / "run.json").exists()


def test_a_fault_in_a_data_frame_is_named():
    deaths = pl.DataFrame({"state": ["NO", "01002"], "value": [0.02, 0.02]})
    refusal(lambda: msproj.load(MODEL | {"rates": {"mortality": deaths}}), '"01002"', "01001")


def test_mistakes_say_what_there_is():
    refusal(lambda: msproj.load(MODEL | {"fertilty": 1}), "fertilty", "fertility")
    refusal(lambda: msproj.project(MODEL)["people"], "population", error=KeyError)
    refusal(lambda: msproj.lifetable(MODEL, year=[]), "empty")
