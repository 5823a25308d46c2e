"""Damaged scenarios and tables end in a result or in a message, never in a traceback.

MSPROJ_MUTATIONS=5000 tries more of them.
"""

import contextlib
import os
import random
import re

import pytest
from support import ROOT

import msproj
from msproj.readers import delimited

ROUNDS = int(os.environ.get("MSPROJ_MUTATIONS", 120))
PIECES = [
    *(
        "",
        " ",
        "\n",
        "\t",
        ",",
        ";",
        '"',
        "'",
        ":",
        "-",
        "+",
        "\\",
        "[",
        "]",
        "{",
        "}",
        "[]",
        "{}",
        "*a",
        "~",
        "\0",
        "é",
    ),
    *("0", "1", "-1", "2.5", "1,5", "1e309", "1e300", "1e-300", "nan", "inf", "999999", "2020", "2020-2025", "²", "٣"),
    *(
        "total",
        "all",
        "unknown",
        "dead",
        "birth",
        "Y_OPEN",
        "0-4",
        "85+",
        "female",
        "age",
        "year",
        "state",
        "to",
        "value",
    ),
]
OPTIONS = [
    *({"header": line} for line in (1, 2, 3, 9)),
    *({"wide": name} for name in ("age", "year", "sex", "state", "to")),
    *({"separator": mark} for mark in (";", "space", "é")),
    *({"where": {name: "female"}} for name in ("sex", "year", "value")),
    *({"column": name} for name in ("value", "age", "2020", "pop")),
    *({"columns": {name: "age"}} for name in ("age", "year", "state")),
    *({"encoding": name} for name in ("utf-16", "hex", "idna")),
    {"decimal": ","},
    {"fill_down": True},
    {"rows": "to"},
    {"split": "smooth"},
    {"age_width": 2},
    {"marks": {"": 0}},
    {"unknown_ages": "spread"},
    {"labels": {"north": "total"}},
]
LABELS = [
    (sex, age, state) for sex in ("female", "male") for age in ("0-4", "5-9", "10+") for state in ("north", "south")
]
TABLES = [
    "year,sex,age,state,value\n" + "".join(f"2020,{','.join(labels)},0.25\n" for labels in LABELS),
    "sex,age,state\\time\t2020\t2025\n" + "".join(f"{','.join(labels)}\t1 p\t2\n" for labels in LABELS),
    "state;age;2020;;2025;\n;;female;male;female;male\n" + "".join(f"{s};{a};1;2;3;0,5\n" for _, a, s in LABELS[:6]),
    "Title\n\n Age  Female  Male  Total\n 0-4  1  2  3\n 5-9  1  1  2\n Y_OPEN  1  3  4\n UNK  1  0  "
    "1\n Total  4  6  10\n",
    "age,pop_f_2020,pop_m_2020\nnorth,,\n0,1,2\n5,1,2\n10,1,2\nsouth,,\n0,1,2\n5,1,2\n10,1,2\n",
    "from,north,south\nnorth,0,0.1\nsouth,0.2,0\n",
]


def mutated(text, chance):
    for _ in range(chance.choice([1, 1, 2, 3])):
        parts = re.findall(chance.choice([r"[\w.+-]+|[^\w]", r"[\w.+-]+|[^\w]", r".*\n|.+"]), text) or [""]
        at, other = chance.randrange(len(parts)), chance.choice(parts)
        if chance.random() < 0.5:  # prefer a word or number, which leaves the syntax whole
            at = chance.choice([i for i, part in enumerate(parts) if part[:1].isalnum()] or [at])
        action = chance.randrange(10)
        if action == 0:
            parts = parts[:at]
        elif action == 1:
            parts = [chance.choice(PIECES) if part == other else part for part in parts]
        else:
            parts[at] = chance.choice([chance.choice(PIECES), chance.choice(PIECES), other, parts[at] + other, ""])
        text = "".join(parts)
    return text


def survives(scenario, shown):
    """Whether it was accepted. Any error but bad input or no solution fails the test."""
    try:
        with contextlib.suppress(msproj.InputError, msproj.SolutionError):
            loaded = msproj.load(scenario)
            msproj.check(loaded)
            msproj.rates(loaded)
            return True
    except Exception as error:
        error.add_note(f"The input was:\n{shown}")
        raise
    return False


@pytest.mark.parametrize("number", range(len(TABLES)))
def test_damaged_tables(number, tmp_path, monkeypatch):
    accepted = []
    for seed in range(ROUNDS):
        chance = random.Random(f"{number} {seed}")
        monkeypatch.setattr(delimited, "_SMALL", chance.choice([0, 100_000]))
        text = mutated(TABLES[number], chance)
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        table = {"file": str(tmp_path / "t.csv")} | (chance.choice(OPTIONS) if chance.random() < 0.3 else {})
        scenario = {"sexes": ["female", "male"], "ages": {"width": 5, "open": 10}, "states": ["north", "south"]}
        scenario |= {"rates": {"mortality": 0.01}} | chance.choice(
            [
                {"rates": {"mortality": table}},
                {"rates": {"mortality": 0.01, "transitions": table}},
                {"rates": {"mortality": {"events": table, "exposure": table}}},
                {"population": table, "horizon": {"start": 2020, "end": 2025}},
                {"immigration": table},
            ]
        )
        scenario.pop(chance.choice(["sexes", "ages", "states", "", "", "", ""]), None)
        accepted.append(survives(scenario, f"{text!r}\n{scenario}"))
    assert any(accepted) and not all(accepted)


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.stem)
def test_damaged_scenarios(path, tmp_path):
    original = re.sub(r"(?m)(^| +)#.*", "", path.read_text(encoding="utf-8"))
    (tmp_path / "sample_inputs").symlink_to(ROOT / "sample_inputs")
    (tmp_path / "configs").mkdir()
    accepted = []
    for seed in range(ROUNDS // 6):
        text = mutated(original, random.Random(f"{path.stem} {seed}"))
        (tmp_path / "configs/s.yaml").write_text(text, encoding="utf-8")
        accepted.append(survives(tmp_path / "configs/s.yaml", text))
    assert not all(accepted)
