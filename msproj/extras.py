"""Optional libraries: imported late, with a message that says what to install."""

from importlib import import_module
from types import ModuleType

from msproj.errors import MsprojError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise MsprojError(
            f"{purpose} needs {module.split('.')[0]}, which is not installed. "
            f'In your copy of msproj, run: pip install ".[{extra}]"'
        ) from None
