"""The figures under a study's headline."""

import math
from typing import Any, NamedTuple

from gridhedge.api import money
from gridhedge_app.dashboard.content.rendering import figure
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.plots.palette import DISPATCH_NAMES


class Card(NamedTuple):
    title: str
    values: list[str]  # one, or one for each dispatch
    unit: str
    note: str
    caution: bool = False
    labels: tuple[str, ...] = tuple(DISPATCH_NAMES.values())  # of the values


def cost_change(summary: dict[str, Any]) -> tuple[float, str]:
    """From ACOPF to SCACOPF: in $/h, and as a share in words."""
    before = summary["acopf"]["cost"]
    ratio = (summary["cost"] - before) / abs(before) if before else math.nan
    style = "+.1%" if abs(ratio) >= 0.01 or not ratio else "+.3%"
    return summary["cost"] - before, figure(ratio, style)


def penalised_cards(model: ViewModel) -> list[Card]:
    after, before, table = model.summary, model.summary["acopf"], model.contingencies
    both, total = (before, after), after["contingencies"]
    unsolved = [int(table[f"{name}_status"].eq("unsolved").sum()) for name in DISPATCH_NAMES]
    partial = any(each["unevaluated"] for each in both)

    def worst(column: str) -> list[str]:
        values = (table[f"{name}_{column}"].max() for name in DISPATCH_NAMES)
        return [figure(value, ".1f" if 0.05 < value < 10 else ",.0f") for value in values]

    overload = Card("Worst overload", worst("overload_mva"), "MVA", "in a penalised state")
    if partial:
        counts = [figure(each["unevaluated"]) for each in both]
        overload = Card("Not evaluated", counts, "", f"of {total:,}", caution=True)
    return [
        *_cost_card(after, bool(after["evaluated"]), "SCACOPF minus ACOPF"),
        Card(
            "Insecure contingencies",
            [figure(each["insecure"] if each["evaluated"] else None) for each in both],
            "",
            "with {} and {} unsolved".format(*unsolved)
            if any(unsolved)
            else ("of those evaluated" if partial else f"of {total:,}"),
        ),
        Card("Power at risk", worst("imbalance_mw"), "MW", "most shed in a penalised state"),
        overload,
        Card(
            "Score, at least" if partial else "Score",
            [figure(each["objective"]) for each in both],
            money(after["costs_invented"]).strip("()"),
            _score_note(after),
        ),
    ]


def analysis_cards(model: ViewModel) -> list[Card]:
    """Of the plain power flows that the study stores."""
    summary, words = model.summary, model.dispatch_words
    own = {"acopf": summary["acopf"], "scacopf": summary}
    shown = {words[x]: own[x]["analysis"] for x in own if x in words and "analysis" in own[x]}

    def card(title: str, key: str, note: str, unit: str = "", style: str = ",.0f") -> Card:
        values = [figure(each[key], style) for each in shown.values()]
        return Card(title, values, unit, note, labels=tuple(shown))

    total, worst = f"of {summary['contingencies']:,}", summary["analysis"]["worst_load_lost_mw"]
    cards = [
        card("Violated", "violated", total),
        card("No solution", "diverged", total),
        card("Dropping load", "outages_dropping_load", f"up to {figure(worst, ',.1f')} MW"),
        card("Worst loading", "worst_loading_pct", "of a rating", "%", ",.1f"),
    ]
    if any(each["unevaluated"] for each in shown.values()):
        cards.append(card("Not evaluated", "unevaluated", total)._replace(caution=True))
    if model.run.strict:
        return [*_cost_card(summary, True, f"strict minus {words['acopf']}"), *cards]
    return cards


def _cost_card(summary: dict[str, Any], known: bool, label: str) -> list[Card]:
    """There is none for invented costs."""
    if summary["costs_invented"]:
        return []
    extra, share = cost_change(summary)
    note = f"{share if known else 'unknown,'} on {figure(summary['acopf']['cost'])} $/h"
    value = figure(extra if known else None, "+,.0f")
    return [Card("Cost of security", [value], "$/h", note, labels=(label,))]


def _score_note(summary: dict[str, Any]) -> str:
    if summary["lower_bound"] is None:
        return "cost plus weighted penalties"
    bound = f"lower bound {figure(summary['lower_bound'])}"
    return bound if summary["gap"] is None else f"{bound}, a gap of {figure(summary['gap'], '.2%')}"
