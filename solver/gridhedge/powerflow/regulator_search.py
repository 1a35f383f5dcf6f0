"""A careful search for the regulators' modes, where switching between iterations has failed.

Each set of modes gets a power flow of its own. It begins with every regulator at its set-point,
which is the set that is farthest from collapse. Switches that raise voltages come first, and those
that lower them only once none of the others is left. The voltages then approach the highest sound
state from above, and so do not collapse on the way to it.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from gridhedge.arrays import Bools, Complexes, Ints
from gridhedge.grid.case import OperatingPoint
from gridhedge.powerflow.flow import PowerFlow
from gridhedge.powerflow.guesses import flat_guess, linear_guess
from gridhedge.powerflow.newton import Iterate
from gridhedge.powerflow.switching import AT_Q_MAX, AT_Q_MIN, REGULATING
from gridhedge.powerflow.tuning import MODE_TRIALS
from gridhedge.runtime import watchdog


class Found(NamedTuple):
    sound: Iterate | None
    nearest: OperatingPoint | None  # the last stable solution, though some modes are wrong in it
    limited: Bools  # the buses that were put at a reactive limit on the way
    wrong: Bools  # those whose modes are wrong in `nearest`


def search_modes(flow: PowerFlow, start: OperatingPoint, planned: Complexes | None = None) -> Found:
    """With `planned` added to the load, it is a step from a sound start, whose modes come first."""
    regulated, nearest, tried = flow.holding.regulated, None, set[bytes]()
    limited, wrong = np.zeros((2, len(regulated)), dtype=bool)
    starts = _starts(flow, start) if planned is None else _present_modes(flow, start)
    for first, point in starts:
        if point is not start and nearest:  # another guess is of use only if none has served
            continue
        waiting = [first]
        while waiting and len(tried) < MODE_TRIALS:
            mode = waiting.pop(0)
            if mode.tobytes() in tried and (point is start or point is nearest):
                continue
            watchdog.pulse()
            tried.add(mode.tobytes())
            limited |= regulated & (mode != REGULATING)
            at, solved = flow.run(point, start.b, 0j if planned is None else planned, mode=mode)
            if not (solved and flow.is_stable(at)):
                continue
            if not (wrong := (wanted := flow.wanted_modes(at)) != mode).any():
                return Found(at, nearest, limited, wrong)
            nearest = point = replace(start, v=at.v, theta=at.theta, delta=flow.droop.delta)
            waiting = _next_modes(mode, wanted, regulated)
    return Found(None, nearest, limited, wrong)


def _starts(flow: PowerFlow, start: OperatingPoint) -> Iterator[tuple[Ints, OperatingPoint]]:
    holding = flow.modes(flow.base.v)
    yield holding, start
    # A file's voltages may be far from its set-points, or past the nose of the PV curve. Beside a
    # series capacitor, so may the state before an outage be for the damaged grid.
    if flow.network.outage is None or flow.equations.has_negative_reactance:
        yield holding, linear_guess(flow, start)
    if flow.network.outage is None:
        yield holding, flat_guess(flow, start)
    # A plant that has lost its hold on a remote bus runs to one limit or the other.
    weak, holding = flow.without_hold(start), holding.copy()
    holding[weak] = flow.modes(start.v)[weak]
    yield holding, start
    for bus, mode in product(weak.tolist(), (AT_Q_MAX, AT_Q_MIN)):
        yield np.where(np.arange(len(holding)) == bus, mode, holding), start


def _present_modes(flow: PowerFlow, start: OperatingPoint) -> list[tuple[Ints, OperatingPoint]]:
    present = flow.modes(start.v)
    return [(present, start), (np.where(present == AT_Q_MIN, REGULATING, present), start)]


def _next_modes(mode: Ints, wanted: Ints, regulated: Bools) -> list[Ints]:
    """In the order in which to try them."""
    raising = (wanted != mode) & ((mode == AT_Q_MIN) | (wanted == AT_Q_MIN))
    raises = raising.any()
    switched = np.where(raising, wanted, mode) if raises else wanted
    # If the voltages then run away, the regulators at the opposite limit take over.
    opposite = regulated & (switched == (AT_Q_MAX if raises else AT_Q_MIN))
    return [switched, np.where(opposite, REGULATING, switched)]
