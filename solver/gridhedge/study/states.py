"""Post-outage states on demand: the stored ones, and the rest by power flow again."""

from collections.abc import Callable, Iterator
from functools import partial

from gridhedge.contingency.ladder import Effort, Ladder
from gridhedge.contingency.resting import resting_areas
from gridhedge.contingency.summary import Rung
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.decomposition.tasks import NATIVE_LOCK
from gridhedge.grid.network import Network
from gridhedge.grid.score import Assessment, assess


def state_after(
    ladder: Ladder, dispatch: Dispatch, network: Network, contingency: int | None
) -> tuple[Assessment, Rung]:
    """The state that was scored. An unevaluated or unlisted outage is solved now."""
    if contingency is not None and contingency in dispatch.states:
        return assess(network, dispatch.states[contingency]), Rung(
            dispatch.summaries[contingency].rung
        )
    remedy = None if contingency is None else dispatch.remedies.get(contingency)
    with NATIVE_LOCK:
        return ladder.climb(
            network, dispatch.base, effort_for(dispatch, contingency), remedy=remedy
        )


def preparations(ladder: Ladder, dispatch: Dispatch) -> Iterator[Callable[[], None]]:
    """Short steps that do ahead what would delay the first outage of each area."""

    def prepare(area: int | None) -> None:
        with NATIVE_LOCK:
            ladder.resting_states(dispatch.base).prepare(area)

    return (partial(prepare, area) for area in resting_areas(ladder.case))


def effort_for(dispatch: Dispatch, contingency: int | None) -> Effort:
    """The effort that finds again a state that is not stored."""
    known = None if contingency is None else dispatch.summaries.get(contingency)
    if known is None:
        return Effort.STANDARD
    return Effort.NONE if known.rung == Rung.FALLBACK else Effort.FAST
