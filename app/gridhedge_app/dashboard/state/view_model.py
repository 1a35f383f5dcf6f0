"""A study with the tables that its views read, computed once and shared by all sessions."""

from collections.abc import Callable
from functools import cached_property
from operator import call
from typing import Any

import numpy as np
import pandas as pd

from gridhedge import Case, InputError, Inspection, Study
from gridhedge.api import (
    OutageFlows,
    contingency_flows,
    listed_contingency,
    map_geometry,
    outage_places,
    run_details,
    setpoint_changes,
    shown_labels,
    start_state_steps,
    what_if_flows,
)
from gridhedge_app.dashboard.state.analyses import Analyses
from gridhedge_app.dashboard.state.catalogue import Entry
from gridhedge_app.dashboard.state.exports import (
    Export,
    ExportCheck,
    check_export,
    solution_refusal,
)
from gridhedge_app.dashboard.state.flow_results import FAILING, FlowResults
from gridhedge_app.dashboard.state.prefetch import PrefetchCache
from gridhedge_app.dashboard.state.route import BEFORE_ACTIONS, PENALISED, Route
from gridhedge_app.dashboard.state.searching import SearchIndex
from gridhedge_app.plots.names import dispatch_names

WORST_PREFETCHED, NEXT_PREFETCHED, START_STATES_PREFETCHED = 12, 3, 16

_PENALTIES = ["acopf_penalty_usd_h", "scacopf_penalty_usd_h"]


class ViewModel:
    """A study, ready to show. `inspections` is one cache for all of a server's studies.

    Attributes
    ----------
    buses, units, branches : the study's tables, by position, with a `name` and a `place` in words.
    elements : every unit and branch in service, by name.
    contingencies : their penalised states, the worst first.
    names : what to call each dispatch, the baseline first.
    analysed : whether the study is strict or from `analyse`, so that power flows are its result.
    scored : whether the run evaluated penalised states, or was meant to.
    """

    def __init__(self, name: str, study: Study, inspections: PrefetchCache) -> None:
        self.name, self.study, self.geometry = name, study, map_geometry(study)
        self.summary, self.run = study.summary, run_details(study)
        places = self.geometry.names
        self.buses = study.buses.reset_index().assign(place=places[self.geometry.bus_at])
        self.units = study.generators.reset_index().assign(
            name=self.geometry.unit_names, place=self.geometry.unit_places
        )
        self.branches = study.branches.reset_index().assign(
            name=self.geometry.branch_names, place=self.geometry.branch_places
        )
        tables = {"unit": self.units, "branch": self.branches}
        elements = pd.concat(
            table.loc[table.in_service, ["name", "place"]].assign(kind=kind).reset_index()
            for kind, table in tables.items()
        )
        self.elements = elements.drop_duplicates("name").set_index("name", drop=False)
        self.contingencies = self._ranked()
        self._inspections = inspections
        self.names = dispatch_names(study)
        self.analysed = self.run.strict or self.run.method == "analyse"
        self.scored = not self.analysed or bool(self.summary["evaluated"])
        own = {"acopf": self.summary["acopf"], "scacopf": self.summary}
        stored = self.analysed and all("analysis" in own[name] for name in self.names)
        self.analyses = Analyses(
            study, self.names, stored, len(self.buses) * len(self.contingencies)
        )
        # A contingency that is labelled "base" has another label beside the base case.
        self._own_labels = dict(zip(shown_labels(study), study.contingencies.index, strict=True))

    @cached_property
    def changes(self) -> pd.DataFrame:
        """Each set-point that moved, with its cause and its `place`."""
        table = setpoint_changes(self.study)
        places = dict(zip(self.units.name, self.units.place, strict=True))
        places |= dict(zip(self.branches.name, self.branches.place, strict=True))
        places |= dict(zip("bus " + self.buses.bus.astype(str), self.buses.place, strict=True))
        return table.assign(place=[places.get(element, "") for element in table.element])

    @cached_property
    def rating_units(self) -> pd.DataFrame:
        """For each branch: the `unit` of what its rating limits, and the `scale` to it from MVA."""
        case = self.study.case
        branches = case.table("branches").reset_index()
        kv = case.table("buses").base_kv[branches.from_bus].reset_index(drop=True)
        amperes = (1e3 / 3**0.5 / kv).where(branches.limits_current & (kv > 0))
        unit = branches.limits_current.map({True: "MVA at 1 p.u.", False: "MVA"})
        return pd.DataFrame({"scale": amperes.fillna(1.0), "unit": unit.mask(amperes > 0, "A")})

    @cached_property
    def entry(self) -> Entry:
        return Entry.of(self.study)

    @cached_property
    def contingency_index(self) -> SearchIndex:
        table = self.contingencies
        return SearchIndex(table.index, table.outage, table.place)

    @cached_property
    def solution_refusal(self) -> str:
        return solution_refusal(self.study)

    @property
    def case_to_run(self) -> Case:
        """The study's case, without the pairs that an N-1-1 analysis added to its list."""
        results = self.analyses.results if self.analysed else None
        if not (results and results.first_outages):
            return self.study.case
        singles = (own for x, own in self._own_labels.items() if x not in results.first_outages)
        return self.study.case.select_contingencies(singles)

    def listed_flows(self, route: Route) -> FlowResults | None:
        """The power flows for the list of outages. None where it shows penalised states."""
        return None if route.state == PENALISED and self.scored else self.analyses.results

    def route(self, view: str, **where: object) -> Route:
        return Route(self.name).to(view, **where)

    def outage_of(self, element: str) -> Route:
        """The listed contingency in which this element fails alone, else a what-if."""
        if element in self.elements.index:
            kind, rows = self.elements.at[element, "kind"], [self.elements.at[element, "index"]]
            failed = {"units" if kind == "unit" else "branches": rows}
            if (label := listed_contingency(self.study, **failed)) is not None:
                shown = next(key for key, own in self._own_labels.items() if own == label)
                return self.route("contingencies", contingency=shown)
        return self.route("what-if", out=(element,))

    def main_branch(self, corridor: int) -> str | None:
        """The name of the corridor's branch with the largest flow."""
        return _largest(self.branches[self.geometry.branch_in == corridor], "acopf_flow_mva")

    def main_element(self, substation: int) -> str | None:
        """The unit there with the largest output, else the transformer with the largest flow."""
        inside = (self.geometry.branch_at == substation).all(axis=0)
        unit = _largest(self.units[self.geometry.unit_at == substation], "acopf_p_mw")
        return unit or _largest(self.branches[inside], "acopf_flow_mva")

    def inspect(self, route: Route) -> Inspection | OutageFlows | None:
        """The outage that a route names, if it names one. This can take seconds."""
        return self.penalised(route) if route.state == PENALISED else self.flows(route)

    def penalised(self, route: Route) -> Inspection | None:
        if route.view == "contingencies" and route.contingency:
            return self.inspection(self._own_labels.get(route.contingency, route.contingency))
        if route.view == "what-if" and route.out:
            return self._inspections.get((self._penalised_what_if, route.out))
        return None

    def flows(self, route: Route) -> OutageFlows | None:
        if route.view == "contingencies" and route.contingency:
            early = route.state == BEFORE_ACTIONS
            flows = self._flows_before_actions if early else self._contingency_flows
            return self._inspections.get((flows, route.contingency))
        if route.view == "what-if" and route.out:
            return self._inspections.get((self._what_if_flows, route.out))
        return None

    def export(self, route: Route) -> Export:
        acted = route.state != BEFORE_ACTIONS
        return Export(self.study, route.dispatch or "scacopf", route.contingency, acted)

    def check_export(self, route: Route) -> ExportCheck | None:
        """None if the route's contingency is not one of the study's."""
        if route.contingency and route.contingency not in self._own_labels:
            return None
        return self._inspections.get((check_export, self.export(route)))

    def inspection(self, contingency: str) -> Inspection:
        return self._inspections.get((self.study.inspect, contingency))

    def prefetch(self, route: Route) -> None:
        """Find the penalised states of the next rows and of the worst, which are the slowest."""
        labels = self.contingencies.index
        after = labels.get_loc(route.contingency) + 1 if route.contingency in labels else 0
        likely = [*labels[after : after + NEXT_PREFETCHED], *labels[:WORST_PREFETCHED]]
        # One that the run did not evaluate may need an NLP, and keep a request waiting for long.
        known = self.contingencies.loc[likely].dropna(subset=_PENALTIES).index
        self._inspections.prefetch((self.study.inspect, label) for label in known)
        self._inspections.prefetch((call, step) for step in self._start_state_steps)

    @cached_property
    def _start_state_steps(self) -> list[Callable[[], None]]:
        return start_state_steps(self.study)[:START_STATES_PREFETCHED]

    def _contingency_flows(self, label: str) -> OutageFlows:
        return contingency_flows(self.study, list(self.names), label)

    def _flows_before_actions(self, label: str) -> OutageFlows:
        return contingency_flows(self.study, list(self.names), label, actions=False)

    def _what_if_flows(self, out: tuple[str, ...]) -> OutageFlows:
        return what_if_flows(self.study, list(self.names), **self._ids(out))

    def _penalised_what_if(self, out: tuple[str, ...]) -> Inspection:
        return self.study.what_if(**self._ids(out))

    def _ids(self, out: tuple[str, ...]) -> dict[str, Any]:
        if unknown := [name for name in out if name not in self.elements.index]:
            raise InputError(f"{self.name} has no element {unknown[0]!r} in service.")
        chosen = self.elements.loc[list(out)]
        units, branches = (chosen["index"][chosen.kind == kind] for kind in ("unit", "branch"))
        return {
            "units": self.units.loc[units, ["bus", "unit"]].to_numpy(),
            "branches": self.branches.loc[branches, ["from_bus", "to_bus", "circuit"]].to_numpy(),
        }

    def _ranked(self) -> pd.DataFrame:
        """Failing contingencies, then unevaluated, then secure, each by its larger penalty."""
        table = self.study.contingencies.assign(place=outage_places(self.study))
        statuses = table[["acopf_status", "scacopf_status"]]
        failing = statuses.isin(FAILING).any(axis=1)
        unknown = statuses.eq("unevaluated").any(axis=1)
        penalty = table[_PENALTIES].max(axis=1)
        return table.iloc[np.lexsort((-penalty.fillna(0).round(), ~unknown | failing, ~failing))]


def _largest(elements: pd.DataFrame, column: str) -> str | None:
    running = elements[elements.in_service]
    return running.name[running[column].idxmax()] if len(running) else None
