"""Maps side by side that pan and zoom together, change in place and report clicks."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import panel as pn
from bokeh.events import Tap

from gridhedge_app.dashboard.content.maps import draw_linked
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.plots.canvas import Canvas
from gridhedge_app.plots.layers import Drawing, Layer
from gridhedge_app.plots.viewport import Window

LINE_REACH = 6.0  # pixels


class LinkedMaps:
    """A click calls `on_element` with the name of what is there: a branch, or a substation's
    main element. `on_substation` and `on_corridor` take its place, and get a position.
    """

    def __init__(
        self,
        model: ViewModel,
        height: str,
        on_element: Callable[[str], None] | None = None,
        on_substation: Callable[[int], None] | None = None,
        on_corridor: Callable[[int], None] | None = None,
    ) -> None:
        def named(element: str | None) -> None:
            if element and on_element:
                on_element(element)

        self._geometry, self.clicked = model.geometry, 0  # the position of the map last clicked
        self._on_substation = on_substation or (lambda k: named(model.main_element(k)))
        self._on_corridor = on_corridor or (lambda k: named(model.main_branch(k)))
        self._canvases: list[Canvas] = []
        self._groups: list[list[str]] = []
        styles = {"height": height, "gap": "4px"}
        self.layout = pn.Row(sizing_mode="stretch_width", margin=0, styles=styles)

    def show(self, drawings: Sequence[Drawing]) -> None:
        """Maps with the same layers as those in place only get new data, which is quicker."""
        groups = [[layer.group for layer in each.layers] for each in drawings]
        if groups == self._groups:
            for canvas, drawing in zip(self._canvases, drawings, strict=True):
                canvas.show(drawing)
            return
        self._canvases, self._groups = draw_linked(drawings), groups
        for position, canvas in enumerate(self._canvases):
            canvas.figure.on_event(Tap, self._listener(position))
        self.layout[:] = [pn.pane.Bokeh(each.figure, margin=0) for each in self._canvases]

    def mark(self, callouts: Layer) -> None:
        for canvas in self._canvases:
            canvas.fill(callouts)

    def look_at(self, window: Window) -> None:
        for canvas in self._canvases:
            canvas.look_at(window)

    def _listener(self, position: int) -> Callable[[Any], None]:
        return lambda event: self._click(position, event)

    def _click(self, position: int, event: Any) -> None:
        canvas, geometry, self.clicked = self._canvases[position], self._geometry, position
        figure = canvas.figure
        if event.x is None or event.y is None or not _within(figure, event):
            return
        at = complex(event.x, event.y)
        pixel = (figure.x_range.end - figure.x_range.start) / figure.inner_width
        away = np.abs(geometry.points - at) / pixel
        inside = away <= canvas.data("Substations")["size"] / 2 + 1
        if inside.any():
            self._on_substation(int(np.where(inside, away, np.inf).argmin()))
            return
        start, end = geometry.points[geometry.corridors]
        along = ((at - start) / np.where(end == start, 1, end - start)).real.clip(0, 1)
        away = np.abs(start + along * (end - start) - at) / pixel
        if away.min(initial=np.inf) <= LINE_REACH:
            self._on_corridor(int(away.argmin()))


def _within(figure: Any, event: Any) -> bool:
    """Whether a click is inside the frame. Bokeh also reports those on the legend and title."""
    x, y = figure.x_range, figure.y_range
    return x.start <= event.x <= x.end and y.start <= event.y <= y.end
