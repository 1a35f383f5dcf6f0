"""The files in a zip."""

import zipfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from gridhedge.errors import InputError
from gridhedge.formats.text.capacity import check_files
from gridhedge.formats.text.document import Document


def unzip(
    path: Path, choose: Callable[[dict[str, int]], list[str]]
) -> tuple[list[Document], list[str]]:
    """The files that are chosen by their names and sizes, and the names of the rest."""
    try:
        with zipfile.ZipFile(path) as archive:
            files = [member for member in archive.infolist() if not member.is_dir()]
            sizes = Counter[str]()  # a name may be there twice
            for member in files:
                sizes[member.filename] += member.file_size
            wanted = set(choose(sizes))
            check_files(path, {name: sizes[name] for name in sorted(wanted)})
            members = [member for member in files if member.filename in wanted]
            found = [_unpack(archive, member) for member in members]
    except InputError:
        raise
    except Exception as error:  # zipfile and each decompressor have their own kinds
        raise InputError(
            f"{path}: the zip cannot be unpacked ({error}). Make it again, with the usual "
            "compression and no password."
        ) from None
    rest = sorted(member.filename for member in files if member.filename not in wanted)
    return sorted(found, key=lambda file: file.name), rest


def _unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Document:
    """Read a member into memory, up to its stated size. Its name is never used as a path."""
    # zipfile puts no bound on what one read of bzip2 or LZMA data expands to.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{member.filename} is compressed by another method than Deflate")
    with archive.open(member) as stream:
        return Document(member.filename, stream.read(member.file_size + 1))
