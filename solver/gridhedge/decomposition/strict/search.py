"""A trust-region method on the base set-points, with each post-outage limit as a constraint.

The constraints are elastic, at prices that fall by tier: the outages that are to be secured, then
the other limits of those that are left, then the violations that stay. A step is judged at twice
each constraint's multiplier, and not at its elastic price, which would reject every long step.
"""

import logging
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from gridhedge.analysis.limits import bounds, tolerances
from gridhedge.analysis.outcomes import Status
from gridhedge.decomposition.strategy import Termination, describe_step
from gridhedge.decomposition.strict import tuning
from gridhedge.decomposition.strict.candidate import Candidate, Key
from gridhedge.decomposition.strict.modelling import ModelRequest
from gridhedge.decomposition.strict.pool import ModelPool
from gridhedge.decomposition.strict.problem import StrictProblem
from gridhedge.grid.limits import KINDS, Limit
from gridhedge.opf.master import MasterSolution, MasterSpec, Restart
from gridhedge.opf.security import LimitModel, controls, excess_scale
from gridhedge.runtime import logs

SECURED, HELD, STAYING = range(3)
Group = tuple[int, int]  # a contingency, and a limit or WHOLE
WHOLE = -1

_log = logging.getLogger(__name__)


class Search:
    """Call `propose`, solve, `adopt`, evaluate the `requests` into `pool`, `review`, and repeat."""

    def __init__(self, problem: StrictProblem, first: Candidate, restart: Restart) -> None:
        self.problem, self.centre, self.restart = problem, first, restart
        self.pool, self.radius = ModelPool(), tuning.FIRST_RADIUS
        self.left: set[int] = set()  # outages that it no longer tries to secure
        self.staying: set[Key] = set()  # their violations
        self.collapsed: set[int] = set()  # those of them with no sound flows to keep within limits
        self.factors: dict[int, float] = {}  # on the price of an outage, where that is not 1
        self.promised = np.inf  # by the last step, in $/h
        self.termination: Termination = "converged"
        self.before: dict[Group, float] = {}  # the excess of each group, at the last step's start
        self.predicted: dict[Group, float] = {}  # and as the master expected it at its end
        self._proposal: MasterSpec | None = None
        self._groups: dict[Key, Group] = {}
        self._merit_prices: dict[Group, float] = {}
        self._numbers: dict[Group, int] = {}
        self._objectives: list[float] = []
        self._failures, self._saturation = 0, 1.0
        self.steps = 0  # since the problem last changed

    @property
    def saturation(self) -> float:
        """How far a saturated unit's set-point may be expected to move, in p.u."""
        return self._saturation

    def requests(self) -> tuple[list[int], dict[int, ModelRequest]]:
        """The outages to evaluate before the next master, and the limits to model for any."""
        wanted, ignored = (defaultdict[int, list[int]](list) for _ in range(2))
        for listed, keys in ((wanted, self._groups), (ignored, self.staying)):
            for k, limit in sorted(keys):
                listed[k].append(limit)
        return sorted(wanted), {
            k: ModelRequest(*(np.array(each.get(k, ()), np.int64) for each in (wanted, ignored)))
            for k in wanted.keys() | ignored.keys()
        }

    def unresolved(self, candidate: Candidate) -> bool:
        """Whether it breaks a limit that the search still tries to keep."""
        return bool(candidate.doubtful() - self.left) or any(
            self._tier((k, limit)) == HELD and excess > 0 and excess > self.accepted(limit)
            for k in self.left
            for limit, excess in candidate.excess.get(k, {}).items()
        )

    @property
    def settled(self) -> bool:
        """Whether another step would gain next to nothing, by what is known of the centre."""
        if self._failures >= tuning.MAX_FAILURES:
            return True
        least = tuning.TOLERANCE * self.problem.scale(self.centre)
        return self.promised < least and not self.unresolved(self.centre)

    def begin_again(self, radius: float, centre: Candidate | None = None) -> None:
        """Old models and a small region can hold the search at a kink: shed both."""
        self.pool.forget_old()
        self.centre, self.promised, self._failures = centre or self.centre, np.inf, 0
        self.radius, self._objectives, self._saturation = radius, [], 1.0
        self.steps = 0

    def propose(self) -> MasterSpec:
        problem, centre = self.problem, self.centre
        shared = Counter(limit for _, limit in self.staying)

        def room(limit: int, tier: int) -> int:
            """Where outages had to be left, more may follow: then look at more of them."""
            return 1 if tier == STAYING else tuning.OUTAGES_A_LIMIT + shared[limit]

        models, excesses = self.pool.choose(centre, self._tier, room)
        self._groups = {
            key: (key[0], WHOLE) if self._tier(key) == SECURED else key for key in excesses
        }
        self.before = self._worst(excesses)
        for group in self.before:
            self._numbers.setdefault(group, len(self._numbers))
        stays = Counter(limit for k, limit in self.before if (k, limit) in self.staying)
        self._prices = {
            group: self._price(group) / (stays[group[1]] if group in self.staying else 1)
            for group in self.before
        }
        # The solvers are quickest where the objective is scaled by the largest multipliers.
        likely = [price for group, price in self._prices.items() if self.before[group] > 1e-2]
        likely += [price / 3 for price in centre.limit_prices.values()]
        security = replace(
            problem.security,
            models=models,
            groups={key: self._numbers[self._groups[_key(m)]] for key, m in models.items()},
            prices={self._numbers[group]: price for group, price in self._prices.items()},
            region=problem.region(centre.point, self.radius),
        )
        self._proposal = replace(
            problem.master,
            security=security,
            restart=replace(self.restart, point=centre.point),
            proximal=tuning.PROXIMAL * problem.energy_price / self.radius,
            typical_price=max(problem.energy_price, 0.3 * max(likely, default=0.0))
            / problem.case.base_mva,
        )
        return self._proposal

    def adopt(self, solution: MasterSolution, number: int) -> Candidate:
        assert self._proposal is not None and self._proposal.security is not None
        problem, self.restart, self._failures = self.problem, solution.restart, 0
        candidate = problem.candidate(solution, number)
        least = 0.05 * tuning.MODERATE_PRICE * problem.energy_price
        candidate.limit_prices = self.pool.price(solution.cut_prices, least)
        at = controls(candidate.point), candidate.flows, candidate.point.v
        excesses: dict[Key, float] = {}
        for model in self._proposal.security.models.values():
            excesses[_key(model)] = max(excesses.get(_key(model), -np.inf), model.excess(*at))
        self.expected, self.predicted = excesses, self._worst(excesses)
        multipliers: dict[Group, float] = defaultdict(float)
        for key, price in candidate.limit_prices.items():
            multipliers[self._groups[key]] += price
        floor = tuning.LEAST_MERIT_PRICE * problem.energy_price
        self._merit_prices = {
            group: min(price, 2 * multipliers[group] + floor)
            for group, price in self._prices.items()
        }
        self.promised = self._merit(self.centre, self.before) - self._merit(
            candidate, self.predicted
        )
        self.termination = "converged"
        return candidate

    def reject(self) -> None:
        """The last proposal had no answer."""
        self._failures, self.termination = self._failures + 1, "master failed"
        self.radius = max(tuning.NARROW * self.radius, tuning.LEAST_RADIUS)
        self.restart = replace(self.restart, iterate=None)

    def review(self, candidate: Candidate) -> None:
        """Judge the step to it, now that the requested outages are evaluated there."""
        centre, problem = self.centre, self.problem
        actual = {}
        for k, limit in self.before:
            known = candidate.excess.get(k, {})
            if limit == WHOLE:
                actual[k, limit] = max([0.0, *known.values()])
            else:
                actual[k, limit] = max(known.get(limit, self.predicted[k, limit]), 0.0)
        gained = self._merit(centre, self.before) - self._merit(candidate, actual)
        collapsed = any(
            outcome.reached < 1
            and k not in self.left
            and k in centre.outages
            and centre.outages[k].reached == 1
            for k, outcome in candidate.outages.items()
        )
        step = problem.length(centre.point, candidate.point)
        if gained < tuning.POOR_STEP * self.promised or collapsed:
            self.radius = tuning.NARROW * min(self.radius, max(step, self.radius / 10))
        elif gained > tuning.GOOD_STEP * self.promised:
            self.radius = min(max(self.radius, tuning.WIDEN * step), 1.0)
        taken = (
            gained >= -self.promised
            or self.promised < tuning.TOLERANCE * problem.scale(centre) > -gained
        )
        gain = f"It gained {gained:,.2f} $/h, limits included, of {self.promised:,.2f} promised"
        said = describe_step(problem.case, centre, candidate), gain
        logs.info(_log, " ".join(said) + ("." if taken else ", and is undone."))
        if taken:
            self.centre = candidate
            self._saturation = max(
                np.abs(candidate.point.p - centre.point.p).max(initial=0.0), 1e-4
            )
        self._objectives.append(self.centre.objective)
        recent = self._objectives[-tuning.SLOW_STEPS :]
        slow = np.ptp(recent) < tuning.SLOW_GAIN * problem.scale(centre)
        if (
            len(recent) == tuning.SLOW_STEPS
            and slow
            and not any(x > 1e-6 and g not in self.staying for g, x in self.predicted.items())
        ):
            self.radius = tuning.NARROW * min(self.radius, step)
        self.steps += 1
        widest = tuning.DECAY ** max(self.steps - tuning.FREE_STEPS, 0)
        self.radius = max(min(self.radius, widest), tuning.LEAST_RADIUS)

    def accepted(self, limit: int) -> float:
        """The excess that the search may leave at a limit."""
        if limit % KINDS >= Limit.SHORTFALL:
            return tuning.RESERVE_MARGIN
        one = np.array([limit])
        tolerance = tolerances(one, bounds(self.problem.case, one))[0]
        return tuning.ACCEPTED * abs(excess_scale(limit)) * float(tolerance)

    def _tier(self, key: Key) -> int | None:
        k = key[0]
        if k not in self.left:
            return SECURED
        outcome = self.centre.outages.get(k)
        if outcome and (outcome.status == Status.DIVERGED or outcome.cycled >= 0):
            self.collapsed.add(k)
        if k in self.collapsed:
            return None
        return STAYING if key in self.staying else HELD

    def _price(self, group: Group) -> float:
        problem = self.problem
        if group[1] == WHOLE:
            multiple = tuning.SECURE_PRICE * self.factors.get(group[0], 1.0)
        else:
            multiple = tuning.MODERATE_PRICE if group in self.staying else tuning.HELD_PRICE
        return min(multiple * problem.energy_price, problem.max_price)

    def _worst(self, excesses: dict[Key, float]) -> dict[Group, float]:
        worst: dict[Group, float] = {}
        for key, excess in excesses.items():
            worst[self._groups[key]] = max(worst.get(self._groups[key], 0.0), excess)
        return worst

    def _merit(self, candidate: Candidate, excesses: dict[Group, float]) -> float:
        priced = sum(self._merit_prices[group] * excess for group, excess in excesses.items())
        return self.problem.master.cost_weight * candidate.objective + priced


def _key(model: LimitModel) -> Key:
    return model.contingency, model.limit
