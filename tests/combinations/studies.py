"""Generated `estimate` blocks, one of each kind in turn, on invented records."""

import polars as pl
from estimation import simulated


def _panel(seed, deaths="exact", **options):
    records = simulated.panel(250, seed, simulated.CONSTANT, deaths=deaths, **options)
    return records, {"death_times": deaths}


def _markov(seed):
    records, keys = _panel(seed)
    covariates = [{"from": "healthy", "to": "dead", "terms": "age"}, {"from": "disabled", "terms": "sex"}]
    return "panel", records, keys | {"covariates": covariates, "age_within_gaps": True, "step": 1}


def _logit(seed):
    records, keys = _panel(seed, "interval", gaps=(2, 2), missed=0.1)
    return "panel", records, keys | {"model": "logit", "interval": 2}


def _piecewise(seed):
    records = simulated.episodes(300, seed, simulated.CONSTANT)
    impossible = records.head(1).with_columns(id=pl.col("id") - 1, stop=pl.col("start") - 1)
    return "episodes", pl.concat([impossible, records]), {"periods": [2000, 2006, 2020], "invalid": "drop"}


def _poisson(seed):
    records = simulated.episodes(300, seed, simulated.CONSTANT).with_columns(pl.col("start", "stop") * 12)
    keys = {"covariates": [{"terms": "education"}], "categories": {"education": "middle"}, "time_unit": "months"}
    return "episodes", records, keys | {"model": "poisson", "time_scale": "duration"}


def _counts(seed):
    rows = [(origin, to, 20 + seed % 7 + at, 900.0) for at, (origin, to) in enumerate(simulated.PAIRS)]
    return "counts", pl.DataFrame(rows, schema=["from", "to", "events", "exposure"], orient="row"), {}


def _survey(seed):
    return "survey", _panel(seed)[0].filter(time=0), {"covariates": [{"terms": "age"}]}


def _spline(seed):
    return "survey", _survey(seed)[1], {"covariates": [{"terms": "spline(age)"}], "knots": {"age": [60, 70, 85]}}


def _mistakes(seed):
    records, keys = _panel(seed)
    records = records.with_columns(pl.col("state").replace("dead", "heart"))
    return "panel", records, keys | {"misclassification": {"healthy": {"disabled": 0.02}}, "causes": ["heart"]}


def _occupation(seed):
    records = simulated.episodes(100, seed, simulated.CONSTANT)
    return "episodes", records, {"model": "aalen-johansen", "times": [75, 80]}


KINDS = (_markov, _logit, _piecewise, _poisson, _counts, _survey, _spline, _mistakes, _occupation)


def study(number, folder):
    source, records, keys = KINDS[number % len(KINDS)](number)
    folder.mkdir(parents=True, exist_ok=True)
    records.write_csv(folder / "records.csv")
    scenario = simulated.study(source, str(folder / "records.csv"), **keys)
    scenario["estimate"][source] |= {"date_order": "day-month"} if number % len(KINDS) == 0 else {}
    return scenario
