"""How a case, a study and an inspection look in a notebook. Every value is escaped."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridhedge.case.html import page
from gridhedge.results.outcome import outcome, search_failure

WORST_SHOWN = 5

_FIGURES = (
    ("Generation cost, $/h", "cost", ",.2f"),
    ("Base case penalty, $/h", "base_penalty", ",.2f"),
    ("Contingency penalty, $/h", "contingency_penalty", ",.2f"),
    ("Score, $/h", "objective", ",.2f"),
    ("Insecure contingencies", "insecure", ","),
    ("Not evaluated", "unevaluated", ","),
)


def study_view(summary: Mapping[str, Any], contingencies: pd.DataFrame) -> str:
    both = {
        "ACOPF": summary["acopf"],
        "Given" if summary["method"] == "screen" else "SCACOPF": summary,
    }
    scores = pd.DataFrame(
        {
            name: [format(own[key], style) for _, key, style in _FIGURES]
            for name, own in both.items()
        },
        [title for title, *_ in _FIGURES],
    )
    facts = [
        f"{summary['contingencies']:,} contingencies. Method {summary['method']}, security weight "
        f"{summary['security_weight']:g}, {summary['seconds']:.0f} s ({outcome(summary)})."
    ]
    if failure := search_failure(summary):
        facts.append(failure)
    for name, own in both.items():
        if not own["feasible"]:
            facts.append(f"{name} is infeasible: it breaks a hard limit or a control law.")
        if own["unevaluated"]:
            facts.append(
                f"{name}: what was not evaluated may be insecure, and is not in the score."
            )
    if summary["lower_bound"] is not None:
        gap = "" if summary["gap"] is None else f" The gap is {summary['gap']:.2%}."
        facts.append(f"No dispatch scores below {summary['lower_bound']:,.2f} $/h.{gap}")
    worst = contingencies.filter(regex="^outage$|_status$|_penalty_usd_h$")
    failing = worst.filter(like="_status").isin(["insecure", "unsolved"]).any(axis=1)
    order = np.argsort(-worst[failing].filter(like="_penalty").max(axis=1).to_numpy())
    worst = worst[failing].iloc[order[:WORST_SHOWN]].round(2).rename_axis("worst contingencies")
    tables = [scores, worst] if len(worst) else [scores]
    return page(f"Study of {summary['case']}", facts, tables, summary["warnings"])


def inspection_view(label: str, outage: str, totals: pd.DataFrame) -> str:
    return page(f"{label}: loss of {outage}", [], [totals], [])
