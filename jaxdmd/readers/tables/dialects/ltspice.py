"""LTspice's text export of a stepped simulation: a line of parameters above each run."""

import re

from ...options import Options, listing
from ..layout import Row, as_lines, find_rows, split
from ..text import Line
from .rewritten import Rewritten, marked, spelled

_STEP = re.compile(r'"?Step Information:', re.IGNORECASE)
_SETTING = re.compile(r'([^\s=:,;"]+)=([^\s;"]+)')
_VALUE = re.compile(r"([-+]?(?:\d+[.,]?\d*|\.\d+)(?:e[-+]?\d+)?)(meg|[fpnuµμmkgt])?[^\d]*", re.I)
_CAPITAL_M = re.compile(r"=[-+\d.,]+M(?![eE][gG])")
_POWERS = {
    "f": -15,
    "p": -12,
    "n": -9,
    "u": -6,
    "μ": -6,
    "m": -3,
    "k": 3,
    "meg": 6,
    "g": 9,
    "t": 12,
}


def rewrite(lines: list[Line], where: str, options: Options) -> Rewritten | None:
    if (first := marked(lines, _STEP)) is None:
        return None
    delimiter = find_rows([x for x in lines[-100:] if not _STEP.match(x[1])], options.delimiter)[1]
    names = list(_settings(first, where))
    above = [(n, split(text, delimiter)) for n, text in lines if n < first[0] and n]
    if not (above and names):
        return None
    header = [cell for cell in above[-1][1] if cell]
    rows: list[Row] = [(above[-1][0], [*header, *names])]
    for line in (line for line in lines if line[0] >= first[0]):
        if _STEP.match(line[1]):
            settings = _settings(line, where)
            if list(settings) != names:
                raise ValueError(
                    f"{where}, line {line[0]} does not step {listing(names)}, as the first run "
                    "does. Export one simulation."
                )
        else:
            cells = split(line[1], delimiter)
            extra = [cell for cell in cells[len(header) :] if cell]
            rows.append((line[0], [*cells[: len(header)], *extra, *settings.values()]))
    capital = any(_STEP.match(text) and _CAPITAL_M.search(text) for _, text in lines)
    meaning = "milli, as in a netlist" if first[1].isupper() else "mega"
    notes = [f"The suffix M of a parameter was taken as {meaning}."] * capital
    return Rewritten(as_lines(rows), notes, params=range(len(header), len(header) + len(names)))


def _settings(line: Line, where: str) -> dict[str, str]:
    settings = {}
    for name, text in _SETTING.findall(line[1][:2000]):
        if (match := _VALUE.fullmatch(text)) is None:
            raise ValueError(
                f"{where}, line {line[0]}: {name}={text} is no number. Step a numeric parameter."
            )
        power = _POWERS.get((match[2] or "").casefold(), 0)
        if match[2] == "M" and not line[1].isupper():
            # An export writes milli as m, although a netlist may have M for it.
            power = _POWERS["meg"]
        settings[name] = spelled(float(match[1].replace(",", ".")) * 10.0**power)
    return settings
