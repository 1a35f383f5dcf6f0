"""The library, uploads, CSV files and the headline, one at a time."""

import copy
import io
import tempfile
import zipfile
from dataclasses import replace
from importlib import resources
from threading import Event

import pandas as pd
import pytest

import gridhedge
from gridhedge.contingency.summary import Rung
from gridhedge_app.dashboard import uploads
from gridhedge_app.dashboard.downloads import csv_text
from gridhedge_app.dashboard.headline import headline
from gridhedge_app.dashboard.library import Library
from gridhedge_app.dashboard.lookahead import Lookahead
from gridhedge_app.dashboard.opened import OpenStudy
from gridhedge_app.dashboard.route import Route

RAW = resources.files("gridhedge_examples").joinpath("case14", "case.raw").read_bytes()


def altered(study, **changes):
    return gridhedge.Study(replace(study._record, **changes))


def opened(study):
    return OpenStudy("study", study, Lookahead(1))


def test_a_new_study_overwrites_none_and_stays_in_the_folder(solved, tmp_path):
    (tmp_path / "grid").mkdir()
    library, study = Library(tmp_path), altered(solved, case=replace(solved.case, name="../grid"))
    assert [library.add(study), library.add(study)] == ["grid-2", "grid-3"]
    assert sorted(name for name, _ in library.listing()) == ["grid-2", "grid-3"]


def test_a_given_study_does_not_hide_a_stored_one_of_its_name(studies, tmp_path):
    gridhedge.load(studies / "unevaluated").save(tmp_path / "solved")
    library = Library(studies, tmp_path / "solved")
    assert library.open(library.first).summary["method"] == "acopf"
    assert library.open("solved").summary["method"] == "default"


def test_an_upload_stays_in_its_own_folder(tmp_path, monkeypatch):
    inner = tmp_path / "a" / "b"
    inner.mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(inner))
    for name in ("../../grid.raw", "..\\..\\grid.raw", str(tmp_path / "grid.raw")):
        assert uploads.read_upload({name: RAW}).name == "grid"
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("../../grid.raw", RAW)
    assert len(uploads.read_upload({"grid.zip": packed.getvalue()}).buses) == 14
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a.con": b"END", "b.inl": b""}, r"^The upload: there is no \.raw file"),
        ({"..": b""}, "^file: this is not a network file"),
        ({"a/grid.raw": RAW, "b/grid.raw": RAW}, "the same name"),
        ({f"{k}.raw": b"" for k in range(uploads.MOST_FILES + 1)}, "Upload at most"),
    ],
)
def test_a_refused_upload_names_no_path_of_the_server(files, message):
    with pytest.raises(gridhedge.InputError, match=message):
        uploads.read_upload(files)


def test_csv_holds_no_formula_and_keeps_negative_numbers():
    labels = ["=A1", "+1", "-1", "@SUM(1)", " =A1", "\tx", "a=b"]
    table = pd.DataFrame({"name": pd.Categorical(labels), "mw": -1.5}, pd.Index(labels, name="id"))
    back = pd.read_csv(io.StringIO(csv_text(table)))
    assert back.id.tolist() == back.name.tolist() == [f"'{x}" for x in labels[:-1]] + ["a=b"]
    assert set(back.mw) == {-1.5}


def test_a_route_survives_the_url():
    route = Route("a&b=c", "what-if", out=("line 1-2 (1)", "unit #1 at bus 2"))
    assert Route.parse(route.query) == route
    assert Route.parse("?contingency=X&view=nonsense&other=1").view == "contingencies"


def test_waiting_guesses_are_dropped_and_nothing_is_computed_twice():
    computed, began, release = [], Event(), Event()

    def compute(key):
        began.set()
        release.wait()
        computed.append(key)
        return key.upper()

    cache = Lookahead(size=4)
    cache.expect([(compute, "under way"), (compute, "waiting")])
    began.wait()
    cache.drop_guesses()
    release.set()
    assert [cache.get((compute, key)) for key in ("asked", "under way")] == ["ASKED", "UNDER WAY"]
    cache.close()
    assert computed == ["under way", "asked"]


def test_the_headline_gives_the_cost_and_the_risk(solved):
    summary, told = solved.summary, headline(opened(solved))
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
    first, second = labels.get_indexer(opened(solved).contingencies.index[-2:])
    del dispatch.summaries[first]
    dispatch.penalties[first] = float("nan")
    dispatch.summaries[second] = dispatch.summaries[second]._replace(
        rung=Rung.FALLBACK, penalty=1e9
    )
    study = opened(altered(solved, scacopf=dispatch))
    cards = {card.title: card for card in headline(study).cards}
    assert cards["Not evaluated"].values == ["0", "1"]
    assert cards["Insecure contingencies"].note == "with 0 and 1 unsolved"
    assert "Score, at least" in cards
    statuses = study.contingencies[["acopf_status", "scacopf_status"]]
    assert statuses.index[0] == labels[second]
    assert not statuses.loc[: labels[first]].eq("secure").all(axis=1).any()
