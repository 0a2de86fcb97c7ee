"""Numbers as messages and tables show them."""


def percent(share: float, digits: int = 3) -> str:
    return f"{_rounded(100 * share, digits)} %"


def duration(seconds: float) -> str:
    size, unit = (1, "s") if seconds >= 1 else (1e-3, "ms") if seconds >= 1e-3 else (1e-6, "us")
    return f"{_rounded(seconds / size, 3)} {unit}"


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _rounded(value: float, digits: int) -> str:
    """Significant digits, without the exponent that `g` would give to 140."""
    return f"{float(f'{value:.{digits}g}'):g}"
