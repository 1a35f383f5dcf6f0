"""A fork server that loads the workers' modules while this process still loads its own."""

import multiprocessing
import os
import signal
import sys


def start_fork_server() -> None:
    """Call it before dask is imported. Elsewhere than on Linux, forking is not safe."""
    if sys.platform != "linux":
        return
    from multiprocessing import forkserver, resource_tracker

    method = os.environ.setdefault("DASK_DISTRIBUTED__WORKER__MULTIPROCESSING_METHOD", "forkserver")
    if method == "forkserver":
        multiprocessing.set_forkserver_preload(["gridhedge.cluster.preload"])
        resource_tracker.ensure_running()  # first, since it unblocks signals
        # Ctrl-C reaches the whole process group. The server and its workers inherit this mask.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            forkserver.ensure_running()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
