"""How inner loops are compiled."""

from collections.abc import Callable
from typing import Any

from numba import njit
from numba.core import event

from gridhedge.errors import GridhedgeError
from gridhedge.runtime import kernel_cache, watchdog


def cached(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """numba's `njit`, with kernels that are kept on disk."""

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return njit(cache=True, no_cfunc_wrapper=True, **options)(function)
        except RuntimeError as error:
            raise GridhedgeError(
                "numba can write its compiled kernels neither into the install nor into the home "
                f"folder ({error}). Set NUMBA_CACHE_DIR to a folder of your own."
            ) from error

    return decorate


# Division by zero gives infinity, as in NumPy, and a product may fuse with a sum.
compiled = cached(error_model="numpy", fastmath={"contract"})


class _Pulse(event.Listener):
    """A first run compiles for many seconds, which must not look like a hang."""

    depth = 0  # a kernel compiles those that it calls. numba has one lock for all of this.

    def on_start(self, compiling: Any) -> None:
        self._note(compiling, 1)

    def on_end(self, compiling: Any) -> None:
        self._note(compiling, -1)

    def _note(self, compiling: Any, step: int) -> None:
        watchdog.pulse()
        module = getattr(compiling.data["dispatcher"].py_func, "__module__", None)
        if str(module).startswith("gridhedge."):
            self.depth += step
            kernel_cache.note_compiling(self.depth > 0)


event.register("numba:compile", _Pulse())
