"""Other starts for Newton's method, where the one at hand leads nowhere."""

from dataclasses import replace

import numpy as np

from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.guess import first_guess
from gridhedge.grid.network import Network
from gridhedge.powerflow.factors import SingularError
from gridhedge.powerflow.flow import PowerFlow


def linear_guess(flow: PowerFlow, start: OperatingPoint) -> OperatingPoint:
    """The voltages if loads kept their currents, and regulators their angles and set-points."""
    network, equations, regulated = flow.network, flow.equations, flow.holding.regulated
    held, v = regulated | flow.angle_held, np.where(regulated, flow.base.v, start.v)
    phasor, drawn = equations.drawn(flow.admittance, start.b, v, start.theta)
    made = network.at_buses(start.p) + 1j * network.at_buses(start.q)
    try:
        equations.factor_unloaded(network.closed, held, held)
    except SingularError:
        return start
    step = equations.factors.solve(((made - network.load - drawn) / phasor).view(np.float64))
    ratio = 1 + (step[1::2] + 1j * step[::2]) * ~held / phasor
    return replace(start, v=v * np.abs(ratio), theta=start.theta + np.angle(ratio))


def flat_guess(flow: PowerFlow, start: OperatingPoint) -> OperatingPoint:
    """A guess that owes nothing to the voltages and angles of the start."""
    flat = replace(start, v=np.ones(len(start.v)), theta=np.zeros(len(start.v)))
    return linear_guess(flow, first_guess(Network(replace(flow.network.case, recorded=flat))))
