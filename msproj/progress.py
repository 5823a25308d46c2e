"""How a long run says how far it has come."""

from collections.abc import Callable

Progress = Callable[[int, int], None]  # done, and the total, which is 0 if unknown


def unwatched(done: int, total: int) -> None:
    """Progress that nobody is watching."""
