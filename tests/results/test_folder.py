"""The results folder holds one complete set, whatever happens to the run that writes it."""

import json
import os
import resource
import signal
import subprocess
import sys

import pytest
from support import COMMAND, ROOT, refusal, run

import msproj
from msproj.results.folder import checksum, publish

ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}
# Publishes three files that each hold the name of the run, and is killed at its nth change to the file system.
WRITER = """
import os, signal, sys
from pathlib import Path
from msproj.results.folder import publish

folder, name, left = Path(sys.argv[1]), sys.argv[2], int(sys.argv[3])

def count(event, arguments):
    global left
    if event in ("os.rename", "os.remove", "os.mkdir", "os.rmdir", "os.link", "open", "ctypes.dlopen"):
        left -= 1
        if left == 0:
            os.kill(os.getpid(), signal.SIGKILL)

def write(stage):
    for file in ("a.csv", "b.csv", name + ".csv"):
        (stage / file).write_text(name)
    return {"program": "msproj"}

sys.addaudithook(count)
for _ in range(int(sys.argv[4])):
    publish(folder, write)
"""


def writer(folder, name, killed_at=0, times=1, **options):
    command = [sys.executable, "-S", "-c", WRITER, str(folder), name, str(killed_at), str(times)]
    return subprocess.Popen(command, env=ENVIRONMENT, **options)


def put(folder, name):
    def write(stage):
        for file in ("a.csv", "b.csv", f"{name}.csv"):
            (stage / file).write_text(name)
        return {"program": "msproj"}

    return publish(folder, write)


def complete_set(folder, *foreign):
    """The files that run.json lists, which must be there unchanged, and alone."""
    files = json.loads((folder / "run.json").read_text())["files"]
    assert {path.name for path in folder.iterdir()} == {*files, "run.json", *foreign}
    assert {name: checksum(folder / name) for name in files} == files
    return files


def test_a_kill_at_any_moment_leaves_the_old_set_or_the_new(tmp_path):
    folder, survivors = tmp_path / "out", set()
    put(folder, "old")
    (folder / "mine.txt").write_text("mine")
    for moment in range(1, 200):
        status = writer(folder, "new", moment).wait()
        complete_set(folder, "mine.txt")
        if status == 0:
            break
        assert status == -signal.SIGKILL
        survivors.add((folder / "a.csv").read_text())
        put(folder, "old")
        assert list(tmp_path.iterdir()) == [folder]
    assert (status, survivors, (folder / "mine.txt").read_text()) == (0, {"old", "new"}, "mine")


def test_in_the_working_folder_a_kill_leaves_a_whole_set_or_no_record(tmp_path):
    put(tmp_path / "out", "old")
    for moment in range(1, 200, 2):
        status = writer(".", "new", moment, cwd=tmp_path / "out").wait()
        if (tmp_path / "out/run.json").exists():
            complete_set(tmp_path / "out", *(path.name for path in tmp_path.glob("out/.msproj*")))
        put(tmp_path / "out", "old")
        assert "old.csv" in complete_set(tmp_path / "out")
        if status == 0:
            break
    assert status == 0


def test_writers_at_once_all_succeed_and_one_set_remains(tmp_path):
    writers = [writer(tmp_path / "out", name, times=30) for name in ("x", "y", "z")]
    assert [one.wait() for one in writers] == [0, 0, 0]
    assert len({(tmp_path / "out" / name).read_text() for name in complete_set(tmp_path / "out")}) == 1
    assert len(list(tmp_path.iterdir())) == 1


def test_two_commands_at_once_leave_the_results_of_one(tmp_path):
    commands = [[*COMMAND, name, ROOT / "configs/kenya.yaml", "-q", "-o", "out"] for name in ("project", "stable")]
    processes = [subprocess.Popen(command, cwd=tmp_path, env=ENVIRONMENT) for command in commands]
    assert [process.wait() for process in processes] == [0, 0]
    assert len({"population.csv", "stable.csv"} & complete_set(tmp_path / "out").keys()) == 1


@pytest.mark.parametrize("format", ["csv", "parquet", "xlsx"])
def test_a_full_disk_leaves_the_earlier_results(format, tmp_path):
    put(tmp_path / "out", "old")
    done = run(
        *("project", ROOT / "configs/kenya.yaml", "-o", "out", "--format", format),
        cwd=tmp_path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
    )
    assert done.returncode == 1
    assert done.stderr.startswith('error: cannot write to "out": File too large')
    assert len(done.stderr.splitlines()) == 1
    assert "old.csv" in complete_set(tmp_path / "out")
    assert len(list(tmp_path.iterdir())) == 1


def test_foreign_files_stay_and_stale_ones_go(tmp_path):
    folder = tmp_path / "out"
    put(folder, "old")
    (folder / "charts").mkdir()
    (folder / "charts/mine.png").write_text("mine")
    (folder / "link").symlink_to("nowhere")
    put(folder, "new")
    assert "new.csv" in complete_set(folder, "charts", "link")
    assert (folder / "charts/mine.png").read_text() == "mine"


@pytest.mark.parametrize("name", ["a.csv", "run.json"])
def test_a_foreign_file_is_not_overwritten(name, tmp_path):
    (tmp_path / name).write_text("mine")
    refusal(lambda: put(tmp_path, "new"), name, "not written by msproj")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]


def test_a_result_that_was_edited_is_kept(tmp_path):
    put(tmp_path / "out", "old")
    (tmp_path / "out/a.csv").write_text("edited")
    assert "a.edited-" in put(tmp_path / "out", "new")[0]
    assert [path.read_text() for path in tmp_path.glob("out/a.edited-*")] == ["edited"]


def test_a_linked_folder_stays_a_link(tmp_path):
    (tmp_path / "real").mkdir()
    (tmp_path / "link").symlink_to("real")
    msproj.rates({"rates": {"mortality": 0.1}}).write(tmp_path / "link")
    assert (tmp_path / "link").is_symlink()
    assert "mortality.csv" in complete_set(tmp_path / "real")
