"""Everything in pypowsybl's schema is read, has no effect, or is refused."""

import inspect

import pandas as pd
import pytest

import gridhedge
import support
from gridhedge import InputError
from gridhedge.formats.libraries.schema import Attributes, undeclared

pypowsybl = support.needs("pypowsybl")
examples = pypowsybl.network

from gridhedge.formats.libraries.powsybl import schema  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:Column .* is deprecated:DeprecationWarning")

EXAMPLES = [
    name
    for name, make in inspect.getmembers(examples, inspect.isfunction)
    if name.startswith("create_")
    and all(x.default is not x.empty for x in inspect.signature(make).parameters.values())
]


def test_the_installed_schema_is_declared():
    installed = schema.installed()
    assert {"generator", "activePowerControl", "secondaryVoltageControl"} <= installed.keys()
    assert "max_target_p" in installed["activePowerControl"]
    assert undeclared(schema.SCHEMA, installed) == []
    assert schema.SCHEMA.keys() == installed.keys()


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_reads_with_no_option(name):
    net = getattr(examples, name)()
    if not len(net.get_buses()):
        with pytest.raises(InputError, match="there is no AC bus"):
            gridhedge.read(net)
        return
    assert len(gridhedge.read(net).buses) >= len(net.get_buses())


def angle_limit(net):
    ends = {"from_element_id": "L1-2-1", "from_side": "ONE", "to_element_id": "L1-2-1"}
    net.create_voltage_angle_limits(id="SHUT", to_side="TWO", high_limit=2.0, **ends)
    return "voltage_angle_limits SHUT"


def standby(net):
    place = {"voltage_level_id": "VL4", "bus_id": "B4", "local_target_q": 0.0}
    net.create_static_var_compensators(id="SVC", b_min=-0.01, b_max=0.01, **place)
    bands = {"low_voltage_threshold": 130.0, "high_voltage_threshold": 145.0}
    bands |= {"low_voltage_setpoint": 132.0, "high_voltage_setpoint": 140.0}
    net.create_extensions("standbyAutomaton", id="SVC", b0=0.0, standby=True, **bands)
    return "standbyAutomaton SVC.*its standby"


def secondary_control(net):
    zones = pd.DataFrame({"target_v": [140.0], "bus_ids": "B4"}, pd.Index(["Z"], name="name"))
    units = pd.DataFrame({"participate": [True], "zone_name": "Z"}, ["B2-G"])
    net.create_extensions("secondaryVoltageControl", [zones, units.rename_axis("unit_id")])
    return "secondaryVoltageControl Z"


@pytest.mark.parametrize("add", [angle_limit, standby, secondary_control])
def test_what_is_not_modelled_is_named_and_can_be_skipped(add):
    net = examples.create_ieee14()
    named = add(net)
    with pytest.raises(InputError, match=f"{named}.*--skip-unknown"):
        gridhedge.read(net)
    warnings = gridhedge.read(net, skip_unknown=True).warnings
    assert any(named.split(".*")[0] in warning for warning in warnings)


def test_what_a_later_release_adds_is_refused_where_it_is_set(monkeypatch):
    known = dict(schema.SCHEMA)
    del known["line"]
    known["load"] = Attributes(read="[!q]*")
    monkeypatch.setattr(schema, "SCHEMA", known)
    monkeypatch.setattr(schema, "OTHER_EQUIPMENT", ("network", "hvdc_converter_station"))
    net = examples.create_dc_detailed_lcc_bipole_metallic_return_network()
    net.update_loads(id=["LOAD-FR", "LOAD-GB"], q0=[5.0, 0.0])
    with pytest.raises(InputError) as refusal:
        gridhedge.read(net)
    for named in ("load LOAD-FR: ", "its q0", "line LINEDC-FR", "line_commutated_converter Lcc"):
        assert named in str(refusal.value)
