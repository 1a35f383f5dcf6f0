"""How a case looks in a notebook. Every value is escaped."""

from collections.abc import Sequence
from html import escape

import pandas as pd

from gridhedge.grid.case import Case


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
    return page(f"Case {case.name}", [facts, *limits], [sizes], case.warnings)


def _number(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 1 else f"{round(value, 6) + 0.0:.3g}"


def page(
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
