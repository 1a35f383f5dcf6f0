"""DC links with two terminals: their range, their losses, and their loss."""

from typing import NamedTuple

import numpy as np

from gridhedge.arrays import Bools, Complexes, Floats, Ints
from gridhedge.grid.case import Case, Change, Outage
from gridhedge.grid.devices import DcTerminals
from gridhedge.grid.equipment.adjustable import Adjustable, Kind


class LinkModel(NamedTuple):
    """A move d of the power at the first terminal adds slope * d + bend * d**2 to what each draws.

    The arrays have a row for the first terminals, and one for the second.
    """

    terminals: Ints
    filed: Floats
    slope: Complexes
    bend: Floats

    def drawn(self, power: Floats) -> Complexes:
        move = power - self.filed
        return self.slope * move + self.bend * move**2


def link_model(case: Case, first: Ints) -> LinkModel:
    """Losses grow by the link's loss rate and by its line's resistance, at its scheduled voltage.

    A line-commutated converter keeps its power factor, and any other its reactive power.
    """
    own = case.devices.dc_terminals
    second = [np.flatnonzero(own.link == own.link[row])[-1] for row in first.tolist()]
    rows, filed = np.array([first, second], dtype=np.int64), own.power.real[first]
    resistance = line_resistance(case, first)
    delivered = 1 - np.nan_to_num(own.loss_rate[first]) - 2 * resistance * filed
    follows = (own.kind[first] == "two-terminal") & (filed != 0)
    reactive = own.power.imag[rows] * follows / np.where(follows, filed, 1.0)
    slope = np.array([np.ones(len(first)), -delivered]) + 1j * reactive
    return LinkModel(rows, filed, slope, np.array([0 * resistance, resistance]))


def line_resistance(case: Case, rows: Ints) -> Floats:
    """In p.u., at the line's scheduled voltage."""
    own = case.devices.dc_terminals
    squared_kv = np.where(own.dc_kv[rows] > 0, own.dc_kv[rows] ** 2, np.inf)
    return np.nan_to_num(own.resistance_ohm[rows]) * case.base_mva / squared_kv


def links(case: Case) -> tuple[list[Adjustable], list[str]]:
    """Those that can move, and those whose range is bad.

    Where a file states no limit, the link may go from its schedule down to zero. One that emulates
    AC has no schedule to move.
    """
    own, found, bad = case.devices.dc_terminals, [], []
    for rows in running_links(own):
        if len(rows) != 2 or own.angle_droop[rows[0]]:
            continue
        first, filed = int(rows[0]), float(own.power[rows[0]].real)
        low = min(filed, 0.0) if np.isnan(own.p_min[first]) else own.p_min[first]
        high = max(filed, 0.0) if np.isnan(own.p_max[first]) else own.p_max[first]
        if not -np.inf < low <= high < np.inf:
            mw = f"{case.base_mva * low:g} to {case.base_mva * high:g} MW"
            bad.append(f"{link_name(case, first)}: {mw}")
            continue
        # The second terminal's own limits, by the losses at the schedule.
        model = link_model(case, rows[:1])
        ends = np.array([own.p_max[rows[1]], own.p_min[rows[1]]]) - own.power[rows[1]].real
        least, most = filed + ends / model.slope[1, 0].real
        each = Adjustable.continuous(
            Kind.LINK, first, filed, np.fmax(low, least), np.fmin(high, most)
        )
        found += [each] * bool(each.span)
    return found, bad


def without_limits(case: Case, movable: list[Adjustable]) -> list[str]:
    own = case.devices.dc_terminals
    rows = [each.element for each in movable if each.kind == Kind.LINK]
    return [link_name(case, row) for row in rows if np.isnan(own.p_max[row])]


def running_links(terminals: DcTerminals) -> list[Ints]:
    """The rows of each."""
    on = terminals.in_service & (terminals.kind != "facts")
    found = [np.flatnonzero(terminals.link == link) for link in np.unique(terminals.link[on])]
    return [rows for rows in found if len(rows) > 1 and on[rows].all()]


def link_name(case: Case, first: int) -> str:
    own = case.devices.dc_terminals
    ends = "-".join(map(str, case.buses.number[own.bus[own.link == own.link[first]]].tolist()))
    return f"DC link {ends} ({own.id[first]})"


def blocked(terminals: DcTerminals, dark: Bools) -> Bools:
    """The terminals of the links that have a dark end."""
    broken = terminals.link[terminals.in_service & dark[terminals.bus]]
    return terminals.in_service & np.isin(terminals.link, broken)


def link_outages(terminals: DcTerminals, numbers: Ints, inside: Bools) -> list[Outage]:
    """The loss of each running link that ends at a bus of `inside`. `numbers` are the buses'."""
    found = {}
    for rows in running_links(terminals):
        buses, name = terminals.bus[rows], str(terminals.id[rows[0]])
        if inside[buses].any():
            label = "_".join(map(str, ["DC", *numbers[buses].tolist(), name]))
            loss = Change("dc link", int(buses[0]), name, removes=True)
            found[loss] = Outage(label, changes=(loss,))
    return list(found.values())
