"""The form that starts a run."""

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn

import gridhedge
from gridhedge import Case, GridhedgeError
from gridhedge.api import case_facts, example_names
from gridhedge_app.dashboard.state import run_form
from gridhedge_app.dashboard.state.library import Library
from gridhedge_app.dashboard.state.runs import AS_IT_IS, Run, Runner, Settings
from gridhedge_app.dashboard.views.background import Background, locked
from gridhedge_app.dashboard.views.dropper import Dropper, DropperScripts
from gridhedge_app.dashboard.views.markup import Markup
from gridhedge_app.dashboard.views.parts import column, widget

_SOURCES = {"upload": "Upload", "example": "Example", "stored": "Stored study"}
_STICKY = {"position": "sticky", "bottom": "0", "z-index": "3", "background": "white"}


class NewRun:
    """The browser reports each field as it changes, and `_fields` keeps their text."""

    def __init__(self, library: Library, runner: Runner, started: Callable[[Run], None]) -> None:
        self._library, self._runner, self._started = library, runner, started
        examples = example_names()
        self._fields = {
            "source": "example",
            "example": "activsg500" if "activsg500" in examples else examples[0],
            "limit": f"{Settings.time_limit:g}",
            "workers": str(runner.default_workers),
        }
        self._loaded: run_form.LoadedCase | None = None
        self._busy, self._asked = False, ""  # a button that was pressed while the case was read
        self._reading, self._preview = Background(), Markup()
        self._source, self._mode, self._options = (Markup(self._act) for _ in range(3))
        self._buttons = Markup(self._act, styles=_STICKY)
        self._files = widget(Dropper, changed=self._read)
        self._drop_area, scripts = column(), DropperScripts()
        scripts.param.watch(locked(self._offer_uploads), "loaded")
        self.layout = column(
            scripts,
            self._source,
            self._drop_area,
            self._preview,
            self._mode,
            self._options,
            self._buttons,
            card=True,
            flex="0 0 500px",
        )
        self._show_source()
        self._read()

    def _offer_uploads(self, _: Any) -> None:
        pn.extension("filedropper")  # or Panel warns that this session lacks its scripts
        self._drop_area.append(self._files)

    def _act(self, name: str, value: str) -> None:
        if name == "run":
            self._asked = value
            self._submit()
            return
        self._fields[name] = value
        if name == "source":
            self._show_source()
        if name in run_form.CASE_FIELDS:
            self._read()
        if self._security != self._shown_security:
            self._show_mode()

    def _show_source(self) -> None:
        fields, stored = self._fields, [name for name, _ in self._library.listing()]
        if fields.get("stored") not in stored:
            fields["stored"] = stored[0] if stored else ""
        self._drop_area.visible = fields["source"] == "upload"
        self._source.fill(
            "runs/source", fields=fields, sources=_SOURCES, examples=example_names(), stored=stored
        )
        self._options.fill("runs/options", fields=fields, local=self._runner.scheduler is None)
        self._show_mode()

    @property
    def _security(self) -> str:
        return run_form.chosen_security(self._fields, self._loaded.case if self._loaded else None)

    def _show_mode(self) -> None:
        self._shown_security = self._security
        self._mode.fill("runs/mode", fields=self._fields | {"security": self._security})

    def _reader(self, fields: run_form.Fields) -> Callable[[], Case] | None:
        def read(reader: Callable[..., Case], *source: Any) -> Case:
            return reader(*source, **run_form.reading_options(fields))

        if fields["source"] == "example" and fields["example"] in example_names():
            return partial(read, gridhedge.read, fields["example"])
        if fields["source"] == "stored" and fields["stored"]:
            return lambda: self._library.open(fields["stored"]).case_to_run
        if fields["source"] == "upload" and self._files.upload:
            return partial(read, self._files.upload.read)
        return None

    def _read(self) -> None:
        fields = dict(self._fields)
        read, self._asked = self._reader(fields), ""
        self._busy = read is not None
        self._reading.cancel()
        if read:
            self._reading.start(partial(run_form.load_case, read, fields), self._accept, self._fail)
        else:
            self._loaded = None
        # Facts that are about to be replaced stay, or the fields would move under the pointer.
        if self._loaded is None:
            upload = fields["source"] == "upload"
            self._preview.fill("runs/case", facts=None, reading=self._busy, upload=upload)
        self._show_buttons()

    def _accept(self, loaded: run_form.LoadedCase) -> None:
        self._loaded, self._busy = loaded, False
        by_area = case_facts(loaded.case).droop_by_area
        self._preview.fill("runs/case", facts=loaded.facts, by_area=by_area)
        if self._security != self._shown_security:
            self._show_mode()
        self._submit()

    def _fail(self, message: str) -> None:
        self._loaded, self._busy = None, False
        self._preview.fill("problem", message=message)
        self._show_buttons(unreadable=True)

    def _show_buttons(self, refusal: str = "", unreadable: bool = False) -> None:
        ready = self._busy or self._loaded is not None
        self._buttons.fill("runs/buttons", ready=ready, refusal=refusal, unreadable=unreadable)

    def _submit(self) -> None:
        if self._busy or self._loaded is None or not self._asked:
            return
        case, asked, self._asked = self._loaded.case, self._asked, ""
        try:
            security = AS_IT_IS if asked == AS_IT_IS else self._security
            settings = run_form.run_settings(self._fields, case, security)
            self._started(self._runner.submit(case, settings, run_form.workers(self._fields)))
            self._show_buttons()
        except GridhedgeError as error:
            self._show_buttons(str(error))
