"""`inspect` needs no scenario, and its block of options gives the totals that it shows."""

import pytest
from pasting import trial
from readers.test_inference import LAYOUTS
from support import total, value
from typer.testing import CliRunner

import msproj
from msproj.cli.commands import application

LINES = [
    "Illustrative people, in thousands",
    "Area,Age group,Women,Men",
    *("Hills,0-4,11,14", "Hills,5-9,23,26", "Hills,10+,37,41", "Hills,Total,71,81"),
    *("Coast,0-4,5,6", "Coast,5-9,7,8", "Coast,10+,9,13"),
    "Source: invented",
]


def inspected(folder, lines, *arguments):
    (folder / "table.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return CliRunner().invoke(application(), ["inspect", str(folder / "table.csv"), *arguments])


def test_it_shows_the_grid_the_roles_the_totals_and_what_it_chose(tmp_path):
    done = inspected(tmp_path, LINES)
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert done.exit_code == 0
    assert {
        "A B C D",
        "header 2 Area Age group Women Men",
        "numbers 3 Hills 0-4 11 14",
        "age: B (Age group)",
        "numbers: C (Women), D (Men)",
        "sum for female: 71, of 3 numbers",
        "where: {Area: Hills} # chosen",
    } <= set(lines)
    assert "scale: 1000" in done.stderr


def test_set_tries_other_options(tmp_path):
    assert "sum for male: 27," in inspected(tmp_path, LINES, "--set", "where.Area=Coast").stdout
    assert "sum for male: 108," in inspected(tmp_path, LINES, "--set", "add_over=Area").stdout


@pytest.mark.parametrize("name", ["chosen", *LAYOUTS])
def test_the_block_pastes_and_gives_the_totals_shown(name, tmp_path):
    lines = LAYOUTS.get(name, LINES)
    block = inspected(tmp_path, lines).stdout.split("such as population:\n")[1]
    options = dict(line.strip().split(": ", 1) for line in block.splitlines())
    people, shown = trial(tmp_path, lines, **options).run().population, msproj.inspect(tmp_path / "table.csv").totals
    for sex, expected in (("female", 71), ("male", 81)):
        assert total(people, "value", sex=sex) == value(shown, "total", sex=sex) == expected


def test_a_table_that_cannot_be_read_still_shows_its_grid(tmp_path):
    done = inspected(tmp_path, LINES, "--set", "column=Children")
    assert done.exit_code == 2
    assert "Hills" in done.stdout
    assert 'no column "Children"' in done.stderr


def test_the_end_of_a_large_file_is_shown(tmp_path):
    lines = ["year,age,note,value", *(f"{1700 + at // 100},{at % 100},{'n' * 60},{at}" for at in range(40_000))]
    assert "40001  2099  99" in inspected(tmp_path, lines).stdout


def test_a_file_that_is_not_there_is_named(tmp_path):
    done = CliRunner().invoke(application(), ["inspect", str(tmp_path / "lost.csv")])
    assert done.exit_code == 2
    assert "lost.csv" in done.stderr
