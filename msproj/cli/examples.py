"""`init`: starts a project from one of the examples that ship with msproj."""

import re
from contextlib import suppress
from pathlib import Path

from msproj import atomic, filenames, interrupts
from msproj.errors import InputError, MsprojError, listed, suggestion
from msproj.extras import own_command, quoted, quoted_path

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries the examples inside the package; a checkout has them beside it.
_ROOT = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent
_TABLE = re.compile(r"\.\./sample_inputs/([\w./-]+\w)")
_MAKEFILE = """\
# `make` reruns just the results whose scenario or tables have changed.
MSPROJ ?= msproj
COMMANDS := {commands}
SCENARIOS := $(basename $(wildcard *.yaml))
RESULTS := $(foreach name,$(SCENARIOS),$(COMMANDS:%=results/$(name)/%))

all: $(RESULTS:=/run.json)

define RULE
results/%/$(1)/run.json: %.yaml
\t$$(MSPROJ) $(1) $$< --out $$(@D) --depfile $$(@D).d
endef
$(foreach command,$(COMMANDS),$(eval $(call RULE,$(command))))

-include $(wildcard results/*/*.d)
# Results that were made by hand have no list of their tables, so they may be out of date.
$(foreach result,$(RESULTS),$(if $(wildcard $(result).d),,$(result)/run.json)): FORCE
.PHONY: all FORCE
# msproj writes results whole or not at all, so make need not delete any after Ctrl-C.
.PRECIOUS: $(RESULTS:=/run.json)
"""


def _examples() -> dict[str, str]:
    return {path.stem: path.read_text(encoding="utf-8") for path in sorted((_ROOT / "configs").glob("*.yaml"))}


def _has(text: str, key: str) -> bool:
    return bool(re.search(rf"^{key}:", text, re.M))


def commands_for(text: str) -> list[str]:
    """The commands that an example has the inputs for."""
    if _has(text, "estimate"):
        return ["estimate"]
    if _has(text, "households"):
        return ["project"]
    projects = _has(text, "horizon") and _has(text, "population")
    return (
        ["project"] * projects
        + ["lifetable"] * (_has(text, "ages") or not projects)
        + ["stable"] * (projects and _has(text, "fertility"))
        + ["kin"] * _has(text, "kin")
    )


def describe_examples(folder: Path | None) -> str:
    titles = {name: re.findall(r"^title: *(.*)", text, re.M)[0] for name, text in _examples().items()}
    width = max(map(len, titles))
    lines = [f"  {name:{width}}  {title}" for name, title in titles.items()]
    return "\n".join(
        [
            "Examples:",
            *lines,
            f"Start from one with: {own_command()} init {quoted_path(folder or 'DIR')} --example NAME",
        ]
    )


def copy_example(name: str, folder: Path) -> str:
    examples = _examples()
    if name not in examples:
        raise InputError(f'unknown example "{name}". {suggestion(name, list(examples))}')
    filenames.refuse_reserved(folder)
    text = examples[name]
    sources = [_ROOT / "sample_inputs" / table for table in dict.fromkeys(_TABLE.findall(text))]
    if sources:
        sources += [
            _ROOT / "sample_inputs" / "README.md",
            *(terms for one in {source.parent for source in sources} for terms in one.glob("LICENSE*")),
        ]
    scenario = _TABLE.sub(lambda match: f"tables/{Path(match[1]).name}", text).replace(
        "sample_inputs/README", "tables/README"
    )
    files = {
        Path("scenario.yaml"): scenario.encode(),
        Path("Makefile"): _MAKEFILE.format(commands=" ".join(commands_for(text))).encode(),
    }
    files |= {Path("tables", source.name): source.read_bytes() for source in sources}

    blocked = [folder / path for path in files if (folder / path).exists() or (folder / path).is_symlink()]
    blocked += [path for path in (folder, folder / "tables") if path.is_file()]
    if blocked:
        raise InputError(f"init overwrites nothing, and these exist: {listed(blocked)}. Choose another folder.")
    _write_all({folder / path: content for path, content in files.items()})
    program = own_command()
    make = "make" if program == "msproj" else f"make MSPROJ={quoted(program)}"
    return (
        f"Wrote {len(files)} files to {folder}. Next: "
        f"cd {quoted_path(folder)}, then {make}, or {program} {commands_for(text)[0]} scenario.yaml"
    )


def _write_all(files: dict[Path, bytes]) -> None:
    """Or none, since half a project would stand in the way of the next try."""
    made: list[Path] = []
    with interrupts.deferred():
        try:
            for path, content in files.items():
                for parent in (parent for parent in reversed(path.parents) if not parent.exists()):
                    parent.mkdir()
                    made.append(parent)
                with path.open("xb") as file:
                    made.append(path)
                    file.write(content)
        except OSError as error:
            for own in reversed(made):
                with suppress(OSError):
                    own.rmdir() if own.is_dir() else own.unlink()
            raise MsprojError(f'cannot write "{path}": {error.strerror or error}. {atomic.remedy(error)}') from None
