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
        self._masters = 0
        self._broken_at: dict[Key, int] = {}  # the last master at which each was broken, or bound

    def add(self, candidate: Candidate, k: int, models: Iterable[LimitModel]) -> None:
        at = controls(candidate.point), candidate.flows, candidate.point.v
        new = {model.limit: model for model in models}
        candidate.excess[k] = {limit: model.excess(*at) for limit, model in new.items()}
        own = self._made.setdefault(k, {})
        self._broken_at |= {(k, x): self._masters for x, e in candidate.excess[k].items() if e > 0}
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
        everyone: bool,
    ) -> tuple[dict[int, LimitModel], dict[Key, float]]:
        """The models for a master, by their keys, and each of their limits' excess at the centre.

        Many outages press on one limit alike. Within each `tier`, the worst few of them stand for
        all: `room(limit, tier)` says how many. A tier of None is left out, as is a limit with a
        margin beyond `reach`. `everyone` adds the worst limit of each violated outage, so that a
        limit that many break has the weight of them all.
        """
        at = controls(centre.point), centre.flows, centre.point.v
        rivals: dict[tuple[int, int], list[tuple[float, int]]] = defaultdict(list)
        for k, own in self._made.items():
            exact = centre.excess.get(k)
            for limit, made in list(own.items()):
                binds = any(each.binding for each in made)
                made[:] = [
                    each
                    for each in made
                    if (each is made[-1] and (each.broken or not exact or limit not in exact))
                    or each.at == centre.number
                    or ((each.binding or (each.broken and binds)) and each.age < tuning.MAX_AGE)
                ] or made[-1:]
                outdated = exact is not None and limit not in exact and made[-1].at < centre.number
                if outdated or (which := tier((k, limit))) is None:
                    del own[limit]
                    continue
                excess = exact[limit] if exact and limit in exact else made[-1].model.excess(*at)
                rivals[limit, which].append((-excess, k))
        ranked, worst = [], dict[int, tuple[float, int]]()
        for (limit, _), listed in rivals.items() if everyone else ():
            for margin, k in listed:
                worst[k] = min(worst.get(k, (0.0, -1)), (margin, limit))
        added = {
            (k, worst[k][1]) for k in sorted(worst, key=worst.__getitem__)[: tuning.MOST_OUTAGES]
        }
        for (limit, which), listed in rivals.items():
            places = room(limit, which)
            for rank, (margin, k) in enumerate(sorted(listed)):
                if any(each.binding for each in self._made[k][limit]):
                    ranked.append((-1.0, margin, k, limit))
                elif rank < places and (
                    margin < reach * (rank == 0) or self._lately_broken(k, limit)
                ):
                    ranked.append((rank / places + (margin > 0), margin, k, limit))
                elif (k, limit) in added:
                    ranked.append((2.0, margin, k, limit))
                elif rank >= tuning.POOL_FACTOR * places:
                    del self._made[k][limit]
        models, excesses, entries, self._chosen = {}, {}, 0, {}
        curved: list[int] = []
        for _, margin, k, limit in sorted(ranked):
            if entries > tuning.MAX_ENTRIES:
                break
            excesses[k, limit], known = -margin, limit in centre.excess.get(k, ())
            binds = any(each.binding for each in self._made[k][limit])
            for slot, kept in enumerate(reversed(self._made[k][limit][-_SLOTS:])):
                key, model = self._numbers[k, limit] * _SLOTS + slot, kept.model
                # The problem is not convex, so an old model may overstate the excess here. Actions
                # may win a margin at any one limit, though not at all those of a joint cut.
                most = max([0.0, *centre.excess[k].values()]) if known and model.joint else -margin
                if known and (over := model.excess(*at) - most) > 0:
                    model = replace(model, bound=model.bound + over / excess_scale(limit))
                # Only a flow that binds, and only in its newest model, is worth its curvature.
                if model.direction is None and (
                    slot or not binds or len(curved) >= tuning.MOST_CURVED
                ):
                    value = model.value(*at)
                    model = replace(model, direction=value / abs(value) if value else 1 + 0j)
                elif model.direction is None:
                    curved.append(key)
                models[key], self._chosen[key] = model, kept
                entries += len(model.columns)
        return dict(sorted(models.items())), excesses

    def _lately_broken(self, k: int, limit: int) -> bool:
        return self._masters - self._broken_at.get((k, limit), -tuning.MAX_AGE) < tuning.MAX_AGE

    def price(self, prices: dict[int, float], least: float) -> dict[Key, float]:
        """Mark the chosen models that bind, and return the price of each of their limits."""
        total: dict[Key, float] = defaultdict(float)
        self._masters += 1
        for own in self._made.values():
            for made in (each for listed in own.values() for each in listed):
                made.binding, made.age = False, made.age + 1
        for key, made in self._chosen.items():
            if prices[key] > least:
                made.binding = True
                self._broken_at[made.model.contingency, made.model.limit] = self._masters
                total[made.model.contingency, made.model.limit] += prices[key]
        return dict(total)

    def forget_old(self) -> None:
        for own in self._made.values():
            for made in (each for listed in own.values() for each in listed):
                made.age = tuning.MAX_AGE
