"""The present stored format: every stored name, and the field that it fills.

A field is renamed here and in its class, and no file changes. docs/contributing.md says how to add
one, and when that takes a new version.
"""

from gridhedge.analysis.limits import Readings
from gridhedge.analysis.outcomes import Extremes, Outcome, Outcomes
from gridhedge.contingency.precision import Precision
from gridhedge.contingency.warm_starts import ShuntStart
from gridhedge.decomposition.dispatch import RecourseTerm
from gridhedge.decomposition.strict.findings import Binding, Findings
from gridhedge.decomposition.strict.trials import Verdict
from gridhedge.grid.case import (
    Branches,
    Buses,
    Case,
    Change,
    Equipment,
    Generators,
    Interface,
    LinearLimit,
    OperatingPoint,
    Operation,
    Outage,
    Source,
)
from gridhedge.grid.costs import Costs
from gridhedge.grid.devices import DcTerminals, Devices, FixedShunts, Loads, SwitchedShunts
from gridhedge.opf.recourse import Cut, Direction
from gridhedge.scheduling.progress import TaskSpan
from gridhedge.scheduling.settings import Settings
from gridhedge.store.codecs import Each, Keyed, Part, Ragged
from gridhedge.store.record import Record

FORMAT_VERSION = 4


def names(alike: str, **stored_to_field: str) -> dict[str, str]:
    """`alike` lists the stored names whose fields are called the same."""
    return {name: name for name in alike.split()} | stored_to_field


# The data that scores and stored states depend on. A run resumes only if they are unchanged.
SCORED = {
    "buses": names(
        "number name in_service base_kv area load shunt switched_min switched_max v_min v_max "
        "emergency_v_min emergency_v_max substation longitude latitude"
    ),
    "generators": names("bus id in_service p_min p_max q_min q_max droop"),
    "branches": names(
        "origin destination circuit in_service is_transformer series tap origin_shunt "
        "destination_shunt rating emergency_rating limits_current angle_min angle_max"
    ),
    "costs": names("polynomial starts output dollars"),
    "limits": names("name ends end_weights units unit_weights lower upper"),
    "rules": names("base_mva islands droop_by_area"),
}

BUSES = Part(Buses, arrays=SCORED["buses"] | names("is_slack zone owner monitored v_drop v_rise"))
GENERATORS = Part(
    Generators,
    arrays=SCORED["generators"]
    | names(
        "v_setpoint regulated_bus regulates q_share machine_base ramp_rate ramp_10 ramp_30 owner "
        "name kind fuel is_compensator"
    ),
)
BRANCHES = Part(
    Branches,
    arrays=SCORED["branches"]
    | names(
        "file_ratings owner tap_mode tap_positions ratio_min ratio_max shift_min shift_max "
        "regulated_bus regulates_origin_side tap_v_min tap_v_max tap_flow_min tap_flow_max "
        "monitored"
    ),
)
LOADS = Part(Loads, arrays=names("bus id in_service power admittance is_motor area zone owner"))
FIXED_SHUNTS = Part(FixedShunts, arrays=names("bus id in_service admittance"))
SWITCHED_SHUNTS = Part(
    SwitchedShunts,
    arrays=names(
        "bus id in_service setting locked b_min b_max steps step_size mode band_min band_max "
        "regulated_bus"
    ),
)
DC_TERMINALS = Part(
    DcTerminals,
    arrays=names(
        "bus id in_service link kind power p_min p_max q_min q_max v_setpoint fixed_loss loss_rate "
        "resistance_ohm dc_kv angle_droop angle_offset"
    ),
)
DEVICES = Part(
    Devices,
    parts={
        "loads": ("loads", LOADS),
        "fixed_shunts": ("fixed_shunts", FIXED_SHUNTS),
        "switched_shunts": ("switched_shunts", SWITCHED_SHUNTS),
        "dc_terminals": ("dc_terminals", DC_TERMINALS),
    },
)
CHANGE = Part(Change, values=names("what bus id factor amount removes to_bus takers shares"))
_OF_OUTAGE: dict[str, tuple[str, Part | Each]] = {"changes": ("changes", Each(CHANGE))}
OUTAGE = Part(Outage, values=names("label generators branches"), parts=_OF_OUTAGE)
_OF_OUTAGE["first"] = "first", OUTAGE
EQUIPMENT = Part(Equipment, arrays=names("kind element value"))
POINT = Part(
    OperatingPoint,
    arrays=names("v theta b p q delta"),
    parts={"equipment": ("equipment", EQUIPMENT)},
)
OPERATION = Part(
    Operation,
    values=names("controls regulate minutes interface_factor voltage_allowance"),
    arrays=names("ramps short_term_rating"),
)
CASE = Part(
    Case,
    values=SCORED["rules"]
    | names("name warnings listed_buses has_costs penalised swing_response reactive_limits"),
    parts={
        "buses": ("buses", BUSES),
        "generators": ("generators", GENERATORS),
        "branches": ("branches", BRANCHES),
        "devices": ("devices", DEVICES),
        "costs": ("costs", Part(Costs, arrays=SCORED["costs"])),
        "outages": ("outages", Each(OUTAGE)),
        "recorded": ("recorded", POINT),
        "limits": ("limits", Ragged(LinearLimit, SCORED["limits"])),
        "interfaces": ("interfaces", Ragged(Interface, names("name ends rating emergency_rating"))),
        "source": ("source", Part(Source, values=names("name"), arrays=names("data"))),
        "operation": ("operation", OPERATION),
    },
)

SETTINGS = Part(
    Settings,
    values=names("method time_limit synchronous security_weight nlp_solver security max_price"),
)
TASK = Part(TaskSpan, values=names("worker kind start end contingencies"))
_OUTCOME = names(
    "status load_lost generation_lost picked_up loading v_min v_max severity worst_limit "
    "worst_value limits values reached action_kind action_element action_before "
    "action_after first_loading"
)
_EXTREMES = Part(Extremes, arrays=names("value contingency"))
ANALYSIS = Part(
    Outcomes,
    values=names("as_filed"),
    parts={
        "setpoints": ("setpoints", POINT),
        "point": ("point", POINT),
        "before": ("before", Part(Readings, arrays=names("flow v interface change q"))),
        "base": ("base", Part(Outcome, arrays=_OUTCOME)),
        "outages": ("outages", Keyed(Ragged(Outcome, _OUTCOME))),
        **{name: (name, _EXTREMES) for name in ("flow", "low_voltage", "high_voltage")},
    },
)
_VERDICT = names("contingency reason limit value reached against extra_cost price")
FINDINGS = Part(
    Findings,
    values=names("moderate_price preventive_cost preventive_secured"),
    arrays=names("drivers"),
    parts={
        "unsecured": ("unsecured", Ragged(Verdict, _VERDICT)),
        "binding": ("binding", Ragged(Binding, names("contingency limit price broken"))),
    },
)
# All of a record but its case, its settings and its two dispatches.
RUN = Part(
    Record,
    values=names("seconds ending termination stationarity rounds notes lower_bound history"),
    parts={
        "timeline": ("timeline", Each(TASK)),
        "acopf_analysis": ("acopf_analysis", ANALYSIS),
        "scacopf_analysis": ("scacopf_analysis", ANALYSIS),
        "findings": ("findings", FINDINGS),
    },
)

# The parts of a dispatch. A summary is a row: its contingency, its place in the dispatch's list of
# precisions, and then these fields in this order.
SUMMARY = (
    *("source", "penalty", "load_shed_mw", "production_shed_mw", "reactive_imbalance_mvar"),
    *("worst_overload_mva", "worst_branch", "lost_load_mw", "hard_violation"),
)
PRECISION = Part(
    Precision,
    values=names(
        "negligible least_gain securing_worth relative_gain least_friction sparsity patience "
        "rough undelivered"
    ),
)
SHUNT_STARTS = Ragged(ShuntStart, names("buses moves"))
TERMS = Ragged(RecourseTerm, names("contingency element multiplier units push"))
CUTS = Ragged(Cut, names("contingency setpoints gradient constant slopes intercepts"))
DIRECTIONS = Ragged(Direction, names("limits weights chief"))
