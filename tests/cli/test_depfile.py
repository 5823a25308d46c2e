"""What make itself concludes from a depfile."""

import os
import re
import shutil
import string
import subprocess
from pathlib import Path, PureWindowsPath

import pytest
from typer.testing import CliRunner

import msproj
from msproj.cli.commands import application
from msproj.cli.makefile import Makefile, escaped
from tests.results.sets import complete_set

pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="needs make")
MARKS = [*string.punctuation.replace("/", ""), " ", "\t", "\n", "é"]
NAMES = [form.format(mark) for mark in MARKS for form in ("a{0}b.csv", "{0}a.csv", "a.csv{0}", "a {0}{0} b")]
NAMES += [
    "rates (2020).csv",
    "rates [1].csv",
    "5% (a; b|c).csv",
    "include",
    "define",
    ".PHONY",
    "-lm",
    "a\\ b",
    "a\\;b",
    "a\\#b",
]


@pytest.fixture
def cli(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MAKELEVEL", raising=False)
    for name in "ab":
        Path(f"{name}.yaml").write_text(f"rates: {{mortality: {name}.csv}}")
        Path(f"{name}.csv").write_text("value\n0.01\n")
    return lambda *arguments: CliRunner().invoke(application(), ["lifetable", "-q", *arguments])


def is_due(target="out/run.json"):
    Path("Makefile").write_text("%.json:\n\t@echo due\ninclude out.d\n")
    done = subprocess.run(
        ["make", "-rq", "--", target], capture_output=True, text=True, env=os.environ | {"MAKEFLAGS": ""}
    )
    assert done.returncode < 2 and not done.stderr, done.stderr
    return done.returncode == 1


def touch(name, time):
    Path(name).touch()
    os.utime(name, (time, time))


def test_make_follows_any_name_as_it_is_changed_and_removed(cli):
    Path("out").mkdir()
    touch("out/run.json", 2000)
    touch("x)", 1000)
    for name in NAMES:
        rules = Makefile()
        rules.begin(Path("out/run.json"))
        rules.needs(Path(name), Path("x)"))
        Path("out.d").write_text("\n".join(rules.lines()) + "\n")
        lookalikes = {re.sub(r"[^\w.]", mark, name) for mark in "_%"} - {name}
        for other in lookalikes:
            touch(other, 3000)
        touch(name, 1000)
        assert not is_due(), name
        touch(name, 3000)
        assert is_due(), name
        Path(name).unlink()
        for other in lookalikes:
            touch(other, 1000)
        assert is_due(), name
        for other in lookalikes:
            Path(other).unlink()


@pytest.mark.parametrize("folder", ["5% (a; b|c) [1]", "a#b:c$d", "a;b [1]", "5%", "a|b (c) =#:$"])
def test_the_results_folder_may_have_such_a_name(folder, cli):
    assert cli("a.yaml", "-o", folder, "--depfile", "out.d").exit_code == 0
    assert not is_due(f"{folder}/run.json")
    touch(f"{folder}/run.json", 2000)
    assert is_due(f"{folder}/run.json")


def test_a_name_that_make_takes_for_an_archive_is_always_due(cli):
    Path("a.csv").rename("rates (2020)")
    assert (
        cli("a.yaml", "--set", "rates.mortality={file: rates (2020)}", "-o", "out", "--depfile", "out.d").exit_code == 0
    )
    assert is_due()


def test_a_run_without_the_depfile_makes_its_results_due(cli):
    cli("a.yaml", "-o", "out", "--depfile", "out.d")
    assert not is_due()
    cli("b.yaml", "-o", "out")
    assert is_due()


def test_a_report_makes_results_neither_due_nor_fresh(cli):
    cli("a.yaml", "-o", "out", "--depfile", "out.d")
    written = Path("out/run.json").stat().st_mtime_ns
    msproj.report("out")
    assert (is_due(), Path("out/run.json").stat().st_mtime_ns) == (False, written)


def test_a_run_that_failed_in_a_batch_stays_due(cli):
    cli("a.yaml", "b.yaml", "-o", "out", "--depfile", "out.d")
    Path("b.csv").write_text("value\nx\n")
    assert cli("a.yaml", "b.yaml", "-o", "out", "--depfile", "out.d").exit_code == 2
    assert (is_due("out/a/run.json"), is_due("out/b/run.json")) == (False, True)


def test_an_input_that_was_saved_during_the_run_makes_it_due(cli, monkeypatch):
    def saving_meanwhile(scenario, lifetable=msproj.lifetable, **options):
        Path("a.csv").write_text("value\n0.02\n")
        return lifetable(scenario, **options)

    monkeypatch.setattr(msproj.api, "lifetable", saving_meanwhile)
    assert cli("a.yaml", "-o", "out", "--depfile", "out.d").exit_code == 0
    assert is_due()


def test_a_depfile_from_windows_is_ours_and_its_paths_have_no_backslashes(cli):
    Path("out.d").write_bytes(b"# Written by msproj: the inputs of each result.\r\n")
    assert cli("a.yaml", "--depfile", "out.d").exit_code == 0
    assert escaped(PureWindowsPath(r"C:\My data\deaths.csv")) == r"C:/My\ data/deaths.csv"
    assert escaped(PureWindowsPath(r"\\server\share\a.csv")) == "//server/share/a.csv"


LINE = ("a.yaml", "-o", "out", "--depfile", "out.d")


@pytest.fixture
def by_make(cli, monkeypatch):
    def recipe(*arguments):
        with monkeypatch.context() as patch:
            patch.setenv("MAKELEVEL", "1")
            assert cli(*arguments).exit_code == 0

    return recipe


@pytest.mark.parametrize("depfile", ["out.d", "other.d"])
@pytest.mark.parametrize("option", ["--variant=high", "--set=title=other", "--format=parquet", "--detail"])
def test_a_run_by_hand_with_other_options_makes_the_results_due(option, depfile, cli, by_make):
    Path("a.yaml").write_text("rates: {mortality: a.csv}\nvariants: {high: {title: High}}")
    by_make(*LINE)
    assert cli(*LINE[:-1], depfile, option).exit_code == 0
    assert is_due()
    assert cli(*LINE).exit_code == 0
    assert not is_due()
    by_make(*LINE, option)  # the Makefile may itself ask for it
    assert not is_due()


def test_a_run_by_hand_before_make_or_into_another_folder_leaves_the_results_due(cli, by_make):
    cli(*LINE, "--set=title=other")
    assert is_due()
    by_make(*LINE)
    cli("a.yaml", "-o", "elsewhere", "--depfile", "out.d")
    assert is_due()


def test_a_record_that_make_deleted_does_not_stop_the_next_run(cli, monkeypatch):
    monkeypatch.setattr("msproj.reports.files.drawn", lambda *_: {"report.html": b"a page"})
    cli(*LINE)
    msproj.report("out")
    Path("out/run.json").unlink()
    Path("a.csv").write_text("value\n0.02\n")
    Path("out/summary.csv").write_text("mine")
    assert cli(*LINE).exit_code == 0
    (edited,) = Path("out").glob("summary.edited-*")
    assert "report.html" not in complete_set(Path("out"), edited.name) and not is_due()


def test_the_makefile_of_init_keeps_the_record_of_a_recipe_that_fails(cli):
    assert CliRunner().invoke(application(), ["init", ".", "--example", "kenya"]).exit_code == 0
    record = Path("results/scenario/project/run.json")
    record.parent.mkdir(parents=True)
    words = ["make", "--eval=.DELETE_ON_ERROR:", "MSPROJ=touch $@; false", record]
    assert subprocess.run(words, capture_output=True).returncode == 2
    assert record.exists()


def test_a_deleted_table_makes_the_results_due(cli):
    cli(*LINE)
    Path("out/summary.csv").unlink()
    assert is_due()


@pytest.mark.parametrize("link", ["now.csv", "it's #1 (a, $b).csv", "data/a.csv"])
def test_a_link_that_leads_elsewhere_makes_the_results_due(link, cli):
    for version in ("v 1", "v 2"):
        Path(version).mkdir()
        shutil.copy("a.csv", version)
    name, rest = Path(link).parts[0], "" if "/" in link else "a.csv"
    Path(name).symlink_to(Path("v 1", rest))
    Path("a.yaml").write_text(f'rates: {{mortality: "{link}"}}')
    assert cli(*LINE).exit_code == 0
    assert not is_due()
    Path(name).unlink()
    Path(name).symlink_to(Path("v 2", rest))
    assert is_due()


def test_an_edited_depfile_is_kept_where_make_does_not_include_it(cli):
    cli(*LINE)
    assert "warning: out.d" not in cli(*LINE).stderr
    Path("out.d").write_text(edited := Path("out.d").read_text() + "out/run.json: mine.txt\n")
    said = cli(*LINE).stderr
    (kept,) = Path().glob("out.edited-*.d.txt")
    assert kept.read_text() == edited and kept.name in said


@pytest.mark.parametrize("name", ["out/summary.csv", "out/run.json", "out", "a.csv/out.d"])
def test_a_depfile_that_cannot_be_written_there_is_refused_before_the_run(name, cli):
    done = cli(*LINE[:-1], name)
    assert (done.exit_code, Path("out").exists()) == (2, False)
    assert "may need the name" in done.stderr or 'a.csv" is a file' in done.stderr
