"""What is left: the outages that are not secure, and the load that they cut off."""

from collections import Counter

from gridhedge_app.dashboard.content.flow_tables import LOAD_LOST, OUTAGE, STATUS
from gridhedge_app.dashboard.content.rendering import counted, figure
from gridhedge_app.dashboard.content.table import Column, Table
from gridhedge_app.dashboard.state.flow_results import WITHIN_LIMITS, FlowResults
from gridhedge_app.dashboard.state.view_model import ViewModel

REASONS = {
    "unfixable": "The search found no dispatch that secures it, even alone. It needs a change to "
    "the grid, to a limit, or an action after the outage.",
    "conflict": "It can be secured alone, but not together with the outages that are secure.",
    "price": "Relieving it costs more than the highest price that the run allowed.",
    "time": "The run ended before it came to this one. Allow more time.",
}
_REASON_WORDS = {
    "unfixable": "that no dispatch was found for",
    "conflict": "in conflict with others",
    "price": "dearer than the highest price",
    "time": "that the run had no time for",
}


def left_sentence(model: ViewModel, results: FlowResults) -> str:
    summary = results.summaries["scacopf"]
    failing = summary["violated"] + summary["diverged"]
    said = []
    if summary["base_status"] in ("violated", "diverged"):
        broken = "breaks a limit" if summary["base_status"] == "violated" else "has no solution"
        said.append(f"The base case {broken}.")
    if model.run.strict and model.summary["unsecured"]:
        reasons = Counter(each["reason"] for each in model.summary["unsecured"])
        parts = [f"{n:,} {_REASON_WORDS.get(x, x)}" for x, n in reasons.most_common()]
        said.append(f"{_stay(reasons.total())} insecure: {', '.join(parts)}.")
    else:
        if failing:
            said.append(
                f"{counted(failing, 'outage')} {'is' if failing == 1 else 'are'} not secure."
            )
        if unknown := summary["unevaluated"]:
            verb = "was" if unknown == 1 else "were"
            said.append(f"{counted(unknown, 'outage')} {verb} not evaluated, and may be insecure.")
        if failing and not model.run.strict:
            said += _next_steps(model, results)
    if dropping := summary["outages_dropping_load"]:
        most = figure(summary["worst_load_lost_mw"], ",.1f")
        cuts = f"{counted(dropping, 'outage')} {'cuts' if dropping == 1 else 'cut'}"
        said.append(f"{cuts} off load, up to {most} MW, which no dispatch can save.")
    if not summary["contingencies"]:
        said.append("The case lists no outage.")
    return " ".join(said) or "Nothing. Every outage is secure, and none cuts off load."


def left_table(model: ViewModel, results: FlowResults) -> Table:
    """Of a strict study, with the reasons. Of any other, with the worst figures alone."""
    outages = results.outages.reset_index()
    if model.run.strict:
        rows = model.study.unsecured.merge(outages, on="contingency", how="left")
        rows = rows.assign(outage=rows.outage.fillna(""))
        why = [Column("reason", "Reason", "status"), Column("evidence", "Evidence", "note prose")]
    else:
        rows = outages[~outages.scacopf_status.isin(WITHIN_LIMITS)]
        worst = results.violations["scacopf"].drop_duplicates("contingency")
        limits = {  # for a lack of Mvar, the outage's note says more
            x.contingency: f"{x.kind.replace('_', ' ')} at {x.element}"
            for x in worst[worst.kind != "reactive"].itertuples()
        }
        inherited = "a limit that the base case breaks already"
        evidence = [
            inherited if x.scacopf_inherited else limits.get(x.contingency, x.scacopf_note)
            for x in rows.itertuples()
        ]
        rows = rows.assign(evidence=evidence)
        why = [Column("evidence", "Its worst limit", "note prose")]
    status = STATUS._replace(key="scacopf_status")
    return Table("Left unsecured", [*OUTAGE, status, *why], rows, "No outage is left unsecured.")


def dropping_table(results: FlowResults) -> Table:
    rows = results.outages.query("scacopf_load_lost_mw > 0").reset_index()
    columns = [
        *OUTAGE,
        Column("place", "Where", "note"),
        STATUS._replace(key="scacopf_status"),
        LOAD_LOST._replace(key="scacopf_load_lost_mw", style="amount"),
    ]
    rows = rows.sort_values("scacopf_load_lost_mw", ascending=False, kind="stable")
    note = "Only another path to that load would save it."
    return Table("Load that is cut off", columns, rows, "No outage cuts off load.", note)


def _next_steps(model: ViewModel, results: FlowResults) -> list[str]:
    """For a study that is not strict, and so has no reasons."""
    said = []
    if model.run.method in ("default", "paper", "extensive"):
        said.append("A penalised study leaves a violation that costs less than its cure.")
    if not results.secure_under_n1:
        which = "single ones" if results.first_outages else "of them"
        said.append(f"A strict run says which {which} no dispatch can fix.")
    if pairs := sum(label in results.first_outages for label in results.not_secure):
        said.append(
            f"It does not cover the {counted(pairs, 'N-1-1 pair')}."
            if said
            else "Only N-1-1 pairs fail, and a strict run does not cover those."
        )
    return said


def _stay(number: int) -> str:
    return f"{counted(number, 'outage')} {'stays' if number == 1 else 'stay'}"
