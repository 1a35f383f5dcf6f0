"""From a folder, a file or an example's name to a case."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gridhedge.formats.costs import complete_costs, complete_droop
from gridhedge.formats.files import example_names, find_files
from gridhedge.formats.limits import settle_network, settle_ratings
from gridhedge.formats.matpower.network import read_network
from gridhedge.formats.matpower.script import read_script
from gridhedge.formats.outages import accept, single_outages
from gridhedge.formats.psse.con import read_con
from gridhedge.formats.psse.inl import read_inl
from gridhedge.formats.psse.raw import read_raw
from gridhedge.formats.psse.rop import read_rop
from gridhedge.formats.report import Report
from gridhedge.grid.case import Case, IslandRule

__all__ = ["example_names", "read_case"]


@np.errstate(all="ignore")  # damaged numbers are named by the checks, not by NumPy
def read_case(
    source: str | Path, *, islands: IslandRule | None = None, skip_unknown: bool = False
) -> Case:
    """Read a folder, a network file or a bundled example."""
    report, files = Report(), find_files(source)
    roles, network = files.roles, files.roles["network"]
    competition = {file.suffix for file in roles.values()} >= {".raw", ".rop", ".inl", ".con"}
    if network.suffix == ".raw":
        draft = read_raw(network, competition, report)
    else:
        draft = read_network(network.name, read_script(network, report), report)
    settle_network(draft, report)
    report.stop_on_faults()
    settle_ratings(draft, report)
    if "costs" in roles:
        read_rop(roles["costs"], draft, report)
    if "droop" in roles:
        read_inl(roles["droop"], draft, report)
    if "contingencies" in roles:
        listed = read_con(roles["contingencies"], draft, report)
        outages = accept(listed, draft, skip_unknown, report)
    else:
        outages = single_outages(draft, report)
    report.stop_on_faults()
    return Case(
        name=files.name,
        base_mva=draft.base_mva,
        buses=draft.buses,
        generators=replace(draft.generators, droop=complete_droop(draft, competition, report)),
        branches=draft.branches,
        costs=complete_costs(draft, competition, report),
        outages=tuple(outages),
        recorded=draft.recorded,
        islands=islands or ("penalise" if competition else "trip"),
        droop_by_area="droop" in roles,
        warnings=tuple(report.warnings),
        listed_buses=draft.listed_buses,
    )
