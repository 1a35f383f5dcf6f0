"""A library's network, or files that pypowsybl reads, in the role of a case's network file."""

import io
import re
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

from gridhedge.errors import InputError
from gridhedge.formats.build.draft import Draft
from gridhedge.formats.files import NETWORKS, CaseFiles, find_files, is_hidden, open_all
from gridhedge.formats.libraries.loading import POWSYBL, PYPSA, Library, library_of
from gridhedge.formats.text.archives import unzip
from gridhedge.formats.text.capacity import check_bytes
from gridhedge.formats.text.document import Document, encoding_of, unreadable
from gridhedge.formats.text.report import Report, listing

if TYPE_CHECKING:
    from gridhedge.formats.libraries.tables import Tables

_SINGLE_FILES = ".xiidm", ".iidm", ".jiidm", ".biidm", ".uct", ".ucte"
_SUFFIXES = (*_SINGLE_FILES, ".xml")
_HEAD = 4096  # bytes, which hold an XML file's namespaces
_DECLARED_ENCODING = re.compile(r"""\A(<\?xml[^>]*?)\s+encoding\s*=\s*["'][^"']*["']""")


@dataclass(frozen=True)
class LibraryNetwork(Document):
    """`data` is what a stored study keeps of it: the label of a PyPSA network's snapshot."""

    library: Library
    network: Any
    snapshot: Any = None
    files: tuple[str, ...] = ()  # the names of those that it was read from

    @property
    def suffix(self) -> str:
        return ""

    def tables(self, report: Report) -> "Tables":
        module = self.library.module(self.name)
        with self.library.calling(self.name):
            tables = module.read(self.network, self.name, self.snapshot, report)
        if not tables.solved:
            report.warn(
                f"{self.library.title}'s own power flow found no solution, so the case starts from "
                "the network's set-points."
            )
        return tables

    def draft(self, report: Report) -> Draft:
        from gridhedge.formats.libraries.drafting import draft_of  # it loads pandas

        return draft_of(self.tables(report))


def library_files(
    source: Any, snapshot: Any, chosen: Mapping[str, Document | None], report: Report
) -> CaseFiles | None:
    """The network with its companion files. None for a path that gridhedge reads by itself."""
    if (network := library_network(source, snapshot)) is None:
        return None
    roles = {"network": network, **chosen}
    if library_of(source) is None:
        return find_files(source, roles, report, network.files)
    name = network.library.module(network.name).name_of(source) or network.library.package
    return CaseFiles(name, {role: file for role, file in roles.items() if file})


def library_network(source: Any, snapshot: Any) -> LibraryNetwork | None:
    library = library_of(source)
    if snapshot is not None and library is not PYPSA:
        raise InputError("Only a PyPSA network has snapshots. Leave out snapshot.")
    if library:
        place = f"{library.title} network"
        label = b"" if snapshot is None else _snapshot_label(source, snapshot, place)
        return LibraryNetwork(place, label, library, source, snapshot)
    if not isinstance(source, str | PathLike):
        raise InputError(
            f"A {type(source).__name__} is no case to read. Give a path, an example's name, or a "
            "pandapower, PyPSA or pypowsybl network."
        )
    path = Path(source)
    try:
        files = _powsybl_files(path)
    except OSError as error:
        raise unreadable(path, error) from None
    except ValueError:  # not a usable path, as the other readers will say
        return None
    if not files:
        return None
    place = files[0].name if len(files) == 1 else f"{path.resolve().name} (CGMES)"
    names = [name for file in files for name in (file.name, file.name.partition("/")[0])]
    return LibraryNetwork(place, b"", POWSYBL, _load(files, place), files=tuple(names))


def _snapshot_label(network: Any, snapshot: Any, place: str) -> bytes:
    from gridhedge.formats.libraries.pypsa.snapshot import label_of, position_of

    return label_of(network.snapshots[position_of(network, snapshot, place)]).encode()


def _suffix(name: str) -> str:
    """Empty for the hidden files of editors and archivers."""
    return "" if is_hidden(name) else PurePosixPath(name).suffix.lower()


def _format(file: Document) -> str:
    if file.suffix != ".xml":
        return "single"
    head = file.data[:_HEAD].decode(encoding_of(file.data[:_HEAD]))
    return "single" if "schema/iidm" in head else "CGMES" if "iec.ch/TC57" in head else ""


def _powsybl_files(path: Path) -> list[Document]:
    """One network's files. A folder or a zip that has a RAW or MATPOWER file keeps to that."""
    if path.is_dir():
        paths = sorted(file for file in path.iterdir() if file.is_file())
        names = [file.name for file in paths]
    elif path.suffix.lower() == ".zip" and path.is_file():
        try:
            with zipfile.ZipFile(path) as archive:
                paths, names = [], archive.namelist()
        except (zipfile.BadZipFile, NotImplementedError):  # the other readers will say why
            return []
    elif path.is_file() and path.suffix.lower() in _SUFFIXES:
        return _named_file(path)
    else:
        return []
    if any(_suffix(name) in NETWORKS for name in names):
        return []
    if path.is_dir():
        found = open_all(path, [file for file in paths if _suffix(file.name) in _SUFFIXES])
        # CGMES profiles are often zipped one by one.
        for file in paths:
            if _suffix(file.name) == ".zip" and zipfile.is_zipfile(file):
                inside, _ = unzip(file, lambda names: [x for x in names if _suffix(x) == ".xml"])
                inside = [Document(f"{file.name}/{each.name}", each.data) for each in inside]
                found += [each for each in inside if _format(each) == "CGMES"]
                check_bytes(path, sum(len(each.data) for each in found))
    else:
        found, _ = unzip(path, lambda names: [x for x in names if _suffix(x) in _SUFFIXES])
    single, profiles = ([x for x in found if _format(x) == kind] for kind in ("single", "CGMES"))
    if len(single) + bool(profiles) > 1:
        raise InputError(
            f"{path} (network): more than one file fits: "
            f"{listing((file.name for file in single + profiles), 20)}. Give one of them as the "
            "case, or remove the others."
        )
    return single or profiles


def _named_file(path: Path) -> list[Document]:
    file = Document.open(path)
    if not (kind := _format(file)):
        raise InputError(f"{path}: this XML file is neither XIIDM nor CGMES. Give one that is.")
    if kind == "CGMES":
        raise InputError(
            f"{path}: this is one profile of a CGMES model. Give the folder or the zip that holds "
            "them all: EQ, SSH and TP, with any boundary files."
        )
    return [file]


def _load(files: list[Document], place: str) -> Any:
    """pypowsybl takes bytes as a zip, and picks its reader by the names in that."""
    POWSYBL.module(place)
    import pypowsybl

    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for k, file in enumerate(files):
            if _format(file) == "CGMES":
                archive.writestr(f"{k}_{PurePosixPath(file.name).name}", _plain(file))
            else:
                suffix = {".ucte": ".uct", ".xml": ".xiidm"}.get(file.suffix, file.suffix)
                archive.writestr(f"network{suffix}", _plain(file))
    try:
        with POWSYBL.calling(place):
            return pypowsybl.network.load_from_binary_buffer(packed)
    except InputError as error:
        raise InputError(
            f"{place}: pypowsybl cannot read this ({error.__cause__}). Export it again, whole. A "
            "CGMES model needs its EQ, SSH and TP profiles and its boundary files."
        ) from None


def _plain(file: Document) -> bytes:
    """As UTF-8 with no mark, however an editor saved it."""
    if file.suffix == ".biidm":
        return file.data
    if file.suffix in (".uct", ".ucte"):  # its fields are counted in characters
        lines = (line for line in file.text.split("\n") if line.strip())
        return "".join(f"{line}\n" for line in lines).encode()
    return _DECLARED_ENCODING.sub(r"\1", file.text.lstrip()).encode()
