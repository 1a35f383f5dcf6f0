"""The branches, buses and units of one substation, before any outage."""

from gridhedge_app.dashboard.content.table import Column, Table, paired
from gridhedge_app.dashboard.state.route import Route
from gridhedge_app.dashboard.state.view_model import ViewModel


def substation_tables(model: ViewModel, route: Route, place: str) -> list[Table]:
    geometry = model.geometry
    touching = (geometry.names[geometry.branch_at] == place).any(axis=0)
    branches = model.branches[touching & model.branches.in_service]
    links = [model.outage_of(name).query for name in branches.name]
    loading = paired(model.names, Column("loading_pct", "Loading %", ".1f"))
    buses = [
        Column("bus", "Bus"),
        Column("name", "Name", "note"),
        Column("base_kv", "kV", "g"),
        Column("load_mw", "Load MW", ",.1f"),
        *paired(model.names, Column("v_pu", "Voltage p.u.", ".3f")),
    ]
    units = model.units[model.units.place == place]
    picks = [route.link(unit=name) for name in units.name]
    output = Column("p_mw", "MW", ",.1f"), Column("q_mvar", "Mvar", ",.1f")
    found = [
        Table(
            "Branches",
            [Column("name", "Branch"), Column("place", "Where", "note"), *loading],
            branches.assign(link=links),
            note="Pick one to see what its loss would do.",
        ),
        Table("Buses", buses, model.buses[model.buses.place == place]),
    ]
    columns = [Column("name", "Unit"), *paired(model.names, *output)]
    return found + [Table("Units", columns, units.assign(link=picks))] * bool(len(units))
