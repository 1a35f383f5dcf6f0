"""Fields of RAW records that change a steady state: IREG, WMOD, motors, FACTS and generation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from formats.samples import BUSES, COMPETITION, GENERATORS, MATPOWER, changed, raw, warned
from formats.test_raw import in_version
from gridhedge.grid.changes import Changes

SWING = GENERATORS.splitlines()[0]


def wind(mw, mode, factor):
    return f"{SWING}\n3,'W',{mw},7,25,-15,1.01,0,100,0,1,0,0,1,1,100,50,-50,,,,,,,,,{mode},{factor}"


@pytest.mark.parametrize(
    ("mw", "mode", "factor", "limits"),
    [
        (40, 1, 0.8, [-15, 25]),
        (40, 2, 0.8, [-30, 30]),
        (-40, 2, -0.8, [-30, 30]),
        (40, 3, 0.8, [30, 30]),
        (40, 3, -0.8, [-30, -30]),
        (-40, 3, 0.8, [-30, -30]),
        (40, 3, "", [0, 0]),
        (40, 4, 1, [7, 7]),
    ],
)
def test_a_wind_machines_mode_gives_its_reactive_limits(read, mw, mode, factor, limits):
    units = read(raw(generator=wind(mw, mode, factor))).generators
    assert_allclose([100 * units.q_min[1], 100 * units.q_max[1]], limits, atol=1e-12)


def test_a_power_factor_that_is_none_is_refused(refusal):
    assert "field WPF, '95', is no power factor" in refusal(raw(generator=wind(40, 2, 95)))


@pytest.mark.parametrize(
    ("unit", "named", "held"), [(1, 2, 2), (1, 1, 3), (1, 4, 3), (0, 2, 1)], ids=str
)
def test_ireg_is_followed_only_to_a_bus_of_type_1_or_2_and_not_from_a_swing_bus(
    read, unit, named, held
):
    rows = [row.split(",") for row in GENERATORS.splitlines()]
    rows[unit][6:8] = "1.04", str(named)
    case = read(raw(bus=BUSES + "\n4,'OFF',230,4", generator="\n".join(map(",".join, rows))))
    assert case.buses.number[case.generators.regulated_bus[unit]] == held
    assert case.generators.v_setpoint[unit] == 1.04
    assert warned(case, "hold their own bus at VS") == (held != named)


def test_a_switched_shunt_does_not_regulate_a_swing_bus(read):
    shunts = "2,1,0,1,1.05,0.95,1,100,'',0,1,5\n2,1,0,1,1.05,0.95,3,100,'',0,1,5"
    case = read(raw(switched_shunt=shunts))
    assert case.devices.switched_shunts.regulated_bus.tolist() == [-1, 2]


def test_under_the_competitions_rules_a_unit_at_a_load_bus_regulates(read):
    network = raw(bus=changed(BUSES, "115.0,2,", "115.0,1,"))
    assert read(COMPETITION | {"case.raw": network}).generators.regulates.all()
    assert read(network).generators.regulates.tolist() == [True, False, False]


@pytest.mark.parametrize(
    "files",
    [
        {"case.raw": raw(generator=changed(GENERATORS, "90.0,-40.0", "0,0"))},
        {"case.m": changed(MATPOWER, "90 -40", "0 0")},
    ],
)
def test_a_swing_unit_with_no_range_has_no_limit(read, files):
    case = read(files)
    assert (case.generators.q_min[0], case.generators.q_max[0]) == (-10, 10)
    assert warned(case, "Swing units with no Mvar range")


def test_a_fixed_unit_beside_a_swing_unit_with_a_range_stays_fixed(read):
    units = read(raw(generator=f"{SWING}\n1,'2',5,0,0,0")).generators
    assert_allclose([units.q_min, units.q_max], [[-0.4, 0], [0.9, 0]])


def test_distributed_generation_does_not_offset_the_load_that_is_lost(read):
    network = in_version(34, load="2,'1',1,1,1,80,20,0,0,0,0,1,1,0,30,5,1")
    con = "CONTINGENCY A\nREMOVE LOAD 1 FROM BUS 2\nEND\n"
    con += "CONTINGENCY B\nINCREASE BUS 2 LOAD BY 10 PERCENT\nEND"
    case = read({"case.raw": network, "case.con": con})
    lost, raised = (Changes(case, outage) for outage in case.outages)
    assert_allclose([case.buses.load[1], lost.load[1]], [0.5 + 0.15j, 0])
    assert_allclose([lost.removed_load, raised.load[1]], [0.8, 0.58 + 0.17j])


def test_an_induction_machine_draws_the_mvar_of_its_equivalent_circuit(read):
    ra, xa, xm, r1, x1 = 0.0, 0.05, 3.0, 0.01, 0.08
    slips = np.linspace(1e-4, 0.03, 3000)
    drawn = 10 / np.conj(ra + 1j * xa + 1 / (1 / (1j * xm) + 1 / (r1 / slips + 1j * x1)))
    motor = f"1,'M',1,2,2,1,1,1,1,2,10,0,2,8.0,1,1,1,1,1,{ra},{xa},{xm},{r1},{x1}"
    load = 100 * read(raw(induction_machine=motor)).buses.load[0]
    assert load == pytest.approx(8 + 1j * np.interp(8, drawn.real, drawn.imag), rel=0.01)


@pytest.mark.parametrize(("mode", "impedance"), [(2, 1e-4j), (3, 0.01 - 0.05j)])
def test_a_series_facts_device_in_mode_2_or_3_is_a_branch(read, mode, impedance):
    device = f"'TCSC',1,3,{mode},30,5,1,0,9999,0.9,1.1,1,150,0.05,100,1,0.01,-0.05"
    con = "CONTINGENCY X\nBLOCK FACTS 'TCSC'\nEND"
    case = read({"case.raw": raw(facts_device=device), "case.con": con})
    [branch] = case.outages[0].branches
    assert case.branches.circuit[branch] == "TCSC" and not case.branches.is_transformer[branch]
    assert_allclose(
        [1 / case.branches.series[branch], case.branches.rating[branch]], [impedance, 1.5]
    )
    assert_allclose(case.buses.load, read(raw()).buses.load)


def test_the_loss_of_a_load_leaves_a_motor_of_the_same_id(read):
    network = raw(induction_machine="3,'1',1,1,2,1,1,1,1,1,5.0,4.16,2,3.0")
    case = read({"case.raw": network, "case.con": "CONTINGENCY A\nREMOVE LOAD 1 FROM BUS 3\nEND"})
    assert Changes(case, case.outages[0]).load[2].real == pytest.approx(0.03)
