"""The report: what a browser makes of it, its figures as files, and its place in a folder of results."""

import json
import os
import re
import shutil
from xml.etree import ElementTree

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import msproj
from msproj.cli.examples import commands_for
from msproj.reports.canvas import Run
from msproj.reports.page import Page
from tests.estimation.simulated import episodes, study
from tests.support import ROOT, refusal, run, total, value

CONFIGS = ROOT / "configs"
FORMAT_1 = ROOT / "tests" / "results" / "format-1"
AWKWARD = ["</script><b>", "=1+1", "a.b'c[0]", 'q"\\ &amp;']
SEXES = ["female", "male"]
MARKS = """([figure, kind]) => {
  const found = [], visit = (node) => (node.items || []).forEach((item) => {
    if (node.marktype === kind && node.role === "mark")
      found.push({...item.datum, fill: item.fill, pixels: item.width});
    visit(item);
  });
  visit(window.views[figure].scenegraph().root);
  return found;
}"""


def small(states=("well", "ill"), **more):
    states = list(states)
    return {
        "states": states,
        "sexes": SEXES,
        "ages": {"width": 20, "open": 60},
        "rates": {
            "mortality": {"by_age": {0: 0.002, 60: 0.05}},
            "transitions": [{"from": a, "to": b, "value": 0.01} for a, b in zip(states, states[1:] + states[:1])],
        },
        "fertility": {"by_age": {20: 0.1, 40: 0}},
        "births": {"sex_ratio": 1.05},
        "population": [{"sex": SEXES, "state": states, "by_age": {0: 1000, 40: 700}}],
        "horizon": {"start": 2020, "end": 2060},
    } | more


def figures(result):
    return {figure.name: figure for figure in Page({"": Run(result.run, result.tables)}).figures}


def drawn(figure, dataset="data0"):
    return pl.DataFrame(figure.spec["datasets"][dataset], infer_schema_length=None)


KINDS = {
    "draws": lambda: msproj.project(CONFIGS / "uncertain.yaml", draws=4, seed=1),
    "moves at exact ages": lambda: msproj.lifetable(CONFIGS / "education.yaml"),
    "series": lambda: msproj.lifetable(CONFIGS / "kenya.yaml", year=[2020, 2030]),
    "migration": lambda: msproj.stable(CONFIGS / "uncertain.yaml", with_migration=True),
    "cohort": lambda: msproj.simulate(small(), cohort=200, seed=1),
    "sample": lambda: msproj.simulate(small(), sample=0.1, seed=1),
    "inputs": lambda: msproj.rates(CONFIGS / "crossed.yaml"),
    "compare": lambda: msproj.compare({"low": small(), "high": small(fertility={"by_age": {20: 0.15, 40: 0}})}),
    "estimate": lambda: msproj.estimate(
        study("episodes", episodes(300, 1), top={"ages": {"start": 55, "width": 10, "open": 85}})
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_report_draws_offline_and_in_silence(show, kind):
    assert "undefined" not in show(KINDS[kind]()).inner_text("body")


def test_the_slider_moves_the_pyramid_and_its_bars_are_the_table(show):
    result = msproj.project(small())
    page = show(result)
    for year in (2020, 2060):
        page.locator("#pyramid input[type=range]").fill(str(year))
        page.locator("#pyramid .role-title-text", has_text=str(year)).wait_for()
        bars = page.evaluate(MARKS, ["pyramid", "rect"])
        assert len(bars) == 2 * 4 * 2
        scale = bars[0]["pixels"] / bars[0]["people"]
        for bar in bars:
            people = value(
                result.population, "population", year=year, sex=bar["sex"], age=bar["age"], state=bar["label"]
            )
            assert bar["people"] == pytest.approx(people, rel=1e-4)
            assert bar["pixels"] == pytest.approx(scale * people, rel=1e-4)
            assert (bar["outer"] < 0) == (bar["sex"] == "male")
    colours = {bar["label"]: bar["fill"] for bar in bars}
    assert {area["label"]: area["fill"] for area in page.evaluate(MARKS, ["population", "area"])} == colours
    assert len(set(colours.values())) == 2


def test_labels_and_titles_stay_text(show):
    scenario = small(AWKWARD, title=" ".join(AWKWARD))
    for command in (msproj.project, msproj.lifetable):
        page = show(command(scenario))
        assert page.inner_text("h1").startswith(scenario["title"])
        assert page.locator("b").count() == 0
        assert page.locator("figure").first.locator(".role-legend-label").all_text_contents() == AWKWARD
    page = show(msproj.compare(dict.fromkeys(AWKWARD, scenario)))
    assert page.locator("#comparison .role-legend-label").all_text_contents() == AWKWARD
    assert f"Population, {AWKWARD[3]} (people)" in page.locator("#comparison text").all_text_contents()


def test_labels_that_are_names_in_javascript_are_drawn(show, tmp_path):
    labels = ["constructor", "__proto__", "toString", "if"]
    result = msproj.lifetable(small(labels))
    for page in (show(result), show(msproj.project(small(labels)))):
        assert page.locator("figure").first.locator(".role-legend-label").all_text_contents() == labels
    picture = result.write(tmp_path / "out", charts="svg") / "by-starting-state.svg"
    assert set(labels) <= set(ElementTree.parse(picture).getroot().itertext())


def test_400_regions_stay_small_and_readable(show, tmp_path):
    names = [f"r{number:03d}" for number in range(400)]
    sizes = pl.DataFrame({"state": names, "value": [100.0 + number for number in range(400)]})
    everyone = [{"sex": SEXES, "by_age": {0: 1}}]
    more = {"ages": {"width": 1, "open": 100}, "horizon": {"start": 2020, "end": 2030}}
    result = msproj.project(small(names, population={"product": [sizes, everyone]}, **more))
    page = show(result)
    assert (tmp_path / "0.html").stat().st_size < 6_000_000
    assert page.locator("#pyramid .role-legend-label").count() == 0  # seven of 400 would leave it grey
    assert len(page.evaluate(MARKS, ["growth", "symbol"])) == 400
    people = sum(bar["people"] for bar in page.evaluate(MARKS, ["pyramid", "rect"]))
    assert people == pytest.approx(total(result.population, "population", year=2030), rel=1e-5)


def test_a_long_projection_of_many_states_stays_under_10_mb(tmp_path):
    more = {"ages": {"width": 1, "open": 100}, "horizon": {"start": 2000, "end": 2300}}
    result = msproj.project(small(list("abcdefghijkl"), **more))
    assert msproj.report(result, tmp_path / "long.html").stat().st_size < 10_000_000


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.stem)
def test_every_example_draws_under_each_of_its_commands(path):
    commands, scenario = commands_for(path.read_text(encoding="utf-8")), msproj.load(path)
    for command in commands if commands == ["estimate"] else (*commands, "rates"):
        found = figures(getattr(msproj, command)(scenario))
        assert found
        assert all(rows for figure in found.values() for rows in figure.spec["datasets"].values())


def test_a_life_tables_charts_give_back_its_rates_and_expectancies():
    result = msproj.lifetable(small())
    found = figures(result)
    assert drawn(found["rates"]).filter(panel="Moves to ill")["rate"].to_list() == pytest.approx([0.01] * 16)
    for row in drawn(found["by-starting-state"]).iter_rows(named=True):
        years = value(result.expectancies, "ex", age=0, sex=row["sex"], from_=row["origin"], to=row["label"])
        assert row["ex"] == pytest.approx(years, rel=1e-5)
    assert total(drawn(found["diagram"]), "moves", to="dead") == pytest.approx(1, rel=1e-5)


def test_the_components_add_up_to_the_change_in_population():
    result = msproj.project(small())
    change = total(result.population, "population", year=2060) - total(result.population, "population", year=2020)
    assert 20 * drawn(figures(result)["components"])["value"].sum() == pytest.approx(change, rel=1e-4)


def test_charts_do_not_show_what_the_model_cannot_know():
    assert set(drawn(figures(msproj.lifetable(CONFIGS / "sullivan.yaml"))["rates"])["label"]) == {"all"}
    assert "State at age 0" not in json.dumps(
        figures(msproj.lifetable(CONFIGS / "marital.yaml"))["by-starting-state"].spec
    )


def test_charts_are_written_as_files(tmp_path):
    msproj.project(small(AWKWARD)).write(tmp_path, charts="svg")
    assert {"pyramid-2020.svg", "pyramid-2060.svg", "components.svg"} <= set(os.listdir(tmp_path))
    assert {*AWKWARD, "2060", "Age (years)"} <= set(
        ElementTree.parse(tmp_path / "pyramid-2060.svg").getroot().itertext()
    )
    msproj.stable(CONFIGS / "urban-rural.yaml").write(tmp_path, charts="png")
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")
    assert not list(tmp_path.glob("*.svg"))
    refusal(lambda: msproj.report(tmp_path, charts="pdf"), "svg or png", "pdf")
    refusal(lambda: msproj.report(tmp_path, tmp_path / "one.html", charts="svg"), "must be a folder")


@pytest.mark.parametrize("options", [{}, {"separator": ";", "decimal": ","}, {"format": "parquet"}, {"format": "xlsx"}])
def test_a_folder_in_any_format_gives_the_same_tables_and_figures(tmp_path, options):
    result = msproj.project(small([*AWKWARD, "007"]))
    opened = msproj.read_result(result.write(tmp_path, **options))
    for name, table in result.tables.items():
        assert_frame_equal(opened[name], table, check_dtypes=False, rel_tol=1e-12)
    assert drawn(figures(opened)["population"]).equals(drawn(figures(result)["population"]))
    assert msproj.report(tmp_path) == tmp_path / "report.html"


def test_results_of_format_1_still_open(tmp_path):
    """The fixture is never to be written again. With one rate of 0.02, life expectancy is 50 at every age."""
    assert msproj.read_result(FORMAT_1).lifetable["ex"].to_list() == pytest.approx([50, 50])
    assert "50.00" in msproj.report(FORMAT_1, tmp_path).read_text(encoding="utf-8")


def test_a_report_added_later_goes_with_its_run(tmp_path):
    first, second = (msproj.lifetable(small(title=title)) for title in ("First", "Second"))
    path = msproj.report(first.write(tmp_path))
    assert "<h1>First" in path.read_text(encoding="utf-8")
    second.write(tmp_path, report=True)
    assert "<h1>Second" in path.read_text(encoding="utf-8")
    path.unlink()
    assert msproj.report(tmp_path).exists()
    first.write(tmp_path)
    assert not list(tmp_path.glob("*.html"))


def test_several_folders_are_compared_from_the_command_line(tmp_path):
    for title, command in (("a", msproj.lifetable), ("b", msproj.lifetable), ("c", msproj.stable)):
        command(small(title=title)).write(tmp_path / title)
    done = run("report", "a", "b", "c", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    page = (tmp_path / "results/report/report.html").read_text(encoding="utf-8")
    assert re.findall('<figure id="(.*?)"', page)[:2] == ["comparison-lifetable", "3-stable"]
    refusal(lambda: msproj.report(tmp_path / "results/report"), "holds a report, and no results")


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("run.json", "{", "", "no run.json of an msproj run"),
        ("run.json", '"format": 1', '"format": 2', "Upgrade msproj"),
        ("run.json", '"tables"', '"other"', "does not describe these tables"),
        ("lifetable.csv", "0.02", "0.03", "lifetable.csv is missing, or has changed"),
    ],
)
def test_a_damaged_folder_is_refused(tmp_path, name, old, new, words):
    folder = shutil.copytree(FORMAT_1, tmp_path / "run")
    (folder / name).write_text((folder / name).read_text().replace(old, new))
    refusal(lambda: msproj.report(folder), str(folder), words)


def test_a_wrong_path_is_refused_and_nothing_is_overwritten(tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "base" / "lifetable")
    refusal(lambda: msproj.report(tmp_path), f"Did you mean {folder}?")
    refusal(lambda: msproj.report(tmp_path / "absent"), "no such folder")
    refusal(lambda: msproj.report(folder / "run.json"), "this is a file")
    refusal(lambda: msproj.report(FORMAT_1, folder), "holds the results of a run")
    (tmp_path / "mine.html").write_text("mine")
    refusal(lambda: msproj.report(folder, tmp_path / "mine.html"), "was not written by msproj")
    assert (tmp_path / "mine.html").read_text() == "mine"


def test_the_dependency_chart_names_the_scenarios_own_working_ages():
    result = msproj.project(small(indicators={"working_ages": [20, 60]}))
    assert "Old-age dependency (60+ / 20–59)" in drawn(figures(result)["indicators"])["panel"]
