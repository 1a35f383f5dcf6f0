"""Rows of maps, for the page, the report and a notebook."""

from collections.abc import Sequence

from gridhedge import Inspection
from gridhedge.api import OutageFlows
from gridhedge_app.dashboard.state.flow_results import FlowResults
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.plots.canvas import Canvas
from gridhedge_app.plots.dispatch import draw_difference, draw_dispatch
from gridhedge_app.plots.flows import draw_flows
from gridhedge_app.plots.imbalance import draw_imbalance
from gridhedge_app.plots.layers import Drawing
from gridhedge_app.plots.worst import draw_worst

LAYERS = {"power": "Power", "voltage": "Voltage", "loading": "Loading"}


def dispatch_layers(model: ViewModel) -> dict[str, str]:
    """Only an optimum of real costs has prices."""
    priced = not model.run.costs_invented and model.run.method != "analyse"
    return LAYERS | ({"price": "Price"} if priced else {})


def dispatch_maps(model: ViewModel, layer: str = "power", change: bool = True) -> list[Drawing]:
    """Each dispatch and, if there are two, the change."""
    found = [draw_dispatch(model.study, name, layer) for name in model.names]
    if change and len(found) > 1:
        found.append(draw_difference(model.study, None, layer))
    return found


def worst_maps(model: ViewModel, results: FlowResults, layer: str) -> list[Drawing]:
    return [
        draw_worst(model.study, name, results.worst[x], layer) for x, name in model.names.items()
    ]


def outage_maps(model: ViewModel, state: Inspection | OutageFlows) -> list[Drawing]:
    if isinstance(state, OutageFlows):
        return draw_flows(model.study, state)
    return draw_imbalance(model.study, state, model.names)


def draw_linked(drawings: Sequence[Drawing]) -> list[Canvas]:
    """Figures on one pair of ranges."""
    leader = Canvas.of(drawings[0])
    return [leader, *(Canvas.of(each, leader) for each in drawings[1:])]
