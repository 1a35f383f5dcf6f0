"""Whether a solution lies on the stable side of the PV curve, where more Mvar raise the voltage.

The determinant of the Jacobian changes its sign at the nose of that curve. So a solution is stable
if that sign is the one that the same network has with no load.
"""

from weakref import WeakKeyDictionary

import numpy as np

from gridhedge.arrays import Bools
from gridhedge.grid.network import Network
from gridhedge.powerflow.equations import Equations
from gridhedge.powerflow.factors import SingularError

_intact: WeakKeyDictionary[Equations, int] = WeakKeyDictionary()


def is_stable(equations: Equations, network: Network, angle_held: Bools, held: Bools) -> bool:
    """For the solution that Newton's method has just found, which voids its factors.

    Those may be older than the solution. They have its sign, or they would not have led to it.
    """
    sign = equations.sign()
    if not equations.has_negative_reactance:
        return sign > 0
    # A negative reactance can turn the sign with no load. An outage seldom changes that, so the
    # network's own is computed only where the intact one's does not fit.
    if equations not in _intact:
        intact = Network(equations.case)
        references = np.isin(np.arange(len(held)), intact.references)
        _intact[equations] = _unloaded_sign(equations, intact, references, intact.regulated)
    return sign == _intact[equations] or sign == _unloaded_sign(
        equations, network, angle_held, held
    )


def _unloaded_sign(equations: Equations, network: Network, angle_held: Bools, held: Bools) -> int:
    try:
        equations.factor_unloaded(network.closed, angle_held, held)
    except SingularError:
        return 1
    return equations.sign()
