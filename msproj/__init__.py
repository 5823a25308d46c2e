"""Multistate life tables, projections and stable populations from one scenario file.

The names in `__all__` are the public interface. Every module of the package is private.
"""

from msproj.version import __version__

# Not even typing is imported: Ctrl-C gives a traceback until the command line can listen for it.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from msproj.analyses.inspection import Inspection
    from msproj.api import (
        Result,
        Scenario,
        backtest,
        check,
        compare,
        estimate,
        inspect,
        kin,
        lifetable,
        load,
        project,
        rates,
        read_result,
        report,
        schema,
        simulate,
        stable,
    )
    from msproj.errors import InputError, MsprojError, SolutionError

__all__ = [
    "InputError",
    "Inspection",
    "MsprojError",
    "Result",
    "Scenario",
    "SolutionError",
    "__version__",
    "backtest",
    "check",
    "compare",
    "estimate",
    "inspect",
    "kin",
    "lifetable",
    "load",
    "project",
    "rates",
    "read_result",
    "report",
    "schema",
    "simulate",
    "stable",
]


def __getattr__(name: str) -> "Any":
    """The numerical libraries load on first use, so that `msproj --help` is quick."""
    if name in __all__:
        from importlib import import_module

        home = "errors" if name.endswith("Error") else "analyses.inspection" if name == "Inspection" else "api"
        return getattr(import_module(f"msproj.{home}"), name)
    raise AttributeError(f"module 'msproj' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
