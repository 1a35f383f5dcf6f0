"""A price in the master on using up the last of a branch's rating."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.grid.case import OperatingPoint
from gridhedge.nlp.problem import Constraint
from gridhedge.nlp.terms import Linear, Term
from gridhedge.opf.power import limits_on_flow
from gridhedge.opf.state import StateVariables
from gridhedge.scoring.penalties import assess

_PIECES = 32  # room in the key space


@dataclass(frozen=True, eq=False)
class MarginPrice:
    """Each of the falling `margins` has a price for each per unit by which it is not kept."""

    branch: int
    margins: Floats
    prices: Floats

    def cost(self, overloads: Floats) -> float:
        """`overloads` has every branch's, and a negative one is a margin."""
        return float(self.prices @ (self.margins + overloads[self.branch]).clip(0))


def margin_terms(
    state: StateVariables, listed: Sequence[MarginPrice], point: OperatingPoint
) -> tuple[list[Term], list[Constraint]]:
    """Each branch keeps its widest margin, less what it buys back in pieces of rising price."""
    if not listed:
        return [], []
    branch = np.array([each.branch for each in listed])
    overloads = assess(state.network, point).overload
    widths, prices, start = np.zeros((3, max(len(each.margins) for each in listed), len(listed)))
    for n, each in enumerate(listed):
        own = slice(len(each.margins)), n
        widths[own], prices[own] = -np.diff(each.margins, append=-np.inf), each.prices.cumsum()
        start[own] = (each.margins + overloads[each.branch]).clip(0, widths[own])
    keys = branch * _PIECES + np.arange(len(widths))[:, None]
    bought = state.variables.add("margin", keys.ravel(), 0.0, widths.ravel(), start.ravel())
    widest = np.array([each.margins[0] for each in listed])
    limits = limits_on_flow("margin", state, branch, bought.reshape(keys.shape), widest)
    return [Linear(bought, prices.ravel())], [limits]
