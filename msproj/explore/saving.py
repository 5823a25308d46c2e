"""Writes the controls' entries as a scenario of their own, beside the one that is explored."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from msproj.errors import InputError, Place
from msproj.explore.baseline import Baseline
from msproj.explore.entries import Entry, keys_of
from msproj.scenario.document import Node, from_python, parse
from msproj.scenario.loading import baseline_in, beside
from msproj.scenario.variants import merged

_NULLS = ("", "~", "null", "Null", "NULL")
_ONE_LINE = 10**9


class _Dumper(yaml.SafeDumper):
    """Our loader keeps every scalar as text, so only what would read as empty needs quotes that YAML does not."""

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        is_text = kind is yaml.ScalarNode and value not in _NULLS
        return self.DEFAULT_SCALAR_TAG if is_text else super().resolve(kind, value, implicit)

    def ignore_aliases(self, data: Any) -> bool:
        return True


def save(path: Path, baseline: Baseline, entries: Sequence[Entry]) -> tuple[Path, str]:
    """Under the first number that is free. Returns the file and its text."""
    for number in itertools.count(1):
        out = path.with_name(f"{path.stem}-variant-{number}.yaml")
        if os.path.lexists(out):
            continue
        text = variant_text(path, baseline, entries, f"{baseline.title}, variant {number}")
        try:
            with open(out, "xb") as file:
                try:
                    file.write(text.encode())
                    file.flush()
                except OSError:
                    file.raw.close()
                    out.unlink()
                    raise
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(
                f'cannot write "{out}": {error.strerror}. The controls keep their settings: '
                "put that right, and save again."
            ) from None
        return out, text
    raise AssertionError("the numbers ran out")


def variant_text(path: Path, baseline: Baseline, entries: Sequence[Entry], title: str) -> str:
    """It holds what --variant and --set changed too, so that it needs no option to give the page's numbers."""
    place, written = Place(str(path), folder=path.parent), baseline.written
    base = baseline_in(path)
    wanted = _as_text(merged(written.tree, from_python({"title": title} | keys_of(entries), place)), path.parent)
    keys = {"extends": path.name, "title": title} | _difference(_as_text(base, path.parent), wanted, top=True)
    if written.variant:  # which would otherwise be applied twice
        keys["variants"] = None
    notes = [str(entry.setting) for entry in entries]
    text = _text(keys, notes)
    if _as_text(merged(base, parse(text, place).without("extends")), path.parent) == wanted:
        return text
    return _text(wanted, [f"A whole copy of {path.name}, since extends cannot say what was altered in it.", *notes])


def _as_text(node: Node, folder: Path) -> Any:
    """With each path as it is from `folder`."""
    value = node.value
    if isinstance(value, dict):
        return {key: _as_text(item, folder) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_text(item, folder) for item in value]
    if isinstance(value, str) and node.place.folder != folder and os.path.isfile(file := beside(node.place, value)):
        if os.path.isabs(os.path.expanduser(value)):
            return value
        real = os.path.join(os.path.realpath(file.parent), file.name)
        try:
            return Path(os.path.relpath(real, os.path.realpath(folder))).as_posix()
        except ValueError:  # on another drive
            return real
    return value if value is None else str(value)


def _difference(base: dict[str, Any], wanted: dict[str, Any], top: bool = False) -> dict[str, Any]:
    found: dict[str, Any] = dict.fromkeys(key for key in base if key not in wanted)
    for key, value in wanted.items():
        old = base.get(key)
        if value == old:
            continue
        if top and key == "changes" and isinstance(old, list):
            found[key] = value[len(old) :]
        elif isinstance(old, dict) and isinstance(value, dict):
            is_new_path = key in ("by_year", "by_age") and not value.keys() <= old.keys()
            found[key] = value if is_new_path else _difference(old, value)
        else:
            found[key] = value
    return found


def _text(keys: dict[str, Any], notes: Sequence[str]) -> str:
    comments = ("# " + "".join(c if c.isprintable() else " " for c in note) for note in notes)
    return "\n".join([*comments, *_lines(keys, "")]) + "\n"


def _lines(keys: dict[str, Any], indent: str) -> Iterator[str]:
    """As people write scenarios: a line for each key, and for each entry of a list."""
    for key, value in keys.items():
        if isinstance(value, dict) and value and not indent:
            yield f"{_inline(key)}:"
            yield from _lines(value, "  ")
        elif isinstance(value, list) and any(isinstance(item, dict) for item in value):
            yield f"{indent}{_inline(key)}:"
            yield from (f"{indent}  - {_inline(item)}" for item in value)
        else:
            yield f"{indent}{_inline(key)}: {_inline(value)}"


def _inline(value: Any) -> str:
    text = yaml.dump(
        [value], Dumper=_Dumper, default_flow_style=True, sort_keys=False, allow_unicode=True, width=_ONE_LINE
    )
    return str(text).strip()[1:-1]
