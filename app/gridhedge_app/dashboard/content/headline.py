"""The result of a study in a sentence and a few figures."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from gridhedge.api import is_within_limits, money, search_failure, unserved_load_warnings, verdict
from gridhedge_app.dashboard.content.cards import (
    Card,
    cost_change,
    flow_cards,
    penalised_cards,
)
from gridhedge_app.dashboard.content.rendering import figure
from gridhedge_app.dashboard.state.flow_results import FlowResults
from gridhedge_app.dashboard.state.view_model import ViewModel

MOST_NOTES = 4  # of the run's own warnings
_EARLY = {
    "stopped": "The run was stopped before it finished.",
    "time limit": "The run ran out of time before it finished.",
    "cluster lost": "The run lost its cluster before it finished.",
}
_TONES = {"Secure": "good", "Not secure": "bad"}


class Headline(NamedTuple):
    word: str  # the verdict of the power flows, if the figures are theirs
    tone: str
    sentence: str
    cards: list[Card]
    names: list[str]  # of the dispatches
    cautions: list[str]
    failure: str  # says so if the run ended early, or its search did not converge
    source: str  # what its figures are of


def flow_headline(model: ViewModel, results: FlowResults) -> Headline:
    word, sentence = "", verdict(results.summaries["scacopf"])
    if model.summary["contingencies"]:
        word, _, sentence = sentence.partition(". ")
    return Headline(
        word,
        _TONES.get(word, "caution"),
        sentence,
        flow_cards(model, results),
        list(model.names.values()),
        _run_cautions(model),
        early_end(model.summary),
        "",
    )


def penalised_headline(model: ViewModel) -> Headline:
    return Headline(
        "",
        "",
        _sentence(model),
        penalised_cards(model),
        list(model.names.values()),
        _run_cautions(model) + _penalised_cautions(model),
        early_end(model.summary),
        "These figures are of the penalised state, which is not a power flow.",
    )


def early_end(summary: Mapping[str, Any]) -> str:
    if summary["ending"] == "converged":
        return search_failure(summary)
    return _EARLY.get(summary["ending"], "The run did not finish.")


def _sentence(model: ViewModel) -> str:
    after, before = model.summary, model.summary["acopf"]
    (extra, share), priced = cost_change(after), not after["costs_invented"]
    total, was, now = after["contingencies"], before["insecure"], after["insecure"]
    kind = model.run.acopf_kind
    if not total:
        return f"The case lists no contingencies, so both dispatches are the {kind} one."
    if not after["evaluated"]:
        opening = f"This is the {kind} dispatch."
        if after["method"] != "acopf":
            opening = "The run ended early."
        return f"{opening} None of its {total:,} contingencies was evaluated."
    if after["unevaluated"]:
        return (
            f"The run ended with {after['unevaluated']:,} of {total:,} contingencies not "
            f"evaluated, and {now:,} of the other {after['evaluated']:,} insecure."
        )
    if after["method"] == "screen":
        said = f"The given dispatch fails {now:,} of {total:,} contingencies."
        cost = f" It costs {figure(abs(extra))} $/h {'less' if extra < 0 else 'more'} than ACOPF."
        return said + cost * priced
    if not (was or now or before["unevaluated"]):
        return f"The {kind} dispatch already survives all {total:,} contingencies."
    if after["objective"] == before["objective"]:
        return (
            f"The run verified nothing better than the {kind} dispatch, which fails {now:,} of "
            f"{total:,} contingencies."
        )
    price = f"Security costs {figure(extra)} $/h, or {share.lstrip('+')}. " * priced
    failed = f"{'at least ' * bool(before['unevaluated'])}{was:,}"
    if not now:
        return f"{price}All {total:,} contingencies are now secure, where {failed} were not."
    change = "fall" if now < was else "go"
    return f"{price}Insecure contingencies {change} from {failed} to {now:,} of {total:,}."


def _run_cautions(model: ViewModel) -> list[str]:
    notes = model.run.notes
    cautions = list(notes[-MOST_NOTES:])
    if len(notes) > MOST_NOTES:
        cautions.append(f"The Export page has {len(notes) - MOST_NOTES:,} earlier warnings.")
    return cautions + unserved_load_warnings(model.study)


def _penalised_cautions(model: ViewModel) -> list[str]:
    summary, cautions = model.summary, []
    if (flows := summary.get("analysis")) and not is_within_limits(flows):
        cautions.append(f"In power flows: {verdict(flows)}")
    for dispatch, name in model.names.items():
        figures = summary["acopf"] if dispatch == "acopf" else summary
        if not figures["feasible"]:
            cautions.append(f"{name} breaks a hard limit or a control law, so it is infeasible.")
        if dispatch in model.run.insecure_base:
            cautions.append(
                f"{name} has imbalance or overload before any outage: a penalty of "
                f"{figure(figures['base_penalty'])} {money(summary['costs_invented'])}."
            )
    if summary["unevaluated"]:
        cautions.append(
            "A contingency that was not evaluated may be insecure, and the score leaves it out."
        )
    if (model.contingencies.scacopf_lost_load_mw > 0).any():
        cautions.append("Load that is cut off counts as neither insecure nor at risk.")
    return cautions
