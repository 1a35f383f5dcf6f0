"""Maps side by side that pan and zoom together, change in place and report clicks."""

from collections.abc import Callable, Sequence
from typing import Any

import holoviews as hv
import numpy as np
import panel as pn
from bokeh.document import Document
from bokeh.events import Tap

from gridhedge_app import plots
from gridhedge_app.dashboard.opened import OpenStudy
from gridhedge_app.plots import canvas
from gridhedge_app.plots.viewport import Window

LINE_REACH = 6.0  # pixels


def dispatch_maps(opened: OpenStudy, layer: Any = "power") -> list[Any]:
    return [
        plots.dispatch_map(opened.study, "acopf", layer=layer),
        plots.dispatch_map(opened.study, "scacopf", layer=layer),
        plots.difference_map(opened.study, layer=layer),
    ]


def draw_linked(drawings: Sequence[Any]) -> list[Any]:
    """HoloViews' plots of these maps, on one pair of ranges. Each fills the room it is given."""
    # Without a document of its own, HoloViews would change the theme of whichever was last used.
    drawn = [hv.renderer("bokeh").get_plot(each, doc=Document()) for each in drawings]
    for plot in drawn:
        plot.state.update(sizing_mode="stretch_both", width=None, height=None, margin=0)
        canvas.share_ranges(plot.state, drawn[0].state)
    return drawn


class LinkedMaps:
    """A click calls `on_element` with the name of what is there: a branch, or a substation's
    main element. With `on_substation`, a click on a substation calls that with its position.
    """

    def __init__(
        self,
        opened: OpenStudy,
        height: str,
        on_element: Callable[[str], None],
        on_substation: Callable[[int], None] | None = None,
    ) -> None:
        self._opened, self._on_element, self._on_substation = opened, on_element, on_substation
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
        figure, opened, geometry = plot.state, self._opened, self._opened.geometry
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
            element = opened.main_element(substation)
        else:
            start, end = geometry.points[geometry.corridors]
            along = ((at - start) / np.where(end == start, 1, end - start)).real.clip(0, 1)
            away = np.abs(start + along * (end - start) - at) / pixel
            hit = away.min(initial=np.inf) <= LINE_REACH
            element = opened.main_branch(int(away.argmin())) if hit else None
        if element:
            self._on_element(element)


def _within(figure: Any, event: Any) -> bool:
    """The legend and the title take clicks too."""
    x, y = figure.x_range, figure.y_range
    return x.start <= event.x <= x.end and y.start <= event.y <= y.end
