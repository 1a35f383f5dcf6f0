"""Every view of every kind of study, without a browser."""

import re
from dataclasses import replace
from functools import cache

import panel as pn
import pytest

import gridhedge
from dashboard.studies import small_studies
from gridhedge_app.dashboard.content.report import report, worst_outages
from gridhedge_app.dashboard.state.library import Library
from gridhedge_app.dashboard.state.route import Route
from gridhedge_app.dashboard.views.markup import Markup
from gridhedge_app.dashboard.views.parts import Host
from gridhedge_app.dashboard.web.downloads import _table
from gridhedge_app.dashboard.web.page import VIEWS, fetch

KINDS = (
    *("analysed", "no outages", "no base", "no time", "interface", "base", "screened", "acopf"),
    *("unfixable", "no costs", "corrective", "pairs", "regulated", "controls"),
)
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
    folder = tmp_path_factory.mktemp("kinds")
    for kind, each in small_studies().items():
        each.save(folder / kind)
    return Library(folder)


@pytest.fixture
def text_of(library):
    """The words of a view, with its maps' titles and legends. Views are kept, as on a page."""

    @cache
    def view_of(model, name):
        return VIEWS[name](model, Host(print, print, library))

    def text_of(kind, query):
        route, model, state = fetch(
            library, replace(Route.parse(query.replace("STUDY", kind)), study=kind)
        )
        view = view_of(model, route.view)
        view.show(route, state)
        parts = [each.html for each in view.layout.select(Markup)]
        for figure in (each.object for each in view.layout.select(pn.pane.Bokeh)):
            parts += [figure.title.text, figure.elements[0].elements[0].html]
        return " ".join(re.sub("<[^>]*>", " ", " ".join(parts)).split())

    return text_of


@pytest.mark.parametrize("kind", KINDS)
def test_every_view_draws_and_names_only_what_the_study_has(library, text_of, kind):
    model = library.open(kind)
    missing = [r"\b(nan|inf|False|True|None(?![.:]| of| is| now))\b"]
    wrong = [r"\$|\bPrice\b"] * model.run.costs_invented
    wrong += ["ACOPF|[Cc]heapest"] * (model.run.acopf_kind == "given")
    for ready in sorted({model.analyses.ready, True}):  # without the power flows, and with them
        model.analyses.ready = ready
        for query in ROUTES:
            text = text_of(kind, query)
            assert text, query
            own = wrong * ("compare" not in query)  # that view names other studies too
            assert not re.search("|".join(missing + own), text), query
    assert f"<title>{kind} · gridhedge" in report(model, worst_outages(model))


def test_an_analysis_that_ran_out_of_time_never_looks_secure(text_of):
    text = text_of("no time", "view=verdict")
    assert text.startswith(
        "Unfinished Of 1 contingency: 0 secure, 1 not evaluated. The run ran out"
    )
    assert not re.search("within limits|Nothing|No set-point needs", text)
    assert "1 outage was not evaluated, and may be insecure." in text
    assert "worst loading where solved" in text
    assert "left out, as not solved: 1" in text
    assert "ONE line 1-2 (1) unevaluated" in text_of("no time", "view=violations")
    assert "not evaluated in the run: solved just now" in text_of(
        "no time", "view=contingencies&contingency=ONE"
    )


def test_a_power_flow_that_differs_from_the_stored_one_says_so(library, text_of):
    assert "just now" not in text_of("tiny", "view=contingencies&contingency=ONE")
    outages = library.open("tiny").analyses.results.outages
    outages.loc["ONE", "scacopf_status"] = "diverged"
    assert "with another result than the run" in text_of(
        "tiny", "view=contingencies&contingency=ONE"
    )
    outages.loc["ONE", "scacopf_status"] = "violated"


def test_a_small_rating_keeps_its_digits(text_of):
    assert "0.230 0.400" in text_of("tiny", "view=violations")
    for state in ("", "penalised"):
        assert "line 1-2 (2) 0.230" in text_of(
            "tiny", f"view=contingencies&contingency=ONE&state={state}"
        )


def test_a_case_without_costs_has_the_causes_of_its_changes(text_of):
    assert text_of("no costs", "view=verdict").startswith("Secure Of 1 contingency: 1 secure.")
    text = text_of("no costs", "view=dispatch")
    for said in ("overload of line 1-2 (2) after ONE", "% of the strongest", "The given dispatch"):
        assert said in text


def test_what_is_left_unsecured_is_on_the_page_and_in_the_files(library, text_of):
    model, evidence = library.open("capped"), small_studies()["capped"].unsecured.evidence.item()
    assert "1 dearer than the highest price" in text_of("capped", "view=verdict")
    assert f"ONE line 1-2 (1) violated price {evidence}" in text_of("capped", "view=unsecured")
    assert _table(model, Route(), "unsecured").evidence.item() == evidence
    assert evidence in report(model, [])


def test_unserved_and_dropped_load_are_in_the_headline(library, text_of):
    assert "40.00 MW of load go unserved" in text_of("no base", "view=verdict")
    assert "has no solution" in text_of("no base", "view=downloads")
    assert library.open("no base").check_export(Route()).refused == {"case.raw", "case.m"}
    library.open("spur").analyses.ready = True
    text = text_of("spur", "view=verdict")
    assert "cuts off load, up to 60.0 MW" in text
    for card in ("Secure", "Dropping load"):
        assert f"{card} 1 ACOPF → 1 SCACOPF" in text
    assert "$" not in text


def test_another_grid_is_refused_for_comparison(text_of):
    with pytest.raises(gridhedge.InputError, match="differ in their buses"):
        text_of("capped", "view=compare&other=spur")


def test_a_study_without_penalised_states_lists_its_power_flows_beside_an_imbalance_map(text_of):
    text = text_of("corrective", "view=contingencies&contingency=B2&state=penalised")
    for said in ("One AC power flow for each", "no penalised states", "none of this study"):
        assert said in text
    assert "unevaluated" not in text
    assert "Base case before any outage" in text_of(
        "corrective", "view=contingencies&contingency=base&state=penalised"
    )


def test_export_offers_no_file_that_the_study_cannot_give(text_of):
    moved, plain = (text_of(kind, "view=downloads") for kind in ("corrective", "capped"))
    for name in ("solution1.txt", "solution2.txt", "contingencies.csv"):
        assert (name in moved, name in plain) == (False, True)
    assert "this dispatch moves some" in moved


def test_a_short_term_limit_is_named_wherever_it_is_broken(text_of):
    for query in ("view=verdict", "view=violations", "view=unsecured"):
        assert "short-term overload" in text_of("short term", query)
    assert "within limits" not in text_of("short term", "view=verdict")
    for state in ("", "before-actions"):
        text = text_of("short term", f"view=contingencies&contingency=B2&state={state}")
        assert "breaks the short-term limit of" in text


def test_only_an_outage_with_actions_has_a_state_before_them(text_of):
    assert "until the actions" not in text_of(
        "capped", "view=contingencies&contingency=ONE&state=before-actions"
    )
    assert "until the taps and shunts" in text_of(
        "regulated", "view=contingencies&contingency=B0&state=before-actions"
    )


def test_a_strict_run_is_not_offered_as_the_cure_of_n_1_1(library, text_of):
    text = text_of("pairs", "view=verdict")
    assert text.startswith("Not secure")
    assert "Only N-1-1 pairs fail" in text
    assert "Secure this case" not in text
    text = text_of("pairs", "view=contingencies&contingency=B0+then+B2&show=pairs")
    assert "starts from the state after B0 and its actions" in text
    assert "No actions were found" not in text
    assert library.open("pairs").case_to_run.table("contingencies").index.tolist() == ["B0", "B2"]


def test_a_units_story_agrees_with_the_cause_in_the_list(text_of):
    assert "These outages push it" in text_of("corrective", "view=dispatch")
    text = text_of("no pushes", "view=dispatch")
    cause = re.search(r"\N{MINUS SIGN}40.0 MW (.*?) unit 2", text)[1]
    assert "overload of line 1-2" in cause and f"That is to prevent {cause}." in text
    assert "No outage pushes it" not in text
