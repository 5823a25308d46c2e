import errno
import json
import os
import shlex
import shutil
import subprocess

import pytest
from support import COMMAND, ROOT, run
from typer.testing import CliRunner

import msproj
from msproj.cli.commands import application
from msproj.progress import unwatched
from msproj.scenario import document
from tests.results.sets import ignore_case

GOOD = "ages: [0, 5]\nrates: {mortality: deaths.csv}\n"
EXAMPLES = sorted(path.stem for path in (ROOT / "configs").glob("*.yaml"))


@pytest.fixture
def cli(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "good.yaml").write_text(GOOD)
    (tmp_path / "deaths.csv").write_text("age,value\n0,0.01\n5,0.02\n")
    return lambda *arguments: CliRunner().invoke(application(), list(arguments))


def test_one_failure_does_not_stop_the_rest(cli, tmp_path):
    (tmp_path / "bad.yaml").write_text("agez: [0]\n")
    done = cli("lifetable", "bad.yaml", "absent.yaml", "good.yaml", "--quiet")
    assert (done.exit_code, done.stdout) == (2, "")
    assert "2 of 3 runs failed: bad.yaml, absent.yaml" in done.stderr
    assert [path.name for path in (tmp_path / "results").iterdir()] == ["good"]


def test_a_quiet_run_says_nothing(cli):
    done = cli("lifetable", "good.yaml", "-q")
    assert (done.exit_code, done.output) == (0, "")


def test_a_setting_overrides_the_file_and_is_recorded(cli, tmp_path):
    assert cli("rates", "good.yaml", "--set", "rates.mortality=2.5e-2", "-o", "out").exit_code == 0
    assert (tmp_path / "out/mortality.csv").read_text().count(",0.025\n") == 2
    assert json.loads((tmp_path / "out/run.json").read_text())["options"]["set"] == ["rates.mortality=2.5e-2"]
    done = cli("rates", "good.yaml", "--set", "rates.mortalty=1")
    assert done.exit_code == 2
    assert 'Did you mean "mortality"' in done.stderr


def test_check_shows_every_problem_beside_how_tables_were_read(cli, tmp_path):
    (tmp_path / "births.csv").write_text("age,value\n0,x1\n5,x2\n")
    (tmp_path / "bad.yaml").write_text(GOOD + "fertility: births.csv\nimmigration: absent.csv\n")
    done = cli("check", "bad.yaml")
    assert done.exit_code == 2
    assert all(word in done.stderr for word in ("x1", "x2", "absent.csv"))
    assert all(word in done.stdout for word in ("has errors", "deaths.csv, 2 rows", 'separator: ","'))
    assert cli("check", "bad.yaml", "-q").stdout == ""


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"rates": {"mortality": 12}}, "life expectancy"),
        ({"fertility": {"by_age": {15: 60, 45: 0}}}, "scale: 0.001"),
        ({"births": {"sex_ratio": 105}}, "sex ratio"),
    ],
)
def test_check_warns_of_levels_that_no_population_has(change, words):
    scenario = {
        "sexes": ["female", "male"],
        "ages": {"width": 5, "open": 85},
        "rates": {"mortality": 0.014},
        "fertility": {"by_age": {15: 0.06, 45: 0}},
        "births": {"sex_ratio": 1.05},
    }
    assert msproj.check(scenario).warnings == []
    assert words in " ".join(msproj.check(scenario | change).warnings)


def test_a_depfile_overwrites_no_other_file(cli, tmp_path):
    assert cli("lifetable", "good.yaml", "--depfile", "deaths.csv").exit_code == 2
    assert cli("lifetable", "good.yaml", "-o", "my results", "--depfile", "good.d").exit_code == 0
    assert "my\\ results/run.json: good.yaml deaths.csv\n" in (tmp_path / "good.d").read_text()


def test_the_schema_describes_every_key(cli):
    schema = json.loads(cli("schema").stdout)
    keys = [item for section in (schema, *schema["$defs"].values()) for item in section["properties"].items()]
    assert len(keys) > 50
    assert [name for name, key in keys if not key.get("description")] == []


def test_init_lists_the_examples_and_overwrites_nothing(cli, tmp_path):
    assert all(name in cli("init").stdout for name in EXAMPLES)
    (tmp_path / "Makefile").write_text("mine")
    done = cli("init", ".", "--example", "kenya")
    assert (done.exit_code, (tmp_path / "Makefile").read_text()) == (2, "mine")
    assert not (tmp_path / "scenario.yaml").exists()


@pytest.mark.parametrize("name", EXAMPLES)
def test_init_copies_all_that_an_example_needs(name, cli):
    assert cli("init", "new", "--example", name).exit_code == 0
    done = cli("check", "new/scenario.yaml")
    assert done.exit_code == 0, done.stderr


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_make_reruns_just_what_changed(cli, tmp_path):
    cli("init", "new", "--example", "kenya")
    folder = tmp_path / "new"
    shutil.copy(tmp_path / "good.yaml", folder)
    shutil.copy(tmp_path / "deaths.csv", folder)

    def make(*options):
        command = ["make", f"MSPROJ={shlex.join(COMMAND)}", "COMMANDS=lifetable", *options]
        environment = os.environ | {"PYTHONPATH": str(ROOT), "MAKEFLAGS": ""}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=True)
        return [name for name in ("good", "scenario") if f"lifetable {name}.yaml" in done.stdout]

    assert make() == ["good", "scenario"]
    assert make() == []
    assert make("-n", "-W", "tables/mortality.csv") == ["scenario"]
    assert make("-n", "-W", "deaths.csv") == ["good"]
    assert cli("lifetable", "new/good.yaml", "-o", "new/results/good/lifetable").exit_code == 0
    assert make("-n") == ["good"]
    (folder / "results/scenario/lifetable.d").unlink()
    assert make("-n") == ["good", "scenario"]


@pytest.mark.parametrize("format", ["csv", "parquet", "xlsx"])
def test_another_process_writes_the_same_bytes(format, tmp_path):
    scenario = ROOT / "configs/kenya.yaml"
    environment = {"PYTHONHASHSEED": "7", "POLARS_MAX_THREADS": "1", "TZ": "Asia/Tokyo"}
    run("project", scenario, "-o", "a", "--format", format, cwd=tmp_path, env=environment, check=True)
    tables = list(msproj.project(scenario).write(tmp_path / "b", format=format).glob(f"*.{format}"))
    assert tables
    assert all(path.read_bytes() == (tmp_path / "a" / path.name).read_bytes() for path in tables)


def test_without_a_terminal_nothing_is_cut_or_coloured(tmp_path):
    label = "[/x] ≥ " + "long " * 30 + "end"
    (tmp_path / "s.yaml").write_text(f"states: ['{label}']\nrates: {{mortality: 0.1}}\n", encoding="utf-8")
    done = run("lifetable", "s.yaml", "absent.yaml", cwd=tmp_path, env={"PYTHONIOENCODING": "cp1252", "COLUMNS": "40"})
    assert done.returncode == 2
    assert "\x1b" not in done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    assert "to results/s/lifetable\n" in done.stdout


def test_init_that_fails_leaves_nothing_in_the_way(cli, tmp_path, monkeypatch):
    def full(path, *arguments, make=os.mkdir):
        if os.path.basename(path) == "tables":
            raise OSError(errno.ENOSPC, "No space left on device")
        make(path, *arguments)

    monkeypatch.setattr(os, "mkdir", full)
    done = cli("init", "new/project", "--example", "kenya")
    assert (done.exit_code, (tmp_path / "new").exists()) == (1, False)
    assert "No space left on device. Make room" in done.stderr


def test_variants_that_the_disk_takes_for_one_are_refused(cli, tmp_path, monkeypatch):
    (tmp_path / "s.yaml").write_text(GOOD + "variants: {high: {}, High: {}}")
    done = cli("rates", "s.yaml", "--all-variants", "-q")
    assert (done.exit_code, len(list(tmp_path.glob("results/s/?igh/rates/run.json")))) == (0, 2)
    assert "one name on Windows and macOS" in done.stderr
    ignore_case(monkeypatch)
    done = cli("rates", "s.yaml", "--all-variants", "-o", "out")
    assert (done.exit_code, (tmp_path / "out").exists()) == (2, False)
    assert "s.yaml (high) and s.yaml (High) would both write to out/High" in done.stderr


def test_a_file_is_parsed_once_for_all_its_variants_and_again_when_it_changes(cli, tmp_path, monkeypatch):
    parsed, parse = [], document.parse
    monkeypatch.setattr(document, "parse", lambda text, place: parsed.append(place.file) or parse(text, place))
    (tmp_path / "many.yaml").write_text("extends: good.yaml\nvariants: {a: {}, b: {}, c: {}}")
    assert cli("check", "many.yaml", "--all-variants").exit_code == 0
    assert parsed == ["many.yaml", "good.yaml"]
    (tmp_path / "good.yaml").write_text(GOOD + "title: Changed")
    assert msproj.load("many.yaml", variant="a").title == "Changed"


@pytest.mark.parametrize("order", [("next.yaml", "good.yaml"), ("good.yaml", "next.yaml")])
def test_a_batch_keeps_a_file_that_another_of_its_runs_reads(order, cli, tmp_path):
    cli("rates", "good.yaml", "-o", "out/good")
    (tmp_path / "next.yaml").write_text(GOOD.replace("deaths.csv", "out/good/mortality.csv"))
    assert cli("lifetable", *order, "-o", "out").exit_code == 0
    assert list(json.loads((tmp_path / "out/good/run.json").read_text())["kept"]) == ["mortality.csv"]
    assert (tmp_path / "out/good/mortality.csv").exists()


def test_a_batch_says_when_it_renews_what_an_earlier_run_read(cli, tmp_path):
    cli("rates", "good.yaml", "-o", "out/good")
    (tmp_path / "next.yaml").write_text(GOOD.replace("deaths.csv", "out/good/mortality.csv"))
    assert "has replaced" not in cli("rates", "next.yaml", "good.yaml", "-o", "out").stderr
    (tmp_path / "deaths.csv").write_text("age,value\n0,0.03\n5,0.04\n")
    said = cli("rates", "next.yaml", "good.yaml", "-o", "out").stderr
    assert "good.yaml has replaced out/good/mortality.csv, which next.yaml had read" in said


@pytest.mark.parametrize(("changes", "warned"), [("{}", False), ("{population: 200}", True)])
def test_a_variant_named_baseline_is_the_reference_and_says_what_it_displaces(changes, warned, cli, tmp_path):
    rest = "population: 100\nhorizon: {start: 2020, end: 2021}\nrates: {mortality: 0.01}\n"
    (tmp_path / "s.yaml").write_text(f"{rest}variants: {{high: {{population: 300}}, baseline: {changes}}}")
    done = cli("compare", "s.yaml", "--all-variants", "-o", "out")
    assert (done.exit_code, "the scenario without a variant is not run" in done.stderr) == (0, warned)
    assert msproj.read_result("out").run["options"]["scenarios"] == ["baseline", "high"]


@pytest.mark.parametrize(
    "words", ["estimate --bootstrap 2", "lifetable --draws 2", "project --draws 2", "backtest --from 0", "simulate"]
)
def test_the_workers_and_the_progress_bar_reach_the_analysis(words, cli, monkeypatch):
    got = {}

    def analysis(scenario, *, jobs=1, progress=None, **options):
        got.update(jobs=jobs, progress=progress)
        raise msproj.InputError("far enough.")

    monkeypatch.setattr(msproj, words.split()[0], analysis)
    assert "far enough" in cli(*words.split(), "good.yaml", "--jobs", "3").stderr
    assert got["jobs"] == 3
    assert got["progress"] not in (None, unwatched)
