"""What a long-lived server must let go of, and how its sessions share it."""

import asyncio
import gc
import json
import time
import weakref
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from threading import Event, get_ident

import pytest
from playwright.sync_api import expect

import gridhedge
from gridhedge_app.dashboard.state import runs
from gridhedge_app.dashboard.state.library import Library
from gridhedge_app.dashboard.state.runs import Settings
from gridhedge_app.dashboard.views import background

HELD = "Page Dropper Upload Canvas figure ServerSession"


def count_objects(server):
    print(HELD, file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def test_a_closed_tab_leaves_no_page_map_or_upload(serving, studies, browser, tmp_path):
    program = [Path(__file__).with_name("count_objects.py")]
    with serving(tmp_path, studies / "solved", program=program, TMPDIR=str(tmp_path)) as server:
        with browser.new_page() as page:
            page.set_default_timeout(120_000)
            page.goto(server.url)
            page.get_by_role("heading", level=1).wait_for()
            page.get_by_role("link", name="Runs and studies").click()
            page.get_by_role("button", name="Upload").click()
            file = {"name": "a.raw", "mimeType": "", "buffer": b""}
            page.locator("input[type=file]").set_input_files(file)
            expect(page.locator(".problem[role=alert]")).to_contain_text("the file is empty")
            assert all(count_objects(server).values())
            assert list(tmp_path.rglob("a.raw"))
        for _ in range(60):
            if not any((left := count_objects(server)).values()):
                break
            time.sleep(0.25)
        assert left == dict.fromkeys(HELD.split(), 0)
        assert not list(tmp_path.glob("gridhedge-*"))


def test_a_view_that_is_ready_while_the_browser_sets_up_is_not_lost(
    serving, studies, browser, tmp_path
):
    """The browser has fetched the empty page, and has yet to say that it is ready."""
    hold_back = """
        const [send, held] = [WebSocket.prototype.send, []]
        let frames = 3  // those of the request for the document
        WebSocket.prototype.send = function (data) {
            frames-- > 0 ? send.call(this, data) : held.push(() => send.call(this, data))
        }
        window.release = () => { frames = Infinity; held.forEach((each) => each()) }"""
    program = [Path(__file__).with_name("fetch_on_cue.py")]
    with (
        serving(tmp_path, studies / "solved", program=program) as server,
        browser.new_page() as page,
    ):
        page.add_init_script(hold_back)
        page.goto(f"{server.url}?view=dispatch")
        expect(page.locator(".working")).to_be_attached()
        print(file=server.stdin, flush=True)
        assert server.stdout.readline() == "fetched\n"
        page.request.get(f"{server.url}favicon.ico")  # the loop has had its turn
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


def test_the_loop_serves_others_between_slow_changes(monkeypatch):
    monkeypatch.setattr(background, "_turn", asyncio.Lock())

    async def rush():
        loop, order = asyncio.get_running_loop(), []

        def change():
            order.append("slow")
            loop.call_soon(order.append, "other")

        await asyncio.gather(*(background.in_turn(loop.call_soon, change) for _ in range(3)))
        return order

    assert on_a_loop(rush()) == ["slow", "other"] * 3


@pytest.mark.parametrize("slow", [False, True])
def test_only_the_loops_thread_touches_a_page(slow, monkeypatch):
    monkeypatch.setattr(background, "locked", lambda change: change)
    monkeypatch.setattr(background, "_turn", asyncio.Lock())

    async def ask():
        answer = Future()
        background.Background().start(
            get_ident, lambda worker: answer.set_result((worker, get_ident())), print, slow
        )
        return *await asyncio.wrap_future(answer), get_ident()

    worker, changer, loop = on_a_loop(ask())
    assert worker != changer == loop


def on_a_loop(work):
    with ThreadPoolExecutor(1) as thread:  # Playwright's loop may be running in this one
        return thread.submit(asyncio.run, work).result()
