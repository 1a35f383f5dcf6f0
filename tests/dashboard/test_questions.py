"""The engineer's five questions, from an uploaded RAW file, against the analysis's own tables."""

import re
import shutil
from importlib import resources

import numpy as np
import openpyxl
import pandas as pd
import pytest
from playwright.sync_api import expect

import gridhedge
from dashboard.studies import client_here

RAW = (resources.files("gridhedge_examples") / "case14" / "case.raw").read_bytes()
LOAD, BAND = 1.45, (0.99, 1.1)  # so that voltages break too, and one outage cannot be secured
CARDS = {
    "Secure": "secure",
    "Violated": "violated",
    "No solution": "diverged",
    "Dropping load": "outages_dropping_load",
    "Worst loading": "worst_loading_pct",
    "Lowest voltage": "v_min_pu",
    "Highest voltage": "v_max_pu",
}


def assert_shows(texts, values):
    """Each text is its value, rounded to the digits that it has, which are at least three."""
    assert len(texts) == len(values) > 0
    for text, value in zip(texts, values, strict=True):
        plain = text.replace(",", "").replace("\N{MINUS SIGN}", "-")
        assert float(plain) == pytest.approx(value, abs=0.51 / 10 ** len(plain.partition(".")[2]))
        assert float(plain) == pytest.approx(value, rel=0.005, abs=0.005)


def columns(tab, table):
    return list(zip(*tab.cells(table), strict=True))


@pytest.fixture(scope="module")
def made(profile, server, studies):
    """Uploads the file, checks it as it is and secures it, with the page's own buttons."""
    with profile.new_page() as page:
        page.set_viewport_size({"width": 1366, "height": 768})
        page.goto(server.url)
        page.get_by_role("button", name="Upload").click()
        file = {"name": "peak.raw", "mimeType": "", "buffer": RAW}
        page.locator("input[type=file]").set_input_files(file)
        expect(page.get_by_label("The case", exact=True)).to_contain_text(re.compile(r"Buses\s*14"))
        expect(page.get_by_label("Security", exact=True)).to_have_value("strict")
        check = page.get_by_role("button", name="Check my case as it is")
        expect(check).to_be_in_viewport(ratio=1)
        page.get_by_label("Emergency voltage, lowest").fill(str(BAND[0]))
        page.get_by_label("Emergency voltage, highest").fill(str(BAND[1]))
        page.get_by_label("Normal voltage, lowest").fill(str(BAND[0]))
        page.get_by_label("Normal voltage, highest").fill(str(BAND[1]))
        expect(check).to_be_disabled()  # until the last field is left
        page.keyboard.press("Tab")
        expect(check).to_be_enabled()
        page.get_by_label("Load", exact=True).fill(f"{100 * LOAD:g}")
        check.click()
        page.get_by_role("link", name="Open the results").and_(
            page.locator("[href='?study=peak']")
        ).click()
        page.get_by_role("button", name="Secure this case").click()
        page.locator("a.button[href='?study=peak-2']").click()
        expect(page.get_by_label("The change")).to_contain_text("From the given dispatch, move")
    yield gridhedge.load(studies / "peak"), gridhedge.load(studies / "peak-2")
    for name in ("peak", "peak-2"):
        shutil.rmtree(studies / name)


def test_is_my_case_secure_as_it_stands(tab, made, tmp_path):
    (tmp_path / "peak.raw").write_bytes(RAW)
    case = gridhedge.read(tmp_path / "peak.raw", voltage_band=BAND, emergency_voltage_band=BAND)
    with client_here() as client:
        analysis = gridhedge.analyse(case.scale_load(LOAD), client=client)
    pd.testing.assert_frame_equal(made[0].analysis().violations, analysis.violations)

    tab.page.set_viewport_size({"width": 1366, "height": 768})
    page = tab.open(study="peak")
    expect(page.get_by_role("heading", level=1)).to_contain_text("Not secure Of 25 contingencies")
    for title, key in CARDS.items():
        assert_shows(tab.card(title), [analysis.summary[key]])
    worst = analysis.violations.drop_duplicates("contingency").head(6)
    labels, kinds, elements, _, after, *_ = columns(tab, "Worst violations")
    assert list(kinds) == worst.kind.str.replace("_", " ").tolist() and "reactive" in kinds
    assert (list(labels), list(elements)) == (worst.contingency.tolist(), worst.element.tolist())
    assert_shows(after, worst.after)
    expect(tab.rows("Worst violations").last).to_be_in_viewport(ratio=1)
    tab.wait_for_maps("([map]) => map?.el.getBoundingClientRect().bottom < innerHeight")
    drawn = tab.layer("loading_pct")
    assert max(drawn["loading_pct"]) == pytest.approx(analysis.summary["worst_loading_pct"])

    k = int(np.argmax(drawn["loading_pct"]))
    page.mouse.click(*tab.pixel(*((drawn[f"{x}0"][k] + drawn[f"{x}1"][k]) / 2 for x in "xy")))
    cause = analysis.outages.set_index("contingency").loading_pct.idxmax()
    expect(page).to_have_url(re.compile(f"contingency={cause}$"))


def test_which_outage_breaks_which_limit(tab, made):
    page, table = tab.open(study="peak", view="violations"), made[0].analysis().violations
    rows = tab.rows("Violations")
    expect(rows).to_have_count(min(len(table), 50))
    labels, _, kinds, elements, _, before, limit, after, _, excess = columns(tab, "Violations")
    first = table.head(50)
    assert (list(labels), list(elements)) == (first.contingency.tolist(), first.element.tolist())
    assert list(kinds) == first.kind.str.replace("_", " ").tolist()
    shown = {"before": before, "limit": limit, "after": after, "excess_pct": excess}
    for key, texts in shown.items():
        assert_shows(texts, first[key])
    diverged = made[0].analysis().outages.query("status == 'diverged'").contingency
    assert set(columns(tab, "No solution, or not evaluated")[0]) == set(diverged)

    tab.follow("By element")
    expect(rows).to_have_count(len(table.drop_duplicates(["kind", "element"])))
    own = table[table.element == "line 4-5 (1)"]
    assert [row[3] for row in tab.cells("Violations") if row[0] == "line 4-5 (1)"] == [
        str(len(own))
    ]
    tab.follow("Each violation")
    page.get_by_label("Element").press_sequentially("5-4")
    expect(page).to_have_url(re.compile("element=5-4"))
    page.reload()
    expect(rows).to_have_count(len(own))
    assert list(columns(tab, "Violations")[0]) == own.contingency.tolist()

    rows.first.click()
    flows = made[0].analysis().branches(own.contingency.iloc[0]).loading_pct
    expect(tab.rows("Loadings")).to_have_count(int((flows > 90).sum()))
    assert_shows(columns(tab, "Loadings")[-1], flows[flows > 90].sort_values(ascending=False))


def test_the_picture_of_all_outages_has_every_violation_and_opens_its_outage(tab, made):
    page = tab.open(study="peak-2")
    for name, dispatch in (("Strict", "scacopf"), ("Given", "acopf")):
        cells = page.get_by_role("figure", name=f"{name} dispatch").locator("a[class^=is-excess]")
        expect(cells.first).to_be_visible()
        table = made[1].analysis(dispatch).violations
        tips = [re.split(r" at \S*\d\.\d", x.get_attribute("title"))[0] for x in cells.all()]
        listed = (table.contingency + ": " + table.element).tolist()
        assert tips[0] == listed[0]
        assert set(tips) <= set(listed)
        assert {tip.partition(":")[0] for tip in tips} == set(table.contingency)
    cells.first.click()
    expect(page.get_by_role("heading", name=f"{table.contingency[0]} loss of")).to_be_visible()


def test_what_should_i_change(tab, made):
    page, changes = tab.open(study="peak-2"), made[1].changes
    expect(page.get_by_label("Violated", exact=True)).to_be_visible()
    for title, key in CARDS.items():
        both = [made[1].analysis(dispatch).summary[key] for dispatch in ("acopf", "scacopf")]
        assert_shows(tab.card(title), both)
    tab.follow("What to change")
    elements, _, controls, before, after, change, _, causes = columns(tab, "What to change")
    assert (list(elements), set(controls)) == (changes.element.tolist(), set(changes.control))
    assert {"output", "voltage"} <= set(controls)
    for texts, values in (
        (before, changes.before),
        (after, changes.after),
        (change, changes.change),
    ):
        assert_shows(texts, values)
    for cause, row in zip(causes, changes.itertuples(), strict=True):
        assert row.limit in cause
        assert row.contingency in cause


def test_what_can_no_dispatch_fix(tab, made):
    page, left = tab.open(study="peak-2"), made[1].unsecured
    assert "unfixable" in left.reason.tolist()
    count = left.reason.eq("unfixable").sum()
    expect(page.get_by_label("What is left")).to_contain_text(f"{count} that no dispatch was found")
    tab.follow("What is left")
    labels, _, _, reasons, evidence = map(list, columns(tab, "Left unsecured"))
    assert (labels, reasons) == (left.contingency.tolist(), left.reason.tolist())
    assert evidence == [" ".join(each.split()) for each in left.evidence]


def test_how_do_i_check_it_in_my_own_tool(tab, made, tmp_path):
    page, study = tab.open(study="peak-2", view="downloads"), made[1]

    def saved(link):
        download = tab.download(link)
        download.save_as(path := tmp_path / download.suggested_filename)
        return path

    def assert_holds(path, state):
        found = gridhedge.read(path).table("buses").v_pu
        assert found.to_numpy() == pytest.approx(state.v_pu.to_numpy(), abs=1e-5)

    for link, name in (("PSS/E RAW", "peak-2-case.raw"), ("MATPOWER", "peak_2_case.m")):
        assert saved(link) == tmp_path / name
        assert_holds(tmp_path / name, study.analysis().buses())
    sheet = openpyxl.load_workbook(saved("Excel"))["violations"]
    assert sheet.max_row == len(study.analysis().violations) + 1

    given = study.analysis("acopf")
    label = given.violations.query("contingency != 'base'").contingency.iloc[0]
    tab.open(study="peak-2", view="contingencies", contingency=label)
    tab.follow("Export this outage")
    tab.follow("Given dispatch")
    expect(page.get_by_label("The case")).to_contain_text(f"This is the state after {label}")
    assert_holds(saved("PSS/E RAW"), given.buses(label))


def test_the_list_gives_both_verdicts_and_the_two_studies_compare(tab, made):
    page = tab.open(study="peak-2", view="runs")
    for study, name, mode in zip(made, ("peak", "peak-2"), ("as it is", "strict"), strict=True):
        row = tab.rows("Stored studies").filter(has=page.get_by_role("link", name=name, exact=True))
        secure = study.summary["analysis"]["secure"]
        said = rf"{mode}376 MW, 0.99 to 1.1 p.u.\s*not secure{secure} of 25 secure"
        expect(row).to_contain_text(re.compile(said))
    tab.follow("Compare")
    page.get_by_label("The other study").select_option("peak")
    first, last = (each.analysis().outages.status for each in made)
    expect(tab.rows("Statuses that differ")).to_have_count(int((first != last).sum()))
    figures = {row[0]: row[1:] for row in tab.cells("The two studies")}
    assert_shows(figures["Violated"], [each.summary["analysis"]["violated"] for each in made])
    moved = made[1].generators.scacopf_p_mw - made[0].generators.scacopf_p_mw
    assert_shows(columns(tab, "Set-points that differ")[5][:1], [moved[moved.abs().idxmax()]])
    tab.wait_for_maps("([map]) => map?.model.title.text == 'The change: peak-2 minus peak'")
