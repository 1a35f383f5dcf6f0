"""The files that one browser tab has sent, and the case in them."""

import os
import re
import shutil
import weakref
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import gridhedge
from gridhedge import Case, InputError
from gridhedge.api import MOST_BYTES, amended

MOST_FILES = 20

_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", re.IGNORECASE)  # on Windows


class Upload:
    """Writes each piece of a file to a temporary folder, after checking the limits on size."""

    def __init__(self) -> None:
        root = Path(mkdtemp(prefix="gridhedge-"))
        self.close = weakref.finalize(self, shutil.rmtree, root, ignore_errors=True)
        self._whole, self._partial = root / "upload", root / "arriving"
        self._whole.mkdir()
        self._partial.mkdir()
        self._sizes: dict[str, int] = {}  # by the browser's name for the file
        self._refusals: dict[str, str] = {}  # likewise

    def __bool__(self) -> bool:
        return bool(self._refusals) or any(self._whole.glob("*"))

    def receive(self, name: str, piece: bytes, *, first: bool, last: bool) -> bool:
        """Store a piece. Returns whether the file is now complete or refused.

        A file replaces any earlier one of its name.
        """
        if first:
            self.remove(name)
        elif name not in self._sizes:
            return False
        try:
            self._store(name, piece, last)
        except InputError as error:
            self.remove(name)
            if len(self._refusals) < MOST_FILES:
                self._refusals[name] = str(error)
            return True
        return last

    def _store(self, name: str, piece: bytes, last: bool) -> None:
        stored = _file_name(name)
        if any(
            _file_name(other).lower() == stored.lower() for other in self._sizes.keys() - {name}
        ):
            raise InputError(f"{stored}: two files have the same name. Rename or remove one.")
        self._sizes[name] = self._sizes.get(name, 0) + len(piece)
        if len(self._sizes) > MOST_FILES or sum(self._sizes.values()) > MOST_BYTES:
            raise InputError(
                f"{stored} is too much. Upload at most {MOST_FILES} files, of "
                f"{MOST_BYTES / 1e6:,.0f} MB in all."
            )
        try:
            with (self._partial / stored).open("ab") as stream:
                stream.write(piece)
            if last:
                (self._partial / stored).replace(self._whole / stored)
        except OSError as error:
            raise InputError(
                f"{stored} could not be stored ({error.strerror}). Make room in the server's "
                "temporary folder, and upload it again."
            ) from error

    def remove(self, name: str) -> None:
        self._refusals.pop(name, None)
        if self._sizes.pop(name, None) is not None:
            for folder in (self._whole, self._partial):
                (folder / _file_name(name)).unlink(missing_ok=True)

    def read(self, **options: Any) -> Case:
        """Read the case. This fails until the user removes any file that was refused."""
        if refusals := list(self._refusals.values()):
            raise InputError("\n".join(refusals))
        folder, paths = self._whole, sorted(self._whole.glob("*"))

        def local(message: str) -> str:
            return message.replace(f"{folder}{os.sep}", "").replace(str(folder), "The upload")

        try:
            case = gridhedge.read(paths[0] if len(paths) == 1 else folder, **options)
        except InputError as error:
            raise InputError(local(str(error))) from None
        networks = ".raw", ".rawx", ".m", ".mat"
        main = min(paths, key=lambda path: path.suffix.lower() not in networks)
        return amended(case, name=main.stem, warnings=tuple(map(local, case.warnings)))


def _file_name(given: str) -> str:
    """The last part alone, so that no name leads out of the folder."""
    last = re.sub(r"[^\w .()+-]", "_", re.split(r"[/\\]", given)[-1])
    name = last.encode()[-200:].decode(errors="ignore").strip(" .") or "file"
    return f"_{name}" if _DEVICE.match(name) else name
