"""The whole problem as one Pyomo model: building it, solving it and reading its answer.

Pyomo takes a second to load, so each function imports it when called.
"""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import InputError
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.limits import branch_name, unit_name
from gridhedge.grid.network import Network
from gridhedge.grid.physics import branch_flows
from gridhedge.grid.score import HARD_TOLERANCE
from gridhedge.study.arguments import positive, public
from gridhedge.study.case import check_case

if TYPE_CHECKING:
    from pyomo.environ import ConcreteModel

# A model's size is its buses in service, times one more than its contingencies.
MOST_TO_SOLVE = 5_000
MOST_TO_BUILD = 200_000


@public
def pyomo_model(
    case: Case, *, contingencies: bool = True, security_weight: float = 1.0
) -> "ConcreteModel":
    """The case as a Pyomo model, in per unit and radians, indexed by the case's own ids.

    It has a block `base`, a block `after[label]` for each contingency, the objective `score` in
    $/h, and the mutable parameters `epsilon` and `security_weight`. After this call, Pyomo's
    `SolverFactory("pounce")` is ready to solve it.

    Parameters
    ----------
    contingencies
        False gives the ACOPF.
    security_weight
        Multiplies the contingency penalty.
    """
    check_case(case)
    positive("security weight", security_weight)
    if contingencies and case.outages:
        remedy = "Choose fewer contingencies, or pass contingencies=False."
        _refuse_above(MOST_TO_BUILD, case, "a Pyomo model", remedy)
    import pyomo_pounce  # noqa: F401  (it registers the solver)

    from gridhedge.models import algebraic

    return algebraic.build(case, contingencies, float(security_weight), case.recorded)


def point_of(case: Case, model: "ConcreteModel") -> OperatingPoint:
    """The base point of a solved `pyomo_model(case)`. It must keep the case's hard limits."""
    from gridhedge.models import algebraic

    if not algebraic.matches(case, model):
        raise InputError(
            f"The model does not have the buses, units and branches of {case.name}. Give the "
            "case that the model was built from."
        )
    if algebraic.is_untouched(model):
        raise InputError(
            'The model still has its starting values. Solve it first: SolverFactory("pounce")'
            ".solve(model)."
        )
    return _within_limits(case, algebraic.base_point(case, model))


def check_size(case: Case) -> None:
    """Refuse a case whose extensive form is too large to solve."""
    remedy = "Use the default method, or choose fewer contingencies."
    _refuse_above(MOST_TO_SOLVE, case, "the extensive method", remedy)


def solve_extensive(case: Case, security_weight: float, time_limit: float) -> OperatingPoint:
    """The base point of the extensive form. If time runs out, that of the last step solved."""
    check_size(case)
    positive("security weight", security_weight)
    positive("time limit", time_limit)
    deadline = time.monotonic() + time_limit
    from gridhedge.models.tightening import solve_in_steps

    return _within_limits(case, solve_in_steps(case, security_weight, deadline))


def _refuse_above(most: int, case: Case, what: str, remedy: str) -> None:
    buses, outages = int(case.buses.in_service.sum()), len(case.outages)
    if (size := buses * (1 + outages)) > most:
        raise InputError(
            f"{case.name} is too large for {what}: {buses:,} buses in the base case and in each "
            f"of {outages:,} contingencies make {size:,}, and the most is {most:,}. {remedy}"
        )


def _within_limits(case: Case, point: OperatingPoint) -> OperatingPoint:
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
    flows, limits = branch_flows(network, point.v, point.theta).real.T.ravel(), case.limits
    check(
        lambda i: f"the sum under the limit {limits[i].name!r}",
        np.array(
            [x.end_weights @ flows[x.ends] + x.unit_weights @ point.p[x.units] for x in limits]
        ),
        np.array([x.lower for x in limits]),
        np.array([x.upper for x in limits]),
        "MW",
    )
    return point
