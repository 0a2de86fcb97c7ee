"""LTspice's text export of a stepped simulation: a line of parameters above each run."""

import re

from ...options import Options, listing
from ...units import is_unit
from ..layout import Row, as_lines, find_rows, split
from ..text import Line
from .rewritten import Rewritten, marked, spelled

_STEP = re.compile(r'"?Step Information:', re.IGNORECASE)
_SETTING = re.compile(r'([^\s=:,;"]+)=([^\s;"]+)')
_VALUE = re.compile(
    r"(?P<number>[-+]?(?:\d+[.,]?\d*|\.\d+)(?:e[-+]?\d+)?)"
    r"(?P<prefix>meg|mil(?!li)|[fpnuµμmkgt])?(?P<rest>\D*)",
    re.IGNORECASE,
)
# In 4k7, the prefix stands for the decimal mark.
_INFIX = re.compile(r"^([-+]?\d+)(meg|[fpnuµμmkgt])(\d+)", re.IGNORECASE)
_CAPITAL_M = re.compile(r"=[-+\d.,]+M(?!(?i:eg|il))")
_FACTORS = {
    "": 1.0,
    "f": 1e-15,
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "μ": 1e-6,
    "mil": 25.4e-6,
    "m": 1e-3,
    "k": 1e3,
    "meg": 1e6,
    "g": 1e9,
    "t": 1e12,
}
# What may follow a number without a prefix, beside the units that any table may have.
_UNIT_WORDS = re.compile(r"farads?|henr(y|ys|ies)|hertz|siemens|r", re.IGNORECASE)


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
            if not cells[0] and any(cells[len(header) :]):
                # The row is indented.
                del cells[0]
            extra = [cell for cell in cells[len(header) :] if cell]
            rows.append((line[0], [*cells[: len(header)], *extra, *settings.values()]))
    capital = any(_STEP.match(text) and _CAPITAL_M.search(text) for _, text in lines)
    meaning = "milli, as in a netlist" if first[1].isupper() else "mega"
    notes = [f"The suffix M of a parameter was taken as {meaning}."] * capital
    return Rewritten(as_lines(rows), notes, params=range(len(header), len(header) + len(names)))


def _settings(line: Line, where: str) -> dict[str, str]:
    settings = {}
    for name, text in _SETTING.findall(line[1][:2000]):
        if (match := _VALUE.fullmatch(_INFIX.sub(r"\1.\3\2", text))) is None:
            raise ValueError(
                f"{where}, line {line[0]}: {name}={text} is no number. Step a numeric parameter."
            )
        prefix, rest = match["prefix"] or "", match["rest"]
        if not (prefix or is_unit(rest) or _UNIT_WORDS.fullmatch(rest)):
            raise ValueError(
                f"{where}, line {line[0]}: the suffix of {name}={text} is unknown. If it is a µ, "
                "give the file's encoding=, or write u for it."
            )
        # An export writes milli as m, although a netlist may have M for it.
        prefix = "meg" if prefix == "M" and not line[1].isupper() else prefix.casefold()
        settings[name] = spelled(float(match["number"].replace(",", ".")) * _FACTORS[prefix])
    return settings
