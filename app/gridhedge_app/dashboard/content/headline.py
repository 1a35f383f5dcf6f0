"""The result of a study in a sentence and a few figures."""

import math
from typing import Any, NamedTuple

from gridhedge.api import search_failure
from gridhedge_app.dashboard.content.rendering import figure
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.plots.palette import DISPATCH_NAMES

MOST_NOTES = 4  # of the run's own warnings


class Card(NamedTuple):
    title: str
    values: list[str]  # one, or ACOPF's and SCACOPF's
    unit: str
    note: str
    caution: bool = False


class Headline(NamedTuple):
    sentence: str
    cards: list[Card]
    cautions: list[str]
    failure: str  # says so if the search stalled or its masters failed


def headline(model: ViewModel) -> Headline:
    after, before, table = model.summary, model.summary["acopf"], model.contingencies
    both, total = (before, after), after["contingencies"]
    extra = after["cost"] - before["cost"]
    ratio = extra / abs(before["cost"]) if before["cost"] else math.nan
    share = figure(ratio, "+.1%" if abs(ratio) >= 0.01 or not ratio else "+.3%")
    unsolved = [int(table[f"{name}_status"].eq("unsolved").sum()) for name in DISPATCH_NAMES]
    partial = any(each["unevaluated"] for each in both)

    def worst(column: str) -> list[str]:
        values = (table[f"{name}_{column}"].max() for name in DISPATCH_NAMES)
        return [figure(value, ".1f" if 0.05 < value < 10 else ",.0f") for value in values]

    cards = [
        Card(
            "Cost of security",
            [figure(extra, "+,.0f") if after["evaluated"] else figure(None)],
            "$/h",
            f"{share if after['evaluated'] else 'unknown,'} on {figure(before['cost'])} $/h",
        ),
        Card(
            "Insecure contingencies",
            [figure(each["insecure"] if each["evaluated"] else None) for each in both],
            "",
            "with {} and {} unsolved".format(*unsolved)
            if any(unsolved)
            else ("of those evaluated" if partial else f"of {total:,}"),
        ),
        Card("Power at risk", worst("imbalance_mw"), "MW", "most shed in one outage"),
        Card("Worst overload", worst("overload_mva"), "MVA", "after any outage"),
        Card(
            "Score, at least" if partial else "Score",
            [figure(each["objective"]) for each in both],
            "$/h",
            _score_note(after),
        ),
    ]
    if partial:
        counts = [figure(each["unevaluated"]) for each in both]
        cards[3] = Card("Not evaluated", counts, "", f"of {total:,}", caution=True)
    sentence = _sentence(model, extra, share.lstrip("+"))
    return Headline(sentence, cards, _cautions(model), search_failure(after))


def _score_note(summary: dict[str, Any]) -> str:
    if summary["lower_bound"] is None:
        return "cost plus weighted penalties"
    bound = f"lower bound {figure(summary['lower_bound'])}"
    return bound if summary["gap"] is None else f"{bound}, a gap of {figure(summary['gap'], '.2%')}"


def _sentence(model: ViewModel, extra: float, share: str) -> str:
    after, before = model.summary, model.summary["acopf"]
    total, was, now = after["contingencies"], before["insecure"], after["insecure"]
    kind = model.run.acopf_kind
    if not total:
        return f"The case lists no contingencies, so both dispatches are the {kind} one."
    if not after["evaluated"]:
        opening = "This is the cheapest dispatch."
        if after["method"] != "acopf":
            opening = "The run ended early."
        return f"{opening} None of its {total:,} contingencies was evaluated."
    if after["unevaluated"]:
        return (
            f"The run ended with {after['unevaluated']:,} of {total:,} contingencies not "
            f"evaluated, and {now:,} of the other {after['evaluated']:,} insecure."
        )
    if after["method"] == "screen":
        return (
            f"The given dispatch, shown as SCACOPF, fails {now:,} of {total:,} contingencies. It "
            f"costs {figure(abs(extra))} $/h {'less' if extra < 0 else 'more'} than ACOPF."
        )
    if not (was or now or before["unevaluated"]):
        return f"The {kind} dispatch already survives all {total:,} contingencies."
    if after["objective"] == before["objective"]:
        return (
            f"The run verified nothing better than the {kind} dispatch, which fails {now:,} of "
            f"{total:,} contingencies."
        )
    price = f"Security costs {figure(extra)} $/h, or {share}."
    failed = f"{'at least ' * bool(before['unevaluated'])}{was:,}"
    if not now:
        return f"{price} All {total:,} contingencies are now secure, where {failed} were not."
    change = "fall" if now < was else "go"
    return f"{price} Insecure contingencies {change} from {failed} to {now:,} of {total:,}."


def _cautions(model: ViewModel) -> list[str]:
    summary, notes = model.summary, model.run.notes
    cautions = list(notes[-MOST_NOTES:])
    if len(notes) > MOST_NOTES:
        cautions.append(f"The run's own page has {len(notes) - MOST_NOTES:,} earlier warnings.")
    for dispatch, figures in (("acopf", summary["acopf"]), ("scacopf", summary)):
        name = DISPATCH_NAMES[dispatch]
        if not figures["feasible"]:
            cautions.append(f"{name} breaks a hard limit or a control law, so it is infeasible.")
        if dispatch in model.run.insecure_base:
            cautions.append(
                f"{name} has imbalance or overload before any outage: a penalty of "
                f"{figure(figures['base_penalty'])} $/h."
            )
    if summary["unevaluated"]:
        cautions.append(
            "A contingency that was not evaluated may be insecure, and the score leaves it out."
        )
    lost = model.contingencies.scacopf_lost_load_mw
    if cut := int((lost > 0).sum()):
        cautions.append(
            f"{cut:,} of the outages cut off load, up to {figure(lost.max(), ',.1f')} MW. No "
            "dispatch can save it, so it counts as neither insecure nor at risk."
        )
    return cautions
