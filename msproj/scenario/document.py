"""YAML as the user wrote it: every scalar stays text, and every value remembers its line.

PyYAML's own loaders turn NO into False and 01001 into 513, and let a repeated key win silently.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import yaml

from msproj import limits
from msproj.errors import InputError, Place

_NULLS = ("", "~", "null", "Null", "NULL")
_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
KeyPath = tuple[str | int, ...]


@dataclass(frozen=True)
class Node:
    """A value and its place. The value is text, None, a list or dict of nodes, or an object given from Python."""

    value: Any
    place: Place

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        return [node.plain() for node in self.value] if isinstance(self.value, list) else self.value

    def find(self, path: KeyPath) -> Node:
        """The deepest node on a path. Steps that the schema added, such as a list around one part, are passed over."""
        node = self
        for key in path:
            if isinstance(node.value, dict):
                node = node.value.get(key, node)
            elif isinstance(node.value, list) and isinstance(key, int) and key < len(node.value):
                node = node.value[key]
        return node

    def without(self, *keys: str) -> Node:
        return Node({key: node for key, node in self.value.items() if key not in keys}, self.place)


def from_python(value: Any, place: Place, depth: int = 0) -> Node:
    if depth > limits.YAML_DEPTH:
        raise InputError(f"the scenario is nested more than {limits.YAML_DEPTH} deep, or contains itself.", place)
    if isinstance(value, Mapping):
        return Node({str(key): from_python(item, place, depth + 1) for key, item in value.items()}, place)
    if isinstance(value, list | tuple | range):
        return Node([from_python(item, place, depth + 1) for item in value], place)
    if type(value).__module__ == "numpy":
        return from_python(value.tolist(), place, depth + 1)
    return Node(os.fspath(value) if isinstance(value, os.PathLike) else value, place)


def parse(text: str, place: Place, numbered: bool = True) -> Node:
    try:
        return _Builder(place, numbered).build(text)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line + 1 if mark else text[: getattr(error, "position", 0)].count("\n") + 1
        lines = text.split("\n")
        cause = str(getattr(error, "problem", None) or getattr(error, "reason", "unreadable text"))
        remedy = "Check the indentation and brackets, and put quotes around text that has a colon in it."
        if "\t" in "".join(lines[line - 1 : line]):
            remedy = "Indent with spaces, not tabs."
        elif "\xa0" in "".join(lines[max(0, line - 2) : line]):
            remedy = "There is a no-break space here or just above. Type an ordinary space in its place."
        elif "".join(lines[line - 1 : line]).startswith("```"):
            remedy = "Remove the lines of backticks."
        elif "nesting depth" in cause:  # the parser has a limit of its own, and reads ahead
            remedy = f"The limit is {limits.YAML_DEPTH} levels."
        elif "escape" in cause or "hexdecimal" in cause:
            remedy = "Write paths with / or in single quotes."
        raise InputError(
            f"this is not valid YAML: {cause}. {remedy}", replace(place, line=line if numbered else None)
        ) from None


class _Builder:
    """Builds from the parser's events, so that depth and aliases are counted before anything is expanded."""

    def __init__(self, place: Place, numbered: bool) -> None:
        self.place, self.numbered = place, numbered
        self.anchors: dict[str, tuple[Node, int, int]] = {}
        self.count = self.deepest = 0

    def build(self, text: str) -> Node:
        self.events = yaml.parse(text, Loader=_Loader)
        documents = [
            self._node(next(self.events), 0) for event in self.events if isinstance(event, yaml.DocumentStartEvent)
        ]
        documents = [node for node in documents if node.value is not None]
        if len(documents) > 1:
            raise InputError("a second YAML document starts here. Keep one scenario in a file.", documents[1].place)
        return documents[0] if documents else Node(None, self.place)

    def _spend(self, values: int, depth: int, place: Place) -> None:
        self.count += values
        self.deepest = max(self.deepest, depth)
        if depth > limits.YAML_DEPTH:
            raise InputError(f"this is nested deeper than the limit of {limits.YAML_DEPTH} levels.", place)
        if self.count > limits.YAML_VALUES:
            message = f"with its aliases expanded, this has more than the limit of {limits.YAML_VALUES:,} values."
            raise InputError(f"{message} Put large inputs in tables.", place)

    def _node(self, event: Any, depth: int) -> Node:
        place = replace(self.place, line=event.start_mark.line + 1) if self.numbered else self.place
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise InputError(f"the alias *{event.anchor} has no finished &{event.anchor} before it.", place)
            node, values, height = self.anchors[event.anchor]
            self._spend(values, depth + height, place)
            return node
        if event.tag not in (None, "!") and not event.tag.endswith((":str", ":float", ":int")):
            raise InputError(f"the YAML tag {event.tag} has no meaning in a scenario. Remove it.", place)
        before, outer, self.deepest = self.count, self.deepest, depth
        self._spend(1, depth, place)
        if isinstance(event, yaml.ScalarEvent):
            node = Node(None if not event.style and event.value in _NULLS else event.value, place)
        elif isinstance(event, yaml.SequenceStartEvent):
            node = Node(list(self._children(depth)), place)
        else:
            node = Node(self._mapping(depth), place)
        if event.anchor:
            self.anchors[event.anchor] = node, self.count - before, self.deepest - depth
        self.deepest = max(outer, self.deepest)
        return node

    def _children(self, depth: int) -> Sequence[Node]:
        children = []
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            children.append(self._node(event, depth + 1))
        return children

    def _mapping(self, depth: int) -> dict[str, Node]:
        children = self._children(depth)
        own: dict[str, Node] = {}
        inherited: dict[str, Node] = {}
        for key, node in zip(children[::2], children[1::2]):
            if not isinstance(key.value, str):
                raise InputError("a key must be plain text. Check the brackets and colons.", key.place)
            if key.value in own:
                first = own[key.value].place.line
                raise InputError(f'the key "{key.value}" is repeated from line {first}. Merge the two.', key.place)
            if key.value != "<<":
                own[key.value] = Node(node.value, key.place)
                continue
            for source in node.value if isinstance(node.value, list) else [node]:
                if not isinstance(source.value, dict):
                    raise InputError("<< merges a mapping, such as *defaults.", key.place)
                inherited = source.value | inherited
        return inherited | own
