"""A study as one HTML file that needs no server and no network."""

from collections.abc import Sequence
from typing import Any

from bokeh.embed import components
from bokeh.resources import Resources

from gridhedge import Inspection
from gridhedge_app import plots
from gridhedge_app.dashboard import findings
from gridhedge_app.dashboard.headline import headline
from gridhedge_app.dashboard.maps import dispatch_maps, draw_linked
from gridhedge_app.dashboard.markup import STYLE, render, static
from gridhedge_app.dashboard.opened import OpenStudy
from gridhedge_app.dashboard.table import Table

INSPECTED = 3
LISTED = 200


def worst_outages(opened: OpenStudy) -> list[Inspection]:
    worst = opened.contingencies.head(INSPECTED)
    failing = worst[["acopf_status", "scacopf_status"]].isin(["insecure", "unsolved"]).any(axis=1)
    return [opened.inspection(label) for label in worst.index[failing]]


def report(opened: OpenStudy, states: Sequence[Inspection]) -> str:
    rows: list[Any] = [dispatch_maps(opened)]
    rows += [list(plots.imbalance_map(opened.study, state)) for state in states]
    figures = [plot.state for row in rows for plot in draw_linked(row)]
    script, places = components(figures)
    place = iter(places)
    maps = [[next(place) for _ in row] for row in rows]
    listed = opened.contingencies.reset_index()
    return render(
        "report",
        name=opened.name,
        style=static("page.css") + STYLE,
        bokeh=Resources(mode="inline", components=["bokeh"], log_level="warn").js_raw,
        script=script,
        headline=headline(opened),
        maps=maps[0],
        units=findings.unit_moves(findings.moved_units(opened)),
        contingencies=Table("Contingencies", findings.CONTINGENCY_COLUMNS, listed, most=LISTED),
        outages=[
            (state, row, findings.outage_tables(opened, state))
            for state, row in zip(states, maps[1:], strict=True)
        ],
        summary=opened.summary,
        time_limit=opened.run.time_limit,
    )
