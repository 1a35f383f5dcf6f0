"""The server as a process, and its runs, without a browser."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlencode

import psutil
import pytest

import gridhedge
from dashboard.studies import cluster_here
from dashboard.visitor import Visitor
from gridhedge_app.dashboard.state.library import Library
from gridhedge_app.dashboard.state.runs import Runner, Settings
from gridhedge_app.dashboard.web.access import Access
from gridhedge_app.dashboard.web.server import run_server

OPTIONS = {"access": Access(), "browser": False, "workers": None, "scheduler": None}


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("It never happened.")


def fail_to_serve(study, port):
    with ThreadPoolExecutor(1) as thread:  # Playwright's loop may be running in this one
        thread.submit(run_server, study, port=port, **OPTIONS).result()


def test_it_listens_on_loopback_alone(server):
    sockets = psutil.Process(server.pid).net_connections()
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
    assert Visitor(server.url).get("/download/buses.csv?study=solved").status == 200


def test_downloads_are_refused_for_paths_unknown_files_and_other_hosts(server, studies):
    for path in (
        "/download/buses.csv?" + urlencode({"study": studies / "solved"}),
        "/download/buses.csv?study=../studies/solved",
        "/download/study.npz?study=solved",
        "/download/_record.csv?study=solved",
    ):
        assert Visitor(server.url).get(path).status == 404
    assert (
        Visitor(server.url).get("/download/buses.csv?study=solved", Host="other.invalid").status
        == 403
    )


def test_a_taken_port_is_an_input_error():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(gridhedge.InputError, match=f"Port {port} cannot be used.*--port"):
            fail_to_serve(None, port)


def test_a_missing_or_damaged_study_is_an_input_error(tmp_path):
    with pytest.raises(gridhedge.InputError, match="there is no study here"):
        fail_to_serve(tmp_path, 0)
    (tmp_path / "study.npz").write_text("not a study")
    with pytest.raises(gridhedge.InputError, match="damaged"):
        fail_to_serve(tmp_path, 0)


def test_closing_stores_the_best_verified_dispatch_of_a_run_on_a_scheduler(solved, tmp_path):
    with cluster_here() as cluster:
        runner = Runner(Library(tmp_path), None, cluster.scheduler_address)
        wait_until(lambda: runner.cluster().endswith("1 worker, no run"))
        run = runner.submit(solved.case, Settings(security="penalised"), workers=None)
        wait_until(lambda: len(run.history) > 1 or not run.active)
        runner.close()
    assert run.history, run.message
    summary = gridhedge.load(tmp_path / run.study).summary
    assert summary["objective"] == run.history[-1][1] < summary["acopf"]["objective"]
    assert summary["unevaluated"] == 0


def test_a_failed_run_says_why_and_the_next_one_starts(solved, tmp_path):
    runner = Runner(Library(tmp_path), None, None)
    runs = [runner.submit(solved.case, Settings(method), 1) for method in ("one", "other")]
    wait_until(lambda: not runs[1].active)
    runner.close()
    assert [run.state for run in runs] == ["failed", "failed"]
    assert "no method 'other'" in runs[1].message
    assert list(tmp_path.iterdir()) == []
