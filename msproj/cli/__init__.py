"""The command line. It imports no numerical library until a command runs."""

import gc
import os
import sys

_RARE_COLLECTIONS = 200_000  # importing the libraries makes many objects, and little garbage
_MOST_ARENAS = -8  # glibc's M_ARENA_MAX
_LEAST_ADDRESS_SPACE = 500_000  # kB. With much less, the libraries fail to load or abort the process
_NEED_NO_LIBRARIES = {"--help", "--version", "init"}


def main() -> None:
    try:
        from msproj.cli import stopping  # here, where Ctrl-C is caught

        try:
            stopping.listen()
            _run()
        finally:
            stopping.stop_listening()
    except BaseException as error:
        from msproj.cli import stopping

        stopping.stop_listening()
        if stopping.is_asked_for(error):
            sys.exit(stopping.conclude())
        if not isinstance(error, Exception):
            raise
        from msproj.cli import screen

        sys.exit(screen.failed_outside_a_command(error))
    finally:
        gc.freeze()  # or else Python would search all the libraries' objects for garbage on its way out


def _run() -> None:
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # closed by the caller
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115 (it lives as long as the process)
        if hasattr(stream := getattr(sys, name), "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a label must not stop a run under a narrow encoding
    _fit_address_space()
    gc.set_threshold(_RARE_COLLECTIONS)
    from msproj.cli.commands import application

    application("".join(sys.argv[1:2]))(prog_name="msproj")


def _fit_address_space() -> None:
    """Under `ulimit -v`, what threads reserve counts as used: 64 MB for each, and more for each thread of BLAS."""
    if sys.platform != "linux":
        return
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return
    if limit < _LEAST_ADDRESS_SPACE * 1024 and sys.argv[1:] and _NEED_NO_LIBRARIES.isdisjoint(sys.argv[1:]):
        from msproj.errors import MsprojError

        raise MsprojError(
            f"ulimit -v allows {limit // 1024} kB of address space, and msproj needs at least {_LEAST_ADDRESS_SPACE}. "
            "Raise that limit, or ask for more memory for the job."
        )
    import ctypes

    threads = str(min(len(os.sched_getaffinity(0)), max(1, limit >> 30)))  # one for each GB
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "POLARS_MAX_THREADS"):
        os.environ.setdefault(name, threads)
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_MOST_ARENAS, int(threads))
