"""The workbook among a folder's files, and on the command line."""

import shlex
import zipfile

import pytest
from typer.testing import CliRunner

import msproj
from msproj import extras, limits
from msproj.cli.commands import application
from tests.reports.workbook.reading import records, sheets, text
from tests.summary.models import regions
from tests.support import refusal

SCENARIO = """
ages: {width: 5, open: 70}
rates: {mortality: 0.02}
population: {by_age: {0: 100}}
horizon: {start: 2020, end: 2030}
variants: {longer: {mortality_improvement: 0.01}}
"""


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Without the extra for reports, which a workbook does not need."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(extras, "find_spec", lambda name: None if name == "altair" else name)
    (tmp_path / "s.yaml").write_text(SCENARIO)
    return lambda line: CliRunner().invoke(application(), shlex.split(line))


def test_a_batch_and_its_depfile(cli, tmp_path):
    done = cli("project s.yaml --all-variants --workbook -o out --depfile out.d")
    assert done.stdout.count("results.xlsx and run.json") == 2 and "compare --workbook" in done.stderr
    assert "Death rates fall by 1% a year" in text(sheets(tmp_path / "out/longer/results.xlsx")["Cover"])
    assert "out/longer/results.xlsx" in (tmp_path / "out.d").read_text()
    stamps = set(tmp_path.glob("out/longer/.make-*"))
    cli("project s.yaml --variant longer --workbook --age-groups 50 -o out/longer --depfile out.d")
    assert stamps.isdisjoint(tmp_path.glob("out/longer/.make-*"))
    cli("project s.yaml -o out/longer")
    assert not (tmp_path / "out/longer/results.xlsx").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("lifetable s.yaml --workbook", "not for lifetable"),
        ("simulate s.yaml --cohort 10 --workbook", "not for simulate --cohort"),
        ("project s.yaml --age-groups 15", "Add --workbook"),
        ("project s.yaml --workbook --age-groups 0,18", "group 15–19. Use --age-groups 0,20"),
        ("compare s.yaml --all-variants --workbook --age-groups 80", "Use --age-groups 0,70"),
    ],
)
def test_a_bad_request_is_refused_before_any_work(cli, line, words, tmp_path, monkeypatch):
    monkeypatch.setattr("msproj.analyses.project.tables.Record.of", lambda *_: 1 / 0)
    done = cli(line)
    assert done.exit_code == 2 and words in done.stderr and not (tmp_path / "results").exists()


def test_a_workbook_that_fails_leaves_the_tables_and_the_remedy_works(cli, tmp_path, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(limits, "WORKBOOK_CELLS", 10)
        done = cli("project s.yaml --workbook --age-groups 0-49,50+ -o out")
    assert done.exit_code == 1 and "limit of 10" in done.stderr and msproj.read_result("out").tables
    done = cli("report " + done.stderr.partition("run: ")[2].splitlines()[0].partition(" report ")[2])
    assert done.exit_code == 0 and "only the workbook is written" in done.stderr
    rows = records(sheets(tmp_path / "out/results.xlsx")["Age groups"])
    assert [row["Age"] for row in rows] == ["0–49", "50 and over"]


def test_a_simulated_sample_has_one(cli, tmp_path):
    assert cli("simulate s.yaml --sample 0.1 --workbook -o out").exit_code == 0
    people = msproj.read_result("out").population.filter(year=2030)["population"].sum()
    assert records(sheets(tmp_path / "out/results.xlsx")["Population"])[0]["2030"] == pytest.approx(people)


def edit(path):
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("xl/comments1.xml", "<comments/>")
    return path.read_bytes()


def test_an_edited_workbook_harms_no_results_and_is_kept(tmp_path):
    result = msproj.project(regions())
    path = result.write(tmp_path, workbook=True) / "results.xlsx"
    original, edited = path.read_bytes(), edit(path)
    assert msproj.read_result(tmp_path).tables.keys() == result.tables.keys()
    result.write(tmp_path, workbook=True)
    assert [kept.read_bytes() for kept in tmp_path.glob("results.edited-*.xlsx")] == [edited]
    assert path.read_bytes() == original


def test_a_single_workbook_replaces_only_its_own_unedited_self(tmp_path):
    result, out = msproj.project(regions()), tmp_path / "one.xlsx"
    msproj.report(result, out)
    edited = edit(msproj.report(result, out, age_groups=[40]))
    with pytest.warns(UserWarning, match="is kept as"):
        msproj.report(result, out)
    assert [kept.read_bytes() for kept in tmp_path.glob("*.edited-*")] == [edited]
    (tmp_path / "results.xlsx").write_bytes(b"mine")
    refusal(lambda: msproj.report(result, tmp_path / "results.xlsx"), "not written by msproj")
    refusal(lambda: result.write(tmp_path, workbook=True), "not written by msproj")
    assert (tmp_path / "results.xlsx").read_bytes() == b"mine"


def test_results_that_cannot_share_a_workbook_are_refused(tmp_path):
    whole = msproj.project(scenario := regions(groups={"side": {"sunny": ["south", "east"]}}))
    grouped, out = msproj.project(scenario, by="side"), tmp_path / "one.xlsx"
    refusal(lambda: msproj.report([whole, grouped], out), "by Side", "the same --by")
    refusal(lambda: msproj.report([whole, msproj.lifetable(scenario)], out), "not for lifetable")
    refusal(lambda: msproj.report(whole, tmp_path / "one.html", workbook=True), "must be a folder")
    assert not list(tmp_path.iterdir())
