"""Parse a VTK XML file, and decode its DataArray elements."""

from __future__ import annotations

import base64
import binascii
import lzma
import re
import zlib
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from iwg_par.files.reading import read_bytes
from iwg_par.mesh.formats.stream import BinaryStream, FormatError, TextStream, plain_text, shown, widened

_TYPES = {
    **{f"{name}{8 * size}": f"{name[0]}{size}" for name in ("int", "uint") for size in (1, 2, 4, 8)},
    **{"float32": "f4", "float64": "f8"},
}
_DECOMPRESSORS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
_APPENDED = re.compile(rb"(<AppendedData[^>]*>)\s*_")


def count_attribute(element: ElementTree.Element, name: str, default: str = "") -> int:
    value = element.get(name, default).strip()
    if not re.fullmatch("[0-9]{1,30}", value):
        raise FormatError(f"{name} of <{element.tag}> must be a count, not {shown(value)}")
    return int(value)


class XmlFile:
    def __init__(self, path: Path) -> None:
        self.root, self._appended = _parse(path)
        self._byte_order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._header_type = "u8" if self.root.get("header_type") == "UInt64" else "u4"

    def array(self, element: ElementTree.Element, count: int, what: str) -> np.ndarray:
        """The `count` numbers of a DataArray, as int64 or float64."""
        dtype = _TYPES.get(element.get("type", "").lower())
        try:
            if dtype is None:
                raise FormatError(f"unknown type {shown(element.get('type', ''))}")
            values = self._values(element, dtype, count)
            if len(values) != count:
                raise FormatError(f"expected {count} numbers, found {len(values)}")
        except FormatError as error:
            raise FormatError(f"in {what}, {error}") from None
        except (binascii.Error, zlib.error, lzma.LZMAError) as error:
            raise FormatError(f"in {what}, the data are damaged or truncated ({error})") from None
        return values

    def _values(self, element: ElementTree.Element, dtype: str, count: int) -> np.ndarray:
        layout = element.get("format", "ascii").lower()
        # VTK puts InformationKey elements before or after the numbers.
        text = " ".join([element.text or "", *(child.tail or "" for child in element)]).encode()
        if layout == "ascii":
            stream = TextStream(text)
            return stream.numbers(stream.tokens_left(), dtype, "the array")
        if layout not in ("binary", "appended"):
            raise FormatError(f"unknown format {shown(layout)}")
        stored = np.dtype(self._byte_order + dtype)
        data = _from_base64(text) if layout == "binary" else self._appended_data(element)
        payload = self._payload(BinaryStream(data, self._byte_order), count * stored.itemsize)
        return widened(np.frombuffer(payload, stored, len(payload) // stored.itemsize))

    def _appended_data(self, element: ElementTree.Element) -> bytes:
        section = self.root.find("AppendedData")
        if section is None:
            raise FormatError("the format is 'appended', but there is no <AppendedData>")
        start = count_attribute(element, "offset")
        starts = (count_attribute(other, "offset") for other in self.root.iterfind(".//*[@offset]"))
        data = self._appended[start : min((other for other in starts if other > start), default=None)]
        return data if section.get("encoding") == "raw" else _from_base64(data)

    def _payload(self, stream: BinaryStream, expected_size: int) -> bytes:
        """The bytes behind the header, decompressed."""
        compressor = self.root.get("compressor")
        if not compressor:
            size = stream.count(self._header_type, "the length of the array")
            return stream.data[stream.position : stream.position + size]
        if compressor not in _DECOMPRESSORS:
            raise FormatError(f"{shown(compressor)} cannot be read; save the file with ZLib or without compression")
        block_count, _, _ = (stream.count(self._header_type, "the header of the array") for _ in range(3))
        payload = bytearray()
        sizes = stream.numbers(block_count, self._header_type, "the header of the array").tolist()
        start = stream.position
        for size in sizes:
            decompressor = _DECOMPRESSORS[compressor]()
            room = min(expected_size - len(payload) + 1, 1 << 62)
            payload += decompressor.decompress(stream.data[start : start + size], room)
            if len(payload) > expected_size or not decompressor.eof:
                raise FormatError("the compressed data are truncated, or longer than announced")
            start += size
        return bytes(payload)


def _parse(path: Path) -> tuple[ElementTree.Element, bytes]:
    """The XML tree, and the appended data, which need not be valid XML."""
    data, appended = read_bytes(path), b""
    if not _APPENDED.search(data):
        data = plain_text(path)
    if match := _APPENDED.search(data):
        end = data.rfind(b"</AppendedData>")
        if end < match.end():
            raise FormatError(f"byte {len(data)}: the file ends before </AppendedData>: it is truncated")
        data, appended = data[: match.end(1)] + data[end:], data[match.end() : end]
    if b"<!ENTITY" in data:
        raise FormatError("XML entities have no place in a VTK file")
    try:
        return ElementTree.fromstring(data.decode("utf-8-sig", errors="replace").lstrip()), appended
    except ElementTree.ParseError as error:
        raise FormatError(f"the XML is malformed or truncated: {error}") from None


def _from_base64(text: bytes) -> bytes:
    """Header and data may be encoded one after the other, each with its own padding."""
    return b"".join(base64.b64decode(part, validate=True) for part in re.findall(rb"[^=]+=*", b"".join(text.split())))
