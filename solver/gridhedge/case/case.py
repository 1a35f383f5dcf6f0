"""The case as users meet it: the solver's data, with tables and edits.

Workers import this module to unpickle a case, so it loads pandas only when a table is asked for.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Literal, Self, get_args

from gridhedge.arguments import check_choice, check_kind, positive, public
from gridhedge.case import edits
from gridhedge.case.lookup import BranchId, Lookup, UnitId
from gridhedge.grid import case as grid

if TYPE_CHECKING:
    import pandas as pd

TableName = Literal["buses", "generators", "branches", "cost_curves", "contingencies", "limits"]


class Case(grid.Case):
    """A grid, its costs and its contingencies. Get one from `gridhedge.read` or `from_tables`.

    A case never changes: each edit returns a new one. Name a unit as (bus, unit), and a branch as
    (from_bus, to_bus, circuit) either way round. Of the attributes, only `name` and `warnings`
    are public.
    """

    def __dir__(self) -> list[str]:
        return ["name", "warnings", *(name for name in vars(Case) if not name.startswith("_"))]

    def _repr_html_(self) -> str:
        from gridhedge.case.html import case_view

        return case_view(self)

    @classmethod
    @public
    def from_tables(
        cls,
        buses: "pd.DataFrame",
        generators: "pd.DataFrame",
        branches: "pd.DataFrame",
        *,
        cost_curves: "pd.DataFrame | None" = None,
        contingencies: "pd.DataFrame | None" = None,
        name: str = "case",
        base_mva: float = 100.0,
        islands: grid.IslandRule = "trip",
        droop_by_area: bool = False,
    ) -> "Case":
        """Build a case from tables with the columns that `table` gives, most of them optional.

        Ids may be in the index or in columns. Impedances are in per unit of `base_mva`. With no
        `contingencies`, each running unit and closed branch is one. `islands` and `droop_by_area`
        are as for `gridhedge.read`.
        """
        from gridhedge.case.tables import outages_of
        from gridhedge.formats.pandas.frames import read_frames

        check_choice("island rule", islands, get_args(grid.IslandRule))
        frames = {"buses": buses, "generators": generators, "branches": branches}
        if cost_curves is not None:
            frames["cost_curves"] = cost_curves
        base, generated = positive("base MVA", base_mva), contingencies is None
        case = read_frames(frames, str(name), base, islands, bool(droop_by_area), generated)
        if contingencies is not None:
            case = edits.with_outages(case, outages_of(case, contingencies))
        return as_public(case)

    @public
    def table(self, name: TableName) -> "pd.DataFrame":
        """A copy of part of the case, indexed by its own ids, with units in the column names."""
        from gridhedge.case import tables

        check_choice("table", name, get_args(TableName))
        return getattr(tables, name)(self)

    @public
    def scale_load(
        self,
        factor: float,
        *,
        buses: Iterable[int] | None = None,
        areas: Iterable[int] | None = None,
    ) -> Self:
        """Multiply active and reactive load: everywhere, or at these buses and in these areas."""
        return edits.scale_load(self, factor, buses, areas)

    @public
    def with_ratings(
        self,
        normal_mva: Mapping[BranchId, float] | None = None,
        *,
        emergency_mva: Mapping[BranchId, float] | None = None,
    ) -> Self:
        """Give branches new ratings, from a dict or a Series. Infinity lifts a limit.

        An emergency rating that is not given keeps its ratio to the normal one.
        """
        return edits.with_ratings(self, normal_mva, emergency_mva)

    @public
    def with_costs(self, costs: Mapping[UnitId, float | Sequence[tuple[float, float]]]) -> Self:
        """Give units new costs: each a price in $/MWh, or (MW, $/h) points of a convex curve."""
        return edits.with_costs(self, costs)

    @public
    def without(self, *, units: Iterable[UnitId] = (), branches: Iterable[BranchId] = ()) -> Self:
        """Take elements out of service, and drop the contingencies that then remove nothing."""
        return edits.without(self, units, branches)

    @public
    def select_contingencies(self, labels: Iterable[str]) -> Self:
        """Keep only these. Each of K contingencies weighs 0.5 / K, so fewer weigh more each."""
        return edits.select_contingencies(self, labels)

    @public
    def with_contingency(
        self, label: str, *, units: Iterable[UnitId] = (), branches: Iterable[BranchId] = ()
    ) -> Self:
        """Add a contingency in which these elements fail together."""
        return edits.with_outages(self, [Lookup(self).failure(label, units, branches)])

    @public
    def with_limit(
        self,
        name: str,
        *,
        flows: Iterable[BranchId] | Mapping[BranchId, float] = (),
        units: Iterable[UnitId] | Mapping[UnitId, float] = (),
        min_mw: float | None = None,
        max_mw: float | None = None,
    ) -> Self:
        """Add a hard limit on a sum of flows and outputs. It holds in the base case only.

        A flow is the active power that leaves the bus named first. Give lists, or dicts of weights.
        """
        return edits.with_limit(self, name, flows, units, min_mw, max_mw)


def as_public(case: grid.Case) -> Case:
    if isinstance(case, Case):
        return case
    return Case(**{field.name: getattr(case, field.name) for field in fields(case)})


def check_case(case: object) -> None:
    check_kind("case", case, grid.Case, "Get a case from gridhedge.read or Case.from_tables.")
