"""What one scenario changes in another, in sentences."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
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
    ("births", "mother_moves"): "the share of mothers whom a birth moves",
    ("lifetable", "start"): "the life table's starting share",
}
_TARGET_OF = {"fertility": "tfr", "mortality": "life_expectancy"}
_NESTED = ("sum", "product", "events", "exposure", "residual", "balance")
_YEARS: dict[tuple[str, ...], str] = {("horizon", "start"): "the first year", ("horizon", "end"): "the last year"}
SAME = "The same settings as the baseline."
_LONGEST = 80  # characters of a value that has no words


def differences(baseline: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    """Of two scenarios as run.json keeps them. Empty if only their titles differ."""
    return [sentence(text) for text in _differences((), baseline, other, (baseline, other))]


def between(baseline: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    """Of two runs' records, which may also have read different content under one name."""
    old, new = checksums(baseline["inputs"]), checksums(other["inputs"])
    changed = [name for name in old if old[name] != new.get(name, old[name])]
    found = differences(baseline["scenario"], other["scenario"])
    return found + [f"It read another version of {name}." for name in changed] or [SAME]


def checksums(inputs: Mapping[str, str]) -> dict[str, set[str]]:
    """By each table's name. A scenario names its tables relative to itself, so two that read alike may differ."""
    found: dict[str, set[str]] = {}
    for path, checksum in inputs.items():
        if not wording.is_scenario(path):
            found.setdefault(wording.file_name(path), set()).add(checksum)
    return found


def _differences(path: tuple[str, ...], old: Any, new: Any, scenarios: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    if old == new or path == ("title",):
        return
    if path in _QUANTITIES:
        yield _replaced(_QUANTITIES[path], old, new, wording.quantity)
        yield from _untold(_QUANTITIES[path], old, new)
        target = _TARGET_OF.get(path[-1], path[-1])
        if old and new and path[0] != "targets" and scenarios[1].get("targets", {}).get(target):
            yield f"where the target for {TARGETS[target]} applies, that changes only the pattern and not the level"
    elif path == ("births", "state"):
        yield _replaced("the newborns' state", old or [], new or [], _newborns)
    elif path == ("mortality_improvement",):
        before = f"in the baseline, {wording.improvement(old)}" if old else ""
        yield (wording.improvement(new) if new else wording.NO_IMPROVEMENT) + f" ({before})" * bool(old)
    elif path == ("changes",):
        yield from _of_rules(old or [], new or [], wording.change)
    elif path == ("constraints",):
        totals = scenarios[0].get("totals", {}) | scenarios[1].get("totals", {})
        yield from _of_rules(old or [], new or [], lambda rule: wording.constraint(rule, totals))
    elif len(path) == 3 and path[:2] == ("targets", "totals"):
        yield from _of_rules(old or [], new or [], lambda rule: wording.plan(path[2], rule))
    elif len(path) == 3 and path[0] == "totals" and path[2] in ("weight", "plus"):
        yield _replaced(f"the key {'.'.join(path)}", old, new, wording.quantity)
    elif all(isinstance(one, dict | None) for one in (old, new)):
        old, new = old or {}, new or {}
        for key in dict.fromkeys([*old, *new]):
            yield from _differences((*path, key), old.get(key), new.get(key), scenarios)
    else:
        yield _replaced(_YEARS.get(path, f"the key {'.'.join(path)}"), old, new, _plain)


def _newborns(parts: list[Any]) -> str:
    return wording.newborns(parts) if parts else "their mother's"


def _parts(value: Any) -> Iterator[Any]:
    """The innermost parts of a quantity."""
    if isinstance(value, list):
        for item in value:
            yield from _parts(item)
    elif value and (nested := [value[key] for key in _NESTED if value.get(key)]):
        yield from _parts(nested)
    elif value:
        yield value


def _untold(subject: str, old: Any, new: Any) -> Iterator[str]:
    """Beside a change that the words show, a part may read the same and have other numbers."""
    if not old or not new or wording.quantity(old) == wording.quantity(new):
        return
    before, after = list(_parts(old)), list(_parts(new))
    gone = {wording.quantity([part]): part for part in before if part not in after}
    for part in (part for part in after if part not in before):
        if (words := wording.quantity([part])) in gone:
            yield _details(f"in {subject}, {words}", gone[words], part)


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
    return _details(subject, old, new)


def _details(subject: str, old: Any, new: Any) -> str:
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
