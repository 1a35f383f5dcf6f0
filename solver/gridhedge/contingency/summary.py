"""The few figures that are kept for every contingency under every dispatch."""

from enum import IntEnum
from typing import NamedTuple

from gridhedge.arrays import Complexes
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.grid.violations import HARD_TOLERANCE, hard_violation
from gridhedge.runtime.compiling import compiled
from gridhedge.scoring.penalties import SECURE_PENALTY, Assessment


class Source(IntEnum):
    """Where a state came from. Studies store these numbers."""

    NEWTON = 1
    RELIEF = 2
    NLP = 3
    FALLBACK = 4
    FILE = 5
    WARM_START = 6


class Summary(NamedTuple):
    source: int
    penalty: float  # $/h, unweighted
    load_shed_mw: float
    production_shed_mw: float
    reactive_imbalance_mvar: float
    worst_overload_mva: float
    worst_branch: int  # -1 where nothing is overloaded
    lost_load_mw: float  # at buses that went dark
    hard_violation: float

    @property
    def secure(self) -> bool:
        return self.penalty <= SECURE_PENALTY and self.hard_violation <= HARD_TOLERANCE


def summarise(network: Network, base: OperatingPoint, state: Assessment, source: Source) -> Summary:
    mva, (shed, spilled, reactive) = network.case.base_mva, _totals(state.imbalance)
    worst = float(state.overload.max(initial=0.0))
    return Summary(
        source=int(source),
        penalty=state.penalty,
        load_shed_mw=mva * shed,
        production_shed_mw=mva * spilled,
        reactive_imbalance_mvar=mva * reactive,
        worst_overload_mva=mva * worst,
        worst_branch=int(state.overload.argmax()) if worst > 1e-6 else -1,
        lost_load_mw=mva * network.lost_load,
        hard_violation=hard_violation(network, state.point, base),
    )


@compiled
def _totals(imbalance: Complexes) -> tuple[float, float, float]:
    """The active power that is lacking and that is left over, and the reactive of either sign."""
    lacking = spare = reactive = 0.0
    for each in imbalance:
        lacking += max(-each.real, 0.0)
        spare += max(each.real, 0.0)
        reactive += abs(each.imag)
    return lacking, spare, reactive
