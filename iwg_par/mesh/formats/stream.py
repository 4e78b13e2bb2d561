"""Read lines and counted numbers from a text or binary file, and say where it is broken.

A count is compared with what the file still holds before anything is allocated for it.
"""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from iwg_par.files.reading import plain_signs, read_text
from iwg_par.mesh.repair.arrays import is_whole

_WORD = re.compile(rb"\s*(\S*)")
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_FORTRAN_NUMBER = re.compile(rb"([+-]?[0-9]*\.?[0-9]*)(?:[dDqQ]|(?=[+-][0-9]{3}$))([+-]?[0-9]+)")
_TOKENS_AT_ONCE = 1 << 18
_BEST_COMPRESSION = 1032  # of deflate: no file holds more entries than this for each of its bytes


class FormatError(Exception):
    """A file does not follow its format. `read_polygons` adds the file's name."""


def shown(text: str) -> str:
    """A piece of a file, quoted, and short and printable enough for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "...")


def refuse_absurd_size(name: str, shape: tuple[int, ...], file_size: int) -> None:
    """An HDF5 array may announce any size without storing it."""
    if math.prod(shape) > _BEST_COMPRESSION * file_size:
        raise FormatError(f"{shown(name)} announces the size {shape}, too much for this file")


def plain_text(path: Path) -> bytes:
    """The text of a file in any usual encoding, as UTF-8 with LF line ends."""
    text = read_text(path)
    return (text if text.isascii() else plain_signs(text)).encode()


def without_comments(text: bytes) -> bytes:
    return re.sub(rb"#[^\n]*", b"", text)


class Stream:
    """The text lines that both kinds of file have. Types are NumPy codes; results are int64 or float64."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.position = 0
        self.last_read = 0  # the position that an error refers to

    def place(self) -> str:
        raise NotImplementedError

    def numbers(self, count: int, dtype: str, what: str) -> np.ndarray:
        raise NotImplementedError

    def error(self, cause: str) -> FormatError:
        return FormatError(f"{self.place()}: {cause}")

    def truncated(self, what: str) -> FormatError:
        self.last_read = len(self.data) - 1
        return self.error(f"the file ends before the end of {what}: it is truncated, or a count is too large")

    def unexpected(self, found: str, expected: str) -> FormatError:
        if not found:
            return self.error(f"the file ends where {expected} should follow: it is truncated")
        return self.error(f"expected {expected}, found {shown(found)}")

    def word(self) -> str:
        """The next word; empty at the end of the file."""
        return self._take(_WORD)

    def line(self) -> str:
        """The next line that is not blank; empty at the end of the file."""
        return self._take(_LINE)

    def peek(self) -> str:
        before = self.position, self.last_read
        word = self.word()
        self.position, self.last_read = before
        return word

    def as_count(self, word: str, what: str) -> int:
        if not re.fullmatch(r"\+?[0-9]{1,30}", word):
            raise self.unexpected(word, what)
        return int(word)

    def count(self, dtype: str, what: str) -> int:
        value = int(self.numbers(1, dtype, what)[0])
        if value < 0:
            raise self.error(f"{what} is negative: {value}")
        return value

    def _take(self, pattern: re.Pattern[bytes]) -> str:
        match = pattern.match(self.data, self.position)
        assert match is not None  # the patterns also match nothing
        self.last_read, self.position = min(match.start(1), len(self.data) - 1), match.end()
        try:
            return match[1].decode().strip()
        except UnicodeDecodeError:
            return match[1].decode("cp1252", errors="replace").strip()


class BinaryStream(Stream):
    def __init__(self, data: bytes, byte_order: str) -> None:
        super().__init__(data)
        self.byte_order = byte_order

    def place(self) -> str:
        return f"byte {self.last_read}"

    def numbers(self, count: int, dtype: str, what: str) -> np.ndarray:
        stored = np.dtype(self.byte_order + dtype)
        end = self.position + count * stored.itemsize
        if not self.position <= end <= len(self.data):
            raise self.truncated(what)
        values = np.frombuffer(self.data, stored, count, self.position)
        self.last_read, self.position = self.position, end
        return widened(values)


class TextStream(Stream):
    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        self._bytes = np.frombuffer(data, dtype=np.uint8)
        blank = np.concatenate([[True], (self._bytes == 32) | ((self._bytes >= 9) & (self._bytes <= 13))])
        self._token_starts = np.append(np.flatnonzero(blank[:-1] & ~blank[1:]), len(data))

    def place(self) -> str:
        return "line " + str(self.data.count(b"\n", 0, max(self.last_read, 0)) + 1)

    def tokens_left(self) -> int:
        return len(self._token_starts) - 1 - self._next_token()

    def tokens_before_keyword(self) -> int:
        """How many tokens come before the next one that starts with a letter or a dollar sign."""
        initials = self._bytes[self._token_starts[self._next_token() : -1]]
        is_keyword = (initials >= ord("A")) | (initials == ord("$"))
        return int(np.argmax(np.append(is_keyword, True)))

    def line_offsets(self, count: int) -> np.ndarray:
        """Which of the next `count` tokens begin a line, followed by `count`."""
        first = self._next_token()
        starts = self._token_starts[first : first + count + 1]
        line_ends = starts[0] + np.flatnonzero(self._bytes[starts[0] : starts[-1]] == ord("\n"))
        return np.unique(np.concatenate([[0, count], np.searchsorted(starts, line_ends)]))

    def error_ahead(self, token: int, cause: str) -> FormatError:
        """An error at the given token after the current position."""
        self.last_read = int(self._token_starts[self._next_token() + token])
        return self.error(cause)

    def error_within(self, token: int, cause: str) -> FormatError:
        """An error at the given token of the numbers that were read last."""
        self.position = self.last_read
        return self.error_ahead(token, cause)

    def numbers(self, count: int, dtype: str, what: str) -> np.ndarray:
        if not 0 <= count <= self.tokens_left():
            raise self.truncated(what)
        first = self._next_token()
        starts = self._token_starts[first : first + count + 1]
        values = np.empty(count)
        for start in range(0, count, _TOKENS_AT_ONCE):
            stop = min(start + _TOKENS_AT_ONCE, count)
            tokens = self.data[starts[start] : starts[stop]].split()
            try:
                values[start:stop] = list(map(float, tokens))
            except ValueError:
                values[start:stop] = [self._unusual(token, start + k, what) for k, token in enumerate(tokens)]
        self.last_read, self.position = int(starts[0]), int(starts[-1])
        if dtype.startswith("f"):
            return values
        whole = is_whole(values)
        if not whole.all():
            token = int(np.argmin(whole))
            raise self.error_within(token, f"expected a whole number in {what}, found {values[token]:.10g}")
        return values.astype(np.int64)

    def _next_token(self) -> int:
        return int(self._token_starts.searchsorted(self.position))

    def _unusual(self, token: bytes, index: int, what: str) -> float:
        """Fortran writes 1.5D-3, and drops the letter from an exponent of three digits."""
        fortran = _FORTRAN_NUMBER.fullmatch(token) if len(token) < 64 else None
        try:
            return float(fortran[1] + b"e" + fortran[2] if fortran else token)
        except ValueError:
            hint = " (use a decimal point, and spaces between numbers)" if b"," in token else ""
            found = shown(token.decode(errors="replace"))
            raise self.error_ahead(index, f"expected a number in {what}, found {found}{hint}") from None


def widened(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):  # damaged data can hold a signalling NaN
        return values.astype(np.float64 if values.dtype.kind == "f" else np.int64)
