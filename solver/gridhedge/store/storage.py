"""A study on disk: one NumPy archive of plain arrays and a JSON manifest. It holds no pickle."""

import io
import json
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridhedge.errors import InputError
from gridhedge.store import packing, schema, validation
from gridhedge.store.migrations import MIGRATIONS
from gridhedge.store.record import Record
from gridhedge.store.staging import replacing

FILE_NAME, CHECKPOINT_NAME = "study.npz", "checkpoint.npz"
SOLUTION_FILES = "solution1.txt", "solution2.txt"
FIRST_FORMAT = min(MIGRATIONS)


def writable_folder(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there ({error.strerror}). Choose another folder."
        ) from error
    return folder


def save(
    record: Record,
    folder: Path,
    file_name: str = FILE_NAME,
    beside: Mapping[str, str] | None = None,
) -> None:
    """`beside` has the text of further files, by name, which are replaced with the study."""
    manifest, arrays = packing.pack(record)
    text, beside = np.frombuffer(json.dumps(manifest).encode(), dtype=np.uint8), beside or {}
    with replacing(writable_folder(folder), file_name, *beside) as [new, *others]:
        with new.open("wb") as stream:
            np.savez_compressed(stream, allow_pickle=False, **arrays, manifest=text)
        for path, content in zip(others, beside.values(), strict=True):
            path.write_text(content, "utf-8", newline="")


def load(folder: Path) -> Record:
    path = folder / FILE_NAME if folder.is_dir() else folder
    if not path.is_file() and (folder / CHECKPOINT_NAME).is_file():
        raise InputError(
            f"{folder}: there is only the checkpoint of a run that has not ended. If that run is "
            "no longer going, repeat its `gridhedge solve` with --resume."
        )
    if not path.is_file():
        raise InputError(f"{folder}: there is no study here. Make one with `gridhedge solve`.")
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Ask for access.") from error
    try:
        with stream, zipfile.ZipFile(stream) as archive:
            manifest = json.loads(_array(archive, "manifest.npy").tobytes())
            _check_format(path, manifest["format"])
            arrays = {
                name.removesuffix(".npy"): _array(archive, name) for name in archive.namelist()
            }
        return packing.unpack(manifest, arrays)
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, NumPy and json raise a dozen kinds between them
        cause = error if isinstance(error, validation.ValidationError) else type(error).__name__
        raise InputError(
            f"{path}: this is not a study, or it is damaged ({cause}). Restore it from a copy, or "
            "solve the case again."
        ) from error


def _array(archive: zipfile.ZipFile, name: str) -> Any:
    """`numpy.load` reads only as far as a header says, and can so miss the checksum."""
    return np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)


def _check_format(path: Path, found: Any) -> None:
    validation.require(isinstance(found, int), "its format is not a number")
    if found > schema.FORMAT_VERSION:
        raise InputError(
            f"{path}: the study has format {found}, and this gridhedge reads up to "
            f"{schema.FORMAT_VERSION}. Upgrade gridhedge."
        )
    validation.require(found >= FIRST_FORMAT, f"no release writes format {found}")
