"""Expected kin for one year and for 119, and lives with partners, each as a whole command.

The peers are not run. Their times are quoted: the R package DemoKin took 2 s for one year and 20 s for 119, for women
by single years of age, and rsocsim made about 7,000 lives a second. The rates here are illustrative.
"""

import json
import math
from pathlib import Path

from harness import MSPROJ, Figure, process

YEARS = range(1900, 2019)
DEMOKIN_SECONDS = {"one": 2, "all": 20}
RSOCSIM_LIVES = 7_000
WOMEN = """\
sexes: [female]
ages: {width: 1, open: 100}
rates: {mortality: mortality.csv}
fertility: fertility.csv
births: {sex_ratio: 1.05}
"""
COUPLES = """\
states: [single, married, divorced, widowed]
sexes: [female, male]
ages: {width: 1, open: 100}
rates:
  mortality: {schedule: gompertz, a: 3.0e-5, b: 0.095}
  transitions:
    - {from: [single, divorced, widowed], to: married, by_age: {0: 0, 18: 0.1, 45: 0.01}}
    - {from: married, to: divorced, value: 0.01}
fertility: {state: married, by_age: {18: 0.14, 42: 0}}
births: {sex_ratio: 1.05, state: single}
population:
  - {sex: [female, male], state: single, by_age: {0: 1000, 25: 300, 80: 0}}
  - {sex: [female, male], state: married, by_age: {0: 0, 25: 700, 80: 0}}
  - {sex: [female, male], state: [divorced, widowed], by_age: {0: 0}}
horizon: {start: 2000, end: 2100}
simulation:
  partners: {states: married, widowed: widowed, age_gap: {mean: 2, sd: 4}, burn_in: 100}
"""


def _write_history(folder: Path) -> None:
    rates = {
        "mortality": lambda since, age: (0.004 + 6e-5 * math.exp(0.09 * age)) * math.exp(-0.012 * since),
        "fertility": lambda since, age: (0.26 - 0.0012 * since) * math.exp(-(((age - 29) / 8) ** 2)) * (15 <= age < 50),
    }
    for name, rate in rates.items():
        rows = (f"{year},{age},{rate(year - YEARS[0], age):.6g}" for year in YEARS for age in range(101))
        (folder / f"{name}.csv").write_text("\n".join(["year,age,value", *rows]))
    (folder / "women.yaml").write_text(WOMEN)


def figures(folder: Path) -> list[Figure]:
    _write_history(folder)
    found, every = [], f"{YEARS[0]}-{YEARS[-1]}"
    for name, peer, options in (
        ("one year", "one", ("--year", YEARS[-1])),
        ("119 cohorts", "all", ("--born", every)),
        ("119 periods", "all", ("--year", every)),
    ):
        ours = process([*MSPROJ, "kin", "women.yaml", "--out", "out", *options], folder)
        basis = f"{ours.cpu_seconds:.2f} s of processor time, against a quoted {DEMOKIN_SECONDS[peer]} s"
        ratio = DEMOKIN_SECONDS[peer] / ours.cpu_seconds
        found.append(Figure(f"kin of {name}, times as fast as DemoKin", ratio, at_least=1, basis=basis))
    (folder / "couples.yaml").write_text(COUPLES)
    command = [*MSPROJ, "simulate", "couples.yaml", "--out", "out", "--sample"]
    process([*command, 0.002], folder)  # compiles the kernel, once for each installation
    for name, options in (("constant rates", ()), ("yearly rates", ("--set", "mortality_improvement=0.01"))):
        ours = process([*command, 2, *options], folder)
        lives = json.loads((folder / "out" / "run.json").read_text())["lives_with_burn_in"]
        basis = f"{lives:,} lives in {ours.cpu_seconds:.1f} s of processor time; {ours.gigabytes:.2f} GB"
        speed = lives / ours.cpu_seconds
        found.append(Figure(f"lives with partners a second, {name}", speed, at_least=10 * RSOCSIM_LIVES, basis=basis))
    return found
