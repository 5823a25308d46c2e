"""The command line. It imports no numerical library until a command runs."""

import gc
import os
import signal
import sys

_RARE_COLLECTIONS = 200_000  # importing the libraries makes many objects, and little garbage
_MOST_ARENAS = -8  # glibc's M_ARENA_MAX


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a label must not stop a run under a narrow encoding
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))  # so that staged files are removed
    _fit_address_space()
    gc.set_threshold(_RARE_COLLECTIONS)
    from msproj.cli.commands import app

    try:
        app(prog_name="msproj")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    finally:
        gc.freeze()  # or else Python would search all the libraries' objects for garbage on its way out


def _fit_address_space() -> None:
    """Under `ulimit -v`, what threads reserve counts as used: 64 MB for each, and more for each thread of BLAS."""
    if sys.platform != "linux":
        return
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return
    import ctypes

    threads = str(min(len(os.sched_getaffinity(0)), max(1, limit >> 30)))  # one for each GB
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "POLARS_MAX_THREADS"):
        os.environ.setdefault(name, threads)
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_MOST_ARENAS, int(threads))
