"""The stored studies that a server offers, by name."""

import re
from datetime import datetime
from functools import lru_cache
from itertools import count
from pathlib import Path
from threading import Lock

import gridhedge
from gridhedge import Analysis, InputError, Study
from gridhedge.api import STUDY_FILE, keep_layout, writable_folder
from gridhedge_app.dashboard.state.catalogue import Catalogue, Entry
from gridhedge_app.dashboard.state.prefetch import PrefetchCache
from gridhedge_app.dashboard.state.view_model import ViewModel

KEPT_OPEN = 3
KEPT_INSPECTIONS = 50  # of about 5 MB each at 10,000 buses


def safe_name(name: str) -> str:
    """A name from a file or a browser, fit to be part of a path."""
    return re.sub(r"[^A-Za-z0-9_.-]+", "_", name).strip("._-")[:80] or "case"


class Library:
    """The studies in one folder, and the one that the command line named."""

    def __init__(self, root: Path, given: Path | None = None) -> None:
        self._root, self._lock = root.resolve(), Lock()
        self._given: dict[str, Path] = {}
        self._load = lru_cache(KEPT_OPEN)(self._read)
        self.inspections = PrefetchCache(KEPT_INSPECTIONS)
        self._catalogue = Catalogue()
        self.first = ""  # what a bare URL opens
        if given is not None:
            path = given.resolve()
            file = path / STUDY_FILE if path.is_dir() else path
            self.first = (file.parent.name if file.name == STUDY_FILE else file.stem) or "study"
            if self._files().get(self.first, file) != file:
                self.first += " (given)"
            if not file.is_file():
                gridhedge.load(given)  # raises, in the user's own words for the path
            self._given[self.first] = file

    def listing(self) -> list[tuple[str, datetime]]:
        """Names, with the newest first."""
        found = [(name, _written(file)) for name, file in self._files().items()]
        return [
            (name, datetime.fromtimestamp(at)) for name, at in sorted(found, key=lambda f: -f[1])
        ]

    def entries(self) -> dict[str, Entry | str | None]:
        """What the catalogue has of each study so far, by name."""
        return {x: self._catalogue.entry(at, _written(at)) for x, at in self._files().items()}

    def close(self) -> None:
        self.inspections.close()
        self._catalogue.close()

    def open(self, name: str) -> ViewModel:
        if (file := self._files().get(name)) is None:
            raise InputError(f"There is no stored study named {name!r}. Choose one under Runs.")
        with self._lock:
            return self._load(name, file, _written(file))

    def check_writable(self) -> None:
        writable_folder(self._root)

    def add(self, study: Study | Analysis) -> str:
        """Store a study under a name that no other has."""
        self.check_writable()
        stem = safe_name(study.case.name if isinstance(study, Study) else study.summary["case"])
        names = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
        name = next(each for each in names if each not in self._given and self._claim(each))
        study.save(self._root / name)
        return name

    def _read(self, name: str, file: Path, written: float) -> ViewModel:
        """`written` is part of the cache's key, so a study that was solved again is read again."""
        in_folder = file.name == STUDY_FILE
        study = gridhedge.load(file.parent if in_folder else file)
        if in_folder:
            keep_layout(study, file.parent)
        return ViewModel(name, study, self.inspections)

    def _claim(self, name: str) -> bool:
        try:
            (self._root / name).mkdir()
        except FileExistsError:
            return False
        return True

    def _files(self) -> dict[str, Path]:
        return {file.parent.name: file for file in self._root.glob(f"*/{STUDY_FILE}")} | self._given


def _written(file: Path) -> float:
    try:
        return file.stat().st_mtime
    except OSError:
        return 0.0
