"""The whole problem as one Pyomo model: building it, solving it and reading its answer.

Pyomo takes a second to load, so each function imports it when called.
"""

import time
from collections.abc import Iterable
from typing import TYPE_CHECKING

from gridhedge.api.runs.operation import Options, checked_options, operated
from gridhedge.arguments import positive, public
from gridhedge.case.case import check_case
from gridhedge.errors import InputError
from gridhedge.grid.case import Case, OperatingPoint

if TYPE_CHECKING:
    from pyomo.environ import ConcreteModel

# A model's size is its buses in service, times one more than its contingencies.
MOST_TO_SOLVE = 5_000
MOST_TO_BUILD = 200_000


@public
def pyomo_model(
    case: Case,
    *,
    contingencies: bool = True,
    security_weight: float = 1.0,
    controls: str | Iterable[str] | None = None,
    corrective: float | None = None,
    short_term_rating: str | float | None = None,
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
    controls, corrective, short_term_rating
        As for `solve`, but steps are not kept. They add the variables `ratio`, `shift` and `p_dc`,
        and a block `corrected[label]` for the state after the actions. With any of them, shunts
        stay put after an outage, as in strict security.
    """
    check_case(case)
    positive("security weight", security_weight)
    if (options := checked_options(controls, corrective, short_term_rating)) != Options():
        case = operated(case, options)[0]
    if contingencies and case.outages:
        remedy = "Choose fewer contingencies, or pass contingencies=False."
        _refuse_above(MOST_TO_BUILD, case, "a Pyomo model", remedy)
    import pyomo_pounce  # noqa: F401  (it registers the solver)

    from gridhedge.extensive import model

    return model.build(case, contingencies, float(security_weight), case.recorded)


def point_of(case: Case, model: "ConcreteModel") -> OperatingPoint:
    """The base point of a solved `pyomo_model(case)`. It must keep the case's hard limits."""
    from gridhedge.extensive import readback

    if not readback.matches(case, model):
        raise InputError(
            f"The model does not have the buses, units and branches of {case.name}. Give the "
            "case that the model was built from."
        )
    if any(model.base.component(name) is not None for name in ("ratio", "shift", "p_dc")):
        raise InputError(
            "The model chooses taps, phase shifters or DC links, which a dispatch from a model "
            "cannot hold. Build it without those controls."
        )
    if readback.is_untouched(model):
        raise InputError(
            'The model still has its starting values. Solve it first: SolverFactory("pounce")'
            ".solve(model)."
        )
    return readback.within_limits(case, readback.base_point(case, model))


def check_size(case: Case) -> None:
    """Refuse a case whose extensive form is too large to solve."""
    remedy = "Use the default method, or choose fewer contingencies."
    _refuse_above(MOST_TO_SOLVE, case, "the extensive method", remedy)


def solve_extensive(
    case: Case, security_weight: float, time_limit: float
) -> tuple[OperatingPoint, bool]:
    """The base point of the extensive form, and False if it is only that of an earlier step."""
    check_size(case)
    deadline = time.monotonic() + time_limit
    from gridhedge.extensive.homotopy import solve_in_steps
    from gridhedge.extensive.readback import within_limits

    point, solved = solve_in_steps(case, security_weight, deadline)
    return within_limits(case, point), solved


def _refuse_above(most: int, case: Case, what: str, remedy: str) -> None:
    buses, outages = int(case.buses.in_service.sum()), len(case.outages)
    if (size := buses * (1 + outages)) > most:
        raise InputError(
            f"{case.name} is too large for {what}: {buses:,} buses in the base case and in each "
            f"of {outages:,} contingencies make {size:,}, and the most is {most:,}. {remedy}"
        )
