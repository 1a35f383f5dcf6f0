"""What a long-lived server must let go of, and what it must not lose."""

import gc
import json
import time
import weakref
from dataclasses import replace
from pathlib import Path
from threading import Event

import pytest
from playwright.sync_api import expect

import gridhedge
from gridhedge_app.dashboard.state import runs
from gridhedge_app.dashboard.state.library import Library
from gridhedge_app.dashboard.state.runs import Settings

HELD = "Page Dropper Upload Canvas figure ServerSession"


@pytest.fixture(scope="module")
def instrumented(serving, studies, tmp_path_factory):
    folder, program = tmp_path_factory.mktemp("own"), [Path(__file__).with_name("instrumented.py")]
    with serving(folder, studies / "solved", program=program, TMPDIR=str(folder)) as server:
        server.folder = folder
        yield server


def tell(server, line):
    print(line, file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def test_a_closed_tab_leaves_no_page_map_or_upload(instrumented, page):
    page.goto(instrumented.url)
    page.get_by_role("heading", level=1).wait_for()
    page.get_by_role("link", name="Runs and studies").click()
    page.get_by_role("button", name="Upload").click()
    file = {"name": "a.raw", "mimeType": "", "buffer": b""}
    page.locator("input[type=file]").set_input_files(file)
    expect(page.locator(".problem[role=alert]")).to_contain_text("the file is empty")
    assert all(tell(instrumented, f"count {HELD}").values())
    assert list(instrumented.folder.rglob("a.raw"))
    page.close()
    for _ in range(60):
        if not any((left := tell(instrumented, f"count {HELD}")).values()):
            break
        time.sleep(0.25)
    assert left == dict.fromkeys(HELD.split(), 0)
    assert not list(instrumented.folder.glob("gridhedge-*"))


def test_a_view_that_is_ready_while_the_browser_sets_up_is_not_lost(instrumented, page):
    """The browser has fetched the empty page, and has yet to say that it is ready."""
    hold_back = """
        const [send, held] = [WebSocket.prototype.send, []]
        let frames = 3  // those of the request for the document
        WebSocket.prototype.send = function (data) {
            frames-- > 0 ? send.call(this, data) : held.push(() => send.call(this, data))
        }
        window.release = () => { frames = Infinity; held.forEach((each) => each()) }"""
    page.add_init_script(hold_back)
    tell(instrumented, "hold")
    page.goto(f"{instrumented.url}?view=dispatch")
    expect(page.locator(".working")).to_be_attached()
    tell(instrumented, "release")
    page.request.get(f"{instrumented.url}favicon.ico")  # the loop has had its turn
    page.wait_for_timeout(1000)
    page.evaluate("release()")
    expect(page.get_by_role("heading", level=1)).to_contain_text("Security costs")


@pytest.fixture
def runner(solved, tmp_path, monkeypatch):
    """Its runs wait for `go`, and then give a study that is solved already."""
    runner = runs.Runner(Library(tmp_path), None, None)
    runner.go, runner.begun = Event(), Event()

    def solve(case, **_):
        runner.begun.set()
        runner.go.wait()
        return gridhedge.Study(replace(solved._record, case=case))

    monkeypatch.setattr(gridhedge, "solve", solve)
    yield runner
    runner.go.set()
    runner.close()


def test_the_queue_has_a_limit_and_ended_runs_keep_no_case(runner, solved):
    cases = weakref.WeakValueDictionary()

    def submit():
        case = replace(solved.case)
        run = runner.submit(case, Settings(), 1)
        cases[run.number] = case
        return run

    submit()
    runner.begun.wait()
    waiting = [submit() for _ in range(runs.MOST_WAITING)]
    with pytest.raises(gridhedge.InputError, match="20 runs are waiting"):
        runner.submit(solved.case, Settings(), 1)
    for run in waiting:
        runner.stop(run)
    for _ in range(2 * runs.REMEMBERED):
        runner.stop(submit())
    assert len(runner.runs) == runs.REMEMBERED + 2
    runner.go.set()
    runner.close()
    gc.collect()
    assert runner.runs[0].study == "case14"
    assert not cases
