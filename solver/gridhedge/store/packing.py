"""A record as plain arrays and a manifest of plain values. This is the stored format."""

import hashlib
import json
import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, fields
from importlib.metadata import PackageNotFoundError, version
from typing import Any, TypeVar

import numpy as np

from gridhedge.contingency.evaluator import Evaluation
from gridhedge.contingency.summary import Summary
from gridhedge.contingency.warm_starts import ShuntStart
from gridhedge.decomposition.dispatch import Dispatch, RecourseTerm
from gridhedge.grid.case import (
    Branches,
    Buses,
    Case,
    Generators,
    LinearLimit,
    OperatingPoint,
    Outage,
)
from gridhedge.grid.costs import Costs
from gridhedge.opf.recourse import Cut, Direction
from gridhedge.scheduling.progress import TaskSpan
from gridhedge.scheduling.settings import Settings
from gridhedge.store import validation
from gridhedge.store.record import Record

FORMAT_VERSION = 2  # docs/contributing.md says when and how to raise it

_CASE_PARTS = {"buses": Buses, "generators": Generators, "branches": Branches, "costs": Costs}
_RUN_FACTS = ("seconds", "ending", "rounds", "notes", "lower_bound")
_LIBRARIES = (
    *("gridhedge", "numpy", "scipy", "numba", "distributed"),
    *("cyipopt-wheels", "pounce-solver", "clarabel"),
)

Arrays = Mapping[str, Any]
Part = TypeVar("Part")


def hashes(case: Case) -> dict[str, str]:
    """The SHA-256 of each part of the case as it was read, whatever files or edits it came from."""
    found = {name: hashlib.sha256() for name in (*_CASE_PARTS, "limits")}
    arrays = _flatten_all("limits", LinearLimit, case.limits)
    for name in _CASE_PARTS:
        arrays |= _flatten(name, getattr(case, name))
    for key, values in arrays.items():
        found[key.split("/")[0]].update(np.ascontiguousarray(values).tobytes())
    listed = [(each.label, each.generators, each.branches) for each in case.outages]
    rules = case.base_mva, case.islands, case.droop_by_area
    for name, plain in (("contingencies", listed), ("rules", rules)):
        found[name] = hashlib.sha256(json.dumps(plain).encode())
    return {name: each.hexdigest() for name, each in found.items()}


def pack(record: Record) -> tuple[dict[str, Any], Arrays]:
    """The manifest and the arrays."""
    case, arrays = record.case, dict[str, Any]()
    for name in (*_CASE_PARTS, "recorded"):
        arrays |= _flatten(name, getattr(case, name))
    plain = {f.name: getattr(case, f.name) for f in fields(case) if f.name not in _CASE_PARTS}
    del plain["recorded"]
    arrays |= _flatten_all("limits", LinearLimit, plain.pop("limits"))
    manifest = {
        "format": FORMAT_VERSION,
        "versions": _versions(),
        "hashes": hashes(case),
        "case": plain | {"outages": [asdict(outage) for outage in case.outages]},
        "settings": asdict(record.settings),
        "run": {name: getattr(record, name) for name in _RUN_FACTS},
        "history": record.history,
        "timeline": record.timeline,
    }
    for name, dispatch in record.dispatches.items():
        manifest[name] = _pack_dispatch(name, dispatch, arrays)
    return manifest, arrays


def unpack(manifest: dict[str, Any], arrays: Arrays) -> Record:
    """Raises some built-in exception unless the parts make a sound record."""
    case = _unpack_case(manifest["case"], arrays)
    stored = manifest["hashes"]
    for part, found in hashes(case).items():
        validation.require(found == stored[part], f"its {part} do not match their hash")
    record = Record(
        case,
        Settings(**manifest["settings"]),
        _unpack_dispatch("acopf", case, manifest["acopf"], arrays),
        _unpack_dispatch("scacopf", case, manifest["scacopf"], arrays),
        **manifest["run"],
        history=[(seconds, score) for seconds, score in manifest["history"]],
        timeline=[TaskSpan(*span) for span in manifest["timeline"]],
    )
    validation.check_record(record)
    return record


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):  # another build of a solver may stand in
            found[name] = version(name)
    return found


def _flatten(prefix: str, part: Any) -> dict[str, Any]:
    return {f"{prefix}/{field.name}": getattr(part, field.name) for field in fields(part)}


def _rebuild(kind: type[Part], prefix: str, arrays: Arrays) -> Part:
    columns = {field.name: arrays[f"{prefix}/{field.name}"] for field in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: each if each.ndim else each.item() for name, each in columns.items()})


def _flatten_all(prefix: str, kind: Any, parts: Sequence[Any], skip: str = "") -> dict[str, Any]:
    """Many small records, with each field's values end to end."""
    arrays = {}
    for name in (field.name for field in fields(kind) if field.name != skip):
        values = [np.asarray(getattr(part, name)) for part in parts]
        arrays[f"{prefix}/{name}"] = np.concatenate(
            [each.ravel() for each in values or [np.empty(0)]]
        )
        sizes = [each.size if each.ndim else -1 for each in values]  # -1 marks a scalar
        arrays[f"{prefix}/{name}/sizes"] = np.array(sizes, dtype=np.int64)
    return arrays


def _rebuild_all(kind: type[Part], prefix: str, arrays: Arrays, **given: Any) -> list[Part]:
    columns = dict(given)
    for name in (field.name for field in fields(kind) if field.name not in given):  # type: ignore[arg-type]
        sizes = arrays[f"{prefix}/{name}/sizes"]
        pieces = np.split(arrays[f"{prefix}/{name}"], np.cumsum(np.abs(sizes)))[:-1]
        columns[name] = [x.item() if n < 0 else x for x, n in zip(pieces, sizes, strict=True)]
    rows = zip(*columns.values(), strict=True)
    return [kind(**dict(zip(columns, row, strict=True))) for row in rows]


def _pack_dispatch(name: str, dispatch: Dispatch, arrays: dict[str, Any]) -> dict[str, Any]:
    """Add the dispatch's arrays, and return its part of the manifest."""
    arrays |= _flatten(f"{name}/point", dispatch.point)
    for k, state in dispatch.states.items():
        arrays |= _flatten(f"{name}/state/{k}", state)
    shunt_starts = dict(sorted(dispatch.shunt_starts.items()))
    arrays |= _flatten_all(f"{name}/remedies", ShuntStart, list(shunt_starts.values()))
    cuts = [term.cut for term in dispatch.terms if term.cut is not None]
    arrays |= _flatten_all(f"{name}/terms", RecourseTerm, dispatch.terms, skip="cut")
    arrays |= _flatten_all(f"{name}/cuts", Cut, cuts, skip="direction")
    arrays |= _flatten_all(f"{name}/directions", Direction, [cut.direction for cut in cuts])
    if dispatch.prices is not None:
        arrays[f"{name}/prices"] = dispatch.prices
    return {
        "summaries": [[k, *summary] for k, summary in sorted(dispatch.summaries.items())],
        "states": sorted(dispatch.states),
        "remedies": list(shunt_starts),
        "term_is_cut": [term.cut is not None for term in dispatch.terms],
    }


def _unpack_dispatch(name: str, case: Case, manifest: dict[str, Any], arrays: Arrays) -> Dispatch:
    point = _rebuild(OperatingPoint, f"{name}/point", arrays)
    states = {k: _rebuild(OperatingPoint, f"{name}/state/{k}", arrays) for k in manifest["states"]}
    for each in (point, *states.values()):
        validation.check_point(case, each)
    dispatch, stored = Dispatch(case, point), _rebuild_all(ShuntStart, f"{name}/remedies", arrays)
    shunt_starts = dict(zip(manifest["remedies"], stored, strict=True))
    for k, *summary in manifest["summaries"]:
        dispatch.record(
            Evaluation(k, Summary(*summary), state=states.get(k), tried=shunt_starts.get(k))
        )
    directions = _rebuild_all(Direction, f"{name}/directions", arrays)
    cuts = _rebuild_all(Cut, f"{name}/cuts", arrays, direction=directions)
    of_terms = [cuts.pop(0) if is_cut else None for is_cut in manifest["term_is_cut"]]
    dispatch.terms = _rebuild_all(RecourseTerm, f"{name}/terms", arrays, cut=of_terms)
    dispatch.prices = arrays.get(f"{name}/prices")
    return dispatch


def _unpack_case(manifest: dict[str, Any], arrays: Arrays) -> Case:
    plain: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in manifest.items()}
    plain["outages"] = tuple(
        Outage(each["label"], tuple(each["generators"]), tuple(each["branches"]))
        for each in plain["outages"]
    )
    plain |= {name: _rebuild(kind, name, arrays) for name, kind in _CASE_PARTS.items()}
    plain["limits"] = tuple(_rebuild_all(LinearLimit, "limits", arrays))
    case = Case(**plain, recorded=_rebuild(OperatingPoint, "recorded", arrays))
    validation.check_case(case)
    return case
