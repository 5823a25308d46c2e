import pytest

from msproj.results import names


@pytest.mark.parametrize(
    "code", ["01001", "NA", "usa", "us_ca", "age_15_24", "zone_01", "NUTS_DE11", "_a", "=1+1", "e06_x"]
)
def test_a_code_stays_as_it_is(code):
    assert names.label(code) == code


def test_words_are_spelt_out_unless_two_would_read_alike():
    assert names.labels(["size_4_or_more", "New_York"]) == {"size_4_or_more": "size 4 or more", "New_York": "New York"}
    assert names.labels(["far_north", "far north"]) == {"far_north": "far_north", "far north": "far north"}
    assert [*map(names.heading, ["household_size", "rc13", "NUTS"])] == ["Household size", "rc13", "NUTS"]


def test_ages_and_intervals():
    assert names.age_groups([0, 0.5, 1, 2, 5]) == ["0 to under 0.5", "0.5 to under 1", "1", "2–4", "5 and over"]
    assert (names.interval(0.025, 0.975), names.interval(0.1, 0.5)) == ("95% interval", "10% to 50% quantiles")
