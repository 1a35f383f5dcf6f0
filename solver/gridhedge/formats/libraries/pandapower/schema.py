"""What is done with each table and column of pandapower's schema, and with its options."""

import inspect
import pkgutil
from functools import cache
from importlib import import_module
from typing import Any

import pandapower
import pandapower.network_schema
import pandas as pd
from pandapower.control import ConstControl
from pandapower.network_structure import get_structure_dict

from gridhedge.formats.libraries.schema import NO_EFFECT, REFUSED, Attributes, refuse_unread
from gridhedge.formats.libraries.tables import Tables, flags

OPTIONS = "user_pf_options"
_CREATORS = {
    "line": "line_from_parameters",
    "trafo": "transformer_from_parameters",
    "trafo3w": "transformer3w_from_parameters",
}
_NOT_COLUMNS = {"net", "index", "kwargs", "check", "geodata", "coords"}

_POWER = "bus p_mw q_mvar scaling controllable min_p_mw max_p_mw min_q_mvar max_q_mvar sn_mva"
_CURVE = "reactive_capability_curve id_q_capability_characteristic curve_style"
_PHASES = "bus p_[abc]_mw q_[abc]_mvar scaling"
_WARD = "bus ps_mw qs_mvar pz_mw qz_mvar"
_TAPS = (
    "tap_side tap_neutral tap_min tap_max tap_step_percent tap_step_degree tap_pos "
    "tap_changer_type tap_dependency_table id_characteristic_table"
)
_TRANSFORMER = f"{_TAPS} ?v_bus vn_?v_kv pfe_kw i0_percent max_loading_percent"
_THYRISTORS = "x_l_ohm x_cvar_ohm thyristor_firing_angle_degree min_angle_degree max_angle_degree"
_CONDUCTOR = (
    "length_km r_ohm_per_km g_us_per_km max_i_ka df parallel max_loading_percent alpha "
    "temperature_degree_celsius"
)
# These act only under the option `tdpf`, which is refused.
_WEATHER = (
    "tdpf wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m emissivity "
    "air_temperature_degree_celsius reference_temperature_degree_celsius solar_absorptivity "
    "solar_radiation_w_per_sq_m r_theta_kelvin_per_mw mc_joule_per_m_k"
)


def _element(read: str, no_effect: str = "", refused: str = "") -> Attributes:
    return Attributes(f"name in_service {read}", f"type std_type {no_effect}", refused)


# Most columns with no effect are data for short circuits or for the zero sequence.
SCHEMA = {
    "bus": _element("vn_kv zone geo min_vm_pu max_vm_pu"),
    "switch": _element("bus element et closed z_ohm in_ka"),
    "line": _element(
        f"{_CONDUCTOR} from_bus to_bus x_ohm_per_km c_nf_per_km",
        f"{_WEATHER} geo [rx]0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree",
    ),
    "trafo": _element(
        f"{_TRANSFORMER} {_TAPS.replace('tap_', 'tap2_')} sn_mva vk_percent vkr_percent "
        "shift_degree parallel df leakage_resistance_ratio_hv leakage_reactance_ratio_hv",
        "vector_group vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial xn_ohm rn_ohm "
        "oltc power_station_unit pt_percent",
    ),
    "trafo3w": _element(
        f"{_TRANSFORMER} sn_?v_mva vk_?v_percent vkr_?v_percent shift_?v_degree tap_at_star_point",
        "vector_group vk0_* vkr0_*",
    ),
    "impedance": _element(
        "from_bus to_bus sn_mva [rx]ft_pu [rx]tf_pu [gb][ft]_pu",
        "[rx]ft0_pu [rx]tf0_pu [gb][ft]0_pu",
    ),
    "tcsc": _element(f"{_THYRISTORS} from_bus to_bus controllable set_p_to_mw"),
    "ext_grid": _element(
        f"{_POWER} vm_pu va_degree slack_weight",
        "s_sc_max_mva s_sc_min_mva rx_max rx_min r0x0_max x0x_max",
    ),
    "gen": _element(
        f"{_POWER} {_CURVE} vm_pu min_vm_pu max_vm_pu slack slack_weight",
        "vn_kv xdss_pu rdss_ohm cos_phi pg_percent power_station_trafo",
    ),
    "sgen": _element(
        f"{_POWER} {_CURVE}", "current_source generator_type k rx lrc_pu max_ik_ka kappa"
    ),
    "load": _element(f"{_POWER} const_[zi]_[pq]_percent", "zone"),
    "storage": _element(_POWER, "soc_percent min_e_mwh max_e_mwh"),
    "motor": _element(
        "bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling",
        "cos_phi_n efficiency_n_percent lrc_pu rx vn_kv",
    ),
    "asymmetric_load": _element(_PHASES, "sn_mva sn_[abc]_mva"),
    "asymmetric_sgen": _element(_PHASES, "sn_mva sn_[abc]_mva current_source"),
    "shunt": _element(
        "bus p_mw q_mvar vn_kv step max_step step_dependency_table id_characteristic_table"
    ),
    "ward": _element(_WARD),
    "xward": _element(f"{_WARD} r_ohm x_ohm vm_pu", refused="slack_weight"),
    "svc": _element(f"{_THYRISTORS} bus set_vm_pu controllable"),
    "ssc": _element("bus r_ohm x_ohm set_vm_pu vm_internal_pu va_internal_degree controllable"),
    # A link is held at its MW, so its range does not matter.
    "dcline": _element(
        "from_bus to_bus p_mw loss_percent loss_mw vm_from_pu vm_to_pu m??_q_from_mvar "
        "m??_q_to_mvar",
        "min_p_mw max_p_mw",
    ),
    # A DC grid counts by the powers of its converters in pandapower's power flow.
    "vsc": _element(
        "bus bus_dc ref_bus r_ohm x_ohm r_dc_ohm pl_dc_mw control_mode_[ad]c control_value_[ad]c "
        "controllable"
    ),
    "bus_dc": _element("vn_kv", "zone geo min_vm_pu max_vm_pu"),
    "line_dc": _element(f"{_CONDUCTOR} from_bus_dc to_bus_dc", f"{_WEATHER} geo"),
    "load_dc": _element("bus_dc p_dc_mw scaling", "controllable zone"),
    "source_dc": _element("bus_dc vm_pu"),
    "vsc_stacked": REFUSED,
    "vsc_bipolar": REFUSED,
    "poly_cost": Attributes(
        "element et cp0_eur cp1_eur_per_mw cp2_eur_per_mw2",
        refused="cq0_eur cq1_eur_per_mvar cq2_eur_per_mvar2 redispatch_*_eur_per_mw",
    ),
    "pwl_cost": Attributes("element et points", refused="power_type"),
    "controller": Attributes("object in_service", "order level initial_run recycle"),
    "measurement": NO_EFFECT,
    "group": NO_EFFECT,
    OPTIONS: Attributes(
        "calculate_voltage_angles trafo_model trafo_loading enforce_p_lims enforce_q_lims "
        "voltage_depend_loads consider_line_temperature distributed_slack",
        "algorithm init max_iteration tolerance_mva check_connectivity tdpf_delay_s",
        "tdpf run_control",
    ),
}


def defaults_of(function: Any) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters.values()
    return {
        each.name: None if each.default is each.empty else each.default
        for each in parameters
        if each.name not in _NOT_COLUMNS
    }


@cache
def installed() -> dict[str, dict[str, Any]]:
    """Each table's columns and their defaults. pandapower lists them in three places."""
    package, validators = pandapower.network_schema, dict[str, Any]()
    for module in pkgutil.iter_modules(package.__path__):
        validators |= vars(import_module(f"{package.__name__}.{module.name}"))
    found = {OPTIONS: defaults_of(pandapower.runpp)}
    for table, columns in get_structure_dict().items():
        if isinstance(columns, dict) and not table.startswith("_"):
            checked = getattr(validators.get(f"{table}_schema"), "columns", ())
            create = getattr(pandapower, f"create_{_CREATORS.get(table, table)}", None)
            found[table] = dict.fromkeys([*columns, *checked])
            found[table] |= defaults_of(create) if create else {}
    return found


def refuse_unmodelled(net: Any, tables: Tables) -> None:
    for table, defaults in installed().items():
        rows = pd.DataFrame([net[table]]) if table == OPTIONS else net[table]
        refuse_unread(tables, SCHEMA, table, running(rows), defaults)
    # A ConstControl only copies a time series into the tables.
    controllers = running(net.controller)
    acting = [not isinstance(each, ConstControl) for each in controllers.object]
    tables.refuse("its control loop", "controller", controllers, acting)
    for table, what, where in (
        ("tcsc", "its control of the flow", flags(net.tcsc, "controllable")),
        ("ssc", "its fixed internal voltage", ~flags(net.ssc, "controllable")),
        ("vsc", "its fixed internal voltage", ~flags(net.vsc, "controllable")),
        ("vsc", "its role as an AC slack", net.vsc.control_mode_ac == "slack"),
    ):
        tables.refuse(what, table, net[table], where & flags(net[table], "in_service"))


def running(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[flags(rows, "in_service", True)]
