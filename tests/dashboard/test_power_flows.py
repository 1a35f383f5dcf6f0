"""The plain power flows of each kind of study, in a browser."""

import re
import shutil
from dataclasses import replace

import pandas as pd
import pytest
from playwright.sync_api import expect

import gridhedge
import promises
import small_cases
from controlled_cases import shifted_lines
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
            "tiny": gridhedge.analyse(
                small_cases.twin_lines(0.4).with_ratings({(1, 2, "2"): 0.23}), client=client
            ),
            "corrective": gridhedge.solve(
                shifted_lines(),
                security="strict",
                controls="shifters",
                corrective=10,
                client=client,
            ),
            "spur": gridhedge.solve(small_cases.spur(), client=client),
        }
    for name, each in made.items():
        each.save(studies / name)
    shutil.copytree(promises.FORMATS / "2", studies / "old")
    yield made
    for name in (*made, "old"):
        shutil.rmtree(studies / name)


def test_an_analysis_has_one_dispatch_which_is_never_called_acopf(tab, stored, hostile_name):
    page, after = tab.open(study="analysed"), stored["analysed"].violations.after.item()
    expect(page.get_by_role("heading", level=1)).to_have_text(
        "Not secure Of 1 contingency: 0 secure, 1 violated."
    )
    [cells] = tab.cells("Worst violations")
    assert cells[:5] == [hostile_name, "line 1-2 (2)", "100.0", f"{after:.1f}", "MVA"]
    tab.follow("What to change")
    tab.wait_for_maps("(maps) => maps[0]?.model.title.text == 'The given dispatch'")
    assert tab.maps("(maps) => maps.length") == 1
    for view in ("Violations", "What is left", "Outages", "Imbalance map"):
        tab.follow(view)
    expect(page.get_by_text("This is not a power flow.")).to_be_visible()
    assert page.get_by_text(re.compile("ACOPF|cheapest")).count() == 0


def test_a_small_rating_keeps_its_digits(tab, stored):
    tab.open(study="tiny", view="violations")
    expect(tab.rows("Violations")).to_contain_text(re.compile(r"0\.230\s+0\.400"))
    tab.rows("Violations").click()
    expect(tab.rows("Loadings")).to_contain_text("0.230")
    tab.follow("Imbalance map")
    expect(tab.rows("Overloads")).to_contain_text("0.230")


def test_no_view_of_a_case_without_costs_shows_money(tab, stored):
    page = tab.open(study="strict")
    expect(page.get_by_role("heading", level=1)).to_have_text("Secure Of 1 contingency: 1 secure.")
    tab.follow("What to change")
    expect(tab.rows("What to change").first).to_contain_text("overload of line 1-2 (2) after ONE")
    expect(tab.rows("Pushes").first).to_be_visible()
    tab.wait_for_maps("(maps) => maps[0]?.model.title.text == 'The given dispatch'")
    for view in ("Violations", "What is left", "Export", "Outages", "Imbalance map"):
        tab.follow(view)
    expect(page.get_by_text("This is not a power flow.")).to_be_visible()
    assert page.get_by_text(re.compile(r"\$|ACOPF|cheapest|^Price$")).count() == 0


def test_what_is_left_unsecured_is_on_the_page_and_in_the_report(tab, stored):
    page, evidence = tab.open(study="capped"), stored["capped"].unsecured.evidence.item()
    expect(page.get_by_label("What is left")).to_contain_text("1 dearer than the highest price")
    tab.follow("What is left")
    assert tab.cells("Left unsecured") == [["ONE", "line 1-2 (1)", "violated", "price", evidence]]
    tab.follow("Export")
    assert pd.read_csv(tab.download("unsecured.csv").path()).evidence.item() == evidence
    assert evidence in tab.download("report.html").path().read_text("utf-8")


def test_unserved_and_dropped_load_are_in_the_headline(tab, stored):
    page = tab.open(study="short")
    expect(page.get_by_text("40.00 MW of load go unserved")).to_be_visible()
    tab.follow("Export")
    expect(page.get_by_label("The case")).to_contain_text("has no solution")
    expect(page.get_by_role("link", name="MATPOWER")).to_have_count(0)
    tab.open(study="spur")
    expect(page.get_by_label("What is left")).to_contain_text("cuts off load, up to 60.0 MW")
    assert (tab.card("Secure"), tab.card("Dropping load")) == (["1", "1"], ["1", "1"])
    assert page.get_by_text("$").count() == 0


def test_an_old_study_gets_the_power_flows_of_both_dispatches(tab, stored):
    page, old = tab.open(study="old"), gridhedge.load(promises.FORMATS / "2")
    expect(page.get_by_label("Violated", exact=True)).to_be_visible()
    both = [old.analysis(dispatch) for dispatch in ("acopf", "scacopf")]
    assert tab.card("Secure") == [str(each.summary["secure"]) for each in both]
    tab.follow("Export")
    written = pd.read_csv(tab.download("acopf_violations.csv").path())
    assert written.after.tolist() == pytest.approx(both[0].violations.after.tolist())


def test_a_what_if_opens_on_its_power_flow(tab, solved):
    out = {"line 6-12 (1)": (6, 12, "1"), "line 12-13 (1)": (12, 13, "1")}
    tab.open(study="solved", view="what-if", out=list(out))
    expect(tab.rows("Cut off")).to_have_count(1)
    case = solved.case.with_contingency("pair", branches=list(out.values()))
    expected = gridhedge.Study(replace(solved._record, case=case)).analysis().buses("pair")
    written = pd.read_csv(tab.download("buses").path())
    assert written.scacopf_v_pu.tolist() == pytest.approx(expected.v_pu.tolist(), nan_ok=True)


def test_another_grid_is_refused_for_comparison(tab, stored):
    page = tab.open(study="solved", view="compare", other="spur")
    expect(page.get_by_role("alert")).to_contain_text("differ in their buses")


def test_the_inspector_shows_the_outage_its_actions_and_the_state_after_them(tab, stored):
    page = tab.open(study="corrective")
    expect(page.get_by_text("Corrective actions save 1,200")).to_be_visible()
    tab.open(study="corrective", contingency="B2")
    expect(tab.rows("Actions").first).to_be_visible()
    assert ["unit 1 at bus 1", "output", "240.0", "200.0", "MW"] in tab.cells("Actions")
    assert tab.cells("Outcome")[-1][1:4:2] == ["secure", "100.0"]
    tab.follow("Straight after the outage")
    expect(page.get_by_text("lasts until the actions are taken")).to_be_visible()
    assert float(tab.cells("Outcome")[-1][2]) > 110
    tab.follow("Export")
    assert (
        pd.read_csv(tab.download("actions.csv").path()).contingency.tolist()
        == stored["corrective"].actions.contingency.tolist()
    )
