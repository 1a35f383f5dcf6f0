"""The gridhedge command, which also answers each line of input with a count of its objects."""

import gc
import json
import sys
from collections import Counter
from threading import Thread


def answer():
    for line in sys.stdin.buffer.raw:
        gc.collect()
        counts = Counter(type(each).__name__ for each in gc.get_objects())
        print(json.dumps({name: counts[name] for name in line.decode().split()}), flush=True)


if __name__ == "__main__":
    from gridhedge_app.cli import main
    from gridhedge_app.dashboard.web import server

    server.SESSION_MS = 500
    Thread(target=answer, daemon=True).start()
    main()
