"""Switched shunts whose setting is not one of their steps.

PSS/E takes BINIT as it stands while shunts are locked. PowSyBl moves it to the nearest step and,
in a shunt of reactors and capacitors, counts the capacitors' steps with all the reactors on.
"""

from dataclasses import replace

import numpy as np

from gridhedge.formats.text.report import Report
from gridhedge.grid.case import Case
from gridhedge.grid.devices import SHUNT_BLOCKS, FixedShunts, spare_ids
from gridhedge.grid.equipment.shunts import CONTINUOUS

_ON_A_STEP = 1e-5  # p.u.: what is left over moves no voltage by more than about as much
_DIVIDED = (
    "Buses whose continuous switched shunt has a block divided at its setting, for programs that "
    "round to a step"
)
_MOVED = (
    "Buses whose continuous switched shunt has its setting as a new fixed shunt, and its range "
    "counted from there, for programs that round to a step"
)
_ROUNDED = (
    "Buses whose switched shunt is at none of its steps, and is written at one, with the rest as a "
    "new fixed shunt"
)
_MISREAD = "Buses with reactors and capacitors in one switched shunt, whose step PowSyBl misreads"

Blocks = list[tuple[float, float]]  # the number of steps, and the size of each


def on_steps(case: Case, report: Report, all_continuous: bool = False) -> Case:
    """The same state, with each switched shunt on a step. New fixed shunts follow the others.

    `all_continuous` is the competition's rule.
    """
    shunts, fixed = case.devices.switched_shunts, case.devices.fixed_shunts
    setting, steps, sizes = shunts.setting.copy(), shunts.steps.copy(), shunts.step_size.copy()
    low, high = shunts.b_min.copy(), shunts.b_max.copy()
    for k in np.flatnonzero(shunts.in_service).tolist():
        blocks = [(n, b) for n, b in zip(steps[k].tolist(), sizes[k].tolist(), strict=True) if n]
        continuous = not shunts.locked[k] and (
            all_continuous or shunts.mode[k] == CONTINUOUS or not blocks
        )
        blocks = blocks or [(1, b) for b in (low[k], high[k]) if b]
        setting[k], blocks, said = _on_a_step(setting[k], blocks, continuous, shunts.locked[k])
        steps[k], sizes[k] = np.array(blocks + [(0, 0)] * (SHUNT_BLOCKS - len(blocks))).T
        if said == _MOVED:
            low[k], high[k] = low[k] - shunts.setting[k], high[k] - shunts.setting[k]
        if said:
            report.name(said, [case.buses.number[shunts.bus[k]]])
    rest, count = shunts.setting - setting, len(case.buses)
    at = np.unique(shunts.bus[rest != 0])
    admittance = 1j * shunts.total(rest, count)[at]
    added = FixedShunts.of(bus=at, id=spare_ids(fixed, at), admittance=admittance)
    stepped = replace(shunts, setting=setting, steps=steps, step_size=sizes, b_min=low, b_max=high)
    b = case.recorded.b - shunts.total(rest * ~shunts.locked, count).real
    return replace(case, recorded=replace(case.recorded, b=b)).with_devices(
        replace(case.devices, switched_shunts=stepped, fixed_shunts=fixed.joined(added))
    )


def _on_a_step(
    setting: float, blocks: Blocks, continuous: bool, locked: bool
) -> tuple[float, Blocks, str]:
    """The setting and the blocks to write, and what to tell the user. Real steps never change."""
    low, high = (sum(n * b for n, b in blocks if side * b > 0) for side in (-1, 1))
    misread, step = low < 0 and setting > _ON_A_STEP, _nearest_step(blocks, setting)
    if abs(setting - step) <= _ON_A_STEP and not (misread and (continuous or locked)):
        return setting, blocks, _MISREAD if misread else ""
    if continuous and low <= setting <= high + _ON_A_STEP:
        parts = _divided(blocks, setting)
        if not misread and 0 < len(parts) <= SHUNT_BLOCKS:
            return setting, parts, _DIVIDED
        ends = low - setting, high - setting
        return 0.0, [(1, b) for b in ends if abs(b) > 1e-12], _MOVED
    return 0.0 if misread else step, blocks, _ROUNDED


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
