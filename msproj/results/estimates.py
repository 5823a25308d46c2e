"""How to read an estimate: its scale, its ratios, its sample and its reference levels."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from msproj.errors import listed
from msproj.results import names
from msproj.scenario.estimation import Estimate

_Tables = Mapping[str, pl.DataFrame]


@dataclass(frozen=True)
class Scale:
    model: str
    coefficients: str  # what they are
    column: str = ""  # the same, as a heading
    ratio: str = ""  # what a covariate's exponential is called
    short: str = ""


_RATES = ("logarithms of rates per person-year", "log rate")
_HAZARD, _ODDS = ("hazard ratio", "HR"), ("odds ratio", "OR")
_SCALES = {
    "markov": Scale("A Markov model in continuous time", *_RATES, *_HAZARD),
    "poisson": Scale("A Poisson regression", *_RATES, *_HAZARD),
    "piecewise": Scale("Events over exposure in each cell", *_RATES),
    "cox": Scale("Cox's proportional hazards", "logarithms of hazard ratios", "log HR", *_HAZARD),
    "imach": Scale("A logit model in short steps", "log odds of each move against staying", "log odds", *_ODDS),
    "logit": Scale("A logit model between waves", "log odds of each move against staying", "log odds", *_ODDS),
    "prevalence": Scale("A logit model of prevalence", "log odds of each state against the first", "log odds", *_ODDS),
    "aalen-johansen": Scale("Aalen and Johansen's estimator", ""),
}
_ERRORS = {
    "model": "from the model's own standard errors",
    "robust": "from robust standard errors, which allow for the survey's design",
    "bootstrap": "the percentiles of {bootstrap:,} bootstrap fits",
}


def _block(record: Mapping[str, Any]) -> Estimate:
    return Estimate.model_construct(**record["scenario"]["estimate"])


def scale_of(record: Mapping[str, Any]) -> Scale:
    return _SCALES[_block(record).kind]


def ratios(record: Mapping[str, Any], tables: _Tables) -> pl.DataFrame:
    """The coefficients, with `ratio`, `ratio_lower` and `ratio_upper` where the exponential has that meaning.

    It has none for an intercept, nor for the parts of a curve, which act only together.
    """
    table, has_ratio = tables["coefficients"], []
    for _, terms in table.with_row_index().group_by("from", "to"):
        factors = [term.split(":") for term in terms["term"]]
        curved = {found[1] for own in factors for one in own if (found := re.fullmatch(r"spline\((.+)\)\d+", one))}
        curved |= {one for own in factors for one in own if own.count(one) > 1}
        for at, own in zip(terms["index"], factors):
            if own != ["intercept"] and not any(one in curved or one.startswith("spline(") for one in own):
                has_ratio.append(at)
    chosen = pl.int_range(pl.len()).is_in(has_ratio) & bool(scale_of(record).ratio)
    columns = {"ratio": "estimate", "ratio_lower": "lower", "ratio_upper": "upper"}
    return table.with_columns(pl.when(chosen).then(pl.col(own).exp()).alias(name) for name, own in columns.items())


def facts(record: Mapping[str, Any], tables: _Tables) -> dict[str, str]:
    """Sentences, by their topic."""
    scale, fit = scale_of(record), record.get("fit", {})
    model = f"{scale.model}."
    if scale.coefficients:
        interval = fit.get("interval") or (_block(record).interval if _block(record).kind == "logit" else None)
        over = f" over {interval:.3g} year{'s' * (interval != 1)}" if interval else ""
        model += f" Coefficients are {scale.coefficients}{over}."
    method = "bootstrap" if record["options"].get("bootstrap") else fit.get("errors")
    how = f", and are {_ERRORS[method].format(**record['options'])}" if method else ""
    found = {"Model": model, "Sample": _sample(record, tables), "Reference levels": _references(record, tables)}
    found["Intervals"] = f"All intervals are 95% confidence intervals{how}."
    return {topic: text for topic, text in found.items() if text}


def _sample(record: Mapping[str, Any], tables: _Tables) -> str:
    block = _block(record)
    counts = dict(tables["fit"].iter_rows()) | record.get("fit", {}).get("sample", {})
    observations = "observations" if block.kind == "prevalence" else "intervals between observations"
    words = {"people": "people", "observations": observations, "episodes": "episodes", "cells": "rows of counts"}
    sizes = [f"{counts[key]:,.0f} {name}" for key, name in (words | {"events": "events"}).items() if key in counts]
    left = [
        f"{key.removeprefix('left_out_').replace('_', ' ')} ({count:,.0f})"
        for key, count in counts.items()
        if key.startswith("left_out_")
    ]
    is_weighted = "weight" in record["scenario"]["estimate"][block.source].get("columns", {})
    text = f"Fitted to {', '.join(sizes)}{', with weights' * is_weighted}."
    return text + f" Left out: {'; '.join(left)}." * bool(left)


def _references(record: Mapping[str, Any], tables: _Tables) -> str:
    if not scale_of(record).ratio:
        return ""
    if "fit" in record:
        found = [f"{names.label(name)}: {names.label(level)}" for name, level in record["fit"]["references"].items()]
    else:  # an earlier release kept the levels only in model.json
        levels: dict[str, dict[str, None]] = {}
        for factor in (factor for term in tables["coefficients"]["term"] for factor in term.split(":")):
            name, has_level, level = factor.partition("=")
            if has_level:
                levels.setdefault(name, {})[level] = None
        found = [f"{name}: the level other than {listed(own)}" for name, own in levels.items()]
    return f"The reference levels are {'; '.join(found)}." * bool(found)
