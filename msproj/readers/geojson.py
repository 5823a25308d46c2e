"""The polygons of a GeoJSON file (RFC 7946), with each feature's properties."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from msproj.arrays import Array
from msproj.errors import InputError, Place
from msproj.notes import Notes
from msproj.text import GUESSED, as_utf8

_EXPORT = "Export it as GeoJSON, as QGIS, ogr2ogr and mapshaper can."
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive",
    b"\x1f\x8b": "a compressed file",
    b"\x00\x00\x27\x0a": "a shapefile",
    b"SQLite format 3": "a GeoPackage",
    b"<": "XML, such as KML or GML",
}
_NO_AREA = ("Point", "MultiPoint", "LineString", "MultiLineString")
Polygon = list[Array]  # its outer ring, then its holes, each (point, 2)


@dataclass(frozen=True, eq=False)
class Feature:
    properties: dict[str, str]
    polygons: list[Polygon]


def read_features(data: bytes, name: str, notes: Notes) -> list[Feature]:
    place = Place(name)
    match _document(data, place, notes):
        case {"type": "FeatureCollection", "features": list(features)}:
            pass
        case {"type": "Feature"} as feature:
            features = [feature]
        case {"type": "Topology"}:
            raise InputError(f"this is TopoJSON. {_EXPORT}", place)
        case {"features": [{"attributes": _}, *_]}:
            raise InputError(f"this is Esri's JSON. {_EXPORT}", place)
        case _:
            raise InputError(f"this JSON is not a FeatureCollection, so it has no labelled shapes. {_EXPORT}", place)
    found = []
    for number, feature in enumerate(features, start=1):
        try:
            found.append(Feature(_properties(feature), list(_polygons(feature.get("geometry")))))
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
            raise InputError(
                f"feature {number:,} is damaged: it needs properties, and a geometry whose rings are lists of "
                f"[longitude, latitude] in finite numbers. {_EXPORT}",
                place,
            ) from None
    if not any(feature.polygons for feature in found):
        raise InputError("this file has no polygons. A map needs boundaries, and cannot use points or lines.", place)
    return found


def _document(data: bytes, place: Place, notes: Notes) -> Any:
    for mark, kind in _OTHER_FORMATS.items():
        if data.startswith(mark):
            raise InputError(f"this is {kind}, and a map must be plain GeoJSON. {_EXPORT}", place)
    text, encoding = as_utf8(data, place)
    if not text.strip():
        raise InputError(f"this file is empty. {_EXPORT}", place)
    if encoding == GUESSED:
        notes.warn(f"{place} is not UTF-8, as GeoJSON should be, and was read as Western European (cp1252)")
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        cause = f"{error.msg.removesuffix(' at').lower()} at character {error.colno:,}"
        raise InputError(f"this is not valid JSON: {cause}. {_EXPORT}", Place(place.file, error.lineno)) from None
    except (RecursionError, ValueError):
        raise InputError(f"this JSON is nested too deeply, or has an endless number. {_EXPORT}", place) from None


def _properties(feature: dict[str, Any]) -> dict[str, str]:
    """As text. A feature's own id serves as the property `id`."""
    given = {"id": feature.get("id")} | (feature.get("properties") or {})
    return {
        name: str(int(value) if isinstance(value, float) and value.is_integer() else value)
        for name, value in given.items()
        if isinstance(value, str | int | float)
    }


def _polygons(geometry: dict[str, Any] | None) -> Iterator[Polygon]:
    if geometry is None or geometry["type"] in _NO_AREA:
        return
    if geometry["type"] == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part)
        return
    given = geometry["coordinates"]
    for rings in {"Polygon": [given], "MultiPolygon": given}[geometry["type"]]:
        if rings and rings[0]:
            yield [_ring(points) for points in rings if points]


def _ring(points: list[Any]) -> Array:
    try:
        ring = np.array(points, dtype=float)
    except ValueError:  # only some points have a height
        ring = np.array([point[:2] for point in points], dtype=float)
    if ring.ndim != 2 or ring.shape[1] < 2 or not (np.abs(ring[:, :2]) < 1e15).all():
        raise ValueError
    return ring[:, :2]
