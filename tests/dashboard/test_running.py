"""Starting, watching and stopping runs, in a browser."""

import re
from importlib import resources
from pathlib import Path

from playwright.sync_api import expect

import gridhedge
from gridhedge_app.dashboard.views.dropper import PIECE_BYTES

CASE14 = Path(str(resources.files("gridhedge_examples"))) / "case14"


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def upload(page, files):
    press(page, "Upload")
    page.locator("input[type=file]").set_input_files(files)


def test_an_upload_is_solved_stored_and_inspected(tab, studies):
    page = tab.open()
    upload(page, sorted(CASE14.glob("case.*")))
    outages = len(gridhedge.read("case14").outages)
    facts = page.get_by_label("The case", exact=True)
    expect(facts).to_contain_text(re.compile(rf"Buses\s*14\s.*Outages\s*{outages}\s", re.S))
    expect(facts).to_contain_text("The imbalance of an island is penalised")
    expect(facts.locator(".warnings")).to_contain_text("the GO competition's rules")
    expect(page.get_by_label("Security", exact=True)).to_have_value("penalised")
    page.get_by_label("Security weight").fill("2")
    page.get_by_label("Time limit").fill("300")
    page.get_by_label("Time limit").blur()
    press(page, "Run")
    expect(page.get_by_label("This run")).to_contain_text("running")
    expect(page.get_by_label("Cluster")).to_contain_text("busy")
    expect(page.get_by_label("This run")).to_contain_text("finished")
    stored = gridhedge.load(studies / "case")
    score = f"{stored.summary['objective']:,.0f} $/h"  # without the weight, on every page
    expect(page.locator(".facts.large")).to_contain_text(score)
    page.get_by_role("link", name="Open the results").click()

    expect(page.get_by_label("The change")).to_contain_text(f"score is {score}")
    assert (stored.summary["security_weight"], stored.summary["unevaluated"]) == (2, 0)
    tab.follow("Outages")
    row = tab.rows("Contingencies").nth(1)
    label = row.get_by_role("link").inner_text()
    row.click()
    expect(page.get_by_role("heading", name=f"{label} loss of")).to_be_visible()
    tab.wait_for_maps("(maps) => maps.length == 2")


def test_a_run_outlives_its_tab_queues_the_next_and_stops(tab, studies):
    page = tab.open()
    expect(page.get_by_label("The case", exact=True)).to_contain_text("500")
    page.get_by_label("Security", exact=True).select_option("penalised")
    page.get_by_label("Method").select_option(label="The paper's")  # minutes on this case
    page.get_by_label("Time limit").fill("3000")
    page.get_by_label("Time limit").blur()
    press(page, "Run")
    expect(page.get_by_label("This run")).to_contain_text("running")
    press(page, "Run")
    expect(tab.rows("Runs").first).to_contain_text("queued")

    page.goto("about:blank")
    tab.open()
    page.reload()
    expect(page.get_by_role("link", name="Runs and studies")).to_contain_text("2 active")
    expect(page.locator(".facts.large")).to_contain_text(re.compile(r"Evaluated\s*[1-9]"))
    page.wait_for_function(
        """() => [...Bokeh.documents[0].all_models].some(
            (model) => model.data?.left?.length > 0)"""
    )  # a bar on the timeline
    press(page, "Cancel")
    expect(tab.rows("Runs").first).to_contain_text("stopped")
    press(page, "Stop")
    page.get_by_role("link", name="Open the results").click()

    expect(page.get_by_role("heading", level=1)).to_contain_text("The run was stopped")
    tab.follow("What to change")
    expect(page.get_by_role("heading", level=1)).to_contain_text("not evaluated")
    summary = gridhedge.load(studies / "activsg500").summary
    assert (summary["ending"], summary["method"]) == ("stopped", "paper")
    assert not (studies / "activsg500-2").exists()


def test_a_bad_upload_shows_the_readers_message_and_leaves_the_study_open(tab):
    page = tab.open(study="solved", view="runs")
    lines = (CASE14 / "case.raw").read_text().splitlines()
    lines[4] = lines[4].replace("2", "two", 1)
    upload(page, {"name": "bad.raw", "mimeType": "", "buffer": "\n".join(lines).encode()})
    expect(page.locator(".problem[role=alert]")).to_contain_text(re.compile(r"^bad\.raw, line 5"))
    expect(page.get_by_role("button", name="Run", exact=True)).to_be_disabled()
    tab.follow("What to change")
    expect(page.get_by_role("heading", level=1)).to_contain_text("Security costs")
    expect(page).to_have_url(re.compile("study=solved"))


def test_a_file_uploaded_again_replaces_the_first_and_can_be_removed(tab):
    page, text = tab.open(), (CASE14 / "case.raw").read_bytes()
    upload(page, {"name": "grid.raw", "mimeType": "", "buffer": b""})
    expect(page.locator(".problem[role=alert]")).to_contain_text("the file is empty")
    padded = text + b" " * 2 * PIECE_BYTES
    upload(page, {"name": "grid.raw", "mimeType": "", "buffer": padded})
    expect(page.get_by_label("The case", exact=True)).to_contain_text(re.compile(r"Buses\s*14\s"))
    expect(page.locator(".filepond--item")).to_have_count(1)
    page.locator(".filepond--action-revert-item-processing").click()
    expect(page.get_by_text("Give a RAW file with")).to_be_visible()


def test_controls_choose_strict_security_and_a_bad_setting_is_refused_on_the_page(tab):
    page = tab.open()
    expect(page.get_by_label("Security", exact=True)).to_have_value("strict")
    page.locator("select#islands").select_option("penalise")
    expect(page.get_by_label("Security", exact=True)).to_have_value("penalised")
    page.get_by_label("Shifters").check()
    expect(page.get_by_label("Security", exact=True)).to_have_value("strict")
    page.get_by_label("Workers").fill("100000")
    page.get_by_label("Workers").blur()
    press(page, "Run")
    expect(page.get_by_role("alert")).to_contain_text("Choose from 1 to")
    page.get_by_label("Normal voltage, lowest").fill("0,95")
    page.keyboard.press("Tab")
    expect(page.get_by_text("Normal voltage: '0,95' is not a number")).to_be_visible()
    expect(page.get_by_role("button", name="Run", exact=True)).to_be_disabled()
