"""A solved case as the bytes of a network file."""

from pathlib import PurePath

import numpy as np

from gridhedge.formats.export.matpower_patch import patch_matpower
from gridhedge.formats.export.matpower_whole import write_matpower
from gridhedge.formats.export.numbers import renumbered
from gridhedge.formats.export.raw_patch import patch_raw
from gridhedge.formats.export.raw_whole import write_raw
from gridhedge.formats.export.text import UnpatchableError
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Report
from gridhedge.grid.case import Case

SUFFIXES = ".raw", ".m"


@np.errstate(all="ignore")  # as when the source was first read
def network_file(
    solved: Case, unsolved: Case, path: PurePath, title: str
) -> tuple[bytes, list[str]]:
    """The content for a file of this name, and what a user must know of it."""
    is_raw, notes = path.suffix.lower() == ".raw", []
    if solved.source is None:
        notes.append("The case has no source text, so the file is written from its tables.")
    else:
        source = Document(solved.source.name, solved.source.data.tobytes())
        cause = "the format is another"
        if source.suffix == path.suffix.lower():
            try:
                report = Report()
                if is_raw:
                    data = patch_raw(solved, unsolved, source, report)
                else:
                    data = patch_matpower(solved, unsolved, source, report)
                return data, [*report.warnings, *_left_out(solved, is_raw)]
            except UnpatchableError as error:
                cause = str(error)
        notes.append(
            f"The file is written from the case's tables and not into {source.name}, since "
            f"{cause}. It lacks the comments there, and all that the reader ignored."
        )
    report = Report()
    solved = renumbered(solved, is_raw, report)
    if is_raw:
        data = write_raw(solved, title, report)
    else:
        data = write_matpower(solved, path.stem, title, report)
    return data, [*notes, *report.warnings, *_left_out(solved, is_raw)]


def _left_out(case: Case, is_raw: bool) -> list[str]:
    report, shunts = Report(), case.devices.switched_shunts
    report.name(
        "Limits on sums of flows and outputs, which the file cannot hold",
        [limit.name for limit in case.limits],
    )
    if case.interfaces or case.limits_changes or not case.monitors_all:
        report.warn("The file does not say what is monitored. Read it with the study's MON file.")
    acting = (shunts.in_service & (shunts.mode > 0)).any() or (case.branches.tap_mode > 0).any()
    if is_raw and acting:
        report.warn("To find this state again, solve with taps and switched shunts locked.")
    lacks = "contingencies, costs or droop" if is_raw else "contingencies"
    report.warn(f"The format holds no {lacks}. To repeat the analysis, give the study's again.")
    return list(report.warnings)
