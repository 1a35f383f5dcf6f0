"""Slow work off the server's event loop, which every session shares."""

import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import panel as pn
from panel.io.state import set_curdoc

from gridhedge import GridhedgeError

_threads = ThreadPoolExecutor(4, thread_name_prefix="gridhedge-page")
_log = logging.getLogger(__name__)


def locked(change: Callable[..., None]) -> Callable[..., None]:
    """Make a callback run under the present session's lock, with its changes sent together.

    Panel calls back without the lock, which is enough for its own components but not for maps.
    """
    document: Any = pn.state.curdoc

    def apply(*arguments: Any) -> None:
        with set_curdoc(document), pn.io.hold(document):
            change(*arguments)

    def schedule(*arguments: Any) -> None:
        if document.session_context is not None:  # the tab may have closed
            document.add_next_tick_callback(partial(apply, *arguments))

    return schedule


class Background:
    """One line of work for one session, in which only the latest request counts."""

    def __init__(self) -> None:
        self._latest, self._on_page = object(), locked(lambda change: change())

    def cancel(self) -> None:
        self._latest = object()

    def start(
        self, work: Callable[[], Any], done: Callable[[Any], None], failed: Callable[[str], None]
    ) -> None:
        """Call `work` in a thread, and then `done` or `failed` where it may change the page."""
        ticket = self._latest = object()

        def deliver(outcome: Any, message: str | None) -> None:
            if ticket is self._latest:
                if message is None:
                    message = _attempt(partial(done, outcome))[1]
                if message is not None:
                    failed(message)

        def perform() -> None:
            if ticket is self._latest:
                self._on_page(partial(deliver, *_attempt(work)))

        _threads.submit(perform)


def _attempt(work: Callable[[], Any]) -> tuple[Any, str | None]:
    try:
        return work(), None
    except GridhedgeError as error:
        return None, str(error)
    except Exception as error:  # the page must say so, and not wait for ever
        _log.exception("A request from the page failed")
        return None, f"gridhedge failed ({type(error).__name__}). The server's log has the details."
