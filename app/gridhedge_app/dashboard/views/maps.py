"""Maps side by side that pan and zoom together, change in place and report clicks."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import panel as pn
from bokeh.events import Tap

from gridhedge_app.dashboard.content.maps import draw_linked
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.plots import canvas
from gridhedge_app.plots.viewport import Window

LINE_REACH = 6.0  # pixels


class LinkedMaps:
    """A click calls `on_element` with the name of what is there: a branch, or a substation's
    main element. With `on_substation`, a click on a substation calls that with its position.
    """

    def __init__(
        self,
        model: ViewModel,
        height: str,
        on_element: Callable[[str], None],
        on_substation: Callable[[int], None] | None = None,
    ) -> None:
        self._model, self._on_element, self._on_substation = model, on_element, on_substation
        self._plots: list[Any] = []
        styles = {"height": height, "gap": "4px"}
        self.layout = pn.Row(sizing_mode="stretch_width", margin=0, styles=styles)

    def show(self, drawings: Sequence[Any]) -> None:
        if self._plots:
            for plot, drawing in zip(self._plots, drawings, strict=True):
                canvas.redraw(plot, drawing)
            return
        self._plots = draw_linked(drawings)
        for plot in self._plots:
            plot.state.on_event(Tap, self._listener(plot))
        self.layout[:] = [pn.pane.Bokeh(plot.state, margin=0) for plot in self._plots]

    def mark(self, callouts: Any) -> None:
        for plot in self._plots:
            canvas.fill(plot, callouts)

    def look_at(self, window: Window) -> None:
        for plot in self._plots:
            canvas.look_at(plot.state, window)

    def _listener(self, plot: Any) -> Callable[[Any], None]:
        return lambda event: self._clicked(plot, event)

    def _clicked(self, plot: Any, event: Any) -> None:
        figure, model, geometry = plot.state, self._model, self._model.geometry
        if event.x is None or event.y is None or not _within(figure, event):
            return
        at = complex(event.x, event.y)
        pixel = (figure.x_range.end - figure.x_range.start) / figure.inner_width
        away = np.abs(geometry.points - at) / pixel
        inside = away <= canvas.drawn(plot, "Substations")["size"] / 2 + 1
        if inside.any():
            substation = int(np.where(inside, away, np.inf).argmin())
            if self._on_substation:
                self._on_substation(substation)
                return
            element = model.main_element(substation)
        else:
            start, end = geometry.points[geometry.corridors]
            along = ((at - start) / np.where(end == start, 1, end - start)).real.clip(0, 1)
            away = np.abs(start + along * (end - start) - at) / pixel
            hit = away.min(initial=np.inf) <= LINE_REACH
            element = model.main_branch(int(away.argmin())) if hit else None
        if element:
            self._on_element(element)


def _within(figure: Any, event: Any) -> bool:
    """Whether a click is inside the frame. Bokeh also reports those on the legend and title."""
    x, y = figure.x_range, figure.y_range
    return x.start <= event.x <= x.end and y.start <= event.y <= y.end
