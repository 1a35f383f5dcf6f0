"""What the contingency list holds: several lists together, and the loss of DC links."""

import pytest

from formats.samples import CON, MATPOWER, raw, warned, write_files
from formats.test_raw import in_version
from gridhedge.errors import InputError
from gridhedge.formats.sources import read_case

LINK = "'V',1,0\n1,1,1,200,1.02,0,0,0,0,0,1,2,-3\n2,2,2,20,1.0"
EVERYTHING = "SINGLE BRANCH IN ALL BUSES\nSINGLE UNIT IN ALL BUSES\nEND\n"
OTHER = "CONTINGENCY UNIT\nREMOVE UNIT 1 FROM BUS 1\nEND\nEND\n"


def labels(case):
    return [outage.label for outage in case.outages]


@pytest.fixture
def folder(tmp_path):
    files = {"grid.raw": raw(), "a.con": CON, "b.con": OTHER, "copy.con": CON}
    files["more.csv"] = "contingency,from_bus,to_bus,circuit\nSHEET,1,2,1\n"
    return write_files(tmp_path / "case", files)


@pytest.mark.parametrize("source", [".", "grid.raw"])
def test_lists_add_up_and_none_of_them_is_called_unused(folder, source):
    names = "a.con", "b.con", "more.csv", "a.con"
    case = read_case(folder / source, contingencies=[folder / name for name in names])
    assert labels(case) == ["LINE", "UNIT", "UNIT~2", "SHEET"]
    assert [outage.generators for outage in case.outages] == [(), (1,), (0,), ()]
    [unused] = [each for each in case.warnings if "not used" in each]
    assert "1 (copy.con)" in unused


def test_what_two_lists_share_is_studied_once(folder):
    case = read_case(folder, contingencies=[folder / "a.con", folder / "copy.con"])
    assert labels(case) == ["LINE", "UNIT"] and warned(case, "several lists share", ": 2.")


def test_the_generated_list_adds_up_with_a_file_and_takes_the_filters(folder):
    case = read_case(folder, contingencies=["n-1", folder / "b.con"], areas=[2])
    assert labels(case) == ["G_3_A", "T_2_3_T", "UNIT"]


@pytest.mark.parametrize(("given", "said"), [([], "is empty"), (["n-1", 3], "is a int")])
def test_a_bad_list_of_lists_is_refused(folder, given, said):
    with pytest.raises(InputError, match=said):
        read_case(folder, contingencies=given)


@pytest.mark.parametrize("listed", [{}, {"case.con": EVERYTHING}])
def test_a_breaker_does_not_take_the_loss_of_a_dc_link_off_n_minus_1(read, listed):
    network = in_version(34, vsc_dc_line=LINK, system_switching_device="1,2,'@1',0.0001")
    found = labels(case := read({"case.raw": network} | listed))
    assert "@1" in case.branches.circuit
    assert found[-1] == "DC_1_2_V" and len(found) == 6


@pytest.mark.parametrize(
    ("options", "kept"), [({"min_kv": 200}, True), ({"areas": [1]}, True), ({"areas": [2]}, False)]
)
def test_the_filters_take_a_dc_link_as_they_take_a_unit(read, options, kept):
    assert ("DC_1_2_V" in labels(read(raw(vsc_dc_line=LINK), **options))) == kept


def test_a_matpower_dc_line_is_in_n_minus_1(read):
    line = "mpc.dcline = [1 7 1 10 9 0 0 1 1 0 50 -9 9 -9 9 1 0];\n"
    assert labels(read({"case.m": MATPOWER + line}))[-1] == "DC_1_7_1"


def test_a_shorter_list_stays_as_it_is_and_the_link_is_named(read):
    case = read({"case.raw": raw(vsc_dc_line=LINK), "case.con": CON})
    assert labels(case) == ["LINE", "UNIT"] and warned(case, "is not studied", "DC_1_2_V")
