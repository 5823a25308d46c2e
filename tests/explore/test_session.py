"""A session follows its files, keeps the meaning of its settings, and lets the latest request win."""

import json
from math import exp

import pytest
from demography.families import models
from exploring import Explorer, assert_shows, path_of, small, write

import msproj
from msproj.explore import projection


def test_a_table_and_an_extended_file_are_followed_through_their_faults(tmp_path):
    (table := tmp_path / "rate.csv").write_text("age,value\n0+,0.02\n")
    base = write(tmp_path / "base.yaml", small(rates={"mortality": "rate.csv"}))
    explorer = Explorer(write(tmp_path / "plan.yaml", {"extends": "base.yaml"}))
    explorer.set("Total fertility", 2.5)
    seen = explorer.session.version
    assert not explorer.session.is_stale()
    for edit, words in (
        (lambda: table.write_text("age,value\n0+,many\n"), "rate.csv, line 2"),
        (lambda: base.write_text("rates: ["), "not valid YAML"),
        (lambda: write(base, small(rates={"mortality": "new.csv"})), "there is no file"),
    ):
        edit()
        assert explorer.session.is_stale()
        assert words in explorer.run()["errors"][0] and words in explorer.save()["errors"][0]
        assert not explorer.session.is_stale()
    (tmp_path / "new.csv").write_text("age,value\n0+,0.04\n")
    answer = explorer.run()
    assert path_of(answer, "life_expectancy", "male")[2020] == pytest.approx(25)
    assert path_of(answer, "tfr")[2040] == pytest.approx(2.5, abs=1e-4)
    assert "files have changed" in explorer.session.save(explorer.request(version=seen))["errors"][0]


def test_a_setting_keeps_its_state_when_states_are_reordered_or_gone(tmp_path):
    explorer = Explorer(path := write(tmp_path / "base.yaml", small()))
    explorer.choose("north").set("Total fertility", 3)
    path.write_text(path.read_text().replace("north", "east"))
    answer = explorer.run()
    assert answer["settings"][0]["left_out"] == 'the scenario has no state "north".' and not answer["changed"]
    assert "does not apply" in explorer.save()["errors"][0]
    write(path, small(horizon={"start": 2020, "end": 2040}))
    assert "no step starts in 2040" in explorer.run()["settings"][0]["left_out"]
    write(path, small(states=["west", "south", "north"]))
    assert path_of(explorer.run(), "tfr")[2040] == pytest.approx(3, abs=1e-4)


def test_a_later_request_stops_a_run_at_its_next_step(tmp_path, monkeypatch):
    explorer, steps, stages_of = Explorer(write(tmp_path / "base.yaml", small())), [], projection.stages_of
    settings = [{"control": explorer.sliders()["Total fertility"]["id"], "year": 2040, "value": 3}]

    def interrupted(*arguments, **options):
        for stage in stages_of(*arguments, **options):
            steps.append(stage)
            explorer.session.announce(explorer.request(serial=2))
            yield stage

    monkeypatch.setattr(projection, "stages_of", interrupted)
    assert explorer.run(serial=1, settings=settings) == {"overtaken": True} and len(steps) == 1
    assert path_of(explorer.run(serial=2, settings=settings), "tfr")[2040] == pytest.approx(3, abs=1e-4)
    assert explorer.run(serial=1) == {"overtaken": True}
    assert "numbers" in explorer.run(serial=1, page=7)


def test_a_state_gets_its_indicators_once_it_is_chosen(tmp_path, monkeypatch):
    path = write(tmp_path / "base.yaml", small())
    explorer = Explorer(path)
    explorer.set("Life expectancy, male", 80)
    monkeypatch.delattr(projection, "stages_of")
    assert explorer.choose("west").run(quick=1)["numbers"]["partial"]
    assert_shows(explorer.run(), msproj.project(explorer.saved()).indicators, state="west")


def test_a_large_model_keeps_no_steps_and_gives_the_same_numbers(tmp_path, monkeypatch):
    path = write(tmp_path / "base.yaml", small())
    kept = Explorer(path).choose("far").set("Total fertility", 3)
    monkeypatch.setattr(projection, "_CELLS_KEPT", 0)
    assert Explorer(path).choose("far").set("Total fertility", 3) == kept


def test_a_model_of_households_shows_them(tmp_path):
    """A separation makes two households of one."""
    moves = [{"from": "partner", "to": "single", "value": 0.1}]
    keys = models.small(models.people("partner", 0, 10, 100), moves=moves, top=1, ages={"width": 5, "open": 20})
    answer = Explorer(write(tmp_path / "base.yaml", json.loads(json.dumps(keys)))).run()
    assert path_of(answer, "households") == pytest.approx({0: 100, 5: 200 - 100 * exp(-0.5)})
    assert path_of(answer, "mean_household_size")[0] == 2
