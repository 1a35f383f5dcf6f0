"""One outage under both dispatches: two maps on one scale, and the figures behind them."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from gridhedge import Inspection
from gridhedge.api import SECURE_PENALTY
from gridhedge_app import plots
from gridhedge_app.dashboard.content.result_tables import outage_tables
from gridhedge_app.dashboard.state.route import Route
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.dashboard.views.maps import LinkedMaps
from gridhedge_app.dashboard.views.markup import Markup
from gridhedge_app.dashboard.views.parts import column


class Inspector:
    """A click on the maps calls `pick` with the name of an element."""

    def __init__(self, model: ViewModel, pick: Callable[[str], None]) -> None:
        self._model = model
        self._title, self._tables = Markup(), Markup()
        self._maps = LinkedMaps(model, "clamp(380px, 100vh - 440px, 720px)", pick)
        self.layout = column(column(self._title, self._maps.layout, card=True), self._tables)

    def show(self, route: Route, state: Inspection) -> None:
        model, table = self._model, self._model.contingencies
        listed = table.loc[route.contingency] if route.contingency else None
        self._maps.show(list(plots.imbalance_map(model.study, state)))
        self._title.fill(
            "study/inspector_title",
            state=state,
            listed=listed,
            caution=caution(listed, state),
            query=route.query,
        )
        self._tables.fill(
            "study/inspector_tables", tables=outage_tables(model, state), key=route.query
        )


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
