"""`explore` from the terminal: it prints the address, and serves until it is stopped."""

from __future__ import annotations

import threading
import webbrowser
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from msproj.cli import screen
from msproj.errors import listed
from msproj.extras import require, require_installed


def explore_until_stopped(
    path: Path, variant: str | None, settings: Sequence[str], port: int | None, browser: bool
) -> int:
    for module in ("starlette", "uvicorn"):
        require(module, "explore", "explore")
    for module in ("altair", "vl_convert"):
        require_installed(module, "explore", "explore")
    from msproj.explore.server import Server, listening
    from msproj.explore.session import Session
    from msproj.scenario.loading import parse_setting

    with listening(port) as socket:  # first, so that a port in use does not waste a long run
        session = Session(path, variant, dict(map(parse_setting, settings)))
        with Server(session, socket) as server, suppress(KeyboardInterrupt):
            screen.give(server.address)
            screen.say("note", "the page is at this address, on this computer only. Press Ctrl-C to stop.")
            if browser:  # a browser in the terminal would not return
                threading.Thread(target=_open, args=[server.address], daemon=True).start()
            server.wait()
    screen.show(f"Stopped. Saved {listed(session.saved)}" if session.saved else "Stopped. No variant was saved.")
    return 0


def _open(address: str) -> None:
    with suppress(webbrowser.Error, OSError):
        if webbrowser.open(address):
            return
    screen.say("note", "no browser could be started. Open the address in one.")
