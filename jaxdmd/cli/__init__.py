"""The `jaxdmd` command.

A subcommand is a module with `add_parser(subparsers)`, which sets the default `run`. It imports
what is slow inside `run`, so that `--help` does not wait for it, and raises `ValueError` or
`OSError` for bad input, or `ImportError` for a missing extra.
"""

import argparse
import contextlib
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from . import demo, deploy, fit, info, predict, validate

__all__ = ["main"]

_SUBCOMMANDS = (fit, info, validate, predict, deploy, demo)
# In seconds. JAX's default keeps only programs that took a second, and ours take less.
_WORTH_KEEPING = 0.05
# What a shell reports for a process that SIGINT or SIGPIPE has ended.
_INTERRUPTED, _BROKEN_PIPE = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand, and return the exit status."""
    parser = argparse.ArgumentParser(
        prog="jaxdmd",
        description="Parametric Dynamic Mode Decomposition: surrogates of simulations, for new "
        "parameters and later times.",
        epilog="Run 'jaxdmd COMMAND --help' for a command's options.",
    )
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for subcommand in _SUBCOMMANDS:
        subcommand.add_parser(subparsers)
    arguments = parser.parse_args(argv)

    import jax

    jax.config.update("jax_enable_x64", True)
    _keep_compiled_programs()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            # The cache only saves time, and on a full disk the one error should stand alone.
            warnings.filterwarnings("ignore", "Error (read|writ)ing persistent compilation cache")
            arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        # A reader such as `head` has had enough.
        _flush_or_drop_output()
        return _BROKEN_PIPE
    except (ValueError, OSError, MemoryError, ImportError) as error:
        _flush_or_drop_output()
        print(f"jaxdmd: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("jaxdmd: interrupted", file=sys.stderr)
        return _INTERRUPTED
    return 0


def _flush_or_drop_output() -> None:
    """Python would try again at exit, and complain of a closed pipe or a full disk."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _keep_compiled_programs() -> None:
    """Each command is a new process, which would compile again what the last one did."""
    import jax

    if jax.config.jax_compilation_cache_dir or not jax.config.jax_enable_compilation_cache:  # type: ignore[attr-defined]
        return
    # Without a home that can be written, commands are only slower.
    with contextlib.suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jaxdmd")
        # The cache holds code, so nobody else may write to it.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", _WORTH_KEEPING)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    # The file and line that Python would add are ours, and no help at the command line.
    for line in str(message).splitlines():
        print(f"jaxdmd: warning: {line}", file=sys.stderr)
