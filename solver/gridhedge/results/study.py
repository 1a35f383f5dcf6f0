"""The result of a run."""

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

import pandas as pd

from gridhedge.arguments import check_choice, check_kind, public
from gridhedge.arrays import Complexes
from gridhedge.case.case import Case, as_public
from gridhedge.case.lookup import BranchId, Lookup, UnitId
from gridhedge.contingency.evaluator import Evaluator
from gridhedge.formats.competition.solution import write_blocks, write_solution1
from gridhedge.geometry import layout
from gridhedge.geometry.substations import Substations
from gridhedge.grid.changes import check_penalised
from gridhedge.grid.equipment.settings import check_unmoved
from gridhedge.grid.network import Network
from gridhedge.relaxation.bound import lower_bound
from gridhedge.results import balance, html, tables
from gridhedge.results.analysis import strict
from gridhedge.results.analysis.analysis import Analysis, analyse_here
from gridhedge.results.analysis.controls import action_table, control_table
from gridhedge.results.csv_files import csv_files
from gridhedge.results.export.studies import export_study
from gridhedge.results.figures import money
from gridhedge.results.inspection import Inspection, Stage, inspect
from gridhedge.results.outcome import flow_verdict, outcome, search_failure
from gridhedge.results.prices import price_table
from gridhedge.results.summary import study_summary
from gridhedge.store import storage
from gridhedge.store.record import Record
from gridhedge.store.staging import replacing

if TYPE_CHECKING:
    from distributed import Client


class Study:
    """The cheapest dispatch (ACOPF) and the secure one (SCACOPF) of a case.

    Get one from `gridhedge.solve`, `acopf`, `screen` or `load`. In each table, columns that begin
    with ``acopf_`` or ``scacopf_`` belong to that dispatch, and a name ends with its unit.
    """

    def __init__(self, record: Record) -> None:
        self._record = record
        self._layout: Complexes | None = None
        self._analyses: dict[str, Analysis] = {}

    def __repr__(self) -> str:
        summary = self.summary
        failed = f"; {outcome(summary)}" if search_failure(summary) else ""
        said = flow_verdict(summary).removesuffix(".")
        if self._record.penalised:
            said = f"score {summary['objective']:,.2f} {money(summary['costs_invented'])}. {said}"
        return f"<Study of {self.case.name}: {said}{failed}>"

    def _repr_html_(self) -> str:
        if self._record.findings:
            return html.strict_view(self.summary, self.changes, self.unsecured)
        if not self._record.penalised:
            return self.analysis()._repr_html_()
        return html.study_view(self.summary, self.contingencies)

    @cached_property
    def case(self) -> Case:
        """The case that was studied, ready to edit and solve again."""
        case = self._record.case
        return as_public(replace(case, operation=None) if case.operation else case)

    @property
    def summary(self) -> dict[str, Any]:
        """The figures that `gridhedge solve --json` prints, as a dict.

        They are the secure dispatch's, with the same for ACOPF under "acopf". The verdict of
        its power flows is under "analysis", if the run solved any.
        """
        return study_summary(self._record, self._cut_off, self._stored_analyses)

    @public
    def analysis(self, dispatch: Literal["scacopf", "acopf"] = "scacopf") -> Analysis:
        """The plain power flows of one dispatch.

        A study that lacks them solves them in this process, once. For a cluster, use `analyse`.
        """
        check_choice("dispatch", dispatch, ("scacopf", "acopf"))
        if dispatch not in self._analyses:
            record = self._record
            if record.has_power_flows(dispatch) or (
                record.analyses[dispatch] and not record.penalised
            ):
                found = self._stored_analyses[dispatch]
            else:
                found = analyse_here(self.case, record.dispatches[dispatch].point)
            self._analyses[dispatch] = found
        return self._analyses[dispatch]

    @property
    def changes(self) -> pd.DataFrame:
        """Of a strict study: each set-point to change, with the outage and limit that drive it.

        `before` is the ACOPF dispatch or, for a case with no costs, the file's own.
        """
        return strict.change_table(self._record)

    @property
    def controls(self) -> pd.DataFrame:
        """Each device that the `controls` option let move: its range, and its settings.

        `steps` counts its positions, and is 0 if it is continuous.
        """
        return control_table(self._record)

    @property
    def actions(self) -> pd.DataFrame:
        """What to do after each outage that needs it. Only a corrective study has any."""
        record = self._record
        return action_table(record.case, record.scacopf_analysis)

    @property
    def binding_limits(self) -> pd.DataFrame:
        """Of a strict study: what one more `unit` of each binding limit would save, in $/h.

        That price is NaN for a case with no costs.
        """
        return strict.binding_table(self._record)

    @property
    def unsecured(self) -> pd.DataFrame:
        """Of a strict study: each contingency that is left, with its reason and the evidence.

        `reason` is "unfixable", "conflict", "price" or "time". `best` is the nearest that the
        search came to `limit`, and `against` lists the outages on the other side of a conflict.
        """
        return strict.unsecured_table(self._record)

    @property
    def conclusive(self) -> bool:
        """Whether the secure dispatch met every contingency, and is no worse than ACOPF."""
        return self._record.conclusive

    @property
    def contingencies(self) -> pd.DataFrame:
        """The penalised state of each contingency: status, penalty, imbalance and worst overload.

        That state is not a power flow: `analysis` has those.
        """
        return tables.contingency_table(self.case, self._record.dispatches)

    @property
    def buses(self) -> pd.DataFrame:
        """Substation, voltage, net injection and imbalance in the base case."""
        table, groups = tables.bus_table(*self._base_states), self._substations
        table.insert(1, "substation", pd.Categorical.from_codes(groups.of_bus, groups.names))
        return table

    @property
    def substations(self) -> pd.DataFrame:
        """Net injection, `change_mw` (SCACOPF minus ACOPF), and the place on the maps.

        `x` and `y` share a scale, but have no unit.
        """
        return tables.substation_table(self.buses, self._points)

    @property
    def generators(self) -> pd.DataFrame:
        """Output in the base case, and `change_mw`: SCACOPF minus ACOPF."""
        table = tables.generator_table(*self._base_states)
        return table.assign(change_mw=table.scacopf_p_mw - table.acopf_p_mw)

    @property
    def branches(self) -> pd.DataFrame:
        """Flow and loading in the base case."""
        return tables.branch_table(*self._base_states)

    @property
    def limits(self) -> pd.DataFrame:
        """The sum under each of the case's own limits, and whether it is at an end."""
        return tables.limit_table(self.case, self._record.dispatches)

    @property
    def prices(self) -> pd.DataFrame:
        """What one more MW of load at each bus adds to the optimum, with its weighted penalties.

        `security_usd_mwh` is SCACOPF minus ACOPF. A dispatch that no master solve gave has NaN.
        The first use solves each binding contingency again.
        """
        return self._prices.copy()

    @property
    def recourse(self) -> pd.DataFrame:
        """The terms that shaped the secure dispatch: contingency, element and multiplier."""
        return tables.recourse_table(self.case, self._record.scacopf)

    @public
    def explain(self, bus: int, unit: str = "1") -> pd.DataFrame:
        """The terms that pushed a unit, strongest first, in $/MWh. Positive pushes it up."""
        return tables.push_table(self.case, self._record.scacopf, self._find.unit((bus, unit)))

    @public
    def inspect(self, contingency: str, *, stage: Stage = "best") -> Inspection:
        """The penalised state after a contingency, under both dispatches.

        "best" is the state that counts in the score. The other stages run the paper's procedure:
        "relaxed" bends the control laws a little, and "crushed" is the state made from it that
        obeys them.
        """
        check_choice("stage", stage, get_args(Stage))
        k = self._find.contingency(contingency)
        return inspect(self._record, self._evaluator, self.case.outages[k], k, stage)

    @public
    def what_if(
        self, *, units: Iterable[UnitId] = (), branches: Iterable[BranchId] = ()
    ) -> Inspection:
        """The penalised state after these elements fail together, listed as a contingency or not.

        Name them as the tables' indexes do: (bus, unit) and (from_bus, to_bus, circuit).
        """
        outage = self._find.failure("what if", units, branches)
        if (listed := self._find.listed(outage)) is not None:
            outage = replace(self.case.outages[listed], label=outage.label)
        return inspect(self._record, self._evaluator, outage, listed)

    def with_bound(self) -> "Study":
        """The same study, with a lower bound on any dispatch's score and the gap in its summary."""
        check_unmoved(self.case, self._record.scacopf.point, "The bound", "Leave it out.")
        bounded = Study(replace(self._record, lower_bound=lower_bound(self.case)))
        bounded._layout, bounded._analyses = self._layout, self._analyses
        return bounded

    @public
    def save(self, folder: str | PathLike[str]) -> None:
        """Store the study, replacing any earlier one there only once the new one is whole.

        A strict study also writes outages.csv, violations.csv, changes.csv, binding_limits.csv
        and unsecured.csv. Any other with power flows writes the first two. With actions or
        controls, there is also actions.csv or controls.csv.
        """
        storage.save(self._record, Path(folder), beside=csv_files(self._saved_tables()))
        # Saving counts against a run's time limit, so a slow layout waits for the first map.
        if self._layout is not None or len(self.case.buses) <= layout.QUICK_BUSES:
            self._store_layout(Path(folder))

    @public
    def export(
        self,
        path: str | PathLike[str],
        *,
        dispatch: Literal["scacopf", "acopf"] = "scacopf",
        contingency: str | None = None,
        actions: bool = True,
        replace_source: bool = False,
    ) -> list[str]:
        """Write a dispatch's power flow as a .raw or .m file, or its tables as .xlsx.

        In the format of the case's own file, only the solved fields and the case's edits change.
        That file itself is refused as `path`, unless `replace_source` is true. With `contingency`,
        the state is the one after that outage and, unless `actions` is false, after its actions.

        Returns the warnings: what else was changed, and what the format cannot hold.
        """
        check_choice("dispatch", dispatch, ("scacopf", "acopf"))
        return export_study(self, path, dispatch, contingency, replace_source, actions)

    @public
    def write_solution_files(
        self,
        folder: str | PathLike[str],
        *,
        contingencies: bool = True,
        workers: int | None = None,
        scheduler: str | None = None,
        client: "Client | None" = None,
    ) -> None:
        """Write the secure dispatch as the competition's solution1.txt and solution2.txt.

        The states are found again in this process or, given a cluster as for `solve`, on that.
        With `contingencies` false, only solution1.txt is written.
        """
        case, dispatch = self.case, self._record.scacopf
        check_unmoved(case, dispatch.point, "A solution file", "Export the study instead.")
        if not contingencies:
            path = storage.writable_folder(Path(folder))
            with replacing(path, storage.SOLUTION_FILES[0]) as [first]:
                write_solution1(first, case, dispatch.point)
            return
        check_penalised(case.outages)
        from gridhedge.cluster import connection
        from gridhedge.results import solution_files  # they load dask

        here = workers is None and scheduler is None and client is None
        cluster = nullcontext() if here else connection.cluster_for(workers, scheduler, client)
        path = storage.writable_folder(Path(folder))
        # One solution file is of no use with the other from an earlier run.
        with cluster as connected, replacing(path, *storage.SOLUTION_FILES) as [first, second]:
            write_solution1(first, case, dispatch.point)
            write_blocks(second, solution_files.solution2_text(case, dispatch, connected))

    def _saved_tables(self) -> dict[str, pd.DataFrame]:
        record = self._record
        found = self._stored_analyses["scacopf"]._saved_tables() if record.scacopf_analysis else {}
        if record.settings.method != "analyse" and len(controls := self.controls):
            found["controls"] = controls
        if self._record.findings:
            left = self.unsecured
            left = left.assign(against=left.against.map(", ".join))
            found |= {"changes": self.changes, "binding_limits": self.binding_limits}
            found |= {"unsecured": left}
        return found

    def _store_layout(self, folder: Path) -> None:
        if not layout.is_geographic(self.case):
            layout.store(folder, self._substations, self._points)

    @cached_property
    def _stored_analyses(self) -> dict[str, Analysis]:
        """Those that the run made, however far it got."""
        record = self._record
        return {
            name: Analysis(record.case, each, record.seconds, record.ending, record.notes)
            for name, each in record.analyses.items()
            if each
        }

    @cached_property
    def _cut_off(self) -> dict[str, Any]:
        return balance.load_cut_off(self.case)

    @cached_property
    def _find(self) -> Lookup:
        return Lookup(self.case)

    @cached_property
    def _prices(self) -> pd.DataFrame:
        return price_table(self._record)

    @cached_property
    def _substations(self) -> Substations:
        return Substations(self.case)

    @property
    def _points(self) -> Complexes:
        if self._layout is None:
            self._layout = layout.place(self.case, self._substations)
        return self._layout

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self.case)

    @property
    def _base_states(self) -> tuple[Network, tables.States]:
        dispatches = self._record.dispatches
        return Network(self.case), {name: each.base for name, each in dispatches.items()}


def check_study(study: object) -> None:
    check_kind("study", study, Study, "Get a study from gridhedge.solve or gridhedge.load.")


@public
def load(folder: str | PathLike[str]) -> Study:
    """Open the study that `solve`, `acopf`, `analyse` or `save` stored in this folder.

    One from an earlier release opens too. A damaged or newer one raises `InputError`.
    """
    study = Study(storage.load(Path(folder)))
    if not layout.is_geographic(study.case):
        study._layout = layout.recall(Path(folder), study._substations)
    return study
