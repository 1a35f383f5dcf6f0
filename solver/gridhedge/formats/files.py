"""Which files make up a case, and the role of each."""

from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from gridhedge.errors import InputError
from gridhedge.formats.document import Document
from gridhedge.formats.report import listing

_ROLES = {".raw": "network", ".m": "network", ".rop": "costs", ".inl": "droop"}
_ROLES[".con"] = "contingencies"


@dataclass(frozen=True)
class CaseFiles:
    name: str
    roles: dict[str, Document]


def _examples() -> Path:
    return Path(str(resources.files("gridhedge_examples")))


def example_names() -> list[str]:
    """The names of the bundled examples, which stand wherever a path does."""
    return sorted(path.parent.name for path in _examples().glob("*/case.raw"))


def find_files(source: str | Path) -> CaseFiles:
    path = Path(source)
    if not path.exists():
        if str(source) not in example_names():
            raise InputError(
                f"{source}: there is no such file or folder. Give one, or the name of a bundled "
                f"example: {listing(example_names())}."
            )
        path = _examples() / source
    found = path.iterdir() if path.is_dir() else path.parent.glob(f"{path.stem}.*")
    roles = {"network": Document.open(path)} if path.is_file() else {}
    for file in sorted(found):
        role = _ROLES.get(file.suffix.lower())
        if role is None or (role == "network" and path.is_file()):
            continue
        if role in roles:
            raise InputError(f"{path}: {roles[role].name} and {file.name} clash. Remove one.")
        roles[role] = Document.open(file)
    if "network" not in roles:
        raise InputError(f"{path}: there is no .raw or .m file here. Give a folder with one.")
    return CaseFiles(path.resolve().name if path.is_dir() else path.stem, roles)
