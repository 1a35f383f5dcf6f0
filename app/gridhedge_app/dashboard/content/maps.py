"""Rows of maps as Bokeh figures, for the page, the report and a notebook."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
from bokeh.document import Document

from gridhedge_app import plots
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.plots import canvas


def dispatch_maps(model: ViewModel, layer: Any = "power") -> list[Any]:
    return [
        plots.dispatch_map(model.study, "acopf", layer=layer),
        plots.dispatch_map(model.study, "scacopf", layer=layer),
        plots.difference_map(model.study, layer=layer),
    ]


def draw_linked(drawings: Sequence[Any]) -> list[Any]:
    """HoloViews' plots of these maps, on one pair of ranges. Each fills the room it is given."""
    # Without a document of its own, HoloViews would change the theme of whichever was last used.
    drawn = [hv.renderer("bokeh").get_plot(each, doc=Document()) for each in drawings]
    for plot in drawn:
        plot.state.update(sizing_mode="stretch_both", width=None, height=None, margin=0)
        canvas.share_ranges(plot.state, drawn[0].state)
    return drawn
