"""The base point of a solved Pyomo model, checked against the case's hard limits."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridhedge.arrays import Bools, Floats
from gridhedge.errors import InputError
from gridhedge.extensive.controls import Block
from gridhedge.extensive.model import Ids, base_values, chosen
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.limits import branch_name, unit_name
from gridhedge.grid.network import Network
from gridhedge.grid.physics import branch_flows
from gridhedge.grid.violations import HARD_TOLERANCE


def is_untouched(model: Block) -> bool:
    """Whether the base case still has the values that it was built with."""
    return base_values(model) == model._start


def matches(case: Case, model: Block) -> bool:
    """Whether `build` made this model, from a case with the same elements in service."""
    if not hasattr(model, "_start"):
        return False
    k, ids = model.base, Ids(case)
    return all(
        set(index) == set(chosen(names, table.in_service))
        for index, names, table in (
            (k.N, ids.buses, case.buses),
            (k.G, ids.units, case.generators),
            (k.E, ids.branches, case.branches),
        )
    )


def base_point(case: Case, model: Block) -> OperatingPoint:
    """The values of the base block. A bus out of service keeps the file's voltage."""
    k, ids, buses = model.base, Ids(case), case.buses
    live, on = buses.in_service, case.generators.in_service

    def read(variable: Any, names: list[Any], used: Bools, otherwise: Any) -> Any:
        values = np.where(used, 0.0, otherwise)
        values[used] = np.array([variable[key].value for key in chosen(names, used)], dtype=float)
        return values

    return OperatingPoint(
        read(k.v, ids.buses, live, np.clip(case.recorded.v, buses.v_min, buses.v_max)),
        read(k.theta, ids.buses, live, case.recorded.theta),
        read(k.b, ids.buses, live, 0.0),
        read(k.p, ids.units, on, 0.0),
        read(k.q, ids.units, on, 0.0),
    )


def within_limits(case: Case, point: OperatingPoint) -> OperatingPoint:
    """Refuse a breach of a hard limit, and clip away what a solver's tolerance left."""
    network, buses, units, branches = Network(case), case.buses, case.generators, case.branches
    mva, on, closed = case.base_mva, network.on, network.closed

    def check(
        what: Callable[[int], str], value: Floats, low: Floats, high: Floats, unit: str
    ) -> Floats:
        breach = np.maximum(low - value, value - high)
        if breach.max(initial=0.0) > HARD_TOLERANCE:
            i, scale = int(breach.argmax()), {"p.u.": 1, "degrees": 180 / np.pi}.get(unit, mva)
            raise InputError(
                f"In the model, {what(i)} is {scale * value[i]:.8g} {unit}, outside its hard "
                f"limits of {scale * low[i]:g} to {scale * high[i]:g}. Check that the solver "
                "converged. To change a limit, edit the case and not the model."
            )
        return np.clip(value, low, high)

    def at_bus(quantity: str) -> Callable[[int], str]:
        return lambda i: f"the {quantity} at bus {buses.number[i]}"

    def of_unit(i: int) -> str:
        return f"the output of {unit_name(case, i)}"

    if not np.isfinite(np.r_[point.v, point.theta, point.b, point.p, point.q]).all():
        raise InputError(
            "The model's base case lacks some values. Check that the solver converged."
        )
    point = OperatingPoint(
        check(at_bus("voltage"), point.v, buses.v_min, buses.v_max, "p.u."),
        point.theta,
        check(at_bus("switched shunt"), point.b, buses.switched_min, buses.switched_max, "Mvar"),
        check(of_unit, point.p, on * units.p_min, on * units.p_max, "MW"),
        check(of_unit, point.q, on * units.q_min, on * units.q_max, "Mvar"),
    )
    check(
        lambda i: f"the angle across {branch_name(case, i)}",
        point.theta[branches.origin] - point.theta[branches.destination],
        np.where(closed, branches.angle_min, -np.inf),
        np.where(closed, branches.angle_max, np.inf),
        "degrees",
    )
    flows, limits = branch_flows(network, point.v, point.theta), case.limits
    check(
        lambda i: f"the sum under the limit {limits[i].name!r}",
        np.array([x.total(flows, point.p) for x in limits]),
        np.array([x.lower for x in limits]),
        np.array([x.upper for x in limits]),
        "MW",
    )
    return point
