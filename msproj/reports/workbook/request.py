"""What may be asked of a workbook, and the file that answers it."""

from __future__ import annotations

import hashlib
import io
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from msproj import atomic
from msproj.errors import InputError, MsprojError

_Runs = Mapping[str, tuple[Mapping[str, Any], Mapping[str, pl.DataFrame]]]
_PROPERTIES = "docProps/custom.xml"


def require_projection(command: str, is_sample: bool = False) -> None:
    if command not in ("project", "compare") and not is_sample:
        name = "simulate --cohort" if command == "simulate" else command
        raise InputError(
            f"--workbook is for project, compare and simulate --sample, and not for {name}. "
            "Leave it out; --format xlsx writes each table of any command as a workbook."
        )


def checked(runs: _Runs, workbook: bool, age_groups: Sequence[float] | str | None) -> list[float] | None:
    """The lower bounds of the broad age groups, if any were asked for."""
    for record, _ in runs.values() if workbook else ():
        require_projection(record["command"], bool(record["options"].get("sample")))
    if age_groups is None:
        return None
    if not workbook:
        raise InputError("--age-groups chooses the broad age groups of the workbook. Add --workbook.")
    from msproj.summary.ages import broad_bounds, lower_bounds

    wanted = lower_bounds(age_groups)
    for record, _ in runs.values():
        broad_bounds(wanted, record["ages"])
    return wanted


def content(runs: _Runs, age_groups: Sequence[float] | None, properties: Mapping[str, str] | None = None) -> bytes:
    from msproj.reports.workbook.assembly import workbook_of

    return workbook_of(runs, age_groups, properties or {})


def failure(error: BaseException) -> str:
    if os.environ.get("MSPROJ_DEBUG") and not isinstance(error, MsprojError):
        raise error
    cause = str(error) if isinstance(error, MsprojError) else f"{type(error).__name__}: {error}"
    return f"cannot make the workbook: {cause.rstrip(': .')}."


def write_alone(runs: _Runs, age_groups: Sequence[float] | None, out: Path, warn: Callable[[str], None]) -> None:
    """Outside a folder of results no run.json vouches for it, so it carries the checksum of its own parts."""
    import zipfile

    kept = None
    if out.exists():
        earlier = _parts(out)
        if b"msproj-sha256:" not in earlier.get(_PROPERTIES, b""):
            raise InputError(
                f'"{out}" was not written by msproj as a single workbook, and would be overwritten. '
                "Choose another --out."
            )
        kept = None if _seal(earlier) in earlier[_PROPERTIES] else atomic.name_for_edited(out.resolve())
    parts = _parts(io.BytesIO(content(runs, age_groups, {"checksum": atomic.BLANK_SEAL})))
    parts[_PROPERTIES] = parts[_PROPERTIES].replace(atomic.BLANK_SEAL.encode(), _seal(parts))
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, data in parts.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    atomic.replace_file(out, packed.getvalue(), keep_as=kept)
    if kept:
        warn(atomic.kept_as_edited(out, kept))


def _parts(source: Path | io.BytesIO) -> dict[str, bytes]:
    """Empty if it is no workbook."""
    import zipfile
    import zlib

    if isinstance(source, Path) and not source.is_file():
        return {}
    try:
        with zipfile.ZipFile(source) as archive:
            return {name: archive.read(name) for name in archive.namelist()}
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError):
        return {}


def _seal(parts: Mapping[str, bytes]) -> bytes:
    digest = hashlib.sha256()
    for name in sorted(parts.keys() - {_PROPERTIES}):
        digest.update(name.encode() + hashlib.sha256(parts[name]).digest())
    return f"msproj-sha256:{digest.hexdigest()}".encode()
