"""A command in a process of its own, so that its time and memory are a user's."""

from typing import Any

from jaxdmd.cli import main


def command(*arguments: str | float) -> dict[str, Any]:
    if status := main([str(argument) for argument in arguments]):
        raise SystemExit(status)
    return {}
