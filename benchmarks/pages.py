"""Writing measured figures into the pages of the manual."""

import os
import platform
import re
import sys
from collections.abc import Iterable
from pathlib import Path

import jax

DOCS = Path(__file__).parent.parent / "docs"


def table(head: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    head = list(head)
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *rows))


def rewrite(page: str, blocks: dict[str, str]) -> str:
    """`page` with new text between `<!-- begin NAME -->` and `<!-- end NAME -->`."""
    for name, text in blocks.items():
        before, begin, rest = page.partition(f"<!-- begin {name} -->")
        _, end, after = rest.partition(f"<!-- end {name} -->")
        if not end:
            raise ValueError(
                f"The page has no place for {name!r}. Add the lines <!-- begin {name} --> and "
                f"<!-- end {name} -->."
            )
        page = f"{before}{begin}\n{text}\n{end}{after}"
    return page


def publish(page: str, name: str, text: str) -> None:
    """Print `text`, and put it into its place in a page."""
    print(text)
    file = DOCS / page
    file.write_text(rewrite(file.read_text(encoding="utf-8"), {name: text}), encoding="utf-8")


def machine() -> str:
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    return (
        f"Measured on {names[0] if names else platform.machine()}, {os.cpu_count()} cores, with "
        f"JAX {jax.__version__} on {jax.device_count()} x {jax.devices()[0].device_kind}."
    )


def check_target(what: str, met: bool) -> None:
    """Targets are for maintainers, so a miss goes to the terminal and not into a page."""
    if not met:
        print(f"Missed: {what}", file=sys.stderr)
