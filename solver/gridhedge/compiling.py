"""How inner loops are compiled."""

from numba import njit

# Division by zero gives infinity, as in NumPy, and a product may fuse with a sum.
compiled = njit(cache=True, error_model="numpy", fastmath={"contract"})
