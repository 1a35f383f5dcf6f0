"""Whether the GO competition's rules may apply to a RAW file."""

import numpy as np

from gridhedge.formats.psse.dc import DC_SECTIONS
from gridhedge.formats.psse.devices import read_switched_shunts
from gridhedge.formats.psse.sections import Sections
from gridhedge.formats.psse.transformers import in_competition_units
from gridhedge.formats.text.report import Report
from gridhedge.formats.text.table import Table


def beyond_competition(sections: Sections, at: dict[int, int]) -> str:
    """Why the file needs PSS/E's rules, in words that follow its name. Empty if it does not."""
    wider = (*DC_SECTIONS, "FACTS device", "GNE device", "induction machine")
    if (
        sections.header.version != 33
        or any(sections[kind] for kind in wider)
        or not in_competition_units(sections)
    ):
        return "goes beyond the competition's dialect"
    load, line, switched = (
        _unreported(sections.table(kind)) for kind in ("load", "branch", "switched shunt")
    )
    shunts = read_switched_shunts(switched, at, competition=False)
    held = shunts.setting.clip(shunts.b_min, shunts.b_max)
    dropped = {
        "constant-current load": load.status("STATUS") & (load.complexes("IP", "IQ") != 0),
        "constant-admittance load": load.status("STATUS") & (load.complexes("YP", "YQ") != 0),
        "line-end shunts": line.status("ST")
        & ((line.complexes("GI", "BI") != 0) | (line.complexes("GJ", "BJ") != 0)),
        "locked shunts set beyond their blocks": shunts.in_service
        & shunts.locked
        & ~np.isclose(shunts.setting, held),
    }
    if kinds := [kind for kind, found in dropped.items() if found.any()]:
        return f"has {' and '.join(kinds)}, which the competition's rules would drop"
    return ""


def _unreported(table: Table) -> Table:
    """Its faults and warnings are reported when it is read by the rules that are chosen."""
    table.report = Report()
    return table
