"""Placeholders, infinite limits, and numbers and units as people write them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from formats.samples import (
    BUSES,
    COMPETITION,
    GENERATORS,
    GIC,
    LINES,
    MATPOWER,
    TRANSFORMER,
    changed,
    mw_cost,
    raw,
    rop,
    warned,
)
from formats.test_raw import VERSIONS, in_version


def with_ratings(ratings):
    return raw(branch=changed(LINES, "100.0,110.0,120.0", ratings))


def with_sheet(text):
    return {"case.raw": raw(), "data.csv": text}


@pytest.mark.parametrize(
    ("stated", "mva", "placeholders"),
    [
        ("100,110,1.0", [100, 110], "C"),
        ("100,1,1", [100, 100], "BC"),
        ("0,0,1.0", [np.inf, np.inf], "C"),
        ("100,0,0.01", [100, 100], "C"),
        ("1,1,1", [np.inf, np.inf], "ABC"),
        ("0.8,0.9,1.0", [0.8, 1], ""),
    ],
)
def test_a_rating_of_one_mva_is_a_placeholder(read, stated, mva, placeholders):
    case = read(with_ratings(stated))
    assert_allclose(
        np.array([case.branches.rating, case.branches.emergency_rating])[:, 0] * 100, mva
    )
    named = [k for k in "ABC" if warned(case, f"rating {k} of 1 MVA", f"rating {k}: 1 (branch 1-2")]
    assert "".join(named) == placeholders


def test_a_small_rating_holds_on_a_feeder_or_when_it_is_chosen(read):
    feeder = changed(changed(with_ratings("1,1,1"), "230.0", "11.0"), "230.0", "11.0")
    assert_allclose(read(feeder).branches.emergency_rating[0], 0.01)
    case = read(with_ratings("100,110,1"), emergency_rating="C")
    assert_allclose(case.branches.emergency_rating[0], 0.01)
    assert warned(case, "placeholder, but holds")


def test_placeholders_in_transformers_and_matpower_files(read):
    case = read(raw(transformer=changed(TRANSFORMER, "75.0,80.0", "75.0,1.0")))
    assert_allclose(case.branches.emergency_rating[2], 0.75)
    case = read({"a.m": changed(MATPOWER, "110 120", "110 1")})
    assert_allclose(case.branches.emergency_rating[0], 1.1)


def test_nines_are_no_real_size(read):
    assert warned(read(with_ratings("100,0,9999")), "such as 9999", ": 1.")
    case = read(raw(generator=changed(GENERATORS, "200.0,20.0", "9999.0,20.0")))
    assert_allclose(case.generators.droop, [100, 50, 50])
    assert warned(case, "respond by their MBASE", "unit '1' at bus 1")


@pytest.mark.parametrize("word", ["Inf", "inf", "Infinity", "1.0E+99", "1e400"])
def test_limits_may_be_infinite(read, refusal, word):
    units = changed(changed(GENERATORS, "90.0,-40.0", f"{word},-{word}"), "200.0", word)
    lines, buses = changed(LINES, "100.0", word), changed(BUSES, "1.1,0.9", f"{word},-{word}")
    case = read(raw(bus=buses, generator=units, branch=lines))
    found = case.generators
    assert_allclose([found.q_min[0], found.q_max[0], found.p_max[0]], [-10, 10, 10])
    assert_allclose([case.buses.emergency_v_min[0], case.buses.emergency_v_max[0]], [0.5, 1.5])
    assert case.branches.rating[0] == np.inf
    assert "not a finite number" in refusal(raw(generator=changed(GENERATORS, "60.0", word)))


def test_matpower_voltage_limits_may_be_infinite(read):
    case = read({"a.m": changed(MATPOWER, "1.06 0.94", "Inf 0.94")})
    assert case.buses.v_max[0] == 1.5
    assert warned(case, "infinite voltage limits", ": 1.")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("case.inl", "1\t1\t4,0\t200\t20\t30,5\t0\n0"),
        ("case.inl", "1 '1' 4 200 20 0,05\n0"),
        ("case.inl", "1;1;4;200;20;0,05;0\n0"),
        ("case.inl", "1, 1, 4,0, 200,0, 20,0, 30,5, 0,0\n0"),
        ("case.inl", "1,1,4,1,0,0,05\n0"),
        ("case.rop", changed(rop(), "100,2000", "100 2,000")),
        ("case.rop", changed(rop(), "100,2000", "100.0 2,000.50")),
        ("case.rop", changed(rop(), "100,2000", "100,2,000.5")),
        ("case.rop", changed(rop(), "1,'1',1.0,1", "1,'1',1,0,1")),
        ("case.rop", changed(rop(), "1,200,20,", "1,1,200,20,")),
        ("case.gic", changed(GIC, "1,'NORTH END',0,48.5,9.25,0.1,''", "1 'N' 0 48,5 9,25")),
        ("case.raw", changed(raw(), "2,'1',1,1,1,80.0,20.0,0,0,0,0", "2 '1' 1 1 1 80,5 20")),
        ("case.raw", changed(raw(), "80.0,20.0", "1,080.0,20.0")),
        ("case.raw", changed(raw(), "80.0,20.0", "1,280.0,20.0")),
        ("case.raw", changed(raw(), "80.0,20.0", "80,5,20.0")),
        ("case.raw", changed(raw(), "200.0,20.0", "1,200.0,20.0")),
    ],
)
def test_a_comma_in_a_number_is_refused_by_its_cause(refusal, name, text):
    message = refusal(COMPETITION | {name: text})
    assert message.startswith(f"{name}, line ") and "no thousands mark" in message


@pytest.mark.parametrize("version", [33, 34, 35])
@pytest.mark.parametrize(
    ("table", "factor"),
    [
        ("1, -20,1.4, 0,1.0, 20,1.4", 1.2),
        ("1, -20,1.4, 20,1.8", 1.7),
        ("1, -30,1.5, -20,1.4, -10,1.1, 0,1.0, 20,1.4, 30,1.5", 1.2),
        ("1, 0.9,1.1, 1.0,1.0, 1.1,0.9", 0.95),
        ("1, -20,1.4, 0,1.0, 20,1.4" + ", 0,0" * 6, 1.2),
        ("1, -20,1.4,0, 0,1.0,0, 20,1.4,0.2, 0,0,0", 1.2 + 0.1j),
        ("1, 0.9,1.1,0.01, 1.1,0.9,0.01", 0.95 + 0.01j),
    ],
)
def test_the_numbers_show_whether_corrections_are_pairs_or_triples(read, version, table, factor):
    winding = TRANSFORMER if version == 33 else VERSIONS[version]()["transformer"]
    parts = {"transformer": changed(winding, "33,0", "33,1"), "impedance_correction": table}
    case = read(raw(**parts) if version == 33 else in_version(version, **parts))
    assert_allclose(1 / case.branches.series[2], (0.002 + 0.08j) * factor)


@pytest.mark.parametrize(
    "rows",
    [
        "1;50;1.200\n1;150;3.700",
        "1;50;1,200\n1;150;3,700",
        "1\t50\t1.200\n1\t150\t3.700",
        '1,50,"$1,200"\n1,150,"$3,700"',
        "1,50,900\n1,150,3,700",
    ],
)
def test_a_mark_that_could_group_thousands_is_refused(refusal, rows):
    assert "thousands" in refusal(with_sheet(f"bus{rows[1]}mw{rows[1]}cost\n{rows}\n"))


@pytest.mark.parametrize(
    "text",
    [
        "bus;mw;cost\n1;50,0;1.200\n1;150;3.700",
        "bus;mw;cost\n1;50;1.200\n1;40000;999.950\n1;80000;1.999.950",
        "bus,P (kW),cost (k$/h)\n1,50000,1.2\n1,150000,3.7",
        "bus,Output (K W),cost\n1,50000,1200\n1,150000,3700",
        "bus,mw,cost\n1,20,450,\n1,150,3700,",
        "bus,output_GW,cost ($000/h)\n1,0.05,1.2\n1,0.15,3.7",
        "bus,P [p.u.],Cost in USD per hour\n1,0.5,1200\n1,1.5,3700",
        "bus,price ($/kWh),c0\n1,0.025,-50",
        "bus,price ct/kWh,c0 (k€/h)\n1,2.5,-0.05",
        "bus,cost_usd_per_kwh,c0\n1,0.025,-50",
        "bus,c2,c1\n,$/kW^2h,c/kWh\n1,1e-7,1.45",
        "bus,id,c1 ($/pu/h),c0\n1.0,1.0,2500,-50",
        "bus;id;Price [EUR/MWh];c0\n1;1,0;25;-50",
    ],
)
def test_units_and_marks_are_converted(read, text):
    assert mw_cost(read(with_sheet(text)), 100, 30, 0)[0] == pytest.approx(2450)


@pytest.mark.parametrize(
    "heading", ["price ($/MMBtu)", "c0 ($/kW-yr)", "c0 ($/day)", "c0 ($/MW)", "cost ($/h)"]
)
def test_a_unit_that_cannot_be_converted_is_refused(refusal, heading):
    message = refusal(with_sheet(f"bus,c2,{heading}\n1,0,3\n"))
    assert message.startswith("data.csv, line 1: ") and heading in message


def test_a_matpower_matrix_with_decimal_commas_in_every_row_is_refused(refusal):
    message = refusal({"a.m": MATPOWER.replace("1.06 0.94", "1,06 0,94")})
    assert message.startswith("a.m, line 5: 1,06 seems to hold a decimal comma")


def test_a_cell_in_error_is_no_comment(read, refusal):
    assert "line 2: cost field bus, '#N/A'" in refusal(with_sheet("bus,price\n#N/A,3\n1,4\n"))
    assert mw_cost(read(with_sheet("bus,price\n#1,3\n1,4\n")), 10, 30, 0)[0] == 40


def test_angles_follow_their_headings(read):
    buses = read(with_sheet("bus,lat (rad),lon (deg W)\n1,0.5,97.5\n")).buses
    assert_allclose([buses.latitude[0], buses.longitude[0]], [np.degrees(0.5), -97.5])


def test_a_column_that_is_not_used_is_named(read):
    assert warned(read(with_sheet("bus,price,start-up\n1,3,5\n")), "not used", "'start-up'")


def test_ids_as_a_spreadsheet_writes_them(read):
    files = {"a.raw": raw(generator=changed(GENERATORS, "'A'", "'07'"))}
    case = read(files | {"a.inl": "1 1.0 4 0 0 30 0\n3 7.0 4 0 0 10 0\n0"})
    assert_allclose(case.generators.droop, [30, 10, 0])
