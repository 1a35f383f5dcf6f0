"""What a contingency's changes do to loads, shunts and the units' set-points."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridhedge.arrays import Bools, Complexes, Floats, Ints
from gridhedge.errors import InputError
from gridhedge.grid.case import Case, Change, Outage
from gridhedge.grid.devices import Device, FixedShunts, Loads, spare_ids

EMBEDDED = "~DG"  # ends the id of the negative load that is a load's distributed generation


class _Step(NamedTuple):
    """The derivatives of one change in the outputs."""

    units: Ints
    kept: Floats  # the share of each of their outputs that stays
    takers: Ints
    shares: Floats
    free: Bools  # the takers that end within their limits


class Changes:
    """One outage's changes, made in their order.

    Attributes
    ----------
    load, shunt : the new totals at each bus.
    removed_load : the active power of the loads that were disconnected.
    shunts_on : the buses that keep their switched susceptance.
    held : the units whose output a change sets, and which therefore do not respond.
    """

    def __init__(self, case: Case, outage: Outage) -> None:
        self._case, self._changes, self.devices = case, outage.changes, case.devices
        self.removed_load, self.shunts_on = 0.0, np.ones(len(case.buses), dtype=bool)
        self.held = np.zeros(len(case.generators), dtype=bool)
        self._added = [self._make(change) for change in outage.changes]
        totals = self.devices.totals(len(case.buses))
        self.load: Complexes = totals["load"]
        self.shunt: Complexes = totals["shunt"]

    def outputs(self, p: Floats, on: Bools) -> Floats:
        """The units' set-points after the changes. `on` has those that still run."""
        return self._redispatched(p, on)[0]

    def in_base_outputs(self, gradient: Complexes, p: Floats, on: Bools) -> Complexes:
        """Rows of gradients in those set-points, as gradients in the outputs `p` before."""
        gradient = gradient.copy()
        for step in reversed(self._redispatched(p, on)[1]):
            gradient[:, step.takers] *= step.free
            taken = gradient[:, step.takers] @ step.shares
            gradient[:, step.units] *= step.kept
            gradient[:, step.units] += np.outer(taken, 1 - step.kept)
        return gradient

    def _redispatched(self, p: Floats, on: Bools) -> tuple[Floats, list[_Step]]:
        p, generators, steps = p.copy(), self._case.generators, []
        for change, lacking in zip(self._changes, self._added, strict=True):
            units, kept = self._units(change), np.empty(0)
            units = units[on[units] | change.removes]
            if len(units):
                high = np.maximum(generators.p_max[units], 0.0)
                size = high if high.any() else np.ones(len(units))
                wanted = change.factor * p[units] + change.amount * size / size.sum()
                new = wanted.clip(np.minimum(generators.p_min[units], 0.0), high)
                kept, lacking = change.factor * (new == wanted), float((p[units] - new).sum())
                p[units] = new
            takers, shares = np.array(change.takers, dtype=np.int64), np.array(change.shares)
            able = on[takers] & ~self.held[takers]
            takers, shares = takers[able], shares[able]
            shares = shares / shares.sum() if len(takers) else shares
            wanted = p[takers] + shares * lacking
            p[takers] = wanted.clip(generators.p_min[takers], generators.p_max[takers])
            steps.append(_Step(units, kept, takers, shares, p[takers] == wanted))
        return p, steps

    def _units(self, change: Change) -> Ints:
        if change.what != "generation":
            return np.empty(0, dtype=np.int64)
        return np.flatnonzero(_chosen(self._case.generators, change))

    def _make(self, change: Change) -> float:
        """Returns the active load that it adds."""
        if change.what == "generation":
            self.held[self._units(change)] = True
        elif change.what == "switched shunt":
            switched = self.devices.switched_shunts
            chosen = _chosen(switched, change)
            self.shunts_on[change.bus] &= not (chosen & ~switched.locked).any()
            self.devices = replace(self.devices, switched_shunts=_without(switched, chosen))
        elif change.what == "dc link":
            links = self.devices.dc_terminals
            chosen = np.isin(links.link, links.link[_chosen(links, change)])
            self.devices = replace(self.devices, dc_terminals=_without(links, chosen))
        elif change.what in ("shunt", "active shunt"):
            self.devices = replace(
                self.devices, fixed_shunts=_changed_shunts(self.devices.fixed_shunts, change)
            )
        else:
            before = self.devices.loads
            self.devices = replace(self.devices, loads=_changed_loads(before, change))
            added = _active(self.devices.loads) - _active(before)
            removed = before.rows(before.in_service & ~self.devices.loads.in_service[: len(before)])
            self.removed_load += float((removed.power + removed.admittance).real.clip(0).sum())
            return added
        return 0.0


def _chosen(table: Any, change: Change) -> Bools:
    chosen: Bools = table.in_service & (table.bus == change.bus)
    return chosen & (table.id == change.id) if change.id else chosen


def _without(table: Any, chosen: Bools) -> Any:
    return replace(table, in_service=table.in_service & ~chosen)


def _active(loads: Loads) -> float:
    return float((loads.power + loads.admittance).real[loads.in_service].sum())


def _with_new(table: Device, bus: int, **values: complex) -> Any:
    if not any(values.values()):
        return table
    at, columns = np.array([bus]), {name: np.array([x + 0j]) for name, x in values.items()}
    return table.joined(table.of(bus=at, id=spare_ids(table, at), **columns))


def _changed_loads(loads: Loads, change: Change) -> Loads:
    """A change in MW takes no load below zero. That of a whole load keeps its power factor.

    Distributed generation is lost with its load, and follows no other change.
    """
    chosen = _chosen(loads, change)
    if change.id and (~loads.is_motor & (loads.bus == change.bus) & (loads.id == change.id)).any():
        chosen &= ~loads.is_motor  # motors have ids of their own
    if change.removes:
        return _without(loads, chosen | _chosen(loads, replace(change, id=change.id + EMBEDDED)))
    chosen &= ~np.strings.endswith(loads.id, EMBEDDED)
    power, admittance = loads.power.copy(), loads.admittance.copy()
    if change.what == "reactive load":
        factor, added = change.factor, 1j * change.amount
    else:
        present = float((power + admittance).real[chosen].sum())
        factor, added = change.factor, complex(max(change.amount, 0.0))
        if present > 0:
            factor, added = max(factor + change.amount / present, 0.0), 0j
        elif present < 0:
            added = complex(change.amount)
    for values in (power, admittance):
        values.real[chosen] *= 1.0 if change.what == "reactive load" else factor
        values.imag[chosen] *= 1.0 if change.what == "active load" else factor
    new = _with_new(replace(loads, power=power, admittance=admittance), change.bus, power=added)
    if change.to_bus < 0:
        return new
    left = (loads.power - power).sum() - added, (loads.admittance - admittance).sum()
    return _with_new(new, change.to_bus, power=left[0], admittance=left[1])


def _changed_shunts(shunts: FixedShunts, change: Change) -> FixedShunts:
    """MW change the conductance, and Mvar the susceptance. A factor alone scales both."""
    chosen = _chosen(shunts, change)
    if change.removes:
        return _without(shunts, chosen)
    admittance, active = shunts.admittance.copy(), change.what == "active shunt"
    admittance.real[chosen] *= change.factor if active or not change.amount else 1.0
    admittance.imag[chosen] *= 1.0 if active else change.factor
    added = change.amount * (1 + 0j if active else 1j)
    new = _with_new(replace(shunts, admittance=admittance), change.bus, admittance=added)
    if change.to_bus < 0:
        return new
    return _with_new(new, change.to_bus, admittance=(shunts.admittance - admittance).sum() - added)


def amount_unit(what: str) -> str:
    """Of a change's amount."""
    return "MW" if what in ("load", "active load", "active shunt", "generation") else "Mvar"


def moves_setpoints(outage: Outage) -> bool:
    """Whether it sets outputs or switched shunts, which the penalised problem cannot follow."""
    return any(x.what in ("generation", "switched shunt") or x.takers for x in outage.changes)


def check_penalised(outages: Iterable[Outage]) -> None:
    if labels := [outage.label for outage in outages if moves_setpoints(outage)]:
        more = f" and {len(labels) - 5:,} more" if len(labels) > 5 else ""
        raise InputError(
            "The penalised problem cannot change generation, follow a dispatch block or remove a "
            f"switched shunt, as these contingencies do: {', '.join(labels[:5])}{more}. Use the "
            "analysis or strict security, or leave them out of the list."
        )
