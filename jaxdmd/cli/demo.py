"""`jaxdmd demo`: one of the paper's studies, from simulation to plot."""

import argparse
import itertools
import os
from pathlib import Path
from typing import Any

from .arguments import PLOT_FORMATS, check_output

_STUDIES = ("fitzhugh-nagumo", "ferrocyanide", "battery")
_DESCRIPTION = """\
Simulate a study's training runs, fit a surrogate, and predict unseen parameters past the end of
those runs. Prints the model, its errors against new simulations and timings, and saves a plot.

studies:
  fitzhugh-nagumo  a nerve fibre: 15 runs of 16,384 states (needs about 3 GB of memory)
  ferrocyanide     a redox reaction at a rotating disc: 20 runs of 4,003 states
  battery          a lithium-ion cell under alternating current: 100 runs of 325 states
"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "demo",
        help="simulate, fit and test one of the paper's three studies",
        description=_DESCRIPTION,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "study",
        nargs="?",
        choices=_STUDIES,
        default=_STUDIES[0],
        metavar="STUDY",
        help="one of the studies above (default: %(default)s)",
    )
    parser.add_argument(
        "--method",
        choices=("tuned", "paper"),
        default="tuned",
        help="the self-tuned fit, or the paper's method with its settings mended "
        "(default: %(default)s)",
    )
    parser.add_argument(
        "--small", action="store_true", help="fewer and coarser runs: quick, but less accurate"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help=f"where to save the plot, as {', '.join(PLOT_FORMATS)} "
        "(default: jaxdmd-STUDY.png, numbered if that exists)",
    )
    parser.add_argument("--force", action="store_true", help="overwrite the plot if it exists")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    # Checked first, so that a bad path does not cost the simulation.
    _plot_path(arguments)

    from . import figures
    from .demonstration import demonstrate
    from .paper_examples import STUDIES

    figure = demonstrate(
        STUDIES[arguments.study](arguments.small), arguments.method, arguments.small
    )
    # Again, as a file may have appeared in the meantime.
    path = _plot_path(arguments)
    figures.save(figure, path)
    print(f"\nSaved the plot as {path}")


def _plot_path(arguments: argparse.Namespace) -> Path:
    default = Path(f"jaxdmd-{arguments.study}.png")
    path = arguments.output or default
    if arguments.output is None and not arguments.force:
        numbered = (default.with_stem(f"{default.stem}-{count}") for count in itertools.count(2))
        path = next(x for x in itertools.chain([default], numbered) if not os.path.lexists(x))
    check_output(path, (), arguments.force, PLOT_FORMATS)
    return path
