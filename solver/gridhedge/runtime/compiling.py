"""How inner loops are compiled."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from numba import njit
from numba.core import event

from gridhedge.runtime import watchdog


def cached(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """numba's `njit`, with kernels that are kept on disk where there is room."""

    def decorate(function: Callable[..., Any]) -> Any:
        kernel = njit(cache=True, **options)(function)
        if cache := getattr(kernel, "_cache", None):  # there is none under NUMBA_DISABLE_JIT
            cache.save_overload = partial(_store, cache, cache.save_overload)
        return kernel

    return decorate


# Division by zero gives infinity, as in NumPy, and a product may fuse with a sum.
compiled = cached(error_model="numpy", fastmath={"contract"})


def _store(cache: Any, save: Callable[..., None], *overload: object) -> None:
    """numba would fail the call whose kernel it cannot store, as on a full disk."""
    try:
        save(*overload)
    except OSError:
        with suppress(OSError):
            cache.flush()  # the index goes first, and may now name an older kernel's file


class _Pulse(event.Listener):
    """A first run compiles for half a minute, which must not look like a hang."""

    def on_start(self, compiling: object) -> None:
        watchdog.pulse()

    on_end = on_start


event.register("numba:compile", _Pulse())
