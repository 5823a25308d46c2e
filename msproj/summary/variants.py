"""What one scenario changes in another, in sentences."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from msproj.results import names
from msproj.summary import wording
from msproj.summary.wording import INPUTS, TARGETS, sentence

_QUANTITIES: dict[tuple[str, ...], str] = {
    **{(name,): INPUTS[name] for name in ("fertility", "immigration", "net_migration")},
    **{
        (block, name): f"the {'rate' if block == 'rates' else 'probability'} of {words}"
        for block in ("rates", "probabilities")
        for name, words in (("mortality", "death"), ("transitions", "moving"), ("emigration", "emigration"))
    },
    **{("targets", name): f"the target for {words}" for name, words in TARGETS.items()},
    ("population",): "the base population",
    ("prevalence",): "prevalence",
    ("moves_at_age",): "the share that moves at an exact age",
    ("sample_size",): "the survey's size",
    ("births", "sex_ratio"): "the number of boys per girl",
    ("births", "state"): "the share of newborns",
    ("births", "mother_moves"): "the share of mothers whom a birth moves",
    ("lifetable", "start"): "the life table's starting share",
}
_RULES: dict[str, Callable[[Any], str]] = {"changes": wording.change, "constraints": wording.constraint}
_YEARS: dict[tuple[str, ...], str] = {("horizon", "start"): "the first year", ("horizon", "end"): "the last year"}
SAME = "The same settings as the baseline."
_LONGEST = 80  # characters of a value that has no words


def differences(baseline: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    """Of two scenarios as run.json keeps them. Empty if only their titles differ."""
    return [sentence(text) for text in _differences((), baseline, other)]


def between(baseline: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    """Of two runs' records, which may also have read different content under one name."""

    def tables(record: Mapping[str, Any]) -> dict[str, set[str]]:
        found: dict[str, set[str]] = {}
        for path, checksum in record["inputs"].items():
            if not wording.is_scenario(path):
                found.setdefault(wording.file_name(path), set()).add(checksum)
        return found

    old, new = tables(baseline), tables(other)
    changed = [name for name in old if old[name] != new.get(name, old[name])]
    found = differences(baseline["scenario"], other["scenario"])
    return found + [f"It read another version of {name}." for name in changed] or [SAME]


def _differences(path: tuple[str, ...], old: Any, new: Any) -> Iterator[str]:
    if old == new or path == ("title",):
        return
    if path in _QUANTITIES:
        yield _replaced(_QUANTITIES[path], old, new, wording.quantity)
    elif path == ("mortality_improvement",):
        before = f"in the baseline, {wording.improvement(old)}" if old else ""
        yield (wording.improvement(new) if new else "there is no mortality improvement") + f" ({before})" * bool(old)
    elif len(path) == 1 and path[0] in _RULES:
        yield from _of_rules(old or [], new or [], _RULES[path[0]])
    elif len(path) == 3 and path[:2] == ("targets", "totals"):
        yield from _of_rules(old or [], new or [], lambda rule: wording.plan(path[2], rule))
    elif len(path) == 3 and path[0] == "totals" and path[2] in ("weight", "plus"):
        yield _replaced(f"the key {'.'.join(path)}", old, new, wording.quantity)
    elif all(isinstance(one, dict | None) for one in (old, new)):
        old, new = old or {}, new or {}
        for key in dict.fromkeys([*old, *new]):
            yield from _differences((*path, key), old.get(key), new.get(key))
    else:
        yield _replaced(_YEARS.get(path, f"the key {'.'.join(path)}"), old, new, _plain)


def _of_rules(old: list[Any], new: list[Any], words: Callable[[Any], str]) -> Iterator[str]:
    added = list(new)
    for rule in old:
        if rule in added:
            added.remove(rule)  # once: a factor that is repeated acts twice
        else:
            yield f"it no longer holds that {words(rule)}"
    yield from map(words, added)
    if len(old) == len(new) and not added:
        yield "the same rules are applied in another order"


def _replaced(subject: str, old: Any, new: Any, words: Callable[[Any], str]) -> str:
    if new is None:
        return f"{subject} is left out (in the baseline, {words(old)})"
    if old is None:
        return f"{subject} is {words(new)}"
    if words(old) != words(new):
        return f"{subject} is {words(new)}, in place of {words(old)}"
    key, before, after = _first_difference(old, new)
    return f"{subject} has other details, such as {key} {_plain(after)} in place of {_plain(before)}".replace("  ", " ")


def _first_difference(old: Any, new: Any, key: str = "") -> tuple[str, Any, Any]:
    if isinstance(old, dict) and isinstance(new, dict):
        name = next(name for name in (*old, *new) if name not in old or name not in new or old[name] != new[name])
        return _first_difference(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return _first_difference(*next((a, b) for a, b in zip(old, new) if a != b), key)
    return key, old, new


def _plain(value: Any) -> str:
    if isinstance(value, float):
        return names.year(value)
    text = "nothing" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _LONGEST else f"{text[:_LONGEST]}..."
