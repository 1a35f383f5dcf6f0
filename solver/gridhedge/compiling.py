"""How inner loops are compiled."""

from numba import njit
from numba.core import event

from gridhedge import watchdog

# Division by zero gives infinity, as in NumPy, and a product may fuse with a sum.
compiled = njit(cache=True, error_model="numpy", fastmath={"contract"})


class _Pulse(event.Listener):
    """A first run compiles for half a minute, which must not look like a hang."""

    def on_start(self, compiling: object) -> None:
        watchdog.pulse()

    on_end = on_start


event.register("numba:compile", _Pulse())
