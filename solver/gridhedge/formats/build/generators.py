"""Finding the generators that a companion file names."""

from gridhedge.formats.build.draft import Draft
from gridhedge.formats.text.report import listing
from gridhedge.formats.text.table import Table


def missing_unit(draft: Draft, bus: int) -> str:
    """Why no unit was found at a bus, in words that follow 'but'."""
    if bus not in draft.bus_at:
        return f"{draft.file} has no bus {bus}"
    ids = draft.generators.id[draft.units_at_bus.get(draft.bus_at[bus], [])]
    found = "only unit " + listing(f"'{name}'" for name in ids) if len(ids) else "no unit"
    return f"{draft.file} has {found} at that bus"


def find_units(
    table: Table, bus_field: str, id_field: str, draft: Draft, *, once: bool = True
) -> list[tuple[int, int]]:
    """Pairs of a row and the unit that it names. Unknown and repeated units are faults."""
    buses, ids = table.integers(bus_field).tolist(), table.identifiers(id_field).tolist()
    keys = list(zip(buses, map(str.upper, ids), strict=True))
    # A spreadsheet writes the id 01 as 1.
    for row, (bus, name) in enumerate(keys):
        if (bus, name) not in draft.unit_at and (bus, f"0{name}") in draft.unit_at:
            keys[row] = bus, f"0{name}"
    if once:
        table.refuse_repeats(keys, "bus and id")
    found = []
    for row, key in enumerate(keys):
        if key in draft.unit_at:
            found.append((row, draft.unit_at[key]))
        else:
            table.report.fault(
                table.places[row],
                f"this {table.kind} record is for unit '{ids[row]}' at bus {buses[row]}, but "
                f"{missing_unit(draft, buses[row])}. Correct or remove the record.",
            )
    return found
