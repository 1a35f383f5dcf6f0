"""What a study adds to the export of its analysis."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from gridhedge.analysis.flows import PowerFlows
from gridhedge.analysis.outcomes import Outcomes
from gridhedge.decomposition.strict.findings import Findings
from gridhedge.formats.text.report import listing
from gridhedge.opf.security import controls
from gridhedge.powerflow.equations import Equations
from gridhedge.results.analysis import strict
from gridhedge.results.analysis.analysis import Analysis
from gridhedge.results.export.files import WORKBOOK, checked_file, export
from gridhedge.results.figures import money
from gridhedge.results.outcome import UNCHECKED, is_within_limits, verdict_in_full
from gridhedge.runtime.native import NATIVE_LOCK

if TYPE_CHECKING:
    from gridhedge.results.study import Study

Name = Literal["scacopf", "acopf"]


def export_study(
    study: "Study",
    path: object,
    dispatch: Name,
    contingency: str | None,
    replace_source: bool,
    actions: bool,
) -> list[str]:
    file, record, summary = checked_file(path), study._record, study.summary
    if file.suffix.lower() == WORKBOOK:
        if contingency not in (None, "base") and not record.analyses[dispatch]:
            _base_analysis(study, dispatch)._position(contingency)  # before the long part
        analysis, tables = study.analysis(dispatch), _tables(study, dispatch)
        notes = _caveats(study, dispatch)
        figures = _figures(study, dispatch) | {"warnings": [*notes, *summary["warnings"]]}
        return notes + export(analysis, file, contingency, replace_source, actions, figures, tables)
    return _caveats(study, dispatch) + export(
        _base_analysis(study, dispatch), file, contingency, replace_source, actions
    )


def _caveats(study: "Study", dispatch: Name) -> list[str]:
    """Why the dispatch may not be secure as it stands."""
    record, notes = study._record, []
    if record.settings.method == "acopf":
        return ["The study solved the base case alone, so this dispatch was not made secure."]
    searched = dispatch == "scacopf" and record.settings.method not in ("analyse", "screen")
    if searched and not record.conclusive:
        notes.append("The run was not conclusive: this dispatch is the best that it had found.")
    if searched and record.findings and (left := len(record.findings.unsecured)):
        notes.append(f"Contingencies that this dispatch does not secure: {left:,}.")
    if (analysis := _known_analysis(study, dispatch)) is None:
        return [*notes, UNCHECKED] if searched else notes
    if searched and record.penalised and not is_within_limits(summary := analysis.summary):
        notes.append(f"In power flows: {verdict_in_full(summary)}")
    acted = [x for x in analysis.actions.contingency.unique() if x != "base"]
    if record.case.corrective and acted:
        notes.append(
            f"These outages are within limits only after their corrective actions, which a network "
            f"file does not hold: {listing(acted)}. The study's actions.csv lists them all."
        )
    return notes


def _known_analysis(study: "Study", dispatch: Name) -> Analysis | None:
    return study._analyses.get(dispatch) or study._stored_analyses.get(dispatch)


def _base_analysis(study: "Study", dispatch: Name) -> Analysis:
    """The study's analysis or, if it has none, one that has solved no outage yet."""
    if known := _known_analysis(study, dispatch):
        return known
    case, point = study.case, study._record.dispatches[dispatch].point
    with NATIVE_LOCK:
        return Analysis(case, Outcomes.begin(PowerFlows(case, Equations(case), point)), 0.0)


def _figures(study: "Study", dispatch: Name) -> dict[str, Any]:
    summary = study.summary
    figures: dict[str, Any] = {"dispatch": dispatch, "cost_unit": money(summary["costs_invented"])}
    if study._record.settings.method == "analyse":
        return {"dispatch": "as given"}
    return figures | {
        "scacopf_cost": summary["cost"],
        "acopf_cost": summary["acopf"]["cost"],
        **{name: summary[name] for name in ("security", "ending", "termination", "seconds")},
    }


def _tables(study: "Study", dispatch: Name) -> dict[str, pd.DataFrame]:
    record = study._record
    if dispatch == "acopf":
        return {}
    equipment = {"controls": table} if len(table := study.controls) else {}
    if not record.findings:
        undriven = np.full(len(controls(record.scacopf.point)), -1)
        no_causes = replace(record, findings=Findings((), (), undriven, 0.0))
        return {"changes": strict.change_table(no_causes), **equipment}
    left = study.unsecured
    return {
        "changes": study.changes,
        "unsecured": left.assign(against=left.against.map(", ".join)),
        "binding_limits": study.binding_limits,
        **equipment,
    }
