"""Substations, and where they are drawn."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.spatial.distance import pdist

import gridhedge
from gridhedge.geometry import graph_layout, layout
from gridhedge.geometry.substations import Substations


@pytest.fixture(scope="module")
def case14():
    return gridhedge.read("case14")


def with_buses(case, **columns):
    return replace(case, buses=replace(case.buses, **{k: np.array(v) for k, v in columns.items()}))


def groups(case):
    of_bus = Substations(case).of_bus
    return {frozenset(case.buses.number[of_bus == each].tolist()) for each in of_bus}


def place(case):
    return layout.place(case, Substations(case))


def gaps(points):
    return pdist(np.c_[points.real, points.imag])


@pytest.mark.parametrize("name", ["", "SAME", "BUS {}"])
def test_transformers_group_buses_whose_names_say_nothing(case14, name):
    case = with_buses(case14, name=[name.format(bus) for bus in range(1, 15)])
    assert {each for each in groups(case) if len(each) > 1} == {
        frozenset({4, 7, 9}),
        frozenset({5, 6}),
    }
    assert len(set(Substations(case).names)) == 11


def test_the_data_overrule_transformers(case14):
    case = with_buses(case14, substation=["North"] * 5 + ["South"] * 8 + [""])
    assert Substations(case).names.tolist() == ["North", "South", "Bus 14 LV"]
    assert Substations(case).corridors.T.tolist() == [[0, 1], [1, 2]]


def test_bus_names_give_the_substations_that_the_gic_file_lists(shared):
    listed = gridhedge.read(shared / "data/formats/activsg/activsg500.raw")
    # The example has each bus's whole name, which that RAW file cuts at 12 characters.
    unlisted = with_buses(gridhedge.read("activsg500"), substation=[""] * 500)
    assert groups(unlisted) == groups(listed)
    assert sorted(Substations(unlisted).names) == sorted(Substations(listed).names)


def test_a_layout_is_repeatable_and_readable():
    case = with_buses(gridhedge.read("activsg500"), latitude=[np.nan] * 500)
    points, (one, other) = place(case), Substations(case).corridors
    assert np.array_equal(points, place(case))
    assert gaps(points).min() > 0.5 * graph_layout.GAP
    assert np.abs(points[one] - points[other]).mean() < 0.2 * gaps(points).mean()


def test_a_lattice_too_large_for_full_stress_is_unfolded():
    true = (np.arange(30)[:, None] + 1j * np.arange(20)).ravel()
    lengths = csr_array((np.abs(true[:, None] - true) == 1).astype(float))
    assert np.corrcoef(gaps(graph_layout.draw(lengths)), gaps(true))[0, 1] > 0.99


def test_separate_networks_do_not_overlap():
    ring = np.roll(np.eye(8), 1, axis=1)
    drawings = [graph_layout.draw(csr_array(ring + ring.T))] * 3 + [np.zeros(1, complex)] * 5
    assert gaps(layout._arrange(drawings)).min() > 0.5


def test_coordinates_are_true_to_scale_across_the_date_line_and_gaps_are_filled(case14):
    longitude, latitude = (179 + np.arange(14) / 4 + 180) % 360 - 180, np.full(14, 60.0)
    latitude[[1, 13]] = 61, np.nan
    points = place(with_buses(case14, longitude=longitude, latitude=latitude))
    assert points[1] - points[0] == pytest.approx(0.25 * np.cos(np.radians(60)) + 1j, abs=0.002)
    assert np.ptp(points.real) < 2
    assert 0 < np.abs(points[:-1] - points[-1]).min() < 0.3


def test_the_layout_is_stored_with_the_study(study, tmp_path):
    study.save(tmp_path)
    moved = study._points + 5
    layout.store(tmp_path, study._substations, moved)
    assert gridhedge.load(tmp_path).substations.x.tolist() == moved.real.tolist()


@pytest.mark.parametrize("fault", ["damaged", "of another grid"])
def test_an_unusable_layout_is_computed_again(study, tmp_path, fault):
    study.save(tmp_path)
    assert gridhedge.load(tmp_path)._layout is not None
    if fault == "damaged":
        (tmp_path / layout.FILE_NAME).write_bytes(b"PK\x03\x04 cut short")
    else:
        other = Substations(study.case)
        other.corridors = other.corridors[:, 1:]
        layout.store(tmp_path, other, study._points + 5)
    assert gridhedge.load(tmp_path).substations.x.tolist() == study.substations.x.tolist()
