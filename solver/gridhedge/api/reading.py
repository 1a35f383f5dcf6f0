"""`gridhedge.read`: the readers' entry point, giving the public kind of case."""

import functools
import inspect
from collections.abc import Callable

from gridhedge.arguments import Arguments, public
from gridhedge.case.case import Case, as_public
from gridhedge.formats.sources import read_case
from gridhedge.grid import case as grid


def _published(reader: Callable[Arguments, grid.Case]) -> Callable[Arguments, Case]:
    @functools.wraps(reader, assigned=("__doc__",))
    def read(*values: Arguments.args, **named: Arguments.kwargs) -> Case:
        return as_public(reader(*values, **named))

    read.__signature__ = inspect.signature(reader).replace(return_annotation=Case)  # type: ignore[attr-defined]
    return public(read)


read = _published(read_case)
