"""Keys of `estimate` that some kinds of record have no use for."""

import polars as pl
import pytest

import msproj

COUNTS = {"counts": pl.DataFrame({"from": ["a"], "to": ["dead"], "events": [10], "exposure": [3650.0]})}
SURVEY = {"survey": pl.DataFrame({"state": ["a", "b", "a"]})}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (COUNTS | {"time_unit": "days"}, "time_unit has no effect on counts, whose exposure is taken to be in years"),
        (COUNTS | {"categories": {"smoker": "no"}}, "categories has no effect on piecewise"),
        (SURVEY | {"invalid": "drop"}, "invalid has no effect on a survey"),
    ],
)
def test_an_idle_key_warns(keys, words):
    assert words in " ".join(msproj.estimate({"states": ["a", "b"], "estimate": keys}).warnings)
