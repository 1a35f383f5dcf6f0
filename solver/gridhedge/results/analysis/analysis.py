"""The result of `gridhedge.analyse`."""

import time
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridhedge.analysis.flows import PowerFlows
from gridhedge.analysis.outcomes import BASE, Outcome, Outcomes
from gridhedge.analysis.responses import Responder, actions_of
from gridhedge.analysis.solution import Solution
from gridhedge.arguments import public
from gridhedge.case.lookup import BranchId, Lookup
from gridhedge.case.tables import branch_index, unit_index
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.errors import SolveError
from gridhedge.formats.text.report import listing
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.powerflow.equations import Equations
from gridhedge.results import html
from gridhedge.results.analysis import flows, tables, wording
from gridhedge.results.analysis.controls import action_table
from gridhedge.results.analysis.labels import label_warnings, labels_of
from gridhedge.results.analysis.summary import action_figures, base_moved, outage_figures, verdict
from gridhedge.results.csv_files import csv_files
from gridhedge.results.export.files import checked_file, export
from gridhedge.runtime.native import NATIVE_LOCK
from gridhedge.scheduling.settings import Settings
from gridhedge.store import storage
from gridhedge.store.record import Record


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
        return html.analysis_view(self.summary, self._violations)

    @property
    def summary(self) -> dict[str, Any]:
        """The count of each status, the worst figures, and how far the base case moved."""
        case, base = self._case, self._outages.iloc[0]
        warnings = [*case.warnings, *self._notes, *label_warnings(case)]
        if base.status == "diverged":
            warnings.append(f"The base case has no power flow: {base.note.rstrip('.')}.")
            warnings += _unsolved_networks(case, self._outcomes)
        return {
            "case": case.name,
            **outage_figures(self._outages),
            **action_figures(case, self._outcomes),
            "base_moved": base_moved(case, self._outcomes),
            "seconds": self._seconds,
            "ending": self._ending,
            "warnings": warnings,
        }

    @property
    def outages(self) -> pd.DataFrame:
        """A row for the base case, and then one for each contingency.

        `status` is secure, load_lost, violated, diverged or unevaluated. `inherited` marks a
        violated one that only keeps the base case's violations. For one that diverged, `cause` is
        collapse or reserve, and `note` gives the evidence.
        """
        return self._outages.copy()

    @property
    def violations(self) -> pd.DataFrame:
        """Each broken limit, worst first, with its value before and after the outage.

        A limit that the base case breaks is listed again only if the outage makes it clearly
        worse. A limit on current has the unit "MVA at 1 p.u.", and its figures in amperes too.
        """
        return self._violations.copy()

    @property
    def actions(self) -> pd.DataFrame:
        """What moves after each outage, by `corrective` or `regulate`. Otherwise it is empty.

        `before` is the state straight after the outage. Corrective actions are listed only where
        they bring every emergency limit back.
        """
        return action_table(self._case, self._outcomes)

    @property
    def worst_branches(self) -> pd.DataFrame:
        """The highest flow on each branch, and the contingency that gives it."""
        return tables.worst_branch_table(self._case, self._outcomes)

    @property
    def worst_buses(self) -> pd.DataFrame:
        """The lowest and the highest voltage of each bus, and the contingencies that give them."""
        return tables.worst_bus_table(self._case, self._outcomes)

    @public
    def branches(self, contingency: str = "base", *, actions: bool = True) -> pd.DataFrame:
        """MW, Mvar and amperes that enter each end of each branch, and its loading.

        With `actions` false, it is the state straight after the outage.
        """
        return pd.DataFrame(
            flows.branch_columns(self._solved(contingency, actions)), self._branches
        )

    @public
    def buses(self, contingency: str = "base", *, actions: bool = True) -> pd.DataFrame:
        """The voltage of each bus."""
        return pd.DataFrame(flows.bus_columns(self._solved(contingency, actions)), self._buses)

    @public
    def generators(self, contingency: str = "base", *, actions: bool = True) -> pd.DataFrame:
        """Each unit's output, and the MW that it picked up."""
        solution, own = self._solved(contingency, actions), self._outcomes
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
        """Write outages.csv, violations.csv, any actions.csv, and a study for the dashboard."""
        storage.save(self._as_record(), Path(folder), beside=csv_files(self._saved_tables()))

    @public
    def export(
        self,
        path: str | PathLike[str],
        *,
        contingency: str | None = None,
        actions: bool = True,
        replace_source: bool = False,
    ) -> list[str]:
        """Write a power flow as a .raw or .m file, or the tables as .xlsx. See `Study.export`."""
        return export(self, checked_file(path), contingency, replace_source, actions)

    def _as_record(self) -> Record:
        dispatch = Dispatch(self._case, self._outcomes.point)
        return Record(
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

    def _saved_tables(self) -> dict[str, pd.DataFrame]:
        found = {"outages": self.outages, "violations": self.violations}
        return found | ({"actions": self.actions} if tables.has_actions(self._case) else {})

    def _position(self, label: str) -> int:
        if label == "base":
            return BASE
        shown = self._labels.tolist()
        return shown.index(label) if label in shown else self._find.contingency(label)

    def _solved(self, contingency: str, actions: bool = True) -> Solution:
        k = self._position(contingency)
        if (solution := self._solution(k, actions)) is None:
            outcome = self._outcome(k)
            cause = f": {wording.note(self._case, outcome, k == BASE)}" if outcome else "."
            raise SolveError(f"The power flow of {contingency} has no solution{cause}")
        return solution

    def _outcome(self, k: int) -> Outcome | None:
        return self._outcomes.base if k == BASE else self._outcomes.outages.get(k)

    def _solution(self, k: int, actions: bool = True) -> Solution | None:
        """Of the networks that have one."""
        if (outcome := self._outcome(k)) and np.isnan(outcome.loading):
            return None
        with NATIVE_LOCK:
            if k == BASE:
                solution = self._flows.base
            else:
                response = self._responder.respond(self._case.outages[k])
                solution = response.final if actions else response.first
        solution = solution.others or solution
        return solution if solution.converged else None

    def _across(
        self, columns: Callable[[Solution], flows.Columns], index: pd.Index, rows: list[int]
    ) -> pd.DataFrame:
        labels, found = [], []
        for k in range(BASE, len(self._case.outages)):
            if solution := self._solution(k):
                labels.append(self._labels[k])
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
    def _responder(self) -> Responder:
        """It takes the actions that are listed, and looks for others only where none is known."""
        outages, own = self._case.outages, self._outcomes.outages if self._case.operation else {}
        known = {outages[k].label: actions_of(outcome) for k, outcome in own.items()}
        return Responder(self._case, self._flows, known)

    @cached_property
    def _labels(self) -> np.ndarray:
        return labels_of(self._case)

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


def _unsolved_networks(case: Case, outcomes: Outcomes) -> list[str]:
    """Where some separate networks have a base power flow, those that have none."""
    island, units = case.topology.island, case.generators
    solved = island[~np.isnan(outcomes.before.v)]
    unsolved = np.setdiff1d(island[units.bus[units.in_service]], solved).tolist()
    if np.isnan(outcomes.base.loading) or not unsolved:
        return []
    names = listing(wording.network_words(case, island == each) for each in unsolved)
    return [f"The flows and voltages leave out what has no solution: {names}."]


def analyse_here(case: Case, setpoints: OperatingPoint) -> Analysis:
    """In this process. Other threads get their turn at the solvers between two outages."""
    started = time.monotonic()
    with NATIVE_LOCK:
        solver = PowerFlows(case, Equations(case), setpoints)
    outcomes = Outcomes.begin(solver)
    for k, outage in enumerate(case.outages):
        with NATIVE_LOCK:
            solution = solver.after(outage)
        outcomes.add(k, solution)
    return Analysis(case, outcomes, time.monotonic() - started)
