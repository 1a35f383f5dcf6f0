"""One physical transformer, written in each of RAW's units, must give the same admittances."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from formats.samples import BUSES, COMPETITION, TRANSFORMER, changed, raw, sections, warned
from formats.test_raw import NINE, version_35
from gridhedge.formats.check import summarise

BASE_KV = np.array([230.0, 115.0])
RATED_KV, TAPPED_KV = np.array([220.0, 121.0]), np.array([231.0, 118.0])
MVA, LOAD_LOSS_W, IMPEDANCE, IRON_LOSS_W, EXCITING, SHIFT = 250.0, 7e5, 0.12, 9e4, 0.004, -30.0


def from_the_nameplate():
    """The nodal admittances, worked in kV, ohms and siemens and only then put in per unit."""
    ohms = TAPPED_KV[1] ** 2 / MVA  # a tap changes the turns, not the per-unit impedance
    r = LOAD_LOSS_W / 1e6 / MVA
    y = 1 / ((r + 1j * np.sqrt(IMPEDANCE**2 - r**2)) * ohms)
    turns = TAPPED_KV[0] / TAPPED_KV[1] * np.exp(1j * np.radians(SHIFT))
    siemens = np.array([[y / abs(turns) ** 2 + core(), -y / turns.conjugate()], [-y / turns, y]])
    return siemens * np.outer(BASE_KV, BASE_KV) / 100


def core():
    g, size = IRON_LOSS_W / 1e6 / RATED_KV[0] ** 2, EXCITING * MVA / RATED_KV[0] ** 2
    return g - 1j * np.sqrt(size**2 - g**2)


def record(cw, cz, cm):
    r = LOAD_LOSS_W / 1e6 / MVA
    x = np.sqrt(IMPEDANCE**2 - r**2)
    impedance = {1: (r * 100 / MVA, x * 100 / MVA), 2: (r, x), 3: (LOAD_LOSS_W, IMPEDANCE)}[cz]
    windv = TAPPED_KV / {1: BASE_KV, 2: 1, 3: RATED_KV}[cw]
    y = core() * BASE_KV[0] ** 2 / 100
    magnetising = {1: (y.real, y.imag), 2: (IRON_LOSS_W, EXCITING)}[cm]
    return (
        f"2,3,0,'T',{cw},{cz},{cm},{magnetising[0]},{magnetising[1]}\n"
        f"{impedance[0]},{impedance[1]},{MVA}\n"
        f"{windv[0]},{RATED_KV[0]},{SHIFT}\n{windv[1]},{RATED_KV[1]}"
    )


@pytest.mark.parametrize("codes", list(itertools.product((1, 2, 3), (1, 2, 3), (1, 2))), ids=str)
def test_every_code_gives_the_nameplate_admittances(read, codes):
    branches = read(raw(transformer=record(*codes))).branches
    assert_allclose(branches.admittances[:, 2].reshape(2, 2), from_the_nameplate(), rtol=1e-12)


def test_the_competition_leaves_the_impedance_unscaled(read):
    text = raw(transformer=changed(TRANSFORMER, "\n1.0,0.0", "\n1.05,0.0"))
    case = read(COMPETITION | {"case.raw": text})
    assert_allclose([abs(case.branches.tap[2]), 1 / case.branches.series[2]], [1, 0.002 + 0.08j])
    assert warned(case, "WINDV2 does not scale")


def test_with_no_base_kv_the_rated_voltage_stands_in(read, refusal):
    buses = BUSES.replace("230.0", "0.0").replace("115.0", "0.0")
    for cw in (2, 3):
        tap = read(raw(bus=buses, transformer=record(cw, 1, 1))).branches.tap[2]
        assert_allclose(abs(tap), 1.05 / (118 / 121))
    assert "no base kV" in refusal(raw(bus=buses, transformer="2,3,0,'T',2\n0,0.1\n231\n118"))


def test_an_omitted_or_zero_winding_voltage_is_nominal(read):
    assert read(raw(transformer="2,3,0,'T',2\n0,0.1\n,220\n,121")).branches.tap[2] == 1
    assert read(raw(transformer="2,3\n0,0.1\n0,0\n1,0")).branches.tap[2] == 1


def test_losses_beyond_the_impedance_are_refused(refusal):
    message = refusal(raw(transformer="2,3,0,'T',1,3\n9e7,0.1,100\n1\n1"))
    assert message.startswith("case.raw, line 21: transformer field X1-2")


def three_winding(status=1):
    return (
        f"1,2,3,'W',1,2,1,0.001,-0.002,2,'',{status}\n"
        "0,0.3,100,0,0.25,50,0,0.8,200,1.005,-1.5\n1.1,0,0,300\n1.0,0,0,200\n0.9,0,30,100"
    )


def test_three_windings_become_a_star(read):
    case = read(raw(transformer=three_winding()))
    buses, branches = case.buses, case.branches
    assert (len(buses), summarise(case)["buses"]) == (4, 3)
    assert (buses.number[3], buses.name[3], buses.load[3]) == (11, "NORTH star", 0)
    assert (branches.origin[2:].tolist(), branches.destination[2:].tolist()) == ([0, 1, 2], [3] * 3)
    assert_allclose(1 / branches.series[2:], [0.1j, 0.2j, 0.3j])
    assert_allclose(branches.tap[2:], [1.1, 1, 0.9 * np.exp(1j * np.pi / 6)])
    assert_allclose(branches.origin_shunt[2:], [0.001 - 0.002j, 0, 0])
    assert_allclose(branches.rating[2:], [3, 2, 1])
    assert_allclose([case.recorded.v[3], np.degrees(case.recorded.theta[3])], [1.005, -1.5])
    assert (case.outages[-1].label, case.outages[-1].branches) == ("T_1_2_3_W", (2, 3, 4))


@pytest.mark.parametrize(("status", "closed"), [(0, "000"), (2, "101"), (3, "110"), (4, "011")])
def test_the_status_picks_the_open_winding(read, status, closed):
    case = read(raw(transformer=three_winding(status)))
    assert case.branches.in_service[2:].tolist() == [digit == "1" for digit in closed]
    assert case.buses.in_service[3] == (status != 0)


@pytest.mark.parametrize(
    ("action", "branches"),
    [
        ("OPEN BRANCH FROM BUS 3 TO BUS 1 TO BUS 2 CKT W", (2, 3, 4)),
        ("DISCONNECT THREEWINDING AT BUS 2 TO BUS 3 TO BUS 1 CKT W", (3,)),
    ],
)
def test_a_contingency_opens_all_windings_or_one(read, action, branches):
    files = {"a.raw": raw(transformer=three_winding()), "a.con": f"CONTINGENCY X\n{action}\nEND"}
    assert read(files).outages[0].branches == branches


@pytest.mark.parametrize(
    ("table", "factor"),
    [("4,0.9,1.4,1.1,1.0,0,0", 1.1), ("4,-20,2.0,0,1.0,20,2.0", 1.5), ("4,0.8,1.3,0.9,1.2", 1.2)],
)
def test_correction_tables_scale_the_impedance_by_ratio_or_angle(read, table, factor):
    text = raw(transformer=changed(TRANSFORMER, "33,0", "33,4"), impedance_correction=table)
    assert_allclose(1 / read(text).branches.series[2], factor * (0.002 + 0.08j))


def test_complex_correction_tables_run_over_several_lines(read):
    full = ",".join(f"{step},1,0" for step in (0.6, 0.7, 0.8, 0.9, 0.95, 1.0))
    parts = version_35() | {
        "transformer": f"2,3\n0,0.08\n1.05,0,0,0,0,0{NINE},0,0,0,1.1,0.9,1.1,0.9,33,4\n1",
        "impedance_correction": f"3,{full}\n0,0,0\n4,{full}\n1.1,1.2,0.4,0,0,0",
    }
    assert_allclose(1 / read(sections("0,100,35", parts)).branches.series[2], 0.08j * (1.1 + 0.2j))


def test_a_missing_correction_table_is_refused(refusal):
    assert "is no correction table" in refusal(
        raw(transformer=changed(TRANSFORMER, "33,0", "33,4"))
    )
