"""The files that the runs of a batch read, so that one run does not take away another's input."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from msproj import atomic, filenames
from msproj.cli import screen
from msproj.errors import MsprojError

if TYPE_CHECKING:
    from msproj.api import Result
    from msproj.cli.batch import Job
    from msproj.scenario.document import Node


class Readings:
    def __init__(self, jobs: Sequence[Job]) -> None:
        self._jobs = jobs
        self._read: dict[str, dict[str, tuple[str, str]]] = {}  # by folder and file: its checksum, and who read it

    @contextmanager
    def guarded(self, job: Job, result: Result, folder: Path) -> Iterator[None]:
        """Around the writing of a result. It may renew another run's input, as when one run goes on from another."""
        if len(self._jobs) == 1:
            yield
            return
        result._is_needed = self._is_needed
        yield
        for name, (digest, reader) in self._read.get(os.path.realpath(folder), {}).items():
            with suppress(OSError):
                if atomic.checksum(folder / name) != digest:
                    screen.say(
                        "warning",
                        f"{job.name} has replaced {folder / name}, which {reader} had read. "
                        f"Run {reader} again, and name it after {job.name} in a batch.",
                    )
        for name, digest in result.run["inputs"].items():
            parent, name = os.path.split(os.path.realpath(name))
            self._read.setdefault(parent, {})[name] = digest, job.name

    def _is_needed(self, path: Path) -> bool:
        parent, name = os.path.split(real := os.path.realpath(path))
        return name in self._read.get(parent, ()) or filenames.caseless(real) in self._named

    @cached_property
    def _named(self) -> set[str]:
        """For the runs that have failed or are yet to come: every text in their scenarios, taken as a path."""
        paths: set[Path] = set()
        for job in self._jobs:
            with suppress(MsprojError):  # the run itself says why
                paths.update(_paths(job.written().tree))
        return {filenames.caseless(os.path.realpath(path)) for path in paths if os.path.isfile(path)}


def _paths(node: Node) -> Iterator[Path]:
    from msproj.scenario.loading import beside

    if isinstance(node.value, str):
        yield beside(node.place, node.value)
    elif isinstance(node.value, dict | list):
        for child in node.value.values() if isinstance(node.value, dict) else node.value:
            yield from _paths(child)
