"""How a study, an analysis and an inspection look in a notebook. Every value is escaped."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridhedge.case.html import page
from gridhedge.results.analysis.summary import verdict
from gridhedge.results.figures import is_unknown, money
from gridhedge.results.outcome import flow_verdict, outcome, search_failure

WORST_SHOWN = 5
PENALISED = "The tables are of the penalised state, not of a power flow: see Study.analysis."

_FIGURES = (
    ("Generation cost {}", "cost", ",.2f"),
    ("Base case penalty {}", "base_penalty", ",.2f"),
    ("Contingency penalty {}", "contingency_penalty", ",.2f"),
    ("Score {}", "objective", ",.2f"),
    ("Insecure contingencies", "insecure", ","),
    ("Not evaluated", "unevaluated", ","),
)


def study_view(summary: Mapping[str, Any], contingencies: pd.DataFrame) -> str:
    both = {
        "ACOPF": summary["acopf"],
        "Given" if summary["method"] == "screen" else "SCACOPF": summary,
    }
    unit = money(summary["costs_invented"], "($/h)")
    scores = pd.DataFrame(
        {
            name: [_cell(own, key, style) for _, key, style in _FIGURES]
            for name, own in both.items()
        },
        [title.format(unit) for title, *_ in _FIGURES],
    )
    facts = [
        f"{summary['contingencies']:,} contingencies. Method {summary['method']}, security weight "
        f"{summary['security_weight']:g}, {summary['seconds']:.0f} s ({outcome(summary)})."
    ]
    if failure := search_failure(summary):
        facts.append(failure)
    facts += [f"In power flows: {flow_verdict(summary)}", PENALISED]
    for name, own in both.items():
        if not own["feasible"]:
            facts.append(f"{name} is infeasible: it breaks a hard limit or a control law.")
        if own["unevaluated"]:
            facts.append(
                f"{name}: what was not evaluated may be insecure, and is not in the score."
            )
    if summary["lower_bound"] is not None:
        gap = "" if summary["gap"] is None else f" The gap is {summary['gap']:.2%}."
        least = f"{summary['lower_bound']:,.2f} {money(summary['costs_invented'])}"
        facts.append(f"No dispatch scores below {least}.{gap}")
    worst = contingencies.filter(regex="^outage$|_status$|_penalty_usd_h$")
    failing = worst.filter(like="_status").isin(["insecure", "unsolved"]).any(axis=1)
    order = np.argsort(-worst[failing].filter(like="_penalty").max(axis=1).to_numpy())
    worst = worst[failing].iloc[order[:WORST_SHOWN]].round(2).rename_axis("worst contingencies")
    tables = [scores, worst] if len(worst) else [scores]
    return page(f"Study of {summary['case']}", facts, tables, summary["warnings"])


def _cell(figures: Mapping[str, Any], key: str, style: str) -> str:
    return "unknown" if is_unknown(figures, key) else format(figures[key], style)


def analysis_view(summary: Mapping[str, Any], violations: pd.DataFrame) -> str:
    worst = violations.head(2 * WORST_SHOWN).round(4).set_index("contingency")
    tables = [worst] if len(worst) else []
    return page(f"Analysis of {summary['case']}", [verdict(summary)], tables, summary["warnings"])


def strict_view(summary: Mapping[str, Any], changes: pd.DataFrame, unsecured: pd.DataFrame) -> str:
    before = summary["acopf"]
    facts = [f"After: {verdict(summary['analysis'])}"]
    if "analysis" in before:
        facts.insert(0, f"Before: {verdict(before['analysis'])}")
    if not summary["costs_invented"]:
        facts.append(f"The cost goes from {before['cost']:,.2f} to {summary['cost']:,.2f} $/h.")
    facts.append(
        f"{len(changes):,} set-points change. {summary['seconds']:.0f} s ({outcome(summary)})."
    )
    if failure := search_failure(summary):
        facts.append(failure)
    shown = (
        changes.groupby("control", sort=False).head(WORST_SHOWN).round(4).set_index("control"),
        unsecured.head(2 * WORST_SHOWN).set_index("contingency")[["reason", "evidence"]],
    )
    tables = [each for each in shown if len(each)]
    return page(f"Strict study of {summary['case']}", facts, tables, summary["warnings"])


def inspection_view(label: str, outage: str, totals: pd.DataFrame) -> str:
    return page(f"{label}: loss of {outage}", [PENALISED], [totals.drop(columns="delta_mw")], [])
