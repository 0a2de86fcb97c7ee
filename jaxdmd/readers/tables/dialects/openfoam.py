"""OpenFOAM's probes, forces and other function objects, whose vectors stand in brackets."""

import itertools
import re
from collections.abc import Iterator

from ...options import Options
from ..layout import as_lines
from ..text import Line
from .rewritten import Rewritten, marked

_PROBE = re.compile(r"#\s*Probe\s+(\d+)\s+\((?:[\s,;]*+[-+.\de]++){3}\s*\)", re.IGNORECASE)
_TIME = re.compile(r"#\s*Time\b", re.IGNORECASE)
_LISTED_PROBES = re.compile(r"#\s*(?:Probe|Time)((?:[\s,;]+\d+)++)[\s,;]*$", re.IGNORECASE)
_VECTOR = re.compile(r"\(\s*[-+.\de]+[\s,]+[-+.\de]+[\s,]+[-+.\de]+[\s,)]", re.IGNORECASE)
_TOKEN = re.compile(r"[()]|[^\s(),;]+")
# The value of a probe outside the mesh, in the double and the single precision of each version.
_OUTSIDE = re.compile(r"-(?:(?:1|1\.79769\d*)e\+?30[07]|(?:1|3\.40282\d*)e\+?37)", re.IGNORECASE)
# Forces nest two deep.
_DEEPEST = 8
_Tree = str | list["_Tree"]


def rewrite(lines: list[Line], where: str, options: Options) -> Rewritten | None:
    probed, header = marked(lines, _PROBE), marked(lines, _TIME)
    if (first := probed or header) is None:
        return None
    comments = [text for _, text in lines if text.lstrip().startswith("#")]
    body = [x for x in lines if x[0] > first[0] and not x[1].lstrip().startswith("#")]
    body = list(itertools.dropwhile(lambda line: not re.match(r"\s*[-+.\d]", line[1]), body))
    # Without probes or vectors, it is a plain table under a commented header.
    if not body or not (probed or _VECTOR.search(body[0][1]) or _lists_coordinates(comments)):
        return None
    items = _tree(body[0], where)[1:]
    if probed or _lists_coordinates(comments):
        labels: list[str] = [f"probe{probe}" for probe in _probes(comments, len(items), where)]
        names = [name for pair in zip(labels, items, strict=True) for name in _names(*pair)]
    else:
        names = _named_by(first[1], items)
    rows = [
        (line, ["nan" if _OUTSIDE.fullmatch(c) else c for c in re.findall(r"[^\s(),;]+", text)])
        for line, text in body
    ]
    # A shared unit makes one field of all probes, and of the components of a vector.
    heading = [(first[0] - 1, ["time", *names]), (first[0], ["[s]", *["[SI]"] * len(names)])]
    return Rewritten(as_lines(heading + rows))


def _lists_coordinates(comments: list[str]) -> bool:
    """Older probe files give a line to each coordinate of all the probes."""
    return [text.lstrip("# \t")[:2].strip().lower() for text in comments[:3]] == ["x", "y", "z"]


def _tree(line: Line, where: str) -> list[_Tree]:
    stack: list[list[_Tree]] = [[]]
    for token in _TOKEN.findall(line[1]):
        if token == "(":
            stack.append([])
            stack[-2].append(stack[-1])
        elif token != ")":
            stack[-1].append(token)
        elif len(stack) > 1:
            stack.pop()
        if len(stack) > _DEEPEST:
            raise ValueError(
                f"{where}, line {line[0]} nests brackets more than {_DEEPEST} deep, as no output "
                "of OpenFOAM does. Check the file."
            )
    return stack[0]


def _probes(comments: list[str], count: int, where: str) -> list[str]:
    """The number of the probe in each column. Those that were not found may have none."""
    declared = {match[1]: text for text in comments if (match := _PROBE.match(text))}
    choices = [
        match[1].replace(",", " ").split() for c in comments if (match := _LISTED_PROBES.match(c))
    ]
    choices += [
        list(declared),
        [k for k, text in declared.items() if "not found" not in text.lower()],
    ]
    for probes in choices if declared else [list(map(str, range(count)))]:
        if len(probes) == count:
            return probes
    raise ValueError(
        f"{where} declares {len(declared)} probe(s), but its first row has {count}. Restore its "
        "header, or remove that row if it is cut short."
    )


def _named_by(header: str, items: list[_Tree]) -> list[str]:
    """From labels such as `areaAverage(U)`, `forces(pressure viscous)` and `(F_x F_y F_z)`."""
    labels = re.findall(r"[^\s(,;]*+\([^()]*+\)|[^\s(),;]+", _TIME.sub("", header, count=1))
    if len(labels) == len(items):
        return [name for pair in zip(labels, items, strict=True) for name in _names(*pair)]
    names, words = list(_names("column", items)), re.findall(r"[^\s(),;]+", " ".join(labels))
    return words if len(words) == len(names) else names


def _names(label: str, item: _Tree) -> Iterator[str]:
    if isinstance(item, str):
        yield label
        return
    stem, _, inside = label.partition("(")
    words = re.findall(r"[^\s(),]+", inside)
    if len(words) != len(item):
        stem, words = "_".join([stem, *words]), list(map(str, range(len(item))))
    for word, part in zip(words, item, strict=True):
        yield from _names(f"{stem}_{word}".lstrip("_"), part)
