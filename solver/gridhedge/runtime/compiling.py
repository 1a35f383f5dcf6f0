"""How inner loops are compiled."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from numba import config, njit
from numba.core import event

from gridhedge.runtime import kernel_cache, watchdog


def cached(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """numba's `njit`, with kernels that are kept on disk where there is room."""

    def decorate(function: Callable[..., Any]) -> Any:
        users = config.CACHE_DIR  # numba reads it now, and the user's own kernels keep theirs
        config.CACHE_DIR = users or kernel_cache.spare_folder()
        try:
            kernel = njit(cache=True, no_cfunc_wrapper=True, **options)(function)
        finally:
            config.CACHE_DIR = users
        if not config.DISABLE_JIT:
            kernel.compile = partial(_compile, kernel, kernel.compile)
        return kernel

    return decorate


# Division by zero gives infinity, as in NumPy, and a product may fuse with a sum.
compiled = cached(error_model="numpy", fastmath={"contract"})


def _compile(kernel: Any, compile_and_store: Callable[[object], Any], signature: object) -> Any:
    """numba fails a call whose kernel it cannot store, as on a full disk, but keeps the kernel."""
    try:
        return compile_and_store(signature)
    except OSError:
        # The index is written first, and may now name an older kernel's file.
        for index in Path(kernel.stats.cache_path).glob(f"*.{kernel.__name__}-*.nbi"):
            with suppress(OSError):
                index.unlink()
        return compile_and_store(signature)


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
