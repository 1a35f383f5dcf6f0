"""What each warning bears on, so that a command shows only those that bear on its result."""

from collections.abc import Iterable
from enum import IntEnum, auto
from typing import Literal, Self

Task = Literal["analysis", "acopf", "strict", "penalised"]


class Concern(IntEnum):
    """The gravest first."""

    RULES = auto()  # by which the whole case is read
    OMISSION = auto()  # data or limits that are left out, so that a violation may go unseen
    RESULT = auto()  # an assumption on which any result depends
    OUTAGES = auto()  # one on which only the outages depend
    COSTS = auto()  # one on which only an optimisation depends
    NLP = auto()  # a simplification that only the ACOPF and the penalised problem make
    DETAIL = auto()  # how something was read, where that is what its format means


_IRRELEVANT: dict[Task, set[Concern]] = {
    "analysis": {Concern.COSTS, Concern.NLP, Concern.DETAIL},
    "acopf": {Concern.OUTAGES, Concern.DETAIL},
    "strict": {Concern.NLP, Concern.DETAIL},
    "penalised": {Concern.DETAIL},
}


class Notice(str):
    """The text of a warning, with what it bears on."""

    __slots__ = ("about",)
    about: Concern

    def __new__(cls, text: str, about: Concern = Concern.RESULT) -> Self:
        notice = super().__new__(cls, text)
        notice.about = about
        return notice


def warnings_for(warnings: Iterable[str], task: Task) -> list[str]:
    """Those that bear on a task, and then a count of the rest. Plain text bears on every task."""
    warnings = list(warnings)
    shown = [x for x in warnings if not (isinstance(x, Notice) and x.about in _IRRELEVANT[task])]
    if rest := len(warnings) - len(shown):
        shown.append(f"Other notes on how the case was read: {rest:,}. `gridhedge check` has them.")
    return shown
