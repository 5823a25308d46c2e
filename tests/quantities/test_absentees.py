"""A sex or state with no rows in one year is not taken for an observed zero."""

import pytest
from histories import SEXES, frame
from support import refusal, values

import msproj

YEARS, AREAS = range(2015, 2020), ["a", "b", "c"]
ARRIVALS = frame(10, year=YEARS, sex=SEXES, age=[0, 1], state=AREAS)
BASE = {"states": AREAS, "sexes": SEXES, "ages": [0, 1], "rates": {"mortality": 0.02}}


def arrivals(immigration):
    return values(msproj.rates(BASE | {"immigration": immigration}, year=2020).immigration, "value", state="b")


@pytest.mark.parametrize("lost", [{"state": "b"}, {"sex": "male"}, {"sex": "male", "state": "b"}])
def test_it_is_refused_where_that_year_is_pooled_or_fitted(lost):
    table = ARRIVALS.remove(year=2019, **lost)
    words = ", ".join(f"{name} {label}" for name, label in lost.items())
    refusal(lambda: arrivals({"file": table, "pool": "last 5"}), f"no rows for {words}", "2019", "absent: 0")
    refusal(lambda: arrivals({"forecast": "auto", "fit": table}), f"no rows for {words}")
    assert arrivals({"file": table, "pool": "2015-2018"}) == pytest.approx(10)
    assert arrivals({"file": table, "pool": "last 5", "absent": 0})[-1] == pytest.approx(8)


def test_a_single_age_or_a_state_that_never_appears_is_zero():
    assert arrivals({"file": ARRIVALS.remove(year=2019, age=1), "pool": "last 5"}) == pytest.approx([10, 8, 10, 8])
    assert arrivals({"file": ARRIVALS.remove(state="b"), "pool": "last 5"}).sum() == 0


@pytest.mark.parametrize("end", ["from", "to"])
def test_moves_need_each_origin_and_each_destination(end):
    moves = frame(1, year=YEARS, from_=AREAS, to=AREAS).remove(year=2017, **{end: "c"})
    counts = {"events": moves, "exposure": frame(100, year=YEARS, state=AREAS), "pool": "last 5"}
    keys = {"states": AREAS, "rates": {"mortality": 0.02, "transitions": counts}}
    refusal(lambda: msproj.rates(keys), f"no rows for {end} c in 2017")


def test_a_base_population_that_lacks_a_state_warns():
    keys = BASE | {"population": ARRIVALS.remove(year=2019, state="b"), "horizon": {"start": 2019, "end": 2020}}
    assert "no rows for state b in 2019" in " ".join(msproj.project(keys).warnings)


def said_of_rows(immigration, **keys):
    result = msproj.rates(BASE | {"immigration": immigration} | keys, year=2020)
    return [note for note in result.assumptions if "no row for" in note]


def test_an_age_that_is_left_out_of_counts_is_noted():
    table = ARRIVALS.remove(year=2018, age=1)
    [note] = said_of_rows({"file": table, "pool": "last 5"})
    assert "no row for sex female, age 1 in 2018, nor for 1 more, which counts as zero" in note
    assert not said_of_rows({"file": table, "pool": "last 5", "absent": 0})
    assert not said_of_rows({"file": table, "pool": "last 5", "age": 0})
    assert not said_of_rows(ARRIVALS.remove(year=2018, age=1, state="b"))


def test_so_is_one_within_a_wider_group_but_not_those_beyond_the_table():
    def births(ages):
        people = frame(100, age=range(60))
        keys = {"ages": {"width": 5, "open": 55}, "fertility": {"events": frame(1, age=ages), "exposure": people}}
        return " ".join(msproj.rates({"rates": {"mortality": 0.02}} | keys).assumptions)

    assert "no row" not in births(range(15, 50))
    assert "no row for age 27, which" in births([age for age in range(15, 50) if age != 27])
