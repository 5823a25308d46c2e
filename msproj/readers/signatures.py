"""What a file's first bytes show of its format, without loading that format's reader."""

from __future__ import annotations

import re

ZIP = b"PK\x03\x04"
WORKBOOK = (ZIP, b"\xd0\xcf\x11\xe0")
_COMPRESSED = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh\d1AY&SY", "lzma": rb"\xfd7zXZ\x00"}
_PACKAGES = {
    ("Stata", "read_dta"): rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00",
    ("SPSS", "read_sav"): rb"\$FL[23]",
    ("SAS", "read_sas7bdat"): rb"\x00{12}\xc2\xea\x81\x60",
    ("SAS", "read_xport"): rb"HEADER RECORD\*{7}LIB",
    ("R", ""): rb"(?:RD[AXB][23]\n)?(?:X\n\x00\x00\x00[\x02\x03]|A\n[23]\n\d{6}\n)",
}
_NOT_READ = {
    "a PDF": rb"%PDF",
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
    "a tar archive": rb".{257}ustar",
    "compressed with Zstandard": rb"\x28\xb5\x2f\xfd",
    "an SQLite database": rb"SQLite format 3",
    "an Access database": rb".{4}Standard (?:Jet|ACE) DB",
    "a dBase file": rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f].{8}\x00\x00",
    "an HDF5 or NetCDF file": rb"\x89HDF|CDF[\x01\x02]",
    "an Arrow or Feather file": rb"ARROW1\x00|FEA1.{0,8}\x00",
    "a MATLAB file": rb"MATLAB \d\.\d MAT",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "an SPSS portable file": rb".{40}ASCII SPSS PORT FILE",
    "a picture": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a",
    "a text document": rb"\{\\rtf|PK\x03\x04.{26}mimetypeapplication/vnd.oasis.opendocument.text",
}


def compression_of(data: bytes) -> str | None:
    """The module that unpacks this."""
    return next((module for module, start in _COMPRESSED.items() if re.match(start, data[:10])), None)


def package_of(data: bytes) -> tuple[str, str] | None:
    """The package that wrote this, and the function that reads it."""
    return next((package for package, start in _PACKAGES.items() if re.match(start, data[:40])), None)


def unread_kind(data: bytes) -> str | None:
    return next((kind for kind, start in _NOT_READ.items() if re.match(start, data[:300], re.S)), None)


def is_pc_axis(data: bytes) -> bool:
    start = re.match(rb'(?:\xef\xbb\xbf)?\s*[A-Z][A-Z-]+ *= *["\dYN]', data[:100])
    return bool(start and re.search(rb"(?:^|[;\s])(?:STUB|HEADING) *=", data[:100_000]))
