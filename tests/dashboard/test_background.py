"""Changes that reach a tab, however busy the server is."""

import asyncio
from types import SimpleNamespace

from bokeh.document import Document
from panel.io.document import extra_socket_handlers, schedule_write_events
from panel.io.state import set_curdoc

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

    asyncio.run(race())
    assert sent == ["view", "change"]
