"""Runs on a `dask scheduler` and on `dask worker` processes that were started separately."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack

import psutil
import pytest
from distributed import Client

import gridhedge
from gridhedge.results.solution_files import solution2_text


class Cluster(ExitStack):
    """Each process has an empty folder of its own, so the case can only reach it through dask."""

    def __init__(self, folders):
        super().__init__()
        self._folders, self.workers = folders, {}
        self.scheduler, folder = self._start(
            "scheduler", "--port", "0", "--scheduler-file", "address.json"
        )
        wait_for(
            lambda: (file := folder / "address.json").exists() and file.read_text()[-1:] == "}"
        )
        self.address = json.loads((folder / "address.json").read_text())["address"]
        self.client = self.enter_context(Client(self.address, set_as_default=False))

    def join(self, name, version=None):
        options = "--nthreads", "1", "--no-nanny", "--name", name
        self.workers[name] = self._start("worker", self.address, *options, version=version)[0]
        wait_for(lambda: name in self._names())

    def leave(self, name):
        self.workers.pop(name).kill()
        wait_for(lambda: name not in self._names())

    def _names(self):
        return [each["name"] for each in self.client.scheduler_info()["workers"].values()]

    def _start(self, *arguments, version=None):
        folder, environment = self._folders.mktemp("node"), dict(os.environ)
        if version:
            (metadata := folder / f"gridhedge-{version}.dist-info").mkdir()
            (metadata / "METADATA").write_text(f"Name: gridhedge\nVersion: {version}\n")
            environment["PYTHONPATH"] = str(folder)
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        command = [sys.executable, "-m", "dask", *arguments, *local]
        process = psutil.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL)
        self.callback(process.wait)
        self.callback(lambda: process.is_running() and process.kill())
        return process, folder


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory) as started:
        started.join("first")
        yield started


@pytest.fixture(scope="module")
def study(cluster):
    """In mid-run, two workers join, of which one has another version, and the first one leaves."""

    def change_workers(progress):
        if progress.evaluated and "first" in cluster.workers:
            cluster.join("second")
            cluster.join("old", version="0.0.1")
            cluster.leave("first")

    case = gridhedge.read("activsg200")
    return gridhedge.solve(
        case, scheduler=cluster.address, on_progress=change_workers, security="penalised"
    )


def test_workers_join_and_leave_during_a_run(study):
    summary = study.summary
    assert summary["unevaluated"] == 0
    assert summary["objective"] < summary["acopf"]["objective"]
    assert {span.worker for span in study._record.timeline} == {0, 1}
    assert any("has gridhedge 0.0.1" in note and "idle" in note for note in summary["warnings"])


def test_another_version_at_the_start_is_refused(cluster, study):
    with pytest.raises(gridhedge.SolveError, match=r"worker at tcp.* has gridhedge 0\.0\.1, but"):
        gridhedge.solve(study.case, scheduler=cluster.address, security="penalised")


def test_workers_write_the_same_solution2(cluster, study, monkeypatch):
    cluster.leave("old")
    monkeypatch.setattr("gridhedge.results.solution_files.BATCH_BUSES", 4000)
    case, dispatch = study.case, study._record.scacopf
    there, here = (list(solution2_text(case, dispatch, each)) for each in (cluster.client, None))
    assert len(there) > 5
    assert there == here


def test_a_lost_scheduler_ends_the_run_with_what_was_verified(cluster, study, monkeypatch):
    def cut(progress):
        if progress.best_score and cluster.scheduler.is_running():
            cluster.scheduler.kill()
            cluster.scheduler.wait()

    cluster.client.close()
    summary = gridhedge.solve(
        study.case, scheduler=cluster.address, on_progress=cut, security="penalised"
    ).summary
    assert (summary["ending"], summary["unevaluated"]) == ("cluster lost", 0)
    assert "scheduler was lost" in summary["warnings"][-1]
    monkeypatch.setattr("gridhedge.cluster.connection.CONNECT_SECONDS", 0.5)
    with pytest.raises(gridhedge.SolveError, match="No dask scheduler answers"):
        gridhedge.solve(study.case, scheduler=cluster.address, security="penalised")
