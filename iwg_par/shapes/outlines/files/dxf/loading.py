"""Open a DXF file, also one that a script has written with less care than CAD programs take."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

from iwg_par.files.reading import read_bytes

Tag = tuple[str, str]  # a group code and its value
# ezdxf finds the data of these by their subclass markers alone.
_SUBCLASSES = {"LWPOLYLINE": "AcDbPolyline", "SPLINE": "AcDbSpline", "ELLIPSE": "AcDbEllipse", "HATCH": "AcDbHatch"}
_COMMON_CODES = ("6", "8", "48", "60", "62", "67", "370", "410", "420")
_ENDS = ("10", "20", "30", "11", "21", "31")
_HEADER = [("0", "SECTION"), ("2", "HEADER")]
_RELEASE = ("9", "$ACADVER")
_RELEASE_2000 = ("1", "AC1015")


def load(ezdxf: Any, path: Path, text: str) -> Any:
    """ezdxf's document. `text` is empty for a binary file."""
    if not text:
        return ezdxf.readfile(path)
    document = ezdxf.read(_tidied(text))
    # Before release 2007, names are in the code page that the file declares, which `text` knows nothing of.
    if document.dxfversion < ezdxf.DXF2007 and document.encoding != "cp1252":
        return ezdxf.read(_tidied(read_bytes(path).decode(document.encoding, errors="replace")))
    return document


def _tidied(text: str) -> io.StringIO:
    lines = [line.strip() for line in text.strip().split("\n")]
    records: list[list[Tag]] = []
    for code, value in zip(lines[::2], lines[1::2], strict=False):
        if code == "0" or not records:
            records.append([])
        records[-1].append((code, value))
    if any(tags[0][1] in _SUBCLASSES for tags in records):
        _declare_release_2000(records)
    return io.StringIO("".join(f"{code}\n{value}\n" for tags in records for code, value in _in_form(tags)))


def _declare_release_2000(records: list[list[Tag]]) -> None:
    """Unless the file declares a later one. In earlier ones, which lack these entities, ezdxf ignores the markers."""
    header = next((tags for tags in records if tags[:2] == _HEADER), None)
    if header is None:
        records[:0] = [header := list(_HEADER), [("0", "ENDSEC")]]
    if _RELEASE not in header:
        header += [_RELEASE, _RELEASE_2000]
    place = header.index(_RELEASE) + 1
    header[place] = max(header[place], _RELEASE_2000)


def _in_form(tags: list[Tag]) -> list[Tag]:
    if tags[0][1] == "LINE":  # scripts may give both x before both y
        ends = iter(sorted((tag for tag in tags if tag[0] in _ENDS), key=lambda tag: _ENDS.index(tag[0])))
        return [next(ends) if tag[0] in _ENDS else tag for tag in tags]
    subclass = _SUBCLASSES.get(tags[0][1])
    if not subclass or ("100", "AcDbEntity") in tags and ("100", subclass) in tags:
        return tags
    handle = [tag for tag in tags if tag[0] == "5"]
    common = [tag for tag in tags if tag[0] in _COMMON_CODES]
    own = [tag for tag in tags[1:] if tag[0] not in ("5", "100", *_COMMON_CODES)]
    return [tags[0], *handle, ("100", "AcDbEntity"), *common, ("100", subclass), *own]
