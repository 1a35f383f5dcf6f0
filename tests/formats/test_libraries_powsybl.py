"""pypowsybl networks and files in and out, judged by Open Load Flow."""

import copy
import sys
import zipfile

import numpy as np
import pytest

import gridhedge
import support
from gridhedge import InputError

pypowsybl = support.needs("pypowsybl")
examples = pypowsybl.network

# pypowsybl's own tables and examples still use the columns that it deprecates.
pytestmark = pytest.mark.filterwarnings("ignore:Column .* is deprecated:DeprecationWarning")

UCTE = """\
##C 2007.05.01
Three nodes
##N
##ZBE
BNORD 11              0 3 405.00 0.00000 0.00000 -200.00 0.00000 0.00000 -900.00 500.000 -500.00
BOOST 11              0 0        300.000 50.0000 0.00000 0.00000
BZUID 11              0 2 402.00 0.00000 0.00000 -100.00 0.00000 0.00000 -900.00 500.000 -500.00
##L
BNORD 11 BOOST 11 1 0 1.0000 10.000 50.00000   1000
BOOST 11 BZUID 11 1 0 1.0000 12.000 50.00000   1000
BNORD 11 BZUID 11 1 0 1.0000 14.000 50.00000   1000
"""


def solved(net):
    net, flow = copy.deepcopy(net), pypowsybl.loadflow
    tight = {"slackBusPMaxMismatch": "1e-4", "newtonRaphsonConvEpsPerEq": "1e-8"}
    tight["acDcNetwork"] = str(len(net.get_dc_nodes()) > 0).lower()
    results = flow.run_ac(net, flow.Parameters(provider_parameters=tight))
    assert results[0].status.name == "CONVERGED"
    return net


def assert_same_voltages(buses, column, net):
    theirs = solved(net).get_buses().v_mag.to_numpy()
    ours = buses.iloc[: len(theirs)]
    lit = ours[column].notna().to_numpy() & ~np.isnan(theirs)
    np.testing.assert_allclose(ours[column][lit], (theirs / ours.base_kv)[lit], atol=1e-6)


def open_ends():
    net = examples.create_ieee14()
    net.update_lines(id=["L2-4-1", "L1-5-1"], connected1=[False, True], connected2=[True, False])
    net.update_2_windings_transformers(id="T4-9-1", connected1=False)
    net.update_lines(id="L7-8-1", connected1=False, connected2=False)
    net.update_generators(id="B8-G", connected=False)
    return net


def opened_breaker():
    net = examples.create_four_substations_node_breaker_network()
    net.open_switch("S1VL2_LD4_BREAKER")
    net.update_phase_tap_changers(id="TWT", tap=14)
    return net


def merged():
    net = examples.create_micro_grid_be_network()
    net.merge([examples.create_micro_grid_nl_network()])
    return net


def shared_regulation():
    net = examples.create_ieee14()
    net.update_generators(
        id=["B6-G", "B8-G"], regulated_element_id=["B9-L"] * 2, regulation_value=[12.7] * 2
    )
    return net


def regulating_boundary():
    net = examples.create_ieee14()
    line = {"r": 0.1, "x": 0.5, "g": 0.0, "b": 1e-3, "p0": 5.0, "q0": 2.0}
    generation = examples.Network.get_boundary_lines_generation(net).reindex(["X"])
    generation.loc["X"] = 0.0, 50.0, 8.0, 0.0, 12.6, True
    generation = generation.astype({"voltage_regulator_on": bool})
    rows = net.get_boundary_lines().iloc[:0, :0].reindex(["X"])
    rows = rows.assign(voltage_level_id="VL14", bus_id="B14", **line)
    net.create_boundary_lines(rows, generation)
    return net


def emulating_link():
    net = examples.create_ieee14()
    for name, bus in (("C1", 2), ("C2", 4)):
        place = {"voltage_level_id": f"VL{bus}", "bus_id": f"B{bus}", "loss_factor": 1.0}
        net.create_vsc_converter_stations(id=name, local_target_q=1.0, **place)
    ends = {"converter_station1_id": "C1", "converter_station2_id": "C2"}
    mode = "SIDE_1_RECTIFIER_SIDE_2_INVERTER"
    net.create_hvdc_lines(
        id="H", r=1, nominal_v=200, max_p=99, target_p=5, converters_mode=mode, **ends
    )
    net.create_extensions("hvdcAngleDroopActivePowerControl", id="H", droop=4, p0=1, enabled=True)
    battery = {"min_p": -9, "max_p": 9, "target_p": 3, "local_target_q": 1}
    net.create_batteries(id="BAT", voltage_level_id="VL9", bus_id="B9", **battery)
    return net


@pytest.mark.parametrize(
    "build",
    [
        examples.create_four_substations_node_breaker_network,
        examples.create_micro_grid_be_network,
        examples.create_eurostag_tutorial_example1_with_tie_lines_and_areas,
        *(open_ends, opened_breaker, merged, shared_regulation, regulating_boundary),
        *(emulating_link, examples.create_ac_dc_bipolar_network),
    ],
)
@pytest.mark.filterwarnings("ignore:Units whose capability curve is narrower")
def test_a_network_balances_and_its_copy_gives_the_state_of_the_study(build):
    net = build()
    before = net.save_to_string()
    case = gridhedge.read(net)
    assert gridhedge.check(case)["max_mismatch_mva"] < 1e-3
    assert_same_voltages(case.table("buses"), "v_pu", net)
    # Prices make the study move, as one with no costs would not.
    units = case.table("generators").index
    study = gridhedge.acopf(case.with_costs({unit: 10.0 + k for k, unit in enumerate(units)}))
    written = gridhedge.write_back(study, net)
    assert net.save_to_string() == before
    assert_same_voltages(study.buses, "acopf_v_pu", written)
    ours = study.generators.acopf_p_mw.to_numpy()
    theirs = -solved(written).get_generators().p.fillna(0)
    np.testing.assert_allclose(ours[: len(theirs)], theirs, atol=0.01)


def test_ids_limits_and_places_carry_over():
    net = examples.create_eurostag_tutorial_example1_network()
    net.create_extensions("substationPosition", id="P1", latitude=48.0, longitude=2.0)
    net.per_unit = True
    case = gridhedge.read(net)
    buses, branches = case.table("buses"), case.table("branches")
    shown = buses.loc[2, ["name", "substation", "latitude_deg", "v_min_pu"]].tolist()
    assert shown == ["VLHV1_0", "P1", 48.0, pytest.approx(400 / 380)]
    ratings = branches.loc[(2, 3, "NHV1_NHV2_1"), ["rating_mva", "emergency_rating_mva"]]
    # Only the other end has temporary limits.
    assert ratings.tolist() == pytest.approx(3**0.5 * 0.38 * np.array([500, 500]))
    assert "G_1_GEN" in case.table("contingencies").index
    assert net.per_unit


def test_a_network_whose_units_take_no_slack_is_solved_as_open_load_flow_would():
    net = examples.create_ieee14()
    units = net.get_generators().index.tolist()
    net.update_generators(id=units, max_p=[9999999.0] * len(units))
    net.update_loads(id="B2-L", p0=22.0)
    case = gridhedge.read(net)
    assert not any("no solution" in warning for warning in case.warnings)
    assert gridhedge.check(case)["max_mismatch_mva"] == pytest.approx(0.31, abs=0.02)
    assert case.table("generators").p_max_mw.max() == 1000


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_ucte_and_xiidm_files_as_editors_save_them(tmp_path, encoding):
    for name, text in (("a.UCT", UCTE), ("b.xml", examples.create_ieee9().save_to_string())):
        (tmp_path / name).write_text(text, encoding, newline="\r\n")
    ucte, xiidm = (gridhedge.read(tmp_path / name) for name in ("a.UCT", "b.xml"))
    assert [gridhedge.check(case)["load_mw"] for case in (ucte, xiidm)] == pytest.approx([300, 315])
    assert ucte.table("branches").rating_mva.tolist() == pytest.approx([3**0.5 * 380] * 3)
    with pytest.raises(InputError, match=r"more than one file fits: a.UCT, b.xml"):
        gridhedge.read(tmp_path)


def test_a_file_takes_its_companions_and_its_study_goes_back_into_the_network(tmp_path):
    (tmp_path / "grid.uct").write_text(UCTE)
    (tmp_path / "grid_costs.csv").write_text("bus,price\n1,30\n3,10\n")
    study = gridhedge.acopf(gridhedge.read(tmp_path / "grid.uct"))
    written = gridhedge.write_back(study, examples.load(tmp_path / "grid.uct"))
    assert written.get_generators().target_p.tolist() == pytest.approx([0, 300.4], abs=0.3)
    with pytest.raises(InputError, match="not the one of the study of grid"):
        gridhedge.write_back(study, examples.create_ieee9())


def test_cgmes_as_a_zip_a_folder_or_a_folder_of_zips(tmp_path):
    net, packed = examples.create_ieee14(), tmp_path / "grid.zip"
    packed.write_bytes(net.save_to_binary_buffer("CGMES").getvalue())
    (tmp_path / "zips").mkdir()
    with zipfile.ZipFile(packed) as archive:
        archive.extractall(tmp_path / "plain")
        for name in archive.namelist():
            with zipfile.ZipFile(tmp_path / "zips" / f"{name}.zip", "w") as single:
                single.writestr(name, archive.read(name))
    expected = np.sort(solved(examples.load(packed)).get_buses().v_mag)
    for source in (packed, tmp_path / "plain", tmp_path / "zips"):
        case = gridhedge.read(source)
        buses = case.table("buses")
        np.testing.assert_allclose(np.sort(buses.v_pu * buses.base_kv), expected, rtol=1e-5)
        assert not any("not used" in warning for warning in case.warnings)
    with pytest.raises(InputError, match=r"one profile of a CGMES model. Give the folder"):
        gridhedge.read(next((tmp_path / "plain").iterdir()))


def test_a_damaged_file_is_named(tmp_path):
    (tmp_path / "cut.xiidm").write_text(examples.create_ieee9().save_to_string()[:1500])
    with pytest.raises(InputError, match=r"cut.xiidm: pypowsybl cannot read this"):
        gridhedge.read(tmp_path / "cut.xiidm")


def test_a_missing_library_says_how_to_install_it(tmp_path, monkeypatch):
    (tmp_path / "grid.uct").write_text(UCTE)
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    with pytest.raises(InputError, match=r"grid.uct: .* pip install .*pypowsybl"):
        gridhedge.read(tmp_path / "grid.uct")


def test_other_objects_and_stray_snapshots_are_refused():
    with pytest.raises(InputError, match="A dict is no case to read"):
        gridhedge.read({})
    with pytest.raises(InputError, match="Only a PyPSA network has snapshots"):
        gridhedge.read("case14", snapshot=0)
