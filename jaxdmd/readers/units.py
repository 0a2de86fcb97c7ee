"""Units as tables spell them. They are recognised and compared here, but not converted."""

import re
import unicodedata

_TIME_UNITS = {
    "fs": "femtosecond",
    "ps": "picosecond psec",
    "ns": "nanosecond nsec",
    "μs": "us microsecond usec μsec",
    "ms": "millisecond msec millis",
    "s": "sec second sek sekunde sekunden seconde segundo ss.xxx",
    "min": "minute minuten minuto",
    "h": "hr hour std stunde stunden heure hora",
    "d": "day tag tage jour",
    "wk": "week",
    "yr": "year",
}
_TIME_SPELLINGS = {
    spelling: unit
    for unit, words in _TIME_UNITS.items()
    for word in (unit, *words.split())
    for spelling in ((word, f"{word}s") if len(word) > 1 else (word,))
}
_SYMBOL = (
    r"[fpnuμmcdhkg]?(?:[msgakvwjnlcfhtω]|pa|hz|bar|mol|ohm|ah|wh|nm|ev|rad|volt|amp|ampere|watt)s?"
    r"|°[cf]?|deg(?:ree)?s?(?: ?[cf])?|celsius|kelvin|rpm|psi|atm|torr|pp[mb]|db|in|ft|lbf?|%|1"
    r"|%rh|bits|counts?|strain|sec|min|hr|a\.u\.|ref\.?|vs\.?"
)
_FACTOR = rf"(?:{_SYMBOL})(?:\^?[-−]?\d)?"
_COMPOUND = re.compile(rf"{_FACTOR}(?:[ ./*·]{_FACTOR}){{0,5}}")
# What a row of units holds under a column that has none.
_NO_UNIT = {"", "-", "--", "#", "none", "n/a"}
_NAMES_OF_UNITS = {
    "v": "volt volts",
    "a": "amp amps ampere amperes",
    "w": "watt watts",
    "ω": "ohm ohms",
    "k": "kelvin",
    "°c": "degc celsius degreec degreesc",
    "°f": "degf fahrenheit degreef degreesf",
}
_SYMBOLS = {word: unit for unit, words in _NAMES_OF_UNITS.items() for word in words.split()}
_BRACKETED = re.compile(r"(?:\(((?:[^()]|\([^()]*\))+)\)|\[([^][]+)\])$")
_APPENDED = re.compile(r"\s*[/,]\s*|\s+in\s+|[\s_-]", re.IGNORECASE)
# No unit is this long, and the search for one at the end of a name need look no further.
_LONGEST = 60


def split_unit(name: str) -> tuple[str, str]:
    """`"voltage (V)"` gives `("voltage", "V")`."""
    match = _BRACKETED.search(name, max(len(name) - _LONGEST, 1))
    # In u[1] the number is an index, but COMSOL writes "u (1)" for no dimension.
    if not match or ((match[1] or match[2]).isdigit() and not name.endswith(" (1)")):
        return name, ""
    return name[: match.start()].rstrip(), match[1] or match[2]


def split_time_unit(name: str) -> tuple[str, str]:
    """Like `split_unit`, but also for `time/s`, `time_ms`, `t in min` and `t, h`."""
    stem, unit = split_unit(name)
    for match in () if unit else _APPENDED.finditer(name, max(len(name) - _LONGEST, 1)):
        if time_unit(name[match.end() :]):
            return name[: match.start()], name[match.end() :]
    return stem, unit


def trailing_time_unit(name: str) -> str:
    """Of a column that is known to be the time, in any spelling: `timeSec`, `Time..s.`, `t {h}`."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return words[-1] if len(words) > 1 and time_unit(words[-1]) else ""


def declared_unit(name: str) -> str:
    """The unit in a name, in brackets or after a slash."""
    return split_unit(name)[1] or (tail if is_unit(tail := name.partition("/")[2].strip()) else "")


def time_unit(unit: str) -> str:
    """The symbol of a unit of time, or nothing for any other text."""
    return _TIME_SPELLINGS.get(_folded(unit).removeprefix("in ").rstrip("."), "")


def is_unit(cell: str) -> bool:
    """Whether a cell may stand in a row of units."""
    cell = _folded(cell)
    bracketed = cell[:1] + cell[-1:] in ("()", "[]")
    return bracketed or cell in _NO_UNIT or bool(time_unit(cell) or _COMPOUND.fullmatch(cell))


def same_unit(one: str, other: str) -> bool:
    """Whatever the spelling and letter case, except that m is not M. No unit agrees with any."""
    if _folded(one) in _NO_UNIT or _folded(other) in _NO_UNIT:
        return True
    if time_unit(one) or time_unit(other):
        return time_unit(one) == time_unit(other)
    prefixed = len(one) > 1 and one[1] not in "/^2 " and {one[0], other[0]} == {"m", "M"}
    return _symbol(one) == _symbol(other) and not prefixed


def _symbol(unit: str) -> str:
    return _SYMBOLS.get(_folded(unit).replace(" ", ""), _folded(unit))


def _folded(unit: str) -> str:
    return unicodedata.normalize("NFKC", unit).strip().casefold()
