"""Tap changers, which move in whole steps, and phase shifters, which are continuous."""

from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats, Ints
from gridhedge.grid.case import Branches, Case
from gridhedge.grid.equipment.adjustable import Adjustable, Kind
from gridhedge.grid.limits import branch_name

_PLAUSIBLE_RATIOS = 0.5, 2.0


def taps(case: Case) -> tuple[list[Adjustable], list[str]]:
    """Those that can move, and those whose range is bad. With no positions, one is continuous."""
    own, found, bad = case.branches, [], []
    for e in _with_range(own, own.ratio_min, own.ratio_max):
        low, high, count = own.ratio_min[e], own.ratio_max[e], int(own.tap_positions[e])
        filed, plausible = float(abs(own.tap[e])), _PLAUSIBLE_RATIOS
        if not plausible[0] <= low < high <= plausible[1] or count == 1 or count < 0:
            bad.append(f"{branch_name(case, e)}: ratio {low:g} to {high:g} in {count} positions")
        elif count:
            found.append(Adjustable.stepped(Kind.TAP, e, filed, np.linspace(low, high, count)))
        else:
            found.append(Adjustable.continuous(Kind.TAP, e, filed, low, high))
    return found, bad


def shifters(case: Case) -> tuple[list[Adjustable], list[str]]:
    own, found, bad = case.branches, [], []
    for e in _with_range(own, own.shift_min, own.shift_max):
        low, high, filed = own.shift_min[e], own.shift_max[e], float(np.angle(own.tap[e]))
        if -np.pi <= low < high <= np.pi:
            found.append(Adjustable.continuous(Kind.SHIFTER, e, filed, low, high))
        else:
            angles = f"{np.degrees(low):g} to {np.degrees(high):g} degrees"
            bad.append(f"{branch_name(case, e)}: {angles}")
    return found, bad


def with_taps(branches: Branches, kind: Ints, element: Ints, value: Floats) -> Branches:
    """With these ratios and angles. Settings of another kind are passed over."""
    ratio, shift = np.abs(branches.tap), np.angle(branches.tap)
    moved = np.zeros(len(branches), dtype=bool)
    for own, column in ((kind == Kind.TAP, ratio), (kind == Kind.SHIFTER, shift)):
        moved[element[own]] |= np.abs(column[element[own]] - value[own]) > 1e-14
        column[element[own]] = value[own]
    if not moved.any():
        return branches
    return replace(branches, tap=np.where(moved, ratio * np.exp(1j * shift), branches.tap))


def _with_range(branches: Branches, low: Floats, high: Floats) -> list[int]:
    stated = ~(np.isnan(low) & np.isnan(high))
    return [int(e) for e in np.flatnonzero(branches.in_service & stated)]
