"""The ways in which an object maps to JSON values and named arrays.

Each table here goes from a stored name to the name of a field.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Manifest = dict[str, Any]
Arrays = dict[str, Any]


@dataclass(frozen=True)
class Part:
    """One object. A stored name that a study lacks leaves the field at its default."""

    kind: type
    values: Mapping[str, str] = field(default_factory=dict)  # JSON; lists come back as tuples
    arrays: Mapping[str, str] = field(default_factory=dict)  # not stored if None
    parts: Mapping[str, tuple[str, "Part | Each | Ragged | Keyed"]] = field(
        default_factory=dict
    )  # ditto

    def pack(self, source: Any, path: str, arrays: Arrays) -> Manifest:
        """Add the object's arrays under `path`, and return its entry in the manifest."""
        entry = {stored: getattr(source, name) for stored, name in self.values.items()}
        for stored, name in self.arrays.items():
            if (values := getattr(source, name)) is not None:
                arrays[f"{path}/{stored}"] = np.asarray(values)
        for stored, (name, codec) in self.parts.items():
            if (part := getattr(source, name)) is not None:
                entry[stored] = codec.pack(part, f"{path}/{stored}", arrays)
        return entry

    def unpack(self, entry: Manifest, path: str, arrays: Arrays, **given: Any) -> Any:
        return self.kind(**self.read_fields(entry, path, arrays), **given)

    def read_fields(self, entry: Manifest, path: str, arrays: Arrays) -> dict[str, Any]:
        found = {name: _tuples(entry[key]) for key, name in self.values.items() if key in entry}
        for stored, name in self.arrays.items():
            if (values := arrays.get(f"{path}/{stored}")) is not None:
                found[name] = values if values.ndim else values.item()
        for stored, (name, codec) in self.parts.items():
            if stored in entry:
                found[name] = codec.unpack(entry[stored], f"{path}/{stored}", arrays)
        return found


@dataclass(frozen=True)
class Each:
    """A sequence of objects, each stored as a part of its own."""

    part: Part

    def pack(self, source: Sequence[Any], path: str, arrays: Arrays) -> list[Manifest]:
        return [self.part.pack(each, f"{path}/{k}", arrays) for k, each in enumerate(source)]

    def unpack(self, entry: list[Manifest], path: str, arrays: Arrays) -> tuple[Any, ...]:
        return tuple(self.part.unpack(each, f"{path}/{k}", arrays) for k, each in enumerate(entry))


@dataclass(frozen=True)
class Ragged:
    """Many small objects, with each field's values end to end in one array."""

    kind: type
    arrays: Mapping[str, str]

    def pack(self, source: Sequence[Any], path: str, arrays: Arrays) -> Manifest:
        for stored, name in self.arrays.items():
            values = [np.asarray(getattr(each, name)) for each in source]
            arrays[f"{path}/{stored}"] = np.concatenate(
                [x.ravel() for x in values or [np.empty(0)]]
            )
            sizes = [each.size if each.ndim else -1 for each in values]  # -1 marks a scalar
            arrays[f"{path}/{stored}/sizes"] = np.array(sizes, dtype=np.int64)
        return {}

    def unpack(self, entry: Manifest, path: str, arrays: Arrays, **given: Any) -> tuple[Any, ...]:
        """`given` holds further fields, each with a value for every object."""
        columns = dict(given)
        for stored, name in self.arrays.items():
            sizes = arrays[f"{path}/{stored}/sizes"]
            pieces = np.split(arrays[f"{path}/{stored}"], np.cumsum(np.abs(sizes)))[:-1]
            columns[name] = [x.item() if n < 0 else x for x, n in zip(pieces, sizes, strict=True)]
        rows = zip(*columns.values(), strict=True)
        return tuple(self.kind(**dict(zip(columns, row, strict=True))) for row in rows)


@dataclass(frozen=True)
class Keyed:
    """A dictionary of small objects, by whole numbers."""

    objects: Ragged

    def pack(self, source: Mapping[int, Any], path: str, arrays: Arrays) -> list[int]:
        self.objects.pack([source[key] for key in sorted(source)], path, arrays)
        return sorted(source)

    def unpack(self, entry: list[int], path: str, arrays: Arrays) -> dict[int, Any]:
        return dict(zip(entry, self.objects.unpack({}, path, arrays), strict=True))


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
