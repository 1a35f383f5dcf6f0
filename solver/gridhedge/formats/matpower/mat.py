"""The variables of a MAT-file of level 5, which MATLAB writes with -v6 and -v7.

SciPy's reader is compiled, and a damaged file can crash the whole process inside it.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridhedge.formats.matpower.matrices import Matrix, Value
from gridhedge.formats.text.capacity import check_bytes
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Places, Report

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_DTYPES |= {13: "u8", 17: "u2", 18: "u4"}
_UTF8 = 16
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX_FLAG = 0x800
_DAMAGE = (struct.error, zlib.error, ValueError, LookupError, StopIteration, RecursionError)


def read_mat(document: Document, report: Report) -> dict[str, Value]:
    """The fields of the one case in the file, or else its variables."""
    data, again = document.data, "Save it again with save -v7, or as a .m file with savecase."
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(data[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if order is None:
        raise report.fatal(document.name, f"this is not a MAT-file of version 6 or 7. {again}")
    reader = _Reader(document.name, order)
    try:
        variables = dict(map(reader.variable, reader.elements(memoryview(data)[_HEADER_BYTES:])))
    except _DAMAGE:
        raise report.fatal(document.name, f"the file is damaged or truncated. {again}") from None
    cases = [name for name, item in variables.items() if isinstance(item, dict) and "bus" in item]
    if len(cases) > 1 and "mpc" not in cases:
        raise report.fatal(
            document.name, f"{' and '.join(cases)} are each a case. Save one to a file of its own."
        )
    if cases:
        variables = variables["mpc" if "mpc" in cases else cases[0]]
    elif "bus" in variables:
        variables.setdefault("version", "1")

    def placed(name: str, item: Any) -> Value:
        if isinstance(item, np.ndarray):
            return Matrix(item, Places(document.name, range(1, len(item) + 1), f"{name} row"))
        return item if isinstance(item, str | list) else []

    return {name: placed(name, item) for name, item in variables.items()}


Element = tuple[int, memoryview]


class _Reader:
    def __init__(self, file: str, order: str) -> None:
        self._file, self._order = file, order
        self._inflated = 0  # bytes, of all variables together

    def elements(self, data: memoryview) -> Iterator[Element]:
        start = 0
        while start < len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data, start)
            if kind >> 16:  # up to four bytes share the eight of their tag
                yield kind & 0xFFFF, data[start + 4 : start + 4 + min(kind >> 16, 4)]
                start += 8
                continue
            if start + 8 + size > len(data):
                raise ValueError("an element runs past the end")
            yield kind, data[start + 8 : start + 8 + size]
            start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def variable(self, element: Element) -> tuple[str, Any]:
        """A name and a value, which is None for a class that no case needs."""
        kind, body = element
        if kind == _COMPRESSED:
            return self.variable(next(self.elements(self._inflate(body))))
        if kind != _MATRIX:
            raise ValueError("not an array")
        if not body:
            return "", np.empty((0, 0))
        parts = self.elements(body)
        flags = int(self._numbers(next(parts), whole=True)[0])
        array_class = flags & 0xFF
        if array_class > _NUMERIC[-1]:
            return "", None
        shape = self._numbers(next(parts), whole=True).tolist()
        name = bytes(next(parts)[1]).decode("latin-1")
        if len(shape) != 2 or flags & _COMPLEX_FLAG:
            return name, None
        if array_class in _NUMERIC:
            return name, self._numbers(next(parts)).astype(float).reshape(shape, order="F")
        if array_class == _CHAR:
            return name, self._text(next(parts), shape[0])
        if array_class == _CELL:
            return name, [self.variable(part)[1] for part in parts]
        if array_class == _STRUCT and math.prod(shape) == 1:
            return name, self._struct(parts)
        return name, None

    def _inflate(self, body: memoryview) -> memoryview:
        """Decompress one variable, up to the size in bytes that its tag states, plus padding."""
        _, size = struct.unpack(f"{self._order}II", zlib.decompressobj().decompress(body, 8))
        self._inflated += size
        check_bytes(self._file, self._inflated)
        stream = zlib.decompressobj()
        inflated = stream.decompress(body, size + 16)
        if not stream.eof:
            raise ValueError("the compressed data are incomplete")
        return memoryview(inflated)

    def _numbers(self, element: Element, whole: bool = False) -> Any:
        dtype = _DTYPES[element[0]]
        if whole and dtype.startswith("f"):
            raise ValueError("a size or a flag is not a whole number")
        return np.frombuffer(element[1], self._order + dtype)

    def _text(self, element: Element, rows: int) -> str | list[str]:
        if element[0] == _UTF8:
            text = bytes(element[1]).decode("utf-8", errors="replace")
        else:
            units = self._numbers(element, whole=True).astype("<u2").tobytes()
            text = units.decode("utf-16-le", errors="replace")
        return [text[row::rows] for row in range(rows)] if 1 < rows <= len(text) else text

    def _struct(self, parts: Iterator[Element]) -> dict[str, Any]:
        width, packed = int(self._numbers(next(parts), whole=True)[0]), bytes(next(parts)[1])
        names = (packed[i : i + width].partition(b"\0")[0] for i in range(0, len(packed), width))
        fields = zip(names, parts, strict=True)
        return {name.decode("latin-1"): self.variable(part)[1] for name, part in fields}
