"""A fork server that loads the workers' modules while this process still loads its own."""

import multiprocessing
import os
import sys

from gridhedge.runtime.interrupts import shielding_children


def start_fork_server() -> None:
    """Call it before dask is imported. Elsewhere than on Linux, forking is not safe."""
    if sys.platform != "linux":
        return
    from multiprocessing import forkserver

    method = os.environ.setdefault("DASK_DISTRIBUTED__WORKER__MULTIPROCESSING_METHOD", "forkserver")
    if method == "forkserver":
        multiprocessing.set_forkserver_preload(["gridhedge.cluster.preload"])
        with shielding_children():
            forkserver.ensure_running()
