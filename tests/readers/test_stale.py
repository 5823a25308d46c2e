"""Options that were written for one edition of a file, applied to another."""

import pytest
from pasting import MODEL, trial
from support import refusal, values

import msproj
from msproj.scenario.loading import parse_setting

PEOPLE = [11, 23, 37, 14, 26, 41]
HEAD, ROWS = "age,F,M", ["0-4,11,14", "5-9,23,26", "10+,37,41"]
AGED = "ages: [0, 5, 10]\n"
RATES = "rates.mortality"


def numbers(result, table="population"):
    return values(result[table], "value").tolist()


def with_block(folder, old, new, given=None, **keys):
    """The block that `inspect` gives for the old edition, beside the new one."""
    trial(folder, old)
    block = str(msproj.inspect(folder / "table.csv", options=given or {})).split("such as population:\n")[1]
    return trial(folder, new, **keys, **dict(line.strip().split(": ", 1) for line in block.splitlines()[1:]))


def remedied(attempt, lead, words, table="population"):
    (warning,) = attempt.run().warnings
    assert words in warning
    result = attempt.paste(warning, lead).run()
    assert not result.warnings
    return numbers(result, table)


def test_a_pasted_block_reads_a_year_that_is_added(tmp_path):
    attempt = with_block(
        tmp_path,
        ["age,2019,2020", "0+,0.1,0.2"],
        ["age,2019,2020,2021", "0+,0.1,0.2,0.3"],
        model="",
        key=RATES,
        year=2021,
    )
    assert numbers(attempt.run(), "mortality") == [0.3]


def test_a_pasted_block_reads_a_state_that_is_added(tmp_path):
    old, new = ["age,north,south", "0+,1,2"], ["age,north,south,west", "0+,1,2,7"]
    assert numbers(with_block(tmp_path, old, new, {"wide": "state"}, model="states: auto").run()) == [1, 2, 7]


@pytest.mark.parametrize(("lead", "expected"), [("read them", 0.3), ("meant", 0.2)])
@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (["age,2019,2020,2021,note", "0+,0.1,0.2,0.3,a"], {"column": "[2019, 2020]"}),
        ([",2019,2020,2021", "age,mx,mx,mx", "0+,0.1,0.2,0.3"], {"column": "$B:$C", "wide": "{year: line 1}"}),
    ],
)
def test_a_year_that_column_misses_is_named(lines, options, lead, expected, tmp_path):
    attempt = trial(tmp_path, lines, "", RATES, 2021, **options)
    assert remedied(attempt, lead, "leaves out the numbers for 2021", "mortality") == [expected]


@pytest.mark.parametrize(("lead", "expected"), [("headers", PEOPLE), ("meant", PEOPLE[3:] + PEOPLE[:3])])
@pytest.mark.parametrize("head", [HEAD, "age,Women (n),Men (n)"])
def test_listed_sexes_that_the_headers_contradict(head, lead, expected, tmp_path):
    attempt = trial(tmp_path, [head, *ROWS], column="[$B, $C]", wide="{sex: [male, female]}")
    assert remedied(attempt, lead, "gives the sex male to the column") == expected


@pytest.mark.parametrize(("lead", "expected"), [("headers", 0.1), ("meant", 0.2)])
def test_listed_years_that_the_headers_contradict(lead, expected, tmp_path):
    attempt = trial(tmp_path, ["age,2020,2021", "0+,0.1,0.2"], "", RATES, 2020, wide="{year: [2019, 2020]}")
    assert remedied(attempt, lead, 'gives the year 2019 to the column "2020"', "mortality") == [expected]


def test_inspect_checks_the_options_that_it_is_given(tmp_path):
    trial(tmp_path, [HEAD, *ROWS])
    found = msproj.inspect(tmp_path / "table.csv", options={"wide": {"sex": ["M", "F"]}})
    assert 'gives the sex M to the column "F"' in found.warnings[0]


def test_a_variant_that_swaps_the_file_is_checked_too(tmp_path):
    attempt = trial(
        tmp_path, [HEAD, *ROWS], MODEL + "variants: {new: {population: {file: new.csv}}}", wide="{sex: [F, M]}"
    )
    (tmp_path / "new.csv").write_text("\n".join(["age,M,F", *ROWS]))
    assert not attempt.run().warnings
    assert 'the column "M"' in msproj.rates(msproj.load(tmp_path / "scenario.yaml", variant="new")).warnings[0]


@pytest.mark.parametrize("lead", ["read on", "meant"])
@pytest.mark.parametrize(
    ("lines", "keys", "expected"),
    [
        (["area,n", "x,1", "y,2", "z,7", "Source: invented"], {"add_over": "area"}, [10, 3]),
        (["age,n", "0,1", "1,2", "2,7"], {}, [10, 3]),
        (["year,n", "2019,0.1", "2020,0.2", "2021,0.3"], {"key": RATES, "year": 2021}, [0.3, 0.2]),
    ],
)
def test_a_range_that_ends_inside_the_table(lines, keys, expected, lead, tmp_path):
    attempt, table = trial(tmp_path, lines, "", range="1-3", **keys), keys.get("key", "population").split(".")[-1]
    assert remedied(attempt, lead, "range ends at line 3", table) == [expected[lead == "meant"]]


@pytest.mark.parametrize("after", [["0-4,1,2"], ["Total,71,81"], ["5-14,1,2"], ["", "15+,1,2"], ["Median,7,8"]])
def test_a_range_may_end_above_other_numbers(after, tmp_path):
    assert not trial(tmp_path, [HEAD, *ROWS, *after], range="1-4").run().warnings


@pytest.mark.parametrize("titles", [[], ["Residents", "Revised"]])
def test_a_table_that_has_moved_is_followed(titles, tmp_path):
    table = [",2020,", HEAD, *ROWS]
    attempt = with_block(tmp_path, ["Residents", *table], [*titles, *table], {"range": "2-6"})
    assert numbers(attempt.solved()) == PEOPLE and len(attempt.errors) == 1
    assert f"names of the columns are on line {len(titles) + 2}" in attempt.errors[0]


def test_a_header_that_is_a_row_of_numbers(tmp_path):
    attempt = trial(tmp_path, ["age,n", "0,1", "1,2", "2,7"], "", header=2, columns="{age: $A}", column="$B")
    assert remedied(attempt, "", "line 2 is taken for the header") == [10]


@pytest.mark.parametrize("lead", ["read the year", "meant"])
def test_a_year_that_is_not_looked_for(lead, tmp_path):
    attempt = trial(tmp_path, ["year,n", "2024,5"], "", column="n", infer="false")
    assert remedied(attempt, lead, 'the column "year" has 2024') == [5]


@pytest.mark.parametrize(("lead", "expected"), [("leave it out", 30), ("If it is one", 33.5)])
def test_a_share_among_columns_that_are_added(lead, expected, tmp_path):
    attempt = trial(tmp_path, ["age,x,y,% change", "0+,10,20,3.5"], "", column='"$B:"', wide="area", add_over="area")
    assert remedied(attempt, lead, "takes % change for") == [expected]


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (["age,F,M", "0+,0.1,0.2"], {"column": "F"}),
        (["age,F,M", "0+,0.1,0.2"], {"column": "[F]", "wide": "sex"}),
        (["age,sex,n", "0+,F,0.1"], {"column": "n", "columns": "{age: age}", "infer": "false"}),
    ],
)
def test_a_sex_of_one_letter_is_not_given_to_the_other_in_silence(lines, options, tmp_path):
    assert '"F", and serve male too' in trial(tmp_path, lines, MODEL, RATES, **options).run().warnings[0]
    assert "used for males" in trial(tmp_path, lines, "sexes: [male]", RATES, **options).run().warnings[0]


@pytest.mark.parametrize("options", [{}, {"columns": "{sex: headings in $A}"}])
def test_a_heading_may_stand_apart_from_its_block(options, tmp_path):
    lines = ["age,n", "Females", "", "0-4,11", "5-9,23", "10+,37", "Males", "", "0-4,14", "5-9,26", "10+,41"]
    assert numbers(trial(tmp_path, lines, **options).run()) == PEOPLE


def test_captions_between_the_lines_of_a_header(tmp_path):
    top = ["", *["Geschlecht"] * 6], ["", *["weiblich"] * 3, *["männlich"] * 3], ["", *["Altersgruppen"] * 6]
    ages = ["", *["unter 5 Jahre", "5 bis unter 10 Jahre", "10 Jahre und mehr"] * 2]
    lines = [";".join(row) for row in (*top, ages, ["2020", *map(str, PEOPLE)])]
    assert numbers(trial(tmp_path, lines).run()) == PEOPLE


def test_a_star_for_the_open_end_of_an_age_group(tmp_path):
    assert numbers(trial(tmp_path, ["age,n", "*-4,11", "5-9,23", "10-*,37"], AGED).run()) == PEOPLE[:3]


def test_an_open_span_needs_no_quotes_after_set():
    assert parse_setting("column=$B:")[1].plain() == "$B:"


@pytest.mark.parametrize(
    ("options", "words"), [({"oversize": 11}, '10, not "11"'), ({"column": "[]"}, "this is empty")]
)
def test_a_value_out_of_bounds_is_shown(options, words, tmp_path):
    refusal(trial(tmp_path, [HEAD, *ROWS], **options).run, words)
