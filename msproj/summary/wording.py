"""The parts of a scenario, as run.json keeps them, in words."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from msproj.errors import listed
from msproj.results import names

Part = Mapping[str, Any]
INPUTS = {
    "mortality": "mortality",
    "transitions": "moves between states",
    "moves_at_age": "moves at an exact age",
    "emigration": "emigration",
    "fertility": "fertility",
    "immigration": "immigration",
    "net_migration": "net migration",
}
TARGETS = {
    "tfr": "the total fertility rate",
    "mean_age_at_childbearing": "the mean age at childbearing",
    "life_expectancy": "life expectancy",
    "immigration": "the number of immigrants a year",
    "emigration": "the number of emigrants a year",
    "net_migration": "net migration a year",
}
NO_IMPROVEMENT = "there is no mortality improvement"
_EXITS = {"dead": "deaths", "abroad": "emigration"}
_FORECASTS = {"auto": "an automatic", "lee-carter": "a Lee-Carter", "li-lee": "a Li-Lee", "trend": "a trend"}
_MOST = 4  # parts, points or labels that are spelt out


def number(value: float) -> str:
    return f"{value:,.10g}"


def count_form(values: Iterable[float], sign: str = "") -> str:
    """Whole people, unless they are so few that they may be counted in thousands or millions."""
    largest = max(map(abs, values), default=0)
    return f"{{:{sign}z,{'.0f' if largest >= 100 else '.3g'}}}"


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def both(items: Iterable[str], word: str = "and") -> str:
    *rest, last = items
    if len(rest) > _MOST:
        return listed([*rest, last], _MOST)
    return f"{', '.join(rest)} {word} {last}" if rest else last


def file_name(path: str) -> str:
    return re.split(r"[/\\]", path)[-1]


def is_scenario(path: str) -> bool:
    return path.lower().endswith((".yaml", ".yml"))


def selection(part: Part) -> str:
    """Such as " for females aged 20-39 from hills to capital"; empty if it selects everything."""

    def either(labels: Sequence[str]) -> str:
        return both(map(names.label, labels), "or")

    words = [f"for {part['sex'][0]}s"] if part.get("sex") in (["female"], ["male"]) else []
    words += [_ages(part["age"])] if part.get("age") else []
    words += [f"in {both(map(names.label, part['state']))}"] if part.get("state") else []
    words += [f"{end} {either(part[end])}" for end in ("from", "to") if part.get(end)]
    crossed = [f"{names.label(name)} is {either(labels)}" for name, labels in part.get("select", {}).items()]
    words += [f"where {' and '.join(crossed)}"] if crossed else []
    words += [f"due to {either(part['cause'])}"] if part.get("cause") else []
    words += [f"in {both(part['year'])}"] if part.get("year") else []
    return "".join(f" {word}" for word in words)


def _ages(groups: Sequence[str]) -> str:
    shown = [re.sub(r"^(\d+)-\1$", r"\1", str(group)) for group in groups]
    return f"at age{'s' * (len(shown) > 1 or not shown[0].isdigit())} {both(shown)}"


def years(rule: Part) -> str:
    words = {"from_year": "from", "until_year": "until"}
    return "".join(f" {word} {names.year(rule[key])}" for key, word in words.items() if rule.get(key) is not None)


def quantity(parts: Sequence[Part]) -> str:
    told = [_source(part) + _treatment(part) + selection(part) for part in parts]
    return "; ".join(told if len(told) <= _MOST + 1 else [*told[:_MOST], f"and {len(told) - _MOST:,} more parts"])


def newborns(parts: Sequence[Part]) -> str:
    """What `births.state` makes their state."""
    if all(part.keys() <= {"to", "dimension", "value"} and part.get("value") == 1 and "to" in part for part in parts):
        return both(
            both(map(names.label, part["to"])) + f" ({names.label(part.get('dimension', ''))})" * ("dimension" in part)
            for part in parts
        )
    return f"their mother's, except for these shares: {quantity(parts)}"


def _nested(parts: Sequence[Part]) -> str:
    return quantity(parts) if len(parts) == 1 else f"({quantity(parts)})"


def _source(part: Part) -> str:
    given = {key: value for key, value in part.items() if value is not None}
    if "value" in given:
        return number(part["value"])
    if "by_year" in given:
        points = [f"{number(value)} in {year}" for year, value in part["by_year"].items()]
        between = f" through {both(points[1:-1])}" if 2 < len(points) <= _MOST else ""
        return points[0] if len(points) == 1 else f"a path from {points[0]}{between} to {points[-1]}"
    if "by_age" in given:
        points = [f"{number(value)} from age {age}" for age, value in part["by_age"].items()]
        return "a pattern by age" + f" ({', '.join(points)})" * (len(points) < _MOST)
    if "file" in given:
        return file_name(part["file"]) + f" (sheet {part.get('sheet')})" * ("sheet" in given)
    if "events" in given:
        return f"events in {_nested(part['events'])} over exposure in {_nested(part['exposure'])}"
    for key, sign in (("sum", " + "), ("product", " × ")):
        if key in given:
            return sign.join(map(_nested, part[key]))
    fit = part.get("fit") or {}
    fitted = f" fitted to {_nested(fit.get('rates') or fit['events'])}" if fit else ""
    if "schedule" in given:
        return f"a {part['schedule']} schedule{fitted}"
    if "forecast" in given:
        return f"{_FORECASTS[part['forecast']]} forecast{fitted}"
    if "model" in given:
        values = [f"{name} {value}" for name, value in part.get("covariates", {}).items()]
        return f"the fitted model {file_name(part['model'])}" + (f" at {both(values)}" if values else "")
    if "residual" in given:
        return f"what births, deaths and moves leave unexplained in {_nested(part['residual'])}"
    if "balance" in given:
        return f"{_nested(part['balance'])} balanced to its margins"
    return "a data frame"


def _treatment(part: Part) -> str:
    pool = part.get("pool")
    words = [f"pooled over {f'the {pool} years' if str(pool).startswith('last') else pool}"] if pool else []
    words += ["shrunk towards the rates of all states"] if part.get("shrink") else []
    words += [f"times {number(part['scale'])}"] if part.get("scale", 1) != 1 else []
    return "".join(f", {word}" for word in words)


def constant(parts: Sequence[Part]) -> float | None:
    return parts[0]["value"] if len(parts) == 1 and list(parts[0]) == ["value"] else None


def change(rule: Part) -> str:
    subject = INPUTS[rule["input"]] + selection(rule)
    verb = "are" if rule["input"] in ("transitions", "moves_at_age") else "is"
    if not rule.get("multiply"):
        action = f"replaced by {quantity(rule['replace'])}"
    elif (factor := constant(rule["multiply"])) in (None, 1):
        action = f"multiplied by {quantity(rule['multiply'])}"
    else:
        assert factor is not None
        action = f"{names.percent(abs(factor - 1))} {'higher' if factor > 1 else 'lower'}" if factor else "stopped"
        action = f"multiplied by {number(factor)}" if factor < 0 or rule["input"] == "net_migration" else action
    return f"{subject} {verb} {action}{years(rule)}"


def improvement(rule: Part) -> str:
    rate = constant(rule["rate"])
    since = f" from {names.year(rule['base_year'])}" if rule.get("base_year") is not None else ""
    if rate == 0:
        return NO_IMPROVEMENT
    if rate is None:
        return f"death rates fall each year{since} by a share of {quantity(rule['rate'])}"
    return f"death rates {'rise' if rate < 0 else 'fall'} by {names.percent(abs(rate))} a year{since}"


def plan(total: str, rule: Part) -> str:
    aim = f"is {quantity(rule['level'])}" if rule.get("level") else f"gains each year {quantity(rule['change'])}"
    return (
        f"the total of {names.label(total)} {aim}{years(rule)}, by adjusting {both(map(names.label, rule['adjust']))}"
    )


def _event(term: Part) -> str:
    if term.get("event"):
        return term["event"]
    if not (term.get("from") or term.get("to")):
        return "population"
    ends = {_EXITS.get(label, "moves") for label in term.get("to") or ()}
    return ends.pop() if len(ends) == 1 else "moves"


def _term(term: Part) -> str:
    what, times = term.get("total") or _event(term), term.get("times", 1)
    if what in _EXITS.values():
        term = {**term, "state": term.get("state") or term.get("from"), "from": None, "to": None}
    return f"{number(times)} × " * (times != 1) + names.label(what) + selection(term)


def constraint(rule: Part, totals: Mapping[str, Part]) -> str:
    def side(terms: Sequence[Part]) -> str:
        return " plus ".join(map(_term, terms))

    if rule.get("equal"):
        condition = f"{' and '.join(map(side, rule['equal']))} are made equal"
    else:
        first = rule["total"][0]
        each = " a year" * (_event(totals.get(first.get("total", ""), first)) != "population")
        condition = f"the total of {side(rule['total'])}{each} is held to {quantity(rule['value'])}"
    return condition + years(rule) + f" ({rule.get('name')})" * bool(rule.get("name"))
