"""Numbers that a table gives to one state or sex do not serve another in silence."""

import pytest
from pasting import trial
from support import values

AGED = "ages: [0, 40]\n"
STATES, SEXES = f"{AGED}states: [North, South]\n", f"{AGED}sexes: [female, male]\n"
ONE, TWO = ["0-39,0.01", "40+,0.02"], ["0-39,0.01,0.03", "40+,0.02,0.04"]


def warnings(folder, lines, model, **options):
    return trial(folder, lines, model, "rates.mortality", **options).run().warnings


@pytest.mark.parametrize(
    ("lines", "model", "options", "owner"),
    [
        (["age,mx_North,mx_South", *TWO], STATES, {"column": "mx_North"}, "North"),
        (["age,North mx,South mx", *TWO], STATES, {"pattern": '"{r} {k}"', "where": "{r: North, k: mx}"}, "North"),
        (["Death rates for North", "Invented", "age,mx", *ONE], STATES, {}, "North"),
        (["age,value", "Males", *ONE, "Females", *ONE], SEXES, {"header": 1, "range": "6-7"}, "Females"),
        (
            ["area,age,value", *(f"{a},{r}" for a in "NS" for r in ONE)],
            f"{AGED}states: [N, S]\n",
            {"range": "1-3"},
            "N",
        ),
    ],
)
def test_rates_of_one_are_not_lent_to_the_others_in_silence(lines, model, options, owner, tmp_path):
    (warning,) = warnings(tmp_path, lines, model, **options)
    assert f'those of "{owner}"' in warning
    name, _, everyone = warning.partition("If that is meant, say ")[2].partition(". ")[0].partition(": ")
    assert not warnings(tmp_path, lines, model, **options, **{name: everyone})


@pytest.mark.parametrize(
    ("title", "states"),
    [
        ("North and South", "North, South"),
        ("Northern rates", "North, South"),
        ("Table 1 a", "1, a"),
        ("Rates by single year of age", "single, married"),
        ("North America", "North, South"),
    ],
)
def test_a_title_that_names_no_one_state_is_no_alarm(title, states, tmp_path):
    assert not warnings(tmp_path, [title, "age,mx", *ONE], f"{AGED}states: [{states}]\n")


@pytest.mark.parametrize("options", [{}, {"sex": "male"}])
def test_the_numbers_of_one_sex_are_not_given_to_the_other_in_silence(options, tmp_path):
    lines, model = ["age,female,male", *TWO], f"{AGED}sexes: [male]\n"
    (warning,) = warnings(tmp_path, lines, model, column="$B", **options)
    assert '"female", but they are used for males' in warning and warning.endswith("labels: {female: male}")
    assert not warnings(tmp_path, lines, model, column="$B", labels="{female: male}", **options)
    assert not warnings(tmp_path, lines, model, column="$C", **options)


BIRTHS = "  exposure: {by_age: {0: 1000}}\nages: [0, 15, 30, 50]\nsexes: [female, male]\nbirths: {sex_ratio: 1.05}\n"
BIRTHS += "rates: {mortality: 0.02}\n"


def by_sex(header):
    return [f"age,{header},value", "15-29,F,48", "15-29,M,52", "30-49,F,29", "30-49,M,31"]


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (["age,Boys,Girls", "15-29,52,48", "30-49,31,29"], {"column": "Girls"}),
        (["age,Male,Female", "15-29,52,48", "30-49,31,29"], {"column": "Female"}),
        (by_sex("sex of child"), {"where": "{sex of child: F}"}),
    ],
)
def test_births_of_girls_alone_are_warned_of(lines, options, tmp_path):
    (warning,) = trial(tmp_path, lines, BIRTHS, "fertility.events", **options).run().warnings
    assert "births of girls" in warning and "add_over: sex" in warning
    result = trial(tmp_path, lines, BIRTHS, "fertility.events", **options).paste(warning).run()
    assert values(result.fertility, "value", age=15) == pytest.approx([0.1]) and not result.warnings
    assert not trial(tmp_path, lines, BIRTHS, "fertility.events", sex="female", **options).run().warnings


def test_a_column_of_children_per_woman_is_no_column_of_girls(tmp_path):
    lines = ["age,Children per woman", "15-29,0.08", "30-49,0.04"]
    assert not trial(tmp_path, lines, BIRTHS.partition("\n")[2], "fertility").run().warnings


def test_the_sex_of_the_parent_may_be_chosen(tmp_path):
    lines = by_sex("sex of parent")
    assert not trial(tmp_path, lines, BIRTHS, "fertility.events", where="{sex of parent: F}").run().warnings
