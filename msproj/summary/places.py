"""What a result has figures for: everyone, each named group, each label of a crossed dimension, and each state."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal

from msproj.axes import ALL
from msproj.readers.labels import folded
from msproj.results import names


@dataclass(frozen=True)
class Place:
    name: str
    kind: Literal["total", "group", "label", "state"]
    heading: str  # of its dimension or grouping; empty for the total
    within: Mapping[str, tuple[str, ...]]  # the labels that it takes in each state column that it narrows
    key: tuple[str, ...] | None  # its labels in `indicators`; None if the engine has no row for it
    group: tuple[str, str] = (ALL, ALL)  # its grouping and label in the tables of groups, where it has rows there


def states_in(places: Sequence[Place], states: Mapping[str, Sequence[str]]) -> Iterator[tuple[int, tuple[str, ...]]]:
    """Each place's position, with the labels of each of its states."""
    for at, place in enumerate(places):
        for cell in product(*(place.within.get(column, labels) for column, labels in states.items())):
            yield at, cell


def places_of(record: Mapping[str, Any]) -> list[Place]:
    """The total comes first, then groups, labels and states."""
    states, headings = record["states"], names.dimensions(record)
    shown = {column: names.labels(labels) for column, labels in states.items()}

    def key(chosen: Mapping[str, str]) -> tuple[str, ...]:
        return tuple(chosen.get(column, ALL) for column in states)

    found = [Place("Total", "total", "", {}, key({}))]
    if all(labels == [ALL] for labels in states.values()):
        return found
    for grouping, group, column, members in _groups(record):
        whole = {} if len(members) == len(states[column]) else {column: members[0]} if len(members) == 1 else None
        own = None if whole is None else key(whole)
        heading = names.heading(grouping)
        found.append(Place(names.label(group), "group", heading, {column: members}, own, (grouping, group)))
    for column, labels in states.items() if len(states) > 1 else ():
        found += [
            Place(
                shown[column][label],
                "label",
                headings[column],
                {column: (label,)},
                key({column: label}),
                (column, label),
            )
            for label in labels
        ]
    for cell in product(*states.values()):
        name = " / ".join(shown[column][label] for column, label in zip(states, cell))
        within = {column: (label,) for column, label in zip(states, cell)}
        found.append(Place(name, "state", " / ".join(headings.values()), within, cell))
    return found


def _groups(record: Mapping[str, Any]) -> Iterator[tuple[str, str, str, tuple[str, ...]]]:
    """Those of the scenario whose members are still there: --by may have added them up, and reused their names."""
    written = record["scenario"].get("states", {})
    by = record["options"].get("by") or list(written)
    kept = [name for name in dict.fromkeys([by] if isinstance(by, str) else by) if name != ALL]
    own = {
        column: {folded(label): label for label in labels}
        for name, (column, labels) in zip(kept, record["states"].items())
        if name in written
    }
    for grouping, groups in record["scenario"].get("groups", {}).items():
        wanted = {folded(label) for members in groups.values() for label in members}
        for column, labels in own.items():
            if wanted <= labels.keys():
                for group, members in groups.items():
                    yield grouping, group, column, tuple(labels[folded(label)] for label in members)
