"""Post-outage states on demand. Those that are not stored are solved again."""

from gridhedge.contingency.evaluator import Effort, Evaluator
from gridhedge.contingency.summary import Source
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.grid.network import Network
from gridhedge.runtime.native import NATIVE_LOCK
from gridhedge.scoring.penalties import Assessment, assess


def state_after(
    evaluator: Evaluator, dispatch: Dispatch, network: Network, contingency: int | None
) -> tuple[Assessment, Source]:
    """The state that was scored. An unevaluated or unlisted outage is solved now."""
    if contingency is not None and contingency in dispatch.states:
        return assess(network, dispatch.states[contingency]), Source(
            dispatch.summaries[contingency].source
        )
    shunt_start = None if contingency is None else dispatch.shunt_starts.get(contingency)
    with NATIVE_LOCK:
        evaluator.precision = dispatch.precision_of(contingency)
        return evaluator.best_state(
            network, dispatch.base, effort_for(dispatch, contingency), shunt_start=shunt_start
        )


def effort_for(dispatch: Dispatch, contingency: int | None) -> Effort:
    """The effort needed to reproduce a state that is not stored."""
    known = None if contingency is None else dispatch.summaries.get(contingency)
    if known is None:
        return Effort.STANDARD
    return Effort.NONE if known.source == Source.FALLBACK else Effort.FAST
