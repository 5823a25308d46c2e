"""What the total's stacked charts are divided into, where a dimension has too many labels for a colour each."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

from msproj.reports.canvas import Dimension, Run


def stacked_by(run: Run, dimension: Dimension) -> Dimension:
    """Its largest labels if they hold most people; else the first grouping whose largest do; else nothing."""
    whole = _merged(dimension, dict.fromkeys(dimension.labels, "Total"), dimension.title)
    return next(filter(_is_mostly_named, (dimension, *_groupings(run, dimension))), whole)


def _is_mostly_named(dimension: Dimension) -> bool:
    named = sum(dimension.sizes.get(label, 0) for label in dimension.named)
    return not dimension.folds or 2 * named >= sum(dimension.sizes.values())


def _groupings(run: Run, dimension: Dimension) -> Iterator[Dimension]:
    shown = dict(zip((run.as_written or run).record["states"][dimension.name], dimension.labels))
    found: dict[str, dict[str, str]] = {}
    for place in (place for place in run.places if place.kind == "group"):
        for label in place.within.get(dimension.name, ()):
            found.setdefault(place.heading, {})[shown[label]] = place.name
    for heading, groups in found.items():
        yield _merged(dimension, groups | {label: label for label in dimension.labels if label not in groups}, heading)


def _merged(dimension: Dimension, groups: Mapping[str, str], title: str) -> Dimension:
    sizes: dict[str, float] = dict.fromkeys(groups.values(), 0.0)
    for label, group in groups.items():
        sizes[group] += dimension.sizes.get(label, 0)
    return replace(dimension, labels=list(sizes), sizes=sizes, title=title, merged=groups)
