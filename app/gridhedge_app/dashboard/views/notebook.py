"""The contingency inspector, for a notebook's cell."""

from typing import Any

import panel as pn

from gridhedge import InputError, Inspection, Study
from gridhedge.api import check_study, public
from gridhedge_app.dashboard.content.inspector import caution, outage_tables
from gridhedge_app.dashboard.content.maps import draw_linked, outage_maps
from gridhedge_app.dashboard.content.rendering import STYLE, render, static
from gridhedge_app.dashboard.state.prefetch import PrefetchCache
from gridhedge_app.dashboard.state.view_model import ViewModel


@public
def inspector(study: Study, contingency: str | Inspection | None = None) -> Any:
    """The dashboard's maps and tables of an outage's penalised state, as a Panel object.

    Give a label, or the result of `Study.inspect` or `Study.what_if`. With neither, a menu offers
    every contingency, the worst first. Call `holoviews.extension("bokeh")` beforehand.
    """
    check_study(study)
    model = ViewModel(study.case.name, study, PrefetchCache(1))
    table = model.contingencies
    maps = pn.Row(sizing_mode="stretch_width", height=460)
    title, tables = (
        pn.pane.HTML(
            stylesheets=[static("page.css"), STYLE], disable_math=True, sizing_mode="stretch_width"
        )
        for _ in range(2)
    )

    def show(chosen: str | Inspection) -> None:
        state = chosen if isinstance(chosen, Inspection) else study.inspect(chosen)
        listed = table.loc[state.label] if state.label in table.index else None
        note = "" if chosen is state else caution(model, state)
        drawn = draw_linked(outage_maps(model, state))
        maps[:] = [pn.pane.Bokeh(each.figure, margin=(0, 2)) for each in drawn]
        heading = render(
            "outage/title",
            state=state,
            what_if=listed is None,
            place="" if listed is None else listed.place,
            penalised=True,
            caution=note,
            has_actions=model.run.has_actions,
            states=[],
            query="",
        )
        figures = render("outage/tables", tables=outage_tables(model, state), key="", whole=1)
        title.object, tables.object = (f'<div class="markup">{x}</div>' for x in (heading, figures))

    layout = pn.Column(title, maps, tables, sizing_mode="stretch_width")
    layout.styles = {"background": "white"}
    if contingency is None:
        if table.empty:
            raise InputError(f"{study.case.name} lists no contingencies. Give a `what_if`.")
        menu = pn.widgets.Select(label="Contingency", options=table.index.tolist())
        menu.param.watch(lambda event: show(event.new), "value")
        layout.insert(0, menu)
        contingency = table.index[0]
    show(contingency)
    return layout
