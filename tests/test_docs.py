"""The manual's commands and examples run and print what it shows, and its reference leaves nothing out."""

import inspect
import re
import shlex
import shutil

import pytest
import typer
from support import ROOT
from typer.testing import CliRunner

import msproj
from msproj.cli.commands import application
from msproj.cli.examples import commands_for

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- (\S+) -->\n)?```(\w+)\n(.*?)^```", re.M | re.S)


def code_words(*pages):
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    spans = re.findall(r"`([^`]+)`", BLOCK.sub("", text))
    return {word for span in spans for word in re.findall(r"[-\w]+", span)}


def shows(printed, expected):
    """Line by line, where `...` stands for any lines."""
    pattern = "".join(r"(?:.*\n)*?" if line.strip() == "..." else re.escape(line.rstrip()) + "\n" for line in expected)
    return re.fullmatch(pattern, printed)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8"))], ids=lambda page: page.stem
)
def test_a_page_runs_as_written(page, tmp_path, monkeypatch):
    for folder in ("configs", "sample_inputs"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    names = {}
    for name, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        titled = re.match(r"# (\S+\.yaml)\n", text)
        if name or titled:
            (tmp_path / (name or titled[1])).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, names)
        for session in text.split("$ msproj ")[1:] if language == "console" else ():
            command, *expected = session.splitlines()
            done = CliRunner().invoke(application(), shlex.split(command))
            assert done.exit_code == 0, f"{command}\n{done.output}"
            assert not expected or shows(done.stdout, expected), f"{command} printed:\n{done.stdout}"


def test_every_scenario_key_is_described():
    schema = msproj.schema()
    keys = {key for section in (schema, *schema["$defs"].values()) for key in section["properties"]}
    assert keys - code_words(*PAGES[1:]) == set()


def test_every_command_and_option_is_described():
    group = typer.main.get_command(application())
    options = {
        name
        for command in (group, *group.commands.values())
        for one in command.params
        for name in one.opts
        if name[0] == "-"
    }
    assert {*group.commands, *options} - code_words(ROOT / "docs/commands.md") == set()


def test_every_python_name_and_argument_is_described():
    public = [getattr(msproj, name) for name in msproj.__all__]
    functions = [*filter(inspect.isfunction, public), msproj.Result.write]
    arguments = {name for function in functions for name in inspect.signature(function).parameters} - {"self"}
    members = {name for kind in (msproj.Scenario, msproj.Result) for name in vars(kind) if name[0] != "_"}
    assert {*msproj.__all__, *arguments, *members} - code_words(ROOT / "docs/python.md") == set()


@pytest.mark.parametrize("example", ["three-states", "active-life", "sullivan", "causes", "marital", "uncertain"])
def test_every_table_column_and_indicator_is_described(example):
    path = ROOT / "configs" / f"{example}.yaml"
    words = set()
    for command in (*commands_for(path.read_text()), "rates"):
        options = {"detail": True, "draws": 2} if command == "project" else {}
        result = getattr(msproj, command)(path, **options)
        for name, table in result.tables.items():
            indicators = table["indicator"] if "indicator" in table.columns else ()
            words |= {name, *table.columns, *indicators, *result.run} - result.run["scenario"].get("totals", {}).keys()
    assert words - code_words(*PAGES[1:]) == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], link
