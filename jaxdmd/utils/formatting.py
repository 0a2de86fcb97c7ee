"""Numbers as messages and tables show them."""

import itertools
import math

# The digits that a range's width is shown with, and those that are no rounding of a double.
_SPAN_DIGITS, _MOST_DIGITS = 3, 15


def percent(share: float, digits: int = 3) -> str:
    return f"{_rounded(100 * share, digits)} %"


def relative_error(share: float) -> str:
    """Beyond the signal's own size, the digits of an error mean nothing."""
    return percent(share, 2) if share < 1 else "over 100 %"


def told_apart(*values: float, digits: int = 6) -> list[str]:
    """With more digits where that many would not show how far the values lie from each other."""
    finite = sorted({float(value) for value in values if math.isfinite(value)})
    if len(finite) > 1:
        size, span = max(-finite[0], finite[-1]), finite[-1] - finite[0]
        needed = math.floor(math.log10(size)) - math.floor(math.log10(span)) + _SPAN_DIGITS
        digits = min(max(digits, needed), _MOST_DIGITS)
    return [f"{value:.{digits}g}" for value in values]


def interval(low: float, high: float) -> str:
    return "[{}, {}]".format(*told_apart(low, high))


def duration(seconds: float) -> str:
    size, unit = (1, "s") if seconds >= 1 else (1e-3, "ms") if seconds >= 1e-3 else (1e-6, "us")
    return f"{_rounded(seconds / size, 3)} {unit}"


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _rounded(value: float, digits: int) -> str:
    """Significant digits, without the exponent that `g` would give to 140."""
    return f"{float(f'{value:.{digits}g}'):g}"


def plain(name: str) -> str:
    """A name that Matplotlib draws as it is: a pair of dollar signs would enclose a formula, and a
    leading underscore would drop it from a legend."""
    return "\N{ZERO WIDTH SPACE}" * name.startswith("_") + name.replace("$", r"\$")


def distinct(names: list[str]) -> list[str]:
    """The first of equal names stays, and later ones get the next free number: `a`, `a_2`."""
    taken, seen, result = set(names), set(), []
    for name in names:
        if name in seen:
            name = next(x for k in itertools.count(2) if (x := f"{name}_{k}") not in taken)
            taken.add(name)
        seen.add(name)
        result.append(name)
    return result
