"""Numbers as people and programs spell them."""

import re
from collections.abc import Iterable

MISSING = {"", "-", "--", "---", "?", "na", "n/a", "#n/a", "null", "none", "#div/0!", "#value!"}
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[, '’]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[. '’]\d{3})+(?:,\d+)?"),
}
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?")
# Fortran drops the letter from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})")
# As Microsoft's C library prints them: -1.#IND00e+000, 1.#INF, -nan(ind).
_NOT_FINITE = re.compile(
    r"([+-]?)(?:1[.,]#(?:(inf)|ind|[qs]nan)0*(?:e[+-]0+)?|nan\((?:ind|snan)\))", re.IGNORECASE
)


def number(cell: str, decimal: str = ".", sure: bool = False) -> float | complex | None:
    """The value of a cell, or None. `1,234` is a thousand only if one is `sure` of the mark."""
    if special := _NOT_FINITE.fullmatch(cell):
        return float(special[1] + (special[2] or "nan"))
    other = "," if decimal == "." else "."
    if _GROUPED[decimal].fullmatch(cell) and (sure or decimal in cell or other not in cell):
        cell = re.sub(f"[{other} '’]", "", cell)
    if other in cell or "_" in cell or cell.endswith(",") or cell.startswith(","):
        return None
    cell = cell.replace(",", ".").replace("∞", "inf")
    try:
        return float(cell)
    except ValueError:
        pass
    if not re.search(r"\d", cell):
        return None
    if bare := _BARE_EXPONENT.fullmatch(cell):
        return float(f"{bare[1]}e{bare[2]}")
    cell = re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "e", cell)
    try:
        if re.search(r"[\d.]\*?[ijIJ]\)?$", cell):
            cell = re.sub(r"\s*([+-])\s*", r"\1", cell).replace("+-", "-")
            return complex(re.sub(r"\*?[iI](?=\)?$)", "j", cell))
        return float(cell)
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell)) or any(number(cell, mark) is not None for mark in ".,")


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that the first telling cell uses, or None if all are like `1,234`."""
    doubtful = False
    for cell in cells:
        if "," in cell or "." in cell:
            point, comma = (number(cell, mark, sure=True) is not None for mark in ".,")
            if point != comma:
                return "." if point else ","
            doubtful |= point and "," in cell
    return None if doubtful else "."
