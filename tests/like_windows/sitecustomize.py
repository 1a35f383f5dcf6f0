"""With this folder on PYTHONPATH, every process has Windows's clock, and spawns its children."""

import multiprocessing
import os
import time

TICK = 1 / 64  # seconds


def _coarse(clock):
    return lambda: clock() // TICK * TICK


time.monotonic, time.time = _coarse(time.monotonic), _coarse(time.time)
time.process_time = _coarse(time.process_time)
os.environ["DASK_DISTRIBUTED__WORKER__MULTIPROCESSING_METHOD"] = "spawn"
multiprocessing.set_start_method("spawn", force=True)
