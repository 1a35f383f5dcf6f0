"""Load the dashboard with ten tabs at once, time after time, and then with twenty runs in a row.

    python benchmarks/endurance.py STUDY [--waves 3] [--runs 20]

Each tab opens the maps, a contingency and the runs. Each run solves case14, and its results are
opened. All the while, another client times a small request every 50 ms.
"""

import argparse
import os
import shutil
import statistics
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from threading import Event, Thread
from urllib.request import ProxyHandler, build_opener

import psutil

from common import print_heading, print_row
from dashboard import DRAWN, chromium, new_context, serving
from gridhedge.store.storage import FILE_NAME
from gridhedge_app.dashboard.web.server import SESSION_MS

TABS, RUNS_A_ROW = 10, 5


@contextmanager
def measured(title, server, url):
    """Prints how long the server took to answer meanwhile, and what it holds afterwards."""
    waits, done, opener = [], Event(), build_opener(ProxyHandler({}))

    def ask():
        while not done.wait(0.05):
            started = time.perf_counter()
            opener.open(f"{url}favicon.ico").close()
            waits.append(1000 * (time.perf_counter() - started))

    started, asking = time.perf_counter(), Thread(target=ask, daemon=True)
    asking.start()
    yield
    done.set()
    asking.join()
    seconds, process = time.perf_counter() - started, psutil.Process(server.pid)
    answers = statistics.median(waits), statistics.quantiles(waits, n=20)[-1], max(waits)
    held = process.memory_info().rss / 1e6, process.num_threads(), process.num_fds()
    print_row(title, *(f"{figure:,.0f}" for figure in (seconds, *answers, *held)))


def follow(page, link):
    page.get_by_role("link", name=link).first.dispatch_event("click")


def visit(pages, url):
    for page in pages:
        page.goto(url, wait_until="commit")
    for page in pages:
        page.wait_for_function(DRAWN, arg=0)
    for page in pages:
        follow(page, "Outages")
    for page in pages:
        page.get_by_role("link", name="Imbalance map").wait_for()
        page.wait_for_function(DRAWN, arg=2)
    for page in pages:
        follow(page, "Runs and studies")
    for page in pages:
        page.get_by_label("The case", exact=True).wait_for()


def solve(page, number):
    follow(page, "Runs and studies")
    page.get_by_label("Case", exact=True).select_option("case14")
    page.get_by_label("The case", exact=True).get_by_text("14", exact=True).first.wait_for()
    page.get_by_role("button", name="Run", exact=True).click()
    stored = "case14" if number == 1 else f"case14-{number}"
    page.get_by_role("link", name=stored, exact=True).click()
    page.wait_for_function(DRAWN, arg=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", type=Path, metavar="STUDY")
    parser.add_argument("--waves", type=int, default=3)
    parser.add_argument("--runs", type=int, default=20)
    given = parser.parse_args()
    print_heading("Load", "s", "Median ms", "95% ms", "Slowest ms", "MB", "Threads", "Open files")
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        for process in psutil.Process().children(recursive=True):
            process.nice(10)  # users' browsers would not take the server's cores
        shutil.copy(given.study / FILE_NAME, folder)
        with serving(folder) as (server, url):
            for wave in range(1, given.waves + 1):
                title = f"{TABS} tabs, wave {wave}"
                with new_context(browser) as context, measured(title, server, url):
                    visit([context.new_page() for _ in range(TABS)], url)
                time.sleep(1.5 * SESSION_MS / 1000)
            with new_context(browser) as context:
                page = context.new_page()
                page.goto(url)
                for first in range(1, given.runs + 1, RUNS_A_ROW):
                    numbers = range(first, min(first + RUNS_A_ROW, given.runs + 1))
                    with measured(f"Runs {first} to {numbers[-1]}", server, url):
                        for number in numbers:
                            solve(page, number)
    print(f"{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    main()
