"""The variables of a MAT-file, as MATLAB writes it with -v6 and -v7."""

import pickle
import struct
import subprocess
import sys
import zlib
from typing import Any

import numpy as np

from gridhedge.formats.matpower.matrices import Matrix, Value
from gridhedge.formats.text.capacity import check_bytes
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Places, Report

_HEADER_BYTES, _COMPRESSED = 128, 15
# In a process of its own: one wrong byte in an uncompressed file can crash SciPy's compiled reader,
# and with it the user's notebook, or the dashboard and its runs.
_LOADMAT = """
import io, pickle, sys, scipy.io
found = scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()), uint16_codec=sys.argv[1])
pickle.dump(found, sys.stdout.buffer)
"""


def read_mat(document: Document, report: Report) -> dict[str, Value]:
    """The fields of the one case in the file, or else its variables."""
    data, again = document.data, "Save it again with save -v7, or as a .m file with savecase."
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(data[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if order is None:
        raise report.fatal(document.name, f"this is not a MAT-file of version 6 or 7. {again}")
    command = [sys.executable, "-P", "-c", _LOADMAT, "utf-16-le" if order == "<" else "utf-16-be"]
    try:
        _check_unpacked_size(document, order)
        loaded = subprocess.run(command, input=data, capture_output=True, check=True).stdout
    except (struct.error, zlib.error, subprocess.CalledProcessError):
        raise report.fatal(document.name, f"the file is damaged or truncated. {again}") from None
    variables = {name: _plain(item) for name, item in pickle.loads(loaded).items()}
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


def _check_unpacked_size(document: Document, order: str) -> None:
    """SciPy has no limit on what it unpacks."""
    data, start, total, tag = memoryview(document.data), _HEADER_BYTES, 0, f"{order}II"
    while start < len(data):
        kind, size = struct.unpack_from(tag, data, start)
        body, start = data[start + 8 : start + 8 + size], start + 8 + size
        if kind == _COMPRESSED:
            _, stated = struct.unpack(tag, zlib.decompressobj().decompress(body, 8))
            check_bytes(document.name, total := total + stated)
            (stream := zlib.decompressobj()).decompress(body, stated + 16)
            if not stream.eof:
                raise zlib.error("the variable is not of the size that it states")


def _plain(item: Any) -> Any:
    """A matrix, a text, a list or a dict. None for a class that no case needs."""
    if type(item) is not np.ndarray:
        return None
    if item.dtype.names:
        return {x: _plain(item[x].item()) for x in item.dtype.names} if item.size == 1 else None
    if item.dtype.kind == "U":
        return item.tolist() if item.size > 1 else "".join(item.flat)
    if item.dtype.kind == "O":
        return [_plain(each) for each in item.ravel("F")]
    return item.astype(float) if item.ndim == 2 and item.dtype.kind in "biuf" else None
