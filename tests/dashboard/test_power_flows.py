"""The plain power flows of each kind of study, in a browser."""

import shutil

import pandas as pd
import pytest
from playwright.sync_api import expect

import gridhedge
import promises
import small_cases
from gridhedge.cluster.connection import connect


@pytest.fixture(scope="module")
def stored(studies, hostile_name):
    """More studies for the server, which are taken away again."""
    with connect(workers=1) as client:
        made = {
            "analysed": gridhedge.analyse(
                small_cases.twin_lines(label=hostile_name), client=client
            ),
            "short": gridhedge.analyse(small_cases.short_of_capacity(), client=client),
            "strict": gridhedge.solve(
                small_cases.two_units(priced=False), security="strict", client=client
            ),
            "capped": gridhedge.solve(
                small_cases.two_units(), security="strict", max_price=20, client=client
            ),
            "spur": gridhedge.solve(small_cases.spur(), client=client),
        }
    for name, each in made.items():
        each.save(studies / name)
    shutil.copytree(promises.FORMATS / "2", studies / "old")
    yield made
    for name in (*made, "old"):
        shutil.rmtree(studies / name)


def downloaded(page, name):
    with page.expect_download() as started:
        page.get_by_role("link", name=name, exact=True).click()
    return started.value.path()


def test_an_analysis_opens_on_its_verdict_and_violations(tab, stored, hostile_name):
    page, after = tab.open(study="analysed"), stored["analysed"].violations.after.item()
    expect(page.get_by_role("heading", level=1)).to_have_text(
        "Not secure. Of 1 contingency: 0 secure, 1 violated."
    )
    expect(tab.rows("Violations")).to_have_count(1)
    cells = tab.rows("Violations").locator("td").all_inner_texts()
    assert cells[:3] == [hostile_name, "overload", "line 1-2 (2)"]
    assert cells[5:8] == ["100", f"{after:.5g}", "MVA"]
    assert pd.read_csv(downloaded(page, "violations")).after.item() == pytest.approx(after)
    page.get_by_role("link", name="Dispatch", exact=True).click()
    tab.wait_for_maps("(maps) => maps.length == 3")
    assert tab.maps("(maps) => maps[0].model.title.text") == "ACOPF: the given dispatch"
    assert page.get_by_text("cheapest").count() == 0


def test_a_strict_study_shows_what_to_change_and_no_invented_money(tab, stored):
    page = tab.open(study="strict")
    expect(page.get_by_role("heading", level=1)).to_have_text("Secure. Of 1 contingency: 1 secure.")
    expect(tab.rows("What to change")).to_have_count(len(stored["strict"].changes))
    expect(tab.rows("What to change").first).to_contain_text("overload of line 1-2 (2)")
    expect(page.get_by_role("heading", name="The given dispatch Not secure.")).to_be_visible()
    page.get_by_role("link", name="Dispatch", exact=True).click()
    expect(tab.rows("Pushes").first).to_be_visible()
    page.get_by_role("link", name="Contingencies", exact=True).click()
    expect(page.get_by_role("columnheader", name="Picked up MW").last).to_be_visible()
    expect(page.get_by_text("The penalised state, which is not a power flow")).to_be_visible()
    assert page.get_by_text("$").count() == page.get_by_text("cheapest").count() == 0


def test_what_is_left_unsecured_is_on_the_page_and_in_the_report(tab, stored):
    page, evidence = tab.open(study="capped"), stored["capped"].unsecured.evidence.item()
    expect(tab.rows("Left unsecured").locator("td")).to_have_text(["ONE", "price", evidence])
    assert pd.read_csv(downloaded(page, "unsecured")).evidence.item() == evidence
    page.get_by_role("link", name="Run and downloads").click()
    assert evidence in downloaded(page, "report.html").read_text("utf-8")


def test_unserved_and_dropped_load_are_in_the_headline(tab, stored):
    expect(tab.open(study="short").get_by_text("40.00 MW of load go unserved")).to_be_visible()
    page = tab.open(study="spur")
    expect(page.get_by_text("1 outage cuts load off from the main network: 60.00")).to_be_visible()
    expect(page.get_by_text("These figures are of the penalised state")).to_be_visible()
    assert page.get_by_text("$").count() == 0


def test_an_old_study_solves_both_dispatches_on_demand(tab, stored):
    page, old = tab.open(study="old", view="analysis"), gridhedge.load(promises.FORMATS / "2")
    page.get_by_role("button", name="Solve the power flows").click()
    for dispatch in ("scacopf", "acopf"):
        verdict = repr(old.analysis(dispatch)).partition(": ")[2].rstrip(">")
        title = f"The {dispatch.upper()} dispatch {verdict}"
        expect(page.get_by_role("heading", name=title)).to_be_visible()
    expect(page.get_by_role("button", name="Solv")).to_have_count(0)
    written = pd.read_csv(downloaded(page, "acopf_violations"))
    assert written.after.tolist() == pytest.approx(old.analysis("acopf").violations.after.tolist())
