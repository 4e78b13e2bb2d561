"""Split a text file into rows of cells, whatever its separator."""

from __future__ import annotations

import csv
import re
from pathlib import Path
from typing import NamedTuple

from iwg_par.errors import InputError
from iwg_par.files.reading import plain_signs, read_bytes, read_text
from iwg_par.shapes.tables.numerals import is_number

_SEPARATORS = (";", "\t", " ", ",", "|")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
# A spreadsheet's failed formula, such as #N/A or #DIV/0!, is no comment.
_HASH = r"#(?!N/A|NV\b|[A-Z/0]+[!?]|#+[,;\t]#*[-\d#])"
_COMMENT_LINE = re.compile(rf'\s*"?(?:{_HASH}|//|%|!)[#%\s]*')
_COMMENT_END = re.compile(rf'\s(?:{_HASH}|//)[^"]*$')
_UNIT = re.compile(r"(?<=[A-Za-z])\s+(?=[(\[])")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f]")
_NO_VALUE = frozenset(("", "nan", "NaN", "NAN", "NA"))


class Row(NamedTuple):
    """`cells` is empty for a blank row, and never ends in an empty cell."""

    line: int
    cells: list[str]


def text_of_table(path: Path) -> str:
    if path.suffix.lower() in (".xlsx", ".xls", ".ods") and read_bytes(path).startswith((b"PK", b"\xd0\xcf")):
        raise InputError(f"{path} is a workbook: save the sheet as CSV")
    return read_text(path)


def split_rows(path: Path, whole: str, numbers: int) -> tuple[list[Row], list[Row], str]:
    """The rows, the comment lines split likewise, and the separator that gives `numbers` numbers a row."""
    lines, comments, separator = [], [], ""
    for line, text in enumerate(_INVISIBLE.sub("", plain_signs(whole)).split("\n"), start=1):
        if line == 1 and (declared := _DECLARED.fullmatch(text)):
            separator = declared[1]
        elif comment := _COMMENT_LINE.match(text):
            comments.append((line, text[comment.end() :].replace('"', "")))
        elif ("#" in text or "//" in text) and (comment := _COMMENT_END.search(text)):
            lines.append((line, text[: comment.start()]))
            comments.append((line, comment[0].strip(" \t#/")))
        else:
            lines.append((line, text))
    try:
        if not separator:
            filled = [text for _, text in lines if text.strip()]
            sample = filled[:: len(filled) // 100 + 1]
            separator = max(_SEPARATORS, key=lambda mark: [_fit(sample, mark, count) for count in (numbers, 1)])
        rows, notes = ([Row(line, _cells(text, separator)) for line, text in part] for part in (lines, comments))
    except csv.Error as error:
        raise InputError(f"{path} is not a table of numbers ({error})") from None
    return rows, notes, separator


def _cells(text: str, separator: str) -> list[str]:
    if separator == " ":
        text = (_UNIT.sub("", text) if "(" in text or "[" in text else text).replace("\t", " ").strip()
    if '"' in text:
        cells = [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]
    else:
        cells = text.split() if separator == " " else [cell.strip() for cell in text.split(separator)]
    if "'" in text:
        cells = [cell.strip("'") for cell in cells]
    if _NO_VALUE.issuperset(cells):
        return []
    while not cells[-1]:
        cells.pop()
    return cells


def _fit(sample: list[str], separator: str, numbers: int) -> tuple[int, int]:
    """First how many lines have enough numbers, then how few other cells these leave."""
    good = other = 0
    for text in sample:
        cells = _cells(text, separator)
        found = sum(map(is_number, cells))
        if found >= numbers:
            good += 1
            other += len(cells) - found
    return good, -other
