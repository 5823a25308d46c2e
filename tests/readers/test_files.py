"""One illustrative table of death rates, saved in every way that people save it."""

import gzip
import io
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter
from support import refusal

import msproj
from msproj.readers import delimited

ROWS = [["age", "female", "male"], ["0-4", 0.001234567890123, 0.002], ["5-9", 0.125, 0.25], ["10+", 1, 1.234]]
EXPECTED = [row[sex] for sex in (1, 2) for row in ROWS[1:]]


def text(between=",", end="\n"):
    return "".join(between.join(map(str, row)) + end for row in ROWS)


def workbook(**sheets):
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return stream.getvalue()


def parquet(kind=pl.Float64):
    stream = io.BytesIO()
    pl.DataFrame(ROWS[1:], {"age": pl.String, "female": kind, "male": kind}, orient="row").write_parquet(stream)
    return stream.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "rates [1].dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        mortality = {"file": path, **options}
        return msproj.rates({"sexes": ["female", "male"], "ages": [0, 5, 10], "rates": {"mortality": mortality}})

    return read


def numbers(result):
    return result.mortality["value"].to_list()


SAVINGS = {
    **{name: ("Décès\n" + text()).encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    **{f"separator {mark!r}": text(mark) for mark in (";", "\t", "|", ", ", "   ", "\xa0\xa0")},
    **{f"line end {end!r}": text(end=end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",,\n")},
    "hint": "sep=;\n" + text(";"),
    "decimal comma": text(";").replace(".", ","),
    "titles and notes": "Table 1: death rates, 2020\n\n" + text() + "\nSource: invented, 2021\n1) Provisional\n",
    "units": text().replace("male\n", "male\n-,per year,per year\n"),
    "capitals": text().upper(),
    "repeated header": text().replace("10+", "age,female,male\n10+"),
    "flags": text().replace("0.125", "0.125 p").replace("0.25", "0.25*"),
    "percent": text().replace("0.125", "12.5%"),
    "full-width digits": text().replace("0.125", "０．１２５"),
    "gzip": gzip.compress(text().encode()),
    "parquet": parquet(),
    "xlsx": workbook(notes=[["Read me"]], rates=ROWS),
    "xlsx with a number typed as text": workbook(rates=[*ROWS[:2], ["5-9", "0,125", "0,25"], ROWS[3]]),
    **{kind: (Path(__file__).parent / "fixtures" / f"rates.{kind}").read_bytes() for kind in ("xls", "ods")},
}


@pytest.mark.parametrize("name", SAVINGS)
def test_every_saving_gives_the_same_rates(name, read):
    assert numbers(read(SAVINGS[name])) == pytest.approx(EXPECTED, rel=1e-14)


def test_what_was_inferred_is_recorded(read):
    how = read(("Title\n" + SAVINGS["decimal comma"]).encode("utf-16")).run["readings"][0]
    expected = {"encoding": "utf-16", "separator": ";", "header": 2, "decimal": ",", "wide": "sex"}
    assert {key: how[key] for key in expected} == expected


def test_a_stated_decimal_mark_is_for_a_workbooks_text_alone(read):
    book = workbook(rates=[*ROWS[:3], ["10+", "1,001", 1.234]])
    refusal(lambda: read(book), '"1,001"', "decimal")
    assert numbers(read(book, decimal=","))[2::3] == pytest.approx([1.001, 1.234])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", ["empty"]),
        ("age,female,male\n", ["no rows"]),
        ("<!DOCTYPE html><p>Log in", ["HTML"]),
        (b"%PDF-1.7", ["PDF"]),
        (SAVINGS["gzip"][:-12], ["cut short"]),
        (SAVINGS["xlsx"][:900], ["workbook"]),
        (parquet()[:-20], ["Parquet"]),
        (workbook(a=ROWS, b=ROWS), ["a, b", "sheet"]),
        ("Décès\n".encode() + "Année\n".encode("cp1252") + text().encode(), ["line 2", "not UTF-8"]),
        (text().replace("5-9", "09-May"), ["line 3", "09-May", "date"]),
        (text().replace("0.125", "0,125"), ["line 3", "4 cells"]),
        (text().replace("0.125", '"0.125'), ["line 3", "quotation mark"]),
        (text(";").replace("0.25", "0,25"), ["decimal comma", "decimal point"]),
        (text().replace("0.125", "#DIV/0!").replace("0.002", "2k"), ["line 3", "#DIV/0!", "line 2", "2k"]),
        (text().replace("0.125", ".."), ["line 3", "missing", "marks"]),
        (text("   ").replace("0.125", ""), ["line 3", "2 cells"]),
        (text().replace(",male", ",mael"), ["mael"]),
    ],
    ids=lambda given: given[-1] if isinstance(given, list) else "",
)
def test_a_refusal_names_the_cause(content, words, read):
    refusal(lambda: read(content), *words)


def outcome(read, content, **options):
    try:
        return numbers(read(content, **options))
    except msproj.InputError as error:
        return error.problems


LONG = "sex,age,area,value\n" + "".join(
    f"{sex},{row[0]},{area},{row[column]}\n"
    for area in ("1", "01")
    for column, sex in ((1, "F"), (2, "M"))
    for row in ROWS[1:]
)
DOUBTFUL = {
    "stated comma": ("age,female,male\n0,1.001,1.002\n5,1.003,1.004\n10,1.005,1.006\n", {"decimal": ","}),
    "number as a mark": (text().replace("0.25", "-99"), {"marks": {"-99": 0.5}}),
    "empty as a mark": (text().replace("0.25", ""), {"marks": {"": 0.5}}),
    "codes": (LONG, {"where": {"area": "01"}}),
    "short row": (text().replace(",0.25", ""), {}),
    "long row": (text().replace("0.25", "0,25"), {}),
    "long first row": (text().replace("0.002", "0,002"), {}),
    "open quote": (text().replace("5-9", '"5-9'), {}),
    "not a number": (text().replace("0.25", "NaN"), {}),
    "infinite": (text().replace("0.25", "inf"), {}),
    "no last line end": (text().rstrip(), {}),
    "blank lines": (text().replace("5-9", "\n\n5-9") + "\n\n", {}),
    "spaces": (text().replace("0.25", " 0.25 ").replace("5-9", " 5-9 "), {}),
    "two header rows": ("age,2020,\n,female,male\n" + text().partition("\n")[2], {}),
    "note over two lines": (text() + '"A note\nin two lines"\n', {}),
    **{name: (content, {}) for name, content in SAVINGS.items() if isinstance(content, str)},
}


@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_large_file_is_read_as_a_small_one_is(name, read, monkeypatch):
    content, options = DOUBTFUL[name]
    small = outcome(read, content, **options)
    monkeypatch.setattr(delimited, "_SMALL", 0)
    assert outcome(read, content, **options) == small


def test_a_fault_far_down_a_large_file_has_its_line(read):
    lines = [f"{sex},{row[0]},{area},{row[1]}" for area in range(2000) for sex in "FM" for row in ROWS[1:]]
    content = "\n".join(["Title", "sex,age,area,value", *lines])
    assert len(content) > 200_000
    assert numbers(read(content, where={"area": 1999})) == pytest.approx(EXPECTED[:3] * 2)
    refusal(lambda: read(content + "x1", where={"area": 1999}), "line 12002", "1x1")


def test_a_plain_csv_loads_no_other_reader(tmp_path):
    (tmp_path / "people.csv").write_text("age,value\n0,1\n1+,2\n")
    scenario = {"ages": [0, 1], "population": "people.csv", "rates": {"mortality": 0.1}}
    code = f"import sys, msproj; msproj.load({scenario}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    names = {
        name.rpartition(".")[2]
        for name in loaded.stdout.split()
        if name.startswith(("msproj.readers.", "msproj.quantities."))
    }
    spared = "archives cubes packages workbook xls formulas stale strange_labels clashes sums found_states oldest"
    assert "delimited" in names and not names & set(spared.split())
