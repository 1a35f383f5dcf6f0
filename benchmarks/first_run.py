"""Time a machine's first run, which compiles the kernels, beside its second.

python benchmarks/first_run.py [options of `solve`]
"""

import os
import sys
import tempfile
import time

from common import gridhedge, print_heading, print_row


def main() -> None:
    seconds = []
    with tempfile.TemporaryDirectory() as kernels, tempfile.TemporaryDirectory() as out:
        os.environ["NUMBA_CACHE_DIR"] = kernels
        for _ in range(2):
            started = time.monotonic()
            gridhedge("solve", "case14", "--out", out, *sys.argv[1:])
            seconds.append(time.monotonic() - started)
    print_heading("First run, s", "Second run, s", "Compiling, s")
    print_row(*seconds, seconds[0] - seconds[1])


if __name__ == "__main__":
    main()
