"""A cluster that loses its only worker, and gets a new one from dask's nanny."""

import dask
import psutil
import pytest

import gridhedge
from gridhedge.cluster.connection import connect
from gridhedge.cluster.worker_cache import WorkerCaches
from gridhedge.results import solution_files


@pytest.fixture(scope="module")
def client():
    """Left to this setting, dask would dismiss the nanny before it has a new worker."""
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1ms"}),
        connect(workers=1) as client,
    ):
        yield client


def replace_worker(client):
    ((address, pid),) = client.run(lambda: psutil.Process().pid).items()
    psutil.Process(pid).kill()
    while address in client.nthreads():
        pass
    client.wait_for_workers(1, timeout=60)


def test_the_case_reaches_a_worker_that_comes_after_all_were_lost(client):
    caches = WorkerCaches(client, gridhedge.read("case14"))
    for _ in range(2):
        replace_worker(client)
        (worker,) = client.nthreads()
        caches.keep_only({worker})
        assert len(caches.at(worker).result(timeout=60).case.buses) == 14


def test_solution2_is_whole_though_all_workers_were_lost(client, monkeypatch):
    record = gridhedge.solve(gridhedge.read("case14"), client=client, security="penalised")._record
    monkeypatch.setattr(solution_files, "BATCH_BUSES", 14)
    pieces = solution_files.solution2_text(record.case, record.scacopf, client)
    first = next(pieces)
    replace_worker(client)
    assert [first, *pieces] == list(
        solution_files.solution2_text(record.case, record.scacopf, None)
    )
