"""An export means in PSS/E and MATPOWER what the study means here."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridhedge
from formats.exports import MATPOWER, PARTS, Exporter, analyse, assert_solved, ring
from formats.samples import changed
from formats.test_raw import in_version
from gridhedge.formats.psse.sections import read_sections
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Report

AT_LOAD_BUS = PARTS["generator"] + "\n2,'S',10,4,20,-20,1.0,0,100,0,1,0,0,1,1,100,10,10"


@pytest.fixture
def files(tmp_path):
    return Exporter(tmp_path)


def table(path, kind, part=0):
    return read_sections(Document.open(path), Report()).table(kind, part)


def whole(case):
    return replace(case, source=None)


@pytest.mark.parametrize("how", [whole, lambda case: case])
def test_a_unit_that_holds_its_mvar_is_at_a_bus_where_psse_runs_it(files, how):
    analysis = analyse(how(files.read(ring(generator=AT_LOAD_BUS))))
    path, said = files.export(analysis, ".raw")
    assert table(path, "bus").integers("IDE")[1] == 2 and "as both limits: 1 (2)" in said
    assert [table(path, "generator").numbers(x)[-1] for x in ("QG", "QT", "QB")] == [4, 4, 4]
    assert_solved(path, analysis)


@pytest.mark.parametrize("suffix", [".raw", ".m"])
def test_a_unit_that_holds_its_mvar_beside_one_that_regulates_keeps_them(files, suffix):
    case = files.read(ring(generator=changed(AT_LOAD_BUS, "2,'S'", "4,'S'")))
    units = replace(case.generators, regulates=np.arange(5) < 4)
    analysis = analyse(whole(replace(case, generators=units)))
    again = analyse(gridhedge.read(files.export(analysis, suffix)[0]))
    assert again.generators().q_mvar.iloc[-1] == pytest.approx(4)


@pytest.mark.parametrize(("factor", "mode"), [(0.9, 1), (1.0, 3)])
def test_a_wind_machine_that_moved_keeps_the_mvar_of_the_study(files, factor, mode):
    filed = 40 * np.tan(np.arccos(factor))
    units = (
        changed(PARTS["generator"], "40.0,0.0,", f"40.0,{filed},") + f",1,1,0,1,0,1,0,1,3,{factor}"
    )
    analysis = analyse(files.read(ring(generator=units)))
    path, said = files.export(analysis, ".raw", contingency="G_3_01")
    assert table(path, "generator").integers("WMOD", 0)[-1] == mode and "tables" not in said
    mvar = analysis.generators("G_3_01").q_mvar.iloc[-1]
    assert mvar == pytest.approx(filed)
    assert_solved(path, analysis, "G_3_01")


@pytest.mark.parametrize(("named", "bus"), [(2, 2), (1, 5), (0, 5)])
def test_a_converters_set_point_is_the_voltage_of_the_bus_that_it_regulates(files, named, bus):
    statcom = f"'ST',5,0,1,0,0,0.99,2,0,0.9,1.1,1,0,0.05,100,1,0,0,0,{named},''"
    link = f"'L',1,1\n3,1,2,200,1\n5,2,1,5,0.99,0,0,0,200,0,0.5,2,-2,{named},100"
    analysis = analyse(files.read(ring(facts_device=statcom, vsc_dc_line=link)))
    path, _ = files.export(analysis, ".raw")
    written = (
        table(path, "FACTS device").numbers("VSET"),
        table(path, "VSC DC line", 2).numbers("ACSET"),
    )
    assert_allclose(written, analysis.buses().v_pu[bus])


@pytest.mark.parametrize("how", [whole, lambda case: case])
def test_no_plant_is_written_to_regulate_a_new_swing_bus(files, how):
    units = changed(PARTS["generator"], "1.01,0,", "1.015,3,")
    analysis = analyse(how(files.read(ring(generator=units))))
    path, _ = files.export(analysis, ".raw", contingency="G_1_1")
    swing = table(path, "bus").integers("I")[table(path, "bus").integers("IDE") == 3]
    assert not np.isin(table(path, "generator").integers("IREG"), swing).any()
    assert_solved(path, analysis, "G_1_1")


def test_plants_that_regulate_one_bus_are_written_with_their_shares(files):
    units = changed(PARTS["generator"], "60.0,-40.0,1.015,0,", "160,-40,1.0,2,")
    analysis = analyse(files.read(ring(generator=changed(units, "1.01,0,", "1.0,2,"))))
    path, _ = files.export(analysis, ".raw")
    percent, mvar = (table(path, "generator").numbers(x)[[1, 3]] for x in ("RMPCT", "QG"))
    assert_allclose(percent / percent.sum(), mvar / mvar.sum(), rtol=1e-6)


@pytest.mark.parametrize("suffix", [".raw", ".m"])
def test_an_area_or_a_zone_0_gets_a_number_of_its_own(files, suffix):
    case = files.read(MATPOWER, "case.m")
    groups = np.array([0, 0, 1, 1, 3])
    case = replace(case, buses=replace(case.buses, area=groups, zone=groups))
    path, said = files.export(analyse(whole(case)), suffix)
    again = gridhedge.read(path).buses
    assert again.area.tolist() == again.zone.tolist() == [2, 2, 1, 1, 3]
    assert "Area numbers that the format cannot hold, and that are changed: 1 (0 to 2)" in said


def test_a_bus_number_beyond_psses_gets_a_free_one(files):
    text = MATPOWER.replace("\t9\t1\t12", "\t7000000\t1\t12").replace("2\t9\t", "2\t7000000\t")
    path, said = files.export(analyse(files.read(text, "case.m")), ".raw")
    assert table(path, "bus").integers("I").tolist() == [1, 2, 3, 4, 5] and "7000000 to 5" in said


def test_a_block_of_a_switched_shunt_has_nine_steps_at_most(files):
    case = files.read(ring(switched_shunt="5,1,0,1,1.05,0.95,0,100.0,'',10.0,20,1.0"))
    shunt = table(files.export(analyse(whole(case)), ".raw")[0], "switched shunt")
    assert [shunt.numbers(f"N{k}")[0] for k in (1, 2, 3)] == [9, 9, 2]


def test_distributed_generation_and_motors_stay_in_their_records(files):
    load, motor = "2,'1',1,1,1,80,20,0,0,0,0,1,1,0,30,5,1", "3,'M',1,1,1,1,1,1,1,1,10,0,2,6"
    case = files.read(in_version(34, load=load, induction_machine=motor))
    analysis = analyse(case.scale_load(1.1))
    path, said = files.export(analysis, ".raw")
    assert "tables" not in said
    assert_allclose([table(path, "load").numbers(x, 0)[0] for x in ("PL", "DGENP")], [88, 33])
    assert_solved(path, analysis)


@pytest.mark.parametrize("how", [whole, lambda case: case])
@pytest.mark.parametrize("suffix", [".raw", ".m"])
def test_a_case_with_no_branch_is_exported(files, how, suffix):
    text = "mpc.baseMVA = 100;\nmpc.bus = [1 3 100 10 0 0 1 1 0 230 1 1.1 0.9];\n"
    text += "mpc.gen = [1 60 0 150 -150 1.02 100 1 200 0];\nmpc.branch = [\n];\n"
    analysis = analyse(how(files.read(text, "case.m")))
    assert_solved(files.export(analysis, suffix)[0], analysis)


@pytest.mark.parametrize(
    "fields",
    [
        "mpc.gen_name = {'A';'B';'C';'D';'E''s'};\nmpc.gentype = {'ST';'ST';'GT';'GT';'WT'};\n"
        "mpc.genfuel = {'coal';'coal';'ng';'ng';'wind'};",
        "mpc.gen_name = {'A' 'ST' 'coal';'B' 'ST' 'coal';'C' 'GT' 'ng';'D' 'GT' 'ng';\n"
        "'E''s' 'WT' 'wind'};",
    ],
)
def test_units_names_types_and_fuels_are_shown_and_exported(files, fields):
    case = files.read(MATPOWER + fields, "case.m")
    tables = {name: case.table(name) for name in ("buses", "generators", "branches")}
    rebuilt = gridhedge.Case.from_tables(**tables)
    for each in (case, gridhedge.read(files.export(analyse(rebuilt), ".m")[0])):
        shown = each.table("generators")[["name", "kind", "fuel"]].to_numpy().tolist()
        assert shown[::2] == [["A", "ST", "coal"], ["C", "GT", "ng"], ["E's", "WT", "wind"]]
