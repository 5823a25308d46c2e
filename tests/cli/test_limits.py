"""Past a limit the answer is a refusal, in a process that may take no more than 1 GB."""

import gzip
import io
import resource
import sys

import polars as pl
import pytest
import xlsxwriter
from support import ROOT, run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
RATES = "rates: {mortality: 0.01}\n"


def capped(*arguments, cwd):
    return run(
        *arguments, cwd=cwd, timeout=120, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (10**9,) * 2)
    )


def labels(count):
    return "[" + ",".join(f"s{i}" for i in range(count)) + "]"


def far_cell():
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["value", 0.1])
        sheet.write(1_000_000, 16_000, 1)
    return stream.getvalue()


def far_cell_in_xls():
    """The fixture, with its first label moved to the last row and column that a record can name."""
    content = (ROOT / "tests/readers/fixtures/rates.xls").read_bytes()
    label = b"\xfd\x00\x0a\x00"
    assert label + bytes(4) in content
    return content.replace(label + bytes(4), label + b"\xff" * 4)


def many_rows():
    stream = io.BytesIO()
    pl.DataFrame({str(i): pl.repeat(True, 1_000_000, eager=True) for i in range(201)}).write_parquet(stream)
    return stream.getvalue()


def test_an_ordinary_run_fits(tmp_path):
    done = capped("project", ROOT / "configs/denmark.yaml", "-q", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")


def test_too_little_address_space_is_one_line_and_the_help_still_shows(tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (400_000 * 1024,) * 2)

    done = run("project", ROOT / "configs/denmark.yaml", cwd=tmp_path, preexec_fn=cap)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1) and "ulimit -v allows 400000 kB" in done.stderr
    assert run("--help", cwd=tmp_path, preexec_fn=cap).returncode == 0


def test_each_limit_is_a_refusal(tmp_path):
    scenarios = {
        "size": "#" * 3_000_000,
        "depth": "title: " + "[" * 100_000,
        "aliases": "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(30)),
        "ages": RATES + "ages: {width: 1e-9, open: 100}",
        "states": RATES + f"states: {{a: {labels(2000)}, b: {labels(2000)}, c: {labels(2000)}}}",
        "cells": RATES + f"states: {labels(19_000)}\nages: {{width: 0.1, open: 100}}",
        "pairs": f"states: {labels(19_000)}\nrates: {{mortality: 0.01, transitions: 0.1}}",
        "matrices": f"states: {labels(1500)}\nages: {{width: 1, open: 100}}\n"
        "probabilities: {mortality: 0.01}\nrates: {transitions: {from: s0, to: s1, value: 0.1}}",
        "steps": RATES + "population: 1\nhorizon: {start: 0, end: 90000}",
    }
    tables = {
        "gzip": gzip.compress(b"0" * 10**7) * 60,
        "sheet": far_cell(),
        "xls": far_cell_in_xls(),
        "late-line": b"age,value,note\n" + b"1,1,\n" * 200_000 + b"1,1," + b"x" * 1_000_000 + b"\n1,1,\n",
        "cell": b"value,note\n1," + b"x" * 200_000,
        "parquet": many_rows(),
        "columns": b"value," * 3_000_000 + b"\n1\n",
        "lines": gzip.compress(b"value\n0.1\n") + gzip.compress(b"\n" * 10**7) * 30,
        "line": gzip.compress(b"value\n") + gzip.compress(b"1 " * 10**7) * 2,
        "rows": gzip.compress(b"age,value\n") + gzip.compress(b"1,1\n" * 10**6) * 110,
    }
    for name, content in tables.items():
        (tmp_path / name).write_bytes(content)
        scenarios[name] = f"rates: {{mortality: {name}}}"
    for name, text in scenarios.items():
        (tmp_path / f"{name}.yaml").write_text(text)
    done = capped("lifetable", *(f"{name}.yaml" for name in scenarios), cwd=tmp_path)
    assert done.returncode == 2, done.stderr
    refused = [line for line in done.stderr.splitlines() if "limit" in line]
    assert [name for name in scenarios if not any(f" {name}.yaml" in line for line in refused)] == [], done.stderr
