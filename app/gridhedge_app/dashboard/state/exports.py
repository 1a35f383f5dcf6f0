"""The case of a study as a file for another tool."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from gridhedge import GridhedgeError, Study

NETWORK_FORMATS = {"case.raw": "PSS/E RAW", "case.m": "MATPOWER"}
FORMATS = NETWORK_FORMATS | {"case.xlsx": "Excel"}


class Export(NamedTuple):
    study: Study
    dispatch: Any
    contingency: str
    actions: bool

    def write(self, path: Path) -> list[str]:
        outage = self.contingency or None
        return self.study.export(
            path, dispatch=self.dispatch, contingency=outage, actions=self.actions
        )


class ExportCheck(NamedTuple):
    """What a user must know before downloading, since a download can show no message."""

    notes: list[str]
    refused: set[str]  # the names of the files that cannot be written


def check_export(export: Export) -> ExportCheck:
    formats: dict[str, list[str]] = {}  # by note
    refused = set()
    with TemporaryDirectory(prefix="gridhedge-") as folder:
        for name, title in NETWORK_FORMATS.items():
            try:
                notes = export.write(Path(folder, name))
            except GridhedgeError as error:
                notes = [str(error)]
                refused.add(name)
            for note in notes:
                formats.setdefault(note.replace(str(Path(folder, name)), name), []).append(title)
    shown = [note if len(own) > 1 else f"{own[0]}: {note}" for note, own in formats.items()]
    return ExportCheck(shown, refused)


def solution_refusal(study: Study) -> str:
    """Why the competition's files cannot hold the study's dispatch. It is empty if they can."""
    with TemporaryDirectory(prefix="gridhedge-") as folder:
        try:
            study.write_solution_files(folder, contingencies=False)
        except GridhedgeError as error:
            return str(error)
    return ""
