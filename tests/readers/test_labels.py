import math

import pytest

from msproj.readers import labels
from msproj.readers.labels import Age, LabelError

AGES = {
    Age("group", 85, math.inf): "85+|85 years and over|Y_GE85|85 Jahre und mehr|85 ans ou plus|85 y más años|≥85|"
    "85 jaar of ouder|85 år eller eldre|Y_GE85:85 years or over|85 years and older 7|.85 years and over",
    Age("group", 0, 1): "under 1|Y_LT1|<1|unter 1 Jahr|Less than 1 year|0 years|Y0",
    Age("range", 5, 9): "5-9|5 - 9|5–9|05-09|Y5-9|5 to 9 years|De 5 a 9 años|A59: 5-9|age_5_9|.5 to 9 years",
    Age("group", 5, 10): "5 bis unter 10 Jahre|5 tot 10 jaar|[5,10)",
}


@pytest.mark.parametrize(("expected", "written"), AGES.items())
def test_ages(expected, written):
    assert {label: labels.age(label) for label in written.split("|")} == dict.fromkeys(written.split("|"), expected)


@pytest.mark.parametrize("label", ["09-May", "Oct-14", "2024-05-09", "45421"])
def test_an_age_that_became_a_date_is_not_guessed(label):
    with pytest.raises(LabelError, match="date"):
        labels.age(label)


@pytest.mark.parametrize("label", ["5:9", "9-5", ".5", "adults"])
def test_other_ages_are_refused(label):
    with pytest.raises(LabelError, match="age"):
        labels.age(label)


@pytest.mark.parametrize(
    "label",
    ["2021", "2021*", "X2021", "Mid-2021", "2021JJ00", "31.12.2020", "2021-07-01", "1er janvier 2021", "Dec 31, 2020"],
)
def test_years(label):
    assert labels.period(label).first == 2021


def test_a_date_whose_year_depends_on_its_order_is_refused():
    with pytest.raises(LabelError, match="day/month"):
        labels.period("01/12/2020")


@pytest.mark.parametrize(
    ("label", "sex"),
    [("2: Females", "female"), ("Män", "male"), ("Total females", "female"), ("Total - gender", "total")],
)
def test_sexes(label, sex):
    assert labels.sex(label) == sex
