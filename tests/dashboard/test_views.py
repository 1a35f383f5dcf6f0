"""Every view of every kind of study, without a browser."""

import re
from dataclasses import replace

import pytest

import gridhedge
import small_cases
from controlled_cases import feeder, lose, shifted_lines, with_shunts
from gridhedge.cluster.connection import connect
from gridhedge_app.dashboard.content.report import report, worst_outages
from gridhedge_app.dashboard.state.library import Library
from gridhedge_app.dashboard.state.route import Route
from gridhedge_app.dashboard.views.markup import Markup
from gridhedge_app.dashboard.views.parts import Host
from gridhedge_app.dashboard.web.page import VIEWS, fetch

KINDS = "no outages", "no base", "no time", "interface", "screened", "acopf", "strict", "base"
KINDS += "corrective", "pairs", "regulated", "controls"
ROUTES = [
    *(f"view={view}" for view in VIEWS),
    "view=verdict&layer=voltage",
    "view=violations&group=outage&show=worse&sort=-number",
    "view=violations&group=element&element=2-1&outage=one&dispatch=acopf",
    "view=violations&group=x&show=x&sort=x&page=-1&dispatch=x&element=(",
    "view=dispatch&layer=price&show=voltage&substation=NORTH&unit=x",
    "view=downloads&dispatch=x&contingency=x",
    "view=contingencies&state=penalised&show=cured",
    "view=contingencies&contingency=base&show=worse",
    "view=contingencies&contingency=base&state=before-actions",
    "view=what-if&out=unit+1+at+bus+1",
    "view=compare&other=STUDY&layer=loading",
]


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder, case = tmp_path_factory.mktemp("kinds"), small_cases.two_units()
    limited = case.with_limit("export", flows=[(1, 2, "1")], max_mw=10)
    shifted, banded = (
        shifted_lines(),
        with_shunts(feeder(35, lose(0)), [1], 6, 0.1, band_min=0.97, band_max=1.03),
    )
    with connect(workers=1) as client:
        whole = gridhedge.analyse(case, client=client)
        made = (
            gridhedge.analyse(replace(case, outages=()), client=client),
            gridhedge.analyse(small_cases.short_of_capacity(), client=client),
            gridhedge.Analysis(case, replace(whole._outcomes, outages={}), 1.0, "time limit"),
            gridhedge.analyse(limited, client=client),
            gridhedge.screen(case, whole.generators(), client=client),
            gridhedge.acopf(case),
            gridhedge.solve(small_cases.twin_lines(), security="strict", client=client),
            gridhedge.analyse(small_cases.twin_lines(label="base"), client=client),
            gridhedge.solve(
                shifted, security="strict", controls="shifters", corrective=10, client=client
            ),
            gridhedge.analyse(
                shifted, gridhedge.acopf(shifted), corrective=10, first_outages="all", client=client
            ),
            gridhedge.analyse(banded, regulate="shunts", client=client),
            gridhedge.acopf(shifted, controls="shifters"),
        )
    for kind, each in zip(KINDS, made, strict=True):
        each.save(folder / kind)
    return Library(folder)


def text_of(library, kind, query):
    asked = replace(Route.parse(query.replace("STUDY", kind)), study=kind)
    route, model, state = fetch(library, asked)
    view = VIEWS[route.view](model, Host(print, print, library))
    view.show(route, state)
    html = " ".join(each.html for each in view.layout.select(Markup))
    return " ".join(re.sub("<[^>]*>", " ", html).split())


@pytest.mark.parametrize("kind", KINDS)
def test_every_view_draws_and_shows_no_missing_value_as_a_word(library, kind):
    model = library.open(kind)
    for ready in {model.analyses.ready, True}:  # without the power flows, and with them
        model.analyses.ready = ready
        for query in ROUTES:
            text = text_of(library, kind, query)
            assert text, query
            assert not re.search(r"\b(nan|inf|False|True|None(?![.:]| of| is| now))\b", text), query
    assert "gridhedge" in report(model, worst_outages(model))


def test_an_analysis_that_ran_out_of_time_never_looks_secure(library):
    text = text_of(library, "no time", "view=verdict")
    assert text.startswith(
        "Unfinished Of 1 contingency: 0 secure, 1 not evaluated. The run ran out"
    )
    assert "within limits" not in text
    assert "Nothing" not in text
    assert "ONE line 1-2 (1) unevaluated" in text_of(library, "no time", "view=violations")
