"""Starting a local dask cluster, or joining one."""

import asyncio
import logging
import signal
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from numbers import Integral

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Nanny, Security

from gridhedge.arguments import check_kind
from gridhedge.cluster.tuning import CONNECT_SECONDS, DISMISS_SECONDS
from gridhedge.errors import InputError, SolveError
from gridhedge.runtime.interrupts import shielding_children

# These feed dask's own dashboard, which is off, and take processor time from the work.
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "500ms",
}
# This long after a worker's death, dask dismisses its nanny if that is again between two workers.
_PATIENT = {"distributed.deploy.lost-worker-timeout": "365d"}
_TLS = "distributed.comm.tls"


@contextmanager
def connect(workers: int | None = None, scheduler: str | None = None) -> Iterator[Client]:
    """A client of the scheduler at this address, else of a new cluster on loopback."""
    if scheduler is not None:
        with _join(scheduler) as client:
            yield client
        return
    _check_certificates("scheduler", "worker", "client")
    with dask.config.set(_QUIET | _PATIENT), ExitStack() as stack:
        with shielding_children():
            cluster = stack.enter_context(_local_cluster(workers or CPU_COUNT))
        client = stack.enter_context(Client(cluster, set_as_default=False))
        try:
            # Ctrl-C reaches the whole process group, and only the driver should act on it.
            client.run(_ignore_interrupts)
            yield client
        finally:
            cluster.sync(_dismiss, list(cluster.workers.values()))


def _local_cluster(workers: int) -> LocalCluster:
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,  # MUMPS is not thread-safe
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )


def _join(scheduler: str) -> Client:
    _check_certificates("client")
    security, encrypted = Security(), scheduler.startswith(("tls://", "wss://"))
    if encrypted and security.get_connection_args("client")["ssl_context"] is None:
        raise SolveError(
            f"{scheduler} needs TLS, and dask has no certificate for a client. Set ca-file and "
            f"client under {_TLS} in dask's configuration."
        )
    if security.require_encryption and scheduler.startswith("tcp://"):
        raise SolveError(f"dask is set to require TLS, so give {scheduler} as a tls:// address.")
    try:
        return Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        own = " and that its authority signed your TLS certificate" * encrypted
        raise SolveError(
            f"No dask scheduler answers at {scheduler} ({error}). Check the address{own}, or "
            "leave it out to use a local cluster."
        ) from error


def _check_certificates(*roles: str) -> None:
    """A local cluster has every role, and follows dask's TLS settings too."""
    security = Security()
    for role in roles:
        try:
            security.get_connection_args(role)
        except OSError as error:
            remedy = "Correct them" + ", or join a scheduler" * (role != "client")
            raise SolveError(
                f"dask cannot load the TLS files for a {role} ({error.strerror}), which its "
                f"configuration names under {_TLS}. {remedy}."
            ) from error


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


async def _dismiss(nannies: list[Nanny]) -> None:
    """A worker in the middle of an abandoned solve would hold up the exit for seconds."""
    closing = (nanny.close(timeout=DISMISS_SECONDS) for nanny in nannies)
    await asyncio.gather(*closing, return_exceptions=True)


def cluster_for(
    workers: int | None, scheduler: str | None, client: Client | None
) -> AbstractContextManager[Client]:
    """Nothing starts until it is entered, and a user's client is left open."""
    check_cluster(workers, scheduler, client is not None)
    if client is None:
        # IPython's %reset removes this name, and multiprocessing cannot start a worker without it.
        vars(sys.modules["__main__"]).setdefault("__spec__", None)
        return connect(workers, scheduler)
    check_kind("client", client, Client, "Give a dask.distributed.Client.")
    if client.asynchronous or client.status != "running":
        state = "asynchronous" if client.asynchronous else client.status
        raise InputError(f"The dask client is {state}. Give an open, blocking one.")
    return nullcontext(client)


def check_cluster(workers: int | None, scheduler: str | None, client: bool = False) -> None:
    if (workers is not None) + (scheduler is not None) + client > 1:
        raise InputError("Give only one of a number of workers, a scheduler and a client.")
    if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
        raise InputError(f"The number of workers is {workers!r}. Give 1 or more.")
