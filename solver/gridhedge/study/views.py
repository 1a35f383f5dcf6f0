"""How a case, a study and an inspection look in a notebook. Every value is escaped."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from gridhedge.grid.case import Case

WORST_SHOWN = 5

_FIGURES = (
    ("Generation cost, $/h", "cost", ",.2f"),
    ("Base case penalty, $/h", "base_penalty", ",.2f"),
    ("Contingency penalty, $/h", "contingency_penalty", ",.2f"),
    ("Score, $/h", "objective", ",.2f"),
    ("Insecure contingencies", "insecure", ","),
    ("Not evaluated", "unevaluated", ","),
)


def case_view(case: Case) -> str:
    buses, units, branches, mva = case.buses, case.generators, case.branches, case.base_mva
    counts = {
        "Buses": buses.in_service,
        "Generators": units.in_service,
        "Lines": branches.in_service[~branches.is_transformer],
        "Transformers": branches.in_service[branches.is_transformer],
    }
    sizes = pd.DataFrame(
        {name: [f"{len(on):,}", f"{on.sum():,}"] for name, on in counts.items()},
        ["Listed", "In service"],
    )
    facts = (
        f"{mva * buses.load.real.sum():,.1f} MW of load, "
        f"{mva * units.p_max[units.in_service].sum():,.1f} MW of running capacity, and "
        f"{len(case.outages):,} contingencies. What an outage cuts off "
        + ("goes dark." if case.islands == "trip" else "is penalised for its imbalance.")
    )
    limits = [f"Limits: {', '.join(each.name for each in case.limits)}."] if case.limits else []
    return _page(f"Case {case.name}", [facts, *limits], [sizes], case.warnings)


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
        f"{summary['security_weight']:g}, {summary['seconds']:.0f} s ({summary['ending']})."
    ]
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
    return _page(f"Study of {summary['case']}", facts, tables, summary["warnings"])


def inspection_view(label: str, outage: str, totals: pd.DataFrame) -> str:
    return _page(f"{label}: loss of {outage}", [], [totals], [])


def _number(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 1 else f"{round(value, 6) + 0.0:.3g}"


def _page(
    title: str, facts: Sequence[str], tables: Sequence[pd.DataFrame], warnings: Sequence[str]
) -> str:
    parts = [f"<p><b>{escape(title)}</b></p>", *(f"<p>{escape(fact)}</p>" for fact in facts)]
    for table in tables:
        flat = table.rename_axis(index=None, columns=table.index.name)
        parts.append(flat.to_html(border=0, float_format=_number))
    if warnings:
        items = "".join(f"<li>{escape(warning)}</li>" for warning in warnings)
        parts.append(
            f"<details><summary>Warnings: {len(warnings)}</summary><ul>{items}</ul></details>"
        )
    # MathJax would read the text between two dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'.replace(
        "$", "<span>$</span>"
    )
