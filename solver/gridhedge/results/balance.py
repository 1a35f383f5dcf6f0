"""Load that is not served: in the base case, and where an outage cuts it off."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.grid.case import Case
from gridhedge.grid.islands import cut_off_by
from gridhedge.grid.network import Network
from gridhedge.store.record import Record

LEAST_MW = 0.01  # less is the solvers' rounding


def unserved_mw(case: Case, dispatch: Dispatch) -> float:
    return case.base_mva * float((-dispatch.base.imbalance.real).clip(0).sum()) + 0.0


def imbalance_warnings(record: Record) -> list[str]:
    """If the base case does not balance: by how much, where and why. Limits are to blame only at an
    optimum."""
    case, dispatch = record.case, record.scacopf
    optimal = dispatch.prices is not None or record.findings is not None
    imbalance, said = case.base_mva * dispatch.base.imbalance, []
    for values, unit, what in (
        (-imbalance.real, "MW", "of load go unserved"),
        (imbalance.real, "MW", "of generation have nowhere to go"),
        (np.abs(imbalance.imag), "Mvar", "are unbalanced"),
    ):
        if (total := values.clip(0).sum()) >= LEAST_MW:
            bus = int(values.argmax())
            cause = _cause(case, bus, unit, imbalance[bus].real < 0, optimal)
            said.append(
                f"The base case does not balance: {total:,.2f} {unit} {what}, most at bus "
                f"{case.buses.number[bus]}. {cause}".rstrip()
            )
    return said


def _cause(case: Case, bus: int, unit: str, short: bool, optimal: bool) -> str:
    network, units, mva = Network(case), case.generators, case.base_mva
    island = network.island == network.island[bus]
    own, load = network.on & island[units.bus], mva * case.buses.load.real[island].sum()
    where = "" if island[case.buses.in_service].all() else " in its island"
    most, least = mva * units.p_max[own].sum(), mva * units.p_min[own].sum()
    against = f"for {load:,.2f} MW of load."
    if unit == "Mvar":
        return "The units and shunts nearby cannot hold the voltages within their limits." * optimal
    if short and most < 1.02 * load:  # losses take the rest
        return f"The running units{where} have a capacity of {most:,.2f} MW, {against}"
    if not short and least > load:
        return f"The running units{where} give at least {least:,.2f} MW, {against}"
    if not optimal:
        return ""
    return "The capacity is there, but limits on branches, voltages or interfaces stand in the way."


def load_cut_off(case: Case) -> dict[str, Any]:
    """How many outages leave load outside the main network, and the most that one does."""
    load = case.base_mva * case.demand
    lost = [0.0, *(float(load[cut_off_by(case, each)].sum()) for each in case.outages)]
    return {"outages_dropping_load": int(np.count_nonzero(lost)), "worst_load_lost_mw": max(lost)}


def load_warnings(cut_off: Mapping[str, Any]) -> list[str]:
    if not (count := cut_off["outages_dropping_load"]):
        return []
    outages = "1 outage cuts" if count == 1 else f"{count:,} outages cut"
    amount = f"{'up to ' * (count > 1)}{cut_off['worst_load_lost_mw']:,.2f} MW"
    return [f"{outages} load off from the main network: {amount}. No dispatch can prevent that."]
