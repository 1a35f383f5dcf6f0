"""Coordinates from GIC and CSV, and costs and droop from CSV."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from formats.samples import GIC, MATPOWER, changed, mw_cost, raw, warned

NORTH, EAST = [48.5, 47.75, 47.75], [9.25, -8.5, -8.5]


def with_sheet(text):
    return {"case.raw": raw(), "data.csv": text}


def test_gic_gives_substations_and_positions(read):
    buses = read({"case.raw": raw(), "case.gic": GIC}).buses
    assert buses.substation.tolist() == ["NORTH END", "SOUTH END", "SOUTH END"]
    assert_allclose([buses.latitude, buses.longitude], [NORTH, EAST])


def test_substations_of_one_name_stay_apart(read):
    buses = read({"case.raw": raw(), "case.gic": changed(GIC, "SOUTH", "NORTH")}).buses
    assert buses.substation.tolist() == ["NORTH END #1", "NORTH END #2", "NORTH END #2"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (changed(GIC, "3,2", "3,5"), "line 7: bus substation field SUBSTATION"),
        (changed(GIC, "3,2", "2,1"), "line 7: this bus substation record has the same bus"),
        (changed(GIC, "48.5", "148.5"), "line 2: latitude 148.5"),
        (GIC.partition("3,2")[0], "truncated"),
    ],
)
def test_faults_in_a_gic_file(refusal, text, cause):
    assert cause in refusal({"case.raw": raw(), "case.gic": text})


@pytest.mark.parametrize(
    "text",
    [
        "bus,lat,lon\n1,48.5,9.25\n2,47.75,-8.5\n3,47.75,-8.5\n",
        "Grid, 2024;;\n\nLongitude (°);Bus No.;Latitude (°)\n"
        "9,25;1;48,5\n;;\n-8,5;2;47,750\n-8,5;3;47,75",
        'BusNum,y,x,note\n"1","48,5","9,25","a, b"\n2.0,47.75,351.5\n3,47.75,-8.5,,\n',
        "id\tlatitude_deg\tlng\n1\t48.5 N\t9.25°E\n2\t47.75N\t8.5 W\n3\t47.75\t\u22128.5\n",
        'Bus Name,Lat,Long\nnorth,48.5,9.25\n"SOUTH, 1/2",47.75,-8.5\nMÜHLE,47.75,-8.5\n',
    ],
)
def test_coordinates_as_people_write_them(read, text):
    buses = read(with_sheet(text)).buses
    assert_allclose([buses.latitude, buses.longitude], [NORTH, EAST])


def test_missing_and_spare_buses_are_reported(read):
    case = read(with_sheet("bus,substation,lat,lon\n1,Yard,48.5,9.25\n2,Yard,0,0\n9,Far,1,1\n"))
    assert case.buses.substation.tolist() == ["Yard", "Yard", ""]
    assert_allclose(case.buses.longitude, [9.25, np.nan, np.nan])
    assert warned(case, "no position", "(2, 3)") and warned(case, "the case lacks them", "(9)")


@pytest.mark.parametrize(
    "text",
    [
        "bus,id,c2,c1,c0\n1,1,0.01,20,1100\n3,A,0,40,\n",
        "Bus;Unit;Fixed cost ($/h);Linear cost ($/MWh);Quadratic\n1;;1.100,0;20;0,01\n3;a;0;40;0\n",
        'bus,gen id,cost ($/MWh),no-load\n1,1,$21,"1,100.00"\n3,A,40.0,0\n',
        "bus,id,MW,cost ($/h)\n1,1,0,1200\n1,1,200,5200\n3,A,0,0\n3,A,50,2000\n",
        "bus,id,MW,cost_per_MWh\n1,1,200,32\n3,A,50,40\n",
    ],
)
def test_costs_as_people_write_them(read, text):
    assert_allclose(mw_cost(read(with_sheet(text)), 100, 10, 0), [3200, 400, 0])


def test_an_empty_cost_cell_is_reported(read):
    assert warned(read(with_sheet("bus,c2,c1\n1,,20\n")), "Empty cost cells", ": 1.")


def test_a_sheet_replaces_only_the_costs_that_it_lists(read):
    case = read({"a.m": MATPOWER, "a.csv": "bus,id,price\n7,1,11\n1,1,\n"})
    assert_allclose(mw_cost(case, 100, 10, 1), [2200, 110, 35])


@pytest.mark.parametrize(
    ("text", "droop", "reading"),
    [
        ("bus,id,participation\n1,1,0.6\n3,A,0.4\n", [150, 100, 0], "as shares"),
        ("bus,id,droop (%)\n1,1,8\n3,A,2\n", [125, 125, 0], "as speed droop"),
        ("bus,id,droop\n,,%\n1,1,8\n3,A,2\n", [125, 125, 0], "as speed droop"),
        ("bus,id,droop\n1,1,8%\n3,A,2 %\n", [125, 125, 0], "as speed droop"),
        ("bus,id,droop (input)\n1,1,3\n3,A,2\n", [150, 100, 0], "as shares"),
        ("bus,id,price,droop\n1,1,20,3\n3,A,30,\n", [250, 0, 0], "as shares"),
    ],
)
def test_droop_is_scaled_to_the_running_capacity(read, text, droop, reading):
    case = read(with_sheet(text))
    assert_allclose(case.generators.droop, droop)
    assert warned(case, reading)
    assert not case.droop_by_area


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("bus,lat,lon\n1,48,5,9,25\n", "line 2: this row has 5 cells"),
        ("bus,x,y\n1,512000,5400000\n", "line 2: latitude 5.4e+06"),
        ("bus,lat,lon\n1,48.5,\n", "line 2: coordinates field latitude, '48.5', is only half"),
        ("bus,lat,lon\n1,48,9\n1,47,9\n", "line 3: bus 1 has another place at line 2"),
        ("bus,lat,lon\n8,48,9\n", "line 2: none of the buses here is in case.raw"),
        ("name,lat,lon\nEAST,48,9\n", "line 2: coordinates field name, 'EAST', is not the name"),
        ('bus,sub,lat,lon\n1,"A,48,9\n2,B,47,9\n', "line 2: a quote here is never closed"),
        ("bus,lat,lon\n", "line 1: no rows follow"),
        ("bus,price\n3,20\n", "line 2: cost field bus, '3', has several units"),
        ("bus,price\n2,20\n", "line 2: this cost record is for unit '1' at bus 2"),
        ("bus,price\n1,20\n1,30\n", "line 3: this cost record has the same bus and id"),
        ("bus,price\n1,n/a\n", "line 2: cost field c1, 'n/a', is not a finite number"),
        ('bus,price\n1,"1,250"\n', "line 2: '1,250' could be a decimal or thousands"),
        ("bus;price\n1;\u22121,250\n", "line 2: '-1,250' could be a decimal or thousands"),
        ("bus,id,droop\n1,1,5%\n3,A,0.05\n", "line 3: droop field droop, '0.05', has no % sign"),
        ("bus,mw,cost\n1,0,0\n1,1e-320,9\n", "line 2: the cost of unit '1' at bus 1 has two"),
        ("bus,mw,cost\n1,200,25\n", "line 2: the curve of unit '1' at bus 1 needs two"),
    ],
)
def test_faults_in_a_sheet(refusal, text, cause):
    assert refusal(with_sheet(text)).startswith(f"data.csv, {cause}")


def test_a_sheet_with_no_known_header_is_reported_or_refused(read, refusal, tmp_path):
    assert warned(read(with_sheet("a,b\n1,2\n")), "Files not used", "data.csv")
    (tmp_path / "mine.txt").write_text("a,b\n1,2\n")
    assert "for example: bus, id, c2" in refusal(raw(), costs=tmp_path / "mine.txt")
