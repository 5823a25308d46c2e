"""The key `map`: matching labels, bad files, and the outlines that are kept."""

import json
import re

import numpy as np
import pytest
import yaml

import msproj
from msproj import limits
from msproj.resolve.outlines import MOST_POINTS, outlines
from tests.reports.squares import REGIONS, feature, mapped, regions, square
from tests.reports.test_page import figures
from tests.support import ROOT, refusal


def labels(result):
    return [one["label"] for one in result.run["map"]["features"]]


def shown(result):
    return {row["name"]: row for row in figures(result)["map"].spec["datasets"]["outlines"]}


def area(ring):
    return (ring[:, 0] * np.roll(ring[:, 1], -1) - ring[:, 1] * np.roll(ring[:, 0], -1)).sum() / 2


def test_unmatched_labels_are_reported_both_ways_and_the_remedy_works(tmp_path):
    features = [feature(name, square(at)) for at, name in enumerate(["FAR_NORTH ", "Middle District", "Sea", None])]
    result = msproj.project(regions(**mapped(tmp_path, features)))
    assert labels(result) == ["far_north", None, None, None]
    assert "the map lacks middle, south" in result.warnings[0]
    assert "shows Middle District, Sea, (no label) in grey" in result.warnings[1]
    assert "Not on the map: middle, south." in figures(result)["map"].caption
    pasted = yaml.safe_load(re.search("labels: .*", result.warnings[1])[0])
    assert labels(msproj.project(regions(**mapped(tmp_path, features, **pasted))))[:2] == REGIONS[:2]


def test_numbers_are_labels_and_leading_zeros_are_not_guessed(tmp_path):
    features = [feature("x", square(at)) | {"id": code} for at, code in enumerate([1001, 11000.0, "12"])]
    result = msproj.project(regions(["01001", "11000", "12"], **mapped(tmp_path, features, property="id")))
    assert labels(result) == [None, "11000", "12"]
    assert 'labels: {"1001": "01001"}' in result.warnings[1]


def test_a_map_may_show_groups_and_follows_by(tmp_path):
    of_groups = regions(**mapped(tmp_path, [feature("upper", square(0)), feature("south", square(1))]))
    assert list(shown(msproj.project(of_groups))) == ["upper", "south"]
    scenario = regions(**mapped(tmp_path))
    by_side = msproj.project(scenario, by="side")
    assert (labels(by_side), list(shown(by_side))) == (["upper", "upper", "south"], ["upper", "south"])
    assert "map has no effect, since --by adds up over state" in msproj.project(scenario, by="all").assumptions
    assert "map (for the report of a projection)" in " ".join(msproj.lifetable(scenario).assumptions)


def test_a_map_of_a_crossed_dimension_is_drawn_after_its_file_is_gone(tmp_path):
    keys = mapped(tmp_path, [feature("city", square(0)), feature("country", square(1))]) | {"horizon.end": 2030}
    folder = msproj.project(msproj.load(ROOT / "configs/crossed.yaml", overrides=keys)).write(tmp_path / "out")
    (tmp_path / "regions.geojson").unlink()
    assert "600,000" not in shown(msproj.read_result(folder))["city"]["texts"]
    assert "1.53" in shown(msproj.read_result(folder))["city"]["texts"]


POINT = {"type": "Feature", "properties": {"name": "middle"}, "geometry": {"type": "Point", "coordinates": [1, 2]}}


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (b'{\n"type": "FeatureCollection",\n"features": [', {}, ["line 3", "not valid JSON"]),
        (b"PK\x03\x04....", {}, ["zip archive", "GeoJSON"]),
        (b"<kml/>", {}, ["KML"]),
        (b"[" * 100_000, {}, ["nested too deeply"]),
        ({"type": "Topology"}, {}, ["TopoJSON"]),
        ({"type": "Polygon", "coordinates": [square(0)]}, {}, ["not a FeatureCollection"]),
        ([POINT], {}, ["no polygons"]),
        ([feature("middle", square(0)), feature("south", [[0, 0], [1, None], [1, 1]])], {}, ["feature 2 is damaged"]),
        ([feature("middle", [0, 1, 2])], {}, ["feature 1 is damaged"]),
        (["middle"], {}, ["feature 1 is damaged"]),
        (None, {"property": "Name"}, ['no property "Name"', 'Did you mean "name"']),
        ([feature("7", square(0), region="south")], {}, ["It has 7", 'Say property: "region"']),
        (None, {"labels": {"midle": "south"}}, ['no label "midle"', '"middle"']),
        (None, {"labels": {"middle": "soth"}}, ['no state "soth"', '"south"']),
        (None, {"file": "absent.geojson"}, ["there is no file"]),
    ],
    ids=lambda given: given[0][:20] if isinstance(given, list) and isinstance(given[0], str) else "",
)
def test_a_bad_map_is_refused(tmp_path, content, keys, words):
    refusal(lambda: msproj.project(regions(**mapped(tmp_path, content, **keys))), *words)


def test_a_file_over_the_limit_is_refused_by_check_too(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAP_BYTES", 10)
    refusal(lambda: msproj.check(regions(**mapped(tmp_path))), "over the limit", "simplify it")


def test_other_encodings_and_geometries_are_read(tmp_path):
    parts = {"type": "MultiPolygon", "coordinates": [[square(0)], [[[3, 50, 9], [4, 50], [4, 51, 9]]]]}
    features = [feature("middle") | {"geometry": {"type": "GeometryCollection", "geometries": [parts]}}, POINT]
    content = json.dumps({"type": "FeatureCollection", "features": features}).encode("utf-16")
    (drawn,) = msproj.project(regions(**mapped(tmp_path, content))).run["map"]["features"]
    assert len(drawn["rings"]) == 2


def test_areas_keep_their_proportions_across_the_180th_meridian_and_holes_turn_the_other_way():
    shapes = [[square(175, -45, 5), square(176, -44)], [square(-180, -45, 5)[::-1]], [square(175, -20, 5)]]
    (west, hole), (east,), (north,) = outlines([[list(map(np.array, rings))] for rings in shapes]).rings
    assert west[:, 0].max() == east[:, 0].min() and north[:, 1].min() > west[:, 1].max() and area(hole) < 0 < area(east)
    band = np.diff(np.sin(np.radians([-45, -40, -20, -15])))
    assert area(west) / area(north) == pytest.approx(band[0] / band[2], rel=0.02)


def test_a_detailed_map_is_simplified_openly_and_loses_no_region(tmp_path):
    turns = np.linspace(0, 2 * np.pi, MOST_POINTS + 1)
    circle = 1e6 + 1e5 * np.column_stack([np.cos(turns), np.sin(turns)])
    features = [feature("middle", circle.round().tolist()), feature("south", square(1.1e6, 1.1e6))]
    result = msproj.project(regions(**mapped(tmp_path, features)))
    said = " ".join(result.assumptions)
    assert "simplified, from the 100,006 points" in said and "south as dots" in said and "drawn as they are" in said
    assert area(np.array(shown(result)["middle"]["geometry"]["coordinates"][0])) == pytest.approx(
        np.pi * 800**2, rel=1e-3
    )
