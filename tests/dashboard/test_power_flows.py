"""The plain power flows of each kind of study, in a browser."""

import shutil
from dataclasses import replace

import pandas as pd
import pytest
from playwright.sync_api import expect

import gridhedge
import promises
from dashboard.studies import HOSTILE, small_studies


@pytest.fixture(scope="module")
def stored(studies):
    """More studies for the server, which are taken away again."""
    made = {name: small_studies()[name] for name in ("analysed", "corrective")}
    for name, each in made.items():
        each.save(studies / name)
    shutil.copytree(promises.FORMATS / "2", studies / "old")
    yield made
    for name in (*made, "old"):
        shutil.rmtree(studies / name)


def test_an_analysis_has_one_dispatch(tab, stored):
    page, after = tab.open(study="analysed"), stored["analysed"].violations.after.item()
    expect(page.get_by_role("heading", level=1)).to_have_text(
        "Not secure Of 1 contingency: 0 secure, 1 violated."
    )
    [cells] = tab.cells("Worst violations")
    assert cells[:5] == [HOSTILE, "line 1-2 (2)", "100.0", f"{after:.1f}", "MVA"]
    tab.follow("What to change")
    tab.wait_for_maps("(maps) => maps[0]?.model.title.text == 'The given dispatch'")
    assert tab.maps("(maps) => maps.length") == 1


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


def test_the_inspector_shows_the_outage_its_actions_and_the_state_after_them(tab, stored, tmp_path):
    page, study = tab.open(study="corrective"), stored["corrective"]
    saving = study.summary["corrective_saving_usd_h"]
    assert saving == pytest.approx(1200, abs=0.05)
    expect(page.get_by_text(f"Corrective actions save {saving:,.2f} $/h")).to_be_visible()
    tab.follow("What to change")
    listed = tab.cells("Actions after outages")
    assert [row[0] for row in listed] == study.actions.contingency.tolist()
    tab.follow("B2")
    assert ["unit 1 at bus 1", "output", "240.0", "200.0", "MW"] in tab.cells("Actions")
    assert tab.cells("Outcome")[-1][1:4:2] == ["secure", "100.0"]
    tab.follow("Straight after the outage")
    expect(page.get_by_text("are taken, and keeps the short-term limits")).to_be_visible()
    assert float(tab.cells("Outcome")[-1][2]) > 110

    tab.follow("Export this outage")
    saved = tab.download("MATPOWER")
    assert saved.suggested_filename == "corrective_B2_before_actions_case.m"
    saved.save_as(tmp_path / "first.m")
    outputs = gridhedge.read(tmp_path / "first.m").table("generators").p_mw
    assert outputs.tolist() == pytest.approx([240, 40], abs=0.1)
    written = pd.read_csv(tab.download("actions.csv").path())
    assert written.contingency.tolist() == study.actions.contingency.tolist()
