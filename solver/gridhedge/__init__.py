"""Security-constrained AC optimal power flow.

The names in `__all__` are the public API. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridhedge import kernel_cache
from gridhedge.errors import GridhedgeError, InputError, SolveError

if TYPE_CHECKING:
    from gridhedge.decomposition.progress import Progress
    from gridhedge.study.case import Case
    from gridhedge.study.extensive import pyomo_model
    from gridhedge.study.inspection import Inspection
    from gridhedge.study.reading import read
    from gridhedge.study.running import solve
    from gridhedge.study.screening import screen
    from gridhedge.study.study import Study, load
    from gridhedge.study.sweeping import sweep

__all__ = [
    "Case",
    "GridhedgeError",
    "InputError",
    "Inspection",
    "Progress",
    "SolveError",
    "Study",
    "load",
    "pyomo_model",
    "read",
    "screen",
    "solve",
    "sweep",
]

# Loaded on first use: numba, dask and pandas take seconds to import.
_HOMES = {
    "Case": "study.case",
    "Inspection": "study.inspection",
    "Progress": "decomposition.progress",
    "Study": "study.study",
    "load": "study.study",
    "pyomo_model": "study.extensive",
    "read": "study.reading",
    "screen": "study.screening",
    "solve": "study.running",
    "sweep": "study.sweeping",
}

kernel_cache.choose_folder()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridhedge' has no attribute {name!r}")
    return getattr(import_module(f"gridhedge.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
