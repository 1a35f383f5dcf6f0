"""The upload widget."""

from collections.abc import Callable
from typing import Any

import panel as pn
import param
from panel.custom import JSComponent
from panel.models.file_dropper import FileDropper

from gridhedge.api import MOST_BYTES
from gridhedge_app.dashboard.content.rendering import static
from gridhedge_app.dashboard.state.uploads import MOST_FILES, Upload

PIECE_BYTES = 2**21  # each is decoded on the event loop, which all sessions share


class Dropper(pn.widgets.FileDropper):
    """Writes to disk and checks limits. Panel's own keeps files in memory, and checks none."""

    def __init__(self, changed: Callable[[], None], **params: Any) -> None:
        limits = {"max_files": MOST_FILES, "max_total_file_size": f"{MOST_BYTES // 10**6}MB"}
        super().__init__(multiple=True, previews=[], chunk_size=PIECE_BYTES, **limits, **params)
        self._changed = changed
        self.upload: Upload | None = None

    def _process_event(self, event: Any) -> None:
        if self.upload is None:
            self.upload = Upload()
            close = self.upload.close
            pn.state.on_session_destroyed(lambda _: close())
        data = event.data
        if event.event_name == "delete_event":
            self.upload.remove(data["name"])
        else:
            first, last = data["chunk"] == 1, data["chunk"] == data["total_chunks"]
            if not self.upload.receive(data["name"], data["data"], first=first, last=last):
                return
        self._changed()


class DropperScripts(JSComponent):
    """Loads the scripts that a `Dropper` needs. In the page's head, they would delay every map.

    It also takes a file off the browser's list when another of its name replaces it on the server.
    """

    urls = param.List(item_type=str)
    loaded = param.Boolean()
    _esm = static("dropper.js")

    def __init__(self) -> None:
        super().__init__(urls=list(FileDropper.__javascript__), visible=False)
