"""What a study adds to the export of its analysis."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from gridhedge.analysis.flows import PowerFlows
from gridhedge.analysis.outcomes import Outcomes
from gridhedge.decomposition.strict.findings import Findings
from gridhedge.opf.security import controls
from gridhedge.powerflow.equations import Equations
from gridhedge.results.analysis import strict
from gridhedge.results.analysis.analysis import Analysis
from gridhedge.results.export.files import WORKBOOK, checked_file, export
from gridhedge.results.figures import money
from gridhedge.runtime.native import NATIVE_LOCK
from gridhedge.store.record import Record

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
    notes = _caveats(record) if dispatch == "scacopf" else []
    if file.suffix.lower() == WORKBOOK:
        if contingency not in (None, "base") and not record.analyses[dispatch]:
            _base_analysis(study, dispatch)._position(contingency)  # before the long part
        figures = _figures(study, dispatch) | {"warnings": [*notes, *summary["warnings"]]}
        analysis, tables = study.analysis(dispatch), _tables(study, dispatch)
        return notes + export(analysis, file, contingency, replace_source, actions, figures, tables)
    return notes + export(
        _base_analysis(study, dispatch), file, contingency, replace_source, actions
    )


def _caveats(record: Record) -> list[str]:
    """Why the dispatch may not be the secure one that its name promises."""
    if record.settings.method == "acopf":
        return ["The study solved the base case alone, so this dispatch was not made secure."]
    if record.settings.method in ("analyse", "screen"):
        return []
    notes = []
    if not record.conclusive:
        notes.append("The run was not conclusive: this dispatch is the best that it had found.")
    if record.findings and (left := len(record.findings.unsecured)):
        notes.append(f"Contingencies that this dispatch does not secure: {left:,}.")
    return notes


def _base_analysis(study: "Study", dispatch: Name) -> Analysis:
    """The study's analysis or, if it has none, one that has solved no outage yet."""
    if study._record.analyses[dispatch] or dispatch in study._analyses:
        return study.analysis(dispatch)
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
