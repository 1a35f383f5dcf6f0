"""The result of a study in a sentence and a few figures."""

from typing import NamedTuple

from gridhedge.api import money, search_failure, unserved_load_warnings, verdict
from gridhedge_app.dashboard.content.cards import (
    Card,
    analysis_cards,
    cost_change,
    penalised_cards,
)
from gridhedge_app.dashboard.content.rendering import figure
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.plots.palette import DISPATCH_NAMES

MOST_NOTES = 4  # of the run's own warnings


class Headline(NamedTuple):
    sentence: str
    cards: list[Card]
    cautions: list[str]
    failure: str  # says so if the search stalled or its masters failed
    source: str  # what its figures are of


def headline(model: ViewModel) -> Headline:
    summary = model.summary
    cautions, failure = _run_cautions(model), search_failure(summary)
    if model.analysed:
        sentence, cards = verdict(summary["analysis"]), analysis_cards(model)
        source = "These figures are of plain AC power flows."
        if model.run.acopf_kind == "given":
            source += " Other views show the given dispatch as ACOPF, though it was not optimised."
        if summary["ending"] != "converged":
            failure = failure or f"The run ended early: {summary['ending']}."
        return Headline(sentence, cards, cautions, failure, source)
    source = "These figures are of the penalised state, which is not a power flow."
    cautions += _penalised_cautions(model)
    return Headline(_sentence(model), penalised_cards(model), cautions, failure, source)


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
        said = f"The given dispatch, shown as SCACOPF, fails {now:,} of {total:,} contingencies."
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
        cautions.append(f"The run's own page has {len(notes) - MOST_NOTES:,} earlier warnings.")
    return cautions + unserved_load_warnings(model.study)


def _penalised_cautions(model: ViewModel) -> list[str]:
    summary, cautions = model.summary, []
    for dispatch, figures in (("acopf", summary["acopf"]), ("scacopf", summary)):
        name = DISPATCH_NAMES[dispatch]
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
