"""The levels of targets and constraints."""

import numpy as np
import pytest
from histories import frame

import msproj
from tests.model.planning import STATES, scenario

PAST = frame(1.5 + 0.01 * np.arange(20) + 0.02 * np.sin(np.arange(20)), year=range(2000, 2020))


@pytest.mark.parametrize("selectors", [[{}], [{"state": state} for state in STATES]])
def test_a_forecast_of_a_target_is_listed_once(selectors):
    tfr = [{"forecast": "trend", "fit": PAST} | own for own in selectors]
    table = msproj.project(scenario(targets={"tfr": tfr})).tables["forecasts"]
    assert len(table.filter(parameter="slope")) == len(selectors)


@pytest.mark.parametrize("age_at", ["start", "end"])
def test_a_value_by_other_ages_than_its_events_warns(age_at):
    keys = {"ages": [0, 1, 2], "horizon": {"start": 2020, "end": 2021}, "rates": {"mortality": 0.01}}
    keys |= {"population": {"by_age": {0: 100}}, "immigration": {"by_age": {0: 1}, "age_at": "end"}}
    constraint = {"total": {"event": "immigration"}, "value": {"by_age": {0: 2}, "age_at": age_at}}
    warnings = " ".join(msproj.project(keys | {"constraints": [constraint]}).warnings)
    assert ("age_at has no effect" in warnings) == (age_at == "start")
