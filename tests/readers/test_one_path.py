"""Inference only fills in options: once they are pasted, the numbers are the same and nothing is inferred."""

import pytest
import xlsxwriter
from pasting import MODEL, trial
from quantities import test_remedies
from readers import test_files, test_formats, test_inference, test_options, test_publishers
from support import refusal, values

import msproj
from msproj.readers import delimited, headers, inference, numbers
from msproj.scenario.loading import parse_setting

PEOPLE = [11, 23, 37, 14, 26, 41]
ROWS = ["0-4,11,14", "5-9,23,26", "10+,37,41"]
OWN = {
    "headers that no one pattern fits": (["age,Women 2020,2020_M", *ROWS], {}),
    "a letter after each year": (["age,2020 F,2020 M", *ROWS], {}),
    "headers with braces": (["age,{n} female,{n} male", *ROWS], {}),
    "a sex's letter in the stem": (["age,num_f,num_m", *ROWS], {}),
    "a tier over one name": ([",Women,Men", "age,n,n", *ROWS], {}),
    "a code for totals beside ages in headers": (
        ["sex,pop0,pop5,pop10", "2,11,23,37", "1,14,26,41", "0,25,49,78"],
        {"labels": "{0: total, 1: male, 2: female}"},
    ),
}
LAYOUTS = {
    **{name: (lines, {}) for name, lines in test_inference.LAYOUTS.items()},
    **{
        name: (lines, {"decimal": '"."'} if '"12,7' in str(lines) else {})
        for name, lines in test_publishers.LAYOUTS.items()
    },
    **test_options.LAYOUTS,
    **OWN,
}


@pytest.fixture
def forbid_inference(monkeypatch):
    def forbid():
        for module, name in (
            (inference, "completed"),
            (headers, "find_header"),
            (delimited, "_likeliest_separator"),
            (numbers, "_decimal_mark"),
        ):
            monkeypatch.setattr(module, name, lambda *_, name=name: pytest.fail(f"{name} was consulted"))

    return forbid


def assert_the_block_reads_the_same(attempt, forbid_inference, table="population"):
    inferred = attempt.run()[table]
    given = {key: parse_setting(f"{key}={text}")[1].plain() for key, text in attempt.options.items()}
    block = str(msproj.inspect(attempt.folder / attempt.file, options=given)).split("such as population:\n")[1]
    attempt.options = dict(line.strip().split(": ", 1) for line in block.splitlines())
    forbid_inference()
    assert attempt.run()[table].equals(inferred)


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout(name, tmp_path, forbid_inference):
    lines, options = LAYOUTS[name]
    year = 2021 if name in test_publishers.LAYOUTS else None
    assert_the_block_reads_the_same(trial(tmp_path, lines, year=year, **options), forbid_inference)


@pytest.mark.parametrize("name", test_remedies.TABLES)
def test_a_layout_that_needs_remedies(name, tmp_path, forbid_inference):
    lines, _, *leads = test_remedies.TABLES[name]
    attempt = trial(tmp_path, lines)
    attempt.solved(*leads)
    assert_the_block_reads_the_same(attempt, forbid_inference)


@pytest.mark.parametrize("name", test_formats.WRITERS)
def test_a_format(name, tmp_path, forbid_inference):
    assert_the_block_reads_the_same(trial(tmp_path, test_formats.written(name, tmp_path)), forbid_inference)


@pytest.mark.parametrize("name", test_files.SAVINGS)
def test_a_way_of_saving(name, tmp_path, forbid_inference):
    content, path = test_files.SAVINGS[name], tmp_path / "rates"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    assert_the_block_reads_the_same(trial(tmp_path, path, key="rates.mortality"), forbid_inference, "mortality")


def test_merged_cells_of_a_workbook(tmp_path, forbid_inference):
    with xlsxwriter.Workbook(tmp_path / "table.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.merge_range(1, 2, 1, 3, 2020)
        for at, line in enumerate(["Age,Women,Men", *ROWS], 2):
            sheet.write_row(at, 1, line.split(","))
    assert_the_block_reads_the_same(trial(tmp_path, tmp_path / "table.xlsx"), forbid_inference)


@pytest.mark.parametrize("name", OWN)
def test_awkward_headers_give_the_right_people(name, tmp_path):
    lines, options = OWN[name]
    assert values(trial(tmp_path, lines, **options).run().population, "value").tolist() == PEOPLE


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ABS with a section for each sex", {"sex": "headings in Age group (years)"}),
        ("merged years over sexes", {"wide": {"sex": "header", "year": "line 1"}, "column": "$B:"}),
        ("ONS by year", {"pattern": "population_{year}"}),
        ("ONS sex and age across", {"pattern": "{sex}{age}"}),
    ],
)
def test_what_is_inferred_is_said_in_options(name, expected, tmp_path):
    options = msproj.inspect(test_publishers.written(tmp_path, test_publishers.LAYOUTS[name])).options
    assert expected.items() <= (options | options.get("columns", {})).items()


BLOCKS = ["age,n", "Kvende,", "0-4,11", "5-9,23", "10+,37", "Karla,", "0-4,14", "5-9,26", "10+,41"]
AREAS = ["age,F,M", "Hills,,", *(f"{row[:3]},1,2" for row in ROWS), "Coast,,", *ROWS]
STATED = {
    "headings in strange words": (
        BLOCKS,
        {"columns": "{sex: headings in $A}", "labels": "{sex: {Kvende: F, Karla: M}}"},
    ),
    "headings to choose from": (AREAS, {"columns": "{area: headings in age}", "where": "{area: Coast}"}),
    "labels for columns that have none": (ROWS, {"header": "none", "wide": "{sex: [F, M]}"}),
    "a line far above": ([",F,M", "", "A title", "", "age,n,n", *ROWS], {"header": 5, "wide": "{sex: line 1}"}),
    "a span": (["age,F,M,F,M", *(f"{row},1,2" for row in ROWS)], {"column": "$B:$C"}),
    "a list beside a pattern": (
        ["age,n F,n M,n F", *(f"{row},1" for row in ROWS)],
        {"column": "[$B, $C]", "pattern": '"n {sex}"'},
    ),
}


@pytest.mark.parametrize("name", STATED)
def test_the_options_state_what_cannot_be_inferred(name, tmp_path, forbid_inference):
    lines, options = STATED[name]
    attempt = trial(tmp_path, lines, **options)
    assert values(attempt.run().population, "value").tolist() == PEOPLE
    assert_the_block_reads_the_same(attempt, forbid_inference)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"wide": "{sex: line 3}"}, ["line 3", "from 1 to 1"]),
        ({"wide": "{sex: [F, M, T]}", "column": '"$B:"'}, ["3 labels of sex for 2 columns"]),
        ({"wide": "{sex: header, year: header}"}, ["give a pattern"]),
        ({"wide": "{age: line 1}", "columns": "{age: $A}"}, ["both columns and wide"]),
        ({"column": "$F:$H"}, ["can only be in: F, M"]),
        ({"columns": "{year: headings in $A}"}, ["line 2", "no heading for their year"]),
        ({"columns": "{year: headings in $A, state: headings in $A}"}, ["only one dimension"]),
        ({"infer": "false"}, ["do not say which column", "infer: true"]),
    ],
)
def test_an_option_that_cannot_hold_is_explained(options, words, tmp_path):
    refusal(trial(tmp_path, ["age,F,M", *ROWS], **options).run, *words)


@pytest.mark.parametrize("lines", [["area,age,n", "North,0+,0.1"], [",North", "age,n", "0+,0.1"]])
def test_a_state_that_is_not_looked_for_is_not_given_to_the_others_in_silence(lines, tmp_path):
    options = {"infer": "false", "column": "n", "columns": "{age: age}"}
    result = trial(tmp_path, lines, f"{MODEL}states: [north, south]", "rates.mortality", **options).run()
    assert any('"North", and serve south too' in warning for warning in result.warnings)
