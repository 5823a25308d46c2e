"""From a control to new numbers, through the server, takes a small part of the whole `project` command."""

import http.client
import json
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

from harness import MSPROJ, Figure, process, seconds

DEMO = Path(__file__).resolve().parent.parent / "configs" / "denmark.yaml"
ROUNDS = 7


def figures(folder: Path) -> Iterator[Figure]:
    command = [*MSPROJ, "explore", str(DEMO), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            address = urlsplit(server.stdout.readline().strip())
            if not address.netloc:
                raise RuntimeError("msproj explore did not start")
            yield from _ratios(http.client.HTTPConnection(address.netloc), address.query, folder)
        finally:
            server.terminate()


def _ratios(connection: http.client.HTTPConnection, query: str, folder: Path) -> Iterator[Figure]:
    def ask(**request: object) -> dict:
        connection.request("POST", f"/run?{query}", json.dumps(request))
        answer = json.load(connection.getresponse())
        if answer["errors"]:
            raise RuntimeError(answer["errors"])
        return answer

    first, nudges = ask(), iter(range(1, 10_000))
    sliders = {one["title"]: one for one in first["panel"]["sliders"] if "disabled" not in one}

    def move(slider: dict) -> tuple[float, float]:
        """As the page asks: for the people, and then for the rest. The value is new, so nothing is remembered."""
        value = slider["rest"] * (1.02 + next(nudges) / 1e4)
        settings = [{"control": slider["id"], "year": first["year"], "value": value}]
        people, rest = (seconds(partial(ask, version=first["version"], settings=settings, quick=q), 1) for q in (1, 0))
        return people, people + rest

    whole, times = [], {title: [] for title in sliders}
    for _ in range(ROUNDS):  # in turn, so that a busy spell slows both sides
        whole.append(process([*MSPROJ, "project", DEMO], folder).seconds)
        connection.close()  # the server would soon drop an idle one
        for title, slider in sliders.items():
            times[title].append(move(slider))
    for title, own in times.items():
        people, everything = map(min, zip(*own))
        basis = f"{everything * 1e3:.0f} ms, against {min(whole):.2f} s; the people after {people / min(whole):.3f}"
        yield Figure(f"{title} / the whole project command", everything / min(whole), at_most=0.1, basis=basis)
