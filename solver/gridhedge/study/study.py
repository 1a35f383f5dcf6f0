"""The result of a run."""

from collections.abc import Iterable
from difflib import get_close_matches
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from gridhedge.arrays import Complexes
from gridhedge.contingency.ladder import Ladder
from gridhedge.errors import InputError
from gridhedge.formats.solution import write_solution1, write_solution2
from gridhedge.grid.case import Case, Outage
from gridhedge.grid.network import Network
from gridhedge.study import layout, storage, tables
from gridhedge.study.figures import figures
from gridhedge.study.inspection import Inspection, inspect
from gridhedge.study.lookup import find_branch, find_unit
from gridhedge.study.record import Record
from gridhedge.study.states import state_after
from gridhedge.study.substations import Substations


class Study:
    """The cheapest dispatch (ACOPF) and the secure one (SCACOPF) of a case.

    Get one from `gridhedge.solve` or `gridhedge.load`. In each table, columns that begin with
    ``acopf_`` or ``scacopf_`` belong to that dispatch, and a name ends with its unit.
    """

    def __init__(self, record: Record) -> None:
        self._record = record
        self._layout: Complexes | None = None

    def __repr__(self) -> str:
        summary = self.summary
        return (
            f"<Study of {self.case.name}: score {summary['objective']:,.2f} $/h; of "
            f"{summary['contingencies']} contingencies, {summary['insecure']} insecure and "
            f"{summary['unevaluated']} unevaluated>"
        )

    @property
    def case(self) -> Case:
        return self._record.case

    @property
    def summary(self) -> dict[str, Any]:
        """The secure dispatch's score and its parts, with the same for ACOPF under "acopf"."""
        record, case = self._record, self.case
        return {
            "case": case.name,
            **figures(case, record.scacopf),
            "seconds": record.seconds,
            "acopf": figures(case, record.acopf) | {"seconds": record.acopf_seconds},
            "method": record.settings.method,
            "security_weight": record.settings.security_weight,
            "rounds": record.rounds,
            "ending": record.ending,
            "warnings": [*case.warnings, *record.notes],
        }

    @property
    def contingencies(self) -> pd.DataFrame:
        """Status, unweighted penalty, imbalance and worst overload of each contingency."""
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
    def recourse(self) -> pd.DataFrame:
        """The terms that shaped the secure dispatch: contingency, element and multiplier."""
        return tables.recourse_table(self.case, self._record.scacopf)

    def explain(self, bus: int, unit: str = "1") -> pd.DataFrame:
        """The terms that pushed a unit, strongest first, in $/MWh. Positive pushes it up."""
        return tables.push_table(self.case, self._record.scacopf, find_unit(self.case, bus, unit))

    def inspect(self, contingency: str) -> Inspection:
        """The state after a contingency, under both dispatches."""
        labels = [outage.label for outage in self.case.outages]
        if contingency not in labels:
            near = ", ".join(get_close_matches(str(contingency), labels))
            advice = f"Did you mean {near}?" if near else "See the contingencies table."
            raise InputError(f"{self.case.name} has no contingency {contingency!r}. {advice}")
        k = labels.index(contingency)
        return inspect(self._record, self._ladder, self.case.outages[k], k)

    def what_if(
        self,
        *,
        units: Iterable[tuple[int, str]] = (),
        branches: Iterable[tuple[int, int, str]] = (),
    ) -> Inspection:
        """The state after these elements fail together, whether or not the case lists that.

        Name them as the tables' indexes do: (bus, unit) and (from_bus, to_bus, circuit).
        """
        case = self.case
        outage = Outage(
            "what if",
            tuple(sorted({find_unit(case, *key) for key in units})),
            tuple(sorted({find_branch(case, *key) for key in branches})),
        )
        idle = Outage(
            "idle",
            tuple(k for k in outage.generators if not case.generators.in_service[k]),
            tuple(k for k in outage.branches if not case.branches.in_service[k]),
        )
        if names := tables.describe_outage(case, idle):
            raise InputError(f"Already out of service: {names}. Choose elements that are in use.")
        if not (outage.generators or outage.branches):
            raise InputError("Nothing fails. Give at least one unit or branch.")
        elements = [(each.generators, each.branches) for each in case.outages]
        key = outage.generators, outage.branches
        listed = elements.index(key) if key in elements else None
        return inspect(self._record, self._ladder, outage, listed)

    def save(self, folder: str | PathLike[str]) -> None:
        """Store the study, replacing any earlier one there only once the new one is whole."""
        storage.save(self._record, Path(folder))
        # Saving counts against a run's time limit, so a slow layout waits for the first map.
        if self._layout is not None or len(self.case.buses) <= layout.QUICK_BUSES:
            self._store_layout(Path(folder))

    def write_solution_files(self, folder: str | PathLike[str]) -> None:
        """Write the secure dispatch as the competition's solution1.txt and solution2.txt."""
        case, dispatch = self.case, self._record.scacopf
        path = storage.writable_folder(Path(folder))
        write_solution1(path / "solution1.txt", case, dispatch.point)
        states = (
            (outage, state_after(self._ladder, dispatch, Network(case, outage), k)[0].point)
            for k, outage in enumerate(case.outages)
        )
        write_solution2(path / "solution2.txt", case, states)

    def _store_layout(self, folder: Path) -> None:
        if not layout.is_geographic(self.case):
            layout.store(folder, self._substations, self._points)

    @cached_property
    def _substations(self) -> Substations:
        return Substations(self.case)

    @property
    def _points(self) -> Complexes:
        if self._layout is None:
            self._layout = layout.place(self.case, self._substations)
        return self._layout

    @cached_property
    def _ladder(self) -> Ladder:
        return Ladder(self.case)

    @property
    def _base_states(self) -> tuple[Network, tables.States]:
        dispatches = self._record.dispatches
        return Network(self.case), {name: each.base for name, each in dispatches.items()}


def load(folder: str | PathLike[str]) -> Study:
    """Open a stored study."""
    study = Study(storage.load(Path(folder)))
    if not layout.is_geographic(study.case):
        study._layout = layout.recall(Path(folder), study._substations)
    return study
