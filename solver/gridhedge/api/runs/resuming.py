"""What a resumed run began with, and whether a later result is better."""

from dataclasses import dataclass, replace

import numpy as np

from gridhedge.analysis.outcomes import Status
from gridhedge.decomposition.strict.trials import Verdict
from gridhedge.grid.case import Case
from gridhedge.scheduling.settings import Settings
from gridhedge.store.packing import differences
from gridhedge.store.record import Record

SAME_COST = 1e-6  # the share of a cost within which two solves differ by their tolerance alone
KEPT = "The run found nothing better than the dispatch that it resumed, so that one is kept."


@dataclass(frozen=True)
class Resumed:
    """`same_problem` says that the stored results answer what this run is asked."""

    record: Record
    same_problem: bool
    notes: list[str]

    @classmethod
    def of(cls, record: Record, case: Case, settings: Settings) -> "Resumed":
        stored, changed = record.settings, differences(case, record.case)
        alike = all(
            getattr(stored, name) == getattr(settings, name)
            for name in ("security", "security_weight", "max_price")
        )
        notes = []
        if changed and stored.security == settings.security == "strict":
            notes.append(
                f"The run that is resumed had other {' and '.join(changed)}, so its dispatch is "
                "analysed again."
            )
        return cls(record, alike and not changed, notes)

    def is_superseded_by(self, result: Record) -> bool:
        """Whether the checkpoint may go, once this result of its problem is stored."""
        if result.findings or result.ending == "converged":
            return True
        weight = result.settings.weight(result.case)
        earlier = self.record.scacopf.merit(weight)  # a lower bound, if it is not verified
        return result.scacopf.complete and result.scacopf.merit(weight) <= earlier


def is_better(earlier: Record, later: Record) -> bool:
    """Of two strict records. On a tie, only a run that converged replaces the earlier one."""
    if _security(earlier) != _security(later):
        return _security(earlier) < _security(later)
    saving, noise = earlier.scacopf.cost - later.scacopf.cost, SAME_COST * abs(later.scacopf.cost)
    return saving < (-noise if later.ending == "converged" else noise)


def with_reasons_of(other: Record, record: Record) -> Record:
    """Fill in the reasons that a strict record lacks, where the other's hold for it too."""
    assert record.findings is not None and other.findings is not None
    left = [each.contingency for each in record.findings.unsecured]
    known: dict[int, Verdict] = {
        each.contingency: each
        for each in other.findings.unsecured
        if each.reason != "time" and not np.isin(each.against, left).any()
    }
    unsecured = tuple(
        known.get(each.contingency, each) if each.reason == "time" else each
        for each in record.findings.unsecured
    )
    return replace(record, findings=replace(record.findings, unsecured=unsecured))


def _security(record: Record) -> tuple[int, int]:
    """A sort key, best first: the base case's status, and then the outages that are secured."""
    analysis = record.scacopf_analysis
    assert analysis is not None
    secured = sum(each.secure for each in analysis.outages.values())
    return max(analysis.base.status, Status.LOAD_LOST), -secured
