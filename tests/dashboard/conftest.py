import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from urllib.parse import urlencode, urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import gridhedge
import support
from dashboard.studies import HOSTILE, penalised_case14

PATIENCE_MS = 120_000  # only a failure waits this long

_MAPS = """() => [...Bokeh.index.all_views()].filter(
    (view) => view.model.type == "Figure" && view.model.tags.length && view.el.offsetWidth)"""


@pytest.fixture(scope="session")
def solved():
    return penalised_case14()


@pytest.fixture(scope="session")
def studies(tmp_path_factory, solved):
    """A folder with a solved study, one with nothing evaluated, and one with awkward names."""
    folder, case = tmp_path_factory.mktemp("server") / "studies", solved.case
    solved.save(folder / "solved")
    gridhedge.acopf(case).save(folder / "unevaluated")
    names = np.array([f"{HOSTILE}{number}" for number in case.buses.number])
    renamed = replace(
        case,
        name=HOSTILE,
        warnings=(HOSTILE,),
        buses=replace(case.buses, name=names),
        outages=tuple(
            replace(each, label=f"{HOSTILE}</script>{each.label}") for each in case.outages
        ),
    )
    gridhedge.Study(replace(solved._record, case=renamed)).save(folder / "hostile")
    return folder


@contextmanager
def _serving(folder, *arguments, program=("-m", "gridhedge_app"), **environment):
    command = [sys.executable, *program, "serve", "--no-browser", "--port", "0"]
    with (
        (folder / "server.log").open("w+") as log,
        subprocess.Popen(
            [*command, *arguments],
            cwd=folder,
            env=os.environ | environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
        ) as process,
    ):
        try:
            found = re.search(r"http://127\.0\.0\.\d:\d+/", process.stdout.readline())
            assert found, (folder / "server.log").read_text()
            process.url = found[0]
            yield process
        finally:
            process.terminate()
            process.wait()
    assert "Traceback" not in (folder / "server.log").read_text()


@pytest.fixture(scope="session")
def serving():
    """Starts `gridhedge serve` in a folder, with more arguments and environment variables."""
    return _serving


@pytest.fixture(scope="package")
def server(studies):
    with _serving(studies.parent, "--workers", "1") as process:
        yield process
    assert process.returncode == 0  # after SIGTERM


@pytest.fixture(scope="package")
def browser():
    """Playwright keeps an event loop running, which must not outlast these tests."""
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    support.require(found, "Chromium is not on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        yield playwright.chromium.launch(executable_path=found, args=flags)


class Tab:
    """A page of the dashboard, with ways to read and click its maps."""

    def __init__(self, page, url):
        self.page, self.url = page, url

    def open(self, **route):
        self.page.goto(f"{self.url}?{urlencode(route, doseq=True)}")
        expect(self.page.locator("nav a[aria-current]")).to_be_visible()
        return self.page

    def rows(self, table):
        return self.page.get_by_role("table", name=table, exact=True).locator("tbody tr")

    def cells(self, table):
        """The text of each cell, by row. A new view is drawn some time after its URL is shown."""
        expect(self.rows(table).first).to_be_visible()
        script = "(rows) => rows.map((row) => [...row.cells].map((x) => x.innerText.trim()))"
        return self.rows(table).evaluate_all(script)

    def follow(self, link):
        """Click a link, and wait until the page shows what it leads to."""
        before = self.page.url
        self.page.get_by_role("link", name=link, exact=isinstance(link, str)).first.click()
        expect(self.page).not_to_have_url(before)

    def download(self, link):
        with self.page.expect_download() as started:
            self.page.get_by_role("link", name=link, exact=True).click()
        return started.value

    def card(self, title):
        """The values of one of the headline's figures."""
        values = self.page.get_by_label(title, exact=True).locator("visible=true").locator("b")
        expect(values.first).to_be_visible()
        return values.evaluate_all("(all) => all.map((b) => b.firstChild.textContent)")

    def maps(self, script):
        """The value of a function of the views of the visible maps."""
        return self.page.evaluate(f"({script})(({_MAPS})())")

    def wait_for_maps(self, condition):
        self.page.wait_for_function(f"() => ({condition})(({_MAPS})())")

    def layer(self, column, position=0):
        """The data of the first layer with this column, as the browser holds them."""
        self.wait_for_maps(
            f"""(maps) => maps[{position}]?.model.renderers.some(
                (r) => "{column}" in r.data_source.data)"""
        )
        return self.maps(
            f"""(maps) => Object.fromEntries(Object.entries(maps[{position}].model.renderers
                .map((r) => r.data_source.data).find((data) => "{column}" in data))
                .map(([name, values]) => [name, [...values]]))"""
        )

    def pixel(self, x, y, position=0):
        self.wait_for_maps(
            "(maps) => maps.length && maps.every((m) => m.model.x_range.fitted && m.is_idle)"
        )
        return self.maps(
            f"""(maps) => {{
                const map = maps[{position}]
                map.el.scrollIntoView({{ block: "nearest" }})
                const box = map.canvas_view.el.getBoundingClientRect()
                return [box.left + map.frame.x_scale.compute({x}),
                        box.top + map.frame.y_scale.compute({y})]
            }}"""
        )


@pytest.fixture(scope="package")
def profile(browser):
    """One for all tests, so that the page's scripts come from its cache."""
    with browser.new_context(viewport={"width": 1440, "height": 900}) as context:
        context.set_default_timeout(PATIENCE_MS)
        yield context


@pytest.fixture
def page(profile):
    """Fails the test on any console error, and on any request beyond this machine."""
    faults = []

    def check(url):
        if urlsplit(url).scheme not in ("data", "blob", "file"):
            faults.extend([url] * (urlsplit(url).hostname != "127.0.0.1"))

    with profile.new_page() as page:
        page.on("request", lambda request: check(request.url))
        page.on("websocket", lambda socket: check(socket.url))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        yield page
    profile.set_offline(False)
    profile.clear_cookies()
    assert faults == []


@pytest.fixture
def tab(page, server):
    return Tab(page, server.url)
