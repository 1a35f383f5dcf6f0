"""A trust-region method on the base set-points, with each post-outage limit as a constraint.

The constraints are elastic, at prices that fall by tier: the outages that are to be secured, then
the other limits of those that are left, then the violations that stay. A step is judged at twice
each constraint's multiplier, and not at its elastic price, which would reject every long step.
"""

import logging
from collections import Counter, defaultdict
from dataclasses import dataclass, replace

import numpy as np

from gridhedge.decomposition.strategy import Termination, describe_step
from gridhedge.decomposition.strict import tuning
from gridhedge.decomposition.strict.candidate import Candidate, Key
from gridhedge.decomposition.strict.modelling import ModelRequest
from gridhedge.decomposition.strict.pool import ModelPool
from gridhedge.decomposition.strict.problem import StrictProblem
from gridhedge.opf.master import MasterSolution, MasterSpec, Restart
from gridhedge.opf.security import LimitModel, controls
from gridhedge.runtime import logs

SECURED, HELD, STAYING = range(3)
Group = tuple[int, int]  # limits that share an elastic variable: a contingency, and one or WHOLE
WHOLE = -1

_log = logging.getLogger(__name__)


@dataclass(eq=False)
class Step:
    """A master problem and, once it is solved, what it expects."""

    models: dict[int, LimitModel]
    groups: dict[Key, Group]
    prices: dict[Group, float]
    before: dict[Group, float]  # the worst excess of each group at the centre, or zero
    after: dict[Group, float]  # the same at the master's answer, by the models
    cost_weight: float = 1.0
    unhindered: bool = False  # the trust region was wide, or did not bind

    def worst(self, excesses: dict[Key, float]) -> dict[Group, float]:
        worst: dict[Group, float] = {}
        for key, excess in excesses.items():
            worst[self.groups[key]] = max(worst.get(self.groups[key], 0.0), excess)
        return worst


class Search:
    """Call `propose`, solve, `adopt`, evaluate the `requests` into `pool`, `review`, and repeat."""

    def __init__(self, problem: StrictProblem, first: Candidate, restart: Restart) -> None:
        self.problem, self.restart, self.pool = problem, restart, ModelPool()
        self.left: set[int] = set()  # outages that it no longer tries to secure
        self.held: set[int] = set()  # those of them whose other limits it keeps
        self.staying: set[Key] = set()  # and their violations
        self.factors: dict[int, float] = {}  # on the price of an outage, where that is not 1
        self.economic = True  # else it takes the shortest steps into the limits, whatever the cost
        self.reweighted = False  # a large excess has a lower price, so that few outages keep one
        self.everyone = False  # every violated outage is in the master, and not the worst few
        self.saturation_share = 1.0  # of the last step in output, that `saturation` becomes
        self.termination: Termination = "converged"
        self.step = Step({}, {}, {}, {}, {})
        self._numbers: dict[Group, int] = {}
        self.begin_again(first, tuning.FIRST_RADIUS)

    def begin_again(self, centre: Candidate, radius: float) -> None:
        """Old models and a small region can hold the search at a kink: shed both."""
        self.pool.forget_old()
        self.centre, self.radius = centre, radius
        self.promised = np.inf  # by the last step, in $/h
        self.saturation = 1.0  # p.u. by which a saturated unit's set-point may be expected to move
        self.steps = self._failures = 0  # the first since the problem last changed
        self._objectives: list[float] = []

    def requests(self) -> tuple[list[int], dict[int, ModelRequest | None]]:
        """The outages to evaluate before the next master, and the limits to model for any."""
        wanted, ignored = (defaultdict[int, list[int]](list) for _ in range(2))
        for listed, keys in ((wanted, self.step.groups), (ignored, self.staying)):
            for k, limit in sorted(keys):
                listed[k].append(limit)
        requests: dict[int, ModelRequest | None] = {
            k: ModelRequest(
                np.array(wanted.get(k, ()), np.int64),
                np.array(ignored.get(k, ()), np.int64),
                actions=k not in self.left,  # none are listed for an outage that they do not clear
            )
            for k in wanted.keys() | ignored.keys() | self.held
        }
        return sorted(wanted), requests | dict.fromkeys(self.left - self.held)

    @property
    def within_limits(self) -> bool:
        """Whether the centre keeps every limit that the search tries to, as far as is known."""
        return not self.centre.doubtful() - self.left and not any(
            excess > 0 and (k, limit) not in self.staying and excess > self.problem.accepted(limit)
            for k in self.held
            for limit, excess in self.centre.excess.get(k, {}).items()
        )

    @property
    def failed(self) -> bool:
        return self._failures >= tuning.MAX_FAILURES

    @property
    def last_chance(self) -> bool:
        return self._failures + 1 >= tuning.MAX_FAILURES

    @property
    def settled(self) -> bool:
        """Whether another step would gain next to nothing."""
        tolerance = tuning.TOLERANCE * (1 + (self.steps / tuning.LATE_STEPS) ** 2)
        return self.promised < tolerance * self.problem.scale(self.centre) and self.within_limits

    def propose(self) -> MasterSpec:
        problem, centre = self.problem, self.centre
        crowded = Counter(limit for _, limit in self.staying)
        crowded.update(centre.outages[k].worst_limit for k in self.left if k in centre.outages)

        def room(limit: int, tier: int) -> int:
            """Where outages had to be left, more may follow: then look at more of them."""
            return 1 if tier == STAYING else tuning.OUTAGES_A_LIMIT + crowded[limit]

        models, excesses = self.pool.choose(
            centre, self._tier, room, problem.reach(self.radius), self.reweighted or self.everyone
        )
        groups = {key: key if key[0] in self.left else (key[0], WHOLE) for key in excesses}
        self.step = step = Step(models, groups, {}, {}, {})
        step.before = step.worst(excesses)
        sharing = Counter(limit for k, limit in step.before if (k, limit) in self.staying)
        for group, excess in step.before.items():
            self._numbers.setdefault(group, len(self._numbers))
            step.prices[group] = self._price(group, excess, sharing[group[1]])
        # The solvers are quickest where the objective is scaled by the largest multipliers.
        likely = [price for group, price in step.prices.items() if step.before[group] > 1e-2]
        likely += [price / 3 for price in centre.limit_prices.values()]
        typical = max(problem.energy_price, 0.3 * max(likely, default=0.0))
        proximal = tuning.PROXIMAL if self.economic else tuning.FEASIBILITY_PROXIMAL
        proximal *= problem.energy_price / self.radius
        step.cost_weight = 1.0 if self.economic else tuning.FEASIBILITY_COST_WEIGHT
        security = replace(
            problem.security,
            models=models,
            groups={key: self._numbers[groups[_key(model)]] for key, model in models.items()},
            prices={self._numbers[group]: price for group, price in step.prices.items()},
            region=problem.region(centre.point, self.radius),
            shunt_inertia=tuning.SHUNT_PROXIMAL * proximal,
        )
        return replace(
            problem.master,
            security=security,
            restart=replace(self.restart, point=centre.point),
            proximal=proximal,
            cost_weight=step.cost_weight,
            typical_price=typical / problem.case.base_mva,
        )

    def adopt(self, solution: MasterSolution, number: int) -> Candidate:
        problem, step, self.restart = self.problem, self.step, solution.restart
        self._failures, self.termination = 0, "converged"
        candidate = problem.candidate(solution, number)
        least = 0.05 * tuning.MODERATE_PRICE * problem.energy_price
        candidate.limit_prices = self.pool.price(solution.cut_prices, least)
        at = controls(candidate.point), candidate.flows, candidate.point.v
        excesses: dict[Key, float] = {}
        for model in step.models.values():
            excesses[_key(model)] = max(excesses.get(_key(model), 0.0), model.excess(*at))
        step.after = step.worst(excesses)
        length = problem.length(self.centre.point, candidate.point)
        step.unhindered = self.radius >= tuning.WIDE_RADIUS or length < 0.9 * self.radius
        multipliers: dict[Group, float] = defaultdict(float)
        for key, price in candidate.limit_prices.items():
            multipliers[step.groups[key]] += price
        floor = tuning.LEAST_MERIT_PRICE * problem.energy_price
        step.prices = {
            g: min(price, 2 * multipliers[g] + floor) for g, price in step.prices.items()
        }
        self.promised = self._gain(candidate, step.after)
        # A promise grows about in proportion to a region that binds.
        wider = 1.0 if step.unhindered else max(tuning.STATIONARY_RADIUS / self.radius, 1.0)
        candidate.stationarity = wider * max(self.promised, 0.0) / problem.scale(candidate)
        return candidate

    def reject(self) -> None:
        """The last proposal had no answer."""
        self._failures, self.termination = self._failures + 1, "master failed"
        self.radius = max(tuning.NARROW * self.radius, tuning.LEAST_RADIUS)
        self.restart = replace(self.restart, iterate=None)

    def review(self, candidate: Candidate) -> None:
        """Judge the step to it, now that the requested outages are evaluated there."""
        centre, problem, step = self.centre, self.problem, self.step
        self.held -= candidate.collapsed()  # they have no sound flows to keep within limits
        actual = self._actual(candidate)
        gained, scale = self._gain(candidate, actual), problem.scale(centre)
        length = problem.length(centre.point, candidate.point)
        if gained < tuning.POOR_STEP * self.promised:
            self.radius = tuning.NARROW * min(self.radius, max(length, self.radius / 10))
        elif gained > tuning.GOOD_STEP * self.promised:
            self.radius = min(max(self.radius, tuning.WIDEN * length), 1.0)
        taken = gained >= -max(self.promised, tuning.TOLERANCE * scale)
        gain = f"It gained {gained:,.2f} $/h, limits included, of {self.promised:,.2f} promised"
        said = describe_step(problem.case, centre, candidate), gain
        logs.info(_log, " ".join(said) + ("." if taken else ", and is undone."))
        if taken:
            moved = np.abs(candidate.point.p - centre.point.p).max(initial=0.0)
            self.centre, self.saturation = candidate, max(self.saturation_share * moved, 1e-4)
        self._objectives = [*self._objectives[1 - tuning.SLOW_STEPS :], self.centre.objective]
        slow = np.ptp(self._objectives) < tuning.SLOW_GAIN * scale
        unmet = any(x > 1e-6 and group not in self.staying for group, x in step.after.items())
        if slow and not unmet and len(self._objectives) == tuning.SLOW_STEPS:
            self.radius = tuning.NARROW * min(self.radius, length)
        self.steps += 1
        widest = tuning.DECAY ** max(self.steps - tuning.FREE_STEPS, 0)
        widest = min(widest, tuning.CHOOSING_RADIUS) if self.reweighted else widest
        self.radius = max(min(self.radius, widest), tuning.LEAST_RADIUS)

    def _actual(self, candidate: Candidate) -> dict[Group, float]:
        """Each group's excess there, or the expected one where that says nothing of the step."""
        step, centre = self.step, self.centre
        actual, fell, falls = dict(step.after), centre.collapsed(), candidate.collapsed()
        for k, limit in step.before:
            known, was = candidate.excess.get(k), centre.excess.get(k)
            if known is None or was is None:
                continue
            if (k in fell or k in falls) and (self.reweighted or k in self.left):
                continue  # its model is only a direction
            if (k in fell) != (k in falls):  # any solution is better than none
                worse = step.before[k, limit] + max([0.0, *known.values()])
                actual[k, limit] = worse if k in falls else 0.0
                continue
            if limit != WHOLE:
                actual[k, limit] = max(known.get(limit, actual[k, limit]), 0.0)
                continue
            # A limit that was broken and left out of the master is no fault of the step.
            own = (
                x for each, x in known.items() if (k, each) in step.groups or was.get(each, 0) <= 0
            )
            actual[k, limit] = max([0.0, *own])
        return actual

    def _tier(self, key: Key) -> int | None:
        if key[0] not in self.left:
            return SECURED
        return None if key[0] not in self.held else STAYING if key in self.staying else HELD

    def _price(self, group: Group, excess: float, sharing: int) -> float:
        """Violations of one limit that stay share one moderate price."""
        energy, cap = self.problem.energy_price, self.problem.max_price
        if group in self.staying:
            return min(tuning.MODERATE_PRICE * energy, cap) / sharing
        if group[1] != WHOLE:
            return min(tuning.HELD_PRICE * energy, cap)
        price = tuning.SECURE_PRICE * self.factors.get(group[0], 1.0) * energy
        return min(price / (1 + excess / tuning.LARGE_EXCESS), cap) if self.reweighted else price

    def _gain(self, candidate: Candidate, excesses: dict[Group, float]) -> float:
        step, saved = self.step, self.centre.objective - candidate.objective
        relief = sum(step.prices[g] * (step.before[g] - x) for g, x in excesses.items())
        return step.cost_weight * saved + relief


def _key(model: LimitModel) -> Key:
    return model.contingency, model.limit
