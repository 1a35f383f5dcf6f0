"""What the inspector says of one outage, in its power flow or its penalised state."""

import numpy as np

from gridhedge import Inspection
from gridhedge.api import SECURE_PENALTY, OutageFlows
from gridhedge_app.dashboard.content.flow_tables import flow_tables
from gridhedge_app.dashboard.content.penalised_tables import penalised_tables
from gridhedge_app.dashboard.content.table import Table
from gridhedge_app.dashboard.state.flow_results import SHORT_TERM
from gridhedge_app.dashboard.state.route import BEFORE_ACTIONS
from gridhedge_app.dashboard.state.view_model import ViewModel

State = Inspection | OutageFlows
ACTION_STATES = {BEFORE_ACTIONS: "Straight after the outage", "": "After the actions"}

_UNEVALUATED = "not evaluated in the run: solved just now"
_DIFFERS = "solved again just now, with another result than the run's"


def outage_tables(model: ViewModel, state: State) -> list[Table]:
    if isinstance(state, OutageFlows):
        return flow_tables(model, state)
    return penalised_tables(model, state)


def caution(model: ViewModel, state: State) -> str:
    """A note if a listed outage's state, which is solved on demand, is not the one in the list."""
    if isinstance(state, OutageFlows):
        return _flow_caution(model, state)
    if not model.scored:
        return "solved just now: this study has no penalised states"
    if state.label not in model.contingencies.index:
        return ""
    listed = model.contingencies.loc[state.label]
    scored = np.array([listed[f"{name}_penalty_usd_h"] for name in state.totals.index])
    if np.isnan(scored).any():
        return f"{_UNEVALUATED}, and not in the score"
    same = np.allclose(state.totals.penalty_usd_h, scored, rtol=0.01, atol=SECURE_PENALTY / 2)
    return "" if same else _DIFFERS


def action_note(model: ViewModel, state: OutageFlows) -> str:
    """Which limits a listed outage with actions keeps, before them and after them."""
    results = model.analyses.results
    if results is None or state.actions.empty or not state.outage:
        return ""
    if not results.summaries["scacopf"].get("corrective_minutes"):
        return "" if state.acted else "This state lasts until the taps and shunts have moved."
    own = results.violations["scacopf"]
    broken = own.element[(own.contingency == state.label) & own.kind.str.startswith(SHORT_TERM)]
    short_term = "keeps the short-term limits"
    if len(broken):
        short_term = f"breaks the short-term limit of {broken.iloc[0]}"
    if state.acted:
        return f"This is the state after the actions. Before them, the grid {short_term}."
    return (
        f"This state lasts until the actions are taken, and {short_term}. It is shown against the "
        "emergency limits, which they must bring back."
    )


def _flow_caution(model: ViewModel, state: OutageFlows) -> str:
    results = model.analyses.results
    if results is None or state.label not in results.outages.index:
        return ""
    listed = [results.outages.at[state.label, f"{name}_status"] for name in state.totals.index]
    if "unevaluated" in listed:
        return _UNEVALUATED
    return _DIFFERS * (state.acted and listed != state.totals.status.tolist())
