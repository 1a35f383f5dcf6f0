"""The library, CSV files and the headline, one at a time."""

import copy
import io
import os
from dataclasses import replace
from threading import Event

import holoviews as hv
import pandas as pd
import pytest

import gridhedge
from gridhedge.api import csv_text
from gridhedge.api.runs.termination import concluded
from gridhedge.contingency.summary import Source
from gridhedge_app.dashboard.content.headline import penalised_headline
from gridhedge_app.dashboard.content.rendering import render
from gridhedge_app.dashboard.state.library import Library
from gridhedge_app.dashboard.state.prefetch import PrefetchCache
from gridhedge_app.dashboard.state.route import Route
from gridhedge_app.dashboard.state.runs import Runner, Settings
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.plots import dispatch_map


def altered(study, **changes):
    return gridhedge.Study(replace(study._record, **changes))


def view_model(study):
    return ViewModel("study", study, PrefetchCache(1))


def test_a_new_study_overwrites_none_and_stays_in_the_folder(solved, tmp_path):
    (tmp_path / "grid").mkdir()
    library, study = Library(tmp_path), altered(solved, case=replace(solved.case, name="../grid"))
    assert [library.add(study), library.add(study)] == ["grid-2", "grid-3"]
    assert sorted(name for name, _ in library.listing()) == ["grid-2", "grid-3"]


def test_a_stopped_run_that_cannot_be_stored_fails_and_goes_elsewhere(
    solved, tmp_path, monkeypatch
):
    def solve(case, stop, **_):
        (tmp_path / "studies").rmdir()
        (tmp_path / "studies").touch()
        stop.set()
        ended.set()
        return solved

    monkeypatch.setattr(gridhedge, "solve", solve)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    runner, ended = Runner(Library(tmp_path / "studies"), None, None), Event()
    run = runner.submit(solved.case, Settings(), 1)
    assert ended.wait(60)
    runner.close()
    [spare] = tmp_path.glob("gridhedge-study-*")
    assert (run.state, f"The study is in {spare} instead" in run.message) == ("failed", True)
    assert gridhedge.load(spare).summary == solved.summary


def test_a_partly_evaluated_acopf_gives_a_least_count(solved):
    acopf = copy.deepcopy(solved._record.acopf)
    del acopf.summaries[int(acopf.penalties.argmin())]
    acopf.penalties[acopf.penalties.argmin()] = float("nan")
    assert (
        f"at least {acopf.insecure} "
        in penalised_headline(view_model(altered(solved, acopf=acopf))).sentence
    )


def test_only_a_converged_acopf_is_called_the_cheapest(solved):
    acopf = copy.deepcopy(solved._record.acopf)
    for prices, kind in ((acopf.prices, "cheapest"), (None, "unconverged")):
        acopf.prices = prices
        study = altered(solved, acopf=acopf, scacopf=acopf)
        assert f"than the {kind} dispatch" in penalised_headline(view_model(study)).sentence
        assert hv.render(dispatch_map(study, "acopf")).title.text == f"ACOPF: the {kind} dispatch"


def test_the_headline_shows_the_runs_last_warnings(solved):
    cautions = penalised_headline(view_model(altered(solved, notes=list("abcdef")))).cautions
    assert cautions[:5] == [*"cdef", "The Export page has 2 earlier warnings."]


@pytest.mark.parametrize("termination", ["stalled", "master failed"])
def test_no_view_shows_plain_success_for_a_search_that_did_not_converge(
    solved, tmp_path, monkeypatch, termination
):
    def views(study):
        facts = render("study/run_facts", summary=study.summary, time_limit=1)
        return (
            study._repr_html_(),
            facts,
            render("study/headline", headline=penalised_headline(view_model(study))),
        )

    assert ["converged" in each for each in views(solved)] == [True, True, False]
    assert "<mark>" not in views(solved)[2]
    study = gridhedge.Study(concluded(solved._record, termination))
    notebook, facts, top = views(study)
    assert not any("converged" in each for each in (notebook, facts, top))
    assert f"({termination})" in notebook
    assert f"<dd>{termination}</dd>" in facts
    assert "a better dispatch may exist.</mark></h1>" in top
    assert termination in repr(study)

    begun = Event()
    monkeypatch.setattr(gridhedge, "solve", lambda *_, **__: begun.set() or study)
    runner = Runner(Library(tmp_path), None, None)
    run = runner.submit(solved.case, Settings(), 1)
    assert begun.wait(60)
    runner.close()
    assert (run.state, run.study) == (termination, "case14")
    assert "a better dispatch may exist" in render("runs/title", run=run, results="", verdict="")


def test_a_name_from_a_browser_opens_no_path(studies, tmp_path):
    library = Library(tmp_path)
    for name in (str(studies / "solved"), os.path.relpath(studies / "solved", tmp_path), ".", "*"):
        with pytest.raises(gridhedge.InputError, match="no stored study named"):
            library.open(name)


def test_the_notebook_views_keep_names_as_text(studies):
    study = gridhedge.load(studies / "hostile")
    state = study.inspect(study.contingencies.index[0])
    for shown in (study, study.case, state):
        html = shown._repr_html_()
        assert "&lt;img src=x" in html
        assert "<img" not in html
        assert "</script" not in html


def test_a_given_study_does_not_hide_a_stored_one_of_its_name(studies, tmp_path):
    gridhedge.load(studies / "unevaluated").save(tmp_path / "solved")
    library = Library(studies, tmp_path / "solved")
    assert library.open(library.first).summary["method"] == "acopf"
    assert library.open("solved").summary["method"] == "default"


def test_csv_holds_no_formula_and_keeps_negative_numbers():
    labels = ["=A1", "+1", "-1", "@SUM(1)", " =A1", "\tx", "a=b"]
    table = pd.DataFrame({"name": pd.Categorical(labels), "mw": -1.5}, pd.Index(labels, name="id"))
    back = pd.read_csv(io.StringIO(csv_text(table)))
    assert back.id.tolist() == back.name.tolist() == [f"'{x}" for x in labels[:-1]] + ["a=b"]
    assert set(back.mw) == {-1.5}


def test_csv_holds_no_formula_for_a_spreadsheet_that_splits_at_semicolons_or_tabs():
    table = pd.DataFrame({"name": ["a;=A1", "a\t@A1", 'a;"=A1', "a\n=A1", "a;b"]})
    back = pd.read_csv(io.StringIO(csv_text(table)))
    assert back.name.tolist() == ["a;'=A1", "a\t'@A1", "a;'\"=A1", "a\n'=A1", "a;b"]


def test_an_element_leads_to_its_listed_contingency_else_to_a_what_if(solved):
    case = solved.case.select_contingencies(["G_2_1", "L_1_2_1"])
    case = case.with_contingency("again", branches=[(2, 1, "1")])
    case = case.with_contingency("pair", branches=[(2, 3, "1"), (2, 4, "1")])
    model = view_model(gridhedge.acopf(case))
    assert model.outage_of("unit 1 at bus 2").contingency == "G_2_1"
    assert model.outage_of("line 1-2 (1)").contingency == "L_1_2_1"  # the first, as in `what_if`
    assert model.outage_of("line 2-3 (1)") == Route("study", "what-if", out=("line 2-3 (1)",))


def test_a_route_survives_the_url():
    route = Route("a&b=c", "what-if", out=("line 1-2 (1)", "unit #1 at bus 2"))
    assert Route.parse(route.query) == route
    assert Route.parse("?contingency=X&view=nonsense&other=1").view == ""


def test_waiting_prefetches_are_cancelled_and_nothing_is_computed_twice():
    computed, began, release = [], Event(), Event()

    def compute(key):
        began.set()
        release.wait()
        computed.append(key)
        return key.upper()

    cache = PrefetchCache(size=4)
    cache.prefetch([(compute, "under way"), (compute, "waiting")])
    began.wait()
    cache.cancel_prefetches()
    release.set()
    assert [cache.get((compute, key)) for key in ("asked", "under way")] == ["ASKED", "UNDER WAY"]
    cache.close()
    assert computed == ["under way", "asked"]


def test_the_headline_gives_the_cost_and_the_risk(solved):
    summary, told = solved.summary, penalised_headline(view_model(solved))
    before = summary["acopf"]
    assert f"or {summary['cost'] / before['cost'] - 1:.1%}" in told.sentence
    cards = {card.title: card.values for card in told.cards}
    assert cards["Insecure contingencies"] == [str(before["insecure"]), str(summary["insecure"])]
    assert float(cards["Power at risk"][0]) == pytest.approx(
        solved.contingencies.acopf_imbalance_mw.max(), abs=0.5
    )
    assert "Not evaluated" not in cards


def test_unsolved_and_unevaluated_outages_are_counted_apart_and_listed_before_secure_ones(solved):
    labels, dispatch = solved.contingencies.index, copy.deepcopy(solved._record.scacopf)
    first, second = labels.get_indexer(view_model(solved).contingencies.index[-2:])
    del dispatch.summaries[first]
    dispatch.penalties[first] = float("nan")
    dispatch.summaries[second] = dispatch.summaries[second]._replace(
        source=Source.FALLBACK, penalty=1e9
    )
    study = view_model(altered(solved, scacopf=dispatch))
    cards = {card.title: card for card in penalised_headline(study).cards}
    assert cards["Not evaluated"].values == ["0", "1"]
    assert cards["Insecure contingencies"].note == "with 0 and 1 unsolved"
    assert "Score, at least" in cards
    statuses = study.contingencies[["acopf_status", "scacopf_status"]]
    assert statuses.index[0] == labels[second]
    assert not statuses.loc[: labels[first]].eq("secure").all(axis=1).any()
