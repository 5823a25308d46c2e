"""Lists a run's inputs for make."""

import re
from pathlib import Path

from msproj.atomic import replace_file
from msproj.errors import InputError

_FIRST_LINE = "# Written by msproj: the inputs of each result.\n"


def check(path: Path) -> None:
    if path.is_dir() or (
        path.exists() and path.stat().st_size and not path.read_bytes().startswith(_FIRST_LINE.encode())
    ):
        raise InputError(f'"{path}" was not written by msproj, and --depfile would overwrite it. Choose another name.')


def write(path: Path, rules: dict[Path, list[str]]) -> None:
    """An input also gets an empty rule, so that make goes on when one has been renamed."""
    lines = [f"{_escaped(str(target))}: {' '.join(map(_escaped, inputs))}" for target, inputs in rules.items()]
    lines += [f"{_escaped(name)}:" for name in dict.fromkeys(name for inputs in rules.values() for name in inputs)]
    replace_file(path, _FIRST_LINE + "\n".join(lines) + "\n")


def _escaped(name: str) -> str:
    return re.sub(r"([ #:*?\[\]])", r"\\\1", name).replace("$", "$$").replace("=", "$(strip =)")
