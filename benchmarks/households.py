"""The household model against simulated families with the same rates. Run: python benchmarks/households.py"""

import sys
from pathlib import Path

import msproj

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
from demography.families import lives

PEOPLE, SPAN, YEARS = 200_000, 0.2, (20, 40, 60)


def main() -> None:
    families, simulated = lives.Lives(PEOPLE, seed=1), {}
    for before, year in zip((0, *YEARS), YEARS):
        for _ in range(round((year - before) / SPAN)):
            families.advance(SPAN)
        simulated[year] = families.households()
    for width in (1, 5):
        households = msproj.project(lives.scenario(PEOPLE, width, YEARS[-1]))["households"]
        for year, counts in simulated.items():
            found = {(kind, size): count for _, kind, size, count, _ in households.filter(year=year).iter_rows()}
            ours, theirs = sum(found.values()), sum(counts.values())
            apart = sum(abs(found[kind] / ours - count / theirs) for kind, count in counts.items()) / 2
            worst = max(
                (kind for kind in counts if counts[kind] > theirs / 100),
                key=lambda kind: abs(found[kind] / counts[kind] - 1),
            )
            print(
                f"steps of {width}, year {year}: households {ours / theirs - 1:+.1%}; "
                f"of another type or size {apart:.1%}; "
                f"worst of the kinds over 1%: {worst} {found[worst] / counts[worst] - 1:+.0%}"
            )


if __name__ == "__main__":
    main()
