"""From format 2 to format 3."""

import hashlib
import json
from typing import Any

import numpy as np

from gridhedge.store.codecs import Arrays, Manifest

# In the order in which format 2 hashes them.
_HASHED = {
    "buses": "number name in_service base_kv area load shunt switched_min switched_max v_min v_max "
    "emergency_v_min emergency_v_max substation longitude latitude",
    "generators": "bus id in_service p_min p_max q_min q_max droop",
    "branches": "origin destination circuit in_service is_transformer series tap origin_shunt "
    "destination_shunt rating emergency_rating limits_current angle_min angle_max",
    "costs": "polynomial starts output dollars",
    "limits": "name name/sizes ends ends/sizes end_weights end_weights/sizes units units/sizes "
    "unit_weights unit_weights/sizes lower lower/sizes upper upper/sizes",
}
_CASE_PARTS = (*_HASHED, "recorded")
_TASK = ("worker", "kind", "start", "end", "contingencies")
_NO_COSTS = "No costs were given"
_INVENTED_PRICE = 0.1  # $/h for each MW squared

# For a column of each table: the columns that format 2 lacks, with the value that every row gets.
# It has no devices either. A case makes them from its totals: one of each kind at a bus.
_ADDED: dict[str, dict[str, Any]] = {
    "buses/number": {
        **{"is_slack": False, "zone": 0, "owner": 0},
        **{"monitored": True, "v_drop": np.inf, "v_rise": np.inf},
    },
    "generators/bus": {
        **{"regulates": True, "owner": 0},
        **dict.fromkeys(("q_share", "machine_base", "ramp_rate", "ramp_10", "ramp_30"), np.nan),
    },
    "branches/origin": {
        **{"file_ratings": [np.nan] * 3, "owner": 0, "tap_mode": 0, "tap_positions": 0},
        **{"regulated_bus": -1, "regulates_origin_side": False, "monitored": True},
        **dict.fromkeys(("ratio_min", "ratio_max", "shift_min", "shift_max"), np.nan),
        **dict.fromkeys(("tap_v_min", "tap_v_max", "tap_flow_min", "tap_flow_max"), np.nan),
    },
}


def hashes(manifest: Manifest, arrays: Arrays) -> dict[str, str]:
    case = manifest["case"]
    listed = [(each["label"], each["generators"], each["branches"]) for each in case["outages"]]
    rules = case["base_mva"], case["islands"], case["droop_by_area"]
    data = {"contingencies": json.dumps(listed).encode(), "rules": json.dumps(rules).encode()}
    for part, names in _HASHED.items():
        data[part] = b"".join(arrays[f"{part}/{name}"].tobytes() for name in names.split())
    return {part: hashlib.sha256(each).hexdigest() for part, each in data.items()}


def upgrade(manifest: Manifest, arrays: Arrays) -> tuple[Manifest, Arrays]:
    new = {key: manifest[key] for key in ("versions", "settings")}
    new["case"] = manifest["case"] | {part: {} for part in _CASE_PARTS}
    new["case"]["has_costs"] = _has_costs(manifest["case"], arrays)
    new["run"] = manifest["run"] | {
        "termination": "unknown",
        "history": manifest["history"],
        "timeline": [dict(zip(_TASK, row, strict=True)) for row in manifest["timeline"]],
    }
    for name in ("acopf", "scacopf"):
        new[name] = dict(manifest[name])
        new[name]["shunt_starts"] = new[name].pop("remedies")
        new[name]["precisions"] = [_precision(arrays)]
        new[name]["summaries"] = [[k, 0, *row] for k, *row in new[name]["summaries"]]
    arrays = arrays | _added(arrays) | _renumbered(arrays)
    return new, {_renamed(name): each for name, each in arrays.items()}


def _precision(arrays: Arrays) -> Manifest:
    """It followed from the number of buses."""
    buses = len(arrays["buses/number"])
    coarseness, rough = max((buses / 2500) ** 2, 1.0), buses >= 20_000
    negligible = min(max(1e-3 * buses, 0.5), 20.0)
    has_shunts = (arrays["buses/switched_max"] > arrays["buses/switched_min"]).any()
    return {
        "negligible": negligible,
        "least_gain": negligible * (1 if has_shunts else coarseness * (10 if rough else 1)),
        "securing_worth": 0.0,
        "relative_gain": 1e-3 * min(coarseness, 200),
        "least_friction": 2e-4 * min(coarseness, 5),
        "sparsity": 2e-3 * min(coarseness, 8),
        "patience": 4 if rough else 8,
        "rough": rough,
        "undelivered": 1.0,
    }


def _renumbered(arrays: Arrays) -> Arrays:
    """A limit was 6 * element + kind. Four more kinds now stand before the two on the balance."""
    found = {}
    for name in arrays:
        if name.endswith(("/directions/limits", "/directions/chief")):
            element, kind = np.divmod(arrays[name], 6)
            found[name] = np.where(element < 0, arrays[name], 10 * element + kind + 4 * (kind >= 4))
    return found


def _renamed(name: str) -> str:
    if name.split("/")[0] in _CASE_PARTS:
        return f"case/{name}"
    return name.replace("/remedies/", "/shunt_starts/")


def _added(arrays: Arrays) -> Arrays:
    bus = arrays["generators/bus"]
    v = arrays["recorded/v"][bus]
    added = {"generators/regulated_bus": bus, "generators/v_setpoint": np.where(v > 0, v, 1.0)}
    for first, columns in _ADDED.items():
        part, rows = first.split("/")[0], len(arrays[first])
        for name, value in columns.items():
            added[f"{part}/{name}"] = np.full((rows, *np.shape(value)), value)
    return added


def _has_costs(case: Manifest, arrays: Arrays) -> bool:
    """The reader's warning outlives an edit that gives costs, so the costs are checked too."""
    if not any(warning.startswith(_NO_COSTS) for warning in case["warnings"]):
        return True
    running = arrays["costs/polynomial"][arrays["generators/in_service"]]
    quadratic = running[:, 2:3].sum(axis=1)
    return not np.allclose(quadratic, _INVENTED_PRICE * case["base_mva"] ** 2)
