"""A small two-region model for the tests of assumptions, and ways to read its results."""

import msproj
from tests.support import total, value

SEXES, STATES, STEPS = ("female", "male"), ("north", "south"), (2020, 2025, 2030)


def each(pattern, north, south):
    return [
        {"sex": sex, "state": state, "by_age": pattern, "scale": scale * (1.1 if sex == "male" else 1)}
        for sex in SEXES
        for state, scale in zip(STATES, (north, south))
    ]


RATES = {
    "mortality": each({0: 0.002, 40: 0.01, 60: 0.07}, 1, 1.3),
    "transitions": [
        {"from": "north", "to": "south", "by_age": {0: 0.01, 20: 0.04, 40: 0.01}},
        {"from": "south", "to": "north", "value": 0.015},
    ],
    "emigration": 0.004,
}
BASE = {
    "states": list(STATES),
    "sexes": list(SEXES),
    "ages": {"width": 5, "open": 70},
    "rates": RATES,
    "fertility": [
        {"state": "north", "by_age": {0: 0, 15: 0.03, 25: 0.1, 35: 0.03, 45: 0}},
        {"state": "south", "by_age": {0: 0, 15: 0.08, 25: 0.15, 35: 0.04, 45: 0}},
    ],
    "births": {"sex_ratio": 1.05},
    "immigration": each({0: 2, 20: 6, 40: 1}, 1, 0.5),
    "net_migration": each({0: 1, 20: 2, 40: 0.5}, 1, 2),
    "population": each({0: 1000, 30: 900, 60: 500}, 3, 1),
    "horizon": {"start": 2020, "end": 2035},
}


def scenario(**keys):
    return {key: given for key, given in (BASE | keys).items() if given is not None}


def projected(by=None, **keys):
    return msproj.project(scenario(**keys), by=by, detail=True).tables


def rates(year=None, **keys):
    return msproj.rates(scenario(**keys), year=year).tables


def indicator(tables, name, year, sex="all", state="all"):
    return value(tables["indicators"], indicator=name, year=year, sex=sex, state=state)


def component(tables, name, year, **where):
    return total(tables["components"], name, year=year, **where)
