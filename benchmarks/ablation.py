"""The paper's method, then each addition in turn, each confirmed by the referee.

python benchmarks/ablation.py [CASE ...] [--time-limit SECONDS] [--skip N]
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import gridhedge
from common import case_folder, print_heading, print_row, verdict
from gridhedge.api.runs import penalised
from gridhedge.cluster.connection import connect
from gridhedge.contingency.evaluator import CutRequest, Effort, Evaluation
from gridhedge.decomposition.bundle import BundleStrategy
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.decomposition.inherited_overloads import InheritedOverloads
from gridhedge.decomposition.strategy import MasterStrategy
from gridhedge.decomposition.surrogates import SurrogateStrategy
from gridhedge.grid.case import Case
from gridhedge.opf.master import MasterSpec
from gridhedge.scheduling.coordinator import Coordinator
from gridhedge.scheduling.settings import Settings


class ExactSurrogates(SurrogateStrategy):
    """Surrogates fitted to the evaluator's exact penalty."""

    def learn(self, dispatch: Dispatch, evaluation: Evaluation) -> None:
        super().learn(dispatch, replace(evaluation, recourse=evaluation.summary.penalty))


class NoStateStarts(BundleStrategy):
    def cut_requests(self, contingencies: Sequence[int]) -> dict[int, CutRequest]:
        return {
            k: replace(r, state_start=None) for k, r in super().cut_requests(contingencies).items()
        }


class NoProximalTerm(NoStateStarts):
    def propose(self, best: Dispatch, inherited: InheritedOverloads | None = None) -> MasterSpec:
        return replace(super().propose(best, inherited), proximal=0.0)


STEPS: Mapping[str, tuple[Callable[[Case, float], MasterStrategy], Effort, bool]] = {
    "the paper's method": (SurrogateStrategy, Effort.PAPER, False),
    "with power flows first": (ExactSurrogates, Effort.STANDARD, False),
    "cuts and exact penalties, in place of surrogates": (NoProximalTerm, Effort.STANDARD, False),
    "with the proximal term": (NoStateStarts, Effort.STANDARD, False),
    "with warm starts": (BundleStrategy, Effort.STANDARD, False),
    "with the last NLP phase (the default)": (BundleStrategy, Effort.STANDARD, True),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["network01", "02R_s15"])
    parser.add_argument("--time-limit", type=float, default=600.0)
    parser.add_argument(
        "--skip", type=int, default=0, help="leave out this many of the first steps"
    )
    chosen = parser.parse_args()
    settings = Settings(time_limit=chosen.time_limit)
    print_heading("Case", "Method", "Score", "Master solves", "Seconds", "Referee")
    for name in chosen.cases:
        folder = case_folder(name)
        case = gridhedge.read(folder)
        for title, (strategy, effort, polish) in list(STEPS.items())[chosen.skip :]:
            plan = replace(
                penalised.coordinator_for(case, settings).plan, effort=effort, polish=polish
            )
            coordinator = Coordinator(case, plan, strategy(case, plan.weight))
            study = penalised.run(coordinator, settings, connect(), time.monotonic())
            result = study.summary
            with tempfile.TemporaryDirectory() as out:
                study.write_solution_files(out)
                judged = verdict(folder, Path(out), result["objective"])
            print_row(
                name, title, result["objective"], result["rounds"], round(result["seconds"]), judged
            )


if __name__ == "__main__":
    main()
