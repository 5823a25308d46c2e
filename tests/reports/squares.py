"""A model of three unlike regions, and a map of squares for it."""

import json

import polars as pl

REGIONS = ["far_north", "middle", "south"]
SEXES = ["female", "male"]


def square(x, y=50, size=1):
    return [[x, y], [x + size, y], [x + size, y + size], [x, y + size], [x, y]]


def feature(name, *rings, **properties):
    geometry = {"type": "Polygon", "coordinates": list(rings)}
    return {"type": "Feature", "properties": {"name": name} | properties, "geometry": geometry}


def mapped(folder, features=None, **keys):
    """The key `map`. `features` may be the file's whole content."""
    features = features or [feature(name, square(at)) for at, name in enumerate(REGIONS)]
    content = {"type": "FeatureCollection", "features": features} if isinstance(features, list) else features
    path = folder / "regions.geojson"
    path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    return {"map": {"file": str(path), "property": "name"} | keys}


def regions(labels=REGIONS, **more):
    def levels(*values):
        return [{"state": label, "value": value} for label, value in zip(labels, values)]

    return {
        "states": labels,
        "sexes": SEXES,
        "ages": {"width": 20, "open": 60},
        "indicators": {"working_ages": [20, 60]},
        "groups": {"side": {"upper": labels[:2]}},
        "rates": {
            "mortality": {"product": [{"by_age": {0: 0.002, 60: 0.05}}, levels(2, 1, 0.7)]},
            "transitions": [{"from": a, "to": b, "value": 0.01} for a, b in zip(labels, labels[1:] + labels[:1])],
        },
        "fertility": {"product": [{"by_age": {20: 0.1, 40: 0}}, levels(1.5, 0.8, 1)]},
        "births": {"sex_ratio": 1.05},
        "population": {"product": [{"sex": SEXES, "by_age": {0: 1000, 40: 700}}, levels(1, 3456.7, 20)]},
        "horizon": {"start": 2020, "end": 2060},
        "uncertainty": {"errors": [{"input": "fertility", "sd": 0.3, "correlation": {"state": 0}}]},
    } | more


def counted(**more):
    """With counts in three years, for a backtest."""
    rows = [
        (year, sex, age, state, 1000.0 * (1 + at) + 7 * age + 11 * (year - 2000) * (at - 1) + len(sex))
        for year in (2000, 2020, 2040)
        for sex in SEXES
        for age in (0, 20, 40, 60)
        for at, state in enumerate(REGIONS)
    ]
    return regions(population=pl.DataFrame(rows, ["year", "sex", "age", "state", "value"], orient="row"), **more)
