"""The gridhedge command, which also obeys lines of input, and answers each with a line.

count NAME ...   gives the number of live objects of each of these classes
hold             makes the next page wait once it has fetched its view
release          lets it go on
"""

import gc
import json
import sys
from collections import Counter
from threading import Event, Thread

free, fetched = Event(), Event()


def obey():
    for line in sys.stdin.buffer.raw:
        command, *names = line.decode().split()
        counts = Counter()
        if command == "count":
            gc.collect()
            counts.update(type(each).__name__ for each in gc.get_objects())
        elif command == "hold":
            free.clear()
            fetched.clear()
        else:
            free.set()
            fetched.wait()
        print(json.dumps({name: counts[name] for name in names}), flush=True)


if __name__ == "__main__":
    from gridhedge_app.cli import main
    from gridhedge_app.dashboard.web import page, server

    fetch = page.fetch

    def fetch_when_free(*arguments):
        found = fetch(*arguments)
        free.wait()
        fetched.set()
        return found

    page.fetch, server.SESSION_MS = fetch_when_free, 500
    free.set()
    Thread(target=obey, daemon=True).start()
    main()
