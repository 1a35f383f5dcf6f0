"""Security-constrained AC optimal power flow.

The names in `__all__` are the public API. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridhedge.errors import GridhedgeError, InputError, SolveError

if TYPE_CHECKING:
    from gridhedge.decomposition.progress import Progress
    from gridhedge.formats.sources import read_case as read
    from gridhedge.grid.case import Case
    from gridhedge.study.inspection import Inspection
    from gridhedge.study.running import solve
    from gridhedge.study.study import Study, load

__all__ = [
    "Case",
    "GridhedgeError",
    "InputError",
    "Inspection",
    "Progress",
    "SolveError",
    "Study",
    "load",
    "read",
    "solve",
]

# Loaded on first use: numba, dask and pandas take seconds to import.
_HOMES = {
    "Case": ("grid.case", "Case"),
    "Inspection": ("study.inspection", "Inspection"),
    "Progress": ("decomposition.progress", "Progress"),
    "Study": ("study.study", "Study"),
    "load": ("study.study", "load"),
    "read": ("formats.sources", "read_case"),
    "solve": ("study.running", "solve"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridhedge' has no attribute {name!r}")
    module, attribute = _HOMES[name]
    return getattr(import_module(f"gridhedge.{module}"), attribute)


def __dir__() -> list[str]:
    return __all__
