"""The case as users meet it: the solver's data, with tables and edits.

Workers import this module to unpickle a case, so it loads pandas only when a table is asked for.
"""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar, get_args

from gridhedge.arguments import check_choice, check_kind, positive, public
from gridhedge.case import edits
from gridhedge.case.lookup import BranchId, Lookup, UnitId
from gridhedge.grid import case as grid

if TYPE_CHECKING:
    import pandas as pd

Function = TypeVar("Function", bound=Callable[..., Any])
TableName = Literal[
    "buses",
    "generators",
    "branches",
    "cost_curves",
    "contingencies",
    "limits",
    "interfaces",
    "loads",
    "fixed_shunts",
    "switched_shunts",
    "dc_terminals",
]


def _none_unless_passed(*names: str) -> Callable[[Function], Function]:
    """Make these keyword arguments None when they are left out, whatever their defaults."""

    def decorate(function: Any) -> Any:
        @functools.wraps(function)
        def call(*values: Any, **named: Any) -> Any:
            return function(*values, **(dict.fromkeys(names) | named))

        return call

    return decorate


class Case(grid.Case):
    """A grid, its costs and its contingencies. Get one from `gridhedge.read` or `from_tables`.

    A case never changes: each edit returns a new one. Name a unit as (bus, unit), and a branch as
    (from_bus, to_bus, circuit) either way round. Where a line and a transformer share that id, the
    circuits are such as "1 line" and "1 transformer". Of the attributes, only `name` and
    `warnings` are public.
    """

    def __dir__(self) -> list[str]:
        return ["name", "warnings", *(name for name in vars(Case) if not name.startswith("_"))]

    def _repr_html_(self) -> str:
        from gridhedge.case.html import case_view

        return case_view(self)

    @classmethod
    @public
    @_none_unless_passed("base_mva", "islands", "droop_by_area")
    def from_tables(
        cls,
        buses: "pd.DataFrame",
        generators: "pd.DataFrame",
        branches: "pd.DataFrame",
        *,
        cost_curves: "pd.DataFrame | None" = None,
        contingencies: "pd.DataFrame | None" = None,
        limits: "pd.DataFrame | None" = None,
        interfaces: "pd.DataFrame | None" = None,
        loads: "pd.DataFrame | None" = None,
        fixed_shunts: "pd.DataFrame | None" = None,
        switched_shunts: "pd.DataFrame | None" = None,
        dc_terminals: "pd.DataFrame | None" = None,
        name: str = "case",
        base_mva: float | None = 100.0,
        islands: grid.IslandRule | None = "trip",
        droop_by_area: bool | None = False,
    ) -> "Case":
        """Build a case from tables with the columns that `table` gives, most of them optional.

        Ids may be in the index or in columns. With no `contingencies`, each running unit and
        closed branch is one. With no table of loads or shunts, each bus's total is one element.

        Impedances are in per unit of `base_mva`. `islands` and `droop_by_area` are as for
        `gridhedge.read`. Each of these three that is not passed comes from the column of that
        name, which a case's own tables have, and takes its default only if there is none.
        """
        from gridhedge.case.tables import outages_of, with_interfaces, with_limits
        from gridhedge.formats.pandas.frames import read_frames

        if islands is not None:
            check_choice("island rule", islands, get_args(grid.IslandRule))
        edits.check_length("name", str(name))
        rules = {
            "base_mva": None if base_mva is None else positive("base MVA", base_mva),
            "islands": islands,
            "droop_by_area": None if droop_by_area is None else bool(droop_by_area),
        }
        optional = {
            "cost_curves": cost_curves,
            "loads": loads,
            "fixed_shunts": fixed_shunts,
            "switched_shunts": switched_shunts,
            "dc_terminals": dc_terminals,
        }
        frames = {"buses": buses, "generators": generators, "branches": branches}
        frames |= {kind: frame for kind, frame in optional.items() if frame is not None}
        case = read_frames(frames, str(name), rules, n_minus_1=contingencies is None)
        if contingencies is not None:
            case = edits.with_outages(case, outages_of(case, contingencies), commas=True)
        if interfaces is not None:
            case = with_interfaces(case, interfaces)
        return as_public(case if limits is None else with_limits(case, limits))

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
