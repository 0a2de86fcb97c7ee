"""The flags that stand for keyword arguments of the library, and its messages in their terms."""

import argparse
import contextlib
import re
import warnings
from collections.abc import Iterator
from typing import Any

# The flags that go to `read` and to `fit`, under the names of their keyword arguments.
TABLE_OPTIONS = ("faults", "delimiter", "decimal", "encoding", "dates")
READ_OPTIONS = (
    *("params", "times", "states", "names", "axes", "time_step", "time_range", "keep"),
    *("controls", "vary_initial", "steady", "repeats", "time_origin", "sheets", *TABLE_OPTIONS),
)
FIT_OPTIONS = (
    *("until", "clock", "route", "transport", "limits"),
    *("scale_fields", "denoise", "basis_tolerance", "max_basis"),
)
# `name=` in a message, with any literal value. A file such as "params=3.csv" does not match.
_KEYWORD = re.compile(
    rf"(?<=\s)({'|'.join(READ_OPTIONS + FIT_OPTIONS)})="
    r"""('[^']*'|"[^"]*"|\[[^]]*\]|\{[^}]*\}|False\b|True\b|(?=[.,;:]?(?:\s|$)))"""
)


def add_table_flags(group: Any) -> None:
    add = group.add_argument
    add(
        "--faults",
        choices=("refuse", "drop", "keep"),
        help="what to do with snapshots that hold a gap or a sensor fault (default: refuse)",
    )
    add(
        "--delimiter",
        type=lambda text: "\t" if text in ("tab", r"\t") else text,
        metavar="TEXT",
        help="what separates columns: 'tab' for a tab, ' ' for any white space (default: detected)",
    )
    add("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ',' (default: detected)")
    add("--encoding", metavar="NAME", help="of a table, such as cp1251 (default: detected)")
    add(
        "--dates",
        choices=("dmy", "mdy", "ymd"),
        help="the order of day, month and year in dates such as 01/02/2024 (default: detected)",
    )


def given(arguments: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """Flags that were left out are not passed on, so the defaults are the library's."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


@contextlib.contextmanager
def messages_with_flags() -> Iterator[None]:
    """The library's remedies name keyword arguments, which a shell does not have."""
    show = warnings.showwarning
    with warnings.catch_warnings():
        warnings.showwarning = lambda text, *rest, **more: show(with_flags(text), *rest, **more)
        try:
            yield
        except ValueError as error:
            raise ValueError(with_flags(error)) from error


def with_flags(message: object) -> str:
    """`faults='drop'` becomes `--faults drop`."""

    def flag(match: re.Match[str]) -> str:
        name, value = match[1].replace("_", "-"), match[2]
        if value in ("True", "False"):
            return f"--{name}" if value == "True" else f"--no-{name}"
        if value.startswith(("[", "{")):
            value = re.sub(r"[][{}'\"]", "", value).replace(": ", "=").replace(", ", " ")
        elif value[1:-1].isidentifier():
            value = value[1:-1]
        return f"--{name} {value}".rstrip()

    text = _KEYWORD.sub(flag, str(message))
    return text.replace(" max_basis", " --max-basis")
