"""What a projection says of caps that change nothing."""

import pytest

import msproj


@pytest.mark.parametrize("age_at", ["event", "start"])
def test_migrants_who_all_come_at_the_start_are_capped_there_anyway(age_at):
    keys = {
        "ages": {"width": 10, "open": 30},
        "rates": {"mortality": 0.01},
        "population": {"by_age": {0: 100, 10: 5, 20: 100, 30: 5}},
        "net_migration": {"by_age": {0: 0, 10: -2}, "timing": "start", "age_at": age_at},
        "overdraft": "cap",
        "horizon": {"start": 0, "end": 20},
    }
    at_end, at_start = msproj.project(keys), msproj.project(keys | {"cap_at": "start"})
    assert at_start.population["population"].to_list() == pytest.approx(at_end.population["population"].to_list())
    assert any("capped there anyway" in note for note in at_start.assumptions)
