"""What the inspector says of one outage, in its power flow or its penalised state."""

import numpy as np
import pandas as pd

from gridhedge import Inspection
from gridhedge.api import SECURE_PENALTY, OutageFlows
from gridhedge_app.dashboard.content.flow_tables import flow_tables
from gridhedge_app.dashboard.content.penalised_tables import penalised_tables
from gridhedge_app.dashboard.content.table import Table
from gridhedge_app.dashboard.state.view_model import ViewModel

State = Inspection | OutageFlows


def outage_tables(model: ViewModel, state: State) -> list[Table]:
    if isinstance(state, OutageFlows):
        return flow_tables(model, state)
    return penalised_tables(model, state)


def caution(listed: pd.Series | None, state: Inspection) -> str:
    """A note if the state shown, which is solved on demand, is not the one that the run scored."""
    if listed is None:
        return ""
    scored = np.array([listed[f"{name}_penalty_usd_h"] for name in state.totals.index])
    if np.isnan(scored).any():
        return "not evaluated in the run: solved just now, and not in the score"
    if not np.allclose(state.totals.penalty_usd_h, scored, rtol=0.01, atol=SECURE_PENALTY / 2):
        return "solved again just now, with another result than the run's"
    return ""
