"""The key `map`: which of the model's labels each outline stands for."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from msproj import limits
from msproj.arrays import Array
from msproj.axes import ALL
from msproj.errors import InputError, Place, listed, suggestion
from msproj.model.model import Model
from msproj.model.view import View
from msproj.notes import Notes
from msproj.readers.files import Files
from msproj.readers.geojson import read_features
from msproj.readers.labels import folded
from msproj.resolve.outlines import MOST_POINTS, Outlines, outlines
from msproj.scenario.loading import WrittenScenario, beside


@dataclass(frozen=True, eq=False)
class _Shapes:
    properties: list[dict[str, str]]
    outlines: Outlines
    notes: Notes


_latest: dict[tuple[Path, str], _Shapes] = {}  # so that a batch of variants reads a large file once


@dataclass(frozen=True, eq=False)
class Map:
    grouping: str  # the dimension or grouping whose labels the file has
    labels: Sequence[str]
    members: Array  # the label that each of the model's states takes
    names: list[str]  # each feature's, as the file has it
    positions: list[int | None]  # each feature's among the labels
    outlines: Outlines
    notes: Notes

    def record(self, view: View, by: Sequence[str] | str | None, notes: Notes) -> dict[str, Any] | None:
        """For run.json. Under --by, an outline takes the label that its states are added into."""
        grouping, labels = self.grouping, list(self.labels)
        for name, shown in view.states.dimensions.items() if by else ():
            pairs = set(zip(self.members.tolist(), view.states.codes(name)[view.members].tolist()))
            if len(pairs) == len(labels) and shown != (ALL,):
                grouping, labels = name, [shown[code] for _, code in sorted(pairs)]
                break
        else:
            if by:
                notes.assume(f"map has no effect, since --by adds up over {self.grouping}")
                return None
        features = [
            {"name": name, "label": None if at is None else labels[at], "rings": list(map(_as_steps, rings))}
            for name, at, rings in zip(self.names, self.positions, self.outlines.rings)
            if rings
        ]
        return {"grouping": grouping, "features": features}


def _as_steps(ring: Array) -> str:
    """The first point, then each step to the next."""
    return " ".join(map(str, np.diff(ring, axis=0, prepend=0).ravel().tolist()))


def read_map(written: WrittenScenario, files: Files, model: Model) -> Map:
    spec, place = written.spec.map, written.place("map", "file")
    assert spec
    path = beside(place, spec.file)
    shapes = _shapes_in(path, place, files)
    known = list(dict.fromkeys(name for own in shapes.properties for name in own))
    if spec.property not in known:
        hint = suggestion(spec.property, known) if known else "Its features have none: export it with the labels."
        raise written.error(f'{path.name} has no property "{spec.property}". {hint}', "map", "property")
    names = [own.get(spec.property, "") for own in shapes.properties]
    renamed, given = {folded(old): new for old, new in spec.labels.items()}, set(map(folded, names))
    for old in (old for old in spec.labels if folded(old) not in given):
        raise written.error(f'{path.name} has no label "{old}". {suggestion(old, names)}', "map", "labels", old)
    wanted = [folded(renamed.get(folded(name), name)) for name in names]
    grouping, matches = _best_grouping(model, wanted)
    labels, members = model.groupings[grouping]
    if not matches:
        raise written.error(_no_match(path, spec.property, names, shapes, model), "map", "property")
    position = {folded(label): at for at, label in enumerate(labels)}
    for old, new in ((old, new) for old, new in spec.labels.items() if folded(new) not in position):
        raise written.error(f'there is no {grouping} "{new}". {suggestion(new, labels)}', "map", "labels", old)
    found = Map(grouping, labels, members, names, list(map(position.get, wanted)), shapes.outlines, shapes.notes.copy())
    _note_what_is_not_drawn(found, path.name)
    return found


def _shapes_in(path: Path, place: Place, files: Files) -> _Shapes:
    if path.is_file() and path.stat().st_size > limits.MAP_BYTES:
        raise InputError(
            f'"{path}" is over the limit of {limits.MAP_BYTES / 1e6:,.0f} MB for a map. Take the generalised version '
            "that most offices publish, or simplify it in QGIS or mapshaper.",
            place,
        )
    data = files.bytes_of(path, place, limits.MAP_BYTES)
    if (key := (path, files.checksums[str(path)])) not in _latest:
        notes = Notes()
        features = read_features(data, str(path), notes)
        flat = outlines([feature.polygons for feature in features])
        if not flat.in_degrees:
            notes.assume(f"{path.name} is not in longitudes and latitudes, so its coordinates are drawn as they are")
        if flat.points_given > MOST_POINTS:
            notes.assume(
                f"the map is simplified, from the {flat.points_given:,} points of {path.name} to {flat.points:,}"
            )
        _latest.clear()
        _latest[key] = _Shapes([feature.properties for feature in features], flat, notes)
    return _latest[key]


def _best_grouping(model: Model, wanted: Sequence[str]) -> tuple[str, int]:
    """Of equals the first, which is a dimension."""
    matches = {name: len({*map(folded, labels)} & {*wanted}) for name, (labels, _) in model.groupings.items()}
    return max(matches.items(), key=lambda pair: pair[1])


def _no_match(path: Path, name: str, names: list[str], shapes: _Shapes, model: Model) -> str:
    others = {
        other: _best_grouping(model, [folded(own.get(other, "")) for own in shapes.properties])[1]
        for other in dict.fromkeys(other for own in shapes.properties for other in own)
    }
    best, labels = max(others, key=others.__getitem__), next(iter(model.groupings.values()))[0]
    remedy = f"Say property: {_quoted(best)}." if others[best] else f"Rename them {_renaming(names, labels)}."
    return (
        f'no label in the property "{name}" of {path.name} is that of a state or group. It has {listed(names, 4)}, '
        f"and the scenario has {listed(labels, 4)}. {remedy}"
    )


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _renaming(names: Sequence[str], labels: Sequence[str]) -> str:
    """Only pairs that are plainly one place are proposed: one name has the other's words, or its number."""

    def words(text: str) -> set[str]:
        return {word.lstrip("0") for word in folded(text).split()}

    theirs = {name: words(name) for name in names[:500] if name.strip()}
    ours = {label: words(label) for label in labels[:500]}
    alike = {name: [label for label, own in ours.items() if own <= its or its <= own] for name, its in theirs.items()}
    pairs = [f"{_quoted(name)}: {_quoted(found[0])}" for name, found in alike.items() if len(found) == 1]
    return f"under map, as in labels: {{{', '.join(pairs[:20])}}}" if pairs else "with labels under map"


def _note_what_is_not_drawn(found: Map, file: str) -> None:
    features = list(zip(found.names, found.positions, found.outlines.rings))
    drawn = {at for _, at, rings in features if rings}
    missing = [label for at, label in enumerate(found.labels) if at not in drawn]
    strange = list(dict.fromkeys(name for name, at, rings in features if rings and at is None))
    if missing:
        found.notes.warn(f"the map lacks {listed(missing)}, for which {file} has no polygon")
    if strange:
        remedy = f". If they are spelt otherwise, rename them {_renaming(strange, missing)}" * bool(missing)
        named = listed(name or "(no label)" for name in strange)
        found.notes.warn(f"the map shows {named} in grey, since the scenario has no such {found.grouping}{remedy}")
    if dots := [found.names[number] for number in found.outlines.dots]:
        found.notes.assume(f"the map shows {listed(dots)} as dots, since they are too small for its scale")
