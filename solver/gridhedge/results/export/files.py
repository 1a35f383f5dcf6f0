"""One analysis as a file, in the format that its name asks for."""

from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gridhedge.errors import InputError, SolveError
from gridhedge.formats.export.network import SUFFIXES, network_file
from gridhedge.formats.export.solved import solved_case
from gridhedge.formats.export.text import SIGNATURE
from gridhedge.formats.text.report import Report
from gridhedge.grid.case import Case
from gridhedge.grid.equipment.settings import adjusted
from gridhedge.results.export.recognition import is_network, is_workbook
from gridhedge.runtime.native import NATIVE_LOCK
from gridhedge.store.authorship import check_replaceable
from gridhedge.store.staging import replacing
from gridhedge.store.storage import writable_folder

if TYPE_CHECKING:
    from gridhedge.results.analysis.analysis import Analysis

WORKBOOK = ".xlsx"
_NOTABLE_MW = 0.1


def checked_file(path: object) -> Path:
    if not isinstance(path, str | PathLike):
        raise InputError(f"The file to export to is a {type(path).__name__}. Give a path.")
    file = Path(path)
    if file.suffix.lower() not in (*SUFFIXES, WORKBOOK) or file.is_dir():
        raise InputError(
            f"{file}: this names no file that can be exported. Give a file's name that ends in "
            ".raw for PSS/E, .m for MATPOWER or .xlsx for Excel."
        )
    if file.suffix.lower() == WORKBOOK:  # now, since its tables may need a whole analysis
        check_replaceable(file.parent, [file.name], is_workbook)
    return file


def export(
    analysis: "Analysis",
    file: Path,
    contingency: str | None,
    replace_source: bool,
    actions: bool = True,
    figures: dict[str, Any] | None = None,
    tables: dict[str, pd.DataFrame] | None = None,
) -> list[str]:
    """Returns what a user must know of the file. `figures` and `tables` are for a workbook."""
    label = "base" if contingency is None else contingency
    if file.suffix.lower() == WORKBOOK:
        from gridhedge.results.export.sheets import sheets
        from gridhedge.results.export.workbook import workbook  # it loads openpyxl

        found, notes = sheets(analysis, label, actions, figures or {}, tables or {})
        data = workbook(found)
    else:
        data, notes = _network(analysis, file, label, actions)
        if not _may_be_source(file, analysis._case, data):
            check_replaceable(file.parent, [file.name], partial(is_network, analysis._case))
        elif not replace_source:
            raise InputError(
                f"{file}: this may be the file that the case was read from, so it is left as it "
                "is. Choose another name, or pass --replace-source."
            )
    with replacing(writable_folder(file.parent), file.name, checked=True) as [new]:
        new.write_bytes(data)
    return notes


def _network(
    analysis: "Analysis", file: Path, label: str, actions: bool
) -> tuple[bytes, list[str]]:
    with NATIVE_LOCK:
        solution = analysis._solved(label, actions)
    case, report, setpoints = analysis._case, Report(), analysis._outcomes.setpoints
    network, point = solution.flow.network, solution.state.point
    if network.dark[case.buses.in_service].all():
        raise SolveError(
            f"In the power flow of {label}, every bus is dark. There is no state to write."
        )
    title = f"{case.name}, " + (f"after {label}" if network.outage else "base case")
    moved = case.base_mva * float(np.abs((point.p - setpoints.p) * network.on).sum())
    if network.outage and (count := int((analysis.actions.contingency == label).sum())):
        when = "after" if actions else "before"
        report.warn(f"The state is the one {when} the outage's actions, of which it has {count:,}.")
    if network.outage:
        report.warn(
            f"This is the state after {label}. An analysis takes it as its base case, and so "
            "applies the normal limits and not the emergency ones."
        )
    elif moved > _NOTABLE_MW:
        report.warn(
            f"The dispatch does not balance, so the power flow moved units by {moved:,.1f} MW. "
            "The file has their outputs in that power flow."
        )
    solved = solved_case(
        adjusted(case, point.equipment),
        network,
        point,
        solution.flow.base.v,
        file.suffix.lower() == ".m",
        report,
    )
    data, notes = network_file(solved, case, file, title)
    return data, [*report.warnings, *notes]


def _may_be_source(file: Path, case: Case, new: bytes) -> bool:
    """A case keeps its source's name and content, but no path. It is named after file or folder."""
    if not file.is_file():
        return False
    old, real = file.read_bytes(), file.resolve()
    if case.source and old == case.source.data.tobytes():
        return True
    if case.name.lower() not in (real.stem.lower(), real.parent.name.lower()) or old == new:
        return False
    if case.source:
        return real.name.lower() == Path(case.source.name).name.lower()
    return SIGNATURE.encode() not in old[:200]
