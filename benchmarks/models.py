"""Invented models of any size, written as a scenario with CSV tables."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import yaml
from harness import seconds
from scipy.linalg import expm

SEXES, AGES, START = ["female", "male"], np.arange(101), 2025
DYING = 2e-4 + 2.5e-5 * np.exp(0.097 * AGES)
MOVING = 0.01 + 0.03 * np.exp(-0.1 * AGES) + 0.08 * np.exp(-(((AGES - 25) / 9) ** 2))
BEARING = 0.11 * np.exp(-(((AGES - 31) / 8) ** 2)) * (abs(AGES - 32) < 18)


def table(values: np.ndarray, **axes: object) -> pl.DataFrame:
    shape = [len(labels) for labels in axes.values()]
    positions = np.indices(shape, dtype=np.int32).reshape(len(shape), -1)
    columns = {name: pl.Series(labels).gather(at) for (name, labels), at in zip(axes.items(), positions)}
    return pl.DataFrame(columns | {"value": np.broadcast_to(values, shape).ravel().round(7)})


def regions(folder: Path, count: int, destinations: int, years: int, **more: object) -> Path:
    """Exit rate x destination share, with deaths and both factors of migration changing every year."""
    random, names = np.random.default_rng(count), [f"r{number:04d}" for number in range(count)]
    folder.mkdir(exist_ok=True)
    cells = {"sex": SEXES, "age": AGES, "state": names}
    level = random.uniform(0.8, 1.2, (4, count))
    table(DYING[:, None] * level[0] * [[[1]], [[1.4]]], **cells).write_csv(folder / "mortality.csv")
    table(MOVING[:, None] * level[1], **cells).write_csv(folder / "exits.csv")
    table(BEARING[15:50, None] * level[2], age=AGES[15:50], state=names).write_csv(folder / "fertility.csv")
    table(1e3 * np.exp(-np.cumsum(DYING))[:, None] * level[3], **cells).write_csv(folder / "population.csv")
    offsets = np.array([random.choice(np.arange(1, count), destinations, replace=False) for _ in names])
    origins, ends = np.repeat(np.arange(count), destinations), ((np.arange(count)[:, None] + offsets) % count).ravel()
    pairs = pl.DataFrame({"from": pl.Series(names).gather(origins), "to": pl.Series(names).gather(ends)})
    shares = [random.dirichlet(np.ones(destinations), count).ravel() for _ in range(2)]
    dated = [
        pairs.with_columns(year=pl.lit(year), value=pl.Series(share))
        for year, share in zip((START, START + years), shares)
    ]
    pl.concat(dated).write_csv(folder / "shares.csv")

    def trend(last: float) -> dict[str, object]:
        return {"by_year": {START: 1, START + years: last}}

    scenario = {
        "states": names,
        "sexes": SEXES,
        "ages": {"width": 1, "open": 100},
        "rates": {
            "mortality": {"product": ["mortality.csv", trend(0.7)]},
            "transitions": {"product": ["exits.csv", trend(1.2), "shares.csv"]},
        },
        "fertility": "fertility.csv",
        "births": {"sex_ratio": 1.05},
        "population": "population.csv",
        "horizon": {"start": START, "end": START + years},
    }
    (folder / "scenario.yaml").write_text(yaml.safe_dump(scenario | more))
    return folder / "scenario.yaml"


def outlines(folder: Path, count: int, points: int) -> dict[str, str]:
    """A map of `regions`: squares on a grid, bent so that each edge is ragged and still shared."""
    side, along = int(np.ceil(count**0.5)), np.arange(points // 4) / (points // 4)
    square = np.concatenate([np.c_[along, 0 * along], np.c_[1 + 0 * along, along]])
    square = np.concatenate([square, 1 - square, square[:1]])
    features = []
    for number in range(count):
        ring = square + divmod(number, side)
        ring += sum(np.sin(wave * ring[:, ::-1] + ring) / (7 * wave) for wave in (1, 3, 11, 37))
        geometry = {"type": "Polygon", "coordinates": [(ring / side * [9, 6] + [5, 47]).round(6).tolist()]}
        features.append({"type": "Feature", "properties": {"code": f"r{number:04d}"}, "geometry": geometry})
    folder.mkdir(exist_ok=True)
    (folder / "map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return {"file": "map.geojson", "property": "code"}


def exit_matrices(count: int, size: int, seed: int = 0) -> np.ndarray:
    """hM as the models above have it, at ages taken in turn."""
    ages = np.linspace(0, 100, count).astype(int)
    moves = (
        np.random.default_rng(seed).dirichlet(np.ones(size), (count, size)).swapaxes(1, 2) * MOVING[ages, None, None]
    )
    moves *= 1 - np.eye(size)
    return (moves.sum(axis=1, keepdims=True) + DYING[ages, None, None]) * np.eye(size) - moves


def expm_seconds(size: int, matrices: int, sample: int) -> float:
    """What scipy needs for that many matrices, scaled from a sample."""
    stack = -exit_matrices(sample, size)
    return seconds(lambda: expm(stack)) * matrices / sample
