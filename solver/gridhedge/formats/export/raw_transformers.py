"""The transformer records of a new RAW file, in per unit on the system base."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridhedge.arrays import Bools
from gridhedge.formats.export.comparison import three_ratings
from gridhedge.formats.psse.transformers import FOR_MW
from gridhedge.formats.text.report import Report
from gridhedge.grid.case import Case

SOLE_OWNER = [1, 0, 1, 0, 1, 0, 1]  # the fields that follow the first owner's number
_STATUS = {(1, 1, 1): 1, (1, 0, 1): 2, (1, 1, 0): 3, (0, 1, 1): 4}

Row = list[Any]


def three_winding_status(closed: Bools) -> int:
    """STAT for these windings. It has no code for one alone."""
    one, two, three = map(int, closed)
    return _STATUS.get((one, two, three), 0)


class Transformers:
    """Star points go back into three-winding records. `listed_buses` need records of their own."""

    def __init__(self, case: Case, circuits: list[str], report: Report) -> None:
        self._case, self._circuits, self._ratings = case, circuits, three_ratings(case)
        self.listed_buses, self._legs = len(case.buses), np.empty((0, 3), dtype=np.int64)
        listed, branches = case.listed_buses or len(case.buses), case.branches
        legs = np.flatnonzero(branches.destination >= listed)
        stars = np.repeat(np.arange(listed, len(case.buses)), 3)
        if np.array_equal(branches.destination[legs], stars) and self._fit(legs, listed):
            self.listed_buses, self._legs = listed, legs.reshape(-1, 3)
        report.count("Star points written as buses", self.listed_buses - listed)

    def rows(self) -> Iterator[Row]:
        case, branches = self._case, self._case.branches
        bus, z, state = case.buses.number, 1 / branches.series, case.recorded
        for e in np.setdiff1d(np.flatnonzero(branches.is_transformer), self._legs).tolist():
            ends = [bus[branches.origin[e]], bus[branches.destination[e]], 0]
            yield self._head(e, ends, int(branches.in_service[e]))
            yield [z[e].real, z[e].imag, case.base_mva]
            yield self._winding(e)
            yield [1, 0]
        for legs in self._legs:
            status, star = (
                three_winding_status(branches.in_service[legs]),
                branches.destination[legs[0]],
            )
            yield self._head(legs[0], bus[branches.origin[legs]].tolist(), status)
            pairs = [(x.real, x.imag, case.base_mva) for x in z[legs] + z[np.roll(legs, -1)]]
            yield [*np.ravel(pairs), state.v[star], np.degrees(state.theta[star])]
            yield from map(self._winding, legs)

    def _fit(self, legs: np.ndarray, listed: int) -> bool:
        """Whether three-winding records can say all that there is at the star points."""
        case, branches = self._case, self._case.branches
        at_buses = [case.generators.bus, *(table.bus for table in vars(case.devices).values())]
        return bool(
            (np.concatenate([branches.origin, *at_buses]) < listed).all()
            and branches.is_transformer[legs].all()
            and not branches.origin_shunt[legs.reshape(-1, 3)[:, 1:]].any()
            and (branches.in_service[legs].reshape(-1, 3).sum(axis=1) != 1).all()
        )

    def _head(self, e: int, buses: Row, status: int) -> Row:
        branches = self._case.branches
        magnetising = branches.origin_shunt[e]
        return [
            *(*buses, self._circuits[e], 1, 1, 1, magnetising.real, magnetising.imag, 2, "''"),
            *(status, branches.owner[e] or 1, *SOLE_OWNER, "''"),
        ]

    def _winding(self, e: int) -> Row:
        case, branches = self._case, self._case.branches
        mode, regulated, tap = branches.tap_mode[e], branches.regulated_bus[e], branches.tap[e]
        bus = case.buses.number[regulated] * (regulated >= 0)
        span = [branches.ratio_max[e], branches.ratio_min[e]]
        if abs(mode) in FOR_MW:
            span = np.degrees([branches.shift_max[e], branches.shift_min[e]]).tolist()
        band = [branches.tap_v_max[e], branches.tap_v_min[e]]
        if abs(mode) > 1:
            band = [case.base_mva * x[e] for x in (branches.tap_flow_max, branches.tap_flow_min)]
        limits = np.where(np.isnan(span + band), [1.1, 0.9, 1.1, 0.9], span + band)
        return [
            *(abs(tap), 0, np.degrees(np.angle(tap)), *self._ratings[:, e], mode),
            *(-bus if branches.regulates_origin_side[e] else bus, *limits),
            *(branches.tap_positions[e] or 33, 0, 0, 0, 0),
        ]
