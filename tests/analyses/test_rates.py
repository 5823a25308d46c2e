"""Which years `rates` shows."""

import pytest

import msproj


@pytest.mark.parametrize("horizon", [{}, {"horizon": {"start": 2000, "end": 2020}}])
def test_shares_that_alone_change_with_time_are_shown_for_each_year(horizon):
    keys = {
        "states": ["a", "b"],
        "ages": {"width": 10, "open": 60},
        "rates": {"mortality": 0.02},
        "moves_at_age": {"from": "a", "to": "b", "age": 20, "by_year": {2000: 0.1, 2010: 0.9}},
    }
    shares = msproj.rates(keys | horizon)["moves_at_age"].filter(age=20)
    assert shares["year"].to_list() == [2000, 2010]
    assert shares.row(1)[-1] == pytest.approx(0.9)
