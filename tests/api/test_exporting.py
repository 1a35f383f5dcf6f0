"""`Study.export` and `Analysis.export`: the state that they write, the file, and the workbook."""

import shutil
from dataclasses import replace
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.escape import unescape

import gridhedge
import small_cases
from formats.exports import MATPOWER, analyse, assert_same_violations, assert_solved, ring
from gridhedge import InputError, SolveError
from gridhedge.results.export import workbook

RELEASED = Path(__file__).parents[1] / "release" / "formats" / "2"


@pytest.fixture(scope="module")
def strict(solve):
    return solve(small_cases.two_units(label="=1+1"), security="strict")


def sheet(path, name):
    heading, *rows = openpyxl.load_workbook(path)[name].values
    return pd.DataFrame(rows, columns=heading)


@pytest.mark.parametrize("suffix", [".raw", ".m", ".RAW"])
def test_each_dispatch_is_written(strict, tmp_path, suffix):
    for dispatch, far_mw in (("scacopf", 100), ("acopf", 170)):
        strict.export(path := tmp_path / "new" / f"twin{suffix}", dispatch=dispatch)
        outputs = gridhedge.read(path).table("generators").p_mw
        assert list(outputs) == pytest.approx([far_mw, 170 - far_mw], abs=0.5)
        assert_solved(path, strict.analysis(dispatch))
        path.unlink()


def test_the_state_after_an_outage_is_the_power_flow_and_not_the_penalised_one(solve, tmp_path):
    study = solve(small_cases.twin_lines(190.0))
    assert study.contingencies.filter(like="scacopf").filter(like="imbalance").to_numpy().max() > 10
    study.export(path := tmp_path / "after.raw", contingency="ONE")
    again = analyse(gridhedge.read(path))
    assert again.branches().to_mw.sum() == pytest.approx(-190, abs=1e-3)
    found, own = again.violations.query("contingency == 'base'"), study.analysis().violations
    assert list(found.element) == list(own.element)
    assert list(found.after) == pytest.approx(list(own.after))


def test_a_stored_study_gives_its_own_violations_again(solve, client, tmp_path):
    (tmp_path / "ring.m").write_text(MATPOWER.replace("70\t75\t80", "60\t60\t60"))
    solve(gridhedge.read(tmp_path / "ring.m")).save(tmp_path / "study")
    (tmp_path / "ring.m").unlink()
    study = gridhedge.load(tmp_path / "study")
    study.export(tmp_path / "out.m")
    assert "% the swing bus; [north]" in (tmp_path / "out.m").read_text()
    again = gridhedge.analyse(gridhedge.read(tmp_path / "out.m"), client=client)
    assert_same_violations(again, study.analysis())


def test_a_study_of_the_released_format_is_written_from_its_tables(tmp_path):
    study = gridhedge.load(shutil.copytree(RELEASED, tmp_path / "old"))
    for name in ("out.raw", "out.m"):
        assert any("no source text" in each for each in study.export(tmp_path / name))
        assert_solved(tmp_path / name, study.analysis())


def test_a_dispatch_that_is_not_secure_says_so(solve, tmp_path):
    case = small_cases.twin_lines(190.0)
    assert "not made secure" in gridhedge.acopf(case).export(tmp_path / "a.m")[0]
    assert "does not secure: 1" in solve(case, security="strict").export(tmp_path / "a.m")[0]


def test_the_source_is_replaced_only_on_request(tmp_path):
    source = tmp_path / "ring.raw"
    source.write_text(ring(), "utf-8")
    (tmp_path / "link.raw").symlink_to(source)
    analysis = analyse(gridhedge.read(source))
    for text in (ring(), ring() + "edited since it was read"):
        source.write_text(text, "utf-8")
        for path in (source, tmp_path / "link.raw"):
            with pytest.raises(InputError, match="--replace-source"):
                analysis.export(path)
        assert source.read_text("utf-8") == text
    with pytest.raises(InputError, match="--replace-source"):
        analyse(replace(analysis._case, source=None)).export(source)
    analysis.export(source, replace_source=True)
    assert_solved(source, analysis)


def test_an_earlier_export_is_replaced(tmp_path):
    analysis = analyse(small_cases.two_units())
    for label in ("base", "ONE"):
        analysis.export(tmp_path / "twin.m", contingency=label)
        assert_solved(tmp_path / "twin.m", analysis, label)


def test_a_full_disk_leaves_the_earlier_file(strict, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    strict.export(path := tmp_path / "out.raw", dispatch="acopf")
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(gridhedge.GridhedgeError, match="No space"):
        strict.export(path)
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("out.csv", {}, ".raw for PSS/E"),
        ("out", {}, ".raw for PSS/E"),
        ("out.raw", {"dispatch": "opf"}, "Choose scacopf or acopf"),
        ("out.raw", {"contingency": "=1+2"}, "Did you mean"),
        ("out.xlsx", {"contingency": "=1+2"}, "Did you mean"),
        ("out.m", {"contingency": 3}, "3"),
    ],
)
def test_bad_arguments_write_nothing(strict, tmp_path, name, options, message):
    with pytest.raises(InputError, match=message):
        strict.export(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_a_state_that_does_not_exist_is_refused(tmp_path):
    case = small_cases.two_units().with_contingency("ALL", units=[(1, "1"), (2, "1")])
    with pytest.raises(SolveError, match="every bus is dark"):
        analyse(case).export(tmp_path / "a.raw", contingency="ALL")
    short = analyse(small_cases.twin_lines(900.0, units=[{"bus": 1, "p_max_mw": 400, "p_mw": 9}]))
    with pytest.raises(SolveError, match="no solution"):
        short.export(tmp_path / "a.raw")
    assert not list(tmp_path.iterdir())
    assert "no solution" in short.export(tmp_path / "a.xlsx")[0]
    assert sheet(tmp_path / "a.xlsx", "unsecured").status[0] == "diverged"


def test_the_workbook_of_a_strict_study(strict, tmp_path):
    strict.export(path := tmp_path / "out.xlsx")
    book = openpyxl.load_workbook(path)
    assert book.sheetnames[:4] == ["summary", "violations", "changes", "unsecured"]
    summary = sheet(path, "summary").set_index("item").value
    assert summary["verdict"].startswith("Secure") and summary["cost_unit"] == "$/h"
    assert summary["scacopf_cost"] == pytest.approx(strict.summary["cost"])
    assert list(sheet(path, "changes").after) == pytest.approx(list(strict.changes.after))
    assert "=1+1" in list(sheet(path, "changes").contingency)
    assert {cell.data_type for page in book for row in page for cell in row} <= set("snb")

    strict.export(path, dispatch="acopf", contingency="=1+1")
    assert list(sheet(path, "violations").after) == pytest.approx([170], abs=1)
    assert list(sheet(path, "unsecured").contingency) == ["=1+1"] and sheet(path, "changes").empty
    assert list(sheet(path, "branches").in_service) == [False, True]


def test_the_workbook_of_a_penalised_study_has_real_power_flows(solve, tmp_path):
    study = solve(small_cases.two_units())
    study.export(path := tmp_path / "out.xlsx")
    outputs = sheet(path, "changes").query("control == 'output'")
    assert sorted(outputs.change) == pytest.approx(sorted(study.generators.change_mw))
    assert list(sheet(path, "outages").status) == list(study.analysis().outages.status)


def test_invented_costs_are_not_shown_as_money(solve, tmp_path):
    solve(small_cases.two_units(priced=False), security="strict").export(tmp_path / "a.xlsx")
    assert "$" not in sheet(tmp_path / "a.xlsx", "summary").set_index("item").value["cost_unit"]


def test_text_stays_text(tmp_path):
    texts = ["01", "1E5", "=SUM(A1)", "-2", "@x", "#N/A", "TRUE", "1/2", "MÜHLE", " a ", "_x0041_"]
    table = pd.DataFrame(
        {"id": [*texts, "a\x07b"], "mva": [float("inf"), float("nan"), *range(10)]}
    )
    (path := tmp_path / "a.xlsx").write_bytes(workbook.workbook({"one": table}))
    _, *cells = openpyxl.load_workbook(path)["one"]["A"]
    assert [unescape(cell.value) for cell in cells] == [*texts, "a\ufffdb"]
    assert {(cell.data_type, cell.number_format) for cell in cells} == {("s", "@")}
    assert list(sheet(path, "one").mva[:3]) == ["inf", None, 0]


def test_a_table_too_long_for_a_sheet_goes_on_in_another(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 2)
    (path := tmp_path / "a.xlsx").write_bytes(
        workbook.workbook({"t": pd.DataFrame({"n": range(5)})})
    )
    assert [list(sheet(path, x).n) for x in ("t", "t 2", "t 3")] == [[0, 1], [2, 3], [4]]
