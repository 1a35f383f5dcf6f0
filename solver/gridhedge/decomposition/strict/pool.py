"""The limit models that have been made, and the choice of those that go into a master."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import count

from gridhedge.decomposition.strict import tuning
from gridhedge.decomposition.strict.candidate import Candidate, Key
from gridhedge.opf.security import LimitModel, controls, excess_scale

_SLOTS = 16  # models of one limit and outage that may be in a master


@dataclass(eq=False)
class _Made:
    model: LimitModel
    at: int  # the candidate's number
    broken: bool  # there
    binding: bool = False
    age: int = 0


class ModelPool:
    """Where regulators or units reach a limit, a flow has a kink. So a model that binds is kept
    for a few steps beside the newer ones, as in a bundle method."""

    def __init__(self) -> None:
        self._made: dict[int, dict[int, list[_Made]]] = {}  # by contingency and limit, oldest first
        self._numbers: dict[Key, int] = defaultdict(count().__next__)
        self._chosen: dict[int, _Made] = {}

    def add(self, candidate: Candidate, k: int, models: Iterable[LimitModel]) -> None:
        at = controls(candidate.point), candidate.flows, candidate.point.v
        new = {model.limit: model for model in models}
        candidate.excess[k] = {limit: model.excess(*at) for limit, model in new.items()}
        own = self._made.setdefault(k, {})
        for limit, model in new.items():
            others = [each for each in own.get(limit, ()) if each.at != candidate.number]
            own[limit] = sorted(
                [*others, _Made(model, candidate.number, candidate.excess[k][limit] > 0)],
                key=lambda m: m.at,
            )

    def choose(
        self,
        centre: Candidate,
        tier: Callable[[Key], int | None],
        room: Callable[[int, int], int],
        reach: float,
    ) -> tuple[dict[int, LimitModel], dict[Key, float]]:
        """The models for a master, by their keys, and each of their limits' excess at the centre.

        Many outages press on one limit alike. Within each `tier`, the worst few of them stand for
        all: `room(limit, tier)` says how many. A tier of None is left out, as is a limit with a
        margin beyond `reach`.
        """
        at = controls(centre.point), centre.flows, centre.point.v
        rivals: dict[tuple[int, int], list[tuple[float, int]]] = defaultdict(list)
        for k, own in self._made.items():
            exact = centre.excess.get(k)
            for limit, made in list(own.items()):
                made[:] = [
                    each
                    for each in made
                    if (each is made[-1] and (each.broken or not exact or limit not in exact))
                    or each.at == centre.number
                    or (each.binding and each.age < tuning.MAX_AGE)
                ] or made[-1:]
                outdated = exact is not None and limit not in exact and made[-1].at < centre.number
                if outdated or (which := tier((k, limit))) is None:
                    del own[limit]
                    continue
                excess = exact[limit] if exact and limit in exact else made[-1].model.excess(*at)
                rivals[limit, which].append((-excess, k))
        ranked = []
        for (limit, which), listed in rivals.items():
            places = room(limit, which)
            for rank, (margin, k) in enumerate(sorted(listed)):
                if any(each.binding for each in self._made[k][limit]):
                    ranked.append((-1.0, margin, k, limit))
                elif rank < places and (margin < reach or self._made[k][limit][-1].broken):
                    ranked.append((rank / places + (margin > 0), margin, k, limit))
                elif rank >= tuning.POOL_FACTOR * places:
                    del self._made[k][limit]
        models, excesses, entries, self._chosen = {}, {}, 0, {}
        for _, margin, k, limit in sorted(ranked):
            if entries > tuning.MAX_ENTRIES:
                break
            excesses[k, limit], known = -margin, limit in centre.excess.get(k, ())
            for slot, kept in enumerate(reversed(self._made[k][limit][-_SLOTS:])):
                key, model = self._numbers[k, limit] * _SLOTS + slot, kept.model
                # The problem is not convex, so an old model may overstate the excess here.
                if known and (over := model.excess(*at) + margin) > 0:
                    model = replace(model, bound=model.bound + over / excess_scale(limit))
                models[key], self._chosen[key] = model, kept
                entries += len(model.columns)
        return dict(sorted(models.items())), excesses

    def price(self, prices: dict[int, float], least: float) -> dict[Key, float]:
        """Mark the chosen models that bind, and return the price of each of their limits."""
        total: dict[Key, float] = defaultdict(float)
        for own in self._made.values():
            for made in (each for listed in own.values() for each in listed):
                made.binding, made.age = False, made.age + 1
        for key, made in self._chosen.items():
            if prices[key] > least:
                made.binding = True
                total[made.model.contingency, made.model.limit] += prices[key]
        return dict(total)

    def forget_old(self) -> None:
        for own in self._made.values():
            for made in (each for listed in own.values() for each in listed):
                made.age = tuning.MAX_AGE
