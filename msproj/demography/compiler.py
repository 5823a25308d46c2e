"""numba, with a cache that can only ever cost time."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numba
from numba.core.runtime import rtsys


def cached(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """As njit(cache=True), which fails where it has nowhere to write, the disk is full, or a cached file is damaged."""

    def compiled(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**options)(function)
        with suppress(RuntimeError, AttributeError):
            dispatcher.enable_caching()
            cache = dispatcher._cache
            cache.load_overload = partial(_if_possible, partial(_loaded, cache))
            cache.save_overload = partial(_if_possible, cache.save_overload)
        return dispatcher

    return compiled


def _loaded(cache: Any, signature: Any, context: Any) -> Any:
    """numba's own load first prepares all that it could ever compile, which takes half a second and imports scipy."""
    if not hasattr(cache, "_load_overload"):
        return type(cache).load_overload(cache, signature, context)
    rtsys.initialize(context)
    return cache._load_overload(signature, context)


def _if_possible(step: Callable[..., Any], *arguments: Any) -> Any:
    with suppress(Exception):
        return step(*arguments)
    return None
