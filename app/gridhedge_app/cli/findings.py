"""An analysis and a strict study, as lines for the terminal."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from gridhedge import api

if TYPE_CHECKING:
    import pandas as pd

    from gridhedge import Analysis, Study

SHOWN, FEW = 10, 5


def analysis_lines(analysis: "Analysis", own_file: bool) -> Iterator[str]:
    summary, violations = analysis.summary, analysis.violations
    yield api.verdict(summary)
    yield from _extremes(summary)
    if (moved := summary["base_moved"])["mw"] is not None:
        yield (
            f"The base power flow moved from the {'file' if own_file else 'dispatch'}'s state by "
            f"{moved['mw']:+,.2f} MW in all, at most {moved['unit_mw']:,.2f} MW at a unit and "
            f"{moved['v_pu']:.4f} p.u. at a bus."
        )
    yield from _section("violations", violations, _violation, "Worst", SHOWN)
    yield from _action_lines(analysis.actions)
    failed = analysis.outages.query("status == 'diverged'")
    yield from _section("power flows with no solution", failed, _failure, "First")


def strict_lines(study: "Study") -> Iterator[str]:
    summary, changes, unsecured = study.summary, study.changes, study.unsecured
    before, priced = summary["acopf"], not summary["costs_invented"]
    if "analysis" in before:
        yield f"The {api.run_details(study).acopf_kind} dispatch: {api.verdict(before['analysis'])}"
    yield f"The strict dispatch: {api.verdict(summary['analysis'])}"
    yield from _extremes(summary["analysis"])
    if priced:
        extra = summary["cost"] - before["cost"]
        side = "less" if round(extra, 2) < 0 else "more"
        yield f"It costs {summary['cost']:,.2f} $/h, which is {abs(extra):,.2f} $/h {side}."
    if "preventive" in summary:
        yield api.corrective_saving(summary)
    if not len(changes):
        yield "No set-point changes."
    for control, rows in changes.groupby("control", sort=False):
        yield from _section(f"changes of {control}", rows, _change, "Largest")
    yield from _action_lines(study.actions)
    if priced:
        binding = study.binding_limits.query("not violated")
        yield from _section("binding limits", binding, _binding, "Dearest")
    reasons = ", ".join(f"{n:,} {reason}" for reason, n in Counter(unsecured.reason).items())
    left = f"contingencies that are left ({reasons})"
    yield from _section(left, unsecured, _unsecured, "First", SHOWN)
    if len(unsecured) and priced:
        price = summary["violation_price_usd_mwh"]
        yield f"A violation that stays is reduced only where that costs under {price:,.2f} $/MWh."
    yield ""


def control_lines(study: "Study") -> Iterator[str]:
    table = study.controls
    moved = table[table.moved].assign(before=table.file, after=table.scacopf, contingency="")
    yield f"Of {len(table):,} controls, {len(moved):,} moved."
    yield from _section("moves", moved, _change, "First", SHOWN)


def _action_lines(actions: "pd.DataFrame") -> Iterator[str]:
    lists = actions.assign(said=[_move(row) for row in actions.itertuples()])
    by_outage = lists.groupby("contingency", sort=False).said.agg(list).reset_index()
    yield from _section("lists of actions", by_outage, _actions, "First")


def _actions(row: Any) -> str:
    more = f", and {len(row.said) - 3} more" if len(row.said) > 3 else ""
    return f"{_when(row.contingency)}: {', '.join(row.said[:3])}{more}"


def _when(contingency: str) -> str:
    return "In the base case" if contingency == "base" else f"After {contingency}"


def _move(row: Any, names: str = "") -> str:
    style = ".4f" if row.unit == "p.u." else ",.2f"
    moved = f"from {row.before:{style}} to {row.after:{style}} {row.unit}"
    return f"{_named(row.element, names)} {moved}"


def _extremes(summary: dict[str, Any]) -> Iterator[str]:
    if summary["v_min_pu"] is not None:
        yield (
            f"The worst loading is {summary['worst_loading_pct']:,.1f}%. Voltages lie between "
            f"{summary['v_min_pu']:.4f} and {summary['v_max_pu']:.4f} p.u."
        )
    if count := summary["outages_dropping_load"]:
        worst = summary["worst_load_lost_mw"]
        yield f"Outages that drop load: {count:,}, the worst {worst:,.1f} MW."


def _section(
    what: str, table: "pd.DataFrame", describe: Callable[[Any], str], order: str, most: int = FEW
) -> Iterator[str]:
    """`order` says which rows come first, for a table that has more than are shown."""
    if len(table):
        heading = f"{order} {most} of {len(table):,} {what}" if len(table) > most else what
        yield from ("", f"{heading[0].upper()}{heading[1:]}:")
        yield from (f"  {describe(row)}" for row in table.head(most).itertuples())


def _named(element: str, names: str) -> str:
    """Files pad their bus names with spaces."""
    return f"{element}, {' '.join(names.split())}," if names else element


def _failure(row: Any) -> str:
    return f"{row.contingency}: {row.note}"


def _unsecured(row: Any) -> str:
    return f"{row.contingency} ({row.reason}): {row.evidence}"


def _violation(row: Any) -> str:
    when = _when(row.contingency) + " and before any action" * getattr(row, "short_term", False)
    where, style = _named(row.element, row.bus_names), ".4f" if row.unit == "p.u." else ",.5g"
    limit, before, after, unit = row.limit, row.before, row.after, row.unit
    if row.limit_amperes > 0:
        limit, before, after, unit = row.limit_amperes, row.before_amperes, row.after_amperes, "A"
    was = "" if row.contingency == "base" else f" (from {before:{style}})"
    if row.kind == "overload":
        share = f"{100 + row.excess_pct:,.1f}% of {limit:{style}} {unit}"
        state = f"carries {after:{style}} {unit}{was}, {share}"
    elif row.kind == "reactive":
        state = (
            f"lacks {abs(after - limit):,.4g} Mvar: holding the voltage takes {after:{style}}"
            f"{was}, against its limit of {limit:{style}}"
        )
    elif row.kind == "voltage_change":
        change = f"{abs(row.after - row.before):.4f} p.u., against {row.limit:.4g}"
        state = f"moves from {row.before:.4f} to {row.after:.4f} p.u.: by {change}"
    else:
        side = "above" if row.after > row.limit else "below"
        state = f"is at {row.after:{style}} {row.unit}{was}, {side} its limit of {row.limit:,.5g}"
    return f"{when}, {where} {state}"


def _change(row: Any) -> str:
    cause = f", for {row.limit} in {row.contingency}" if row.contingency else ""
    return f"{_move(row, row.bus_name)}{cause}"


def _binding(row: Any) -> str:
    price, step = (
        (row.price_usd_h / 100, "0.01 p.u.") if row.unit == "p.u." else (row.price_usd_h, row.unit)
    )
    where = f"{row.kind.replace('_', ' ')} at {_named(row.element, row.bus_names)}"
    where = "short-term " * getattr(row, "short_term", False) + where
    return f"{where} after {row.contingency}: {price:,.2f} $/h for each {step}"
