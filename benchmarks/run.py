"""Runs every benchmark, or those named: python benchmarks/run.py [NAME ...]"""

import importlib
import sys
import tempfile
from pathlib import Path


def main() -> int:
    known = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"no such benchmark: {', '.join(unknown)}. Choose from: {', '.join(known)}")
    missed = 0
    for name in sys.argv[1:] or known:
        print(f"-- {name}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            for figure in importlib.import_module(f"bench_{name}").figures(Path(folder)):
                print(figure, flush=True)
                missed += not figure.met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
