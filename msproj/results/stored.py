"""Opens a folder of results again."""

from __future__ import annotations

import hashlib
import io
import json
from pathlib import Path
from typing import Any

import polars as pl

from msproj import transaction
from msproj.atomic import checksum, remedy
from msproj.errors import InputError, Place
from msproj.results import ownership
from msproj.results.folder import RECORD

RESULT_FORMAT = 1
WORKBOOK = "results.xlsx"
_KEYS = {
    "command",
    "title",
    "options",
    "seed",
    "scenario",
    "inputs",
    "states",
    "sexes",
    "ages",
    "warnings",
    "assumptions",
}
_REMEDY = "Name a folder that a command wrote, such as results/base/project."
_TYPES = {"integer": pl.Int64, "number": pl.Float64, "text": pl.String}


def read_folder(folder: Path) -> tuple[dict[str, pl.DataFrame], dict[str, Any]]:
    """The tables, and the record of the run."""
    place = Place(str(folder))
    if not folder.is_dir():
        found = "this is a file" if folder.exists() else "there is no such folder"
        raise InputError(f"{found}. {_REMEDY}", place)
    transaction.mend(folder)
    try:
        return _read(folder, place)
    except OSError as error:
        raise InputError(
            f'cannot read "{error.filename or folder}": {error.strerror or error}. {remedy(error)}'
        ) from None


def _read(folder: Path, place: Place) -> tuple[dict[str, pl.DataFrame], dict[str, Any]]:
    try:
        run = json.loads((folder / RECORD).read_bytes())
        ours, version, files = run["program"] == "msproj", int(run["format"]), dict(run["files"])
    except (FileNotFoundError, IsADirectoryError, ValueError, KeyError, TypeError):
        ours = False
    if not ours:
        if (folder / RECORD).is_file() and ownership.record_in((folder / RECORD).read_bytes()):
            raise _changed(RECORD, place)
        inside = sorted(str(path.parent) for at in ("[!.]*", "[!.]*/[!.]*") for path in folder.glob(f"{at}/{RECORD}"))
        hint = f"Did you mean {inside[0]}?" if inside else _REMEDY
        raise InputError(f"this folder has no {RECORD} of an msproj run. {hint}", place)
    if version > RESULT_FORMAT:
        raise InputError(f"these results have format {version}, from a later msproj. Upgrade msproj.", place)
    if run.get("command") == "report":
        raise InputError("this folder holds a report, and no results. Name the folders that it was made from.", place)

    def content(name: str) -> bytes:
        """The very bytes that are checked are used, so a run that writes meanwhile cannot mix two sets."""
        if _is_there(folder, name) and hashlib.sha256(data := (folder / name).read_bytes()).hexdigest() == files[name]:
            return data
        raise _changed(name, place)

    try:
        output = run["output"]
        paths = {name: f"{name}.{output['format']}" for name in run["tables"]}
        for name in (name for name in files if name not in paths.values() and not _is_drawing(name)):
            if not _is_there(folder, name) or checksum(folder / name) != files[name]:
                raise _changed(name, place)
        if set(paths.values()) <= set(files) and set(run) >= _KEYS:
            return {name: _table(content(path), run["tables"][name], output) for name, path in paths.items()}, run
    except (KeyError, TypeError, AttributeError, pl.exceptions.PolarsError):
        pass
    raise InputError(
        f"{RECORD} has changed since the run, and does not describe these tables. Run the command again.", place
    )


def _is_drawing(name: str) -> bool:
    """A report, a figure or the workbook, which may be retouched or deleted with no harm to the results."""
    return name == WORKBOOK or name.endswith((".html", ".svg", ".png"))


def _is_there(folder: Path, name: str) -> bool:
    return Path(name).name == name and (folder / name).is_file()


def _changed(name: str, place: Place) -> InputError:
    by_make = ", or make -B" * any(Path(place.file).glob(f"{ownership.STAMP}*"))
    return InputError(f"{name} is missing, or has changed since the run. Run the command again{by_make}.", place)


def _table(content: bytes, columns: dict[str, str], output: dict[str, str]) -> pl.DataFrame:
    schema, data = {name: _TYPES[kind] for name, kind in columns.items()}, io.BytesIO(content)
    if output["format"] == "parquet":
        return pl.read_parquet(data)
    if output["format"] == "xlsx":
        from python_calamine import CalamineWorkbook

        rows = CalamineWorkbook.from_filelike(data).get_sheet_by_index(0).to_python()[1:]
        cells = {name: [None if row[at] == "" else row[at] for row in rows] for at, name in enumerate(schema)}
        return pl.DataFrame(
            {name: pl.Series(values, strict=False).cast(schema[name]) for name, values in cells.items()}
        )
    table = pl.read_csv(data, schema=schema, separator=output["separator"], decimal_comma=output["decimal"] == ",")
    return table.with_columns(pl.col(pl.String).str.replace(r"^'([-+=@\t\r])", "$1"))
