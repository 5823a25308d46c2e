"""The server's guards and the command, each tried on a server that the test starts."""

import http.client
import json
import os
import signal
import subprocess
from contextlib import closing
from urllib.parse import urlsplit

import pytest
from exploring import small, write
from support import COMMAND, ROOT
from typer.testing import CliRunner

from msproj import extras
from msproj.cli.commands import application
from msproj.explore.server import Server, listening
from msproj.explore.session import Session


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("explore") / "base.yaml", small())
    with listening(None) as socket, Server(Session(path), socket) as running:
        assert socket.getsockname()[0] == "127.0.0.1"
        yield running


def ask(host, target, body=None, **headers):
    with closing(http.client.HTTPConnection(host, timeout=60)) as connection:
        connection.request("GET" if body is None else "POST", target, body, headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


@pytest.mark.parametrize("path", ["/", "/page.js", "/charts.js", "/version", "/run", "/save", "/unknown"])
def test_every_path_needs_the_token_the_host_and_the_origin(server, path):
    body, target = "{}" if path in ("/run", "/save") else None, f"{path}?token={server.token}"
    port = server.host.partition(":")[2]
    for wrong, headers, words in (
        (path, {}, "token"),
        (target[:-1], {}, "token"),
        (f"{path}?token=%C3%A9", {}, "token"),
        (target, {"Host": f"localhost:{port}"}, "answers only as"),
        (target, {"Host": "127.0.0.1"}, "answers only as"),
        (target, {"Origin": "http://other.invalid"}, "its own page"),
        (target, {"Origin": "null"}, "its own page"),
        (target, {"Origin": f"https://{server.host}"}, "its own page"),
    ):
        status, text = ask(server.host, wrong, body, **headers)
        assert status == 403 and words in text and server.token not in text
    assert ask(server.host, target, body, Origin=f"http://{server.host}")[0] == (404 if path == "/unknown" else 200)


def moved(value, control="0"):
    return f'{{"control": {control}, "year": 2040, "value": {value}}}'


@pytest.mark.parametrize(
    ("body", "words"),
    [
        *(
            (f'{{"settings": [{moved(value)}]}}', "settings.0.value")
            for value in ("NaN", "1e999", "1e300", '"2"', "true")
        ),
        (f'{{"settings": [{moved(2, "9999")}]}}', "no control with the number 9999"),
        (f'{{"settings": [{moved(2)}, {moved(3)}]}}', "set twice"),
        ('{"settings": {"tfr": 2}}', "settings: this should be a valid array"),
        ('{"area": [-1]}', "area.0"),
        ('{"file": "other.yaml"}', "file: this is not a field"),
        ("targets: {tfr: 2}", "Invalid JSON"),
        ("[" * 5000, "Invalid JSON"),
        (" " * 200_001, "over the limit"),
    ],
    ids=lambda text: text[:50].strip(),
)
def test_a_request_holds_only_sound_numbers(server, body, words):
    assert ask(server.host, f"/run?token={server.token}", "{}")[0] == 200
    for path in ("run", "save"):
        status, text = ask(server.host, f"/{path}?token={server.token}", body)
        assert status in (400, 413) and words in json.loads(text)["errors"][0]
    assert server.session.saved == []


def test_the_command_says_why_it_cannot_start(server, tmp_path, monkeypatch):
    def refusal(*arguments):
        done = CliRunner().invoke(application(), ["explore", *map(str, arguments), "--no-browser"])
        return done.exit_code, done.output

    path, port = server.session.path, server.host.partition(":")[2]
    assert refusal(path, "--port", port) == (
        2,
        f"error: cannot listen on port {port}: it is in use. Choose another, or leave out --port for a free one.\n",
    )
    assert "from 1 to 65535" in refusal(path, "--port", 70000)[1]
    assert "needs a horizon" in refusal(write(tmp_path / "life.yaml", {"rates": {"mortality": 0.1}}))[1]
    monkeypatch.setattr(extras, "find_spec", lambda name: name != "uvicorn" or None)
    assert 'needs uvicorn, which is not installed. To add the extra "explore", run:' in refusal(path)[1]


def test_the_command_prints_its_address_and_stops_on_ctrl_c(server):
    command = [*COMMAND, "explore", server.session.path, "--no-browser", "--set", "title=Other"]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    options |= {"env": os.environ | {"PYTHONPATH": str(ROOT)}}
    with subprocess.Popen(
        command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **options
    ) as process:
        try:
            address = urlsplit(process.stdout.readline().strip())
            assert address.hostname == "127.0.0.1" and server.token not in address.query
            assert json.loads(ask(address.netloc, f"/run?{address.query}", "{}")[1])["outline"]["title"] == "Other"
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=30)
        finally:
            process.kill()
    assert (process.returncode, out) == (0, "Stopped. No variant was saved.\n")
    assert len(err.splitlines()) == 1 and "Ctrl-C" in err
