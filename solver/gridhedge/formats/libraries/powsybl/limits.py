"""The normal and emergency ratings of a pypowsybl network's branches."""

from typing import Any

import numpy as np
import pandas as pd

from gridhedge.arrays import Floats
from gridhedge.formats.libraries.powsybl.xiidm import SIDES, Xiidm
from gridhedge.formats.libraries.tables import Tables

_NO_LIMIT = 1e9  # A or MVA: an unlimited one is written as the largest float
_GROUP = ["element_id", "side", "group_name"]
_TYPES = "CURRENT", "APPARENT_POWER", "ACTIVE_POWER"


class Limits:
    """Each side has a limit of each type in each selected group, and all of them hold.

    After an outage, one is its temporary value that lasts longest, or else its permanent one.
    """

    def __init__(self, net: Any, xiidm: Xiidm, tables: Tables) -> None:
        rows = net.get_loading_limits(all_attributes=True, show_inactive_sets=True).reset_index()
        others = xiidm.selected_limits(rows.element_id[~rows.selected].unique())
        rows = rows[rows.selected | pd.MultiIndex.from_frame(rows[_GROUP]).isin(others)]
        rows = rows[(rows.value < _NO_LIMIT) & (rows.acceptable_duration != 0)]
        permanent = rows[rows.acceptable_duration < 0]  # and so these come first below
        longest = rows.sort_values("acceptable_duration").groupby([*_GROUP, "type"]).tail(1)
        self._values = {
            kind: own.groupby(["element_id", "side", "type"]).value.min()
            for kind, own in (("rating", permanent), ("emergency", longest))
        }
        active = rows.element_id[rows["type"] == "ACTIVE_POWER"].unique().tolist()
        tables.report.name("Branches whose MW limit is taken as an MVA limit", active)
        by_current = (rows["type"] == "CURRENT").groupby(rows.element_id).nunique()
        tables.report.name(
            "Branches with limits on both current and power, compared at nominal voltage",
            by_current.index[by_current > 1].tolist(),
        )

    def of(self, end: str, rows: pd.DataFrame, side: str, kv: Floats) -> dict[str, Any]:
        """The ratings of one side, in MVA at nominal voltage, and whether current sets them."""
        found: dict[str, Any] = {}
        for kind, values in self._values.items():
            amperes, mva, mw = (
                values.reindex([(key, SIDES[side], x) for key in rows.index]).to_numpy(float)
                for x in _TYPES
            )
            current, power = np.sqrt(3) * amperes * kv / 1e3, np.fmin(mva, mw)
            found[f"{end}_{kind}"] = np.fmin(np.fmin(current, power), np.inf)
            if kind == "rating":
                found[f"{end}_by_current"] = np.isfinite(current) & ~(power < current)
        return found
