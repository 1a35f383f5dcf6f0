"""The result of `gridhedge.analyse`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridhedge.analysis.flows import PowerFlows, Solution
from gridhedge.analysis.outcomes import BASE, Outcomes, Status
from gridhedge.arguments import public
from gridhedge.case.html import page
from gridhedge.case.lookup import BranchId, Lookup
from gridhedge.case.tables import branch_index, unit_index
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.errors import SolveError
from gridhedge.grid.case import Case
from gridhedge.powerflow.equations import Equations
from gridhedge.results.analysis import flows, tables, wording
from gridhedge.runtime.native import NATIVE_LOCK
from gridhedge.scheduling.settings import Settings
from gridhedge.store import storage
from gridhedge.store.record import Record
from gridhedge.store.staging import replacing

WORST_SHOWN = 10


class Analysis:
    """One plain AC power flow for the base case, and one for each contingency.

    Get one from `gridhedge.analyse` or `Study.analysis`. The base case has the label "base".
    """

    def __init__(
        self,
        case: Case,
        outcomes: Outcomes,
        seconds: float,
        ending: str = "converged",
        notes: Sequence[str] = (),
    ) -> None:
        self._case, self._outcomes = case, outcomes
        self._seconds, self._ending, self._notes = seconds, ending, notes

    def __repr__(self) -> str:
        return f"<Analysis of {self._case.name}: {verdict(self.summary)}>"

    def _repr_html_(self) -> str:
        summary, worst = self.summary, self.violations.head(WORST_SHOWN).round(4)
        shown = [worst.set_index("contingency")] if len(worst) else []
        return page(
            f"Analysis of {summary['case']}", [verdict(summary)], shown, summary["warnings"]
        )

    @property
    def summary(self) -> dict[str, Any]:
        """The count of each status, the worst figures, and how far the base case moved."""
        case, table = self._case, self._outages
        base, outages = table.iloc[0], table.iloc[1:]
        counts = outages.status.value_counts()
        warnings = [*case.warnings, *self._notes]
        if base.status == "diverged":
            warnings.append(f"The base case has no power flow: {base.note}")
        return {
            "case": case.name,
            "contingencies": len(outages),
            **{status: int(counts.get(status, 0)) for status in tables.STATUSES},
            "base_status": base.status,
            "worst_loading_pct": _number(table.loading_pct.max()),
            "v_min_pu": _number(table.v_min_pu.min()),
            "v_max_pu": _number(table.v_max_pu.max()),
            "outages_dropping_load": int((outages.load_lost_mw > 0).sum()),
            "worst_load_lost_mw": _number(table.load_lost_mw.max()),
            "base_moved": self._moved(),
            "seconds": self._seconds,
            "ending": self._ending,
            "warnings": warnings,
        }

    @property
    def outages(self) -> pd.DataFrame:
        """A row for the base case, and then one for each contingency.

        `status` is secure, load_lost, violated, diverged or unevaluated. For one that diverged,
        `note` says how far it got, and where the grid is weakest.
        """
        return self._outages.copy()

    @property
    def violations(self) -> pd.DataFrame:
        """Each broken limit, worst first, with its value before and after the outage.

        A limit that the base case breaks is listed again only if the outage makes it clearly
        worse. A limit on current is shown as MVA at nominal voltage.
        """
        return self._violations.copy()

    @property
    def worst_branches(self) -> pd.DataFrame:
        """The highest flow on each branch, and the contingency that gives it."""
        return tables.worst_branch_table(self._case, self._outcomes)

    @property
    def worst_buses(self) -> pd.DataFrame:
        """The lowest and the highest voltage of each bus, and the contingencies that give them."""
        return tables.worst_bus_table(self._case, self._outcomes)

    @public
    def branches(self, contingency: str = "base") -> pd.DataFrame:
        """MW, Mvar and amperes that enter each end of each branch, and its loading."""
        return pd.DataFrame(flows.branch_columns(self._solved(contingency)), self._branches)

    @public
    def buses(self, contingency: str = "base") -> pd.DataFrame:
        """The voltage of each bus."""
        return pd.DataFrame(flows.bus_columns(self._solved(contingency)), self._buses)

    @public
    def generators(self, contingency: str = "base") -> pd.DataFrame:
        """Each unit's output, and the MW that it picked up."""
        solution, own = self._solved(contingency), self._outcomes
        before = own.setpoints if solution is self._flows.base else own.point
        return pd.DataFrame(flows.generator_columns(solution, before), unit_index(self._case))

    @public
    def monitor_branches(self, branches: Iterable[BranchId]) -> pd.DataFrame:
        """`branches` for these alone, in the base case and after each outage that has a solution.

        Every power flow is solved again, in this process.
        """
        rows = [self._find.branch(each) for each in branches]
        return self._across(flows.branch_columns, self._branches, rows)

    @public
    def monitor_buses(self, buses: Iterable[int]) -> pd.DataFrame:
        """The same for `buses`."""
        return self._across(flows.bus_columns, self._buses, [self._find.bus(x) for x in buses])

    @public
    def save(self, folder: str | PathLike[str]) -> None:
        """Write outages.csv, violations.csv, and a study that the dashboard opens."""
        dispatch = Dispatch(self._case, self._outcomes.point)
        record = Record(
            self._case,
            Settings("analyse"),
            dispatch,
            dispatch,
            self._seconds,
            self._ending,
            notes=self._notes,
            termination="no search",
            acopf_analysis=self._outcomes,
            scacopf_analysis=self._outcomes,
        )
        storage.save(record, Path(folder))
        write_tables(Path(folder), outages=self._outages, violations=self._violations)

    def _moved(self) -> dict[str, float | None]:
        """From the given state to the base power flow."""
        own, case = self._outcomes, self._case
        if own.base.status == Status.DIVERGED:
            return dict.fromkeys(("mw", "unit_mw", "v_pu"))
        moved = case.base_mva * (own.point.p - own.setpoints.p) * case.generators.in_service
        given = case.recorded.v if own.as_filed else own.setpoints.v
        return {
            "mw": float(moved.sum()),
            "unit_mw": float(np.abs(moved).max(initial=0.0)),
            "v_pu": float(np.fmax.reduce(np.abs(own.before.v - given), initial=0.0)),
        }

    def _solved(self, contingency: str) -> Solution:
        k = BASE if contingency == "base" else self._find.contingency(contingency)
        solution = self._solution(k)
        if not solution.converged:
            outcome = self._outcomes.base if k == BASE else self._outcomes.outages.get(k)
            cause = f": {wording.note(self._case, outcome, k == BASE)}" if outcome else "."
            raise SolveError(f"The power flow of {contingency} has no solution{cause}")
        return solution

    def _solution(self, k: int) -> Solution:
        with NATIVE_LOCK:
            return self._flows.base if k == BASE else self._flows.after(self._case.outages[k])

    def _across(
        self, columns: Callable[[Solution], flows.Columns], index: pd.Index, rows: list[int]
    ) -> pd.DataFrame:
        labels, found = [], []
        for k in range(BASE, len(self._case.outages)):
            if (solution := self._solution(k)).converged:
                labels.append(wording.label(self._case, k))
                found.append({name: each[rows] for name, each in columns(solution).items()})
        if not found:
            raise SolveError(f"No power flow of {self._case.name} has a solution.")
        table = pd.DataFrame({name: np.concatenate([x[name] for x in found]) for name in found[0]})
        keys = index[rows * len(labels)].to_frame(index=False)
        keys.insert(0, "contingency", np.repeat(labels, len(rows)))
        return table.set_axis(pd.MultiIndex.from_frame(keys))

    @cached_property
    def _flows(self) -> PowerFlows:
        own = self._outcomes
        return PowerFlows(self._case, Equations(self._case), own.setpoints, own.as_filed)

    @cached_property
    def _outages(self) -> pd.DataFrame:
        return tables.outage_table(self._case, self._outcomes)

    @cached_property
    def _violations(self) -> pd.DataFrame:
        return tables.violation_table(self._case, self._outcomes)

    @cached_property
    def _find(self) -> Lookup:
        return Lookup(self._case)

    @cached_property
    def _branches(self) -> pd.Index:
        return branch_index(self._case)

    @cached_property
    def _buses(self) -> pd.Index:
        return pd.Index(self._case.buses.number, name="bus")


def verdict(summary: Mapping[str, Any]) -> str:
    """An analysis in one sentence."""
    total, base = summary["contingencies"], summary["base_status"]
    words = (
        "secure",
        "secure but with load cut off",
        "violated",
        "with no solution",
        "not evaluated",
    )
    counts = [
        f"{summary[status]:,} {said}"
        for status, said in zip(tables.STATUSES, words, strict=True)
        if summary[status] or status == "secure"
    ]
    if base in ("violated", "diverged") or summary["violated"] or summary["diverged"]:
        head = "Not secure"
    elif summary["unevaluated"]:
        head = "Unfinished"
    else:
        head = "Within limits" if summary["load_lost"] or base == "load_lost" else "Secure"
    before = {
        "violated": " The base case already breaks a limit.",
        "diverged": " The base case has no solution.",
        "load_lost": " The base case has load with no unit to serve it.",
    }
    if not total:
        return f"No contingency is listed.{before.get(base, ' The base case is within limits.')}"
    listed = "1 contingency" if total == 1 else f"{total:,} contingencies"
    return f"{head}. Of {listed}: {', '.join(counts)}.{before.get(base, '')}"


def write_tables(folder: Path, **named: pd.DataFrame) -> None:
    with replacing(folder, *(f"{name}.csv" for name in named)) as paths:
        for path, table in zip(paths, named.values(), strict=True):
            table.to_csv(path, index=False, float_format="%.8g", encoding="utf-8")


def _number(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
