"""Security-constrained AC optimal power flow.

The names in `__all__` are the public API. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridhedge.errors import GridhedgeError, InputError, SolveError

if TYPE_CHECKING:
    from gridhedge.api.extensive import pyomo_model
    from gridhedge.api.reading import read
    from gridhedge.api.screening import screen
    from gridhedge.api.solving import solve
    from gridhedge.api.sweeping import sweep
    from gridhedge.case.case import Case
    from gridhedge.results.inspection import Inspection
    from gridhedge.results.study import Study, load
    from gridhedge.scheduling.progress import Progress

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
    "Case": "case.case",
    "Inspection": "results.inspection",
    "Progress": "scheduling.progress",
    "Study": "results.study",
    "load": "results.study",
    "pyomo_model": "api.extensive",
    "read": "api.reading",
    "screen": "api.screening",
    "solve": "api.solving",
    "sweep": "api.sweeping",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridhedge' has no attribute {name!r}")
    return getattr(import_module(f"gridhedge.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
