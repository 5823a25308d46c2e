"""Each remedy is pasted as it is printed. The run must get further, and end with the right numbers."""

import pytest
from pasting import MODEL, trial
from support import refusal, value, values

PEOPLE = [11, 23, 37, 14, 26, 41]
AGES = ("0-4", "5-9", "10+")
HEAD, ROWS = "age,female,male", ["0-4,11,14", "5-9,23,26", "10+,37,41"]
DECOYS = [f"{age},900,800" for age in AGES]


def long(template, sexes=("F", "M"), ages=AGES, number=str):
    cells = [(sex, age) for sex in sexes for age in ages]
    return [template.format(sex=sex, age=age, n=number(n)) for (sex, age), n in zip(cells, PEOPLE)]


def halves(template):
    return [
        *long(template.replace("#", "1"), number=lambda n: 5),
        *long(template.replace("#", "2"), number=lambda n: n - 5),
    ]


# The table, what must be among the pasted options, and the words of the remedy to take where it is not the first.
TABLES = {
    "another table below": ([HEAD, *ROWS, "", "Abroad", HEAD, *DECOYS], "range"),
    "another table with other columns": ([HEAD, *ROWS, "", "age,town,country", *DECOYS], "range"),
    "another table beside": ([f"{HEAD},,{HEAD}", *(f"{a},,{b}" for a, b in zip(ROWS, DECOYS[::-1]))], "range"),
    "summary rows": ([HEAD, *ROWS, "", "Share of young people,15,17"], "range"),
    "repeated lines": ([HEAD, *ROWS[:2], *ROWS], "range"),
    "a line that contradicts another": ([HEAD, *ROWS, "5-9,1,1"], "range"),
    "a block that contradicts another": ([HEAD, *ROWS, *DECOYS], "range"),
    "an open quote in a note": ([HEAD, '"as counted', *ROWS], "range"),
    "no header": (long("{sex},{age},{n}"), "header"),
    "a label for each area": ([f"area,{HEAD}", *(f"here,{r}" for r in ROWS), *(f"there,{r}" for r in DECOYS)], "where"),
    "a total among areas": (
        [f"area,{HEAD}", *(f"{a},{r}" for a in ("here", "Coast total") for r in DECOYS), *(f"World,{r}" for r in ROWS)],
        "where",
    ),
    "parts": (["month,sex,age,value", *halves("m#,{sex},{age},{n}")], "add_over", "add them up"),
    "quarters of events": (["period,sex,age,value", *halves("2020Q#,{sex},{age},{n}")], "add_over", "add up"),
    "dates of events": (["date,sex,age,value", *halves("2020-1#-15,{sex},{age},{n}")], "add_over", "add up"),
    "quarters of a stock": (
        ["period,sex,age,value", *long("2020Q1,{sex},{age},{n}"), *long("2020Q2,{sex},{age},7")],
        "pattern",
    ),
    "weeks across": (["sex,age,1,2,3,4", *long("{sex},{age},1,2,3,{n}", number=lambda n: n - 6)], "wide"),
    "ages under an odd name": (["sex,k,value", *long("{sex},{age},{n}", ages=(0, 5, 10))], "columns"),
    "codes beside the numbers": (["area_code,sex,age,n,se", *long("900,{sex},{age},{n},1")], "column"),
    "codes for the sexes": (["sex,age,value", *long("{sex},{age},{n}", sexes=(2, 1))], "labels"),
    "a code for all ages": ([HEAD, *ROWS, "999,71,81"], "labels"),
    "ages in another language": (
        ["sex,age,value", *long("{sex},{age},{n}", ages=("alle 5 v.", "5–9 v.", "10 v. ja yli"))],
        "labels",
    ),
    "an age that became a date": ([HEAD, ROWS[0], "09-May,23,26", ROWS[2]], "labels"),
    "an age that became a count of days": ([HEAD, ROWS[0], "43960,23,26", ROWS[2]], "labels"),
    "a first age that is not understood": (["sex,Sub 5 ani,5-9,10+", "F,11,23,37", "M,14,26,41"], "labels"),
    "words before each age": (["sex,age,value", *long("{sex},Residents {age},{n}")], "pattern"),
    "words before each age, under an odd name": (["sex,group,value", *long("{sex},Residents {age},{n}")], "pattern"),
    "groups that overlap": ([HEAD, *ROWS, "3-7,30,30"], "drop"),
    "merged cells": (
        ["sex,age,value", "F,0-4,11", ",5-9,23", ",10+,37", "M,0-4,14", ",5-9,26", ",10+,41"],
        "fill_down",
    ),
    "merged cells in two columns": (
        [
            f"kind,area,{HEAD}",
            *(f"{a},{row}" for a, row in zip(["new,here", ",", ",", ",there", ",", ","], ROWS + DECOYS)),
        ],
        "where",
    ),
    "codes for ages beside their labels": (
        [
            "sex,age,group,value",
            *long("{sex},{age},{n}", ages=("DA,Residents 0-4", "DB,Residents 5-9", "DC,Residents 10+")),
        ],
        "pattern",
    ),
    "a wrong total": ([HEAD, *ROWS, "Total,500,81"], "totals"),
}


@pytest.mark.parametrize("name", TABLES)
def test_pasting_the_remedies_gives_the_right_people(name, tmp_path):
    lines, option, *leads = TABLES[name]
    attempt = trial(tmp_path, lines)
    assert values(attempt.solved(*leads).population, "value").tolist() == PEOPLE
    assert option in attempt.options
    assert all("table.csv" in error.partition(": ")[0] for error in attempt.errors)


@pytest.mark.parametrize(
    ("cells", "lead", "expected"),
    [
        (("1.234", "2.345", "3.456"), "thousands", [1234, 2345, 3456]),
        (("1.234", "2.345", "3.456"), "fraction", [1.234, 2.345, 3.456]),
        (("1,5", "2.5", "3,25"), "", [1.5, 2.5, 3.25]),
        (("1", "-", "3"), "", [1, 0, 3]),
        (("1", "nil", "3"), "", [1, 0, 3]),
    ],
)
def test_pasting_settles_what_a_cell_means(cells, lead, expected, tmp_path):
    attempt = trial(tmp_path, ["age;value", *map(";".join, zip(AGES, cells))], "ages: [0, 5, 10]")
    assert values(attempt.solved(lead).population, "value").tolist() == expected


def test_parts_under_merged_cells_are_filled_down_and_added(tmp_path):
    lines = ["area,age,value", "a,0,1", ",5,2", "b,0,30", ",5,40"]
    assert values(trial(tmp_path, lines, "ages: [0, 5]", add_over="area").solved().population, "value").tolist() == [
        31,
        42,
    ]


def test_bare_columns_of_ages_and_people_are_told_apart(tmp_path):
    attempt = trial(tmp_path, ["0 11", "5 23", "10 37"], "ages: [0, 5, 10]")
    assert values(attempt.solved().population, "value").tolist() == PEOPLE[:3]


def test_wide_groups_are_split_on_request(tmp_path):
    people = values(trial(tmp_path, ["age,n", "0-9,10", "10+,20"], "ages: [0, 5, 10]").solved().population, "value")
    assert [people[:2].sum(), people[2]] == pytest.approx([10, 20])


def test_a_remedy_keeps_what_the_key_already_says(tmp_path):
    rows = [f"{a},{b},{row}" for a in "pq" for b in "rs" for row in (DECOYS, ROWS)[a + b == "qr"]]
    attempt = trial(tmp_path, [f"one,two,{HEAD}", *rows], where="{one: q}")
    assert values(attempt.solved().population, "value").tolist() == PEOPLE
    assert attempt.options == {"where": "{one: q, two: r}"}


@pytest.mark.parametrize(
    "label", ["No", "null", "a: b", "x, y", "#1", "01", "1.50", "it's", "{a}", "*", "[p]", "é ü", "~"]
)
def test_a_pasted_label_is_valid_yaml(label, tmp_path):
    lines = [f"area,{HEAD}", *(f'"{label}",{row}' for row in ROWS), *(f"other,{row}" for row in DECOYS)]
    assert values(trial(tmp_path, lines).solved().population, "value").tolist() == PEOPLE


@pytest.mark.parametrize(("key", "column"), [("rates.mortality", "mx"), ("probabilities.mortality", "qx")])
def test_the_column_of_a_life_table_that_suits_the_input_is_offered_first(key, column, tmp_path):
    lines = ["x,lx,mx,qx,ex", "0,1000,0.02,0.095,30", "5,905,0.01,0.049,28", "10,861,0.05,0.22,20"]
    attempt = trial(tmp_path, lines, "ages: [0, 5, 10]", key)
    assert value(attempt.solved().mortality, age=5) == pytest.approx(0.01, rel=0.01)
    assert attempt.options == {"column": column}


def test_rates_per_thousand_that_pass_for_probabilities_are_given_their_scale(tmp_path):
    attempt = trial(tmp_path, ["age,qx", "0,9", "5,4", "10,220"], "ages: [0, 5, 10]", "probabilities.mortality")
    assert value(attempt.solved().mortality, age=5) == pytest.approx(0.004 / 5, rel=0.01)


def test_a_matrix_is_asked_which_way_round_it_is(tmp_path):
    model = "states: [north, south]\n"
    attempt = trial(tmp_path, [",north,south", "north,,0.1", "south,0.2,"], model, "rates.transitions")
    assert value(attempt.solved("an origin").transitions, from_="south") == 0.2


def test_a_misspelt_state_is_renamed_and_an_unlisted_one_dropped(tmp_path):
    attempt = trial(tmp_path, ["state,value", "North,5", "Soutj,7", "Islands,2"], "states: [North, South]")
    assert values(attempt.solved().population, "value").tolist() == [5, 7]


def test_missing_rows_are_counted_and_filled_at_once(tmp_path):
    attempt = trial(tmp_path, ["sex,age,value", "F,0-4,11", "M,5-9,26", "M,10+,41"], MODEL)
    refusal(attempt.run, "table.csv", "2 other cells")
    result = attempt.solved()
    assert values(result.population, "value").tolist() == [11, 0, 0, 0, 26, 41]
    assert len(attempt.errors) == 1
    assert any("3 rows" in note for note in result.assumptions)
