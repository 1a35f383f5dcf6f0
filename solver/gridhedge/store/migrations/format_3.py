"""From format 3 to format 4."""

import numpy as np

from gridhedge.store.codecs import Arrays, Manifest
from gridhedge.store.hashing import hashes

__all__ = ["hashes", "upgrade"]

_COMPETITION_SET = "This RAW, ROP, INL and CON set is read by the GO"

# For each table: the columns that format 3 lacks, with the value that every row gets.
_ADDED: dict[str, dict[str, object]] = {
    "case/generators": {"name": "", "kind": "", "fuel": ""},
    "case/devices/dc_terminals": {"angle_droop": 0.0, "angle_offset": 0.0},
}


def upgrade(manifest: Manifest, arrays: Arrays) -> tuple[Manifest, Arrays]:
    case = manifest["case"]
    penalised = any(warning.startswith(_COMPETITION_SET) for warning in case["warnings"])
    return manifest | {"case": case | {"penalised": penalised}}, arrays | _added(arrays)


def _added(arrays: Arrays) -> Arrays:
    return {
        f"{table}/{name}": np.full(len(arrays[f"{table}/bus"]), value)
        for table, columns in _ADDED.items()
        if f"{table}/bus" in arrays
        for name, value in columns.items()
    }
