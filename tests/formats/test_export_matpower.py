"""Exports for MATPOWER: into the source's own text, and written whole."""

import re

import numpy as np
import pytest
from scipy.io import savemat

import gridhedge
from formats.exports import MATPOWER, Exporter, analyse, assert_same_violations, assert_solved, ring
from formats.other_programs import matrices
from formats.samples import COMPETITION, changed, mw_cost, write_files


@pytest.fixture
def files(tmp_path):
    return Exporter(tmp_path)


def without_numbers(text):
    return re.sub(r"-?[\d.]+(e-?\d+)?", "#", text)


def test_only_the_solved_numbers_change(files, tmp_path):
    analysis = analyse(files.read(MATPOWER.replace("\n", "\r\n"), "ring.m"))
    path, _ = files.export(analysis, ".m")
    assert without_numbers(path.read_bytes().decode()) == without_numbers(MATPOWER).replace(
        "\n", "\r\n"
    )
    new, old = matrices(path), matrices(write_files(tmp_path / "old", {"a.m": MATPOWER}) / "a.m")
    moved = {x: np.flatnonzero((new[x] != old[x]).any(axis=0)).tolist() for x in list(old)[2:]}
    assert moved == {"bus": [7, 8], "gen": [1, 2, 5], "branch": []}
    assert new["gen"][2, 5] == 1.015  # an idle unit has the set-point of the one beside it
    assert_solved(path, analysis)
    assert_same_violations(analyse(gridhedge.read(path)), analysis)


def test_several_rows_and_matrices_may_share_a_line(files):
    source = re.sub(r"%.*|(?<=[\[;])\n(?=[\t\]m])", "", re.sub("\t%.*", "", MATPOWER))
    analysis = analyse(files.read(source, "ring.m"))
    path, _ = files.export(analysis, ".m", contingency="T_2_9_1")
    assert source.count("\n") < 5 and without_numbers(path.read_text()) == without_numbers(source)
    assert_solved(path, analysis, "T_2_9_1")


@pytest.mark.parametrize(
    ("old", "new", "tail"),
    [
        ("\t1\t30\t0\t45", "\t1\t60/2\t0\t45", ""),
        ("\t1\t30\t0\t45", "\t1\t30 ...\n\t0\t45", "end"),
        ("", "", "mpc.gen(:, 2) = mpc.gen(:, 2) * 1.1;  % the last line"),
        ("", "", "mpc.gen(:, 9) = 3 * mpc.gen(:, 2) + 20;\nend\n"),
        ("", "", "mpc.bus(end, 8) = 0.9; return\nmpc.bus(1, 8) = 2;\n"),
        (
            "",
            "",
            "if 1\n mpc.gen(1, :) = [];\n mpc.gencost(1, :) = [];\n mpc.gen(1, 3) = 1;\nend\n",
        ),
        ("", "", "mpc.bus(:, 9) = 1;\n\nfunction other\nx = 1;\n"),
    ],
)
def test_what_the_file_computes_is_assigned_at_its_end(files, old, new, tail):
    source = changed(MATPOWER, old, new) + tail
    analysis = analyse(files.read(source, "ring.m"))
    path, said = files.export(analysis, ".m")
    text = path.read_text()
    added = re.search(r"\n?% The state that gridhedge solved\n(mpc\.\w+\(\[.*\n)+", text)
    assert "assigned at its end" in said and "tables" not in said
    rest = text[: added.start()] + text[added.end() :]
    assert "".join(without_numbers(rest).split()) == "".join(without_numbers(source).split())
    if tail.strip().endswith("end") and not tail.startswith("if"):
        assert text.strip().endswith("end")  # MATLAB allows no statement after it
    assert_solved(path, analysis)
    assert_same_violations(analyse(gridhedge.read(path)), analysis)


def test_a_file_in_other_units_takes_scaled_loads(files):
    source = changed(MATPOWER, "\t90\t20\t", "\t90e3\t20e3\t")
    source += "mpc.bus(2, [3 4]) = mpc.bus(2, [3 4]) / 1e3;\n"
    path, _ = files.export(analyse(files.read(source, "ring.m").scale_load(1.1)), ".m")
    assert "\t90e3\t20e3\t" in path.read_text()
    assert list(gridhedge.read(path).table("buses").load_mw) == pytest.approx([0, 99, 0, 33, 13.2])


def test_a_file_of_version_1_and_a_struct_of_another_name(files):
    late = "mpc.gen(:, 2) = mpc.gen(:, 2) * 1.1;\n"
    first = changed(MATPOWER, "function mpc", "function [baseMVA, bus, gen, branch]") + late
    for source in (first.replace("mpc.", ""), (MATPOWER + late).replace("mpc", "s")):
        analysis = analyse(files.read(source, "ring.m"))
        path, said = files.export(analysis, ".m")
        assert "mpc" not in path.read_text() and "tables" not in said
        assert_solved(path, analysis)


def test_a_return_inside_a_block_gives_a_new_file(files):
    source = MATPOWER + "mpc.bus(:, 9) = 1;\nif 1\n return\nend\n"
    analysis = analyse(files.read(source, "ring.m"))
    path, said = files.export(analysis, ".m")
    assert "from the case's tables" in said
    assert_solved(path, analysis)


def test_the_flows_of_a_solved_file_are_renewed(files):
    source = re.sub(r"(\t-?36?0\t36?0);", r"\1\t1\t1\t1\t1\t0.5\t0\t0\t0;", MATPOWER)
    analysis = analyse(files.read(source, "ring.m"))
    path, said = files.export(analysis, ".m", contingency="L_1_2_1")
    flows = analysis.branches("L_1_2_1")[["from_mw", "from_mvar", "to_mw", "to_mvar"]]
    np.testing.assert_allclose(matrices(path)["branch"][:, 13:17], flows, atol=1e-6)
    assert "multipliers" in said


def test_edits_of_the_case_reach_the_file(files):
    case = files.read(MATPOWER, "ring.m").scale_load(1.1).without(units=[(1, "2")])
    case = case.with_ratings({(2, 3, "1"): 40.0})
    case = case.with_costs({(4, "1"): [(0, 0), (50, 900), (110, 2700)]})
    analysis = analyse(case)
    path, said = files.export(analysis, ".m")
    again = gridhedge.read(path, contingencies="n-1")
    assert "tables" not in said and "\t2\t5\t0\t3\t0.01\t20\t100\t0" in path.read_text()
    np.testing.assert_allclose(*(mw_cost(x, 70, 70, 70, 70, 70) for x in (again, case)))
    assert_same_violations(analyse(again), analysis)


def test_a_dc_line_gets_its_voltages_and_goes_with_a_dark_end(files):
    source = MATPOWER + "mpc.dcline = [4 9 1 5 5 0 0 1 1 0 9 -9 9 -9 9 0 0];\n"
    analysis = analyse(files.read(source, "ring.m"))
    path, said = files.export(analysis, ".m")
    held = gridhedge.read(path).devices.dc_terminals.v_setpoint
    np.testing.assert_allclose(held, analysis.buses().v_pu[[4, 9]])
    assert "toggle_dcline" in said
    path, said = files.export(analysis, ".m", contingency="T_2_9_1")
    assert "dark end" in said and "tables" not in said
    assert_solved(path, analysis, "T_2_9_1")
    scaled = analyse(files.read(source, "ring.m").scale_load(1.1))
    path, said = files.export(scaled, ".m")
    assert "tables" not in said
    assert_solved(path, scaled)


def test_a_binary_source_gives_a_new_file(files, tmp_path):
    mpc = matrices(write_files(tmp_path / "text", {"a.m": MATPOWER}) / "a.m")
    savemat(tmp_path / "ring.mat", {"mpc": mpc})
    analysis = analyse(gridhedge.read(tmp_path / "ring.mat"))
    path = tmp_path / "2 peak-load.m"
    assert "not into ring.mat" in analysis.export(path)[-2]
    assert path.read_text().startswith("function mpc = case_2_peak_load\n")
    assert "gencost" not in path.read_text()  # invented costs stay behind
    assert_same_violations(analyse(gridhedge.read(path)), analysis)


def test_raw_as_matpower_says_what_is_lost(files):
    analysis = analyse(files.read(ring()))
    path, said = files.export(analysis, ".m", contingency="L_1_2_1")
    for words in (
        "Emergency voltage",
        "limit current",
        "Switched shunts",
        "Three-winding",
        "Unit ids",
        "Circuit ids",
        "magnetising",
        "from their other bus",
    ):
        assert words in said
    assert gridhedge.read(path).table("buses").name[3] == "MÜHLE"
    assert_solved(path, analysis, "L_1_2_1")


def test_costs_and_droop_go_into_a_new_file(files, tmp_path):
    case = gridhedge.read(write_files(tmp_path / "set", COMPETITION))
    again = gridhedge.read(files.export(analyse(case), ".m")[0])
    for mw in (25, 45, 150):
        np.testing.assert_allclose(*(mw_cost(x, mw, mw, 0) for x in (again, case)))
    assert np.diff(again.costs.starts).tolist() == [3, 3, 0]
    assert again.generators.droop[0] == pytest.approx(3 * again.generators.droop[1])
