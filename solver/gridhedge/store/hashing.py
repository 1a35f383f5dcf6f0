"""The hashes of a stored case, from format 3 on. They depend on no class and on no schema."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from gridhedge.store.codecs import Arrays, Manifest
from gridhedge.store.validation import require

_NO_RULES = ("name", "warnings", "outages")


def hashes(manifest: Manifest, arrays: Arrays) -> dict[str, str]:
    """The SHA-256 of each stored part of the case, whatever files or edits it came from."""
    found: dict[str, Any] = defaultdict(hashlib.sha256)
    for name in sorted(name for name in arrays if name.startswith("case/")):
        values, digest = arrays[name], found[name.split("/")[1]]
        digest.update(f"{name} {values.dtype.str} {values.shape}".encode())
        digest.update(np.ascontiguousarray(values).tobytes())
    case = manifest["case"]
    rules = {key: x for key, x in case.items() if key not in _NO_RULES and not isinstance(x, dict)}
    for name, plain in (("contingencies", case["outages"]), ("rules", rules)):
        found[name].update(json.dumps(plain, sort_keys=True).encode())
    return {name: each.hexdigest() for name, each in found.items()}


def verify(manifest: Manifest, found: Mapping[str, str]) -> None:
    stored = manifest["hashes"]
    for part in sorted({*stored, *found}):
        require(found.get(part) == stored.get(part), f"its {part} do not match their hash")
