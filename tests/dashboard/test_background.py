"""Changes that reach a tab, however busy the server is."""

import asyncio
from concurrent.futures import Future, ThreadPoolExecutor
from threading import get_ident
from types import SimpleNamespace

import pytest
from bokeh.document import Document
from panel.io.document import extra_socket_handlers, schedule_write_events
from panel.io.state import set_curdoc

from gridhedge_app.dashboard.views import background
from gridhedge_app.dashboard.views.background import flush_queued_changes


class Connection:
    protocol = SimpleNamespace(create=lambda kind, events: events)
    _socket = object()


def test_a_change_queued_as_a_write_ends_is_sent(monkeypatch):
    document, connection, sent = Document(), Connection(), []

    async def race():
        written = asyncio.get_running_loop().create_future()

        def write(connection, msg):
            sent.append(msg)
            return [written]

        monkeypatch.setitem(extra_socket_handlers, object, write)
        schedule_write_events(document, [connection], "view")
        await asyncio.sleep(0.01)
        written.set_result(None)
        schedule_write_events(document, [connection], "change")
        await asyncio.sleep(0.01)
        assert sent == ["view"], "Panel no longer strands it, so flush_queued_changes can go."
        with set_curdoc(document):
            flush_queued_changes()
        await asyncio.sleep(0.01)

    on_a_loop(race())
    assert sent == ["view", "change"]


def test_the_loop_serves_others_between_slow_changes(monkeypatch):
    monkeypatch.setattr(background, "_turn", asyncio.Lock())

    async def rush():
        loop, order = asyncio.get_running_loop(), []

        def change():
            order.append("slow")
            loop.call_soon(order.append, "other")

        await asyncio.gather(*(background.in_turn(loop.call_soon, change) for _ in range(3)))
        return order

    assert on_a_loop(rush()) == ["slow", "other"] * 3


@pytest.mark.parametrize("slow", [False, True])
def test_only_the_loops_thread_touches_a_page(slow, monkeypatch):
    monkeypatch.setattr(background, "locked", lambda change: change)
    monkeypatch.setattr(background, "_turn", asyncio.Lock())

    async def ask():
        answer = Future()
        background.Background().start(
            get_ident, lambda worker: answer.set_result((worker, get_ident())), print, slow
        )
        return *await asyncio.wrap_future(answer), get_ident()

    worker, changer, loop = on_a_loop(ask())
    assert worker != changer == loop


def on_a_loop(work):
    with ThreadPoolExecutor(1) as thread:  # Playwright's loop may be running in this one
        return thread.submit(asyncio.run, work).result()
