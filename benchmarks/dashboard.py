"""Time the dashboard in Chromium: the first map, switching outage, and the table of violations.

    python benchmarks/dashboard.py STUDY [STUDY ...] [--first-map] [--repeats N]
    python benchmarks/dashboard.py --violations

Each study is copied without its layout and served by a new server, so nothing is cached.
It needs at least 24 contingencies. Processor time is the server's and the browser's together.
`--violations` makes its own study, which has over 100,000 of them.
"""

import argparse
import os
import re
import runpy
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from playwright.sync_api import sync_playwright

import gridhedge
from gridhedge.store.storage import FILE_NAME

SWITCHES = 10
MANY_VIOLATIONS = Path(__file__).parents[1] / "tests" / "dashboard" / "many_violations.py"
FIRST_VIEWS = {"first map": "", "three dispatch maps": "?view=dispatch"}
TABLE_STEPS = ("Next", "After", "Outage", "By outage", "By element", "Each violation")
DRAWN = """(count) => {
    const maps = [...(window.Bokeh?.index.all_views() ?? [])].filter(
        (view) => view.model.type == "Figure" && view.el.offsetWidth)
    const all = count ? maps.length == count : maps.length
    return all && maps.every((map) => map.is_idle && map.model.x_range.fitted)
}"""
# Timed in the page, from the click to the frame after the last of the server's answer.
SWITCH = """async (row) => {
    const frame = () => new Promise(requestAnimationFrame)
    const [started, before, scrolled] = [performance.now(), location.search, scrollY]
    if (row.tagName != "INPUT") row.click()
    else (row.value = "143-87"), row.dispatchEvent(new Event("input", { bubbles: true }))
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


def processor_seconds():
    """Of the server and the browser, which are all children of this process."""
    total = 0.0
    for each in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            total += sum(each.cpu_times()[:2])
    return total


def time_first_map(browser, folder, query):
    with serving(folder) as (server, url), new_context(browser) as context:
        page = context.new_page()
        time.sleep(2)  # the browser's own work on a new window is not the dashboard's
        wait_until_idle(server)
        started, used = time.perf_counter(), processor_seconds()
        page.goto(url + query)
        page.wait_for_function(DRAWN, arg=0)
        return time.perf_counter() - started, processor_seconds() - used


def time_outages(page, url, server):
    page.goto(f"{url}?view=dispatch")
    page.wait_for_function(DRAWN, arg=3)
    started = time.perf_counter()
    page.get_by_role("link", name="Outages", exact=True).click()
    page.wait_for_function(DRAWN, arg=2)
    print(f"  first outage: {time.perf_counter() - started:.2f} s")
    started = time.perf_counter()
    page.get_by_text("One AC power flow for each outage").wait_for()
    print(f"  the list's power flows, if not stored: {time.perf_counter() - started:.0f} s")
    page.evaluate("scrollTo(0, 80)")
    rows = page.get_by_role("table", name="Contingencies").locator("tbody tr")
    time_switches("between power flows", rows, range(1, SWITCHES + 1), server)
    page.get_by_role("link", name="Imbalance map").click()
    page.get_by_text("The list has penalised states").wait_for()
    rows.first.evaluate("(row) => row.click()")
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


def measure(browser, source, repeats, first_map_only):
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(source / FILE_NAME, folder)
        time_layout(folder)
        if not first_map_only:
            started = time.perf_counter()
            with serving(folder) as (server, url), new_context(browser) as context:
                print(f"  server start, with the layout: {time.perf_counter() - started:.2f} s")
                time_outages(context.new_page(), url, server)
        for title, query in FIRST_VIEWS.items():
            runs = [time_first_map(browser, folder, query) for _ in range(repeats)]
            wall, used = map(statistics.median, zip(*runs, strict=True))
            print(f"  {title}, from opening the page: {wall:.2f} s, {used:.2f} s of processor")


def measure_violations(browser):
    study = runpy.run_path(str(MANY_VIOLATIONS))["with_many_violations"]()
    print(f"{len(study.analysis().violations):,} violations")
    with tempfile.TemporaryDirectory() as folder:
        study.save(folder)
        wall, used = time_first_map(browser, folder, "")
        print(f"  first map: {wall:.2f} s, {used:.2f} s of processor")
        with serving(folder) as (_, url), new_context(browser) as context:
            page = context.new_page()
            page.goto(f"{url}?view=violations")
            steps = {
                x: page.get_by_role("link", name=re.compile(f"^{x}")).last for x in TABLE_STEPS
            }
            steps["Outage"] = page.locator("th a").first
            steps["an element"] = page.get_by_label("Element")
            for title, target in steps.items():
                target.wait_for()
                used, seconds = processor_seconds(), target.evaluate(SWITCH)[0]
                print(
                    f"  {title}: {seconds:.2f} s, {processor_seconds() - used:.2f} s of processor"
                )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", type=Path, metavar="STUDY")
    parser.add_argument("--first-map", action="store_true", help="time nothing else")
    parser.add_argument("--repeats", type=int, default=3, help="of the first map, for its median")
    parser.add_argument("--violations", action="store_true")
    options = parser.parse_args()
    with chromium() as browser:
        for study in options.studies:
            measure(browser, study, options.repeats, options.first_map)
        if options.violations:
            measure_violations(browser)
    print(f"{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    main()
