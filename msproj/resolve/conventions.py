"""Resolves the choices that turn rates into a step, and refuses an office's rule where it has no meaning."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from msproj.demography.forces import EXITS, Method
from msproj.errors import Problems
from msproj.model.model import Model
from msproj.scenario.conventions import BUNDLES, choices_of, stated_choices
from msproj.scenario.loading import WrittenScenario
from msproj.scenario.schema import Spec


def method_of(spec: Spec) -> Method:
    chosen = choices_of(spec)
    share, newborns = chosen["movers.share"], chosen["movers.newborns"]
    death_only = chosen["movers.risks"] == "death"
    return Method(
        spec.method,
        spec.ax if isinstance(spec.ax, str) else "half",
        spec.open_group == "pooled",
        chosen["overdraft"] == "cap",
        spec.max_miss,
        mothers=chosen["births.mothers"],
        death_shares=(share, share if newborns is None else newborns) if death_only else None,
        spares_infant_migrants=not death_only and newborns == 0,
        rounded=chosen["rounding"] == "whole",
        cap_at_start=chosen["cap_at"] == "start",
    )


def _worded(key: str, value: Any) -> str:
    return f"{key}: {value if isinstance(value, str) else format(value, '.4g')}"


def check_convention(written: WrittenScenario, model: Model) -> None:
    """Spells out a bundle, and refuses each choice that cannot be honoured, where it or its bundle was written."""
    spec, problems = written.spec, Problems()
    stated, chosen, bundle = stated_choices(spec), choices_of(spec), BUNDLES.get(spec.convention or "", {})
    if bundle:
        idle = () if model.method.death_shares else ("movers.share", "movers.newborns")
        kept = [key for key in bundle if key not in stated and (key not in idle or chosen[key] == 0)]
        own = [_worded(key, stated[key]) for key in bundle if stated.get(key, bundle[key]) != bundle[key]]
        sets = ", ".join(_worded(key, bundle[key]) for key in kept) or "nothing more"
        model.notes.assume(
            f"convention: {spec.convention} sets {sets}" + f"; the scenario has its own {', '.join(own)}" * bool(own)
        )
    for key, why in _impossible(spec, model, stated):
        source = "" if key in stated else f", which convention: {spec.convention} sets,"
        path = key.split(".") if key in stated else ["convention"]
        problems.found.append(written.error(f"{_worded(key, chosen[key])}{source} {why}", *path))
    problems.raise_any()


def _impossible(spec: Spec, model: Model, stated: dict[str, Any]) -> Iterator[tuple[str, str]]:
    method, without = model.method, "or add movers: {risks: all}."
    if method.death_shares:
        exits = {name: model.measures[name] for name in EXITS if name in model.measures}
        if model.households:
            yield "movers.risks", "cannot go with households, which needs rates. Say movers: {risks: all}."
        elif other := [name for name, one in exits.items() if one.interval or not (one.probability and one.by_cohort)]:
            why = f"needs probabilities for each cohort over the step, and {' and '.join(other)} are given otherwise."
            yield "movers.risks", f"{why} Give them under probabilities with age_at: end or start, {without}"
        elif any(one.among_survivors for one in exits.values()):
            yield "movers.risks", f"takes moves before deaths, so not among: survivors. Remove that, {without}"
        elif model.mother_moves:
            yield "movers.risks", f"cannot go with births.mother_moves, which needs rates. Remove that, {without}"
    else:
        for key in ("movers.share", "movers.newborns"):
            if key in stated and (key, stated[key]) != ("movers.newborns", 0):
                yield key, "needs risks: death. Otherwise timing sets the share, and only newborns: 0 can be said."
    if method.rounded:
        exact = [name for name in ("constraints",) if getattr(spec, name)]
        exact += [f"targets.{name}" for name in ("emigration", "totals") if getattr(spec.targets, name)]
        if not model.axes.aged:
            yield "rounding", "rounds each cohort's events, so it needs ages. Say rounding: none."
        elif exact:
            yield (
                "rounding",
                f"cannot go with {' or '.join(exact)}, which whole events cannot meet. Say rounding: none.",
            )
