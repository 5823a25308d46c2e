"""The saved variant stands for the page by itself, and takes no file's place."""

import errno
from pathlib import Path

import pytest
from exploring import Explorer, assert_shows, path_of, small, write

import msproj
from msproj.scenario.loading import parse_setting


def test_it_is_small_and_overwrites_nothing(tmp_path, monkeypatch):
    explorer = Explorer(write(tmp_path / "base.yaml", small()))
    explorer.choose("south").set("Total fertility", 2.7)
    (tmp_path / "base-variant-1.yaml").write_text("mine")
    (tmp_path / "base-variant-2.yaml").symlink_to(tmp_path / "nowhere")
    monkeypatch.setattr("os.path.lexists", lambda path: False)  # as if both had come after the look for a free name
    assert Path(explorer.saved()).read_text().splitlines() == [
        "# Total fertility (south): 2.7 children by 2040",
        "extends: base.yaml",
        "title: 'base, variant 3'",
        "changes:",
        "  - {input: fertility, state: south, multiply: {by_year: {2020: 1, 2040: 1.5}}}",
    ]
    assert (tmp_path / "base-variant-1.yaml").read_text() == "mine" and not (tmp_path / "nowhere").exists()


@pytest.mark.parametrize(
    ("settings", "extends"),
    [
        ([], True),
        (["horizon.end=2050", "immigration=", "rates.emigration=rate.csv", "targets.tfr.by_year.2050="], True),
        (["changes.0.multiply=0.5"], False),
    ],
)
def test_it_holds_the_variant_and_the_overrides_with_their_paths(tmp_path, monkeypatch, settings, extends):
    monkeypatch.chdir(tmp_path)
    keys = small(changes=[{"input": "fertility", "multiply": 0.9}], targets={"tfr": {"by_year": {2020: 1, 2050: 2}}})
    variant = {"changes": [{"input": "emigration", "replace": "rate.csv", "state": "west"}], "fertility": {"scale": 2}}
    write(Path("shared/base.yaml"), keys | {"variants": {"high": variant}})
    for folder, rate in (("shared", 0.004), (".", 0.001)):
        Path(folder, "rate.csv").write_text(f"sex,value\nfemale,{rate}\nmale,{rate}\n")
    path = write(Path("own/plan.yaml"), {"extends": "../shared/base.yaml"})
    explorer = Explorer(path, variant="high", overrides=dict(map(parse_setting, settings)))
    answer, saved = explorer.set("Emigration rates", 150), Path(explorer.saved()).resolve()
    monkeypatch.chdir("shared")
    assert_shows(answer, msproj.project(saved).indicators, state="all")
    assert ("extends: plan.yaml" in saved.read_text()) == extends
    assert msproj.load(saved).variants == ()


@pytest.mark.parametrize("label", ["NO", "01001", "null", "a: b, [c] #d", 'Ōtāgo\'s "x"', "two\nlines"])
def test_labels_stay_text(tmp_path, label):
    keys = {"states": [label, "other"], "rates": {"mortality": 0.02}, "horizon": {"start": 2020, "end": 2022}}
    explorer = Explorer(write(tmp_path / "base.yaml", keys | {"population": [{"state": keys["states"], "value": 9}]}))
    answer = explorer.choose(label).set("Life expectancy", 25, 2020)
    assert path_of(answer, "local_life_expectancy")[2020] == pytest.approx(25)
    assert_shows(answer, msproj.project(explorer.saved()).indicators, state=label)


def test_a_folder_that_cannot_be_written_is_named(tmp_path, monkeypatch):
    def refused(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    explorer = Explorer(write(tmp_path / "base.yaml", small()))
    explorer.set("Total fertility", 2)
    monkeypatch.setattr("msproj.explore.saving.open", refused, raising=False)
    assert 'base-variant-1.yaml": Permission denied' in explorer.save()["errors"][0]


def test_a_variant_acts_on_every_trajectory_of_a_target(tmp_path):
    (tmp_path / "paths.csv").write_text("trajectory,year,value\na,2020,1.2\nb,2020,1.8\n")
    paths = {"trajectories": [{"target": "tfr", "file": "paths.csv"}]}
    explorer = Explorer(path := write(tmp_path / "base.yaml", small(targets={"tfr": 1.5}, uncertainty=paths)))
    explorer.set("Total fertility", 3, 2020)
    before, after = (
        msproj.project(source, draws=2).quantiles.filter(indicator="tfr", state="all", year=2020)
        for source in (path, explorer.saved())
    )
    assert len(before) and after["value"].to_list() == pytest.approx((2 * before["value"]).to_list())
