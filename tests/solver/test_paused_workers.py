"""Workers that dask has paused or is retiring: they stay in the cluster, and begin no task."""

import time
from threading import Timer

import pytest
from distributed import Status

import gridhedge
from gridhedge.cluster import driver
from gridhedge.cluster.connection import connect
from gridhedge.cluster.worker_cache import WorkerCaches
from gridhedge.results import solution_files

LIMIT = 200  # seconds, which a stalled run would wait out


@pytest.fixture(scope="module")
def case():
    return gridhedge.read("case14")


@pytest.fixture(scope="module")
def cluster():
    with connect(workers=2) as client:
        yield client


@pytest.fixture(scope="module")
def expected(case, cluster):
    return gridhedge.analyse(case, client=cluster).outages


@pytest.fixture
def client(cluster, expected):
    yield cluster
    put(cluster, "running", *cluster.nthreads())


def put(client, status, *workers):
    """As dask's memory monitor does, which is off in a cluster with no memory limit."""

    def change(dask_worker):
        dask_worker.status = Status[status]

    client.run(change, workers=list(workers))
    while {client.scheduler_info()["workers"][each]["status"] for each in workers} != {status}:
        time.sleep(0.01)


def before_submitting(monkeypatch, number, action):
    """It comes after the driver has counted the workers, and before a task of that number."""
    submit, tasks = driver.WorkerPool.submit, []

    def submitting(pool, worker, *more):
        tasks.append(worker)
        if len(tasks) == number:
            action(worker)
        return submit(pool, worker, *more)

    monkeypatch.setattr(driver.WorkerPool, "submit", submitting)


def assert_unharmed(analysis, expected):
    assert analysis.outages.status.equals(expected.status)
    assert analysis.summary["ending"] == "converged"


@pytest.mark.parametrize("status", ["paused", "closing_gracefully"])
def test_a_worker_that_is_paused_at_the_start_is_passed_over(case, client, expected, status):
    put(client, status, min(client.nthreads()))
    assert_unharmed(gridhedge.analyse(case, client=client, time_limit=LIMIT), expected)


@pytest.mark.parametrize(("status", "number"), [("paused", 1), ("closing_gracefully", 2)])
def test_a_task_that_waits_on_one_goes_to_another_and_has_not_failed(
    case, client, expected, monkeypatch, caplog, status, number
):
    """The first task also waits for its worker's cache, and the second does not."""
    caplog.set_level("INFO", "gridhedge")
    before_submitting(monkeypatch, number, lambda worker: put(client, status, worker))
    assert_unharmed(gridhedge.analyse(case, client=client, time_limit=LIMIT), expected)
    failovers = [each for each in caplog.messages if each.startswith("Failover")]
    assert failovers and all("goes out again" in each for each in failovers)


def test_a_task_that_has_begun_ends_where_it_is(case, client, expected, monkeypatch, tmp_path):
    """It may be what took the memory, and would then pause each worker in turn."""
    perform, begun = driver.perform, tmp_path / "begun"

    def pausing(cache, task):
        from distributed import get_worker

        first = not begun.exists()
        with begun.open("a") as file:
            print(task.contingencies, file=file)
        if first:
            worker = get_worker()
            worker.loop.add_callback(setattr, worker, "status", Status.paused)
            time.sleep(4)
        return perform(cache, task)

    monkeypatch.setattr(driver, "perform", pausing)
    monkeypatch.setattr(driver, "CENSUS_SECONDS", 0.5)
    assert_unharmed(gridhedge.analyse(case, client=client, time_limit=LIMIT), expected)
    tasks = begun.read_text().splitlines()
    assert tasks.count(tasks[0]) == 1


def test_a_run_goes_on_when_all_were_paused_and_one_resumes(case, client, expected, monkeypatch):
    first, second = client.nthreads()
    resuming = Timer(3, put, [client, "running", second])

    def pause_all(_):
        put(client, "paused", first, second)
        resuming.start()

    before_submitting(monkeypatch, 2, pause_all)
    assert_unharmed(gridhedge.analyse(case, client=client, time_limit=LIMIT), expected)
    resuming.join()


def test_a_run_says_so_if_all_stay_paused(case, client, monkeypatch):
    monkeypatch.setattr(driver, "PAUSED_WAIT_SECONDS", 0.5)
    put(client, "paused", *client.nthreads())
    with pytest.raises(gridhedge.SolveError, match=r"paused every worker.*--memory-limit"):
        gridhedge.analyse(case, client=client)


def test_no_cache_waits_for_a_case_that_a_paused_worker_was_to_hold(case, client):
    first, second = client.nthreads()
    occupied = client.submit(time.sleep, 2, workers=[first], pure=False)
    caches = WorkerCaches(client, case)
    caches.at(first), caches.at(second)
    put(client, "paused", first)
    assert caches.keep_only({second}) == {first, second}
    assert len(caches.at(second).result(timeout=60).case.buses) == 14
    occupied.cancel()


def test_solution2_is_whole_though_a_worker_is_paused_meanwhile(case, client, monkeypatch):
    record = gridhedge.acopf(case)._record
    monkeypatch.setattr(solution_files, "BATCH_BUSES", 14)
    monkeypatch.setattr(solution_files, "WAIT_SECONDS", 0.5)
    pieces = solution_files.solution2_text(record.case, record.scacopf, client)
    first = next(pieces)
    put(client, "paused", min(client.nthreads()))
    assert "".join([first, *pieces]).count("--contingency") == len(case.outages)
