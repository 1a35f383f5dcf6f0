"""A study as one HTML file that needs no server and no network."""

from collections.abc import Sequence
from typing import Any

from bokeh.embed import components
from bokeh.resources import Resources

from gridhedge import Inspection
from gridhedge_app import plots
from gridhedge_app.dashboard.content import result_tables
from gridhedge_app.dashboard.content.analysis_tables import sections
from gridhedge_app.dashboard.content.headline import headline
from gridhedge_app.dashboard.content.maps import dispatch_maps, draw_linked
from gridhedge_app.dashboard.content.rendering import STYLE, render, static
from gridhedge_app.dashboard.content.table import Table
from gridhedge_app.dashboard.state.view_model import ViewModel

INSPECTED = 3
LISTED = 200


def worst_outages(model: ViewModel) -> list[Inspection]:
    worst = model.contingencies.head(INSPECTED)
    failing = worst[["acopf_status", "scacopf_status"]].isin(["insecure", "unsolved"]).any(axis=1)
    return [model.inspection(label) for label in worst.index[failing]]


def report(model: ViewModel, states: Sequence[Inspection]) -> str:
    rows: list[Any] = [dispatch_maps(model)]
    rows += [list(plots.imbalance_map(model.study, state)) for state in states]
    figures = [plot.state for row in rows for plot in draw_linked(row)]
    script, places = components(figures)
    place = iter(places)
    maps = [[next(place) for _ in row] for row in rows]
    listed = model.contingencies.reset_index()
    return render(
        "study/report",
        name=model.name,
        style=static("page.css") + STYLE,
        bokeh=Resources(mode="inline", components=["bokeh"], log_level="warn").js_raw,
        script=script,
        headline=headline(model),
        sections=sections(model),
        maps=maps[0],
        units=result_tables.unit_moves(result_tables.moved_units(model)),
        contingencies=Table(
            "Contingencies",
            result_tables.contingency_columns(model),
            listed,
            note="Penalised states, not power flows.",
            most=LISTED,
        ),
        outages=[
            (state, row, result_tables.outage_tables(model, state))
            for state, row in zip(states, maps[1:], strict=True)
        ],
        summary=model.summary,
        time_limit=model.run.time_limit,
    )
