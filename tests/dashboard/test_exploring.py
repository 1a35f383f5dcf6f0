"""Looking at a stored study, in a browser."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from playwright.sync_api import expect

from dashboard.studies import HOSTILE
from gridhedge.formats.competition.solution import read_solution1, read_solution2
from gridhedge_app.plots import key
from gridhedge_app.plots.palette import INK, RED


@pytest.fixture
def worst(solved):
    """Labels, worst first."""
    table = solved.contingencies
    penalty = table[["acopf_penalty_usd_h", "scacopf_penalty_usd_h"]].max(axis=1)
    return penalty.sort_values(ascending=False).index


def heading(page, start):
    return page.get_by_role("heading", name=re.compile(f"^{re.escape(start)}"))


def middle_of_line(study, one, other):
    ends = study.substations.loc[study.buses.substation[[one, other]]]
    return ends.x.mean(), ends.y.mean()


def test_the_headline_and_the_maps_show_the_study(tab, solved):
    page, summary = tab.open(study="solved", view="dispatch"), solved.summary
    extra = summary["cost"] - summary["acopf"]["cost"]
    expect(page.get_by_role("heading", level=1)).to_contain_text(f"{extra:,.0f} $/h")
    tab.wait_for_maps("(maps) => maps.length == 3")
    change = solved.substations.change_mw
    assert tab.layer("value", 2)["value"][0] == pytest.approx(change[change.abs().idxmax()])

    tab.follow("Voltage")
    expect(page.get_by_text("Change in voltage, p.u.")).to_be_visible()
    assert all(0.8 < v < 1.2 for v in tab.layer("value")["value"])
    tab.follow("Loading")
    expect(page.get_by_text("Change in loading, points")).to_be_visible()
    tab.follow("Price")
    expect(page.get_by_text("Change in price, $/MWh")).to_be_visible()
    highest = solved.prices.scacopf_usd_mwh.max()
    assert max(tab.layer("value", 1)["value"]) == pytest.approx(highest)
    page.reload()
    expect(page.get_by_text("Change in price, $/MWh")).to_be_visible()


def test_maps_pan_together_at_one_scale_on_both_axes(tab, solved):
    page = tab.open(study="solved", view="dispatch")
    before = tab.pixel(0, 0, position=2)
    x, y = tab.pixel(0, 0)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 60, y, steps=4)
    page.mouse.up()
    after, diagonal = tab.pixel(0, 0, position=2), tab.pixel(1, 1, position=2)
    assert after[0] > before[0] + 20
    assert diagonal[0] - after[0] == pytest.approx(after[1] - diagonal[1], rel=0.01)


def test_a_map_is_saved_at_print_size_with_its_legend_and_then_fills_the_window(tab):
    page = tab.open(study="solved", view="dispatch")
    tab.pixel(0, 0)
    with page.expect_download() as started:
        page.get_by_title("Save a picture").first.click()
    assert started.value.suggested_filename == "ACOPF-the-cheapest-dispatch.png"
    with Image.open(started.value.path()) as image:
        pixels = np.array(image.convert("RGB"))
    scale = pixels.shape[1] // tab.maps("(maps) => maps[0].bbox.width")
    assert pixels.shape[1] >= 2400
    for band, colour in ((pixels[: 20 * scale], INK), (pixels[-key.HEIGHT * scale :], RED)):
        assert (band == list(bytes.fromhex(colour[1:]))).all(axis=2).sum() > 500
    assert page.evaluate("devicePixelRatio") == 1

    size = "[map.frame.bbox.width, map.model.x_range.end - map.model.x_range.start]"
    width, span = tab.maps(f"([map]) => {size}")
    page.get_by_title("Fill the window").first.click()
    tab.wait_for_maps("([{ frame }]) => frame.bbox.width > 1400 && frame.bbox.height > 790")
    page.keyboard.press("Escape")
    tab.wait_for_maps(
        f"([map]) => {size}.every((x, k) => Math.abs(x / {[width, span]}[k] - 1) < 0.01)"
    )


def test_a_click_on_a_generator_says_why_it_moved(tab, solved):
    page, terms = tab.open(study="solved", view="dispatch"), solved.generators
    bus, unit = next(
        each for each in terms.change_mw.abs().nlargest(5).index if len(solved.explain(*each))
    )
    place = solved.substations.loc[solved.buses.substation[bus]]
    page.mouse.move(*tab.pixel(place.x, place.y, position=2))
    expect(page.locator(".bk-tooltip-content")).to_contain_text(f"{place.change_mw:+.1f} MW")
    page.mouse.click(*tab.pixel(place.x, place.y, position=2))
    expect(heading(page, place.name)).to_be_visible()
    expect(heading(page, f"Why did unit {unit} at bus {bus} move?")).to_be_visible()
    strongest = solved.explain(bus, unit).index[0][0]
    expect(tab.rows("Pushes").first).to_contain_text(strongest)
    tab.rows("Pushes").first.click()
    expect(heading(page, f"{strongest} loss of")).to_be_visible()


def test_a_click_on_a_line_opens_its_contingency_and_back_returns(tab, solved):
    page = tab.open(study="solved", view="dispatch")
    page.mouse.click(*tab.pixel(*middle_of_line(solved, 1, 2)))
    expect(page.get_by_role("heading", name="loss of line 1-2")).to_be_visible()
    expect(page).to_have_url(re.compile("view=contingencies&contingency="))
    page.go_back()
    expect(page.get_by_role("heading", level=1)).to_be_visible()


def test_search_finds_a_bus(tab, solved):
    page = tab.open(study="solved", view="dispatch")
    page.get_by_placeholder("Find a substation or bus").press_sequentially("bus 9")
    page.get_by_role("button", name=re.compile("^bus 9 ")).click()
    expect(heading(page, solved.buses.substation[9])).to_be_visible()
    expect(tab.rows("Buses")).to_have_count(
        int(solved.substations.buses[solved.buses.substation[9]])
    )
    expect(page.get_by_placeholder("Find a substation or bus")).to_have_value("")


def test_a_table_click_changes_the_inspector_in_place_and_the_url_shares_it(tab, solved, worst):
    page = tab.open(study="solved", view="contingencies", state="penalised")
    expect(tab.rows("Contingencies").first).to_contain_text(worst[0])
    expect(heading(page, f"{worst[0]} loss of")).to_be_visible()
    tab.wait_for_maps("(maps) => maps.length == 2")
    identify = "(maps) => maps.map((map) => map.model.id)"
    drawn = tab.maps(identify)
    page.evaluate("scrollTo(0, 60)")
    tab.rows("Contingencies").nth(1).click()
    expect(page).to_have_url(re.compile(f"study=solved.*contingency={worst[1]}$"))
    expect(heading(page, f"{worst[1]} loss of")).to_be_visible()
    assert (tab.maps(identify), page.evaluate("scrollY")) == (drawn, 60)
    totals = solved.inspect(worst[1]).totals.loc["acopf"]
    expect(tab.rows("Outcome").first).to_contain_text(f"{totals.penalty_usd_h:,.0f}")
    assert sum(tab.layer("load_shed_mw")["load_shed_mw"]) == pytest.approx(
        totals.load_shed_mw, abs=0.5
    )
    page.reload()
    expect(heading(page, f"{worst[1]} loss of")).to_be_visible()


def test_the_table_sorts_filters_and_searches(tab, solved):
    page, table = (
        tab.open(study="solved", view="contingencies", state="penalised"),
        solved.contingencies,
    )
    rows = tab.rows("Contingencies")
    tab.follow("Contingency")
    expect(rows.first).to_contain_text(table.index.min())
    tab.follow(re.compile("^Contingency"))
    expect(rows.first).to_contain_text(table.index.max())
    page.get_by_role("combobox").select_option("Insecure under ACOPF")
    expect(rows).to_have_count(solved.summary["acopf"]["insecure"])
    page.get_by_role("combobox").select_option("All outages")
    page.get_by_placeholder("Search outages").press_sequentially("transformer")
    expect(rows).to_have_count(int(table.outage.str.contains("transformer").sum()))
    expect(page).to_have_url(re.compile("outage=transformer&sort=-contingency"))
    expect(page.get_by_placeholder("Search outages")).to_have_value("transformer")


def test_what_if_evaluates_elements_together(tab, solved):
    page = tab.open(study="solved", view="what-if", state="penalised")
    page.mouse.click(*tab.pixel(*middle_of_line(solved, 12, 13)))
    expect(heading(page, "What if loss of line 12-13 (1)")).to_be_visible()
    page.get_by_placeholder("Add a unit, line or transformer").press_sequentially("line 6-12")
    expect(page.get_by_role("button", name="line 6-12")).to_be_visible()
    page.keyboard.press("Enter")
    expect(heading(page, "What if loss of line 6-12 (1), line 12-13 (1)")).to_be_visible()
    expect(tab.rows("Islands")).to_contain_text(solved.buses.substation[12])
    table = pd.read_csv(tab.download("buses").path(), index_col="bus")
    assert table.scacopf_imbalance_mw[12] == pytest.approx(-solved.buses.load_mw[12])
    page.get_by_role("link", name="Restore line 12-13 (1)").click()
    expect(page.get_by_text("The network stays in one piece.")).to_be_visible()


def test_downloads_hold_the_study_and_the_report_opens_offline(tab, solved, worst, tmp_path):
    page = tab.open(study="solved", view="downloads")
    for name in ("contingencies", "generators", "buses", "branches", "substations", "recourse"):
        table = pd.read_csv(tab.download(f"{name}.csv").path())
        expected = getattr(solved, name).select_dtypes(float)
        assert table[expected.columns].to_numpy() == pytest.approx(expected.to_numpy())
    point = read_solution1(tab.download("solution1.txt").path(), solved.case)
    assert point.p * solved.case.base_mva == pytest.approx(
        solved.generators.scacopf_p_mw.to_numpy()
    )
    states = list(read_solution2(tab.download("solution2.txt").path(), solved.case))
    assert len(states) == len(worst)

    tab.download("report.html").save_as(tmp_path / "report.html")
    page.goto("about:blank")
    page.context.set_offline(True)
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.get_by_role("heading", level=1)).to_contain_text(["24 secure", "Security costs"])
    expect(heading(page, f"{worst[0]} loss of")).to_be_visible()
    tab.wait_for_maps(
        "(maps) => maps.length >= 5 && maps.every((map) => map.frame.bbox.height > 200)"
    )


def test_unevaluated_contingencies_never_look_secure(tab):
    page = tab.open(study="unevaluated", view="dispatch")
    expect(page.get_by_role("heading", level=1)).to_contain_text("was evaluated")
    expect(page.get_by_role("heading", name="Score, at least")).to_be_visible()
    tab.follow("Outages")
    tab.follow("Imbalance map")
    expect(page.get_by_text("not evaluated in the run")).to_be_visible()
    expect(tab.rows("Contingencies").locator(".pill")).to_have_text(["unevaluated"] * 24)


def test_a_url_that_names_nothing_gets_a_message(tab, studies):
    page = tab.open(study="solved", view="contingencies", contingency="L_1_2_9")
    expect(page.get_by_role("alert")).to_contain_text("has no contingency 'L_1_2_9'. Did you mean")
    tab.open(study=str(studies / "solved"))
    expect(page.get_by_role("alert")).to_contain_text("There is no stored study named")


def test_names_from_files_stay_text(tab, solved, tmp_path):
    page, place = tab.open(study="hostile", view="dispatch"), solved.substations.iloc[0]
    page.mouse.move(*tab.pixel(place.x, place.y))
    expect(page.locator(".bk-tooltip-content")).to_contain_text(HOSTILE)
    tab.follow("Violations")
    expect(tab.rows("Violations").first).to_contain_text(HOSTILE)
    for view in ("Verdict", "What is left", "Outages"):
        tab.follow(view)
    expect(heading(page, HOSTILE)).to_be_visible()
    saved = tab.download("buses")
    assert re.fullmatch(r"hostile-[\w.-]+-flow_buses\.csv", saved.suggested_filename)
    assert pd.read_csv(io.StringIO(saved.path().read_text())).name[0] == f"'{HOSTILE}1"
    tab.follow("Export")
    tab.download("report.html").save_as(tmp_path / "report.html")
    assert page.locator("img").count() == 0
    page.goto((tmp_path / "report.html").as_uri())
    expect(heading(page, HOSTILE).first).to_be_visible()
    tab.wait_for_maps("(maps) => maps.length >= 5")
    assert page.locator("img").count() == 0
