"""CON files, change tables and the generated N-1."""

from dataclasses import replace

import pytest

from formats.samples import BUSES, CON, CONTAB, LINES, MATPOWER, changed, raw, warned
from gridhedge.formats.competition.solution import format_contingency, read_solution2, write_blocks
from gridhedge.grid.case import Change, Outage


def with_con(text, network=None):
    return {"case.raw": network or raw(), "case.con": text}


def labels(case):
    return [outage.label for outage in case.outages]


@pytest.mark.parametrize(
    ("actions", "units", "branches"),
    [
        ("open line from bus 2 to bus 1 ckt '2 '", (), (1,)),
        ('Trip Branch From Bus 1 To 2 Circut "2" / west', (), (1,)),
        ("DISCONNECT BRANCH FROM BUS 1 TO BUS 2", (), (0,)),
        ("OPEN TRANSFORMER FROM BUS 3 TO BUS 2 CIRCUIT t", (), (2,)),
        ("OPEN LINE FROM BUS 1.0 TO BUS 2 CKT 2.0\nTRIP UNIT 1.0 AT BUS 1", (0,), (1,)),
        ("OPEN LINE FROM BUS 'north 230.00' TO BUS 'SOUTH, 1/2' CKT \u20182\u2019", (), (1,)),
        ("REMOVE MACHINE 'A ' FROM BUS 3", (1,), ()),
        ("DISCONNECT BUS 3", (1, 2), (2,)),
        ("TRIP UNIT 1 AT BUS 1\nOPEN LINE FROM 1 TO 2 CKT 1\nOPEN BUS 2", (0,), (0, 1, 2)),
        ("COM one\n# two\n/* three\nOPEN BUS 1 */\n// four\nTRIP UNIT A FROM BUS 3", (1,), ()),
        ("/* one */ OPEN LINE FROM 1 TO 2 /* two */ CKT 2 /* three */ / four", (), (1,)),
        ("/* one\nTRIP UNIT A FROM BUS 3\n/* two */", (1,), ()),
    ],
)
def test_spellings(read, actions, units, branches):
    case = read(with_con(f"Contingency 'P1: A/B' / note\n{actions}\nend\n"))
    assert case.outages == (Outage("P1: A/B", units, branches),)


def test_text_after_the_closing_end_is_ignored_and_named(read):
    case = read(with_con(CON + CON.replace("Y ", "Y OLD_") + "ask Operations about these"))
    assert labels(case) == ["LINE", "UNIT"]
    assert warned(case, "case.con, line 7: this END closes the list", "'CONTINGENCY OLD_LINE'")
    assert warned(case, "after the closing END, not studied: 2 (OLD_LINE, OLD_UNIT)")
    assert not warned(read(with_con(CON + "END\n/ a comment\n")), "END")


def test_the_end_of_a_block_closes_only_that_block(read):
    unit = "REMOVE UNIT A FROM BUS 3"
    text = changed(CON, unit, f"{unit} dispatch\n BUS 1 100\nEND\nOPEN LINE FROM 1 TO 2")
    case = read(with_con(f"BUSNUMBERS\nSKIP\n1 TO 2\nEND\nDefault dispatch\nBUS 1\nEND\n{text}"))
    lost = Change("generation", 2, "A", removes=True, takers=(0,), shares=(100.0,))
    assert case.outages == (Outage("LINE", (), (1,)), Outage("UNIT", (1,), (0,), (lost,)))
    assert (case.generators.droop > 0).tolist() == [True, False, False]


def test_a_repeated_label_gets_a_number_that_is_free(read):
    stated = ["B", "'B '", "B~2", "B", "'N 1'", "N1", "'N  1'", "--west", "#7 / seventh"]
    case = read(with_con("".join(f"CONTINGENCY {name}\nOPEN BUS 3\nEND\n" for name in stated)))
    assert labels(case) == ["B", "B~3", "B~2", "B~4", "N 1", "N1", "N  1", "--west", "#7"]
    assert warned(case, "labels made distinct: 2 (B~3 at case.con, line 4, B~4 at")


def test_any_label_comes_back_from_a_solution_file(read, tmp_path):
    stated = ["'N 1'", "N1", "'--bus section'", "--contingency", "-- x", "\"'N1'\"", "label"]
    case = read(with_con("".join(f"CONTINGENCY {name}\nOPEN BUS 3\nEND\n" for name in stated)))
    states = [replace(case.recorded, delta=k / 100) for k in range(len(stated))]
    blocks = (format_contingency(case, *pair) for pair in zip(case.outages, states, strict=True))
    write_blocks(tmp_path / "solution2.txt", blocks)
    found = list(read_solution2(tmp_path / "solution2.txt", case))
    assert tuple(outage for outage, _ in found) == case.outages
    assert [state.delta for _, state in found] == pytest.approx([each.delta for each in states])


def test_a_multi_section_line_opens_whole(read):
    network = raw(
        bus=BUSES + "\n4,'TAP',230.0",
        branch=LINES + "\n1,4,'1',0,0.1\n2,4,'1',0,0.1",
        multi_section_line="1,2,'&1',1,4",
    )
    case = read(with_con("CONTINGENCY X\nOPEN LINE FROM BUS 2 TO BUS 1 CKT &1\nEND", network))
    assert case.outages[0].branches == (2, 3)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.con", "CONTINGENCY X\nOPEN LINE FROM BUS 2 TO BUS 0 CKT 2\nEND"),
        ("a.con", "CONTINGENCY X\nOPEN LINE FROM BUS 0 TO BUS 2 TO BUS 0 CKT 2\nEND"),
        ("a.csv", "contingency,from,to,ckt\nX,0,2,2\n"),
    ],
)
def test_a_branch_may_end_at_bus_0(read, name, text):
    network = MATPOWER
    for old, new in {"\n1 3 0": "\n0 3 0", "\n1 60": "\n0 60", "\n1 2 0.": "\n0 2 0."}.items():
        network = changed(network, old, new)
    network = changed(network, "\n2 1 0.02", "\n2 0 0.02")
    assert read({"a.m": network, name: text}).outages == (Outage("X", (), (1,)),)


def test_a_first_bus_of_0_does_not_turn_three_windings_into_a_line(refusal):
    con = "CONTINGENCY X\nOPEN BRANCH FROM BUS 0 TO BUS 1 TO BUS 2 CKT 1\nEND"
    assert "opens branch 0-1-2 circuit '1', but case.raw has no bus 0" in refusal(with_con(con))


def test_a_shared_id_goes_by_direction_and_is_otherwise_refused(read, refusal):
    network = raw(branch=LINES + "\n2,1,'2',0,0.3\n2,3,'T',0,0.3")
    assert read(with_con(changed(CON, "1 TO BUS 2", "2 TO BUS 1"), network)).outages[
        0
    ].branches == (2,)
    assert len(set(labels(read(raw(branch=LINES + "\n2,3,'T',0,0.3"))))) == 6
    ambiguous = "CONTINGENCY X\nOPEN LINE FROM BUS 2 TO BUS 3 CKT T\nEND"
    assert "2 such branches in service" in refusal(with_con(ambiguous, network))


UNKNOWN = f"""\
CONTINGENCY A
OPEN BRANCH FROM BUS 2 TO BUS 3 CIRCUIT 2
OPEN BRANCH FROM BUS 1 TO BUS 2 CIRCUIT 1
END
CONTINGENCY B
REMOVE UNIT C FROM BUS 3
OPEN BUS 8
END
CONTINGENCY C
CLOSE LINE FROM BUS 1 TO BUS 2
END
SINGLE BRANCH IN SUBSYSTEM 'NORTH'
{CON}"""


def test_unknown_elements_are_all_listed(refusal):
    faults = refusal(with_con(UNKNOWN)).splitlines()
    assert faults[0] == (
        "case.con, line 2: contingency A opens branch 2-3 circuit '2', but case.raw has only "
        "circuit 'T' between those buses. Correct it, or pass --skip-unknown."
    )
    assert "only unit 'A', 'B' at that bus" in faults[1]
    assert [fault.split(":")[0][15:] for fault in faults] == ["2", "6", "7", "10", "12"]


def test_skipped_contingencies_are_left_out_whole_and_recorded(read):
    case = read(with_con(UNKNOWN), skip_unknown=True)
    assert labels(case) == ["LINE", "UNIT"]
    assert warned(case, "Contingencies skipped: 3")
    assert warned(case, "line 12: skipped statement", "there is no SUB file")
    assert all(warned(case, f"skipped contingency {label},") for label in "ABC")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"SKIP\n1 TO 2\n{CON}", "line 1: this SKIP block has no END"),
        (changed(CON, "END\n", ""), "line 1: contingency LINE has no END"),
        (CON.removesuffix("END\nEND\n"), "line 4: the file ends inside contingency UNIT"),
        (changed(CON, "CONTINGENCY UNIT\n", ""), "line 4: 'REMOVE UNIT A FROM BUS 3' is outside"),
        (changed(CON, "Y UNIT", "Y"), "line 4: this contingency has no label"),
        ("\n", "line 1: the file is empty"),
    ],
)
def test_a_broken_list_is_refused_even_when_skipping(refusal, text, cause):
    assert cause in refusal(with_con(text), skip_unknown=True)


def test_idle_contingencies_and_empty_lists_are_reported(read):
    case = read(with_con(changed(CON, "UNIT A", "UNIT B")))
    assert labels(case) == ["LINE", "UNIT"]
    assert warned(case, "remove nothing in service", "(UNIT)")
    assert warned(read(with_con("END\n")), "list is empty")


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"contingencies": "N-1"}, ["G_1_1", "G_3_A", "L_1_2_1", "L_1_2_2", "T_2_3_T"]),
        ({"areas": [2]}, ["G_3_A", "T_2_3_T"]),
        ({"areas": [1], "min_kv": 300}, ["G_1_1", "L_1_2_1", "L_1_2_2"]),
    ],
)
def test_n_minus_1_replaces_the_list_on_request(read, options, expected):
    case = read(with_con(CON, raw(bus=changed(BUSES, "230.0", "345.0"))), **options)
    assert labels(case) == expected
    assert warned(case, "Files not used", "case.con")
    assert warned(case, "left out of N-1", f": {5 - len(expected)}.") == (len(expected) < 5)


def test_filters_that_cannot_apply_are_refused(refusal):
    assert "no area 5. Choose from 1, 2" in refusal(raw(), areas=[5])
    assert "the highest is at 230 kV" in refusal(raw(), min_kv=500)
    assert "apply to the generated N-1" in refusal(raw(), min_kv=100, contingencies="list.con")


def test_change_tables(read):
    table = changed(CONTAB, "];", "3 0.1 CT_TBUS 3 BUS_TYPE CT_REP NONE;\n];")
    case = read({"grid.m": MATPOWER, "outages.m": table})
    assert case.outages == (
        Outage("1_T_2_7_1", (), (2,)),
        Outage("2", (1,), (0,)),
        Outage("3_B_7", (1, 2), (2,)),
    )
    assert warned(case, "probabilities ignored: 1.")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("CT_TBRCH 3", "CT_TBRCH 4", "names branch row 4"),
        ("CT_TBRCH 3", "CT_TBRCH 0", "names branch row 0"),
        ("BR_STATUS CT_REP 0", "RATE_A CT_REL 0.5", "makes a change other than an outage"),
    ],
)
def test_other_changes_are_unknown(read, refusal, old, new, cause):
    files = {"grid.m": MATPOWER, "contab_grid.m": changed(CONTAB, old, new)}
    assert refusal(files).startswith(f"contab_grid.m, line 4: contingency 1 {cause}")
    assert labels(read(files, skip_unknown=True)) == ["2"]


def test_a_con_file_fits_matpower_but_a_table_does_not_fit_raw(read, refusal):
    case = read({"grid.m": MATPOWER, "grid.con": changed(CON, "A FROM BUS 3", "1 FROM BUS 7")})
    assert case.outages == (Outage("LINE", (), (1,)), Outage("UNIT", (1,)))
    assert "rows of a MATPOWER case" in refusal({"grid.raw": raw(), "contab_grid.m": CONTAB})
