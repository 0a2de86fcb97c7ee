"""Notes are saved with a model, so they must not tell where its runs lay on this machine."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .options import Options
from .raw import Raw


def absolute_folders(source: Any, raw: Raw, options: Options) -> set[Path]:
    """The folder of the source, and those of a design file or of runs that lie outside it."""
    if not isinstance(source, str | os.PathLike):
        return set()
    path = Path(source).expanduser()
    # The folders that a pattern matches tell its runs apart, and stay.
    home = next(x for x in (*path.parents, Path()) if x.is_dir())
    others = [*map(str, options.params or ()), *(run.origin for run in raw.runs)]
    paths = (Path(os.path.expanduser(name)) for name in others)
    folders = {home, *(x.parent for x in paths if not x.is_relative_to(home))}
    folders |= {Path(os.path.normpath(folder)) for folder in folders}
    return {folder for folder in folders if folder.is_absolute() and folder.name}


def without_folders(notes: Iterable[str], folders: Iterable[Path]) -> list[str]:
    """A path within one of the folders starts from there, and the folder itself is its name."""
    short = {}
    for folder in folders:
        for text, name in ((f"{folder}{os.sep}", ""), (str(folder), folder.name)):
            # A list of paths has them as `repr` writes them.
            short[text] = short[repr(text)[1:-1]] = name
    if not short:
        return list(notes)
    either = "|".join(map(re.escape, sorted(short, key=len, reverse=True)))
    pattern = re.compile(rf"(?<![\w/.])(?:{either})")
    return [pattern.sub(lambda match: short[match[0]], note) for note in notes]
