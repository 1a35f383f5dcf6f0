"""RAW syntax, versions, and everything in a RAW file but transformers and DC lines."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from formats.samples import (
    BUSES,
    COMPETITION,
    GENERATORS,
    LINES,
    TRANSFORMER,
    VERSION_33,
    assert_same_case,
    changed,
    raw,
    sections,
    warned,
)
from gridhedge.formats.check import mismatch, summarise
from gridhedge.formats.psse.records import split_fields
from gridhedge.formats.text.table import unquote

BANDS = ("v_min", "v_max", "emergency_v_min", "emergency_v_max")
NINE = ",0" * 9


def test_values_are_in_per_unit_and_radians(read):
    case = read(raw("0,50.0,33,0,1,60.0"))
    buses, units, branches = case.buses, case.generators, case.branches
    assert buses.name.tolist() == ["NORTH", "SOUTH, 1/2", "MÜHLE"]
    assert buses.area.tolist() == [1, 1, 2]
    assert_allclose(buses.load, [0, 1.6 + 0.4j, 0.2 + 0.08j])
    assert_allclose(buses.shunt, [0, 0.02 + 0.3j, 0])
    assert_allclose(
        [buses.switched_min[1], case.recorded.b[1], buses.switched_max[1]], [-0.2, 0.2, 0.6]
    )
    assert_allclose([getattr(buses, name)[0] for name in BANDS], [0.94, 1.06, 0.9, 1.1])
    assert_allclose(
        [units.p_min[0], units.p_max[0], units.q_min[0], units.q_max[0]], [0.4, 4, -0.8, 1.8]
    )
    assert units.in_service.tolist() == [True, True, False]
    assert_allclose(1 / branches.series, [0.01 + 0.1j, 0.02 + 0.2j, 0.002 + 0.08j])
    assert_allclose(branches.origin_shunt, [0.02j, 0.01j, 0.001 - 0.004j])
    assert_allclose(branches.tap[2], 1.05 * np.exp(1j * np.pi / 18))
    assert_allclose(branches.rating, [2, 1.6, 1.4])
    assert_allclose(branches.emergency_rating, [2.4, 1.8, 1.6])
    assert_allclose(case.recorded.theta[1], -np.pi / 90)


def version_30():
    parts = {name: text for name, text in VERSION_33.items() if "shunt" not in name}
    names = list(parts)[:-2]
    names.insert(names.index("impedance_correction"), "switched_shunt")
    parts["switched_shunt"] = "2,1,1.05,0.95,0,100.0,'',10.0,2,-5.0,3,10.0"
    parts["bus"] = (
        "1,'NORTH',230.0,3,0.0,0.0,1,1,1.02,0.0,1\n"
        "2,'SOUTH, 1/2',230.0,1,1.0,15.0,1,1,1.0,-2.0,1\n"
        "3,'MÜHLE',115.0,2,0.0,0.0,2,1,1.01,-3.0,1"
    )
    return {name: parts[name] for name in names}


def version_32():
    buses = BUSES.replace(",1.06,0.94,1.1,0.9", "")
    return dict(list(VERSION_33.items())[:-1]) | {"bus": buses}


def version_31():
    return version_32() | {"switched_shunt": version_30()["switched_shunt"]}


def version_34():
    parts = list(VERSION_33.items())
    parts.insert(5, ("system_switching_device", ""))
    return {
        "system_wide": 'GENERAL, THRSHZ=0.0001\nRATING, 1, "RATE1 ", "RATING SET 1"',
        **dict(parts),
        "branch": "@!   I,     J,'CKT',     R,          X,         B,   'N A M E'\n"
        f"1,2,'1',0.01,0.1,0.04,'EAST',100.0,110.0,120.0{NINE},0,0,0,0,1\n"
        f"1,2,'2',0.02,0.2,0.02,'WEST',80.0,90.0,0.0,95.0{NINE[2:]},0,0,0,0,1",
        "transformer": changed(VERSION_33["transformer"], "80.0,", f"80.0{NINE},"),
        "substation": "",
    }


def version_35():
    return version_34() | {
        "generator": GENERATORS.replace(",0,100.0,0,1,", ",0,0,100.0,0,1,"),
        "transformer": changed(VERSION_33["transformer"], "80.0,", f"80.0{NINE},0,"),
        "switched_shunt": "2,'1',1,0,1,1.05,0.95,0,0,100.0,'',10.0,1,2,-5.0,0,9,9.0,1,3,10.0",
    }


def version_36():
    parts = list(version_35().items())
    parts.insert(4, ("voltage_droop_control", "'SLOPE',1,0,10.0,-50.0,100.0,0.97,1.03,0.95,1.05"))
    parts.insert(6, ("switching_device_rating_set", f"'BIG','breakers',900.0,2000.0,0{NINE}"))
    parts[-1:-1] = [("load_type", "'MILL','a mill'"), ("interface", ""), ("interface_element", "")]
    return dict(parts) | {
        "system_wide": 'GENERAL, THRSHZ=0.0001\nSWDRATNAM, 2, "HOT", 1, "AMP", "in amperes"',
        "branch": version_35()["branch"].replace(",0,0,0,0,1", ",0,0,0,0,1,0,2,10.0,1,1.0"),
        "switched_shunt": changed(version_35()["switched_shunt"], "'',10.0,", "'',10.0,'BANK',"),
    }


VERSIONS = {number: globals()[f"version_{number}"] for number in (30, 31, 32, 34, 35, 36)}


def in_version(version, **changes):
    return sections(f"0,100.0,{version},0,1,60.0", VERSIONS[version]() | changes)


@pytest.mark.parametrize("version", VERSIONS)
def test_every_version_gives_the_same_case(read, version):
    case = read(in_version(version))
    but = BANDS if version < 33 else ("file_ratings",)  # the newer samples have a fourth rating
    assert_same_case(case, read(raw()), but=but)
    assert_allclose(case.branches.file_ratings[:, :3], read(raw()).branches.file_ratings, rtol=0)
    assert case.branches.file_ratings[1, 3:4].tolist() == [0.95] * (version > 33)
    assert warned(case, "no voltage limits, given 0.9 to 1.1") == (version < 33)


@pytest.mark.parametrize(
    ("version", "header"),
    [
        (30, "0,100.0"),
        (30, "0,100.0 / PSS/E-30.0"),
        (32, "0,100.0 / PSS(R)E 32 RAW"),
        (34, "0"),
        (36, "0"),
    ],
)
def test_a_missing_version_is_inferred_and_reported(read, version, header):
    case = read(sections(header, VERSIONS[version]()))
    assert_same_case(case, read(in_version(version)))
    assert warned(case, f"read as version {version}")


@pytest.mark.parametrize(("version", "claimed"), [(30, 33), (31, 32), (35, 33), (34, 35), (32, 34)])
def test_a_wrong_version_is_refused(refusal, version, claimed):
    assert "case.raw, line" in refusal(sections(f"0,100.0,{claimed}", VERSIONS[version]()))


@pytest.mark.parametrize("dropped", [{0}, {1}, {1, 2}, {0, 1, 2}])
def test_header_lines_may_be_missing(read, dropped):
    case = read("\n".join(line for i, line in enumerate(raw().split("\n")) if i not in dropped))
    assert_same_case(case, read(raw()))
    assert warned(case, "no header line") == (0 in dropped)


@pytest.mark.parametrize("title", ["0", "Q", "14 buses, 5 units", "@! note", " 08/19/93 'UW'"])
def test_a_title_may_look_like_data(read, title):
    assert_same_case(read(changed(raw(), "A three-bus grid", title)), read(raw()))


@pytest.mark.parametrize(
    ("line", "fields"),
    [
        ("1 , 'A, B/C' 2.5\t3 / it's, a comment", ["1", "A, B/C", "2.5", "3"]),
        (",1,, ,2,", ["", "1", "", "", "2"]),
        ("1,'O'NEIL',2", ["1", "O'NEIL", "2"]),
        ("1,'26' DROP',2", ["1", "26' DROP", "2"]),
        ("1 '1'' DROP' '' 2", ["1", "1' DROP", "", "2"]),
        ("1,\"SAY 'X', Y\",2 @! note", ["1", "SAY 'X', Y", "2"]),
        ("1, LINEAR 1, 10", ["1", "LINEAR 1", "10"]),
    ],
)
def test_fields(line, fields):
    assert [unquote(field) for field in split_fields(line)] == fields


def test_omitted_fields_take_their_defaults_and_q_ends_the_file(read):
    case = read(",,33\n\n\n1\n2,,,,\n0\n0\n0\n1\n0\n1,-2,,,1D-1\nQ\n")
    assert case.base_mva == 100
    assert case.generators.id.tolist() == case.branches.circuit.tolist() == ["1"]
    assert_allclose([case.generators.p_max[0], case.branches.series[0]], [99.99, -10j])
    assert case.branches.destination.tolist() == [1]
    assert case.branches.rating.tolist() == case.branches.emergency_rating.tolist() == [np.inf]
    assert warned(case, "no real PT or PB", ": 1.")


ZIP_LOAD = "3,'1',1,2,1,10.0,4.0,20.0,10.0,5.0,-2.0"
END_SHUNTS = changed(LINES, "0,0,0,0,1", "0.1,0.2,0.3,0.4,1")
LOCKED = "2,0,0,1,1.05,0.95,0,100.0,'',10.0,3,10.0"


def test_zip_loads_end_shunts_and_locked_shunts_follow_psse(read):
    case = read(raw(load=ZIP_LOAD, branch=END_SHUNTS, switched_shunt=LOCKED))
    assert_allclose(case.buses.load[2], 0.1 + 0.04j + 1.01 * (0.2 + 0.1j))
    assert_allclose(case.buses.shunt, [0, 0.01 + 0.25j, 0.05 - 0.02j])
    assert_allclose(
        [case.branches.origin_shunt[0], case.branches.destination_shunt[0]],
        [0.1 + 0.22j, 0.3 + 0.42j],
    )
    assert not case.buses.switched_max.any()


def test_a_competition_set_follows_the_competition_unless_told_otherwise(read):
    text = raw("0,100,33,1,0", switched_shunt=LOCKED)
    case = read(COMPETITION | {"case.raw": text})
    assert (case.islands, case.droop_by_area) == ("penalise", True)
    assert case.branches.limits_current.tolist() == [True, True, False]
    assert_allclose([case.buses.load[2], case.buses.switched_max[1]], [0.1 + 0.04j, 0.3])
    assert case.penalised
    case = read(COMPETITION | {"case.raw": text}, psse_rules=True)
    assert case.branches.limits_current.tolist() == [False, False, True]
    assert not case.penalised and not case.buses.switched_max.any()


def test_a_set_beyond_the_dialect_follows_psse(read):
    case = read(COMPETITION | {"case.raw": in_version(35, load=ZIP_LOAD)})
    assert warned(case, "beyond the competition's dialect")
    assert_allclose(case.buses.shunt[2], 0.05 - 0.02j)


def test_the_first_empty_block_ends_a_switched_shunt(read):
    case = read(
        raw(switched_shunt="2,1,0,1,1,1,0,100,'',0,2,5.0,0,7.0,4,9.0\n3,1,0,0,1,1,0,100,'',5,1,5.0")
    )
    assert_allclose(case.buses.switched_max, [0, 0.1, 0])
    assert not case.recorded.b.any()


def test_distributed_generation_counts_only_when_on(read):
    load = "2,'1',1,1,1,80,20,0,0,0,0,1,1,0,30,5,1\n3,'1',1,1,1,10,4,0,0,0,0,1,1,0,30,5,0"
    assert_allclose(read(in_version(34, load=load)).buses.load, [0, 0.5 + 0.15j, 0.1 + 0.04j])


def test_an_isolated_bus_takes_its_elements_with_it(read):
    case = read(raw(bus=changed(BUSES, "115.0,2", "115.0,4")))
    assert case.generators.in_service.tolist() == [True, False, False]
    assert case.branches.in_service.tolist() == [True, True, False]
    assert case.buses.load[2] == case.recorded.p[1] == 0
    assert [outage.label for outage in case.outages] == ["G_1_1", "L_1_2_1", "L_1_2_2"]


def test_separate_networks_are_kept_and_reported(read):
    case = read(raw(branch="", generator=GENERATORS.splitlines()[0]))
    assert warned(case, "Separate networks", ": 2.")
    assert warned(case, "no running unit can reach: 2 (2, 3)")


def test_ties_get_a_small_reactance_and_count_as_one_bus_in_the_mismatch(read):
    text = in_version(
        34,
        bus="1,'A',230,3\n2,'B',230,1\n3,'C',230,1",
        load="3,'1',1,1,1,60,10",
        fixed_shunt="",
        generator=GENERATORS.splitlines()[0],
        branch="1,2,'1',0,0",
        system_switching_device=f"2,3,'@1',1e-5,90,0,0{NINE},1\n2,3,'@2',1e-4,0,0,0{NINE},0",
        transformer="",
        switched_shunt="",
    )
    case = read(text)
    assert_allclose(case.branches.series, -1e4j)
    assert case.branches.in_service.tolist() == [True, True, False]
    assert [outage.label for outage in case.outages] == ["G_1_1", "L_1_2_1"]
    assert summarise(case)["max_mismatch_mva"] < 1e-9


def test_a_branch_from_a_bus_to_itself_becomes_its_shunt(read):
    case = read(raw(branch=LINES + "\n1,1,'1',0.01,0.1,0.5"))
    assert not case.branches.in_service[2]
    assert_allclose(case.buses.shunt[0], 0.5j, atol=1e-12)
    assert warned(case, "join a bus to itself", "1-1")


def test_node_breaker_data_give_substations_and_a_warning_of_split_buses(read):
    station = (
        "7,'YARD',48.5,9.25,0.1\n1,'A',2,1\n2,'B',2,1\n3,'C',3,1\n0\n"
        "1,2,'1','COUPLER',2,0,1\n0\n2,1,'L','1'\n2,2,'B',1,'1'\n0"
    )
    case = read(in_version(35, substation=station))
    assert case.buses.substation.tolist() == ["", "YARD", "YARD"]
    assert_allclose(case.buses.latitude, [np.nan, 48.5, 48.5])
    assert warned(case, "open switches would split", "(2)")


def test_version_36_has_rating_sets_bypassed_branches_and_named_machines(read):
    parts = version_36()
    case = read(
        in_version(
            36,
            system_switching_device="1,2,'@1',1e-4,'BIG',1,1,1,2,'CB'\n1,2,'@2',1e-4,'',0,1,1,2,''",
            branch=changed(parts["branch"], "1,0,2,10.0,1", "1,1,2,10.0,7"),
            induction_machine="3,'1',1,1,2,1,1,1,'PUMP',1,1,5.0,4.16,2,3.0",
        )
    )
    branches = case.branches
    assert branches.in_service.tolist() == [True, True, True, False, True]
    assert_allclose(branches.file_ratings[2, :2], [9, 3**0.5 * 230 * 2 / 100])
    assert_allclose([branches.series[0], case.buses.load[2]], [-1e4j, 0.13 + 0.0627j])
    assert branches.owner[0] == 7
    assert warned(case, "Bypassed branches", ": 1.") and warned(case, "Voltage droop", ": 1.")


@pytest.mark.parametrize(
    ("version", "other", "section"),
    [(34, 35, "transformer"), (35, 36, "switched_shunt"), (36, 35, "switched_shunt")],
)
def test_fields_of_the_next_version_are_recognised(read, version, other, section):
    case = read(in_version(version, **{section: VERSIONS[other]()[section]}))
    assert_same_case(case, read(in_version(version)))
    assert warned(case, f"fields of version {other}")


def test_a_metered_end_is_not_taken_for_a_bypass(read):
    lines = version_35()["branch"].replace(",0,0,0,0,1", ",0,0,0,0,1,1,10.0,1,1.0")
    assert_same_case(read(in_version(36, branch=lines)), read(in_version(36)))


def test_facts_devices_are_fixed_injections_that_balance_their_bus(read):
    case = read(raw(facts_device="'UPFC',1,3,1,30.0,5.0,1.0,500.0\n'STATCOM',2,0,1,0,0,1.0,2.0"))
    added = (case.buses.load - read(raw()).buses.load) * 100
    assert_allclose([added.real, added.imag[[2, 2, 2]]], [[30, 0, -30], [-5] * 3], atol=1e-9)
    assert abs(added.imag[1]) == pytest.approx(2)  # its limit
    assert mismatch(case)[0][0].imag == pytest.approx(0, abs=1e-9)


def test_what_is_ignored_is_counted(read):
    case = read(
        raw(
            generator=changed(GENERATORS, "1.01,0,100.0,0,1,0,0", "1.01,2,100.0,0,1,0,0.1"),
            transformer=changed(VERSION_33["transformer"], "80.0,0,0", "80.0,1,3"),
            area="1,1,50.0,10.0,'A'",
            facts_device="'F1',2,3,4\n'F2',9,0,1\n'OFF',2,3,0",
            induction_machine="3,'1',1,1,2,1,1,1,1,1,5.0,4.16,2,3.0",
        )
        + "4,'STRAY'\n"
    )
    for words in ("Remote voltage", "Step-up", "Tap and phase", "Area inter", "Induction", "after"):
        assert warned(case, words, ": 1."), words
    assert warned(case, "FACTS devices ignored", ": 2 (F1, F2).")
    assert_allclose(case.buses.load[2], 0.13 + 0.0627j)


def test_a_section_may_be_absent_where_the_comments_say_so(read):
    parts = {name: text for name, text in version_34().items() if "switching" not in name}
    text = changed(
        sections("0,100,34", parts), "BRANCH DATA", "BRANCH DATA, BEGIN TRANSFORMER DATA"
    )
    assert_same_case(read(text), read(in_version(34)))


def test_ratings_and_bands_can_be_chosen(read, refusal):
    case = read(in_version(34), rating="b", emergency_rating=4, voltage_band=(0.85, 1.05))
    assert_allclose(case.branches.rating, [1.1, 0.9, 0.75])
    assert_allclose(case.branches.emergency_rating, [1.1, 0.95, 0.75])
    assert_allclose([getattr(case.buses, name)[0] for name in BANDS], [0.85, 1.05, 0.85, 1.1])
    case = read(raw(), emergency_voltage_band=(0.8, 1.2))
    assert_allclose([getattr(case.buses, name)[0] for name in BANDS], [0.94, 1.06, 0.8, 1.2])
    assert "has no rating 4" in refusal(raw(), rating=4)
    assert "no voltage band" in refusal(raw(), voltage_band=(1.1, 0.9))


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("0,100.0,33", "0,100.0,37", 1, "version 37 is not supported"),
        ("0,100.0,33", "0,-1,33", 1, "SBASE"),
        ("80.0,20.0", "NaN,20.0", 8, "PL, 'NaN', is not a finite number"),
        ("80.0,20.0", "8_0,20.0", 8, "PL, '8_0'"),
        ("2,'1',1,1,1,80", "9,'1',1,1,1,80", 8, "'9', is not a bus"),
        ("3,'1',1,2,1,10", "2,'1',1,2,1,10", 9, "same bus and id as the one at line 8"),
        ("3,'B'", "3,'a'", 15, "same bus and id as the one at line 14"),
        ("3,'B'", "-3,'A'", 15, "same bus and id as the one at line 14"),
        ("3,'1',1,2,1,10", "-2,'1',1,2,1,10", 9, "same bus and id as the one at line 8"),
        ("1.05,0.0,10.0", "1e-150,0.0,10.0", 20, "no finite admittance"),
        ("1,2,'2',0.02,0.2", "1,2,'2',0.02,", 18, "has no X"),
        ("2,3,0,'T'", "2,3,0,'T", 20, "missing quote"),
        ("200.0,20.0", "20.0,200.0", 13, "active power limits are crossed"),
        ("90.0,-40.0", "-90.0,40.0", 13, "reactive power limits are crossed"),
        ("1.06,0.94", "0.94,1.06", 4, "voltage limits are crossed"),
        ("100.0,110.0", "-100.0,110.0", 17, "negative rating"),
        ("'NORTH',230.0,3", "'NORTH',3,230.0", 4, "IDE"),
        ("0 / END OF LOAD DATA\n", "", 8, "ends the fixed shunt data"),
    ],
)
def test_faults_are_named_with_their_line(refusal, old, new, line, cause):
    faults = refusal(changed(raw(), old, new)).splitlines()
    assert any(f.startswith(f"case.raw, line {line}: ") and cause in f for f in faults), faults


def test_branches_that_repeat_an_id_are_all_kept(read):
    case = read(raw(branch=changed(LINES, "'2'", "'1'"), transformer=f"{TRANSFORMER}\n" * 2))
    assert_allclose(1 / case.branches.series[:2], [0.01 + 0.1j, 0.02 + 0.2j])
    assert len({outage.label for outage in case.outages if outage.branches}) == 4
    assert case.branches.distinct_circuits.tolist()[:2] == ["1 line 1", "1 line 2"]
    assert warned(case, "kept as parallel branches: 2 (1-2 circuit '1' at line 18")


@pytest.mark.parametrize(
    ("change", "lacks"),
    [
        ({"bus": BUSES.rpartition("\n")[0]}, "bus 3, which it names"),
        ({"bus": changed(BUSES, "230.0,3", "230.0,2")}, "a swing bus"),
        ({"branch": "", "transformer": ""}, "units or branches"),
    ],
)
def test_a_change_case_is_read_only_if_it_is_a_whole_network(read, refusal, change, lacks):
    case = read(raw("1,100.0,33,0,1,60.0"))
    assert_same_case(case, read(raw()))
    assert warned(case, "IC = 1")
    assert f"another case, and it lacks {lacks}" in refusal(raw("1,100.0,33", **change))


@pytest.mark.parametrize("header", ["0 100.0", "0,100.0,33", "0, 100.0 / converted"])
@pytest.mark.parametrize("name", ["'NORTH'", "NORTH"])
def test_version_23_is_named(refusal, header, name):
    text = f"{header}\nold\n\n1,3,0.0,0.0,0.0,0.0,1,1.02,0.0,{name},230.0,1\n0\n"
    assert "line 4: this bus record" in refusal(text) and "version 23" in refusal(text)


def test_all_faults_are_reported_up_to_a_cap(refusal):
    text = changed(changed(raw(), "80.0,20.0", "x,20.0"), "200.0,20.0", "20.0,200.0")
    assert len(refusal(changed(text, "1,2,'2'", "1,8,'2'")).splitlines()) == 3
    faults = refusal(raw(load="\n".join(f"{bus},'1'" for bus in range(10, 60)))).splitlines()
    assert len(faults) == 21
    assert faults[-1] == "... and 30 more faults."


def test_a_file_cut_anywhere_before_its_last_shunt_is_refused(refusal):
    lines = raw().splitlines(keepends=True)
    for kept in range(1, lines.index("0 / END OF SWITCHED SHUNT DATA\n") + 1):
        assert "truncated" in refusal("".join(lines[:kept]))
