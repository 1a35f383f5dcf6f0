"""What to tell the user of the files beside a case that were not read."""

from collections.abc import Collection, Mapping
from pathlib import PurePosixPath

from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Report, listing

_OPTION = {".con": "contingencies", ".rop": "costs", ".inl": "droop", ".gic": "coordinates"}
_OPTION |= {".sub": "subsystems", ".mon": "monitored"}
_TEXT_FORMATS = (*_OPTION, ".raw", ".rawx", ".m", ".csv", ".tsv")
_ADVICE = {
    ".xlsx .xlsm .xls .ods .numbers": "Save each sheet of costs, droop or coordinates as CSV",
    ".sav": "Export this binary PSS/E case as RAW",
    ".pwb .aux .epc .pfd .dgs": "Export the case as RAW, and its contingencies as CON",
    ".zip .gz .bz2 .xz .7z .rar .tar": "Unpack it",
    ".csv .tsv": "To give costs, droop or coordinates, it needs a header such as 'bus, id, price', "
    "and for contingencies one such as 'contingency, from_bus, to_bus, circuit'",
    ".txt .dat": "If it holds data of the case, pass it as --contingencies, --costs, --droop or "
    "--coordinates",
}
_NO_INPUT = ("readme", "license", "licence", "notice", "solution")


def advice(name: str) -> str:
    """How to have a file read, where its name suggests that it was meant to be."""
    path = PurePosixPath(name)
    *inner, last = [suffix.lower() for suffix in path.suffixes] or [""]
    known = next((text for kinds, text in _ADVICE.items() if last in kinds.split()), "")
    if inner and inner[-1] in _TEXT_FORMATS and last not in _TEXT_FORMATS and known != "Unpack it":
        option = (
            f", which can also be passed as --{_OPTION[inner[-1]]}" if inner[-1] in _OPTION else ""
        )
        return f"Rename it to {path.stem}{option}"
    return "" if path.name.lower().startswith(_NO_INPUT) else known


def report_unused(passed_over: Mapping[str, str], read: Collection[str], report: Report) -> None:
    """`passed_over` has the remedy for each file. Those named in `read` were given for a role."""
    groups: dict[str, list[str]] = {}
    for name, remedy in passed_over.items():
        if name not in read:
            groups.setdefault(remedy, []).append(name)
    for remedy, group in groups.items():
        ending = f" {remedy}." if remedy else ""
        about = Concern.RESULT if remedy else Concern.DETAIL
        report.warn(f"Files not used: {len(group):,} ({listing(group, 20)}).{ending}", about=about)
