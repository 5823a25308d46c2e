"""Replaces a folder's results whole or not at all, and leaves alone whatever else is in it.

The new set is written beside the folder. Files that are not ours are linked into it, and the two folders then
change places in one system call. Where that cannot be done, the files are moved in one by one, run.json last.
"""

from __future__ import annotations

import contextlib
import ctypes
import hashlib
import json
import os
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from msproj.errors import InputError, MsprojError

if sys.platform != "win32":
    import fcntl

RECORD = "run.json"
_STAGE = ".msproj-stage-"
_JOURNAL = ".msproj-unfinished.json"
_MOST_LINKS = 2000


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def publish(folder: Path, write: Callable[[Path], dict[str, Any]]) -> list[str]:
    """`write` fills a folder and returns the run's record. Returns warnings."""
    target = Path(os.path.realpath(folder))
    if target.exists() and not target.is_dir():
        raise InputError(f'"{folder}" is a file, so results cannot go in it. Choose a folder with --out.')
    created = [path for path in (target, *target.parents) if not path.exists()]
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists():
            with contextlib.suppress(FileNotFoundError), _locked(target):
                _remove_dead_stages(target)
        in_place = target.exists() and _must_stay(target)
        with _staging(target if in_place else target.parent) as stage:
            record = write(stage)
            record["files"] = {path.name: checksum(path) for path in sorted(stage.iterdir())}
            (stage / RECORD).write_text(
                json.dumps(record, indent=1, ensure_ascii=False) + "\n", encoding="utf-8", errors="replace"
            )
            with _locked(target.parent), _uninterrupted():
                return _replace(target, stage, in_place)
    except BaseException as error:
        for path in created:
            with contextlib.suppress(OSError):
                path.rmdir()
        if isinstance(error, OSError):
            cause = error.strerror or error
            raise MsprojError(
                f'cannot write to "{folder}": {cause}. Any earlier results there are unchanged.'
            ) from None
        raise


def _must_stay(folder: Path) -> bool:
    """Whether the folder itself cannot be swapped: we stand in it, it is a mount, or it holds a great deal else."""
    if Path.cwd().is_relative_to(folder) or os.path.ismount(folder) or not os.access(folder.parent, os.W_OK):
        return True
    entries = (None for _, folders, files in os.walk(folder) for _ in folders + files)
    return any(count >= _MOST_LINKS for count, _ in enumerate(entries))


@contextlib.contextmanager
def _locked(folder: Path, wait: bool = True) -> Iterator[None]:
    """A lock on the folder itself leaves no file behind, and dies with its process."""
    if sys.platform == "win32":
        yield
        return
    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except OSError:
            if not wait:  # else this is a network disk without locks, where the swap is still atomic
                raise
        yield
    finally:
        os.close(handle)


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGHUP})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _remove_dead_stages(parent: Path) -> None:
    """A live run holds the lock on its stage, so any unlocked stage was left by a run that was killed."""
    for old in parent.glob(f"{_STAGE}*"):
        with contextlib.suppress(OSError), _locked(old, wait=False):
            if sys.platform != "win32" or time.time() - old.stat().st_mtime > 86_400:
                shutil.rmtree(old)


@contextlib.contextmanager
def _staging(parent: Path) -> Iterator[Path]:
    with contextlib.ExitStack() as stack:
        with _locked(parent):
            _remove_dead_stages(parent)
            holder = Path(tempfile.mkdtemp(prefix=_STAGE, dir=parent))
            stack.callback(shutil.rmtree, holder, ignore_errors=True)
            stack.enter_context(_locked(holder))
        (holder / "new").mkdir()
        yield holder / "new"


def _ours(folder: Path) -> dict[str, set[str]]:
    """The files that earlier runs wrote here, each with the checksums that it may have."""
    ours: dict[str, set[str]] = {}
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        record = json.loads((folder / RECORD).read_bytes())
        if record["program"] == "msproj":
            ours = {name: {digest} for name, digest in record["files"].items()} | {RECORD: {checksum(folder / RECORD)}}
    with contextlib.suppress(OSError, ValueError):
        for name, digests in json.loads((folder / _JOURNAL).read_bytes()).items():
            ours.setdefault(name, set()).update(digests)
    return ours


def _replace(folder: Path, stage: Path, in_place: bool) -> list[str]:
    if not folder.exists():
        stage.rename(folder)
        return []
    ours, new = _ours(folder), {path.name for path in stage.iterdir()}
    present = [path for path in folder.iterdir() if path.name != _JOURNAL and not path.name.startswith(_STAGE)]
    for path in present:
        if path.name in new and (path.name not in ours or path.is_dir()):
            raise InputError(
                f'"{path}" was not written by msproj, and would be overwritten. Move it, or choose another --out.'
            )
    stale, kept, warnings = [], {}, []
    for path in present:
        digest = checksum(path) if path.name in ours and path.is_file() else None
        if digest and digest in ours[path.name] and not path.is_symlink():
            stale.append(path)
        elif digest:
            kept[path] = f"{path.stem}.edited-{digest[:8]}{path.suffix}"
            warnings.append(f"{path} was changed after msproj wrote it, and is kept as {kept[path]}")
        else:
            kept[path] = path.name
    in_place = in_place or any(folder.glob(f"{_STAGE}*"))  # another run is at work in the folder itself
    if in_place or not _swapped(folder, stage, kept, {path.name for path in present}):
        _move_in(folder, stage, new, ours, stale, kept)
    return warnings


def _swapped(folder: Path, stage: Path, kept: dict[Path, str], seen: set[str]) -> bool:
    try:
        for path, name in kept.items():
            if path.is_dir() and not path.is_symlink():
                shutil.copytree(path, stage / name, symlinks=True, copy_function=os.link)
            else:
                os.link(path, stage / name, follow_symlinks=False)
        shutil.copymode(folder, stage)
        if not _exchange(folder, stage):
            return False
    except OSError:
        return False
    for path in stage.iterdir():  # now the old folder: rescue whatever arrived in it meanwhile
        if path.name not in seen and path.name != _JOURNAL and not (folder / path.name).exists():
            path.rename(folder / path.name)
    return True


def _exchange(first: Path, second: Path) -> bool:
    """Python has no call for an atomic swap, but Linux and macOS do."""
    if sys.platform == "win32":
        return False
    library, a, b = ctypes.CDLL(None), os.fsencode(first), os.fsencode(second)
    here, swap = -100, 2
    if hasattr(library, "renameat2"):
        return bool(library.renameat2(here, a, here, b, swap) == 0)
    return hasattr(library, "renamex_np") and library.renamex_np(a, b, swap) == 0


def _move_in(
    folder: Path, stage: Path, new: set[str], ours: dict[str, set[str]], stale: list[Path], kept: dict[Path, str]
) -> None:
    """While run.json is absent the set is unfinished, and the journal tells the next run which files are ours."""
    journal = {
        name: sorted(ours.get(name, set()) | ({checksum(stage / name)} if name in new else set()))
        for name in {*ours, *new}
    }
    (stage / _JOURNAL).write_text(json.dumps(journal))
    os.replace(stage / _JOURNAL, folder / _JOURNAL)
    for path in sorted(stale, key=lambda path: path.name != RECORD):
        path.unlink()
    for path, name in kept.items():
        if name != path.name:
            os.replace(path, folder / name)
    for name in sorted(new, key=lambda name: name == RECORD):
        os.replace(stage / name, folder / name)
    (folder / _JOURNAL).unlink()
