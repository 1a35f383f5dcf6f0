"""Contingencies from a MATPOWER change table."""

from collections.abc import Mapping

from gridhedge.formats.build.draft import Draft
from gridhedge.formats.build.outages import Listed, branch_labels, bus_elements, unit_labels
from gridhedge.formats.matpower.matrices import Columns, Value
from gridhedge.formats.matpower.names import CONSTANTS
from gridhedge.formats.text.capacity import check_contingencies
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Report

# The table, the column and the new value of each change that is an outage.
_OUTAGES = {
    (CONSTANTS["CT_TGEN"], CONSTANTS["GEN_STATUS"], 0): "gen",
    (CONSTANTS["CT_TBRCH"], CONSTANTS["BR_STATUS"], 0): "branch",
    (CONSTANTS["CT_TBUS"], CONSTANTS["BUS_TYPE"], CONSTANTS["NONE"]): "bus",
}


def read_contab(
    file: str, values: Mapping[str, Value], draft: Draft, report: Report
) -> list[Listed]:
    """Rows with one label make one contingency. The loss of one element gets its name added."""
    if "chgtab" not in values:
        raise report.fatal(file, "there is no change table here. Give a file that returns one.")
    table = Columns("chgtab", values["chgtab"], file, report)
    check_contingencies(file, set(table.integers("CT_LABEL").tolist()))
    report.count(
        "Contingency probabilities ignored", table.numbers("CT_PROB") != 0, about=Concern.DETAIL
    )
    names = {"gen": unit_labels(draft), "branch": branch_labels(draft)}
    names["bus"] = [f"B_{number}" for number in draft.buses.number.tolist()]
    columns = ("CT_LABEL", "CT_ROW", "CT_CHGTYPE", "CT_TABLE", "CT_COL")
    changes = zip(*(table.integers(name).tolist() for name in columns), strict=True)
    new_values = table.numbers("CT_NEWVAL").tolist()
    listed: dict[int, Listed] = {}
    for index, (label, row, how, target, column) in enumerate(changes):
        place = table.places[index]
        if label in listed:
            listed[label].label = str(label)
        entry, first = listed.get(label) or Listed(str(label), place), label not in listed
        listed[label] = entry
        matrix = _OUTAGES.get((target, column, new_values[index]))
        if matrix is None or how != CONSTANTS["CT_REP"]:
            entry.unknown.append((place, "makes a change other than an outage"))
        elif not 1 <= row <= len(names[matrix]):
            cause = f"names {matrix} row {row}, but {draft.file} has rows 1 to {len(names[matrix])}"
            entry.unknown.append((place, cause))
        else:
            if first:
                entry.label += f"_{names[matrix][row - 1]}"
            if matrix == "bus":
                bus_elements(draft, row - 1, entry)
            else:
                (entry.generators if matrix == "gen" else entry.branches).append(row - 1)
    return list(listed.values())
