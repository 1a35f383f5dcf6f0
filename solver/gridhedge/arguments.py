"""Checks on what a user passes in. Each failure is an `InputError` that offers a remedy."""

import functools
import inspect
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from math import isfinite
from numbers import Real
from typing import Any, ParamSpec, TypeVar

from gridhedge.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def suggest(given: object, choices: Iterable[object], otherwise: str = "") -> str:
    """A question that offers the nearest choices, if any is near."""
    known = {str(each).lower(): each for each in choices}
    near = [repr(known[each]) for each in get_close_matches(str(given).lower(), known)]
    return f"Did you mean {' or '.join(near)}?" if near else otherwise


def check_choice(what: str, given: object, choices: Iterable[str]) -> None:
    choices = list(choices)
    if not (isinstance(given, str) and given in choices):
        advice = f"{suggest(given, choices)} Choose {' or '.join(choices)}.".strip()
        raise InputError(f"There is no {what} {given!r}. {advice}")


def check_kind(what: str, given: object, kind: type, remedy: str) -> None:
    if not isinstance(given, kind):
        raise InputError(f"A {what} is needed, not a {type(given).__name__}. {remedy}")


def finite(what: str, given: Any) -> float:
    if not (isinstance(given, Real) and isfinite(given)):
        raise InputError(f"The {what} is {given!r}. Give a finite number.")
    return float(given)


def positive(what: str, given: Any) -> float:
    if not (isinstance(given, Real) and isfinite(given) and float(given) > 0):
        raise InputError(f"The {what} is {given!r}. Give a finite number above zero.")
    return float(given)


def several(what: str, given: Any) -> list[Any]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"{what} is {given!r}. Give a list, even of one.")
    return list(given)


def public(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Answer a misspelt, missing or surplus argument with an `InputError`."""
    signature = inspect.signature(function)
    names = [name for name in signature.parameters if name not in ("self", "cls")]

    @functools.wraps(function)
    def checked(*values: Arguments.args, **named: Arguments.kwargs) -> Result:
        try:
            signature.bind(*values, **named)
        except TypeError as error:
            unknown = next((name for name in named if name not in names), "")
            advice = suggest(unknown, names, f"Its arguments: {', '.join(names) or 'none'}.")
            raise InputError(f"{function.__name__}(): {error}. {advice}") from None
        return function(*values, **named)

    return checked
