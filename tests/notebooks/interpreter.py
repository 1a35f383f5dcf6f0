"""Runs each script that a line of input names, in its own folder and with its own names.

The scripts share the libraries and the workers' fork server, which take seconds to load.
"""

import os
import runpy
import sys
import traceback
from pathlib import Path

END = "-- the script has ended --"

if __name__ == "__main__":
    from gridhedge.api import start_fork_server

    start_fork_server()
    for line in sys.stdin:
        script = Path(line.strip())
        os.chdir(script.parent)
        try:
            runpy.run_path(str(script), run_name="__main__")
        except Exception:
            traceback.print_exc()
        print(f"\n{END}", flush=True)
