"""The analyses of a study's dispatches, side by side."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gridhedge import Analysis, Study
from gridhedge.api import outage_places
from gridhedge_app.dashboard.state.searching import SearchIndex
from gridhedge_app.plots.palette import OUTSIDE_BAND_PU, OVERLOADED_PCT
from gridhedge_app.plots.worst import worst_of

SEVERITY = {"secure": 0, "load_lost": 1, "unevaluated": 2, "violated": 3, "diverged": 4}
WITHIN_LIMITS, UNSOLVED = ("secure", "load_lost"), ("diverged", "unevaluated")
FAILING = "violated", "diverged", "insecure", "unsolved"  # the last two are of penalised states

SHORT_TERM = "short-term"

_LIMIT = ["kind", "element"]


class FlowResults:
    """Everything is by dispatch, the baseline first, and never changes.

    Attributes
    ----------
    violations : the analysis's rows in its order, with `outage` in words. With two dispatches they
        also have the columns of `compare_violations`. The kind of a limit that holds only until
        corrective actions begins with "short-term". A limit on current is in amperes.
    outages : by label, the most severe first, with each dispatch's name in front of its columns.
        `worse` marks those that the new dispatch made worse.
    first_outages : the first outage of each N-1-1 pair, by the pair's label.
    """

    def __init__(self, study: Study, analyses: Mapping[str, Analysis]) -> None:
        self.analyses = analyses
        self.summaries = {name: each.summary for name, each in analyses.items()}
        self.worst = {name: worst_of(study, each) for name, each in analyses.items()}
        outages = {name: each.outages.set_index("contingency") for name, each in analyses.items()}
        words = outages["scacopf"].outage
        found = {name: each.violations for name, each in analyses.items()}
        self.violations = {
            name: own.assign(outage=own.contingency.map(words)) for name, own in found.items()
        }
        if len(found) == 2:
            for name, other in zip(found, reversed(found), strict=True):
                self.violations[name] = compare_violations(
                    self.violations[name], found[other], outages[other].status
                )
        self.violations = {name: in_amperes(own) for name, own in self.violations.items()}
        for own in self.violations.values():
            if "short_term" in own:
                own["kind"] = own.kind.mask(own.short_term, f"{SHORT_TERM} " + own.kind)
        firsts = outages["scacopf"].get("first_outage", {})
        self.first_outages: dict[str, str] = {pair: x for pair, x in firsts.items() if x}
        table = pd.concat([each.add_prefix(f"{x}_") for x, each in outages.items()], axis=1)
        table = table.assign(outage=words, place=["", *outage_places(study)], worse=False)
        if len(found) == 2:
            table["worse"] = made_worse(
                outages["acopf"], outages["scacopf"], self.violations["scacopf"]
            )
        excess = pd.concat(found.values()).groupby("contingency").excess_pct.max()
        self.outages = _ranked(table, list(outages), excess.reindex(table.index, fill_value=0.0))
        self.outage_index = SearchIndex(self.outages.index, self.outages.outage, self.outages.place)
        self.element_index = {
            name: SearchIndex(own.element, own.bus_names) for name, own in found.items()
        }

    @property
    def first_shown(self) -> str:
        """The dispatch whose violations to show first: the result's, unless it has none."""
        listed = [name for name, each in self.violations.items() if len(each)]
        unsolved = any(self.summaries["scacopf"][status] for status in UNSOLVED)
        return listed[-1] if listed and not unsolved else "scacopf"

    @property
    def not_secure(self) -> pd.Index:
        """The labels of the result's power flows that are not known to be within limits."""
        return self.outages.index[~self.outages.scacopf_status.isin(WITHIN_LIMITS)]

    @property
    def secure_under_n1(self) -> bool:
        """Whether the result is within limits in the base case and after each single outage."""
        return all(label in self.first_outages for label in self.not_secure)

    @property
    def diverged(self) -> list[str]:
        """The power flows of that dispatch which have no solution."""
        return self.outages.index[self.outages[f"{self.first_shown}_status"] == "diverged"].tolist()


def compare_violations(own: pd.DataFrame, other: pd.DataFrame, statuses: pd.Series) -> pd.DataFrame:
    """Violations, each with what the same outage does to the same limit under another dispatch.

    `other_after` is NaN where that dispatch lists no such violation. `other_note` then says why:
    "within", "as in base", "diverged" or "unevaluated". `worse` marks the violations that are
    larger here. None is where the other power flow has no solution.
    """
    keys = ["contingency", *_LIMIT]
    listed = other.drop_duplicates(keys)
    same = own[keys].merge(listed[[*keys, "after"]].assign(value=_limited(listed)), how="left")
    after, value = same.after.to_numpy(), _limited(own)
    in_base = listed.loc[listed.contingency == "base", [*_LIMIT, "after"]]
    base = own[_LIMIT].merge(in_base, how="left").after.to_numpy()
    side, status = np.sign(value - own.limit), own.contingency.map(statuses)
    # An analysis lists a violation of the base case once, and not for each outage that keeps it.
    inherited = np.isnan(after) & (side * (base - own.limit) > 0) & (status == "violated")
    least = np.where(own.unit == "p.u.", OUTSIDE_BAND_PU, (OVERLOADED_PCT / 100 - 1) * own.limit)
    no_larger = side * (value - np.where(inherited, base, same.value)) <= np.abs(least)
    unknown = ~status.isin([*WITHIN_LIMITS, "violated"])
    note = np.where(unknown, status, np.where(inherited, "as in base", "within"))
    return own.assign(other_after=after, other_note=note, worse=~(no_larger | unknown))


def in_amperes(violations: pd.DataFrame) -> pd.DataFrame:
    """With each limit on current in amperes, where the branch's voltage is known."""
    scale = violations.limit_amperes / violations.limit
    figures = violations.filter(["limit", "before", "after", "other_after"])
    scaled = {str(name): values * scale.fillna(1.0) for name, values in figures.items()}
    return violations.assign(**scaled, unit=violations.unit.mask(scale.notna(), "A"))


def _limited(violations: pd.DataFrame) -> pd.Series:
    """What the limit is on. A change of voltage is listed by the voltages before and after."""
    change = (violations.after - violations.before).abs()
    return violations.after.mask(violations.kind == "voltage_change", change)


def made_worse(before: pd.DataFrame, after: pd.DataFrame, violations: pd.DataFrame) -> pd.Series:
    """The outages whose status got more severe, or that have a violation marked `worse`."""
    known = (before.status != "unevaluated") & (after.status != "unevaluated")
    more_severe = known & (after.status.map(SEVERITY) > before.status.map(SEVERITY))
    return more_severe | after.index.isin(violations.contingency[violations.worse].unique())


def most_severe_first(statuses: pd.Series) -> pd.Series:
    """A key to sort by."""
    return -statuses.map(SEVERITY).astype(float)


def _ranked(table: pd.DataFrame, dispatches: list[str], excess: pd.Series) -> pd.DataFrame:
    """By the last dispatch's status, then the first's, then by the worst excess and loading."""
    loading = table[[f"{name}_loading_pct" for name in dispatches]].max(axis=1).fillna(0)
    statuses = [most_severe_first(table[f"{name}_status"]) for name in dispatches]
    return table.iloc[np.lexsort((-loading, -excess, table.index == "base", *statuses))]
