"""Reproduce the paper's three studies, and rewrite the tables and figures of docs/paper.md."""

import argparse
import sys
import time
import warnings
from pathlib import Path

import jax

from jaxdmd import AccuracyWarning
from jaxdmd.cli.paper_examples import STUDIES, Study

from ..pages import rewrite
from .cache import replacing, training_runs
from .figures import figures, save
from .measure import Outcome, measure
from .tables import blocks

ROOT = Path(__file__).parents[2]


def publish(results: list[tuple[Study, Outcome]], seconds: float, folder: Path) -> str:
    """Write the page and its figures into `folder`, and return the table of headline figures."""
    generated = blocks(results, seconds)
    page = rewrite((ROOT / "docs" / "paper.md").read_text(encoding="utf-8"), generated)
    for study, outcome in results:
        for name, figure in figures(study, outcome).items():
            save(figure, folder / "figures" / name)
    with replacing(folder / "paper.md") as file:
        file.write(page.encode())
    return generated["summary"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument(
        "--cache",
        type=Path,
        default=ROOT / "results",
        metavar="FOLDER",
        help="where the training runs are kept, 2 GB of them (default: results/)",
    )
    parser.add_argument(
        "--fresh", action="store_true", help="simulate and time the cached training runs again"
    )
    parser.add_argument(
        "--small",
        action="store_true",
        help="a coarse trial, whose page goes to small/ in the cache instead of docs/",
    )
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    # The tables say which fits warn. Their queries would repeat it.
    warnings.simplefilter("ignore", AccuracyWarning)

    start, results = time.perf_counter(), []
    for number, make in enumerate(STUDIES.values(), start=1):
        study = make(arguments.small)
        print(f"{study.title} ({number} of {len(STUDIES)})", flush=True)
        outcome = measure(study, training_runs(study, arguments.cache, arguments.fresh))
        results.append((study, outcome))
    folder = arguments.cache / "small" if arguments.small else ROOT / "docs"
    print(f"\n{publish(results, time.perf_counter() - start, folder)}\n")
    print(f"Wrote {folder / 'paper.md'} and its figures")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        print("Interrupted. The training runs so far are cached: run again.", file=sys.stderr)
        sys.exit(130)
