"""Nodal prices, from the multipliers of a solved master."""

from gridhedge.arrays import Floats
from gridhedge.grid.case import Case
from gridhedge.opf.master import MasterSolution


def nodal_prices(case: Case, solution: MasterSolution) -> Floats:
    """The slope of the master's optimum in each bus's active load, in $/MWh.

    NaN at buses that are out of service. For an ACOPF this is the usual locational price: energy,
    losses, base-case congestion, the user's limits and the weighted base penalty.

    With recourse terms it is the price of that master's model, which differs in two ways.

    - A cut is a function of outputs and voltages alone. The price counts the redispatch that
      serves the load, but not the load's own effect on flows after an outage. So congestion that
      arises only after an outage moves the level of prices, and hardly their spread. The part left
      out is the sum, over cuts, of `cut_prices` times the slope of the cut's excess in that load.
    - The proximal term adds 2 * proximal * (the unit's step) to each unit's marginal cost, and
      does the like for voltages. That vanishes only when the solution is the restart's point.
    """
    return solution.balance_prices / case.base_mva
