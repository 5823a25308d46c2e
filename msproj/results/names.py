"""Names as a reader would write them. A label that may be a code is left exactly as it is."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

from msproj.axes import ALL

_MEASURES = {
    "tfr": "Total fertility rate",
    "nrr": "Net reproduction rate",
    "old_dependency_ratio": "Old-age dependency ratio",
    "young_dependency_ratio": "Child dependency ratio",
    "adjusted_tfr": "Total fertility rate after constraints",
    "adjusted_life_expectancy": "Life expectancy after constraints",
    "adjusted_local_life_expectancy": "Local life expectancy after constraints",
    "start": "Population at the start",
    "end": "Population at the end",
    "net_abroad": "Net migration from abroad",
    "one_person_households": "One-person households",
    "se": "Standard error",
}
_SEXES = {"female": "Females", "male": "Males", ALL: "Both sexes"}


def label(text: str) -> str:
    """size_4_or_more is "size 4 or more". Case is kept, since usa and nsw are no words to capitalise."""
    parts = text.split("_")
    words = [part for part in parts if part.isalpha() and (part.islower() or part.istitle())]
    numbers = [part for part in parts if re.fullmatch("0|[1-9][0-9]*", part)]
    is_span = any(a in numbers and b in numbers for a, b in pairwise(parts))
    is_phrase = len(words) + len(numbers) == len(parts) and any(len(word) > 2 for word in words)
    return " ".join(parts) if is_phrase and not is_span else text


def labels(texts: Iterable[str]) -> dict[str, str]:
    """Each label's name. Two that would read alike stay as they were written."""
    named = {text: label(text) for text in texts}
    uses = Counter(named.values())
    return {text: name if uses[name] == 1 else text for text, name in named.items()}


def heading(name: str) -> str:
    """Of a dimension, a grouping or a column: household_size is "Household size"."""
    words = label(name)
    first = words.split(" ")[0]
    is_word = first.isalpha() and first.islower() and (len(first) > 2 or first in ("to", "in") or " " in words)
    return words[0].upper() + words[1:] if is_word else words


def in_a_sentence(heading: str) -> str:
    """Of one heading, or of several with slashes between them."""
    return " / ".join(part[0].lower() + part[1:] if part[1:2].islower() else part for part in heading.split(" / "))


def dimensions(record: Mapping[str, Any]) -> dict[str, str]:
    """The heading of each state column. Under --by area, the column `state` holds areas."""
    by = record["options"].get("by") or ()
    kept = [name for name in dict.fromkeys([by] if isinstance(by, str) else by) if name != ALL]
    columns = list(record["states"])
    return dict(zip(columns, map(heading, kept if len(kept) == len(columns) else columns)))


def measure(name: str) -> str:
    """Of an indicator or a component."""
    return _MEASURES.get(name) or heading(name)


def sex(name: str) -> str:
    return _SEXES.get(name, name)


def year(value: float) -> str:
    return f"{value:.10g}"


def period(start: float, end: float) -> str:
    return f"{year(start)}–{year(end)}" if start >= 0 else f"{year(start)} to {year(end)}"


def age_group(lower: float, upper: float | None) -> str:
    """`upper` is where the next group begins, or None for the open one."""
    if upper is None:
        return f"{lower:g} and over" if lower else "All ages"
    if lower % 1 or upper % 1:
        return f"{lower:g} to under {upper:g}"
    return f"{lower:g}" if upper - lower == 1 else f"{lower:g}–{upper - 1:g}"


def age_groups(bounds: Sequence[float]) -> list[str]:
    """From their lower bounds. The last is open."""
    return [age_group(lower, upper) for lower, upper in zip(bounds, [*bounds[1:], None])]


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def interval(lower: float, upper: float) -> str:
    """Of two quantiles."""
    if abs(lower + upper - 1) < 1e-9:
        return f"{percent(upper - lower)} interval"
    return f"{percent(lower)} to {percent(upper)} quantiles"
