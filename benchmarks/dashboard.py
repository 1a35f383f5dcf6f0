"""Time the dashboard in Chromium: the layout, the first map, and switching contingency.

    python benchmarks/dashboard.py STUDY [STUDY ...]

Each study is copied without its layout and served by a new server, so nothing is cached.
It needs at least 24 contingencies.
"""

import argparse
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import psutil
from playwright.sync_api import sync_playwright

import gridhedge
from gridhedge.store.storage import FILE_NAME

SWITCHES = 10
DRAWN = """(count) => {
    const maps = [...(window.Bokeh?.index.all_views() ?? [])].filter(
        (view) => view.model.type == "Figure" && view.el.offsetWidth)
    return maps.length == count && maps.every((map) => map.is_idle && map.model.x_range.fitted)
}"""
# Timed in the page, from the click to the frame after the last of the server's answer.
SWITCH = """async (row) => {
    const frame = () => new Promise(requestAnimationFrame)
    const [started, before, scrolled] = [performance.now(), location.search, scrollY]
    row.click()
    while (location.search == before) await frame()
    await frame(); await frame()
    return [(performance.now() - started) / 1000, scrollY == scrolled]
}"""


def time_layout(folder):
    study = gridhedge.load(folder)
    started = time.perf_counter()
    count = len(study.substations)
    print(
        f"{study.case!r}\n  layout of {count:,} substations: {time.perf_counter() - started:.2f} s"
    )


def time_page(page, url, server):
    started = time.perf_counter()
    page.goto(url)
    page.wait_for_function(DRAWN, arg=3)
    print(f"  first maps, from opening the page: {time.perf_counter() - started:.2f} s")
    started = time.perf_counter()
    page.get_by_role("link", name="Contingencies", exact=True).click()
    page.wait_for_function(DRAWN, arg=2)
    print(f"  first contingency: {time.perf_counter() - started:.2f} s")
    page.evaluate("scrollTo(0, 80)")
    rows = page.get_by_role("table", name="Contingencies").locator("tbody tr")
    started = time.perf_counter()
    wait_until_idle(server)
    print(f"  solving the worst ones ahead: {time.perf_counter() - started:.0f} s")
    time_switches("down the worst rows", rows, range(1, SWITCHES + 1), server)
    last = rows.count() - 1  # the dashboard looks ahead downwards only
    time_switches("to rows not solved ahead", rows, range(last, last - SWITCHES, -1), server)


def time_switches(title, rows, positions, server):
    results = []
    for k in positions:
        wait_until_idle(server)
        results.append(rows.nth(k).evaluate(SWITCH))
    seconds, in_place = zip(*results, strict=True)
    print(
        f"  switching {title}: median {statistics.median(seconds):.2f} s, slowest "
        f"{max(seconds):.2f} s; the page {'stayed' if all(in_place) else 'MOVED'}"
    )


def wait_until_idle(server):
    while psutil.Process(server.pid).cpu_percent(interval=0.8) > 10:
        pass


@contextmanager
def serving(folder):
    """A new server, in this folder and of the study there, and its URL."""
    command = [sys.executable, "-m", "gridhedge_app", "serve", ".", "--no-browser", "--port", "0"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server, re.search(r"http://\S+", server.stdout.readline())[0]
        finally:
            server.terminate()


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-background-networking"]
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)


def new_context(browser):
    context = browser.new_context(viewport={"width": 1440, "height": 900})
    context.set_default_timeout(120_000)
    return context


def measure(browser, source):
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(source / FILE_NAME, folder)
        time_layout(folder)
        started = time.perf_counter()
        with serving(folder) as (server, url):
            print(f"  server start, with the layout: {time.perf_counter() - started:.2f} s")
            with new_context(browser) as context:
                time_page(context.new_page(), url, server)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="+", type=Path, metavar="STUDY")
    studies = parser.parse_args().studies
    with chromium() as browser:
        for study in studies:
            measure(browser, study)
    print(f"{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    main()
