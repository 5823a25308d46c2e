"""Small scenarios with states, groups and every kind of migrant. All numbers are illustrative."""

import polars as pl

SEXES = ["female", "male"]


def regions(states=("north", "south", "east"), **more):
    """Each state is larger, more fertile and more deadly than the one before, and sends people to the next."""
    states = list(states)
    rank = pl.DataFrame({"state": states, "value": [1 + at / len(states) for at in range(len(states))]})
    return {
        "states": states,
        "sexes": SEXES,
        "ages": {"width": 5, "open": 70},
        "rates": {
            "mortality": {"product": [{"by_age": {0: 0.002, 60: 0.05}}, rank]},
            "transitions": pl.DataFrame({"from": states, "to": states[1:] + states[:1], "value": 0.02}),
            "emigration": 0.003,
        },
        "fertility": {"product": [{"by_age": {20: 0.06, 40: 0}}, rank]},
        "births": {"sex_ratio": 1.05},
        "immigration": [{"sex": SEXES, "state": states[0], "by_age": {0: 0, 20: 5, 40: 0}}],
        "population": {"product": [[{"sex": SEXES, "by_age": {0: 1000, 40: 700}}], rank]},
        "horizon": {"start": 2020, "end": 2035},
    } | more


def crossed(**more):
    moves = [
        {"dimension": "area", "from": "town", "to": "coast", "value": 0.02},
        {"dimension": "area", "from": "coast", "to": "hills", "value": 0.01},
        {"dimension": "area", "from": "hills", "to": "town", "value": 0.03},
        {"dimension": "household_size", "from": "size_1", "to": "size_4_or_more", "value": 0.05},
    ]
    states = {"area": ["town", "coast", "hills"], "household_size": ["size_1", "size_4_or_more"]}
    by_area = [{"area": area, "value": 1 + at} for at, area in enumerate(states["area"])]
    return {
        "states": states,
        "groups": {"zone": {"rural": ["Coast", "hills"]}},
        "sexes": SEXES,
        "ages": {"width": 5, "open": 70},
        "rates": {"mortality": {"product": [{"by_age": {0: 0.002, 60: 0.05}}, by_area]}, "transitions": moves},
        "fertility": {"product": [{"by_age": {20: 0.04, 40: 0}}, by_area]},
        "births": {"sex_ratio": 1.05},
        "population": [{"sex": SEXES, **states, "by_age": {0: 1000, 40: 700}}],
        "horizon": {"start": 2020, "end": 2035},
    } | more


def earlier(result):
    """Its record and tables, without what the first release did not write."""
    is_new = ("group_", "components") if result.run["command"] == "compare" else ("group_",)
    record = {key: value for key, value in result.run.items() if key not in ("baseline", "fit")}
    return record, {name: table for name, table in result.tables.items() if not name.startswith(is_new)}
