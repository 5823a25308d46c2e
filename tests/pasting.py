"""Runs one table in a scenario file, and pastes the remedies of its errors there as a user would."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path

import msproj

MODEL = "sexes: [female, male]\nages: [0, 5, 10]\n"
_REMEDY = re.compile(r"([^.\n]*), say (beside file|at the top of the scenario):((?:\n    \S.*)+)")


@dataclass
class Trial:
    """`key` is the dotted path of the table's part, and `options` the lines of YAML that stand beside its file."""

    folder: Path
    file: str
    model: str = MODEL
    key: str = "population"
    options: dict[str, str] = field(default_factory=dict)
    year: int | None = None
    errors: list[str] = field(default_factory=list)

    def run(self):
        names = self.key.split(".")
        lines = [f"{'  ' * depth}{name}:" for depth, name in enumerate(names)]
        own = {"file": json.dumps(str(self.file), ensure_ascii=False)} | self.options
        lines += [f"{'  ' * len(names)}{key}: {text}" for key, text in own.items()]
        mortality = "" if "mortality" in self.key + self.model else "\nprobabilities: {mortality: 0.1}"
        path = self.folder / "scenario.yaml"
        path.write_text("\n".join(lines) + f"\n{self.model}{mortality}\n", encoding="utf-8")
        return msproj.rates(path, year=self.year)

    def paste(self, message, *leads):
        """From an error or a warning. Of several remedies, it takes one that has any of these words, or the first."""
        remedies, removed = _REMEDY.findall(message), re.search(r", remove (\w+)", message)
        assert remedies or removed, f"there is nothing to paste in: {message}"
        if removed:
            del self.options[removed[1]]
        if not remedies:
            return self
        _, place, lines = next((own for own in remedies if any(word in own[0] for word in leads)), remedies[0])
        pasted = dict(line.strip().split(": ", 1) for line in lines.strip().splitlines())
        if place == "beside file":
            self.options |= pasted
        else:
            kept = [line for line in self.model.splitlines() if line.partition(":")[0] not in pasted]
            self.model = "\n".join([*kept, *(f"{key}: {text}" for key, text in pasted.items()), ""])
        return self

    def solved(self, *leads):
        """Pastes until the run ends."""
        for _ in range(8):
            try:
                return self.run()
            except msproj.InputError as error:
                message = error.problems[0]
            assert message not in self.errors, f"the remedy led no further: {message}"
            self.errors.append(message)
            self.paste(message, *leads)
        raise AssertionError(f"the remedies do not end: {self.errors}")


def trial(folder, lines, model=MODEL, key="population", year=None, **options):
    """`lines` are the table's, or the path of one."""
    if not isinstance(lines, Path):
        (folder / "table.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    file = lines if isinstance(lines, Path) else "table.csv"
    return Trial(folder, file, model, key, {name: str(text) for name, text in options.items()}, year)
