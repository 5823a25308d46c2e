"""The step that remembers its entrants must end where the plain step does, every time."""

import numpy as np
import pytest
from demography.regions import regions, scattered
from pytest import approx

import msproj
from msproj.analyses.years import moment
from msproj.demography import series
from msproj.demography.inverse import settled
from msproj.demography.onward import for_many_steps
from msproj.demography.stepper import make_step
from msproj.notes import Notes

SIZE = series.MANY_STATES + 1
PLAIN = regions(scattered(SIZE), sexes=("female", "male"))
RATES = PLAIN["rates"]
BY_COHORT = {name: given | {"age_at": "end"} for name, given in RATES.items()}
CHANGES = {
    "plain": {},
    "linear and pooled": {"method": "linear", "open_group": "pooled"},
    "finer death rates": {"rates": RATES | {"mortality": {"by_age": {0: 0.05, 1: 0.004, 12: 0.01, 30: 0.1, 40: 0.3}}}},
    "probabilities": {"rates": None, "probabilities": RATES},
    "by cohort": {"rates": BY_COHORT},
    "deaths by cohort": {"rates": RATES | {"mortality": BY_COHORT["mortality"]}},
    "moves at an age": {"moves_at_age": {"age": 10, "from": "r001", "to": "r002", "value": 0.5}},
    "the first group bears": {"fertility": {"by_age": {0: 0.1, 25: 0}}},
    "births move mothers": {"births": {"sex_ratio": 1, "mother_moves": {"from": "r001", "to": "r002", "value": 1}}},
}


def step_of(changes):
    keys = {key: given for key, given in (PLAIN | changes).items() if given is not None}
    model, notes = msproj.load(keys)._model, Notes()
    return make_step(settled(model.forces(moment(model, None, notes)), notes), notes, signed=True)


@pytest.mark.parametrize("name", CHANGES)
def test_it_ends_as_the_plain_step_does(name):
    step = step_of(CHANGES[name])
    quick = for_many_steps(step)
    people = expected = np.random.default_rng(0).uniform(1, 2, step.axes.shape)
    for factor in (1, 1, 1, 3, 1):  # people who were rescaled are no longer those remembered
        people, expected = quick.advance(factor * people).end, step.advance(factor * expected).end
        assert people == approx(expected, rel=1e-13)


def test_only_the_first_and_open_groups_need_a_series_to_leave(monkeypatch):
    quick = for_many_steps(step_of({}))
    people = quick.advance(np.ones(quick.axes.shape)).end
    leave, groups = series.Series.leave, []
    monkeypatch.setattr(series.Series, "leave", lambda self, some: groups.append(some.shape[1]) or leave(self, some))
    quick.advance(people)
    assert groups == [1, 1]
