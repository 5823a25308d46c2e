"""The map: the outlines that the run recorded, coloured by a column of the table of states."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import altair as alt
import numpy as np

from msproj.errors import listed
from msproj.reports.canvas import GREY, WIDTH, Canvas, Figure, Run, sentences
from msproj.reports.listing import COUNT, GROWTH, Column, Listing, written
from msproj.results import names

_TALLEST = 560
_LOSS_TO_GAIN = ["#B35806", "#F1A340", "#F7F7F7", "#67A9CF", "#2166AC"]


def map_figures(run: Run, listing: Listing) -> Iterator[Figure]:
    drawn = run.record.get("map")
    if not drawn:
        return
    position = _positions(run.as_written or run, drawn["grouping"])
    places = [position.get(feature["label"]) for feature in drawn["features"]]
    measures = [
        column
        for column in sorted(listing.columns, key=lambda column: column.form != GROWTH)
        if column.on_map and any(at is not None and column.values[at] is not None for at in places)
    ]
    if not measures:
        return
    around = _places_around(run)
    canvas, rings = Canvas(), [list(map(_points, feature["rings"])) for feature in drawn["features"]]
    canvas.datasets["outlines"] = [
        {
            "type": "Feature",
            "geometry": {"type": "Polygon", "coordinates": [ring.tolist() for ring in own]},
            "place": at,
            "within": [] if at is None else around[at],
            "name": feature["name"] if at is None else listing.places[at].name,
            "values": [None if at is None else _short(column.values[at]) for column in measures],
            "texts": [_text(column, at) for column in measures],
        }
        for feature, own, at in zip(drawn["features"], rings, places)
    ]
    shapes = alt.Chart(alt.NamedData(name="outlines"))
    colours = [_colour(column, places) for column in measures]
    valued = shapes.transform_calculate(value="datum.values[measure]", text="datum.texts[measure]")
    tooltip = [alt.Tooltip("name:N", title=names.heading(drawn["grouping"])), alt.Tooltip("text:N", title="Value")]
    edge: dict[str, Any] = {"stroke": "#666666", "strokeWidth": 0.6 if len(rings) < 100 else 0.3, "strokeJoin": "round"}
    chart = alt.layer(
        valued.transform_filter("!isValid(datum.value)").mark_geoshape(fill=GREY, **edge).encode(tooltip=tooltip),
        valued.transform_filter("isValid(datum.value)")
        .mark_geoshape(cursor="pointer", **edge)
        .encode(color=colours[0], tooltip=tooltip),
        shapes.transform_filter("indexof(datum.within, chosen) >= 0").mark_geoshape(
            fill=None, stroke="black", strokeWidth=1.6, strokeJoin="round"
        ),
    )
    across, up = np.maximum(np.ptp(np.concatenate([ring for own in rings for ring in own]), axis=0), 1)
    scale = min(WIDTH / across, _TALLEST / up)
    chart = chart.project(type="identity", reflectY=True).add_params(
        alt.param("measure", value=0), alt.param("chosen", value=0)
    )
    chart = chart.properties(width=max(round(across * scale), 40), height=max(round(up * scale), 40))
    on_map, blank = (
        set(places),
        [feature["name"] or "(no label)" for feature in drawn["features"] if not feature["label"]],
    )
    absent = [listing.places[at].name for at in position.values() if at not in on_map]
    caption = sentences(
        "Grey has no figure." * any(None in row["values"] for row in canvas.datasets["outlines"]),
        f"Not in the scenario: {listed(dict.fromkeys(blank))}." * bool(blank),
        f"Not on the map: {listed(absent)}." * bool(absent),
    )
    choices = [
        {"title": column.on_map, "colour": colour.to_dict(validate=False)} for column, colour in zip(measures, colours)
    ]
    yield canvas.figure("map", "Map", caption, chart.properties(title=measures[0].on_map), measures=choices)


def _positions(run: Run, grouping: str) -> dict[str, int]:
    """The place of each label of a dimension or a grouping. A label that is in no group stands for itself."""
    groups = {place.group[1]: at for at, place in enumerate(run.places) if place.group[0] == grouping}
    inside: Mapping[str, set[str]] = {
        column: {label for at in groups.values() for label in run.places[at].within.get(column, ())}
        for column in ([grouping] if not groups else run.places[next(iter(groups.values()))].within)
    }
    return groups | {
        labels[0]: at
        for at, place in enumerate(run.places)
        for column, labels in place.within.items()
        if place.kind != "group" and len(place.within) == 1 and column in inside and labels[0] not in inside[column]
    }


def _places_around(run: Run) -> dict[int, list[int]]:
    """For each place: itself, and the groups that it lies in."""
    groups = [(at, place.within) for at, place in enumerate(run.places) if place.kind == "group"]

    def holds(outer: Mapping[str, Sequence[str]], inner: Mapping[str, Sequence[str]]) -> bool:
        return all(column in inner and {*inner[column]} <= {*labels} for column, labels in outer.items())

    return {
        at: [at, *(group for group, within in groups if holds(within, place.within))]
        for at, place in enumerate(run.places)
    }


def _points(steps: str) -> Any:
    points = np.array(steps.split(), dtype=int).reshape(-1, 2).cumsum(axis=0)
    return np.concatenate([points, points[:1]])


def _short(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.6g}")


def _text(column: Column, at: int | None) -> str:
    value = None if at is None else column.values[at]
    return "none" if value is None else written(value, column.form)


def _colour(column: Column, places: list[int | None]) -> Any:
    """Gains and losses have a colour each, on one scale. Levels that print alike look alike."""
    values = [value for at in places if at is not None and (value := column.values[at]) is not None]
    least = {"%": 0.001, "f": 10.0 ** -int(column.form[-2])}[column.form[-1]]
    if column.form.startswith("+"):
        reach = max(*map(abs, values), least)
        scale = alt.Scale(domain=np.linspace(-reach, reach, 5).tolist(), range=_LOSS_TO_GAIN, interpolate="lab")
    else:
        room = max(2 * least - (max(values) - min(values)), 0) / 2
        kind: Any = "sqrt" if column.form == COUNT else "linear"
        scale = alt.Scale(domain=[min(values) - room, max(values) + room], scheme="purples", type=kind, nice=False)
    form = column.form.replace("%", "~%")
    return alt.Color("value:Q", scale=scale, legend=alt.Legend(title=None, format=form, tickCount=5))
