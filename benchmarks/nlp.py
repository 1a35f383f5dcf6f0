"""Speed of the NLPs, as ratios of processor time in one run.

python benchmarks/nlp.py acopf [CASE ...]     against plain Ipopt, and where the time goes
python benchmarks/nlp.py replay [CASE ...]    the masters and contingency NLPs of a real run
"""

import argparse
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from distributed import Client

import gridhedge
from common import case_folder, print_heading, print_row
from gridhedge.contingency import crushing, evaluator
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.guess import first_guess
from gridhedge.grid.network import Network
from gridhedge.nlp import solving
from gridhedge.nlp.problem import Problem
from gridhedge.opf import master
from gridhedge.opf.master import MasterSpec, Restart, solve_master
from gridhedge.opf.state import Softness
from gridhedge.scoring.penalties import assess
from gridhedge.scoring.score import BASE_WEIGHT, generation_cost

SOLVERS = "pounce", "ipopt"
CALLBACKS = "objective", "gradient", "constraints", "jacobian", "hessian"
PLAIN = [solving.Strategy("its own start and a monotone barrier", {})]
SAMPLE = 8  # of a run's masters, and of its contingency NLPs


class Noted(Exception):
    """Ends an evaluation once its NLP is known."""


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


@contextmanager
def profile() -> Iterator[Counter]:
    """Seconds spent on evaluation and on set-up."""
    spent: Counter = Counter()

    def counted(kind: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            started = time.thread_time()
            result = function(*arguments)
            spent[kind] += time.thread_time() - started
            return result

        return call

    targets = [(Problem, name, "evaluation") for name in CALLBACKS]
    with ExitStack() as stack:
        for owner, name, kind in [*targets, (master, "master_problem", "set-up")]:
            stack.enter_context(patch.object(owner, name, counted(kind, getattr(owner, name))))
        yield spent


def score(case: Case, point: OperatingPoint) -> float:
    return generation_cost(case, point) + BASE_WEIGHT * assess(Network(case), point).penalty


def solve_once(case: Case, spec: MasterSpec, start: Restart, **how: Any) -> solving.Solution:
    problem = master.master_problem(Network(case), spec, start)[0]
    return solving.solve(problem, unit=10 * case.base_mva, warm_start=start.iterate, **how)


def plain_ipopt(case: Case, softness: Softness) -> solving.Solution:
    start = Restart(case.recorded, None, None, None)
    return solve_once(case, MasterSpec(softness, False), start, plan=PLAIN, solver="ipopt")


def acopf(cases: list[Case]) -> None:
    print_heading(
        *("Case", "Buses", "Score", "Seconds", "Iterations", "Evaluation", "Set-up"),
        *("Time over ours on Ipopt", "over plain Ipopt", "over plain Ipopt without slacks"),
    )
    for case in cases:
        with profile() as spent:
            seconds, ours = timed(partial(solve_master, case, MasterSpec()))
        others = [
            timed(partial(solve_master, case, MasterSpec(), solver="ipopt")),
            *(timed(partial(plain_ipopt, case, softness)) for softness in ("quadratic", "hard")),
        ]
        print_row(
            *(case.name, len(case.buses), score(case, ours.point) if ours.converged else "failed"),
            *(seconds, ours.iterations),
            *(f"{spent[kind] / seconds:.1%}" for kind in ("evaluation", "set-up")),
            *(seconds / theirs if result.converged else "failed" for theirs, result in others),
        )


def record(case: Case, time_limit: float) -> tuple[list[tuple], list[tuple]]:
    """An even sample of a run's warm masters, and the NLPs of the ACOPF's worst contingencies."""
    local = Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None)
    with local, patch.object(master, "master_problem", wraps=master.master_problem) as masters:
        study = gridhedge.solve(case, time_limit=time_limit, client=local, security="penalised")
    # The last problem of each master has all the limits that it needs.
    last = {id(call.args[1]): call.args[1:] for call in masters.call_args_list}
    warm = [(spec, start) for spec, start in last.values() if spec.cuts and start.iterate]

    base = assess(Network(case), solve_master(case, MasterSpec()).point)
    worst = np.argsort(-study.contingencies["acopf_penalty_usd_h"].to_numpy())[:SAMPLE]
    evaluating = evaluator.Evaluator(case)
    with patch.object(evaluator, "relax_and_crush", side_effect=Noted) as recoveries:
        for k in worst.tolist():
            with suppress(Noted):
                evaluating.evaluate(base, k, evaluator.Effort.THOROUGH)
    sample = warm[:: max(len(warm) // SAMPLE, 1)][:SAMPLE]
    return sample, [call.args[:5] for call in recoveries.call_args_list]


def compare(name: str, kind: str, ways: dict[str, list[Callable[[], Any]]]) -> None:
    """A row for each way to do the same jobs, which take turns so as to share the noise."""
    seconds, solutions = Counter(), {way: [] for way in ways}
    evaluation, solve = Counter(), solving.solve
    for jobs in zip(*ways.values(), strict=True):
        for way, job in zip(ways, jobs, strict=True):

            def kept(*arguments: Any, way: str = way, **keywords: Any) -> solving.Solution:
                solutions[way].append(solve(*arguments, **keywords))
                return solutions[way][-1]

            with profile() as spent, patch.object(solving, "solve", kept):
                seconds[way] += timed(job)[0]
            evaluation[way] += spent["evaluation"]
    for way, found in solutions.items():
        if found:
            print_row(
                *(name, kind, way, f"{sum(each.converged for each in found)} of {len(found)}"),
                f"{np.mean([each.iterations for each in found]):.1f}",
                *(seconds[way] / len(found), seconds[way] / seconds[next(iter(ways))]),
                f"{evaluation[way] / seconds[way]:.1%}",
            )


def replay(cases: list[Case], time_limit: float) -> None:
    print_heading(
        *("Case", "Problem", "Way", "Solved", "Iterations", "Seconds", "Time ratio", "Evaluation")
    )
    for case in cases:
        masters, recoveries = record(case, time_limit)
        guess = first_guess(Network(case))
        cold = [(spec, replace(start, point=guess, iterate=None)) for spec, start in masters]
        ways = {  # with no failover, so that each solver's successes are its own
            "warm, pounce": (masters, solving.QUICK, "pounce"),
            "warm, ipopt": (masters, solving.QUICK, "ipopt"),
            "cold, pounce": (cold, solving.QUICK, "pounce"),
            "cold, plain ipopt": (cold, PLAIN, "ipopt"),
        }
        jobs = {
            way: [partial(solve_once, case, *each, plan=plan, solver=solver) for each in listed]
            for way, (listed, plan, solver) in ways.items()
        }
        compare(case.name, "master", jobs)
        jobs = {
            solver: [partial(crushing.relax_and_crush, *each, solver) for each in recoveries]
            for solver in SOLVERS
        }
        with patch.object(solving, "NEARBY", solving.NEARBY[:2]):
            compare(case.name, "contingency", jobs)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=["acopf", "replay"])
    parser.add_argument("cases", nargs="*", help="competition scenarios, or case files")
    parser.add_argument("--time-limit", type=float, default=25.0, help="of each recorded run")
    options = parser.parse_args()
    usual = {
        "acopf": ["02R_s1", "06R_s25", "08R_s35", "13R_s5"],
        "replay": ["network01", "02R_s15"],
    }
    names = options.cases or usual[options.part]
    cases = [gridhedge.read(name if Path(name).is_file() else case_folder(name)) for name in names]
    for solver in SOLVERS:  # load the libraries and the kernels
        for softness in ("exact", "quadratic"):
            solve_master(cases[0], MasterSpec(softness, False), deadline=0.0, solver=solver)
    if options.part == "acopf":
        acopf(cases)
    else:
        replay(cases, options.time_limit)


if __name__ == "__main__":
    main()
