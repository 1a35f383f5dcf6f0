"""The cluster that a caller's arguments ask for."""

import sys
from contextlib import AbstractContextManager, nullcontext

from distributed import Client

from gridhedge.decomposition.cluster import connect
from gridhedge.errors import InputError
from gridhedge.study.arguments import check_kind
from gridhedge.study.settings import check_cluster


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
