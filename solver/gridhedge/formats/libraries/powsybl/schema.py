"""Every component, attribute and extension of pypowsybl, and what the reader does with it.

The judge is Open Load Flow with its default parameters. What it leaves switched off has no effect
here either: the regulation of taps and shunts, slopes, remote Mvar and area interchanges.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import pandas as pd
import pypowsybl

from gridhedge.formats.libraries.schema import NO_EFFECT, REFUSED, Attributes, Schema, refuse_unread
from gridhedge.formats.libraries.tables import Tables

_PLACE = "name voltage_level_id bus_id bus_breaker_bus_id connected"
_ENDS = "name voltage_level?_id bus?_id bus_breaker_bus?_id connected?"
_RESULTS = "node fictitious p q i"
_END_RESULTS = "node? fictitious p? q? i? selected_limits_group_?"
_REGULATION = (
    "regulating regulation_mode regulation_value regulated_element_id regulated_bus_id "
    "local_target_v local_target_q"
)
_CAPABILITY = "min_q max_q m??_q_at_p m??_q_at_target_p reactive_limits_kind"
# Deprecated names of the attributes above, and another view of the regulated bus.
_ALIASES = (
    "target_v target_q equivalent_local_target_v voltage_regulator_on voltage_regulation_on "
    "regulated_bus_breaker_bus_id"
)
_WINDING = "rho alpha ?_at_current_tap"
_TAP_CHANGER = Attributes(
    read="tap",
    no_effect="side solved_tap_position low_tap high_tap step_count oltc regulating "
    "regulation_mode regulation_value target_v target_deadband regulated_element_id "
    "regulating_bus_id regulated_side",
)
_STEP = Attributes(read="side rho alpha r x g b")
_BUS = Attributes(
    read="name v_mag v_angle voltage_level_id bus_id synchronous_component fictitious_?0",
    no_effect="connected_component fictitious",
)

# Steps, sections and switches are read through the values that pypowsybl derives from them.
SCHEMA: Schema = {
    "bus": _BUS,
    "bus_from_bus_breaker_view": _BUS,
    "substation": Attributes(read="name country", no_effect="TSO geo_tags fictitious"),
    "voltage_level": Attributes(
        read="substation_id nominal_v *_voltage_limit", no_effect="name fictitious topology_kind"
    ),
    "switch": Attributes(
        read="open voltage_level_id bus_breaker_bus?_id node?",
        no_effect="name kind retained fictitious",
    ),
    "busbar_section": Attributes(read=_PLACE, no_effect="v angle node fictitious"),
    "ground": Attributes(no_effect=f"{_PLACE} node"),
    "line": Attributes(read=f"{_ENDS} r x g? b?", no_effect=_END_RESULTS),
    "two_windings_transformer": Attributes(
        read=f"{_ENDS} r x g b rated_u? {_WINDING}", no_effect=f"{_END_RESULTS} rated_s"
    ),
    "three_windings_transformer": Attributes(
        read=f"{_ENDS} [rxgb]? rated_u? rho? alpha? ??_at_current_tap *_tap_position?",
        no_effect=f"{_END_RESULTS} rated_s?",
    ),
    "ratio_tap_changer": _TAP_CHANGER,
    "phase_tap_changer": _TAP_CHANGER,
    "ratio_tap_changer_step": _STEP,
    "phase_tap_changer_step": _STEP,
    "boundary_line": Attributes(
        read=f"{_PLACE} r x g b p0 q0 paired tie_line_id boundary_q boundary_v_mag "
        "boundary_v_angle selected_limits_group",
        no_effect=f"{_RESULTS} boundary_p boundary_i pairing_key ucte_xnode_code",
    ),
    "boundary_line_generation": Attributes(
        read="min_p target_p target_q target_v voltage_regulator_on", no_effect="max_p"
    ),
    "tie_line": Attributes(
        read="name boundary_line?_id connected?",
        no_effect="dangling_line?_id pairing_key ucte_xnode_code fictitious",
    ),
    **dict.fromkeys(
        ("loading_limits", "selected_loading_limits"),
        Attributes(read="value selected", no_effect="element_type name fictitious"),
    ),
    "generator": Attributes(
        read=f"{_PLACE} {_REGULATION} {_CAPABILITY} target_p min_p max_p rated_s condenser "
        "fictitious",
        no_effect=f"{_RESULTS} {_ALIASES} energy_source",
    ),
    "battery": Attributes(
        read=f"{_PLACE} {_REGULATION} {_CAPABILITY} target_p min_p max_p",
        no_effect=f"{_RESULTS} {_ALIASES}",
    ),
    "reactive_capability_curve_point": Attributes(read="p min_q max_q"),
    "load": Attributes(read=f"{_PLACE} p0 q0", no_effect=f"{_RESULTS} type"),
    "shunt_compensator": Attributes(
        read=f"{_PLACE} g b section_count",
        no_effect=f"{_RESULTS} {_REGULATION} {_ALIASES} model_type max_section_count "
        "solved_section_count target_deadband regulating_bus_id",
    ),
    "linear_shunt_compensator_section": Attributes(
        read="?_per_section", no_effect="max_section_count"
    ),
    "non_linear_shunt_compensator_section": Attributes(read="g b"),
    "static_var_compensator": Attributes(
        read=f"{_PLACE} {_REGULATION} b_min b_max", no_effect=f"{_RESULTS} {_ALIASES} slope"
    ),
    "hvdc_line": Attributes(
        read="name converters_mode target_p max_p nominal_v r converter_station?_id connected?",
        no_effect="fictitious",
    ),
    "lcc_converter_station": Attributes(
        read=f"{_PLACE} power_factor loss_factor hvdc_line_id", no_effect=_RESULTS
    ),
    "vsc_converter_station": Attributes(
        read=f"{_PLACE} {_REGULATION} {_CAPABILITY} loss_factor hvdc_line_id",
        no_effect=f"{_RESULTS} {_ALIASES}",
    ),
    "voltage_source_converter": Attributes(
        read=f"{_ENDS} {_REGULATION} voltage_level_id local_target_v_ac dc_node?_id dc_connected? "
        "control_mode target_v_dc target_p idle_loss switching_loss resistive_loss",
        no_effect=f"{_ALIASES} target_v_ac pcc_terminal_id min_p max_p p_ac q_ac p_dc? fictitious",
    ),
    "droop_curve_segment": Attributes(no_effect="min_v max_v k"),  # its control mode is refused
    "dc_node": Attributes(read="dc_bus_id", no_effect="name nominal_v v fictitious"),
    "dc_bus": Attributes(read="dc_component", no_effect="name connected_component fictitious v"),
    "dc_line": Attributes(read="dc_node?_id connected? r", no_effect="name i? p? fictitious"),
    "dc_ground": Attributes(read="dc_node_id connected r", no_effect="name fictitious"),
    "dc_switch": Attributes(read="dc_node?_id open r", no_effect="name kind fictitious"),
    "voltage_angle_limits": REFUSED,
    "overload_management_system": Attributes(
        no_effect="name substation_id monitored_element_* tripping_count", refused="enabled"
    ),
    "overload_management_system_tripping": NO_EFFECT,  # unless its system is enabled
    "area": Attributes(no_effect="name area_type *interchange interchange_target fictitious"),
    **dict.fromkeys(("area_voltage_levels", "area_boundaries", "alias", "properties"), NO_EFFECT),
    # Other views of the components above.
    **dict.fromkeys(("identifiable", "injection", "branch", "terminal", "sub_network"), NO_EFFECT),
    # Extensions.
    "activePowerControl": Attributes(
        read="participate droop min_target_p max_target_p", no_effect="participation_factor"
    ),
    "coordinatedReactiveControl": Attributes(read="q_percent"),
    "hvdcAngleDroopActivePowerControl": Attributes(read="enabled droop p0"),
    "hvdcOperatorActivePowerRange": Attributes(read="opr_from_cs1_to_cs2 opr_from_cs2_to_cs1"),
    "slackTerminal": Attributes(read="bus_id", no_effect="element_id"),
    "standbyAutomaton": Attributes(
        read="b0", no_effect="*_voltage_threshold *_voltage_setpoint", refused="standby"
    ),
    "substationPosition": Attributes(read="latitude longitude"),
    "secondaryVoltageControl": REFUSED,
    **dict.fromkeys(
        (
            *("busbarSectionPosition", "linePosition", "position"),  # for diagrams
            *("branchObservability", "injectionObservability"),  # for state estimation
            *("measurements", "discreteMeasurements"),
            *("generatorShortCircuit", "identifiableShortCircuit"),  # for faults
            *("twoWindingsTransformerPhaseAngleClock", "threeWindingsTransformerPhaseAngleClock"),
            *("synchronizedGeneratorProperties", "synchronousGeneratorProperties"),  # for dynamics
            "generatorConnectionLevel",
            *("cgmesMetadataModels", "entsoeArea", "entsoeCategory"),  # labels
            *("detail", "referencePriorities"),  # for other ways to balance, and to count angles
        ),
        NO_EFFECT,
    ),
}

# The types of equipment that have no table of their own name.
OTHER_EQUIPMENT = ("network", "hvdc_converter_station", "line_commutated_converter")
_MAIN_TABLE = {"secondaryVoltageControl": "zones"}  # of an extension that has several


def _getters() -> dict[str, Callable[[Any], pd.DataFrame]]:
    def component(kind: Any) -> Callable[[Any], pd.DataFrame]:
        return lambda net: net.get_elements(kind, all_attributes=True)

    def extension(name: str) -> Callable[[Any], pd.DataFrame]:
        return lambda net: net.get_extensions(name, _MAIN_TABLE.get(name, ""))

    library = pypowsybl.network
    return {name.lower(): component(x) for name, x in library.ElementType.__members__.items()} | {
        name: extension(name) for name in library.get_extensions_names()
    }


def _rows(net: Any, table: str) -> pd.DataFrame | None:
    try:
        return _getters()[table](net)
    except pypowsybl.PyPowsyblError:  # it can only be written, or the network lacks this extension
        return None


@cache
def installed() -> dict[str, list[str]]:
    """The attributes of each component and extension of the installed pypowsybl."""
    empty = pypowsybl.network.create_empty()
    found = {table: _rows(empty, table) for table in _getters()}
    return {
        table: [] if rows is None else rows.columns.tolist()
        for table, rows in found.items()
        if rows is not None or table in pypowsybl.network.get_extensions_names()
    }


def refuse_the_rest(net: Any, equipment: pd.Series, tables: Tables) -> None:
    """`equipment` has the type of each element. pypowsybl states no defaults: 0 and false serve."""
    for table, attributes in installed().items():
        declared = SCHEMA.get(table, REFUSED)
        accepted = declared != REFUSED and all(map(declared.accepts, attributes))
        if not accepted and (rows := _rows(net, table)) is not None:
            refuse_unread(tables, SCHEMA, table, rows, dict.fromkeys(attributes, 0))
    for kind in set(equipment.str.lower()) - {*installed(), *OTHER_EQUIPMENT}:
        refuse_unread(tables, SCHEMA, kind, equipment[equipment == kind.upper()].to_frame(), {})
