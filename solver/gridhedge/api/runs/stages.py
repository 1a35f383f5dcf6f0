"""The searches of one strict study, each with more freedom than the one before.

The best answer on whole steps is kept, so naming controls or allowing actions never does worse.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from gridhedge.analysis.outcomes import Status
from gridhedge.decomposition.strict.candidate import Candidate, Key
from gridhedge.decomposition.strict.problem import StrictProblem
from gridhedge.decomposition.strict.trials import Verdict
from gridhedge.decomposition.strict.tuning import MOST_RELIEVED
from gridhedge.errors import SolveError
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.opf.master import MasterSpec
from gridhedge.opf.rounding import Movable, at_the_file, decisions, move_price, roundings
from gridhedge.opf.security import Security
from gridhedge.scheduling.strict import StrictRun
from gridhedge.scoring.score import generation_cost

# Each search has its share of the time that is left, and hands on what it does not use.
SEARCH_SHARE, CORRECTIVE_SHARE, ROUNDING_SHARE = 1.0, 1.5, 0.4


@dataclass(frozen=True, eq=False)
class Stage:
    case: Case
    security: Security
    start: OperatingPoint | None
    share: float  # of the time that is left
    known: Mapping[int, Verdict] | None = None  # outages that are not tried again


class Stages:
    """`search` runs one stage. It gives None if the study was stopped, or is out of time."""

    def __init__(
        self, case: Case, security: Security, search: Callable[[Stage], StrictRun | None]
    ) -> None:
        self._case, self._security, self._search = case, security, search
        self._movable = decisions(case, case.operation.controls if case.operation else ())
        self._rounding = 2 * ROUNDING_SHARE * bool(self._movable)
        self._shares = SEARCH_SHARE + (SEARCH_SHARE + self._rounding) * bool(self._movable)
        searches = 1 + bool(self._movable)  # with actions: of the units alone, and of the controls
        self._shares += (searches * CORRECTIVE_SHARE + self._rounding) * case.corrective
        self.answers: list[StrictRun] = []  # those on whole steps
        self.preventive: StrictRun | None = None  # the best with no actions, in a corrective study
        self.secured_preventively = 0

    @property
    def best(self) -> StrictRun:
        return min(self.answers, key=_merit)

    @property
    def cheapest(self) -> Candidate:
        """The ACOPF dispatch, at the best of the settings that the searches were held to."""
        alike = [
            x.first for x in self.answers if x.first and _merit(x)[:2] == _merit(self.best)[:2]
        ]
        least = min(each.objective for each in alike)
        return next(each for each in alike if each.objective <= least + 1e-6 * abs(least))

    def relieved(self, answer: Candidate) -> list[Key]:
        """The limits that bound or were broken with no equipment moved, and that it keeps."""
        if not (self._movable and self.answers):
            return []
        plain, kept = self.answers[0].incumbent, answer.outages.keys() - answer.insecure()
        broken = [(k, plain.outages[k].worst_limit) for k in sorted(plain.insecure())]
        keys = [*broken, *sorted(plain.limit_prices, key=lambda key: -plain.limit_prices[key])]
        return [key for key in dict.fromkeys(keys) if key[0] in kept][:MOST_RELIEVED]

    def run(self, start: OperatingPoint | None) -> None:
        case = self._case
        preventive = replace(case, operation=None) if case.corrective else case
        if (first := self._stage(preventive, (), start, SEARCH_SHARE)) is None:
            raise SolveError("The run ended before it had a dispatch. Allow more time.")
        self.answers.append(first)
        if self._movable:
            assert first.first is not None
            energy = StrictProblem(case, MasterSpec()).priced_at(first.first.point).energy_price
            price = move_price(case, first.first.objective, energy)
            self._security = replace(self._security, move_price=price)
            self._with_controls(preventive, SEARCH_SHARE)
        if case.corrective:
            self.preventive, self.secured_preventively = self.best, _secured(self.best)
            if self._movable and case.operation:
                plain = replace(case, operation=replace(case.operation, controls=()))
                if units := self._stage(plain, (), first.incumbent.point, CORRECTIVE_SHARE):
                    self.answers.append(units)
            self._with_controls(case, CORRECTIVE_SHARE)
            kept = self.preventive  # fewer moves are no reason to cost more than it does
            self.answers = [x for x in self.answers if not (x.case.corrective and _dearer(x, kept))]

    def _with_controls(self, case: Case, share: float) -> None:
        relaxed = self._stage(case, self._movable, self.best.incumbent.point, share)
        shares_after = self._shares - self._rounding
        if relaxed:
            point, left = relaxed.incumbent.point, relaxed.incumbent.doubtful()
            known = {k: x for k, x in relaxed.verdicts.items() if k in left and x.reason != "time"}
            ways, count = roundings(self._movable, point), len(self.answers)
            for fixed in (x for x in ways if case.corrective or not at_the_file(x)):
                rounded = self._stage(case, fixed, point, ROUNDING_SHARE, known)
                self.answers += [rounded] if rounded else []
            stepped = any(len(each.steps) for each in self._movable)
            in_vain = not case.corrective and ways and all(map(at_the_file, ways))
            if len(self.answers) == count and not (stepped or in_vain):
                self.answers.append(relaxed)
        self._shares = shares_after

    def _stage(
        self,
        case: Case,
        movable: Movable,
        start: OperatingPoint | None,
        share: float,
        known: Mapping[int, Verdict] | None = None,
    ) -> StrictRun | None:
        security = replace(self._security, movable=movable)
        run = self._search(Stage(case, security, start, min(share / self._shares, 1.0), known))
        self._shares = max(self._shares - share, 1e-9)
        return (
            run if run and run.has_result and (run.incumbent.analysis or not self.answers) else None
        )


def _dearer(run: StrictRun, other: StrictRun) -> bool:
    own, theirs = (generation_cost(x.case, x.incumbent.point) for x in (run, other))
    return run.case.has_costs and own > theirs and _merit(run)[:3] == _merit(other)[:3]


def _secured(run: StrictRun) -> int:
    return len(run.incumbent.outages) - len(run.incumbent.insecure())


def _merit(run: StrictRun) -> tuple[float, ...]:
    """A sort key, best first."""
    answer = run.incumbent
    base = answer.analysis.base.status if answer.analysis else Status.DIVERGED
    return run.search is None, max(base, Status.LOAD_LOST), -_secured(run), answer.objective
