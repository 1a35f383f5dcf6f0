"""Which files make up a case, and the role of each."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from importlib import resources
from pathlib import Path, PurePosixPath

from gridhedge.errors import InputError
from gridhedge.formats.text import capacity
from gridhedge.formats.text.archives import unzip
from gridhedge.formats.text.document import Document, unreadable, unusable
from gridhedge.formats.text.report import Report, listing
from gridhedge.formats.text.spreadsheet import open_sheet
from gridhedge.formats.unused import advice

SHEETS = (".csv", ".tsv")
MATLAB = (".m", ".mat")
_PSSE = (".raw", ".rawx")
NETWORKS = (*_PSSE, *MATLAB)
_ROLE_OF = {
    ".raw": "network",
    ".rawx": "network",
    ".rop": "costs",
    ".inl": "droop",
    ".con": "contingencies",
    ".sub": "subsystems",
    ".mon": "monitored",
    ".gic": "coordinates",
}
_SUFFIXES = (*_ROLE_OF, *MATLAB, *SHEETS)
_ASSIGNS_BUS = re.compile(r"^[^%\n]*\bbus\s*=", re.MULTILINE)
_NAMES_A_LIST = re.compile(r"conting|outage|ctg|n-1|(?<![a-z])cons?(?![a-z])", re.IGNORECASE)
_OTHER_FORMATS = {
    ".sav": "a binary PSS/E case. Export it as RAW",
    ".pwb": "a binary PowerWorld case. Export it as RAW or for MATPOWER",
}


@dataclass(frozen=True)
class CaseFiles:
    name: str
    roles: dict[str, Document]
    is_example: bool = False
    unused: dict[str, str] = field(default_factory=dict)  # the files passed over, with any remedy


def _examples() -> Path:
    return Path(str(resources.files("gridhedge_examples")))


def example_names() -> list[str]:
    """The names of the bundled examples, which stand wherever a path does."""
    return sorted(path.parent.name for path in _examples().glob("*/case.raw"))


def find_files(
    source: str | Path,
    chosen: Mapping[str, Document | None],
    report: Report,
    read: Collection[str] = (),
) -> CaseFiles:
    """Find the file for each role. `chosen` overrules the source with a file, or with None.

    `read` names the files that a chosen network was made from.
    """
    path, roles = Path(source), {role: file for role, file in chosen.items() if file}
    misnamed: list[str] = []
    try:
        if is_example := not path.exists():
            path = _example(str(source))
        if path.is_dir():
            name, found = path.resolve().name, open_all(path, _fitting(_listed(path), report))
            others = [] if is_example else _passed_over(path, report)
        elif path.suffix.lower() == ".zip":
            name, (found, others) = path.stem, unzip(path, partial(_chosen, report=report))
        elif "network" in roles:  # pypowsybl has read it
            siblings, misnamed = _siblings(path)
            name, found, others = path.stem, open_all(path, siblings), _strays(path)
        else:
            _check_network_file(path)
            name, (siblings, misnamed) = path.stem, _siblings(path)
            roles["network"], *found = open_all(path, [path, *siblings])
            others = _strays(path)
    except OSError as error:
        raise unreadable(path, error) from None
    except ValueError as error:
        raise unusable(source, error) from None

    others = [name for name in others if not is_hidden(name)]
    candidates: dict[str, list[Document]] = {}
    for file in found:
        for role in _roles(file):
            if role not in chosen and role not in roles:
                candidates.setdefault(role, []).append(file)
    if older := [file for file in candidates.get("network", []) if file.suffix != ".rawx"]:
        candidates["network"] = older  # a case is often saved both ways
    if listed := [x for x in candidates.get("contingencies", []) if x.suffix not in SHEETS]:
        candidates["contingencies"] = listed  # a CSV file beside it is more likely a report
    for role, files in candidates.items():
        if len(files) > 1:
            remedy = (
                "Give one of them as the case" if role == "network" else f"Pass one as --{role}"
            )
            names = listing((file.name for file in files), 20)
            report.fault(
                f"{path} ({role})",
                f"more than one file fits: {names}. {remedy}, or remove the others.",
            )
        roles[role] = files[0]
    if "network" not in roles:
        hints = [f" {name}: {advice(name)}." for name in others if advice(name)]
        raise InputError(
            f"{path}: there is no .raw file and no MATPOWER case here. Give the folder that holds "
            f"one, or the network file itself, which may also be RAWX, CGMES, UCTE or XIIDM."
            f"{''.join(hints[:5])}"
        )
    report.stop_on_faults()
    used = {id(file) for file in roles.values()}
    unused = [file.name for file in found if id(file) not in used] + others
    rename = (
        f"To have them read, name them after {path.name}, or pass them as --contingencies, "
        "--subsystems, --monitored, --costs, --droop, --ramps or --coordinates"
    )
    remedies = {each: advice(each) for each in unused} | dict.fromkeys(misnamed, rename)
    return CaseFiles(name, roles, is_example, {x: remedies[x] for x in remedies if x not in read})


def _example(name: str) -> Path:
    if name not in example_names():
        raise InputError(
            f"{name}: there is no such file or folder. Give one, or the name of a bundled "
            f"example: {listing(example_names(), 20)}."
        )
    return _examples() / name


def is_hidden(name: str) -> bool:
    """Whether a file is one that editors, archivers and file managers leave behind."""
    path = PurePosixPath(name)
    left = path.name.lower() in ("thumbs.db", "desktop.ini") or "__MACOSX" in path.parts
    return left or path.name.startswith((".", "~$"))


def _is_candidate(name: str) -> bool:
    """Whether a file may belong to a case."""
    return PurePosixPath(name).suffix.lower() in _SUFFIXES and not is_hidden(name)


def _is_stray(file: Path) -> bool:
    """Whether it is of no known kind. A study or a solution file may be the run's dispatch."""
    if file.suffix.lower() != ".txt":
        return not _is_candidate(file.name) and file.name != "study.npz"
    with suppress(OSError), file.open("rb") as text:
        return not re.match(rb"\s*--\s*(bus|contingency)", text.read(64), re.IGNORECASE)
    return True


def _passed_over(folder: Path, report: Report) -> list[str]:
    """The files of no known kind. Sub-folders that hold PSS/E files are reported at once."""
    entries = sorted(entry for entry in folder.iterdir() if not is_hidden(entry.name))
    report.name(
        "Sub-folders not searched, whose files must be moved up to be read",
        [x.name for x in entries if any(file.suffix.lower() in _ROLE_OF for file in x.glob("*.*"))],
    )
    return [entry.name for entry in entries if entry.is_file() and _is_stray(entry)]


def _strays(network: Path) -> list[str]:
    """Files of no known kind that are named after a network file, or seem meant for it alone."""
    files = sorted(file for file in network.parent.iterdir() if file.is_file() and file != network)
    alone = not any(file.suffix.lower() in NETWORKS for file in files)
    named = re.compile(rf"{re.escape(network.stem)}[-_. ]", re.IGNORECASE)
    return [
        file.name
        for file in files
        if (named.match(file.name) or (alone and advice(file.name))) and _is_stray(file)
    ]


def _listed(folder: Path) -> list[Path]:
    return sorted(file for file in folder.iterdir() if _is_candidate(file.name) and file.is_file())


def _chosen(sizes: Mapping[str, int], report: Report) -> list[str]:
    """Of a folder's or a zip's files, those to open.

    A table or a MATLAB file may be anything. The largest give way, if the case then fits.
    """
    kept = {name: size for name, size in sizes.items() if _is_candidate(name)}
    suffix = {name: PurePosixPath(name).suffix.lower() for name in kept}
    has_raw, left_out = any(each in _PSSE for each in suffix.values()), list[str]()
    spare = [name for name in kept if suffix[name] in (*SHEETS, *MATLAB * has_raw)]
    excess = sum(kept.values()) - capacity.MOST_BYTES
    for name in sorted(spare, key=kept.__getitem__, reverse=True):
        if excess > 0:
            left_out.append(name)
            excess -= kept[name]
    if excess > 0:
        return list(kept)
    report.name(
        f"Files not read, since a case may have {capacity.MOST_BYTES / 1e6:,.0f} MB in all",
        [f"{name}, {kept[name] / 1e6:,.0f} MB" for name in left_out],
    )
    return [name for name in kept if name not in left_out]


def _fitting(files: list[Path], report: Report) -> list[Path]:
    names = _chosen({file.name: file.stat().st_size for file in files}, report)
    return [file for file in files if file.name in names]


def open_all(source: Path, files: list[Path]) -> list[Document]:
    capacity.check_files(source, {file.name: file.stat().st_size for file in files})
    return [Document.open(file) for file in files]


def _check_network_file(path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix not in NETWORKS:
        usual = "not a network file. Give a .raw, .rawx, .m, .mat, .xiidm or .uct file"
        what = _OTHER_FORMATS.get(suffix, usual)
        raise InputError(f"{path}: this is {what}, or give the folder or the zip of a case.")


def _siblings(network: Path) -> tuple[list[Path], list[str]]:
    """The files named after a network file, such as grid.con, grid_costs.csv and contab_grid.m.

    Also the names of those that would be read, if they were named so.
    """
    stem = network.stem.lower()
    others = [file for file in _listed(network.parent) if file.name != network.name]
    tables = {f"contab_{stem}", f"contab_{stem.removeprefix('case').lstrip('_')}"}
    roles = "coord|cost|con|ctg|outage|droop|ramp|bus|gen|sub|geo|loc"
    sheet = re.compile(rf"{re.escape(stem)}([-_. ]({roles})[a-z]*)?")
    is_matpower = network.suffix.lower() in MATLAB
    # Beside grid.raw, the PSS/E files of that name belong to it and not to grid.m.
    taken = is_matpower and any(file.name.lower() == f"{stem}.raw" for file in others)

    def belongs(file: Path) -> bool:
        name, suffix = file.stem.lower(), file.suffix.lower()
        if suffix in MATLAB:
            return is_matpower and name in tables
        if suffix in SHEETS:
            return sheet.fullmatch(name) is not None
        return name == stem and suffix not in _PSSE and (suffix == ".gic" or not taken)

    left = [file for file in others if not belongs(file)]
    # What is named after another network belongs to that one, and needs no word.
    stems = {file.stem.lower() for file in left if file.suffix.lower() in NETWORKS}
    misnamed = [file.name for file in left if file.stem.lower() not in stems]
    return [file for file in others if belongs(file)], misnamed


def _roles(file: Document) -> list[str]:
    if file.suffix in _ROLE_OF:
        return [_ROLE_OF[file.suffix]]
    if PurePosixPath(file.name).name.lower().startswith("contab") and file.suffix in MATLAB:
        return ["contingencies"]
    if file.suffix == ".mat":
        return ["network"]
    if file.suffix in SHEETS:
        sheet = open_sheet(file)
        if sheet and sheet.roles == ["contingencies"] and "contingency" not in sheet.column:
            # A table of branches or buses has the same columns, so only its name tells them apart.
            return sheet.roles if _NAMES_A_LIST.search(PurePosixPath(file.name).stem) else []
        return sheet.roles if sheet else []
    if _ASSIGNS_BUS.search(file.text):
        return ["network"]
    return ["contingencies"] if re.search(r"\bchgtab\s*=\s*\[", file.text) else []
