"""pypowsybl and pandapower load an export, and their power flows stay where it is."""

import pytest

import gridhedge
from formats.exports import MATPOWER, PARTS, Exporter, analyse, ring
from formats.other_programs import by_pandapower, by_pypowsybl, distance, own_flow
from formats.samples import changed

pytestmark = pytest.mark.filterwarnings("ignore")

PROGRAMS = [(".raw", by_pypowsybl), (".m", by_pypowsybl), (".m", by_pandapower)]
REMOTE = changed(PARTS["generator"], "1.015,0,", "1.04,2,")
RINGS = {
    "steps": ring(),
    "continuous": ring(switched_shunt="5,2,0,1,1.05,0.95,0,100.0,'',0,3,10.0"),
    "reactor": ring(switched_shunt="5,2,0,1,1.05,0.95,0,100.0,'',0,1,-20.0,3,10.0"),
    "locked": ring(switched_shunt=PARTS["switched_shunt"] + "\n2,0,0,1,1,1,0,100.0,'',7,1,20.0"),
    "remote": ring(generator=REMOTE),
    "shared": ring(generator=changed(REMOTE, "1.01,0,", "1.04,2,")),
    "limited": ring(generator=changed(PARTS["generator"], "90.0,-60.0,1.02", "9.0,-60.0,1.05")),
}


@pytest.fixture
def files(tmp_path):
    return Exporter(tmp_path)


def assert_stays(files, analysis, suffix, program, labels):
    for label in labels:
        path, _ = files.export(analysis, suffix, contingency=label)
        v_pu, mw = distance(own_flow(analysis, label), program(path))
        assert v_pu < 1e-4 and mw < 0.1, label


@pytest.mark.parametrize("name", RINGS)
def test_controls_in_a_raw_file(files, name):
    analysis = analyse(files.read(RINGS[name]), {4: 13.0})
    assert_stays(files, analysis, ".raw", by_pypowsybl, ["base", "G_1_1", "L_5_7_1", "T_4_5_6_W"])


@pytest.mark.parametrize(("suffix", "program"), PROGRAMS)
def test_a_matpower_source(files, suffix, program):
    analysis = analyse(files.read(MATPOWER, "ring.m"))
    assert_stays(files, analysis, suffix, program, ["base", "G_1_1", "L_1_2_1", "T_2_9_1"])


@pytest.mark.parametrize("program", [by_pypowsybl, by_pandapower])
def test_a_raw_source_as_matpower(files, program):
    analysis = analyse(files.read(ring()), {4: 13.0})
    assert_stays(files, analysis, ".m", program, ["base", "G_1_1", "L_5_7_1"])


@pytest.mark.parametrize(("suffix", "program"), PROGRAMS)
def test_the_cheapest_dispatch_of_an_example(files, suffix, program):
    case = gridhedge.read("case14")
    study = gridhedge.acopf(case)
    for label in ("base", "G_1_1", "T_5_6_1"):
        path, _ = files.export(study, suffix, contingency=label)
        v_pu, mw = distance(own_flow(study.analysis(), label), program(path))
        assert v_pu < 1e-4 and mw < 0.1, label


@pytest.mark.parametrize(("suffix", "program"), PROGRAMS)
def test_the_check_fails_for_another_state(files, suffix, program):
    analysis = analyse(files.read(MATPOWER, "ring.m"))
    path, _ = files.export(analysis, suffix, contingency="G_4_1")
    v_pu, mw = distance(own_flow(analysis), program(path))
    assert v_pu > 1e-3 and mw > 1


@pytest.mark.parametrize("name", ["activsg/ACTIVSg200.RAW", "powsybl/IEEE_14_bus_rev35.raw"])
def test_public_files(files, shared, name):
    case = gridhedge.read(shared / "data" / "formats" / name)
    labels = list(case.table("contingencies").index[[0, -1]])
    analysis = analyse(case.select_contingencies(labels))
    assert_stays(files, analysis, ".raw", by_pypowsybl, ["base", *labels])
