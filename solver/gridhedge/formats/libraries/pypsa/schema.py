"""What is done with each component and attribute of PyPSA's schema."""

from typing import Any

import numpy as np

from gridhedge.formats.libraries.schema import NO_EFFECT, Attributes

CURVE = "piecewise_"  # before an attribute's name, it stands for that attribute's breakpoints

_ASSET = "name active build_year lifetime"
_LABELS = "type carrier sub_network"
_INVESTMENT = (
    f"capital_cost overnight_cost discount_rate fom_cost length terrain_factor {CURVE}capital_cost"
)
# These tie one snapshot to the next. Their outcome is read, from the result of an optimisation.
_OVER_TIME = (
    "p_init ramp_limit_up ramp_limit_down ramp_limit_start_up ramp_limit_shut_down min_up_time "
    "min_down_time up_time_before down_time_before start_up_cost shut_down_cost start_up shut_down "
    "maintenance_duration maintenance_events maintenance_start"
)
_RESULTS = "mu_* *_piecewise_opt"
_COSTS = f"marginal_cost marginal_cost_quadratic {CURVE}marginal_cost"
_AVAILABILITY = "p_min_pu p_max_pu committable status maintainable maintenance maintenance_pu"
_ANY = f"{_LABELS} {_INVESTMENT} {_RESULTS}"


def _size(name: str) -> str:
    return " ".join(name + x for x in ("", "_mod", "_extendable", "_min", "_max", "_set", "_opt"))


def _ports(*names: str) -> str:
    return " ".join(f"{name} {name}[0-9]*" for name in names)


_BRANCH = f"{_ASSET} {_size('s_nom')} bus0 bus1 r x g b s_max_pu num_parallel v_ang_max"
_BRANCH_REST = f"{_ANY} v_ang_min [pq][01] [rxgb]_pu [rx]_pu_eff"  # PyPSA ignores v_ang_min
# Links and storage are held at their MW, so their limits and their costs do not matter.
_COUPLER = f"{_ASSET} p_set {_ports('bus', 'p', 'delay', 'cyclic_delay')}"
_COUPLER_REST = f"{_ANY} {_OVER_TIME} {_COSTS} {_AVAILABILITY} stand_by_cost"
_STORAGE = f"{_ASSET} bus sign p_set q_set p"
_STORAGE_REST = f"{_ANY} {_COSTS} q marginal_cost_storage standing_loss"

SCHEMA = {
    "buses": Attributes(
        "name v_nom x y carrier v_mag_pu_set v_mag_pu_min v_mag_pu_max",
        "type unit location control generator sub_network p q v_mag_pu v_ang marginal_price",
    ),
    "lines": Attributes(f"{_BRANCH} type length", _BRANCH_REST),
    "transformers": Attributes(
        f"{_BRANCH} type model tap_ratio tap_side tap_position phase_shift phase_shift_min "
        "phase_shift_max phase_shift_opt",
        _BRANCH_REST,
    ),
    "generators": Attributes(
        f"{_ASSET} {_size('p_nom')} {_COSTS} {_AVAILABILITY} bus control sign carrier p_set q_set "
        "p stand_by_cost",
        f"{_ANY} {_OVER_TIME} q weight e_sum_min e_sum_max efficiency {CURVE}efficiency",
    ),
    "loads": Attributes("name active bus sign p_set q_set", f"{_LABELS} p q"),
    # A shunt's sign only turns its reported power round.
    "shunt_impedances": Attributes("name active bus g b", "sign p q g_pu b_pu"),
    "links": Attributes(
        f"{_COUPLER} {_size('p_nom')} {_ports('efficiency', f'{CURVE}efficiency')}", _COUPLER_REST
    ),
    "processes": Attributes(
        f"{_COUPLER} {_size('p_nom')} {_ports('rate', f'{CURVE}rate')}", _COUPLER_REST
    ),
    # PyPSA's power flow ignores a storage unit's control.
    "storage_units": Attributes(
        f"{_STORAGE} p_dispatch_set p_store_set",
        f"{_STORAGE_REST} {_size('p_nom')} control p_min_pu p_max_pu p_dispatch p_store max_hours "
        "efficiency_store efficiency_dispatch inflow spill spill_cost *state_of_charge*",
    ),
    "stores": Attributes(
        _STORAGE,
        f"{_STORAGE_REST} {_size('e_nom')} e e_set e_min_pu e_max_pu e_initial e_cyclic "
        "e_initial_per_period e_cyclic_per_period",
    ),
    "line_types": Attributes(
        "name f_nom r_per_length x_per_length c_per_length",
        "i_nom mounting cross_section references",
    ),
    "transformer_types": Attributes(
        "name s_nom vsc vscr pfe i0 phase_shift tap_side tap_neutral tap_step",
        "f_nom v_nom_0 v_nom_1 tap_min tap_max references",
    ),
    # The first two limit sums over all snapshots, or what is built.
    **dict.fromkeys(("global_constraints", "carriers", "shapes", "sub_networks"), NO_EFFECT),
}


def curves_of(component: Any) -> dict[str, dict[str, Any]]:
    """For each attribute that can have breakpoints, the rows x and y of each element's."""
    found: dict[str, dict[str, Any]] = {}
    for attribute, points in getattr(component, "piecewise", {}).items():
        own = found[CURVE + attribute] = {}
        for name in points.dropna(axis=1, how="all").columns.unique(0):
            pair = points[name].dropna()
            own[name] = np.array([pair.drop(columns=attribute).iloc[:, 0], pair[attribute]])
    return found


def defaults_of(component: Any) -> dict[str, Any]:
    return component.defaults.default.to_dict() | dict.fromkeys(curves_of(component))
