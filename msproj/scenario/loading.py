"""From a file or a dict to a validated scenario that can still point at its own lines."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from msproj import limits
from msproj.errors import InputError, Place, Problems, listed, suggestion
from msproj.notes import Notes
from msproj.scenario import document
from msproj.scenario.document import KeyPath, Node
from msproj.scenario.quantity import Part
from msproj.scenario.schema import Spec
from msproj.scenario.variants import merged, overridden, setting_place
from msproj.text import GUESSED, as_utf8, read_bytes

Source = str | os.PathLike[str] | Mapping[str, Any]
_MOST_PROBLEMS = 50
_MOST_RECENT = 2  # files that stay parsed, besides the latest
_KINDS: dict[type, str] = {dict: "a mapping", list: "a list"}


@dataclass(frozen=True)
class WrittenScenario:
    """A scenario as the user wrote it, with its baseline, variant and overrides applied."""

    spec: Spec
    tree: Node
    name: str
    variant: str | None
    variants: tuple[str, ...]
    checksums: dict[str, str]
    notes: Notes
    baseline: Node | None = None  # of a variant: the same overrides, without it
    varied: tuple[str, ...] = ()  # the variant's own keys

    def baseline_spec(self) -> Spec | None:
        """None also where only the variant makes the scenario valid."""
        try:
            return _validated(self.baseline) if self.baseline else None
        except InputError:
            return None

    def place(self, *path: str | int) -> Place:
        return self.tree.find(path).place

    def error(self, message: str, *path: str | int) -> InputError:
        return InputError(message, self.place(*path))


@dataclass(frozen=True)
class _Family:
    """A baseline and its variants, with the content of each file that they were read from."""

    baseline: Node
    variants: Node
    names: tuple[str, ...]
    contents: dict[Path, bytes]
    checksums: dict[str, str]
    notes: Notes

    @staticmethod
    def of(tree: Node, contents: dict[Path, bytes], notes: Notes) -> _Family:
        variants = tree.value.get("variants", Node(None, tree.place))
        _check_variants(variants)
        checksums = {str(path): hashlib.sha256(data).hexdigest() for path, data in contents.items()}
        return _Family(tree.without("variants"), variants, tuple(variants.value or ()), contents, checksums, notes)

    def is_current(self) -> bool:
        try:
            return all(read_bytes(path, None, limits.YAML_BYTES) == data for path, data in self.contents.items())
        except InputError:
            return False


_recent: dict[Path, _Family] = {}


def _family_in(path: Path) -> _Family:
    """Parsed once for all its variants, or else a batch would take time with the square of their number."""
    family = _recent.pop(path, None)
    if family is None or not family.is_current():
        contents: dict[Path, bytes] = {}
        notes = Notes()
        family = _Family.of(_read_file(path, None, [], contents, notes), contents, notes)
    for oldest in list(_recent)[:-_MOST_RECENT]:
        _recent.pop(oldest, None)
    _recent[path] = family
    return family


def read_scenario(
    source: Source, variant: str | None = None, overrides: Mapping[str, Any] | None = None, folder: Path = Path()
) -> WrittenScenario:
    if isinstance(source, Mapping):
        contents: dict[Path, bytes] = {}
        name, tree, notes = "scenario", document.from_python(source, Place("the scenario", folder=folder)), Notes()
        family = _Family.of(_with_baseline(tree, [], contents, notes), contents, notes)
    else:
        name, family = Path(source).stem, _family_in(Path(source))

    tree, variants, names = family.baseline, family.variants, family.names
    if variant is not None:
        if variant not in (variants.value or ()):
            hint = suggestion(variant, names) if names else "The scenario has no variants."
            raise InputError(f'unknown variant "{variant}". {hint}', variants.place)
        if variants.value[variant].value:
            tree = merged(tree, variants.value[variant])
    baseline, varied = (None, ()) if variant is None else (family.baseline, tuple(variants.value[variant].value or ()))
    for key, value in (overrides or {}).items():
        node = value if isinstance(value, Node) else document.from_python(value, setting_place(key))
        tree = overridden(tree, key.split("."), node)
        with suppress(InputError):  # it may point into a list that the variant brings
            baseline = baseline and overridden(baseline, key.split("."), node)
    checksums, notes = dict(family.checksums), family.notes.copy()
    return WrittenScenario(_validated(tree), tree, name, variant, names, checksums, notes, baseline, varied)


def variant_names(path: Path) -> tuple[str, ...]:
    """None if the file cannot be read: loading it will say why."""
    try:
        return _family_in(path).names
    except InputError:
        return ()


def baseline_in(path: Path) -> Node:
    """What a file that extends this one starts from, apart from the variants."""
    return _family_in(path).baseline


def is_empty_variant(path: Path, name: str) -> bool:
    return not _family_in(path).variants.value[name].value


def parse_setting(text: str) -> tuple[str, Node]:
    key, equals, value = text.partition("=")
    if not equals or not all(key.split(".")) or key.count(".") > limits.YAML_DEPTH:
        raise InputError(f'--set takes key.path=value, such as horizon.end=2050, not "{text}".')
    if re.fullmatch(r"\$?[A-Za-z]{1,3}\d*:", value):  # an open span of columns, which YAML would take for a key
        value = f'"{value}"'
    return key.strip(), document.parse(value, setting_place(key), numbered=False)


def _read_file(
    path: Path, named_at: Place | None, chain: list[Path], contents: dict[Path, bytes], notes: Notes
) -> Node:
    place = Place(str(path), folder=path.parent)
    data = read_bytes(path, named_at, limits.YAML_BYTES)
    if path.resolve() in [earlier.resolve() for earlier in chain] or len(chain) > limits.EXTENDS_DEPTH:
        route = " -> ".join(step.name for step in (*chain, path))
        raise InputError(
            f"extends goes round in a cycle, or too deep: {route}. One file must extend nothing.", named_at
        )
    contents[path] = data
    text, encoding = as_utf8(data, place)
    if encoding == GUESSED:
        notes.assume(f"{path} is not UTF-8, and was read as Western European (cp1252)")
    tree = document.parse(text.decode(), place)
    if not isinstance(tree.value, dict):
        raise InputError("this is not a scenario: it should have keys such as ages and rates. See msproj init.", place)
    return _with_baseline(Node(tree.value, place), [*chain, path], contents, notes)


def _with_baseline(tree: Node, chain: list[Path], contents: dict[Path, bytes], notes: Notes) -> Node:
    if "extends" not in tree.value:
        return tree
    extends = tree.value["extends"]
    if not isinstance(extends.value, str):
        raise InputError("extends names one scenario file.", extends.place)
    baseline = _read_file(beside(extends.place, extends.value), extends.place, chain, contents, notes)
    return Node(merged(baseline, tree.without("extends")).value, tree.place)


def beside(place: Place, name: str) -> Path:
    """A path relative to the file that names it. Windows separators work everywhere."""
    path = place.folder / os.path.expanduser(name.replace("\\", "/")) if "\0" not in name else Path(name)
    tidy = Path(os.path.normpath(path))
    # Dropping `a/..` changes the meaning where `a` is a link.
    return tidy if ".." not in path.parts or os.path.realpath(tidy) == os.path.realpath(path) else path


def _check_variants(variants: Node) -> None:
    if variants.value is None:
        return
    if not isinstance(variants.value, dict):
        raise InputError("variants maps each name to its changes, such as high: {targets: {tfr: 2.1}}.", variants.place)
    for name, node in variants.value.items():
        if not name.replace("-", "").replace("_", "").replace(" ", "").replace(".", "").isalnum() or name[0] == ".":
            raise InputError(f'the variant "{name}" names a folder: use letters, digits, - and _.', node.place)
        if not isinstance(node.value, dict | None) or (node.value or {}).keys() & {"variants", "extends"}:
            raise InputError(f'the variant "{name}" must map keys of this scenario to their new values.', node.place)


def _validated(tree: Node) -> Spec:
    given = tree.plain()
    states = given.get("states")
    dimensions = [name for name in states if name != "state"] if isinstance(states, dict) else []
    problems = Problems()
    for path, node in _empty_keys(tree, ()):
        problems.found.append(InputError(f"{dotted(path)} is empty. Give it a value, or remove it.", node.place))
    problems.raise_any()
    try:
        return Spec.model_validate(given, context={"dimensions": dimensions})
    except ValidationError as invalid:
        faults = invalid.errors(include_url=False)[:_MOST_PROBLEMS]
    for fault in faults:
        problems.found.append(InputError(_explained(fault, tree, dimensions), tree.find(fault["loc"]).place))
    problems.raise_any()
    raise AssertionError("validation failed without a fault")


def _empty_keys(node: Node, path: KeyPath) -> list[tuple[KeyPath, Node]]:
    """An empty key is usually a slip of indentation, and would otherwise read as "none of this"."""
    if node.value is None:
        return [(path, node)]
    children = (
        node.value.items()
        if isinstance(node.value, dict)
        else enumerate(node.value)
        if isinstance(node.value, list)
        else ()
    )
    return [found for key, child in children for found in _empty_keys(child, (*path, key))][:_MOST_PROBLEMS]


def dotted(path: KeyPath) -> str:
    return ".".join(key for key in path if isinstance(key, str) and key not in ("select", "parameters", "bounds"))


def _explained(fault: Any, tree: Node, dimensions: list[str]) -> str:
    path, kind, given = fault["loc"], fault["type"], fault["input"]
    shown = f'"{given[:60]}"' if isinstance(given, str) else _KINDS.get(type(given), "this")
    shown = f"{given:.15g}" if isinstance(given, float) else shown
    if kind == "extra_forbidden":
        known = _keys_at(path[:-1]) + (dimensions if len(path) > 1 else ["extends", "variants"])
        inside = f" in {dotted(path[:-1])}" if len(path) > 1 else ""
        return f'unknown key "{path[-1]}"{inside}. {suggestion(path[-1], known)}'
    if kind == "missing":
        cause = "this is required. Add it"
    elif kind == "value_error":
        cause = str(fault["ctx"]["error"]).removesuffix(".")
    elif kind == "literal_error":
        cause = f"{shown} is not allowed. Expected {fault['ctx']['expected']}"
    elif kind.startswith(("float", "finite")):
        cause = f"{shown} is not a number. Write it as 0.25 or 2.5e-4, with no unit or thousands separator"
    elif kind == "too_short" and not given:
        cause = "this is empty. Give it at least one item"
    elif kind == "model_type":
        cause = f"expected a mapping with keys among {listed(_keys_at(path), 6)}, not {shown}"
    else:
        cause = f"{fault['msg'].replace('Input', 'this').replace('dictionary', 'mapping')}, not {shown}"
    return f"{dotted(path)}: {cause}{'' if cause.endswith('?') else '.'}".removeprefix(": ")


def _keys_at(path: KeyPath) -> list[str]:
    section: type[BaseModel] = Spec
    for key in path:
        section.model_rebuild()
        fields = {field.alias or name: field for name, field in section.model_fields.items()}
        if isinstance(key, str) and key in fields:
            section = _section_in(fields[key].annotation) or (Part if key == "ax" else section)
    return [field.alias or name for name, field in section.model_fields.items() if name != "frame"]


def _section_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)
