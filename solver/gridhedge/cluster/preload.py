"""What a worker needs. Importing this into a fork server loads it once for all the workers."""

import distributed.nanny
import numpy as np

import gridhedge.cluster.work
from gridhedge.grid.physics import phasors
from gridhedge.nlp.backends import load

__all__ = ["distributed", "gridhedge"]

load("pounce")
phasors(np.ones(1), np.zeros(1))  # the first compiled call loads the rest of numba
