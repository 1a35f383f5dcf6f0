"""The form that starts a run."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

import panel as pn

import gridhedge
from gridhedge import Case, GridhedgeError
from gridhedge.api import amended, case_facts, check_options, example_names
from gridhedge_app.dashboard.state.library import Library
from gridhedge_app.dashboard.state.runs import Run, Runner, Settings
from gridhedge_app.dashboard.views.background import Background, locked
from gridhedge_app.dashboard.views.dropper import Dropper, OneOfEachName
from gridhedge_app.dashboard.views.markup import Markup
from gridhedge_app.dashboard.views.parts import column, row, widget

_SOURCES = ("Example", "Stored study", "Upload")
_METHODS = {"Default": "default", "The paper's": "paper", "Extensive form": "extensive"}
_ISLANDS = {"As the files imply": "", "Penalise the imbalance": "penalise", "Go dark": "trip"}


class NewRun:
    def __init__(self, library: Library, runner: Runner, started: Callable[[Run], None]) -> None:
        self._library, self._runner, self._started = library, runner, started
        self._case: Case | None = None
        self._reading = Background()
        inputs, examples = pn.widgets, example_names()
        self._source = widget(inputs.RadioButtonGroup, options=list(_SOURCES))
        self._example = widget(inputs.Select, label="Case", options=examples)
        self._example.value = "activsg500" if "activsg500" in examples else examples[0]
        self._stored = widget(inputs.Select, label="Solve again the case of", visible=False)
        self._files = widget(Dropper, changed=self._read, visible=False)
        self._skip = widget(
            inputs.Checkbox, label="Skip contingencies with unknown elements", visible=False
        )
        self._islands = widget(inputs.Select, label="Islands after an outage", options=_ISLANDS)
        self._limit = widget(inputs.FloatInput, label="Time limit (s)", value=60, step=10)
        self._weight = widget(inputs.FloatInput, label="Security weight", value=1, step=1)
        self._method = widget(inputs.Select, label="Method", options=_METHODS)
        self._workers = widget(
            inputs.IntInput,
            label="Workers",
            value=runner.default_workers,
            visible=runner.scheduler is None,
        )
        self._run = widget(inputs.Button, label="Run", color="primary", disabled=True)
        self._run.on_click(locked(self._submit))
        self._preview, self._refusal = Markup(), Markup()
        sources = self._source, self._example, self._stored, self._skip, self._islands
        for each in sources:
            each.param.watch(self._read, "value")
        self.layout = column(
            Markup(html="<h2>New run</h2>"),
            OneOfEachName(visible=False),
            *sources[:3],
            self._files,
            self._skip,
            self._preview,
            row(self._limit, self._weight, self._workers),
            row(self._method, self._islands),
            self._run,
            self._refusal,
            card=True,
            flex="0 0 380px",
        )
        self._read()

    def _read(self, _: Any = None) -> None:
        example, stored, upload = (self._source.value == each for each in _SOURCES)
        self._example.visible, self._stored.visible = example, stored
        self._files.visible = self._skip.visible = upload
        if stored:
            self._stored.options = [name for name, _ in self._library.listing()]
        read: Callable[[], Case] | None = None
        if example and self._example.value in example_names():
            read = partial(gridhedge.read, self._example.value)
        elif stored and (name := self._stored.value):
            read = lambda: self._library.open(name).study.case  # noqa: E731
        elif upload and (files := self._files.upload):
            read = partial(files.read, skip_unknown=self._skip.value)
        self._case, self._run.disabled, self._refusal.html = None, True, ""
        self._preview.fill("runs/case", facts=None, reading=read is not None, upload=upload)
        self._reading.cancel()
        if read:
            self._reading.start(
                partial(_read_and_check, read, self._islands.value), self._offer, self._fail
            )

    def _offer(self, found: tuple[Case, dict[str, Any]]) -> None:
        self._case, self._run.disabled = found[0], False
        self._preview.fill(
            "runs/case", facts=found[1], by_area=case_facts(self._case).droop_by_area
        )

    def _fail(self, message: str) -> None:
        self._preview.fill("problem", message=message)

    def _submit(self, _: Any) -> None:
        if self._case is None:
            return
        try:
            limit, weight = self._limit.value or 0, self._weight.value or 0
            settings = Settings(self._method.value, limit, weight)
            check_options(self._case, **asdict(settings))
            self._started(self._runner.submit(self._case, settings, self._workers.value))
            self._refusal.html = ""
        except GridhedgeError as error:
            self._refusal.fill("problem", message=str(error))


def _read_and_check(read: Callable[[], Case], islands: Any) -> tuple[Case, dict[str, Any]]:
    case = amended(read(), islands=islands) if islands else read()
    return case, gridhedge.check(case)
