"""A study as one HTML file that needs no server and no network."""

from collections.abc import Sequence
from dataclasses import replace

from bokeh.embed import components
from bokeh.resources import Resources

from gridhedge_app.dashboard.content import changes, maps, penalised_tables, unsecured
from gridhedge_app.dashboard.content.headline import flow_headline, penalised_headline
from gridhedge_app.dashboard.content.inspector import State, outage_tables
from gridhedge_app.dashboard.content.rendering import STYLE, render, static
from gridhedge_app.dashboard.content.table import Table
from gridhedge_app.dashboard.content.violations import all_violations
from gridhedge_app.dashboard.state.flow_results import FAILING
from gridhedge_app.dashboard.state.view_model import ViewModel

INSPECTED = 3
LISTED = 200


def worst_outages(model: ViewModel) -> list[State]:
    """Their power flows if those are the study's result, else their penalised states."""
    results = model.analyses.results if model.analysed else None
    worst = (results.outages if results else model.contingencies).head(INSPECTED)
    statuses = worst[[f"{name}_status" for name in model.names]]
    failing = statuses.isin(FAILING).any(axis=1)
    find = model.flows if results else model.penalised
    found = (find(model.route("contingencies", contingency=x)) for x in worst.index[failing])
    return [state for state in found if state]


def report(model: ViewModel, states: Sequence[State]) -> str:
    results = model.analyses.results
    summary = [maps.worst_maps(model, results, "loading")] if results else []
    summary.append(maps.dispatch_maps(model))
    rows = summary + [maps.outage_maps(model, state) for state in states]
    script, places = components([each.figure for row in rows for each in maps.draw_linked(row)])
    place = iter(places)
    drawn = [[next(place) for _ in row] for row in rows]
    headlines = [flow_headline(model, results)] if results else []
    if not (model.analysed and results):
        headlines = [each._replace(cautions=[], failure="") for each in headlines]
        headlines.append(penalised_headline(model))
    return render(
        "study/report",
        name=model.name,
        style=static("page.css") + STYLE,
        bokeh=Resources(mode="inline", components=["bokeh"], log_level="warn").js_raw,
        script=script,
        headlines=headlines,
        maps=drawn[: len(summary)],
        listings=_listings(model),
        outages=[
            (state, row, outage_tables(model, state))
            for state, row in zip(states, drawn[len(summary) :], strict=True)
        ],
        summary=model.summary,
        time_limit=model.run.time_limit,
    )


def _listings(model: ViewModel) -> list[Table]:
    found, results = [], model.analyses.results
    if len(model.names) > 1:
        found.append(changes.change_table(model.changes))
    found += [replace(x, frame=x.frame.drop(columns="link")) for x in changes.action_tables(model)]
    if results:
        found += [unsecured.left_table(model, results), unsecured.dropping_table(results)]
        found += [all_violations(model, results, name) for name in reversed(model.names)]
    if not model.analysed:
        columns, note = penalised_tables.contingency_columns(model), "Penalised, not power flows."
        found.append(Table("Contingencies", columns, model.contingencies.reset_index(), note=note))
    return [replace(each, most=LISTED) for each in found]
