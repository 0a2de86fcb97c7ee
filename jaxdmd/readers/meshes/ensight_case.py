"""EnSight's case file: which file holds the geometry and each variable at each time."""

import dataclasses
import re
import shlex
from pathlib import Path

from .series import BrokenStep
from .vtk_files import beside

_ENTRY = re.compile(r"^[ \t]*([a-z][a-z \t_]*):((?:.*)(?:\n[-+.\d\s][-+.\deE\s]*$)*)", re.M)
_VARIABLE = re.compile(r"(scalar|vector|tensor a?symm?) per (node|element)")
# VTK takes a space after the geometry's name for a part of it, and crashes on a no-break space.
_MISREAD = re.compile(r"^model:.*[ \t]$|^[^#\n]*\xa0.*", re.M)
_WILDCARD = re.compile(r"\*+")


@dataclasses.dataclass(frozen=True)
class Source:
    # None for the geometry.
    variable: str | None
    # By time, or under None for all times. Steps spread over a file set are left to VTK to find.
    files: dict[float | None, Path | None]


def sources_of(path: Path) -> list[Source]:
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    if found := _MISREAD.search(text):
        raise ValueError(
            f"{path} has a space that VTK misreads in the line {found[0]!r}. Use plain spaces, and "
            "none at the end of the line."
        )
    text = re.sub(r"#.*", "", text)
    entries = [(" ".join(key.split()), value) for key, value in _ENTRY.findall(text)]
    try:
        sets = _time_sets(entries)
        return [
            _source(path, key, value, sets)
            for key, value in entries
            if key == "model" or _VARIABLE.fullmatch(key)
        ]
    except (KeyError, IndexError, ValueError, StopIteration):
        raise BrokenStep("it is cut short, or lacks a time or a file for some step") from None


def _time_sets(entries: list[tuple[str, str]]) -> dict[int, dict[str, list[str]]]:
    sets: dict[int, dict[str, list[str]]] = {}
    current: dict[str, list[str]] = {}
    for key, value in entries:
        if key == "time set":
            current = sets[int(value.split()[0])] = {}
        elif key == "file set":
            current = {}
        current[key] = value.split()
    return sets


def _source(path: Path, key: str, value: str, sets: dict[int, dict[str, list[str]]]) -> Source:
    words = shlex.split(value.replace("\\", "/")) if '"' in value else value.split()
    if "change_coords_only" in words:
        words = words[: words.index("change_coords_only")]
    name, variable = words.pop(), None if key == "model" else words.pop()
    # What is left are the numbers of the time set and the file set, which may both be left out.
    if not words and "*" not in name:
        return Source(variable, {None: beside(path, name)})
    own = sets[int(words[0])] if words else next(iter(sets.values()))
    times = [float(time) for time in own["time values"]]
    if len(times) != int(own["number of steps"][0]):
        raise ValueError
    if len(words) > 1 and "*" in name:
        return Source(variable, dict.fromkeys(times))
    if "*" not in name:
        return Source(variable, dict.fromkeys(times, beside(path, name)))
    if not (numbers := own.get("filename numbers")):
        start, stride = (int(own[f"filename {x}"][0]) for x in ("start number", "increment"))
        numbers = [str(start + stride * index) for index in range(len(times))]
    files = (beside(path, _filled(name, int(number))) for number in numbers)
    return Source(variable, dict(zip(times, files, strict=True)))


def _filled(name: str, number: int) -> str:
    return _WILDCARD.sub(lambda stars: str(number).zfill(len(stars[0])), name)
