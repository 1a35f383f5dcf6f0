"""Reading a case from files that a browser sent."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import gridhedge
from gridhedge import Case, InputError

LARGEST_UPLOAD_MB = 500
MOST_FILES = 20


def read_upload(files: Mapping[str, bytes | str], **options: Any) -> Case:
    """The files live in a folder of their own, and only while they are read."""
    if len(files) > MOST_FILES or sum(map(len, files.values())) > LARGEST_UPLOAD_MB * 10**6:
        raise InputError(f"Upload at most {MOST_FILES} files, of {LARGEST_UPLOAD_MB} MB in all.")
    with TemporaryDirectory(prefix="gridhedge-") as temporary:
        folder = Path(temporary) / "upload"
        folder.mkdir()
        paths = [folder / _file_name(name) for name in files]
        if len(set(paths)) < len(paths):
            raise InputError("Two of the files have the same name. Rename or remove one.")
        try:
            for path, content in zip(paths, files.values(), strict=True):
                path.write_bytes(content.encode() if isinstance(content, str) else content)
        except OSError as error:
            raise InputError(f"The upload could not be stored ({error.strerror}).") from error

        def local(message: str) -> str:
            return message.replace(f"{folder}{os.sep}", "").replace(str(folder), "The upload")

        try:
            case = gridhedge.read(paths[0] if len(paths) == 1 else folder, **options)
        except InputError as error:
            raise InputError(local(str(error))) from None
    main = min(paths, key=lambda path: path.suffix.lower() not in (".raw", ".m", ".mat"))
    return replace(case, name=main.stem, warnings=tuple(map(local, case.warnings)))


def _file_name(given: str) -> str:
    """The last part alone, so that no name leads out of the folder."""
    last = re.split(r"[/\\]", given)[-1]
    return re.sub(r"[^\w .()+-]", "_", last)[-100:].strip(" .") or "file"
