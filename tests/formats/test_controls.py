"""Ramps, DC contingencies and bad controls in files, and moved controls in exports."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridhedge
from formats.exports import PARTS
from formats.samples import COMPETITION, VERSION_33, changed, raw, sections, warned
from gridhedge.analysis.flows import PowerFlows
from gridhedge.analysis.outcomes import Outcomes
from gridhedge.api.runs.setpoints import filed_setpoints
from gridhedge.grid.equipment.settings import CONTROLS, adjustables, with_settings
from gridhedge.powerflow.equations import Equations

LINKS = {
    "two_terminal_dc": "'NORTH LINK',1,5.0,30.0,250.0,0,0,0,'I',0,20,1\n"
    "1,1,30,5,0,8,230,0.9,1,1.2,0.8,0.0125,0,0,0,'1',0\n"
    "2,1,30,15,0,8,230,0.9,1,1.2,0.8,0.0125,0,0,0,'1',0",
    "vsc_dc_line": "'CABLE',1,2.0\n"
    "4,1,2,200.0,1.0,0,0,0,50,0,1,30,-30\n2,2,2,10.0,1.0,0,0,0,40,0,1,30,-30",
}


def ring(**parts):
    return sections("0,100.0,33,0,1,60.0", PARTS | parts)


@pytest.mark.parametrize(
    ("text", "mw_a_minute"),
    [
        ("bus,id,ramp\n1,1,3\n3,A,0\n", [3, 0]),
        ("Bus;Unit;Ramp rate (MW/h)\n1;1;90,0\n3;A;30\n", [1.5, 0.5]),
        ("bus,id,ramp_mw_min\n1,1,2\n3,A,\n", [2, np.nan]),
        ("bus,id,Ramp [kW/s]\n1,1,50\n3,A,10\n", [3, 0.6]),
        ("bus,id,ramp (MW per 5 min)\n1,1,20\n3,A,10\n", [4, 2]),
        ("bus,id,ramp (%/min)\n1,1,2\n3,A,10\n", [4, 5]),
    ],
)
def test_ramps_in_the_units_that_people_use(read, text, mw_a_minute):
    units = read({"case.raw": raw(), "ramps.csv": text}).generators
    assert_allclose(100 * units.ramp_rate[units.in_service], mw_a_minute)


def test_ramps_over_ten_and_thirty_minutes(read):
    units = read({"case.raw": raw(), "x.csv": "bus,ramp_10_mw,RAMP_30\n1,20,45\n"}).generators
    assert_allclose([units.ramp_10[0], units.ramp_30[0], units.ramp_rate[0]], [0.2, 0.45, np.nan])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("bus,ramp\n1,-3\n", "line 2: .* is negative"),
        ("bus,ramp\n1,fast\n", "line 2: .*'fast'"),
        ("bus,ramp\n1,3\n1,4\n", "line 3"),
        ("bus,ramp (MW/day)\n1,3\n", "line 1: .* cannot be converted"),
        ("bus,ramp (MW/0 min)\n1,3\n", "line 1: .* cannot be converted"),
        ("bus,ramp (MWh)\n1,3\n", "line 1: .* cannot be converted"),
    ],
)
def test_faults_in_a_file_of_ramps(read, text, cause):
    with pytest.raises(gridhedge.InputError, match=cause):
        read({"case.raw": raw(), "ramps.csv": text})


def test_a_con_file_blocks_a_dc_link_by_its_name(read, refusal):
    con = "CONTINGENCY DC\nBLOCK TWOTERMDC 'North link'\nEND\nEND\n"
    case = read({"case.raw": ring(**LINKS), "case.con": con})
    flows = PowerFlows(case, Equations(case), filed_setpoints(case)[0])
    lost = flows.base.flow.network.load - flows.after(case.outages[0]).flow.network.load
    assert_allclose(lost.real[:2], [0.3, -0.2993], atol=1e-4)
    wrong = refusal({"case.raw": ring(**LINKS), "case.con": changed(con, "North", "South")})
    assert "line 2" in wrong and "only 'NORTHLINK', 'CABLE'" in wrong


def test_a_backward_range_and_a_missing_regulated_bus_are_named_by_their_line(read):
    tap = changed(PARTS["transformer"], "45.0,0,0,1.1,0.9", "45.0,1,99,0.9,1.1")
    text = ring(transformer=tap, generator=changed(PARTS["generator"], "1.01,0,", "1.01,77,"))
    lines, case = text.splitlines(), read(text)
    winding, unit = (
        next(k for k, x in enumerate(lines, 1) if part in x) for part in (",99,", ",77,")
    )
    assert warned(case, "RMI is above their RMA", f"line {winding}")
    assert warned(case, "Regulated buses of transformers", "bus 99", f"line {winding}")
    assert warned(case, "Regulated buses of units", "bus 77", f"line {unit}")


def moved(case, share=0.3):
    """An analysis with every control at this share of its range."""
    movable = adjustables(case, CONTROLS)
    values = [x.rounded(x.low + share * x.span, x.filed) for x in movable]
    kind, element = np.array([(x.kind, x.element) for x in movable]).T
    point = with_settings(filed_setpoints(case)[0], kind, element, np.array(values))
    outcomes = Outcomes.begin(PowerFlows(case, Equations(case), point))
    return gridhedge.Analysis(case, outcomes, 0.0), values


def test_moved_controls_are_written_into_the_files_own_records(read, tmp_path):
    taps = changed(PARTS["transformer"], "45.0,0,0,1.1,0.9", "45.0,1,5,1.1,0.9")
    taps = changed(taps, "1.0,0,0,60,60,70,0,0,1.1,0.9", "1.0,0,0,60,60,70,3,0,5,-5")
    shunt = changed(PARTS["switched_shunt"], "10.0,3,", "30.0,3,")
    case = read(ring(transformer=taps, switched_shunt=shunt, **LINKS))
    analysis, values = moved(case)
    assert len(values) == 5
    said = " ".join(analysis.export(path := tmp_path / "moved.raw"))
    again = gridhedge.read(path)
    assert "written from the case's tables" not in said and b"/ the swing bus" in path.read_bytes()
    assert_allclose([x.filed for x in adjustables(again, CONTROLS)], values, atol=2e-4)
    state = PowerFlows(again, Equations(again), filed_setpoints(again)[0], True).base.state.point
    assert_allclose(state.v, analysis.buses().v_pu, atol=1e-5)


def test_a_matpower_dc_line_is_written_at_its_new_flow_or_out_of_service(shared, tmp_path):
    case = gridhedge.read(shared / "data/formats/powermodels/case5_dc.m")
    analysis, [sent] = moved(replace(case, outages=case.outages[-1:]))
    analysis.export(path := tmp_path / "moved.m")
    again = gridhedge.read(path)
    assert_allclose(again.devices.dc_terminals.power.real, [sent, 0.01 - 0.99 * sent])
    assert_allclose(again.devices.loads.power, case.devices.loads.power)
    analysis.export(path, contingency="DC_3_5_1")
    again = gridhedge.read(path)
    assert not again.devices.dc_terminals.in_service.any()
    assert_allclose(again.devices.loads.power, case.devices.loads.power)


def test_the_competitions_rules_have_no_remote_regulation_and_its_export_says_so(read, tmp_path):
    units = changed(VERSION_33["generator"], "1.01,0,", "1.0,2,")
    files = COMPETITION | {"case.raw": raw(generator=units)}
    assert read(files, psse_rules=True).generators.regulated_bus[1] == 1
    case = read(files)
    assert case.generators.regulated_bus[1] == 2 and warned(case, "hold their own bus")
    gridhedge.acopf(case).export(path := tmp_path / "solved.raw")
    assert gridhedge.read(path).generators.regulated_bus[1] == 2
