"""Drives `explore` as its page does, and holds its numbers against those of `project`."""

import json

import pytest
import yaml
from support import rows

from msproj.explore.requests import parsed
from msproj.explore.session import Session

SEXES = ["female", "male"]


def small(**more):
    """Illustrative. Fertility and mortality differ by state, and net migration has both signs."""
    states = ["north", "south", "west"]
    levels = [{"state": state, "value": level} for state, level in zip(states, (0.9, 1, 1.2))]
    return {
        "states": states,
        "groups": {"side": {"far": ["south", "west"]}},
        "sexes": SEXES,
        "ages": {"width": 10, "open": 80},
        "rates": {
            "mortality": {"product": [{"by_age": {0: 0.002, 60: 0.03, 80: 0.12}}, levels]},
            "transitions": [{"from": a, "to": b, "value": 0.01} for a in states for b in states if a != b],
            "emigration": 0.002,
        },
        "fertility": {"product": [{"by_age": {20: 0.09, 40: 0}}, levels]},
        "births": {"sex_ratio": 1.05},
        "immigration": [{"sex": SEXES, "state": states, "by_age": {20: 5, 40: 0}}],
        "net_migration": [{"sex": SEXES, "state": states, "by_age": {0: 2, 20: -1, 40: 0}}],
        "population": [{"sex": SEXES, "state": states, "by_age": {0: 1000, 60: 500}}],
        "horizon": {"start": 2020, "end": 2060},
    } | more


def write(path, keys):
    path.parent.mkdir(exist_ok=True)
    path.write_text(yaml.safe_dump(keys, sort_keys=False, allow_unicode=True), encoding="utf-8")
    return path


class Explorer:
    def __init__(self, path, **options):
        self.session, self.area, self.settings = Session(path, **options), [], {}
        self.outline = self.run()["outline"]

    def request(self, **more):
        return parsed(json.dumps({"area": self.area, "settings": list(self.settings.values())} | more).encode())

    def run(self, **more):
        return self.session.run(self.request(**more))

    def choose(self, *labels):
        known = {one["text"]: one["id"] for own in self.outline["dimensions"] for one in own["labels"]}
        self.area = [known[label] for label in labels]
        return self

    def sliders(self, year=None):
        return {one["title"]: one for one in self.run(year=year, settings=[])["panel"]["sliders"]}

    def set(self, title, value, year=2040):
        number = self.sliders(year)[title]["id"]
        self.settings[number] = {"control": number, "year": year, "value": value}
        return self.run()

    def save(self):
        return self.session.save(self.request(version=self.session.version))

    def saved(self):
        answer = self.save()
        assert answer["errors"] == [], answer["errors"]
        return answer["saved"]["file"]


def path_of(answer, name, sex="all", side="what_if"):
    assert answer["errors"] == []
    (found,) = (one for one in answer["numbers"][side] if (one["name"], one["sex"]) == (name, sex))
    return dict(zip(found["years"], found["values"]))


def assert_shows(answer, indicators, **labels):
    """Every indicator on the page is the one in this table."""
    assert answer["errors"] == []
    shown = [one for one in answer["numbers"]["what_if"] if not one["name"].startswith("net ")]
    assert shown
    for one in shown:
        found = rows(indicators, indicator=one["name"], sex=one["sex"], **labels)
        assert found["year"].to_list() == one["years"], one["name"]
        assert found["value"].to_list() == pytest.approx(one["values"], rel=1e-12), one["name"]
