"""`gridhedge.write_back`: a study's set-points in a copy of the network that it was read from."""

import warnings
from functools import partial
from typing import Any, Literal

import numpy as np

from gridhedge.arguments import check_choice, public
from gridhedge.errors import InputError
from gridhedge.formats.build.draft import Draft
from gridhedge.formats.build.validation import settle_network
from gridhedge.formats.libraries.documents import library_network
from gridhedge.formats.libraries.drafting import draft_of
from gridhedge.formats.libraries.loading import PYPSA, library_of
from gridhedge.formats.libraries.tables import Solved, Tables
from gridhedge.formats.text.report import Report
from gridhedge.grid.case import Case
from gridhedge.grid.equipment.settings import check_unmoved
from gridhedge.results.study import Study, check_study

_BALANCED_MVA = 0.01
# A network that was saved and loaded again has fewer digits.
_same: Any = partial(np.isclose, rtol=1e-6, atol=1e-8)


@public
def write_back(
    study: Study, network: Any, *, dispatch: Literal["scacopf", "acopf"] = "scacopf"
) -> Any:
    """A copy of a pandapower, PyPSA or pypowsybl network, with the study's set-points.

    The library's own power flow on the copy gives the study's base case. `network` stays as it is.
    Of a PyPSA network, only the snapshot that was read changes.

    Raises
    ------
    InputError
        If the network differs from the study's case in its elements, impedances or loads.
    """
    check_study(study)
    check_choice("dispatch", dispatch, ("scacopf", "acopf"))
    case, library, report = study.case, library_of(network), Report(skip_unknown=True)
    if library is None:
        raise InputError(
            f"A pandapower, PyPSA or pypowsybl network is needed, not a {type(network).__name__}. "
            "Give the one that the study's case was read from."
        )
    snapshot = None
    if library is PYPSA and case.source and case.source.name == f"{PYPSA.title} network":
        snapshot = case.source.data.tobytes().decode() or None
    source = library_network(network, snapshot)
    assert source is not None
    with np.errstate(all="ignore"):
        tables = source.tables(report)
        draft = draft_of(tables)
        settle_network(draft, report)
    if what := _difference(case, draft, tables):
        raise InputError(
            f"This {source.name} is not the one of the study of {case.name}: they differ in "
            f"{what}. Give the network that the case was read from, and make any edit of the case "
            "in it too."
        )
    base = study._record.dispatches[dispatch].base
    point, units = base.point, case.generators
    check_unmoved(case, point, "The copy of a network", "Export the study to a file.")
    if (left := np.abs(base.imbalance).sum() * case.base_mva) > _BALANCED_MVA:
        warnings.warn(
            f"The {dispatch} dispatch leaves {left:,.2f} MVA unbalanced, so a power flow on the "
            "copy will not give the study's state.",
            stacklevel=3,
        )
    p, q = point.p * case.base_mva, point.q * case.base_mva
    running = tables.units.assign(p=p, q=q, v=point.v[units.bus])[units.in_service]
    state = Solved(running, point.v, point.theta, case.topology.island)
    tables.report = Report()  # for what the copy cannot keep
    with library.calling(source.name):
        written = library.module(source.name).written(network, tables, snapshot, state)
    for warning in tables.report.warnings:
        warnings.warn(warning, stacklevel=3)
    return written


def _difference(case: Case, draft: Draft, tables: Tables) -> str:
    """The first thing that would make the power flows differ. Limits and costs would not."""
    for kind, rows, columns in (
        ("buses", tables.buses, "number name in_service"),
        ("generators", tables.units, "bus id in_service"),
        ("branches", tables.branches, "origin destination circuit in_service"),
    ):
        ours, theirs = getattr(case, kind), getattr(draft, kind)
        if len(ours) != len(theirs):
            return f"the number of {kind}, {len(theirs):,} here and {len(ours):,} in the study"
        for column in columns.split():
            if (apart := getattr(ours, column) != getattr(theirs, column)).any():
                what = "status" if column == "in_service" else "identity"
                return f"the {what} of {rows.id.iloc[apart.argmax()]}, among the {kind}"
    scale = draft.base_mva / case.base_mva
    same = _same(case.branches.admittances, draft.branches.admittances * scale)
    # These follow the set-points, which the network may have been given since.
    same[:, (tables.branches.table == "tcsc").to_numpy(bool)] = True
    following = tables.loads.bus[tables.loads.follows_state].to_numpy(int)
    if (apart := ~same.all(axis=0) & case.branches.in_service).any():
        return f"the impedance or the ratio of {tables.branches.id.iloc[apart.argmax()]}"
    for column in ("load", "shunt"):
        theirs = getattr(draft.buses, column) * scale
        apart = ~_same(getattr(case.buses, column), theirs)
        apart[following] = False
        if apart.any():
            return f"the {column} at bus {tables.buses.id.iloc[apart.argmax()]}"
    return ""
