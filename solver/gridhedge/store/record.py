"""Everything that a study stores."""

from collections.abc import Sequence
from dataclasses import dataclass

from gridhedge.analysis.outcomes import Outcomes
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.decomposition.strict.findings import Findings
from gridhedge.grid.case import Case
from gridhedge.scheduling.progress import TaskSpan
from gridhedge.scheduling.settings import Settings


@dataclass(frozen=True, eq=False)
class Record:
    case: Case
    settings: Settings
    acopf: Dispatch
    scacopf: Dispatch
    seconds: float
    ending: str  # "converged", "time limit", "stopped", "cluster lost", or "unfinished"
    rounds: int = 0
    notes: Sequence[str] = ()
    history: Sequence[tuple[float, float]] = ()  # seconds, and the best verified score by then
    timeline: Sequence[TaskSpan] = ()
    lower_bound: float | None = None  # on the score of any dispatch
    # "converged", "stalled", "master failed", "interrupted", "no search", or in format 2 "unknown"
    termination: str = "unknown"
    stationarity: float | None = None  # the share of the objective that the last model promised
    # The plain power flows, where the run made them, and what strict security found.
    acopf_analysis: Outcomes | None = None
    scacopf_analysis: Outcomes | None = None
    findings: Findings | None = None

    @property
    def dispatches(self) -> dict[str, Dispatch]:
        return {"acopf": self.acopf, "scacopf": self.scacopf}

    @property
    def analyses(self) -> dict[str, Outcomes | None]:
        return {"acopf": self.acopf_analysis, "scacopf": self.scacopf_analysis}

    @property
    def penalised(self) -> bool:
        """Whether its result is a score. That of a strict study or an analysis is power flows."""
        return self.findings is None and self.settings.method != "analyse"

    def has_power_flows(self, dispatch: str) -> bool:
        """Whether it stores one for every outage."""
        analysis = self.analyses[dispatch]
        return analysis is not None and len(analysis.outages) == len(self.case.outages)

    @property
    def conclusive(self) -> bool:
        """Whether the answer met every contingency, and is known to be no worse than ACOPF."""
        if not self.penalised:
            return self.has_power_flows("scacopf")
        weight, acopf = self.settings.weight(self.case), self.acopf
        proven = acopf.complete or self.scacopf.merit(weight) <= acopf.merit(weight)
        return self.scacopf.complete and proven

    @property
    def acopf_kind(self) -> str:
        """What the ACOPF dispatch may be called. Only a solve that converged gives prices."""
        if self.acopf_analysis and (self.acopf_analysis.as_filed or not self.findings):
            return "given"
        return "unconverged" if self.acopf.prices is None else "cheapest"

    @property
    def acopf_seconds(self) -> float:
        """When the ACOPF dispatch had met every contingency."""
        return self.history[0][0] if self.history and self.acopf.complete else self.seconds
