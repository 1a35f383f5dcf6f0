"""Random small pypowsybl networks that use the attributes which Open Load Flow acts on."""

import numpy as np
import pandas as pd

from formats.powsybl_judge import LONGEST, pypowsybl

RING = 6  # buses at 225 kV. Bus 6 is at 90 kV, and bus 7 at 20 kV.
KV = [225.0] * RING + [90.0, 20.0]


def random_network(seed):
    rng, net = np.random.default_rng(seed), pypowsybl.network.create_empty()
    levels = [f"V{k}" for k in range(len(KV))]
    net.create_substations(id="S")
    net.create_voltage_levels(
        id=levels,
        substation_id=["S"] * len(KV),
        topology_kind=["BUS_BREAKER"] * len(KV),
        nominal_v=KV,
        low_voltage_limit=np.multiply(KV, rng.uniform(0.9, 0.96)),
        high_voltage_limit=np.multiply(KV, 1.1),
    )
    net.create_buses(id=[f"B{k}" for k in range(len(KV))], voltage_level_id=levels)
    _add_branches(net, rng)
    _add_loads(net, rng)
    _add_plants(net, rng)
    _add_compensator(net, rng)
    _add_link(net, rng)
    _add_limits(net, rng)
    return net


def _at(bus, side=""):
    return {f"voltage_level{side}_id": f"V{bus}", f"bus{side}_id": f"B{bus}"}


def _add_branches(net, rng):
    ends = [(k, (k + 1) % RING) for k in range(RING)] + [(0, 3), (1, 4), (2, 5)]
    for k, (one, two) in enumerate(ends):
        x, (b1, b2) = rng.uniform(12, 35), rng.uniform(0, 3e-5, 2)
        line = {"r": x / 10, "x": x, "g1": 1e-6, "b1": b1, "g2": 0.0, "b2": b2}
        net.create_lines(id=f"L{k}", **_at(one, 1), **_at(two, 2), **line)
    net.update_lines(id="L8", connected2=bool(rng.random() < 0.7))
    winding = {"rated_u1": 225.0, "rated_u2": 92.0, "r": 0.1, "x": 5.0, "g": 1e-6, "b": -2e-5}
    net.create_2_windings_transformers(id="T", **_at(2, 1), **_at(6, 2), **winding)
    steps = pd.DataFrame({"rho": [0.98, 1, 1.02], "r": 0.0, "x": [-4.0, 0, 4], "g": 0.0, "b": 0.0})
    steps.index = pd.Index(["T"] * 3, name="id")
    changer = pd.DataFrame({"low_tap": 0, "tap": rng.integers(3)}, steps.index[:1])
    net.create_ratio_tap_changers(changer.assign(oltc=False), steps)
    changer = changer.assign(tap=rng.integers(3), regulation_mode="CURRENT_LIMITER")
    net.create_phase_tap_changers(changer, steps.assign(rho=1.0, alpha=[-2.0, 0, 2]))
    legs = {"rated_u0": 225.0}
    for leg, bus in enumerate((4, 6, 7), 1):
        own = {"rated_u": KV[bus] * rng.uniform(0.99, 1.01), "r": 0.5, "x": rng.uniform(10, 25)}
        legs |= _at(bus, leg) | {f"{x}{leg}": y for x, y in (own | {"g": 0.0, "b": 0.0}).items()}
    net.create_3_windings_transformers(id="W", **legs)
    half = {"r": 1.0, "x": 12.0, "g": 0.0, "b": 1e-5, "p0": 0.0, "q0": 0.0, "pairing_key": "X"}
    for name, bus in (("X1", 1), ("X2", 5)):
        net.create_boundary_lines(id=name, **_at(bus), **half)
    net.create_tie_lines(id="TIE", boundary_line1_id="X1", boundary_line2_id="X2")


def _add_loads(net, rng):
    for bus in range(1, len(KV)):
        p = rng.uniform(40, 110) if bus < RING else rng.uniform(10, 40)
        net.create_loads(id=f"D{bus}", **_at(bus), p0=p, q0=p * rng.uniform(0.1, 0.45))
    net.update_buses(id="V3_0", fictitious_p0=rng.uniform(0, 9), fictitious_q0=rng.uniform(0, 5))
    shunt = pd.DataFrame([_at(5)], pd.Index(["SH"], name="id"))
    model = {"g_per_section": 0.0, "b_per_section": 1.5e-4, "max_section_count": 3}
    shunt = shunt.assign(model_type="LINEAR", section_count=rng.integers(4))
    net.create_shunt_compensators(shunt, pd.DataFrame([model], shunt.index))
    index = pd.Index(["EDGE"], name="id")
    line = _at(3) | {"r": 2.0, "x": 60.0, "g": 0.0, "b": 1e-5, "p0": 20.0, "q0": 5.0}
    made = {"min_p": rng.choice([0.0, 5.0]), "max_p": 50.0, "target_p": rng.choice([0.0, 8.0])}
    made |= {"target_q": 2.0, "target_v": 226.0, "voltage_regulator_on": bool(rng.random() < 0.5)}
    net.create_boundary_lines(pd.DataFrame([line], index), pd.DataFrame([made], index))


def _add_unit(net, table, name, bus, p, p_range, mvar, **more):
    own = {"min_p": p_range[0], "max_p": p_range[1], "target_p": p, "local_target_q": 3.0}
    getattr(net, f"create_{table}")(id=name, **_at(bus), **own, **more)
    net.create_minmax_reactive_limits(id=name, min_q=-mvar, max_q=mvar)


def _regulate(net, table, name, kv, element=None, mode="VOLTAGE"):
    update = getattr(net, f"update_{table}")
    remote = {"regulated_element_id": element, "regulation_value": kv} if element else {}
    update(id=name, regulation_mode=mode, local_target_v=200.0 if element else kv, **remote)
    update(id=name, regulating=True)


def _add_plants(net, rng):
    share = net.get_loads().p0.sum() / 4
    for name, bus, size in (("A", 0, 600.0), ("B", 0, 450.0), ("C", 2, 300.0), ("E", 4, 250.0)):
        mvar = 400.0 if bus == 0 else rng.uniform(25, 90)
        _add_unit(net, "generators", name, bus, share, (rng.choice([0.0, -50.0]), size), mvar)
    for name in "AB":
        _regulate(net, "generators", name, 232.0, name if rng.random() < 0.5 else None)
    shared, kv = rng.random() < 0.5, rng.uniform(222, 228)
    for name in "CE":
        _regulate(net, "generators", name, kv, "D3" if shared else None)
        if shared and kv > 225:
            # Open Load Flow keeps a plant at a limit that it met on the way, whatever its key.
            net.create_minmax_reactive_limits(id=name, min_q=-500.0, max_q=500.0)
            key = {"generator_id": name, "q_percent": rng.uniform(20, 80)}
            net.create_extensions("coordinatedReactiveControl", **key)
    control = {"participate": bool(rng.random() < 0.8), "droop": rng.uniform(2, 8)}
    net.create_extensions("activePowerControl", id="C", **control)
    targets = {"min_target_p": share - 30, "max_target_p": share + rng.uniform(-5, 25)}
    net.create_extensions("activePowerControl", id="E", participate=True, droop=3.0, **targets)

    # One that is not started, or a condenser; and one that Open Load Flow may not let regulate.
    idle = rng.choice([0.0, 20.0]), 80.0
    _add_unit(net, "generators", "IDLE", 7, 0.0, idle, 15.0, condenser=bool(rng.random() < 0.3))
    _regulate(net, "generators", "IDLE", 20.0)
    kv, mvar = [(90.0, 0.4), (120.0, 10.0), (90.0, 10.0)][rng.integers(3)]
    _add_unit(net, "generators", "ODD", 6, 10.0, (0.0, rng.choice([5.0, 30.0, 2e4])), mvar)
    _regulate(net, "generators", "ODD", kv)

    _add_unit(net, "batteries", "BAT", 1, rng.uniform(-6, 6), (-200.0, 200.0), 20.0)
    if (kind := rng.integers(4)) == 1:
        _regulate(net, "batteries", "BAT", 8.0, "BAT", "REACTIVE_POWER")
    elif kind:
        _regulate(net, "batteries", "BAT", rng.uniform(224, 228), "L5" if kind == 2 else None)


def _add_compensator(net, rng):
    table, size = "static_var_compensators", rng.uniform(2e-4, 8e-4)
    net.create_static_var_compensators(
        id="SVC", **_at(5), b_min=-size, b_max=size, local_target_q=6.0
    )
    if (kind := rng.integers(4)) == 1:
        _regulate(net, table, "SVC", -7.0, "SVC", "REACTIVE_POWER")
    elif kind and net.get_batteries().regulated_element_id["BAT"] != "L5":
        _regulate(net, table, "SVC", rng.uniform(221, 229))
    if kind == 3:
        bands = {"low_voltage_threshold": 200.0, "high_voltage_threshold": 250.0}
        bands |= {"low_voltage_setpoint": 210.0, "high_voltage_setpoint": 240.0}
        net.create_extensions("standbyAutomaton", id="SVC", b0=1e-4, standby=False, **bands)


def _add_link(net, rng):
    kind = rng.integers(4)
    for name, bus in (("C1", 0), ("C2", 3)):
        station = {"id": name, "loss_factor": rng.uniform(0.5, 2), **_at(bus)}
        if kind == 0:
            net.create_lcc_converter_stations(**station, power_factor=rng.choice([0.9, -0.85]))
        else:
            net.create_vsc_converter_stations(**station, local_target_q=rng.uniform(-5, 5))
            net.create_minmax_reactive_limits(id=name, min_q=-30.0, max_q=30.0)
    if kind and net.get_generators().regulated_element_id["C"] == "C":
        _regulate(net, "vsc_converter_stations", "C2", rng.uniform(223, 228))
    roles = rng.permutation(["RECTIFIER", "INVERTER"])
    net.create_hvdc_lines(
        id="H",
        converter_station1_id="C1",
        converter_station2_id="C2",
        converters_mode="SIDE_1_{}_SIDE_2_{}".format(*roles),
        **{"r": 4.0, "nominal_v": 200.0, "max_p": 90.0, "target_p": rng.uniform(10, 60)},
    )
    if kind != 1:
        law = {"droop": rng.uniform(5, 60), "p0": rng.uniform(-90, 20), "enabled": True}
        net.create_extensions("hvdcAngleDroopActivePowerControl", id="H", **law)
    if kind == 3:
        most = {"opr_from_cs1_to_cs2": rng.uniform(60, 80), "opr_from_cs2_to_cs1": 60.0}
        net.create_extensions("hvdcOperatorActivePowerRange", id="H", **most)


def _add_limits(net, rng):
    rows = []
    for name in ("L0", "L2", "L5", "L6"):
        kind, size = [("CURRENT", 560.0), ("APPARENT_POWER", 220.0)][rng.integers(2)]
        for side in ("ONE", "TWO"):
            value = size * rng.uniform(0.5, 1.2)
            rows.append((name, side, kind, -1, value))
            if rng.random() < 0.5:
                rows += [
                    (name, side, kind, LONGEST, 1.2 * value),
                    (name, side, kind, 60, 2 * value),
                ]
    columns = ["element_id", "side", "type", "acceptable_duration", "value"]
    limits = pd.DataFrame(rows, columns=columns).set_index("element_id")
    net.create_loading_limits(limits.assign(name=limits.acceptable_duration.astype(str)))
