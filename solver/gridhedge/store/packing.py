"""Between a record and its stored form: a manifest of plain values, and named arrays."""

import platform
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import PackageNotFoundError, version

from gridhedge.contingency.evaluator import Evaluation
from gridhedge.contingency.summary import Summary
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.grid.case import Case
from gridhedge.store import hashing, schema, validation
from gridhedge.store.codecs import Arrays, Manifest
from gridhedge.store.migrations import MIGRATIONS
from gridhedge.store.record import Record

_DISPATCHES = "acopf", "scacopf"
_LIBRARIES = (
    *("gridhedge", "numpy", "scipy", "numba", "distributed"),
    *("cyipopt-wheels", "cyipopt", "pounce-solver", "clarabel"),
)


def pack(record: Record) -> tuple[Manifest, Arrays]:
    arrays: Arrays = {}
    manifest = {
        "format": schema.FORMAT_VERSION,
        "versions": _versions(),
        "case": schema.CASE.pack(record.case, "case", arrays),
        "settings": schema.SETTINGS.pack(record.settings, "settings", arrays),
        "run": schema.RUN.pack(record, "run", arrays),
    }
    for name in _DISPATCHES:
        manifest[name] = _pack_dispatch(record.dispatches[name], name, arrays)
    return manifest | {"hashes": hashing.hashes(manifest, arrays)}, arrays


def unpack(manifest: Manifest, arrays: Arrays) -> Record:
    """Verify the parts as they were stored, bring them to the present format, and validate them.

    Raises some built-in exception unless they make a valid record.
    """
    written = manifest["format"]
    hashing.verify(manifest, MIGRATIONS.get(written, hashing).hashes(manifest, arrays))
    for older in range(written, schema.FORMAT_VERSION):
        manifest, arrays = MIGRATIONS[older].upgrade(manifest, arrays)
    parts = schema.CASE.read_fields(manifest["case"], "case", arrays)
    validation.check_tables(parts)  # building a case already computes with them
    case = Case(**parts)
    validation.check_case(case)
    record: Record = schema.RUN.unpack(
        manifest["run"],
        "run",
        arrays,
        case=case,
        settings=schema.SETTINGS.unpack(manifest["settings"], "settings", arrays),
        **{name: _unpack_dispatch(case, manifest[name], name, arrays) for name in _DISPATCHES},
    )
    validation.check_record(record)
    return record


def scored_differences(case: Case, other: Case) -> list[str]:
    """The parts in which two cases differ, of those that stored results depend on."""
    one, two = _scored(case), _scored(other)
    return [part for part in one if one[part] != two[part]]


def differences(case: Case, other: Case) -> list[str]:
    """The parts in which two cases differ, whatever names and files they came from."""
    one, two = _whole(case), _whole(other)
    return sorted(part for part in {*one, *two} if one.get(part) != two.get(part))


def _whole(case: Case) -> dict[str, str]:
    arrays: Arrays = {}
    entry = schema.CASE.pack(replace(case, source=None, penalised=False), "case", arrays)
    found = hashing.hashes({"case": entry}, arrays)
    ramps_and_ratings = found.pop("operation", "")
    return found | {"controls or actions": f"{entry.get('operation')} {ramps_and_ratings}"}


def _scored(case: Case) -> dict[str, str]:
    arrays: Arrays = {}
    entry = schema.CASE.pack(case, "case", arrays)
    kept = {
        name: values
        for name, values in arrays.items()
        if name.split("/")[2] in schema.SCORED.get(name.split("/")[1], ())
    }
    plain = {name: entry[name] for name in schema.SCORED["rules"]}
    return hashing.hashes({"case": plain | {"outages": entry["outages"]}}, kept)


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):  # another build of a solver may stand in
            found[name] = version(name)
    return found


def _pack_dispatch(dispatch: Dispatch, path: str, arrays: Arrays) -> Manifest:
    point = schema.POINT.pack(dispatch.point, f"{path}/point", arrays)
    for k, state in dispatch.states.items():
        schema.POINT.pack(state, f"{path}/state/{k}", arrays)
    starts = dict(sorted(dispatch.shunt_starts.items()))
    schema.SHUNT_STARTS.pack(list(starts.values()), f"{path}/shunt_starts", arrays)
    cuts = [term.cut for term in dispatch.terms if term.cut is not None]
    schema.TERMS.pack(dispatch.terms, f"{path}/terms", arrays)
    schema.CUTS.pack(cuts, f"{path}/cuts", arrays)
    schema.DIRECTIONS.pack([cut.direction for cut in cuts], f"{path}/directions", arrays)
    if dispatch.prices is not None:
        arrays[f"{path}/prices"] = dispatch.prices
    precisions = list(dict.fromkeys(each for _, each in sorted(dispatch.precisions.items())))
    return {
        "point": point,
        "precisions": [schema.PRECISION.pack(each, path, arrays) for each in precisions],
        "summaries": [
            [
                k,
                precisions.index(dispatch.precisions[k]),
                *(getattr(summary, name) for name in schema.SUMMARY),
            ]
            for k, summary in sorted(dispatch.summaries.items())
        ],
        "states": sorted(dispatch.states),
        "shunt_starts": list(starts),
        "term_is_cut": [term.cut is not None for term in dispatch.terms],
    }


def _unpack_dispatch(case: Case, entry: Manifest, path: str, arrays: Arrays) -> Dispatch:
    point = schema.POINT.unpack(entry.get("point", {}), f"{path}/point", arrays)
    states = {k: schema.POINT.unpack({}, f"{path}/state/{k}", arrays) for k in entry["states"]}
    for each in (point, *states.values()):
        validation.check_point(case, each)
    stored = schema.SHUNT_STARTS.unpack({}, f"{path}/shunt_starts", arrays)
    dispatch, starts = Dispatch(case, point), dict(zip(entry["shunt_starts"], stored, strict=True))
    precisions = dict(
        enumerate(schema.PRECISION.unpack(each, path, arrays) for each in entry["precisions"])
    )
    for k, precision, *row in entry["summaries"]:
        summary = Summary(**dict(zip(schema.SUMMARY, row, strict=True)))
        found = Evaluation(k, summary, state=states.get(k), tried=starts.get(k))
        dispatch.record(replace(found, precision=precisions[precision]))
    directions = schema.DIRECTIONS.unpack({}, f"{path}/directions", arrays)
    cuts = list(schema.CUTS.unpack({}, f"{path}/cuts", arrays, direction=directions))
    of_terms = [cuts.pop(0) if is_cut else None for is_cut in entry["term_is_cut"]]
    dispatch.terms = schema.TERMS.unpack({}, f"{path}/terms", arrays, cut=of_terms)
    dispatch.prices = arrays.get(f"{path}/prices")
    return dispatch
