"""A sum over a column has each of its parts once, or the run says what it lacks or has twice."""

import re

import numpy as np
import pytest
from pasting import trial
from support import refusal, total, values

from msproj.quantities.sums import near_total

AGED = "ages: [0, 40]\nrates: {mortality: 0.02}\n"
AREAS = {"Hills": (40211, 51377), "Coast": (120037, 98861), "Plain": (13330, 17419), "Lakes": (7723, 9901)}
WHOLE = tuple(np.sum(list(AREAS.values()), axis=0))


def lines_of(areas):
    rows = enumerate(areas.items(), 1)
    return [
        "code,area,age,value",
        *(f"{c},{a},{age},{n}" for c, (a, own) in rows for age, n in zip(("0-39", "40+"), own)),
    ]


def sum_of(*areas):
    return np.sum([AREAS[area] for area in areas], axis=0).tolist()


def pasted(warning):
    return dict([re.search(r"say (\w+): (\{.*\})", warning).groups()])


@pytest.mark.parametrize(
    "options", [{"drop": "{area: Coast}"}, {"drop": "{code: 2}"}, {"where": "{area: [Utopia, Hills, Plain, Lakes]}"}]
)
def test_a_total_is_found_though_one_of_its_parts_is_left_out(options, tmp_path):
    lines = lines_of(AREAS | {"Utopia": WHOLE})
    added = trial(tmp_path, lines, AGED, add_over="area", **options)
    refusal(added.run, '"Utopia" is the total', "line 10")
    result = added.solved()
    assert values(result.population, "value").tolist() == sum_of("Hills", "Plain", "Lakes") and not result.warnings
    found = trial(tmp_path, lines, f"{AGED}states: auto\n", columns="{state: area}", **options).solved()
    assert set(found.population["state"]) == {"Hills", "Plain", "Lakes"}


def test_a_subtotal_may_be_kept_where_none_of_its_parts_is(tmp_path):
    lines = lines_of(AREAS | {"North": sum_of("Hills", "Lakes"), "Utopia": WHOLE})
    result = trial(tmp_path, lines, AGED, add_over="area", where="{area: [North, Plain]}").run()
    assert values(result.population, "value").tolist() == sum_of("Hills", "Lakes", "Plain") and not result.warnings


def test_a_total_that_is_very_nearly_exact_is_refused(tmp_path):
    whole = (WHOLE[0] + 310, WHOLE[1] + 95)
    for lead, expected in (("the total", list(whole)), ("the parts", list(WHOLE))):
        attempt = trial(tmp_path, lines_of(AREAS | {"Utopia": whole}), AGED, add_over="area")
        assert values(attempt.solved(lead).population, "value").tolist() == expected
        assert "seems to be their total" in attempt.errors[0]


@pytest.mark.parametrize("options", [{}, {"drop": "{area: Lakes}"}])
def test_a_total_that_is_nearly_exact_is_warned_of(options, tmp_path):
    lines = lines_of(AREAS | {"Utopia": (WHOLE[0] + 1500, WHOLE[1] + 900)})
    (warning,) = trial(tmp_path, lines, AGED, add_over="area", **options).run().warnings
    assert '"Utopia"' in warning and "seems to be their total" in warning
    result = trial(tmp_path, lines, AGED, add_over="area", **pasted(warning)).run()
    assert values(result.population, "value").tolist() == sum_of(*list(AREAS)[: 4 - len(options)])
    assert not result.warnings


@pytest.mark.parametrize("cells", [1, 36])
def test_a_large_area_is_seldom_taken_for_a_near_total(cells):
    random = np.random.default_rng(cells)
    shapes = [(random.integers(3, 12), cells) for _ in range(300)]
    tables = [np.round(random.lognormal(9, 1, (size[0], 1)) * random.lognormal(0, 0.08, size)) for size in shapes]
    assert sum(near_total(numbers, 1) is not None for numbers in tables) <= 2


@pytest.mark.parametrize("totals", ["check", "ignore"])
def test_a_named_total_is_not_used_when_a_part_is_dropped_by_its_code(totals, tmp_path):
    result = trial(tmp_path, lines_of(AREAS | {"Total": WHOLE}), AGED, add_over="area", drop="{code: 2}", totals=totals)
    assert values(result.run().population, "value").tolist() == sum_of("Hills", "Plain", "Lakes")


def test_a_label_that_spoils_every_total_is_offered_for_dropping_first(tmp_path):
    lines = lines_of(AREAS | {"Of whom students": (977, 53), "Total": WHOLE})
    added = trial(tmp_path, lines, AGED, add_over="area")
    assert values(added.solved().population, "value").tolist() == list(WHOLE)
    assert added.options["drop"] == "{area: Of whom students}" and "totals" not in added.options


def test_areas_with_different_open_ages_are_added_on_the_groups_that_they_share(tmp_path):
    lines = ["area,age,value", "N,0-39,101", "N,40+,203", "S,0-19,300", "S,20-39,7", "S,40-59,11", "S,60+,409"]
    result = trial(tmp_path, lines, AGED, add_over="area").run()
    assert values(result.population, "value").tolist() == [408, 623] and not result.warnings
    refusal(trial(tmp_path, lines, "ages: [0, 40, 60]\n", add_over="area").run, "40+ cannot be divided")
    (warning,) = trial(tmp_path, lines[:5] + lines[6:], AGED, add_over="area").run().warnings
    assert 'lacks 1 row ("S"' in warning


def test_dropping_ages_that_overlap_says_what_nothing_replaces(tmp_path):
    lines = ["state,age,value", "N,0-39,101", "N,40+,203", "S,0-39,307", "S,30-59,5", "S,40-59,11", "S,60+,409"]
    refusal(trial(tmp_path, lines, f"{AGED}states: [N, S]\n").run, "overlap", "at the loss of the number 203")


def test_an_area_that_lacks_a_row_is_counted_until_absent_says_that_it_is_zero(tmp_path):
    lines = lines_of(AREAS)[:-1]
    (warning,) = trial(tmp_path, lines, AGED, add_over="area").run().warnings
    assert 'lacks 1 row ("Lakes"' in warning and "absent: 0" in warning
    result = trial(tmp_path, lines, AGED, add_over="area", absent=0).run()
    assert not result.warnings and not any("no effect" in note for note in result.assumptions)
    assert total(result.population, "value") == sum(WHOLE) - 9901


def flows(folder, counts, name="part", year=2021, **options):
    lines = [f"year,{name},value"]
    lines += [f"{y},{label},{1009 + 37 * at**2 % 101}" for y, own in counts.items() for at, label in enumerate(own)]
    return trial(folder, lines, "", "immigration", year, add_over=name, **options).run().warnings


def test_a_year_that_is_not_complete_is_warned_of_if_it_is_used(tmp_path):
    years = {2020: "abcdef", 2021: "abcd"}
    assert "lacks 2 of its 6 labels in 2021" in flows(tmp_path, years)[0]
    assert not flows(tmp_path, years, year=2020)
    assert not flows(tmp_path, years, **pasted(flows(tmp_path, years)[0]))
    quarters = {2021: ["Q1", "Q2", "Q3"]}
    assert "lacks 1 of its 4 labels in 2021" in flows(tmp_path, quarters)[0]
    assert not flows(tmp_path, quarters, where="{part: [Q1, Q2]}")


def test_a_week_53_and_merged_areas_leave_no_year_short(tmp_path):
    assert not flows(tmp_path, {2020: range(1, 54), 2021: range(1, 53)}, "week")
    assert not flows(tmp_path, {2020: range(100, 130), 2021: [*range(102, 130), 200]})


def test_a_label_need_not_occur_in_every_state(tmp_path):
    lines = ["state,town,value", "N,Ash,1013", "N,Elm,277", "S,Oak,4391"]
    result = trial(tmp_path, lines, "states: [N, S]\n", add_over="town").run()
    assert values(result.population, "value").tolist() == [1290, 4391] and not result.warnings
