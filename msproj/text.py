"""Bytes to text, for scenarios and tables alike."""

import codecs
import os
import re
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path

from msproj import transaction
from msproj.errors import InputError, Place, suggestion

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
GUESSED = "cp1252"
# Told of each file before it is read, so that one which is missing or wrong can be watched too.
before_reading: ContextVar[Callable[[Path], None] | None] = ContextVar("before_reading", default=None)


def read_bytes(path: Path, place: Place | None, limit: int) -> bytes:
    """`place` is where the file was named, for the message if it cannot be read."""
    if listener := before_reading.get():
        listener(path)
    try:
        real = Path(os.path.realpath(path))
        transaction.mend(real.parent, real.name)  # it may be a result of a run that was killed
        if path.is_dir():
            raise InputError(f'"{path}" is a folder. Name a file in it.', place)
        if path.stat().st_size <= limit:
            if not path.is_file():
                raise InputError(f'"{path}" is not an ordinary file. Save its content as one.', place)
            return path.read_bytes()
    except FileNotFoundError:
        others = sorted(other.name for other in path.parent.glob("*") if other.suffix == path.suffix)
        hint = suggestion(path.name, others) if others else ""
        hint = hint if hint.startswith("Did") else "Paths are relative to the file that names them."
        raise InputError(f'there is no file "{path}". {hint}', place) from None
    except PermissionError as error:
        advice = "If it is open in another program, such as Excel, close it; or else check that you may read it."
        raise InputError(f'cannot read "{path}": {error.strerror}. {advice}', place) from None
    except (OSError, ValueError) as error:
        raise InputError(f'cannot read "{path}": {getattr(error, "strerror", None) or error}.', place) from None
    raise InputError(f'"{path}" is over the limit of {limit / 1e6:,.0f} MB. Split it, or keep fewer rows.', place)


def as_utf8(data: bytes, place: Place, encoding: str | None = None) -> tuple[bytes, str]:
    """The text as UTF-8 with plain line ends, and the encoding that it had."""
    stated = encoding is not None
    encoding = encoding or _marked(data) or "utf-8"
    if encoding != "utf-8" or not data.isascii():
        try:
            text = data.decode(encoding)
        except LookupError:
            raise InputError(f'unknown encoding "{encoding}". Try utf-8, utf-16 or cp1252.', place) from None
        except UnicodeError as error:
            line = data[: getattr(error, "start", 0)].count(b"\n") + 1
            if stated or encoding != "utf-8":
                message = f"this is not valid {encoding} text. Save it as UTF-8, or state its encoding."
                raise InputError(message, Place(place.file, line)) from None
            if re.search(rb"[\xc2-\xc5][\x80-\xbf][a-z]|[a-z][\xc2-\xc5][\x80-\xbf]", data):
                message = "this line is not UTF-8, though others are. Type its accents again, or state the encoding."
                raise InputError(message, Place(place.file, line)) from None
            encoding = GUESSED
            text = data.decode(encoding, errors="replace")
        data = text.lstrip("\ufeff").encode(errors="replace")
    if b"\0" in data:
        raise InputError("this is not a text file: it has zero bytes in it. Save it again as UTF-8 text.", place)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a"), encoding


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    return None
