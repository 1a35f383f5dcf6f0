"""Whole runs on a real multi-process dask cluster."""

import threading
import time
from contextlib import nullcontext

import numpy as np
import psutil
import pytest

import gridhedge
from gridhedge.api.solving import search
from gridhedge.cluster.connection import connect
from gridhedge.scheduling.settings import Settings
from gridhedge.store.checkpoints import Checkpoints


@pytest.fixture(scope="module")
def client():
    with connect(workers=2) as connected:
        yield connected


@pytest.fixture(scope="module")
def study(client):
    return gridhedge.solve(gridhedge.read("case14"), client=client, security="penalised")


@pytest.fixture
def long_masters(client, study):
    """Each outlasts a batch, as on a large grid. After `study`, both workers have their kernels."""

    def lengthen():
        from gridhedge.cluster import work

        def solve_master(*given):
            time.sleep(1.0)
            return solve_master.plain(*given)

        solve_master.plain, work.solve_master = work.solve_master, solve_master

    def restore():
        from gridhedge.cluster import work

        work.solve_master = work.solve_master.plain

    client.run(lengthen)
    yield
    client.run(restore)


@pytest.mark.usefixtures("long_masters")
def test_contingency_results_arrive_during_a_master_solve(client):
    seen, stop = [], threading.Event()

    def watch(progress):
        seen.append(progress)
        if progress.rounds >= 4 and progress.acopf_score:
            stop.set()

    study = gridhedge.solve(
        gridhedge.read("activsg500"),
        client=client,
        on_progress=watch,
        stop=stop,
        security="penalised",
    )
    spans = [span for progress in seen for span in progress.tasks]
    assert any(
        master.start < span.end < master.end and span.worker != master.worker
        for master in spans
        if master.kind == "master"
        for span in spans
        if span.contingencies
    )
    summary = study.summary
    assert (summary["ending"], summary["unevaluated"]) == ("stopped", 0)
    assert summary["objective"] <= summary["acopf"]["objective"]


def test_a_checkpoint_keeps_the_evaluation_of_a_hedged_dispatch(client, tmp_path, monkeypatch):
    case, stop = gridhedge.read("activsg500"), threading.Event()

    class UntilHedged(Checkpoints):
        due = True

        def write(self, record):
            if record.acopf.complete and not record.scacopf.complete and not stop.is_set():
                super().write(record)
                stop.set()

    monkeypatch.setattr("gridhedge.cluster.driver.REPORT_SECONDS", 0.02)
    checkpoints = UntilHedged(tmp_path)
    search(case, Settings(), nullcontext(client), time.monotonic(), id, stop, None, checkpoints)
    kept = checkpoints.read(case)
    assert kept.scacopf.cost > kept.acopf.cost
    assert kept.scacopf.summaries


def test_no_worker_cache_is_a_copy_that_dask_may_drop(client, study, tmp_path):
    study.write_solution_files(tmp_path, client=client)
    logs = client.run(lambda dask_worker: list(dask_worker.transfer_incoming_log)).values()
    copied = {key.partition("-")[0] for log in logs for each in log for key in each["keys"]}
    assert copied == {"_held"}


def test_a_local_cluster_has_worker_processes_and_listens_on_loopback_only(client):
    pids = set(client.run(lambda: psutil.Process().pid).values())
    assert len(pids - {psutil.Process().pid}) == 2
    sockets = [s for pid in (*pids, None) for s in psutil.Process(pid).net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_synchronous_runs_repeat_exactly_through_a_scheduler_address(client):
    case, address = gridhedge.read("case14"), client.scheduler.address
    first, second = (
        gridhedge.solve(case, scheduler=address, synchronous=True, security="penalised")
        for _ in range(2)
    )
    assert first.summary["rounds"] > 1
    assert first.generators.equals(second.generators)
    assert first.contingencies.equals(second.contingencies)


def test_the_secure_dispatch_costs_more_and_scores_better(study):
    secure, cheapest = study.summary, study.summary["acopf"]
    assert cheapest["cost"] < secure["cost"] <= secure["objective"] < cheapest["objective"]
    assert set(study.contingencies.scacopf_status) == {"secure"}
    weight = 0.5 / len(study.contingencies)
    total = weight * study.contingencies.acopf_penalty_usd_h.sum()
    assert total == pytest.approx(cheapest["contingency_penalty"])


def test_the_unit_that_fell_most_is_pushed_down(study):
    bus, unit = study.generators.change_mw.idxmin()
    assert study.explain(bus, unit).push_usd_mwh.sum() < 0


def test_a_stored_study_opens_whole(study, tmp_path):
    study.save(tmp_path)
    opened = gridhedge.load(tmp_path)
    assert opened.summary == study.summary
    for table in ("contingencies", "buses", "generators", "branches", "recourse"):
        assert getattr(opened, table).equals(getattr(study, table))
    worst = study.contingencies.acopf_penalty_usd_h
    found = opened.inspect(worst.idxmax()).totals.penalty_usd_h["acopf"]
    assert found == pytest.approx(worst.max(), rel=1e-9)


def test_a_damaged_study_gets_a_clear_error(study, tmp_path):
    study.save(tmp_path)
    path = tmp_path / "study.npz"
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(gridhedge.InputError, match=r"study\.npz.*damaged"):
        gridhedge.load(tmp_path)


def test_a_wrong_label_suggests_near_ones(study):
    with pytest.raises(gridhedge.InputError, match=r"Did you mean .*L_1_2_1"):
        study.inspect("L_1_2_9")


def test_a_low_security_weight_leaves_violations_and_the_score_stays_official(client, study):
    lax = gridhedge.solve(gridhedge.read("case14"), client=client, security_weight=0.01).summary
    assert lax["cost"] < study.summary["cost"]
    assert lax["insecure"] > 0
    assert lax["objective"] > study.summary["objective"]


def test_a_run_survives_a_dead_worker(client):
    killed = []

    def kill_once(progress):
        if progress.evaluated and not killed:
            killed.append(next(iter(client.run(lambda: psutil.Process().pid).values())))
            psutil.Process(killed[0]).kill()

    summary = gridhedge.solve(
        gridhedge.read("activsg200"), client=client, on_progress=kill_once, security="penalised"
    ).summary
    assert killed
    assert summary["unevaluated"] == 0
    assert summary["objective"] < summary["acopf"]["objective"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"method": "best"}, "default or paper"),
        ({"time_limit": np.nan}, "time limit"),
        ({"security_weight": 0}, "security weight"),
        ({"workers": 0}, "1 or more"),
        ({"workers": 1, "scheduler": "127.0.0.1:1"}, "only one"),
    ],
)
def test_bad_settings(arguments, words):
    with pytest.raises(gridhedge.InputError, match=words):
        gridhedge.solve(gridhedge.read("case14"), **arguments)
