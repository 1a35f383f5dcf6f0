"""The text of solution2.txt, made a few contingencies at a time, here or on a cluster."""

import functools
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from functools import partial
from itertools import cycle, islice

from distributed import Client, Future, KilledWorker

from gridhedge.cluster.work import WorkerCache
from gridhedge.cluster.worker_cache import WorkerCaches
from gridhedge.cluster.worker_pool import WorkerPool
from gridhedge.contingency.evaluator import Effort
from gridhedge.contingency.precision import Precision
from gridhedge.contingency.warm_starts import ShuntStart
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.formats.competition.solution import format_contingency
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.results.states import effort_for
from gridhedge.runtime import watchdog
from gridhedge.runtime.native import NATIVE_LOCK
from gridhedge.scoring.penalties import assess

BATCH_BUSES = 200_000  # bus rows in one piece of text, which is some 10 MB
MAX_PIECES = 32  # that may wait for their turn
WAIT_SECONDS = 5.0  # for a piece, before asking whether its worker is still there

# Each contingency's state, or how to find it.
Batch = dict[int, OperatingPoint | tuple[Effort, ShuntStart | None, Precision]]


def worth_a_cluster(case: Case) -> bool:
    """Whether the work outweighs the seconds that a local cluster takes to start."""
    return len(case.buses) * len(case.outages) > 10 * BATCH_BUSES


def solution2_text(case: Case, dispatch: Dispatch, client: Client | None) -> Iterator[str]:
    """The file in pieces. If a worker is lost, this process makes all that remain."""
    batches, done = partial(_batches, case, dispatch), 0
    if client:
        for text in _from_workers(case, dispatch.point, batches(), client):
            done += 1
            yield text
    cache = functools.cache(partial(WorkerCache, case))
    yield from (_text(cache(), dispatch.point, each) for each in islice(batches(), done, None))


def _from_workers(
    case: Case, point: OperatingPoint, batches: Iterator[Batch], client: Client
) -> Iterator[str]:
    pool, caches = WorkerPool(client, []), WorkerCaches(client, case)
    workers, patience = pool.present(), watchdog.patience(len(case.buses))

    def order(worker: str, batch: Batch) -> tuple[str, Future]:
        return worker, pool.submit(worker, patience, _text, caches.at(worker), point, batch)

    orders = map(order, cycle(workers), batches)
    pieces = deque(islice(orders, min(2 * len(workers), MAX_PIECES)))
    while pieces:
        worker, piece = pieces[0]
        watchdog.pulse()
        try:
            text = piece.result(timeout=WAIT_SECONDS)
        except TimeoutError:
            if worker not in pool.present():
                return
        except (KilledWorker, CancelledError, OSError):  # it was lost on the way, or its cache was
            return
        else:
            pieces.popleft()
            pieces.extend(islice(orders, 1))
            yield text


def _batches(case: Case, dispatch: Dispatch) -> Iterator[Batch]:
    every, size = range(len(case.outages)), max(BATCH_BUSES // len(case.buses), 1)
    for first in every[::size]:
        chosen = every[first : first + size]
        yield {
            k: dispatch.states.get(k)
            or (effort_for(dispatch, k), dispatch.shunt_starts.get(k), dispatch.precision_of(k))
            for k in chosen
        }


def _text(cache: WorkerCache, point: OperatingPoint, batch: Batch) -> str:
    case, blocks = cache.case, []
    base = assess(Network(case), point)
    for k, state in batch.items():
        watchdog.pulse()
        if isinstance(state, tuple):
            network, (effort, shunt_start, precision) = Network(case, case.outages[k]), state
            with NATIVE_LOCK:
                cache.evaluator.precision = precision
                state = cache.evaluator.best_state(network, base, effort, shunt_start=shunt_start)[
                    0
                ].point
        blocks.append(format_contingency(case, case.outages[k], state))
    return "".join(blocks)
