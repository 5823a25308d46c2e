"""The data files of statistical packages: Stata, SPSS, SAS and R. Their libraries are the extra `formats`."""

from __future__ import annotations

import io
import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from msproj import extras, limits
from msproj.errors import InputError, Place
from msproj.readers import sizes
from msproj.readers.cubes import long_table, require_modest
from msproj.readers.table import Table, as_text, chosen, from_frame
from msproj.scenario.quantity import TableFile


def read_package(data: bytes, name: str, source: TableFile, package: str, function: str) -> Table:
    library = extras.require("rdata" if package == "R" else "pyreadstat", "formats", f"reading {package} data")
    if package == "R":
        cause = f"unpacked, this is over the limit of {sizes.megabytes(limits.CUBE_BYTES)} for R data"
        sizes.require(len(data), limits.CUBE_BYTES, cause, Place(name))
    try:
        if package == "R":
            return _read_r(library, data, name, source)
        return _read_labelled(getattr(library, function), data, name, source)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries have no common base for what a damaged file raises
        raise InputError(
            f"cannot read this {package} file ({error}). If it is damaged, download it again.", Place(name)
        ) from None


def _read_labelled(read: Any, data: bytes, name: str, source: TableFile) -> Table:
    """A code that has a value label is read as that label. The package's own missing codes are missing."""
    options: dict[str, Any] = {"encoding": source.encoding, "output_format": "dict"}
    _, about = read(io.BytesIO(data), metadataonly=True, **options)
    width = max(about.number_columns, 1)
    most = sizes.allowed(limits.TABLE_CELLS) // width
    sizes.require_cells((about.number_rows or 0) * width, name)
    options |= {} if read.__name__ == "read_xport" else {"user_missing": True}
    cells, about = read(io.BytesIO(data), row_limit=most + 1, **options)  # some files do not state their rows
    columns, codes, missing = [], {}, {}
    for header, values in cells.items():
        sizes.require_cells(len(values) * width, name, so_far=True)
        values, missing[header] = _without_missing(list(values), header, about)
        if named := about.variable_value_labels.get(header):
            codes[header] = {as_text(label): _code(code, header, about) for code, label in named.items()}
            values = [as_text(named.get(value, value)) for value in values]
        column = pl.Series(header, list(values), strict=False)
        is_single = about.readstat_variable_types.get(header) == "float" and column.dtype.is_float()
        columns.append(column.cast(pl.Float32) if is_single else column)
    units = {header: text for header, text in about.column_names_to_labels.items() if text}
    table = replace(from_frame(pl.DataFrame(columns), name), codes=codes, missing_codes=missing)
    return replace(table, titles=[about.file_label or ""], units=units, formats=about.original_variable_types)


def _code(value: Any, header: str, about: Any) -> str:
    """Among numbers, a letter is one of Stata's or SAS's missing values."""
    is_letter = isinstance(value, str) and about.readstat_variable_types.get(header) != "string"
    return f".{value}" if is_letter else as_text(value)


def _without_missing(values: list[Any], header: str, about: Any) -> tuple[list[Any], dict[str, Any]]:
    """Also the rows that had each missing code, by its label, since one of them may mean that the person had died."""
    letters, ranges = about.missing_user_values.get(header, ()), about.missing_ranges.get(header, ())
    if not (letters or ranges):
        return values, {}
    named = about.variable_value_labels.get(header, {})
    known = (value for value in set(values) if value is not None)
    absent = {value for value in known if value in letters or any(own["lo"] <= value <= own["hi"] for own in ranges)}
    rows: dict[str, list[int]] = {}
    for row, value in enumerate(values):
        if value in absent:
            rows.setdefault(as_text(named.get(value)) or _code(value, header, about), []).append(row)
    return [None if value in absent else value for value in values], {text: np.array(own) for text, own in rows.items()}


def _read_r(rdata: Any, data: bytes, name: str, source: TableFile) -> Table:
    def measured(expand: Any) -> Any:
        """R stores 1:n in three numbers, whatever n is."""

        def within_limit(state: Any) -> Any:
            sizes.require_cells(int(state.value[0]), name, so_far=True)
            return expand(state)

        return within_limit

    known = rdata.parser.DEFAULT_ALTREP_MAP
    compact = {key: measured(own) if key.startswith(b"compact_") else own for key, own in known.items()}
    several = data.startswith(b"RD")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of classes such as tibble, which are read as the data frames that they are
        parsed = rdata.parser.parse_data(data, extension=".rda" if several else ".rds", altrep_constructor_dict=compact)
        classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _dates}
        content = rdata.conversion.convert(parsed, classes, default_encoding=source.encoding or "utf-8")
    objects = content if isinstance(content, dict) else {"": content}
    tables = {str(key): own for key, own in objects.items() if hasattr(own, "columns") or hasattr(own, "coords")}
    if not tables:
        raise InputError("this R file has no data frame, nor a matrix or array with dimnames.", Place(name))
    key = chosen(list(tables), source, "object", name)
    table = _from_array(tables[key], name) if hasattr(tables[key], "dims") else _from_data_frame(tables[key], name)
    return replace(table, how={"sheet": key} if len(tables) > 1 else {})


def _dates(days: Any, attributes: Any) -> Any:
    return np.array(pl.Series(np.ma.filled(days.astype(float), np.nan), nan_to_null=True).cast(pl.Date).cast(pl.String))


def _from_data_frame(frame: Any, name: str) -> Table:
    sizes.require_cells(frame.size, name)
    return from_frame(frame if frame.index.dtype.kind in "iu" else frame.rename_axis("row"), name)


def _from_array(array: Any, name: str) -> Table:
    require_modest(list(array.shape), name)
    variables = [
        (re.sub(r"^dim_\d+$", "", str(own)), [as_text(label) for label in array.coords[own].values])
        for own in array.dims
        if own in array.coords
    ]
    if len(variables) < array.ndim:
        raise InputError("this R array lacks the dimnames of some dimension, so its cells have no labels.", Place(name))
    return long_table(name, variables, pl.Series(np.asarray(array.values, dtype=float).ravel(), nan_to_null=True), [])
