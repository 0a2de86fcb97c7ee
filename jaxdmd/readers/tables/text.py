"""From the bytes of a text file to numbered lines."""

import codecs
import re
from pathlib import Path

from ...utils.memory import require_memory_to_read
from .numerals import is_number

# The number of a line in its file, and its text.
Line = tuple[int, str]
# Bytes of memory for each byte of text, while every cell is a string of its own.
_TEXT_OVERHEAD = 12
# The shape of the data is judged on this many last lines, since a preamble may be of any length.
SAMPLE = 25
_QUOTED = re.compile(r'"((?:[^"]++|"")*+)"[,;\t ]*')
# UTF-32 first, because its mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TYPOGRAPHY = {
    **dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\x1a\x0c", ""),
    **dict.fromkeys("\xa0\u2009\u202f\u3000", " "),
    **dict.fromkeys("\x85\u2028\u2029", "\n"),
    **dict(zip("\u2212－＋．（）", "--+.()", strict=True)),
}


def read_lines(path: Path, encoding: str | None) -> tuple[list[Line], str | None]:
    """The lines that hold anything, and the encoding if it had to be guessed."""
    require_memory_to_read(_TEXT_OVERHEAD * path.stat().st_size, str(path))
    data = path.read_bytes()
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    guess = None
    try:
        text = data.decode(marked or encoding or _wide_encoding(data) or "utf-8")
    except UnicodeDecodeError as error:
        if marked or encoding:
            line = data.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"{path}, line {line} is not valid {marked or encoding}. Check that the file is "
                "whole, or give another encoding=."
            ) from None
        guess = _code_page(data)
        text = data.decode(guess, errors="replace")
    if (zero := text.rstrip("\0").find("\0")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise ValueError(
            f"{path}, line {line} holds a zero byte, so the file is damaged or is not text. "
            "Export it as a table, or as a .npz, HDF5 or MATLAB file (version 5 or later)."
        )
    text = (
        plainly_typed(text)
        .rstrip("\0")
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
    )
    lines = [
        (number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"')
    ]
    if not lines:
        raise ValueError(f"{path} is empty. Export it again, or leave it out.")
    return _unquoted(lines), guess


def plainly_typed(text: str) -> str:
    for odd, usual in _TYPOGRAPHY.items():
        text = text.replace(odd, usual)
    return text


def _unquoted(lines: list[Line]) -> list[Line]:
    """A spreadsheet that took each line for one cell saves it in quotes."""
    ends = lines[:SAMPLE] + lines[-SAMPLE:]
    quoted = [match[1] for _, text in ends if (match := _QUOTED.fullmatch(text))]
    # A single column may be quoted too, for the sake of its decimal commas.
    several = any(re.search(r"[,;\t|]|\d +[-+\d]", text) and not is_number(text) for text in quoted)
    if not several or 2 * len(quoted) <= len(ends):
        return lines
    matches = ((number, text, _QUOTED.fullmatch(text)) for number, text in lines)
    return [(n, match[1].replace('""', '"') if match else text) for n, text, match in matches]


def _wide_encoding(data: bytes) -> str | None:
    """Digits in UTF-16 without a mark are valid UTF-8 too, but every other byte is zero."""
    start = data[:4096]
    even, odd = (start[offset::2].count(0) > len(start) / 4 for offset in (0, 1))
    return None if even == odd else "utf-16-be" if even else "utf-16-le"


def _code_page(data: bytes) -> str:
    # A lone degree sign or accent gives a detector nothing to go by, and is nearly always Western.
    if not re.search(rb"[\x80-\xff]{3}", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = [line for line in data[: 2**20].splitlines() if not line.isascii()]
    best = from_bytes(b"\n".join(words[:200])).best()

    return "cp1252" if best is None or best.encoding.startswith("utf") else best.encoding
