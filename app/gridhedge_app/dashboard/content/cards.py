"""The figures under a study's headline."""

import math
from typing import Any, NamedTuple

import numpy as np

from gridhedge.api import money
from gridhedge_app.dashboard.content.rendering import counted, figure
from gridhedge_app.dashboard.state.flow_results import FlowResults
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.plots.names import in_sentence

_CAUSES = {"collapse": "by collapse", "reserve": "for lack of reserve"}
_BEYOND = {
    "overload": "overloaded",
    "low_voltage": "below the band",
    "high_voltage": "above the band",
}


class Card(NamedTuple):
    title: str
    values: list[str]  # one, or one for each dispatch
    unit: str
    note: str
    tone: str = ""  # "good", "bad" or "caution", of the last value
    labels: tuple[str, ...] = ()  # of the values, if not the names of the dispatches


def cost_change(summary: dict[str, Any]) -> tuple[float, str]:
    """From ACOPF to SCACOPF: in $/h, and as a share in words."""
    before = summary["acopf"]["cost"]
    ratio = (summary["cost"] - before) / abs(before) if before else math.nan
    style = "+.1%" if abs(ratio) >= 0.01 or not ratio else "+.3%"
    return summary["cost"] - before, figure(ratio, style)


def penalised_cards(model: ViewModel) -> list[Card]:
    after, before, table = model.summary, model.summary["acopf"], model.contingencies
    both, total = (before, after)[-len(model.names) :], after["contingencies"]
    unsolved = [int(table[f"{name}_status"].eq("unsolved").sum()) for name in model.names]
    partial = any(each["unevaluated"] for each in both)

    def worst(column: str) -> list[str]:
        values = (table[f"{name}_{column}"].max() for name in model.names)
        return [figure(value, ".1f" if 0.05 < value < 10 else ",.0f") for value in values]

    overload = Card("Worst overload", worst("overload_mva"), "MVA", "in a penalised state")
    if partial:
        counts = [figure(each["unevaluated"]) for each in both]
        overload = Card("Not evaluated", counts, "", f"of {total:,}", tone="caution")
    return [
        *_cost_card(model, bool(after["evaluated"])),
        Card(
            "Insecure contingencies",
            [figure(each["insecure"] if each["evaluated"] else None) for each in both],
            "",
            f"with {' and '.join(map(str, unsolved))} unsolved"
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


def flow_cards(model: ViewModel, results: FlowResults) -> list[Card]:
    last, total = results.summaries["scacopf"], model.summary["contingencies"]

    def card(
        title: str, key: str, note: str, tone: str, unit: str = "", style: str = ",.0f"
    ) -> Card:
        values = [figure(each[key], style) for each in results.summaries.values()]
        return Card(title, values, unit, note, tone if last[key] else "")

    broken, of_all = results.violations["scacopf"], f"of {counted(total, 'outage')}"

    otherwise = "after the actions" if last.get("outages_with_actions") else "within limits"
    if last["diverged"] or last["unevaluated"]:
        otherwise = "of those solved"

    def worst(title: str, key: str, kind: str, unit: str, style: str) -> Card:
        """A voltage can be the lowest and within its band, while a higher one is not in its own."""
        own = broken[broken.kind == kind]
        note = f"{own.element.nunique():,} {_BEYOND[kind]}" if len(own) else otherwise
        itself = len(own) and (kind == "overload" or np.isclose(own.after, last[key]).any())
        return card(title, key, note * (last[key] is not None), "bad" * bool(itself), unit, style)

    lost = last["worst_load_lost_mw"]
    dropped = f"up to {figure(lost, ',.1f')} MW" if lost else of_all
    inherited = last["inherited"] and f"{last['inherited']:,} only as in the base case"
    causes = ", ".join(f"{last[x]:,} {said}" for x, said in _CAUSES.items() if last[x])
    cards = [
        card("Secure", "secure", of_all, "good" * (last["secure"] == total)),
        card("Violated", "violated", inherited or "break a limit", "bad"),
        card("No solution", "diverged", causes or "diverge", "bad"),
        card("Dropping load", "outages_dropping_load", dropped, "caution"),
        worst("Worst loading", "worst_loading_pct", "overload", "%", ",.1f"),
        worst("Lowest voltage", "v_min_pu", "low_voltage", "p.u.", ".3f"),
        worst("Highest voltage", "v_max_pu", "high_voltage", "p.u.", ".3f"),
    ]
    if any(each["unevaluated"] for each in results.summaries.values()):
        cards.insert(3, card("Not evaluated", "unevaluated", "may be insecure", "caution"))
    return cards + _cost_card(model, True)


def _cost_card(model: ViewModel, known: bool) -> list[Card]:
    """There is none for invented costs."""
    summary = model.summary
    if summary["costs_invented"]:
        return []
    if len(model.names) == 1:
        return [Card("Cost", [figure(summary["cost"])], "$/h", "of generation")]
    extra, share = cost_change(summary)
    note = f"{share if known else 'unknown,'} on {figure(summary['acopf']['cost'])} $/h"
    value = figure(extra if known else None, "+,.0f")
    label = f"{model.names['scacopf']} minus {in_sentence(model.names['acopf'])}"
    title = "Extra cost" if model.run.method == "screen" else "Cost of security"
    return [Card(title, [value], "$/h", note, labels=(label,))]


def _score_note(summary: dict[str, Any]) -> str:
    if summary["lower_bound"] is None:
        return "cost plus weighted penalties"
    bound = f"lower bound {figure(summary['lower_bound'])}"
    return bound if summary["gap"] is None else f"{bound}, a gap of {figure(summary['gap'], '.2%')}"
