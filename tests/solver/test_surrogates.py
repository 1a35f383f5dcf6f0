"""When the paper's surrogates fall, and when its loop ends."""

import pytest

from gridhedge.contingency.evaluator import Effort, Evaluator
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.decomposition.surrogates import SurrogateStrategy
from gridhedge.decomposition.tuning import FALL, IDLE_FALLS
from gridhedge.grid.case import Outage
from gridhedge.opf.master import solve_master
from grids import build, line


class Rounds:
    """Real masters and NLPs on two lines, of which each overloads if the other is lost. The
    expected scores are made up."""

    def __init__(self):
        ends = {"emergency_rating": 0.6, "series": -1000j}
        units = [{"price": 10}, {"bus": 1, "price": 30, "droop": 0, "q_min": 0, "q_max": 0}]
        outages = [Outage(f"L{e}", branches=(e,)) for e in (0, 1)]
        self.case = build([{}, {"load": 1.0}], units, [line(0, 1, **ends)] * 2, outages)
        self.strategy, self.estimates = SurrogateStrategy(self.case, 50.0), {}
        self.spec = self.strategy.first()

    def go_on(self, score, outages=(0,)):
        solution = solve_master(self.case, self.spec)
        dispatch = Dispatch(self.case, solution.point, len(self.estimates))
        self.strategy.adopt(solution, dispatch)
        for k in outages:
            evaluation = Evaluator(self.case).evaluate(dispatch.base, k, Effort.PAPER)
            self.strategy.learn(dispatch, evaluation)
        self.estimates[dispatch.number] = score
        if goes_on := self.strategy.can_improve(self.estimates):
            self.spec = self.strategy.propose(dispatch)
        return goes_on

    @property
    def coefficient(self):
        return self.spec.surrogates[0].coefficient


def test_falls_go_on_while_they_pay_though_the_acopf_dispatch_looks_better():
    rounds = Rounds()
    assert rounds.go_on(1000.0)  # it has yet to meet its worst outages
    first = rounds.coefficient
    assert all(rounds.go_on(score) for score in (5000.0, 4000.0, 3000.0, 2000.0))
    assert rounds.coefficient == pytest.approx(first * FALL**4)


def test_falls_end_once_they_do_not_pay():
    rounds = Rounds()
    assert all(rounds.go_on(5000.0) for _ in range(1 + IDLE_FALLS))
    assert not rounds.go_on(5000.0)
    assert rounds.strategy.termination == "converged"


def test_the_round_that_hedges_a_new_outage_is_followed_by_falls():
    rounds = Rounds()
    assert all(rounds.go_on(5000.0) for _ in range(1 + IDLE_FALLS))
    assert not rounds.go_on(5000.0)
    acopf = Dispatch(rounds.case, solve_master(rounds.case, rounds.strategy.first()).point, 0)
    rounds.strategy.learn(acopf, Evaluator(rounds.case).evaluate(acopf.base, 1, Effort.PAPER))
    assert rounds.strategy.can_improve(rounds.estimates)
    rounds.spec = rounds.strategy.propose(acopf)
    before = rounds.coefficient
    assert rounds.go_on(4000.0, outages=(0, 1))
    assert rounds.coefficient == pytest.approx(FALL * before)
