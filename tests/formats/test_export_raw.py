"""Exports as RAW: into the source's own text, and written whole."""

import codecs
from dataclasses import replace
from importlib import resources

import numpy as np
import pytest

import gridhedge
from formats.exports import (
    MATPOWER,
    PARTS,
    Exporter,
    analyse,
    assert_same_violations,
    assert_solved,
    changed_fields,
    ring,
)
from formats.samples import DETAILED, changed, sections, write_files
from gridhedge.formats.psse.layouts import VERSIONS, record_fields, section_order
from gridhedge.formats.psse.records import split_fields

BUS, GENERATOR, BRANCH, TRANSFORMER = 0, 3, 4, 5  # places of sections
VOLTAGES = {(BUS, 7), (BUS, 8), (TRANSFORMER, 9), (TRANSFORMER, 10)}
OUTPUTS = {(GENERATOR, 2), (GENERATOR, 3), (GENERATOR, 6)}  # an idle unit gets its plant's VS
BRIDGE = "2,30,5,0,5,230,0.45,1.0"


@pytest.fixture
def files(tmp_path):
    return Exporter(tmp_path)


def records(path, first):
    """The fields of each line that begins so."""
    return [split_fields(x) for x in path.read_text("utf-8").splitlines() if x.startswith(first)]


def in_version(version):
    """The ring with its fields under their names in another version's layout."""
    old, new, parts = record_fields(33), record_fields(version), {}
    for kind in section_order(version):
        lines, part, length = [], 0, 1
        for line in PARTS.get(kind.replace(" ", "_"), "").splitlines():
            values = dict(zip(old[kind][part].split(), split_fields(line), strict=False))
            lines.append(",".join(values.get(x, "") for x in new[kind][part].split()).rstrip(","))
            if "K" in values:
                length = 4 + (values["K"] != "0")
            part = (part + 1) % length
        parts[kind] = "\n".join(lines)
    return sections(f"0,100.0,{version},0,1,60.0", parts)


def test_only_the_solved_fields_change(files):
    analysis = analyse(files.read(ring()))
    path, _ = files.export(analysis, ".raw")
    assert changed_fields(ring(), path.read_text("utf-8")) == VOLTAGES | OUTPUTS
    assert records(path, "1,'NORTH'")[0][8] == "7.5"  # the swing bus keeps its angle
    assert_solved(path, analysis)
    assert_same_violations(analyse(gridhedge.read(path)), analysis)


@pytest.mark.parametrize("version", VERSIONS)
def test_every_version_keeps_its_layout(files, version):
    case = files.read(in_version(version)).scale_load(1.1).with_ratings({(5, 2, "T"): 33.0})
    analysis = analyse(case, {4: 13.0})
    for label in ("base", "L_5_7_1", "G_1_1", "T_4_5_6_W"):
        path, said = files.export(analysis, ".raw", contingency=label)
        assert "tables" not in said and path.read_text("utf-8").startswith(f"0,100.0,{version},")
        assert_solved(path, analysis, label)
    path, _ = files.export(analysis, ".raw")
    assert_same_violations(analyse(gridhedge.read(path)), analysis)


@pytest.mark.parametrize(
    ("mark", "encoding", "newline", "tail"),
    [
        (b"", "cp1252", "\r\n", "\x1a"),
        (b"", "utf-8", "\r", ""),
        (codecs.BOM_UTF8, "utf-8", "\r\n", "\n\n"),
        (codecs.BOM_UTF16_BE, "utf-16-be", "\r\n", ""),
        (codecs.BOM_UTF16_LE, "utf-16-le", "\n", ""),
        (b"", "utf-16-le", "\n", ""),
    ],
)
def test_the_encoding_and_the_line_ends_stay(files, mark, encoding, newline, tail):
    def saved(text):
        return mark + (text.replace("\n", newline) + tail).encode(encoding)

    text = changed(ring(), "'EAST',230.0,", "'EAST',\xa0230.0,")
    plain, other = (
        files.export(analyse(files.read(source), {4: 13.0}), ".raw")[0].read_bytes()
        for source in (text, saved(text))
    )
    assert plain.count(b"\n") == text.count("\n") + 1  # a new record needs a line end too
    assert other == saved(plain.decode())


@pytest.mark.parametrize(("mark", "town"), [("\ufeff", b"TOWN"), ("", b"T\x81\x8dN")])
def test_bytes_of_no_known_encoding_and_stray_marks_stay(files, mark, town):
    source = changed(ring(), "4,'EAST'", f"{mark}4,'EAST'").encode().replace(b"TOWN", town)
    analysis = analyse(files.read(source))
    path, said = files.export(analysis, ".raw")
    assert b"5,'%s',115.0,1,1,1,1,1.0" % town in path.read_bytes() and "tables" not in said
    assert f"{mark}4,'EAST'".encode() in path.read_bytes()
    assert_solved(path, analysis)


@pytest.mark.parametrize("bus", ["7,'SPUR',115.0", "7 'SPUR' 115.0 1 1 1 1", "7,,,,,,, , ,1.1,0.9"])
def test_fields_that_were_left_out_are_added(files, bus):
    analysis = analyse(files.read(ring(bus=PARTS["bus"].rpartition("\n")[0] + f"\n{bus} / far")))
    path, said = files.export(analysis, ".raw")
    assert " / far\n" in path.read_text("utf-8") and "tables" not in said
    assert_solved(path, analysis)


def test_an_outage_opens_its_elements_and_darkens_what_it_cuts_off(files):
    analysis = analyse(files.read(ring()))
    path, said = files.export(analysis, ".raw", contingency="L_5_7_1")
    statuses = {(BUS, 3), (BRANCH, 13)}
    assert changed_fields(ring(), path.read_text("utf-8")) == VOLTAGES | OUTPUTS | statuses
    assert records(path, "7,'SPUR'")[0][3] == "4" and "dark" in said


def test_each_winding_has_its_status(files):
    case = files.read(ring())
    for bus, status in ((4, "4"), (5, "2"), (6, "3")):
        analysis = analyse(case.without(branches=[(bus, 11, "W")]))
        path, _ = files.export(analysis, ".raw")
        assert records(path, "4,5,6")[0][11] == status
        assert_solved(path, analysis)


def test_the_swing_bus_moves_when_its_unit_trips(files):
    path, said = files.export(analyse(files.read(ring())), ".raw", contingency="G_1_1")
    assert [records(path, x)[0][3] for x in ("1,'NORTH'", "3,'M")] == ["2", "3"]
    assert "New swing buses" in said


def test_a_unit_at_its_reactive_limit_keeps_its_set_point_in_the_base_case_alone(files):
    units = changed(PARTS["generator"], "60.0,-40.0,1.01,", "2.0,-40.0,1.05,")
    analysis = analyse(files.read(ring(generator=units)))
    path, said = files.export(analysis, ".raw")
    assert records(path, "4,'1'")[0][3:7] == ["2", "2.0", "-40.0", "1.05"] and "enforce" in said
    path, _ = files.export(analysis, ".raw", contingency="L_1_2_1")
    assert float(records(path, "4,'1'")[0][6]) == pytest.approx(analysis.buses("L_1_2_1").v_pu[4])


def test_a_remote_bus_keeps_its_units_and_its_set_point(files):
    one = changed(PARTS["generator"], "1.015,0,", "1.015,2,")
    analysis = analyse(files.read(ring(generator=one)))
    scheduled, bus = records(files.export(analysis, ".raw")[0], "3,'01'")[0][6:8]
    assert bus == "2" and float(scheduled) == 1.015 == pytest.approx(analysis.buses().v_pu[2])

    analysis = analyse(files.read(ring(generator=changed(one, "1.01,0,", "1.015,2,"))))
    path, said = files.export(analysis, ".raw")
    assert [records(path, x)[0][7] for x in ("3,'01'", "4,'1'")] == ["2", "2"]
    assert "now regulate" not in said
    assert_solved(path, analysis)


@pytest.mark.parametrize(
    ("mode", "blocks", "mvar", "written", "added"),
    [
        (1, "3,10.0", 20.0, "20,3,10.0", None),
        (1, "3,10.0", 13.0, "10.0,3,10.0", 3),
        (2, "3,10.0", 13.0, "13,1,13,1,17", None),
        (2, "1,-20.0,3,10.0", -5.0, "-5,1,-5,1,-15,3,10", None),
        (2, "1,-20.0,1,10.0,2,10.0", 13.0, "0,1,-33,1,17,0,0", 13),
    ],
)
def test_a_shunt_is_written_on_a_step(files, mode, blocks, mvar, written, added):
    head = f"5,{mode},0,1,1.05,0.95,0,100.0,''"
    analysis = analyse(files.read(ring(switched_shunt=f"{head},10.0,{blocks}")), {4: mvar})
    path, said = files.export(analysis, ".raw")
    assert records(path, head)[0][9:] == written.split(",")
    assert [float(x[4]) for x in records(path, "5,'G1'")] == pytest.approx([added] * bool(added))
    assert ("new fixed shunt" in said) == bool(added)
    assert_solved(path, analysis)


def test_shunts_at_one_bus_share_its_setting(files):
    shunts = "5,2,0,1,1.05,0.95,0,100,'',0,1,10\n5,2,0,1,1.05,0.95,0,100,'',0,1,30"
    analysis = analyse(files.read(ring(switched_shunt=shunts)), {4: 20.0})
    path, _ = files.export(analysis, ".raw")
    assert [float(x[9]) for x in records(path, "5,2,0,1")] == pytest.approx([5, 15])
    whole = analyse(replace(analysis._case, source=None), {4: 20.0})
    path, said = files.export(whole, ".raw")
    assert "merged" in said
    assert_solved(path, whole)


def test_converters_and_constant_currents_draw_what_they_drew_in_the_study(files):
    source = ring(
        load=changed(PARTS["load"], "40.0,9.0,0,0,0,0", "20.0,4.0,15.0,4.0,5.0,-1.0"),
        two_terminal_dc=f"'EAST',1,5,20,250\n3,{BRIDGE}\n2,{BRIDGE}",
        vsc_dc_line="'V',1,1\n2,1,1,200,1.0,0,0,0,0,0,1,2,-3\n7,2,2,5,1.0",
    )
    analysis = analyse(files.read(source).scale_load(1.2, buses=[5]))
    for label in ("base", "L_1_2_1"):
        path, said = files.export(analysis, ".raw", contingency=label)
        assert "converter taps" in said and "Constant-current" in said and "tables" not in said
        assert_solved(path, analysis, label)
    path, said = files.export(analysis, ".raw", contingency="L_5_7_1")
    assert records(path, "'V'")[0][1] == "0" and "dark end" in said and "tables" not in said
    assert_solved(path, analysis, "L_5_7_1")


def test_a_statcom_is_scheduled_at_its_solved_voltage(files):
    analysis = analyse(files.read(ring(facts_device="'SVC',2,0,1,0,0,1.0,3.0")))
    path, _ = files.export(analysis, ".raw", contingency="L_1_2_1")
    assert float(records(path, "'SVC'")[0][6]) == pytest.approx(analysis.buses("L_1_2_1").v_pu[2])
    assert_solved(path, analysis, "L_1_2_1")


def test_one_of_two_lines_with_the_same_id_is_opened(files):
    case = files.read(ring(branch=PARTS["branch"] + "\n1,2,'1',0.02,0.2,0,40,40,40,0,0,0,0,1"))
    analysis = analyse(case.without(branches=[(1, 2, "1 line 2")]))
    path, _ = files.export(analysis, ".raw")
    assert [fields[13] for fields in records(path, "1,2,'1'")] == ["1", "0"]
    assert_solved(path, analysis)


def test_a_placeholder_rating_is_no_edit(files):
    source = ring(branch=changed(PARTS["branch"], "75.0,80.0", "75.0,1.0"))
    for options in ({}, {"emergency_rating": "C"}):
        path, said = files.export(analyse(files.read(source, **options)), ".raw")
        assert changed_fields(source, path.read_text("utf-8")) == VOLTAGES | OUTPUTS
        assert ("--emergency-rating C" in said) == bool(options)


def test_rawx_gives_a_new_file(files, shared):
    case = gridhedge.read(shared / "data" / "formats" / "powsybl" / "IEEE_14_bus_rev35.rawx")
    analysis = analyse(replace(case, outages=()))
    path, said = files.export(analysis, ".raw")
    assert "not into IEEE_14_bus_rev35.rawx" in said
    assert_solved(path, analysis)


def test_a_line_and_a_transformer_with_one_id_are_told_apart(files):
    case = files.read(ring(branch=PARTS["branch"] + "\n5,2,'T',0.01,0.3,0,40,40,40,0,0,0,0,1"))
    for kind, statuses in (("line", ("0", "1")), ("transformer", ("1", "0"))):
        analysis = analyse(case.without(branches=[(5, 2, f"T {kind}")]))
        path, _ = files.export(analysis, ".raw")
        assert (records(path, "5,2,'T'")[0][13], records(path, "5,2,0,'T'")[0][11]) == statuses
    path, said = files.export(analyse(replace(case, source=None)), ".raw")
    assert "2-5 'T' to '1'" in said


def test_edits_of_the_case_reach_the_file(files):
    case = files.read(ring()).scale_load(1.15, buses=[2, 7]).without(units=[(4, "1")])
    case = case.with_ratings({(1, 2, "1"): 50.0, (3, 4, "1"): np.inf, (6, 11, "W"): 7.0})
    case = case.with_ratings(emergency_mva={(5, 7, "1"): np.inf})
    analysis = analyse(case.with_limit("north", flows=[(1, 2, "1")], max_mw=200))
    path, said = files.export(analysis, ".raw")
    assert "tables" not in said and "cannot hold: 1 (north)" in said
    assert records(path, "2,'1'")[0][5:7] == ["103.5", "23"]
    assert records(path, "3,4,'1'")[0][6:9] == ["0", "0", "0"]
    assert_same_violations(analyse(gridhedge.read(path)), analysis)


def test_options_for_reading_are_named_and_not_written(files):
    case = files.read(ring(), rating="B", emergency_rating="A", voltage_band=(0.99, 1.03))
    path, said = files.export(analyse(case), ".raw")
    assert "--rating B --emergency-rating A" in said and "voltage limits" in said
    assert changed_fields(ring(), path.read_text("utf-8")) == VOLTAGES | OUTPUTS


def test_an_edit_that_the_text_cannot_take_gives_a_new_file(files):
    case = files.read(ring())
    units = replace(case.generators, p_max=0.9 * case.generators.p_max)
    analysis = analyse(replace(case, generators=units))
    path, said = files.export(analysis, ".raw")
    assert "from the case's tables" in said and "unit limits" in said
    assert_same_violations(analyse(gridhedge.read(path)), analysis)


def test_a_dc_link_that_was_scaled_with_the_load_gets_loads_beside_it(files):
    case = files.read(ring(two_terminal_dc=f"'EAST',1,5,20,250\n3,{BRIDGE}\n2,{BRIDGE}"))
    analysis = analyse(case.scale_load(1.1))
    path, said = files.export(analysis, ".raw")
    assert "tables" not in said and "for the difference: 2 (2, 3)" in said
    assert_same_violations(analyse(gridhedge.read(path)), analysis)


def test_what_the_competition_leaves_out_is_named(files, tmp_path):
    example = gridhedge.read("case14")
    folder = write_files(tmp_path / "set", {})
    for suffix in ("rop", "inl", "con"):
        path = resources.files("gridhedge_examples") / "case14" / f"case.{suffix}"
        (folder / path.name).write_bytes(path.read_bytes())
    lines = example.source.data.tobytes().decode().splitlines()
    row = next(k for k, line in enumerate(lines) if line.startswith("4,7,0,"))
    lines[row + 3] = "1.02,0"  # a WINDV2, which scales the impedance only in PSS/E
    # With Mvar to spare at the swing bus, the export keeps that bus as the swing bus.
    lines = [line.replace("-16.9,10,0,", "-16.9,99,-99,") for line in lines]
    (folder / "case.raw").write_text("\n".join(lines))
    analysis = analyse(gridhedge.read(folder))
    said = "\n".join(analysis.export(folder / "case.raw", replace_source=True))
    assert "--psse-rules" in said and "tables" not in said
    assert_same_violations(analyse(gridhedge.read(folder)), analysis)


def test_a_new_file_has_all_that_the_tables_have(files):
    case = files.read(ring())
    analysis = analyse(replace(case, source=None))
    path, said = files.export(analysis, ".raw")
    again = gridhedge.read(path)
    assert "no source text" in said
    for name in ("branches", "loads", "fixed_shunts", "switched_shunts"):
        # The emergency rating is written as C, whichever column it came from.
        new, old = (x.table(name).filter(regex="^(?!rating_c)") for x in (again, case))
        assert list(new.index) == list(old.index)
        np.testing.assert_allclose(*(x.select_dtypes("number") for x in (new, old)), atol=1e-9)
    assert_same_violations(analyse(again), analysis)


def test_a_new_file_keeps_tap_controls(files):
    case = files.read(changed(DETAILED, "241.5,0,0", "184,0,0"))
    path, _ = files.export(analyse(replace(case, source=None, outages=())), ".raw")
    new, old = gridhedge.read(path).branches, case.branches
    for name in (
        "tap_mode",
        "regulated_bus",
        "ratio_max",
        "shift_min",
        "tap_v_min",
        "tap_flow_max",
    ):
        np.testing.assert_allclose(getattr(new, name), getattr(old, name), err_msg=name)


def test_matpower_as_raw_says_what_is_lost(files):
    source = changed(MATPOWER, "0.002\t0.1\t0\t", "0.002\t0.1\t0.03\t")
    source += "mpc.bus_name = {'O''HARE'; 'A VERY LONG NAME'; 'C'; 'D'; 'E'};"
    analysis = analyse(files.read(source, "ring.m"))
    path, said = files.export(analysis, ".raw")
    for words in ("angle difference", "charging", "names cut", "costs or droop"):
        assert words in said
    assert_solved(path, analysis)


@pytest.mark.parametrize("suffix", [".raw", ".m"])
def test_bus_numbers_that_begin_at_zero_are_raised(files, suffix):
    case = files.read(MATPOWER, "ring.m")
    buses = replace(case.buses, number=case.buses.number - 1)
    path, said = files.export(analyse(replace(case, buses=buses, source=None)), suffix)
    assert list(gridhedge.read(path).table("buses").index) == [1, 2, 3, 4, 9]
    assert "raised by 1" in said
