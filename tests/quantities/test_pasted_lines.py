"""Remedies for the model's axes, for limits, for formulas and for options that do not fit: each is pasted."""

import polars as pl
import pytest
import xlsxwriter
from pasting import MODEL, trial
from support import refusal, value, values

import msproj
from msproj import limits
from msproj.readers.arithmetic import calculated

PEOPLE = [11, 23, 37, 14, 26, 41]
HEAD, ROWS = "age,female,male", ["0-4,11,14", "5-9,23,26", "10+,37,41"]
AGED = "ages: [0, 5, 10]\n"


def people(result):
    return values(result.population, "value").tolist()


@pytest.mark.parametrize(
    ("lines", "model", "lead", "expected"),
    [
        (["age,n", "0-4,1", "5-9,2", "10+,4"], "ages: {width: 5, open: 85}", "", [1, 2, 4]),
        (["age,n", "0-4,1", "5-9,2", "10-14,4", "15+,8"], "ages: {width: 10, open: 30}", "", [3, 12]),
        (["age,n", "0-4,1", "5-9,2", "10+,4"], "ages: {width: 1, open: 10}", "wider groups", [1, 2, 4]),
        (["age,n", "0,1", "5,2", "10,4"], "ages: {width: 1, open: 10}", "wider groups", [1, 2, 4]),
        (["sex,age,n", "Total,0-4,1", "Total,5-9,2", "Total,10+,4"], MODEL, "", [1, 2, 4]),
        (["age,n", "birth,1", "5,2", "10,4"], AGED, "", [1, 2, 4]),
    ],
)
def test_the_model_is_brought_to_the_table(lines, model, lead, expected, tmp_path):
    attempt = trial(tmp_path, lines, model)
    assert people(attempt.solved(lead)) == expected and attempt.errors


def test_death_rates_that_stop_early_get_a_lower_open_age(tmp_path):
    attempt = trial(tmp_path, ["age,mx", "0,0.1", "5,0.2", "10,0.3", "15,."], "ages: [0, 5, 10, 15]", "rates.mortality")
    assert values(attempt.solved().mortality, "value")[:3].tolist() == [0.1, 0.2, 0.3]
    assert attempt.model == "ages: {width: 5, open: 10}\n"


def test_probabilities_of_a_cause_get_a_higher_open_age(tmp_path):
    lines = ["cause,age,qx", "heart,0,0.1", "heart,5,0.2", "heart,10,0.3"]
    attempt = trial(tmp_path, lines, "ages: [0, 5]", "probabilities.mortality")
    assert len(attempt.solved().mortality) == 3 and attempt.model == "ages: {width: 5, open: 10}\n"


@pytest.mark.parametrize(
    "options",
    [
        {"sheet": "Data"},
        {"rows": "from"},
        {"separator": "pipe"},
        {"encoding": "utf-99"},
        {"encoding": "ascii"},
        {"header": 40},
        {"header": 2},
        {"range": "40-"},
        {"where": "{area: Cost}"},
        {"absent": -1},
        {"columns": "{age: agee}"},
        {"columns": "{agee: age}"},
        {"wide": "sexx"},
        {"wide": "{sex: top}"},
        {"column": "[female, mael]"},
        {"column": '"female:male"'},
        {"where": "{aera: Coast, age: 0+}"},
        {"drop": "{aera: Hills}"},
        {"add_over": "aera"},
        {"pattern": '{aera: "{kind}t"}', "where": "{kind: Coas}"},
    ],
    ids=str,
)
def test_an_option_that_does_not_fit_is_replaced(options, tmp_path):
    attempt = trial(tmp_path, ["Résidents", "", f"area,{HEAD}", *(f"Coast,{row}" for row in ROWS)], **options)
    assert people(attempt.solved()) == PEOPLE and len(attempt.errors) == 1


@pytest.mark.parametrize(("head", "column"), [("age,people,other", "peple"), ("age,n,n", "n")])
def test_a_column_that_is_misspelt_or_repeated_is_named(head, column, tmp_path):
    assert people(trial(tmp_path, [head, *ROWS], AGED, column=column).solved()) == PEOPLE[:3]


def test_a_span_of_columns_may_run_backwards(tmp_path):
    assert people(trial(tmp_path, [HEAD, *ROWS], column="$C:$B").run()) == PEOPLE


def test_a_misspelt_sheet_is_named(tmp_path):
    attempt = trial(tmp_path, workbook(tmp_path, 23), AGED, sheet="Shet1", calculate="true")
    assert people(attempt.solved()) == PEOPLE[:3] and attempt.options["sheet"] == "Sheet1"


def test_bare_ages_get_their_width(tmp_path):
    attempt = trial(tmp_path, ["age,mx", "0,0.1", "2,0.2", "4,0.3"], "ages: {width: 1, open: 4}", "rates.mortality")
    assert values(attempt.solved("each stands").mortality, "value").tolist() == [0.1, 0.1, 0.2, 0.2, 0.3]


def test_bare_ages_may_leave_out_those_between(tmp_path):
    attempt = trial(tmp_path, ["age,n", "0,1", "2,2", "4,3"], "ages: {width: 1, open: 4}", absent=0)
    assert people(attempt.solved("purpose")) == [1, 0, 2, 0, 3]


def test_a_row_for_births_gets_ages_at_the_start(tmp_path):
    attempt = trial(tmp_path, ["age,n", "birth,1", "0-4,2", "5-9,4", "10+,8"], AGED, "immigration")
    assert values(attempt.solved().immigration, "value").tolist() == [1, 2, 4, 8]
    assert attempt.options == {"age_at": "start"}


def test_a_rate_that_ends_inside_a_group(tmp_path):
    lines = ["age,rate", "0-4,0.1", "5-9,0.2", "10-14,0.3", "20+,0.4"]
    attempt = trial(tmp_path, lines, AGED, "rates.emigration", absent=0)
    assert values(attempt.solved().emigration, "value").tolist() == [0.1, 0.2, 0.3, 0, 0.4]
    assert "lies inside" in attempt.errors[0] and attempt.model == "ages: {width: 5, open: 20}\n"


@pytest.mark.parametrize("note", ["x" * 140_000, "a,1,2,3,4"], ids=["a long cell", "a long row"])
def test_a_line_that_cannot_be_read_is_left_out(note, tmp_path):
    assert people(trial(tmp_path, [HEAD, ROWS[0], note, *ROWS[1:]]).solved("not needed")) == PEOPLE


def test_mixed_encodings_are_read_as_one(tmp_path):
    text = "\n".join([HEAD, *ROWS]).encode()
    (tmp_path / "mixed.csv").write_bytes("Décès\n".encode() + "Année\n".encode("cp1252") + text)
    assert people(trial(tmp_path, tmp_path / "mixed.csv").solved()) == PEOPLE


def test_columns_that_give_one_cell_are_chosen_where_there_is_no_grid(tmp_path):
    frame = pl.DataFrame({"age": [0, 5, 10], "F": PEOPLE[:3], "M": PEOPLE[3:], "Men": 7, "tags": [[1], [2], []]})
    frame.write_parquet(tmp_path / "table.parquet")
    attempt = trial(tmp_path, tmp_path / "table.parquet", range="1-3")
    assert people(attempt.solved()) == PEOPLE and len(attempt.errors) == 2


def test_numbers_above_the_first_heading_are_left_for_another_part(tmp_path):
    lines = [HEAD, "0+,1,2", "2020,,", *ROWS]
    assert people(trial(tmp_path, lines, columns="{year: headings in $A}").solved()) == PEOPLE


def test_quarters_across_the_top_replace_a_stated_wide(tmp_path):
    assert people(trial(tmp_path, ["age,2020-01-01,2020-04-01", *ROWS], AGED, wide="year").solved()) == PEOPLE[:3]


def test_rates_are_chosen_from_and_not_added(tmp_path):
    lines = ["area,value", "a,0.1", "Total,0.2", "b,0.3"]
    assert value(trial(tmp_path, lines, "", "rates.mortality", add_over="area").solved().mortality) == 0.2


def test_a_wrong_scale_for_probabilities_is_replaced(tmp_path):
    attempt = trial(tmp_path, ["age,qx", "0,9", "5,4", "10,220"], AGED, "probabilities.mortality", scale=0.01)
    attempt.solved()
    assert attempt.options == {"scale": "0.001"}


@pytest.mark.parametrize("gap", [["2021,5+,:"], []], ids=["no number", "no row"])
def test_a_year_with_a_gap_is_left_out(gap, tmp_path):
    lines = ["year,age,value", "2020,0-4,0.1", "2020,5+,0.2", "2021,0-4,0.3", *gap]
    attempt = trial(tmp_path, lines, "ages: [0, 5]", "rates.mortality", 2021)
    assert values(attempt.solved("that year").mortality, "value").tolist() == [0.1, 0.2]


def test_a_group_that_a_span_cuts_is_kept(tmp_path):
    attempt = trial(tmp_path, [HEAD, *ROWS], "sexes: [female, male]", where="{age: 0-7}")
    (warning,) = attempt.run().warnings
    result = attempt.paste(warning).run()
    assert people(result) == [34, 40] and not result.warnings


def workbook(folder, middle):
    with xlsxwriter.Workbook(folder / "table.xlsx") as book:
        sheet = book.add_worksheet()
        for at, row in enumerate([["age", "value"], ["0-4", 11], ["5-9", middle], ["10+", "=SUM(B2:B3)+3"]]):
            sheet.write_row(at, 0, row)
    return folder / "table.xlsx"


def test_plain_formulas_are_calculated_on_request(tmp_path):
    attempt = trial(tmp_path, workbook(tmp_path, "=($B$2+0.5)*2"), AGED)
    assert people(attempt.solved()) == PEOPLE[:3] and attempt.options == {"calculate": "true"}
    attempt = trial(tmp_path, workbook(tmp_path, "=ROUND(B2*2.1,0)"), AGED, calculate="true")
    refusal(attempt.run, "line 3", "beyond calculate")


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-A1+B1*2/4", -4.5),
        ("sum(B1:A1, 1)-SUM(A1)", 4),
        *((text, None) for text in ("A1^2", "A1**2", "A1//2", "10%", "A1/0", "C1", "D1", "E1", "A0", "A9", "A2", "")),
        *((text, None) for text in ("A1:B1", "SUM(A1:C1)", "Other!A1", "1,2", "SUM(A1,,B1)", "A1 B1", "LOG10(A1)")),
    ],
)
def test_only_what_a_spreadsheet_would_give_is_calculated(formula, expected):
    assert calculated({(1, 0): formula}, [[6.0, 3, "", "7", True], [0.0]]).get((1, 0)) == expected


@pytest.mark.parametrize(
    ("limit", "size"),
    [("TABLE_BYTES", 20), ("IRREGULAR_TABLE_BYTES", 20), ("LINE_BYTES", 8), ("TABLE_COLUMNS", 2), ("SHEET_CELLS", 4)],
)
def test_a_limit_on_text_is_raised(limit, size, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, limit, size)
    attempt = trial(tmp_path, [HEAD, *ROWS])
    assert people(attempt.solved()) == PEOPLE and list(attempt.options) == ["oversize"]


@pytest.mark.parametrize(("limit", "size"), [("WORKBOOK_BYTES", 5000), ("SHEET_CELLS", 4)])
def test_a_limit_on_workbooks_is_raised(limit, size, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, limit, size)
    attempt = trial(tmp_path, workbook(tmp_path, 23), AGED)
    assert people(attempt.solved()) == PEOPLE[:3] and "oversize" in attempt.options


def test_no_limit_is_raised_unasked_or_without_end(tmp_path, monkeypatch):
    attempt = trial(tmp_path, [HEAD, *ROWS], oversize=2)
    assert any("oversize: 2 has no effect" in note for note in attempt.run().assumptions)
    monkeypatch.setattr(limits, "TABLE_COLUMNS", 2)
    assert "oversize: 2" in msproj.inspect(tmp_path / "table.csv").problems[0]
    monkeypatch.setattr(limits, "TABLE_BYTES", 2)
    assert "say" not in refusal(attempt.run, "more than oversize can allow")
