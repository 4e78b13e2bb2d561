"""Read files as editors and spreadsheets save them."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from iwg_par.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-") | dict.fromkeys("\u00a0\u2009\u202f", " ")
)


@contextmanager
def read_errors(path: object) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_bytes(path: Path, count: int = -1) -> bytes:
    """All of them, or the first few."""
    with read_errors(path), path.open("rb") as file:
        return file.read(count)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[0::2])):
        if high_bytes.count(0) > len(head) / 4:
            return encoding
    if data.isascii():
        return "utf-8"
    text = data.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    sound = len(text) - len(text.encode("ascii", "ignore")) - broken
    return "cp1252" if broken > sound else "utf-8"  # one stray byte must not garble a UTF-8 file's names


def read_text(path: Path) -> str:
    """The text of a UTF-8, UTF-16, UTF-32 or Windows-1252 file, with LF line ends."""
    data = read_bytes(path)
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, errors="strict" if encoding.startswith(("utf-16", "utf-32")) else "replace")
    except UnicodeDecodeError as error:
        if bytes(8) in data:  # the zeros of a binary file only looked like UTF-16
            raise InputError(f"{path} is not a text file") from None
        raise InputError(f"{path}: broken or truncated {encoding} text at byte {error.start}") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a")


def plain_signs(text: str) -> str:
    """Typographic minus signs, dashes and spaces as their ASCII forms; positions stay the same."""
    return text.translate(_PLAIN)
