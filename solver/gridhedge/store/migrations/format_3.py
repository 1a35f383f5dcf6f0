"""From format 3 to format 4."""

import numpy as np

from gridhedge.store.codecs import Arrays, Manifest
from gridhedge.store.hashing import hashes

__all__ = ["hashes", "upgrade"]

_COMPETITION_SET = "This RAW, ROP, INL and CON set is read by the GO"
_ANALYSES = "acopf_analysis", "scacopf_analysis"
_LIMITS = "/limits", "/limit", "/worst_limit", "/chief"
_DOUBTFUL = (
    "An earlier release locked a regulator that kept switching, so these stored power flows may be "
    "false. Analyse the study again: "
)

# For each table: the columns that format 3 lacks, with the value that every row gets.
_ADDED: dict[str, dict[str, object]] = {
    "case/generators": {"name": "", "kind": "", "fuel": "", "is_compensator": False},
    "case/devices/dc_terminals": {"angle_droop": 0.0, "angle_offset": 0.0},
}


def upgrade(manifest: Manifest, arrays: Arrays) -> tuple[Manifest, Arrays]:
    case = manifest["case"]
    penalised = any(warning.startswith(_COMPETITION_SET) for warning in case["warnings"])
    new = arrays | _added(arrays) | _renumbered(arrays)
    doubtful: set[int] = set()
    for name in (name for name in _ANALYSES if name in manifest["run"]):
        path = f"run/{name}"
        new[f"{path}/before/q"] = arrays[f"{path}/point/q"]
        cycled = np.r_[arrays[f"{path}/base/cycled"], arrays[f"{path}/outages/cycled"]] >= 0
        doubtful.update(np.r_[-1, manifest["run"][name]["outages"]][cycled].astype(int).tolist())
    run = manifest["run"]
    if labels := ["base" if k < 0 else case["outages"][k]["label"] for k in sorted(doubtful)]:
        run = run | {"notes": [*run["notes"], _DOUBTFUL + ", ".join(labels) + "."]}
    return manifest | {"case": case | {"penalised": penalised}, "run": run}, new


def _renumbered(arrays: Arrays) -> Arrays:
    """A limit was 10 * element + kind. Two more kinds now stand before the two on the balance."""
    found = {}
    for name in arrays:
        if name.endswith(_LIMITS) and not name.startswith("case/"):
            element, kind = np.divmod(arrays[name], 10)
            found[name] = np.where(element < 0, arrays[name], 12 * element + kind + 2 * (kind >= 8))
    return found


def _added(arrays: Arrays) -> Arrays:
    return {
        f"{table}/{name}": np.full(len(arrays[f"{table}/bus"]), value)
        for table, columns in _ADDED.items()
        if f"{table}/bus" in arrays
        for name, value in columns.items()
    }
