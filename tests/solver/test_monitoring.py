"""Monitored limits and contingencies with changes: by hand, by differences and against PowSyBl."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from distributed import Client

import gridhedge
import support
from formats.samples import raw, write_files
from gridhedge.analysis.flows import PowerFlows
from gridhedge.analysis.limits import Readings
from gridhedge.analysis.responses import Responder
from gridhedge.decomposition.strict.modelling import Modeller
from gridhedge.grid.case import Change, Interface, Outage
from gridhedge.grid.limits import KINDS, Limit
from gridhedge.powerflow.equations import Equations
from grids import acopf, random_grid

ONE_LINE = "CONTINGENCY ONE\nOPEN LINE FROM BUS 1 TO BUS 2 CKT 1\nEND\n"
PRICES = "bus,id,price\n1,1,10\n2,1,40\n"


def unit(bus, mw, mvar=300, top=400):
    return f"{bus},'1',{mw},0,{mvar},{-mvar},1.0,0,100,0,1,0,0,1,1,100,{top},0"


def network(units, lines, load, buses=2, **more):
    """Its lines have no losses. Each is its buses, its reactance and its rating in MVA."""
    kinds = {1: 3} | {int(each[0]): 2 for each in units[1:]}
    empty = dict.fromkeys(("fixed_shunt", "transformer", "switched_shunt"), "")
    return raw(
        "0,100.0,33,0,0,60.0",
        bus="\n".join(
            f"{n},'B{n}',230,{kinds.get(n, 1)},1,1,1,1,0,1.05,0.9,1.05,0.85"
            for n in range(1, buses + 1)
        ),
        load=load,
        generator="\n".join(units),
        branch="\n".join(
            f"{i},{j},'{k}',0,{x},0,{mva}" for k, (i, j, x, mva) in enumerate(lines, 1)
        ),
        **(empty | more),
    )


@pytest.fixture(scope="module")
def client():
    with Client(processes=False, n_workers=1, dashboard_address="127.0.0.1:0") as connected:
        yield connected


@pytest.fixture
def read(tmp_path):
    def read_texts(**texts):
        return gridhedge.read(write_files(tmp_path / "in", {f"g.{k}": x for k, x in texts.items()}))

    return read_texts


def strict(case, client, **more):
    study = gridhedge.solve(case, security="strict", synchronous=True, client=client, **more)
    return study, study.analysis().generators().p_mw.tolist()


def three_lines(rating=0):
    lines = [(1, 2, 0.03, rating)] * 3
    return network([unit(1, 180), unit(2, 0)], lines, "2,'1',1,1,1,180,0")


@pytest.mark.parametrize(("members", "way"), [("1 2 1\n1 2 2", ""), ("2 1 2\n2 1 1", "in reverse")])
def test_an_interface_is_reported_and_then_mended(read, client, tmp_path, members, way):
    """It has two of three lines: two thirds of the transfer, and all once the third is lost."""
    mon = f"MONITOR INTERFACE WEST RATING 130 MW\n{members}\nEND"
    con = ONE_LINE + ONE_LINE.replace("ONE", "THIRD").replace("CKT 1", "CKT 3")
    case = read(raw=three_lines(), con=con, mon=mon, csv=PRICES)
    [row] = gridhedge.analyse(case, client=client).violations.itertuples()
    assert (*row[1:4], row.unit, row.bus_names) == ("THIRD", "interface", "WEST", "MW", way)
    assert (row.limit, row.before, row.after) == pytest.approx((130, 120, 180))
    study, outputs = strict(case, client, folder=tmp_path / "out")
    assert outputs == pytest.approx([130, 50], abs=0.1)
    for each in (study, gridhedge.load(tmp_path / "out")):
        [binding] = each.binding_limits.itertuples()
        assert (binding.kind, binding.price_usd_h) == ("interface", pytest.approx(30, rel=1e-2))
        assert each.analysis().violations.empty and each.unsecured.empty
        assert each.analysis("acopf").violations.after.tolist() == pytest.approx([180], abs=0.01)


@pytest.mark.parametrize(("top", "crossing"), [(400, 90), (60, 120)])
def test_an_interface_holds_in_the_base_case_as_far_as_it_can(read, client, top, crossing):
    grid = network([unit(1, 180), unit(2, 0, top=top)], [(1, 2, 0.03, 0)] * 3, "2,'1',1,1,1,180,0")
    mon = "MONITOR INTERFACE WEST RATINGS 60 200 MW\n1 2 1\n1 2 2\nEND"
    case = read(raw=grid, con=ONE_LINE, mon=mon, csv=PRICES)
    assert gridhedge.analyse(case, client=client).violations.contingency.tolist() == ["base"]
    study, outputs = strict(case, client)
    assert outputs[0] == pytest.approx(crossing, abs=0.1)
    assert len(study.analysis().violations) == (top == 60)


def sag(mw, x, v=1.0):
    """The voltage of a load with no Mvar, behind this reactance from a voltage v."""
    return np.sqrt((v**2 + np.sqrt(v**4 - 4 * (x * mw / 100) ** 2)) / 2)


def test_a_voltage_deviation_is_reported_and_then_mended(read, client):
    grid = network([unit(1, 150), unit(2, 0, mvar=0)], [(1, 2, 0.2, 0)] * 2, "2,'1',1,1,1,150,0")
    case = read(raw=grid, con=ONE_LINE, mon="MONITOR VOLTAGE DEVIATION BUS 2 0.02", csv=PRICES)
    [row] = gridhedge.analyse(case, client=client).violations.itertuples()
    before, after = sag(150, 0.1), sag(150, 0.2)
    assert (row.kind, row.element, row.limit) == ("voltage_change", "bus 2", 0.02)
    assert (row.before, row.after) == pytest.approx((before, after), abs=1e-6)
    assert row.excess_pct == pytest.approx(100 * ((before - after) / 0.02 - 1), abs=1e-2)
    study, (crossing, _) = strict(case, client)
    assert study.analysis().violations.empty and study.unsecured.empty
    assert sag(crossing, 0.1, 1.05) - sag(crossing, 0.2, 1.05) == pytest.approx(0.02, abs=1e-4)


def test_a_voltage_rise_is_reported(read, client):
    grid = network([unit(1, 150)], [(1, 2, 0.2, 0)], "2,'1',1,1,1,150,0")
    con = "CONTINGENCY OFF\nREMOVE LOAD 1 FROM BUS 2\nEND"
    case = read(raw=grid, con=con, mon="MONITOR VOLTAGE DEVIATION ALL BUSES 0.01 0.04")
    analysis = gridhedge.analyse(case, client=client)
    [row] = analysis.violations.itertuples()
    assert (row.before, row.after, row.limit) == pytest.approx((sag(150, 0.2), 1, 0.04), abs=1e-6)
    assert analysis.outages.load_lost_mw.tolist() == pytest.approx([0, 150])


@pytest.mark.parametrize(("circuit", "crossing"), [(1, 180), (2, 100)])
def test_only_a_monitored_overload_is_reported_and_mended(read, client, circuit, crossing):
    """The first line is the one that is lost, and the second then carries 180%."""
    grid = network(
        [unit(1, 180), unit(2, 0)], [(1, 2, 0.01, 200), (1, 2, 0.01, 100)], "2,'1',1,1,1,180,0"
    )
    case = read(raw=grid, con=ONE_LINE, mon=f"MONITOR BRANCHES\n1 2 {circuit}\nEND", csv=PRICES)
    analysis = gridhedge.analyse(case, client=client)
    assert analysis.outages.status.tolist() == ["secure", "secure" if circuit == 1 else "violated"]
    assert len(analysis.violations) == (circuit == 2)
    study, outputs = strict(case, client)
    assert outputs[0] == pytest.approx(crossing, abs=0.1) and study.unsecured.empty


def test_unmonitored_limits_do_not_bind_in_the_base_case(read, client):
    """The line is at 250% of its rating, and bus 2 is below its band at any set-point."""
    grid = network([unit(1, 250), unit(2, 0, mvar=0)], [(1, 2, 0.2, 100)], "2,'1',1,1,1,250,0")
    case = read(raw=grid, con="END", mon="MONITOR VOLTAGE LIMIT BUS 1", csv=PRICES)
    study, outputs = strict(case, client)
    assert outputs == pytest.approx([250, 0], abs=0.01)
    assert study.analysis().buses().v_pu[2] < 0.9 and study.analysis().violations.empty


def three_units(**more):
    units = [unit(1, 100), unit(2, 60, top=100), unit(3, 40, top=300)]
    lines = [(1, 2, 0.05, 0), (2, 3, 0.05, 0), (1, 4, 0.05, 0), (3, 4, 0.05, 0)]
    return network(units, lines, "4,'1',1,1,1,150,30\n4,'2',1,1,1,50,10", 4, **more)


CHANGES = {
    "INCREASE BUS 4 LOAD BY 20 PERCENT": [120, 65, 55],
    "REMOVE LOAD 2 FROM BUS 4\nINCREASE BUS 4 LOAD BY 10 MW": [80, 55, 25],
    "SET BUS 2 LOAD TO 80 MW DISPATCH\nBUS 3 1\nEND": [100, 60, 120],
    "MOVE 50 MW LOAD FROM BUS 4 TO BUS 2": [100, 60, 40],
    "SET BUS 2 GENERATION TO 25 MW": [120, 25, 55],
    "INCREASE BUS 2 GENERATION BY 500 MW": [100 - 160 / 7, 100, 40 - 120 / 7],
    "MOVE 50 PERCENT GENERATION FROM BUS 1 TO BUS 3": [50, 60, 90],
    "REMOVE UNIT 1 FROM BUS 1 DISPATCH\nBUS 2 30\nBUS 3 70\nEND": [0, 90, 110],
    "REMOVE UNIT 1 FROM BUS 1 DISPATCH\nBUS 2 100\nEND": [0, 100, 100],
    "REMOVE SHUNT 1 FROM BUS 4": [100, 60, 40],
    "SET BUS 4 SHUNT TO 50 PERCENT\nINCREASE BUS 4 SHUNT BY 7 MVAR": [100, 60, 40],
    "REMOVE SWSHUNT FROM BUS 4": [100, 60, 40],
    "SET BUS 4 LOADQ TO 0 MVAR": [100, 60, 40],
}


@pytest.fixture
def changing(read):
    shunts = {"fixed_shunt": "4,'1',1,0,40", "switched_shunt": "4,1,0,1,1.1,0.9,0,100,'',20,3,10"}
    con = "".join(f"CONTINGENCY C{k}\n{action}\nEND\n" for k, action in enumerate(CHANGES))
    return read(raw=three_units(**shunts), con=con)


def test_changes_by_hand(changing, client):
    """Droop is by Pmax: 4 to 1 to 3."""
    analysis = gridhedge.analyse(changing, client=client)
    for k, outputs in enumerate(CHANGES.values()):
        assert analysis.generators(f"C{k}").p_mw.tolist() == pytest.approx(outputs, abs=1e-4)
    assert analysis.outages.query("status == 'load_lost'").load_lost_mw.tolist() == [50]
    lowered = analysis.outages.set_index("contingency").loc["C4"]
    assert (lowered.generation_lost_mw, lowered.picked_up_mw) == pytest.approx((35, 35))
    for label, load, shunt in [
        ("C0", 48, 60),
        ("C9", 40, 20),
        ("C10", 40, 47),
        ("C11", 40, 40),
        ("C12", 0, 60),
    ]:
        arriving = -analysis.branches(label).to_mvar.iloc[2:].sum()
        assert arriving == pytest.approx(
            load - shunt * analysis.buses(label).v_pu[4] ** 2, abs=1e-4
        )


def test_changes_survive_tables_edits_and_storage(changing, client, tmp_path):
    case = replace(changing, interfaces=(Interface("I", np.array([0, 5]), 2.0, np.inf),))
    names = "contingencies interfaces loads fixed_shunts switched_shunts buses generators branches"
    texts = {name: case.table(name).to_csv() for name in names.split()}
    again = gridhedge.Case.from_tables(**{n: pd.read_csv(io.StringIO(x)) for n, x in texts.items()})
    gridhedge.analyse(case, client=client, folder=tmp_path / "out")
    for other in (again, gridhedge.load(tmp_path / "out").case):
        assert other.outages == case.outages
        assert other.table("interfaces").equals(case.table("interfaces"))
    edited = case.scale_load(0.5).without(units=[(2, "1")])
    analysis = gridhedge.analyse(edited, client=client)
    assert len(edited.outages) == len(CHANGES)
    totals = [analysis.generators(label).p_mw.sum() for label in ("C0", "C1", "C4")]
    assert totals == pytest.approx([120, 85, 100])


@pytest.mark.parametrize("suffix", [".raw", ".m"])
def test_an_export_has_the_state_after_the_changes(changing, client, tmp_path, suffix):
    analysis = gridhedge.analyse(changing, client=client)
    for outage in changing.outages:
        notes = analysis.export(
            file := tmp_path / f"{outage.label}{suffix}", contingency=outage.label
        )
        assert gridhedge.check(gridhedge.read(file))["max_mismatch_mva"] < 1e-3
        patched = not any("written from the case's tables" in note for note in notes)
        assert patched == (suffix == ".raw")


def test_load_and_shunt_changes_agree_with_powsybl(read, client, tmp_path):
    pypowsybl = support.needs("pypowsybl")

    grid = three_units(fixed_shunt="4,'1',1,0,40").replace(",0,0.05,", ",0.01,0.05,")
    actions = "INCREASE BUS 4 LOAD BY 30 MW\nREMOVE SHUNT 1 FROM BUS 4\nOPEN LINE FROM 1 TO 2"
    ours = gridhedge.analyse(read(raw=grid, con=f"CONTINGENCY X\n{actions}\nEND"), client=client)
    theirs = pypowsybl.network.load(str(tmp_path / "in" / "g.raw"))
    theirs.update_loads(1.15 * theirs.get_loads(attributes=["p0", "q0"]))
    theirs.disconnect(theirs.get_shunt_compensators(attributes=[]).index[0])
    theirs.disconnect(theirs.get_lines().index[0])
    tight = {"slackBusPMaxMismatch": "0.001", "newtonRaphsonConvEpsPerEq": "1e-8"}
    pypowsybl.loadflow.run_ac(theirs, pypowsybl.loadflow.Parameters(provider_parameters=tight))
    assert (theirs.get_buses().v_mag / 230).tolist() == pytest.approx(
        ours.buses("X").v_pu.tolist(), abs=1e-6
    )
    assert (-theirs.get_generators(attributes=["p"]).p).tolist() == pytest.approx(
        ours.generators("X").p_mw.tolist(), abs=0.01
    )


def test_strict_security_mends_an_overload_from_a_dispatch_block(read, client, tmp_path):
    """Bus 1 takes over half of the output of bus 2, so 100 MW cross if it makes 20 of the 180."""
    grid = network([unit(1, 180), unit(2, 0)], [(1, 2, 0.01, 100)], "2,'1',1,1,1,180,0")
    con = "CONTINGENCY HALF\nSET BUS 2 GENERATION TO 50 PERCENT DISPATCH\nBUS 1 1\nEND\nEND"
    case = read(raw=grid, con=con, csv=PRICES)
    study, outputs = strict(case, client, folder=tmp_path / "out")
    assert outputs == pytest.approx([20, 160], abs=0.15) and study.unsecured.empty
    for refused in (
        lambda: gridhedge.solve(case, client=client, security="penalised"),
        lambda: gridhedge.screen(case, study, client=client),
        lambda: gridhedge.pyomo_model(case),
        lambda: study.inspect("HALF"),
        lambda: study.write_solution_files(tmp_path),
    ):
        with pytest.raises(gridhedge.InputError, match="as these contingencies do: HALF"):
            refused()


@pytest.mark.parametrize("how", [{}, {"security": "penalised"}, {"method": "extensive"}])
def test_a_load_change_is_hedged_in_every_mode(read, client, how):
    """Each unit takes half of 60 MW more at bus 2, so only 70 MW may cross before."""
    grid = network([unit(1, 180), unit(2, 0)], [(1, 2, 0.01, 100)], "2,'1',1,1,1,180,0")
    case = read(raw=grid, con="CONTINGENCY UP\nRAISE BUS 2 LOAD BY 60 MW\nEND", csv=PRICES)
    study = gridhedge.solve(case, synchronous=True, client=client, **how)
    assert study.analysis().generators().p_mw.tolist() == pytest.approx([70, 110], abs=0.1)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_gradients_agree_with_differences(seed):
    case = random_grid(seed, "trip")
    point, n = acopf(case).point, len(case.buses)
    units = replace(
        case.generators,
        p_min=np.full(5, -1.0),
        p_max=np.full(5, 4.0),
        q_min=np.full(5, -9.0),
        q_max=np.full(5, 9.0),
        droop=np.arange(1.0, 6.0),
    )
    buses = replace(case.buses, v_drop=np.full(n, 0.1), switched_max=np.full(n, 0.3))
    interface = Interface("I", np.array([0, 2, 5, 2 * n - 3]), 1.0, 1.0)
    case = replace(
        case, generators=units, buses=buses, interfaces=(interface,), droop_by_area=False
    )
    changes = (
        Change("generation", 0, factor=0.6, amount=0.05, takers=(2, 3), shares=(1.0, 3.0)),
        Change("generation", 2, "3", factor=0.5),
        Change("load", 1, factor=1.3, takers=(3,), shares=(1.0,)),
        Change("switched shunt", 1, removes=True),
        Change("shunt", 3, factor=1.0, amount=0.1),
    )
    kinds = Limit.VOLTAGE_DROP, Limit.VOLTAGE_RISE, Limit.LOW_VOLTAGE
    limits = np.array([Limit.FORWARD_FLOW, Limit.REVERSE_FLOW, *(KINDS + kind for kind in kinds)])
    for outage in (Outage("line", (), (1,)), Outage("changes", (), (1,), changes)):

        def values(setpoints, outage=outage):
            flows = PowerFlows(case, Equations(case), setpoints)
            before, after = (
                Readings.of(flows.base.flow.network, flows.base.state),
                flows.after(outage),
            )
            return Readings.of(after.flow.network, after.state, before).at(limits), flows

        exact, flows = values(point)
        modeller = Modeller(flows, Equations(case))
        _, value, gradient, *_ = modeller.linearise(
            Responder(case, flows).respond(outage), limits, 1.0
        )
        assert value.real == pytest.approx(exact, abs=1e-9)
        step = np.random.default_rng(seed).normal(size=5 + 2 * n) * 1e-3
        moved = [
            values(replace(point, p=point.p + x[:5], v=point.v + x[5:-n], b=point.b + x[-n:]))
            for x in (step, -step)
        ]
        step[:5] = (moved[0][1].base.state.point.p - moved[1][1].base.state.point.p) / 2
        differences = (moved[0][0] - moved[1][0]) / 2
        assert gradient[:, : len(step)].real @ step == pytest.approx(
            differences, rel=2e-3, abs=2e-7
        )
