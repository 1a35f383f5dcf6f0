"""From the run form's text to a case and a run, and what a run says of itself."""

import os
import subprocess
import sys
from dataclasses import replace
from functools import partial
from threading import Event

import pytest

import gridhedge
from gridhedge.api import COMPILING, compiling, describe_counts
from gridhedge.runtime import kernel_cache
from gridhedge_app.dashboard.content.headline import penalised_headline
from gridhedge_app.dashboard.content.studies import described
from gridhedge_app.dashboard.state import run_form
from gridhedge_app.dashboard.state.library import Library
from gridhedge_app.dashboard.state.runs import Runner, Settings


def loaded(**fields):
    read = partial(gridhedge.read, "activsg200", **run_form.reading_options(fields))
    return run_form.load_case(read, fields)


def test_each_field_reaches_the_case():
    plain = loaded()
    edited = loaded(
        load=" 104.5 ",
        min_kv="230",
        areas="1, ",
        v_min="0.96",
        v_max="1.04",
        emergency_v_min="0.92",
        emergency_v_max="1.08",
        rating="A",
        emergency_rating="A",
        islands="trip",
    )
    case = gridhedge.read(
        "activsg200",
        min_kv=230,
        areas=[1],
        voltage_band=(0.96, 1.04),
        emergency_voltage_band=(0.92, 1.08),
        emergency_rating="A",
    ).scale_load(1.045)
    for table in ("buses", "branches", "contingencies"):
        assert edited.case.table(table).equals(case.table(table))
    assert edited.facts["contingencies"] != plain.facts["contingencies"]
    assert "Every load was scaled to 104.5%." in edited.facts["warnings"]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"load": "105%"}, "Load: '105%' is not a number"),
        ({"load": "0"}, "Load: '0' is not a number above zero"),
        ({"min_kv": "nan"}, "Outages from kV: 'nan'"),
        ({"v_min": "0.95"}, "Normal voltage: give both ends"),
        ({"v_min": "1.05", "v_max": "0.95"}, "is no voltage band"),
        ({"areas": "1-3"}, "Areas: '1-3' is no area"),
    ],
)
def test_a_field_that_cannot_be_read_is_named(fields, message):
    with pytest.raises(gridhedge.InputError, match=message):
        loaded(**fields)


def test_the_fields_of_the_other_security_mode_have_no_effect(solved):
    fields = {"limit": "30", "weight": "2", "method": "paper", "price": "50"}
    assert [run_form.run_settings(fields, solved.case, x) for x in ("strict", "penalised")] == [
        Settings(time_limit=30, security="strict", max_price=50),
        Settings("paper", 30, 2, security="penalised"),
    ]


@pytest.mark.parametrize(
    ("ending", "said"),
    [("time limit", "ran out of time"), ("stopped", "was stopped"), ("cluster lost", "lost its")],
)
def test_a_run_that_ended_early_is_nowhere_called_finished(
    solved, tmp_path, monkeypatch, ending, said
):
    study = gridhedge.Study(replace(solved._record, ending=ending, termination="interrupted"))
    begun, library = Event(), Library(tmp_path)
    monkeypatch.setattr(gridhedge, "solve", lambda *_, **__: begun.set() or study)
    runner = Runner(library, None, None)
    run = runner.submit(solved.case, Settings(), 1)
    assert begun.wait(60)
    runner.close()
    model = library.open(run.study)
    assert run.state == described(model.entry).ending == ending
    assert said in penalised_headline(model).failure


def test_progress_says_so_while_another_process_compiles_and_not_when_it_loads(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(kernel_cache, "_sign", kernel_cache._sign.__wrapped__)
    monkeypatch.setattr("gridhedge.runtime.kernel_cache.BETWEEN_KERNELS_SECONDS", 3600)
    code = "from gridhedge.grid.physics import phasors; import numpy as n; phasors(*n.ones((2, 1)))"
    waiting = gridhedge.Progress(0.0, "ACOPF", 400)
    assert describe_counts(waiting) == "0 of 400 evaluated, 0 insecure"
    subprocess.run([sys.executable, "-c", code], check=True)
    assert describe_counts(waiting) == COMPILING
    assert describe_counts(replace(waiting, evaluated=3)).startswith("3 of 400")
    os.utime(next(tmp_path.rglob("gridhedge-compiling")), (0, 0))
    subprocess.run([sys.executable, "-c", code], check=True)
    assert not compiling()


def test_controls_and_actions_reach_the_function_that_takes_them():
    case = gridhedge.read("case14")
    fields = {
        "control_taps": "yes",
        "control_hvdc": "yes",
        "corrective": "10",
        "short_term": "150%",
    }
    fields["first_outages"] = "L_1_2_1, G_2_1,"
    shared = {"controls": ("taps", "hvdc"), "corrective": 10, "short_term_rating": "150%"}
    strict, checked = (
        run_form.run_settings(fields, case, x).arguments for x in ("strict", "analyse")
    )
    assert shared.items() <= strict.items() and "first_outages" not in strict
    assert (shared | {"first_outages": ("L_1_2_1", "G_2_1")}).items() <= checked.items()
    with pytest.raises(gridhedge.InputError, match=r"for strict security\. Choose Strict"):
        run_form.run_settings(fields, case, "penalised")
    with pytest.raises(gridhedge.InputError, match="from 100% up"):
        run_form.run_settings(fields | {"short_term": "80%"}, case, "strict")
