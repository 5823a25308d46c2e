"""Seeded scenarios with `households`, and the same rates without."""

import copy
import random

SEXES = ["female", "male"]


def with_households(seed):
    """Deaths, births and migration do not depend on position, so `without_households` has the same people."""
    drawing = random.Random(f"families {seed}")

    def chance(share=0.5):
        return drawing.random() < share

    def number(low, high):
        return round(drawing.uniform(low, high), 4)

    width, counted = drawing.choice([5, 10]), "children"
    positions = ["child", "single", "partner"]
    moves = [
        {"from": "child", "to": "single", "by_age": {0: 0, 20: number(0.05, 0.2)}},
        {"from": "partner", "to": "single", "value": number(0.01, 0.04)},
        *(
            {"from": ["child", "single"], "to": "partner", "sex": s, "age": "20-59", "value": number(0.03, 0.1)}
            for s in SEXES
        ),
    ]
    households = {"with_parents": "child", "partnered": ["partner"], "children": counted, "base": "adjust"}
    households["with_father"] = number(0, 0.4)
    if chance():
        positions.append("institution")
        households["institution"] = "institution"
        moves += [{"from": ["single", "partner"], "to": "institution", "age": "60+", "value": number(0.005, 0.03)}]
        moves += [{"from": "institution", "to": "single", "value": 0.02}]
    if chance():
        positions += ["married", "widowed"]
        households |= {"partnered": ["partner", "married"], "widowed": "widowed"}
        moves += [
            {"from": ["partner", "widowed"], "to": "married", "sex": s, "value": number(0.01, 0.1)} for s in SEXES
        ]
        moves += [{"from": "married", "to": "single", "value": 0.01}]
    if chance():
        moves += [{"from": ["single", "partner"], "to": "child", "age": "20-29", "value": number(0.005, 0.02)}]
    states = {"position": positions, counted: [0, 1, 2, 3]}
    adults = [label for label in positions if label not in ("child", "institution")]
    shares = [
        {"position": "child", counted: 0, "by_age": {0: 1, 20: 0.3, 30: 0}},
        {"position": positions[1:], counted: 0, "by_age": {0: 0, 20: 0.1, 30: 0.05, 60: 0.3}},
        {"position": adults, counted: [1, 2], "by_age": {0: 0, 30: 0.1, 60: 0}},
        {"position": "partner", counted: 3, "by_age": {0: 0, 40: 0.01, 50: 0}},
    ]
    keys = {
        "states": states,
        "sexes": drawing.choice([SEXES, SEXES[::-1]]),
        "ages": {"width": width, "open": 70},
        "households": households,
        "rates": {
            "mortality": [
                {"sex": s, "by_age": {0: number(0.001, 0.004), 50: 0.02, 70: number(0.08, 0.15)}} for s in SEXES
            ],
            "transitions": moves,
        },
        "fertility": {"by_age": {0: 0, 20: number(0.04, 0.08), 40: 0}},
        "births": {"sex_ratio": 1.05, "state": {"position": "child", counted: 0}},
        "population": [share | {"sex": sex, "scale": number(900, 1100)} for share in shares for sex in SEXES],
        "horizon": {"start": 2020, "end": 2020 + width * drawing.choice([1, 2])},
    }
    migrants = [
        {"sex": sex, "position": position, counted: 0, "age": age, "value": number(1, 3)}
        for sex in SEXES
        for position, age in (("child", 0), ("single", 20), ("partner", 30))
    ]
    other = drawing.choice([None, "region", "parity"])
    if other:
        labels = {"region": ["north", "south"], "parity": ["none", "some"]}[other]
        keys["states"] = dict(drawing.sample([*states.items(), (other, labels)], 3))
        keys["population"] = [part | {other: label} for part in keys["population"] for label in labels]
        migrants = [part | {other: labels[0]} for part in migrants]
    if other == "region":
        households["within"] = "region"
        moves += [{"from": "north", "to": "south", "by_age": {0: 0.01, 20: number(0.01, 0.03), 40: 0.005}}]
    elif other == "parity":
        keys["births"]["mother_moves"] = {"from": "none", "to": "some", "value": 1}
        keys["births"]["state"]["parity"] = "none"
    extras = [
        {"immigration": migrants},
        {"net_migration": [part | {"scale": -0.3 if part["sex"] == "male" else 1} for part in migrants]},
        {"moves_at_age": {"age": 30, "from": "child", "to": "single", "value": number(0.3, 1)}},
        {"targets": {"tfr": number(1.2, 2)}},
        {"mortality_improvement": 0.01},
        {"changes": [{"input": "mortality", "age": "50+", "multiply": number(0.5, 1.5)}]},
    ]
    for extra in drawing.sample(extras, 2):
        keys |= extra
    if chance(0.3):
        keys["rates"]["emigration"] = {"by_age": {0: 0.004, 20: number(0.005, 0.01), 40: 0.002}}
    return keys


def without_households(keys):
    plain = copy.deepcopy(keys)
    del plain["households"]
    return plain
