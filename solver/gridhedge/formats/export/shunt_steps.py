"""Switched shunts whose setting lies between two steps.

PSS/E takes BINIT as it stands while shunts are locked, but PowSyBl moves it to the nearest step.
"""

from dataclasses import replace

import numpy as np

from gridhedge.formats.text.report import Report
from gridhedge.grid.case import Case
from gridhedge.grid.devices import SHUNT_BLOCKS, FixedShunts

CONTINUOUS = 2  # RAW's MODSW
_ON_A_STEP = 1e-5  # p.u.: what is left over moves no voltage by more than about as much
_IDS = [f"{letter}{digit}" for letter in "GHJKLMNPQR" for digit in "123456789"]

Blocks = list[tuple[float, float]]  # the number of steps, and the size of each


def on_steps(case: Case, report: Report) -> Case:
    """The same state, with each free switched shunt on a step.

    A continuous shunt's block is divided at the setting, which leaves its range as it was. One
    with real steps keeps them, and a new fixed shunt beside it makes up the difference.
    """
    shunts, fixed, number = (
        case.devices.switched_shunts,
        case.devices.fixed_shunts,
        case.buses.number,
    )
    setting, steps, sizes = shunts.setting.copy(), shunts.steps.copy(), shunts.step_size.copy()
    rest, divided = np.zeros(len(case.buses)), []
    for k in np.flatnonzero(shunts.in_service & ~shunts.locked).tolist():
        blocks = [(n, b) for n, b in zip(steps[k].tolist(), sizes[k].tolist(), strict=True) if n]
        if continuous := not blocks:
            blocks = [(1, b) for b in (shunts.b_min[k], shunts.b_max[k]) if b]
        step, parts = _nearest_step(blocks, setting[k]), _divided(blocks, setting[k])
        if abs(setting[k] - step) > _ON_A_STEP:
            if (continuous or shunts.mode[k] == CONTINUOUS) and 0 < len(parts) <= SHUNT_BLOCKS:
                blocks = parts
                divided.append(int(number[shunts.bus[k]]))
            else:
                rest[shunts.bus[k]] += setting[k] - step
                setting[k] = step
        steps[k], sizes[k] = np.array(blocks + [(0, 0)] * (SHUNT_BLOCKS - len(blocks))).T
    at, taken = np.flatnonzero(rest), set(zip(fixed.bus.tolist(), fixed.id.tolist(), strict=True))
    ids = [next(name for name in _IDS if (bus, name) not in taken) for bus in at.tolist()]
    report.name(
        "Buses whose continuous switched shunt has a block divided at its setting, for programs "
        "that round to a step",
        divided,
    )
    report.name(
        "Buses whose switched shunt is between two steps in the study, and is written at the "
        "nearer, with the rest as a new fixed shunt",
        number[at].tolist(),
    )
    added = FixedShunts.of(bus=at, id=np.array(ids, dtype=np.str_), admittance=1j * rest[at])
    devices = replace(
        case.devices,
        switched_shunts=replace(shunts, setting=setting, steps=steps, step_size=sizes),
        fixed_shunts=fixed.joined(added),
    )
    return replace(case, recorded=replace(case.recorded, b=case.recorded.b - rest)).with_devices(
        devices
    )


def _nearest_step(blocks: Blocks, setting: float) -> float:
    """Reactors, or else capacitors, come on in the order of their blocks."""
    total = 0.0
    for count, size in blocks:
        if size * setting > 0:
            wanted = round((setting - total) / size)
            total += size * min(max(wanted, 0), count)
            if wanted < count:
                break
    return total


def _divided(blocks: Blocks, setting: float) -> Blocks:
    """With the block in which the setting lies as two steps. Empty if it is out of range."""
    left = setting
    for k, (count, size) in enumerate(blocks):
        if size * setting > 0:
            if abs(left) < abs(count * size):
                return [*blocks[:k], (1, left), (1, count * size - left), *blocks[k + 1 :]]
            left -= count * size
    return []
