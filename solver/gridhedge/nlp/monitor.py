"""What stands between a solver and its problem: it stops a solve that has no point any more."""

import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.nlp.problem import Problem
from gridhedge.runtime import watchdog

# Sees each iterate's x, multipliers and scaled barrier, and returns True to end the solve.
Watch = Callable[[Floats, Floats, float], bool]

SHORT_STEP = 0.01  # of the Newton step
JAMMED = 6  # short steps in a row

# Ipopt reports its progress by position, and POUNCE by name.
_PROGRESS = {"alg_mod": 0, "iter_count": 1, "mu": 5, "alpha_pr": 9}


class Monitor:
    """The solver's callbacks. An `impatient` one gives up on restoration and on short steps.

    Both solvers can swallow an exception, Ctrl-C included. Leaving the context raises it again.
    """

    def __init__(
        self, problem: Problem, deadline: float, watch: Watch | None, impatient: bool
    ) -> None:
        self._problem, self._deadline, self._watch = problem, deadline, watch
        self._impatient, self._short_steps, self._barrier = impatient, 0, np.inf
        self._error: BaseException | None = None
        self._handler: Any = None
        self.iterations, self.dismissed = 0, False
        self.objective, self.gradient = self._kept(problem.objective), self._kept(problem.gradient)
        self.constraints = self._kept(problem.constraints)
        self.jacobian, self.hessian = self._kept(problem.jacobian), self._kept(self._hessian)
        self.jacobianstructure = problem.jacobianstructure
        self.hessianstructure = problem.hessianstructure

    def __enter__(self) -> None:
        # A signal that came during native code is raised as a callback begins, outside any `try`.
        handler = signal.getsignal(signal.SIGINT)
        if callable(handler) and threading.current_thread() is threading.main_thread():

            def deferred(*arguments: Any) -> None:
                with suppress(BaseException):
                    self._kept(handler)(*arguments)

            self._handler = signal.signal(signal.SIGINT, deferred)

    def __exit__(self, *_: object) -> None:
        if self._handler:
            signal.signal(signal.SIGINT, self._handler)
        # The callbacks refer back to this object, which would keep the problem's arrays alive.
        del self.objective, self.gradient, self.constraints, self.jacobian, self.hessian
        if self._error:
            raise self._error

    def intermediate(self, *by_position: Any, **by_name: Any) -> bool:
        watchdog.pulse()
        restoring, self.iterations, self._barrier, step = (
            by_name[name] if by_name else by_position[place] for name, place in _PROGRESS.items()
        )
        self._short_steps = self._short_steps + 1 if step < SHORT_STEP else 0
        stuck = self._impatient and (restoring or self._short_steps >= JAMMED)
        return not (stuck or self.dismissed or self._error) and time.monotonic() < self._deadline

    def _hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        """Only here do both solvers show their multipliers. Restoration has no objective."""
        if self._watch and objective_factor and self.iterations and not self.dismissed:
            self.dismissed = self._watch(x, multipliers / objective_factor, self._barrier)
        return self._problem.hessian(x, multipliers, objective_factor)

    def _kept(self, callback: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            try:
                return callback(*arguments)
            except BaseException as error:
                self._error = self._error or error
                raise

        return call
