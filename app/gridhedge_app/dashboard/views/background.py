"""Slow work off the server's event loop, which every session shares."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any

import panel as pn
from panel.io.document import schedule_write_events
from panel.io.state import set_curdoc

from gridhedge import GridhedgeError

PAUSE_SECONDS = 0.05  # between two slow changes, for the loop to answer everyone else

_turn = asyncio.Lock()
_threads = ThreadPoolExecutor(4, thread_name_prefix="gridhedge-page")
_log = logging.getLogger(__name__)


def locked(change: Callable[..., None]) -> Callable[..., None]:
    """Make a callback run under the present session's lock, with its changes sent together.

    Panel calls back without the lock, which is enough for its own components but not for maps.
    """
    document: Any = pn.state.curdoc

    def apply(*arguments: Any) -> None:
        with set_curdoc(document):
            # A browser that has connected may hold the document already. Until it says that it is
            # ready, Panel would send it no change, and not later either.
            session = getattr(document.session_context, "session", None)
            if session and session.connection_count and not pn.state.loaded:
                pn.state.onload(partial(schedule, *arguments))
                return
            with pn.io.hold(document):
                change(*arguments)

    def schedule(*arguments: Any) -> None:
        if document.session_context is not None:  # the tab may have closed
            document.add_next_tick_callback(partial(apply, *arguments))

    return schedule


def flush_queued_changes() -> None:
    """Send the present session's changes that Panel has queued and forgotten.

    If one is queued just as an earlier write ends, Panel keeps it until the next change.
    """
    document: Any = pn.state.curdoc
    schedule_write_events(document, [], [])


class Background:
    """Runs one session's work in a thread. A new request discards the result of the last."""

    def __init__(self) -> None:
        self._latest, self._on_page = object(), locked(lambda change: change())
        self._loop = asyncio.get_running_loop()

    def cancel(self) -> None:
        self._latest = object()

    def start(
        self,
        work: Callable[[], Any],
        done: Callable[[Any], None],
        failed: Callable[[str], None],
        slow: bool = False,
    ) -> None:
        """Call `work` in a thread, and then `done` or `failed` where it may change the page.

        A `slow` change holds the loop for about a second, so those of all sessions take turns.
        """
        ticket = self._latest = object()

        def deliver(outcome: Any, message: str | None) -> None:
            if ticket is self._latest:
                if message is None:
                    message = _attempt(partial(done, outcome))[1]
                if message is not None:
                    failed(message)

        def perform() -> None:
            # Only the loop touches the document: another thread may find its events on hold.
            if ticket is self._latest:
                change = partial(deliver, *_attempt(work))
                if slow:
                    asyncio.run_coroutine_threadsafe(in_turn(self._on_page, change), self._loop)
                else:
                    self._loop.call_soon_threadsafe(self._on_page, change)

        _threads.submit(perform)


async def in_turn(schedule: Callable[..., None], change: Callable[[], None]) -> None:
    begun = asyncio.Event()

    def begin() -> None:
        begun.set()
        change()

    async with _turn:
        schedule(begin)
        with suppress(TimeoutError):  # the tab may have closed
            await asyncio.wait_for(begun.wait(), timeout=1)
        await asyncio.sleep(PAUSE_SECONDS)


def _attempt(work: Callable[[], Any]) -> tuple[Any, str | None]:
    try:
        return work(), None
    except GridhedgeError as error:
        return None, str(error)
    except Exception as error:  # the page must say so, and not wait for ever
        _log.exception("A request from the page failed")
        return None, f"gridhedge failed ({type(error).__name__}). The server's log has the details."
