"""Security-constrained AC optimal power flow.

The names in `__all__` are the public API. No submodule is part of it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridhedge.errors import GridhedgeError, InputError, SolveError

if TYPE_CHECKING:
    from gridhedge.api.analysing import analyse, analyze
    from gridhedge.api.base_case import acopf
    from gridhedge.api.cases import bound, check
    from gridhedge.api.evaluating import verify
    from gridhedge.api.extensive import pyomo_model
    from gridhedge.api.reading import read
    from gridhedge.api.scoring import score
    from gridhedge.api.screening import screen
    from gridhedge.api.solving import solve
    from gridhedge.api.sweeping import sweep
    from gridhedge.api.writing_back import write_back
    from gridhedge.case.case import Case
    from gridhedge.results.analysis.analysis import Analysis
    from gridhedge.results.inspection import Inspection
    from gridhedge.results.study import Study, load
    from gridhedge.scheduling.progress import Progress

__all__ = [
    "Analysis",
    "Case",
    "GridhedgeError",
    "InputError",
    "Inspection",
    "Progress",
    "SolveError",
    "Study",
    "acopf",
    "analyse",
    "analyze",
    "bound",
    "check",
    "load",
    "pyomo_model",
    "read",
    "score",
    "screen",
    "solve",
    "sweep",
    "verify",
    "write_back",
]

# Loaded on first use: numba, dask and pandas take seconds to import.
_HOMES = {
    "Analysis": "results.analysis.analysis",
    "Case": "case.case",
    "Inspection": "results.inspection",
    "Progress": "scheduling.progress",
    "Study": "results.study",
    "acopf": "api.base_case",
    "analyse": "api.analysing",
    "analyze": "api.analysing",
    "bound": "api.cases",
    "check": "api.cases",
    "load": "results.study",
    "pyomo_model": "api.extensive",
    "read": "api.reading",
    "score": "api.scoring",
    "screen": "api.screening",
    "solve": "api.solving",
    "sweep": "api.sweeping",
    "verify": "api.evaluating",
    "write_back": "api.writing_back",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridhedge' has no attribute {name!r}")
    return getattr(import_module(f"gridhedge.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
