"""From a folder, a file or an example's name to a case."""

from collections.abc import Collection, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import numpy as np

from gridhedge.arguments import finite, several
from gridhedge.errors import InputError
from gridhedge.formats.build.completion import complete_case
from gridhedge.formats.build.draft import Draft
from gridhedge.formats.build.outages import Listed, accept, added_up, missing_links, single_outages
from gridhedge.formats.build.ratings import choose_ratings, clear_placeholders
from gridhedge.formats.build.validation import Band, override_bands, report_islands, settle_network
from gridhedge.formats.csv import sheets
from gridhedge.formats.csv.ramps import read_ramps
from gridhedge.formats.files import MATLAB, SHEETS, find_files
from gridhedge.formats.libraries.documents import LibraryNetwork, library_files
from gridhedge.formats.lists.con import read_con
from gridhedge.formats.lists.elements import Elements
from gridhedge.formats.lists.mon import MonOptions, read_mon
from gridhedge.formats.lists.sheet import read_contingency_sheet
from gridhedge.formats.lists.subsystems import Subsystems
from gridhedge.formats.matpower.contab import read_contab
from gridhedge.formats.matpower.mat import read_mat
from gridhedge.formats.matpower.matrices import Value
from gridhedge.formats.matpower.network import read_network
from gridhedge.formats.matpower.script import read_script
from gridhedge.formats.psse.inl import read_inl
from gridhedge.formats.psse.raw import read_raw
from gridhedge.formats.psse.rop import read_rop
from gridhedge.formats.psse.substations import read_gic
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Report
from gridhedge.formats.unused import report_unused
from gridhedge.grid.case import Case, Interface, IslandRule, Source

GENERATED, EVERYTHING = "n-1", "all"
_COMPETITION_SET = {
    ("network", ".raw"),
    ("costs", ".rop"),
    ("droop", ".inl"),
    ("contingencies", ".con"),
}
_COMPETITION_RULES = (
    "This RAW, ROP, INL and CON set is read by the GO competition's rules: every switched shunt "
    "is free, R is a unit's share of the response and, by default, only the areas that an outage "
    "touches respond and islands are penalised. Pass --psse-rules for PSS/E's."
)
# For each companion: its PSS/E extension and reader, and the reader for any other file.
_COMPANIONS = {
    "costs": (".rop", read_rop, sheets.read_costs),
    "droop": (".inl", read_inl, sheets.read_droop),
    "coordinates": (".gic", read_gic, sheets.read_coordinates),
}


@np.errstate(all="ignore")  # damaged numbers are named by the checks, not by NumPy
def read_case(
    source: str | Path | Any,
    *,
    islands: IslandRule | None = None,
    skip_unknown: bool = False,
    contingencies: str | Path | Sequence[str | Path] | None = None,
    subsystems: str | Path | None = None,
    monitored: str | Path | None = None,
    coordinates: str | Path | None = None,
    costs: str | Path | None = None,
    droop: str | Path | None = None,
    ramps: str | Path | None = None,
    min_kv: float | None = None,
    areas: Collection[int] | None = None,
    droop_by_area: bool | None = None,
    rating: str | int | None = None,
    emergency_rating: str | int | None = None,
    voltage_band: Band | None = None,
    emergency_voltage_band: Band | None = None,
    psse_rules: bool = False,
    snapshot: Any = None,
) -> Case:
    """Read a grid with its costs, droop, contingencies and coordinates.

    Parameters
    ----------
    source
        A folder, a zip, a network file (.raw, .rawx, .m or .mat) or a bundled example's name.
        Also a pandapower, PyPSA or pypowsybl network, or a CGMES, UCTE or XIIDM model.
    islands
        "penalise", the default under the competition's rules, or "trip", the default otherwise.
    skip_unknown
        Leave out, with a warning, each contingency, and each statement of a CON, SUB or MON file,
        that names an unknown element or action. Also read a library's network without the
        components and attributes that gridhedge does not model.
    contingencies
        A CON or CSV file or a MATPOWER change table, or "n-1" to generate the list. Several of
        these in a list add up.
    subsystems
        A SUB file, with the subsystems that the CON and MON files name.
    monitored
        A MON file, which says what the analysis and strict security check, or "all" for every
        rating and voltage band.
    coordinates, costs, droop
        A GIC, ROP or INL file, or a CSV file. Each replaces what the source has for that role.
    ramps
        A CSV file with how fast the units can move, for corrective actions.
    min_kv, areas
        Generate N-1 for branches with an end at this voltage or above, and for elements in
        these areas.
    droop_by_area
        Only the areas that an outage touches respond. The default is true with an INL file
        of shares.
    rating, emergency_rating
        "A", "B", "C" or 1 to 12. The defaults are A, and C else B else A.
    voltage_band, emergency_voltage_band
        The lowest and the highest voltage of every bus, in per unit.
    psse_rules
        Read a RAW, ROP, INL and CON set as PSS/E does, not as the competition does: R is a speed
        droop, the whole interconnection responds, islands trip and locked shunts stay put.
    snapshot
        Which snapshot of a PyPSA network to read. The default is the first.

    Raises
    ------
    InputError
        With the file, the line, the cause and the remedy of each fault.
    """
    if islands not in (None, *get_args(IslandRule)):
        raise InputError(f"islands is {islands!r}. Choose 'penalise' or 'trip'.")
    named = {"coordinates": coordinates, "costs": costs, "droop": droop}
    named |= {"ramps": ramps, "subsystems": subsystems, "monitored": monitored}
    areas = None if areas is None else several("areas", areas)
    min_kv = None if min_kv is None else finite("min_kv", min_kv)
    report = Report(skip_unknown=skip_unknown)
    lists, chosen = _lists(contingencies, bool(min_kv or areas)), _chosen(named)
    if lists:
        chosen["contingencies"] = lists[0]
    files = library_files(source, snapshot, chosen, report) or find_files(source, chosen, report)
    roles = files.roles
    lists = lists or [roles.get("contingencies")]
    used = [*roles.items(), *(("contingencies", file) for file in lists[1:] if file)]
    report_unused(files.unused, {file.name for _, file in used}, report)
    kinds = {(role, file.suffix) for role, file in used}
    as_raw = {(role, ".raw" if suffix == ".rawx" else suffix) for role, suffix in kinds}
    full_set = as_raw >= _COMPETITION_SET
    if len(used) > 1 and (kinds != _COMPETITION_SET or len(lists) > 1 or Path(source).is_file()):
        report.warn("Read " + ", ".join(f"{role} from {file.name}" for role, file in used) + ".")

    draft = read_draft(roles["network"], full_set and not psse_rules, report)
    draft.psse_rules = psse_rules
    if draft.competition and not files.is_example:
        report.warn(_COMPETITION_RULES, about=Concern.RULES)
    elif full_set and psse_rules:
        report.warn("As asked, PSS/E's rules apply.", about=Concern.RULES)
    override_bands(draft, voltage_band, emergency_voltage_band, report)
    settle_network(draft, report)
    report.stop_on_faults()  # with a faulty network, its companions' faults would be noise
    clear_placeholders(draft, rating, emergency_rating, report)
    choose_ratings(draft, rating, emergency_rating, report)
    report_islands(draft, report)

    for role, (suffix, read_psse, read_sheet) in _COMPANIONS.items():
        if role in roles:
            with report.carrying_on():
                reader = read_psse if roles[role].suffix == suffix else read_sheet
                reader(roles[role], draft, report)
    if "ramps" in roles:
        with report.carrying_on():
            read_ramps(roles["ramps"], draft, report)
    scopes = Subsystems(roles.get("subsystems"), draft, skip_unknown, report)
    interfaces: tuple[Interface, ...] = ()
    if "monitored" in roles:
        fixed = draft.competition and monitored is None  # or a stray file would change the score
        bands = fixed or voltage_band is not None, fixed or emergency_voltage_band is not None
        options = MonOptions(
            skip_unknown or fixed, rating, emergency_rating, *bands, optional=fixed
        )
        with report.carrying_on():
            elements = Elements(draft, report)
            interfaces = read_mon(roles["monitored"], elements, scopes, options, report)
    if any(lists):
        parts = [
            _read_contingencies(file, draft, scopes, report)
            if file
            else [Listed.of(x, "N-1") for x in single_outages(draft, min_kv, areas, report)]
            for file in lists
        ]
        listed = added_up(parts, report)
        outages = accept(listed + missing_links(listed, draft, report), draft, skip_unknown, report)
    else:
        outages = single_outages(draft, min_kv, areas, report)
    scopes.report_unused()
    report.stop_on_faults()
    return complete_case(
        draft,
        report,
        name=files.name,
        outages=tuple(outages),
        islands=islands or ("penalise" if draft.competition else "trip"),
        penalised=islands == "penalise" or (draft.competition and not files.is_example),
        droop_by_area=bool(draft.droop) if droop_by_area is None else droop_by_area,
        listed_buses=draft.listed_buses,
        has_costs=draft.has_costs,
        source=Source(roles["network"].name, np.frombuffer(roles["network"].data, np.uint8)),
        interfaces=interfaces,
    )


def _open(role: str, path: object, keyword: str | None = None) -> Document | None:
    """None for the word that stands in place of a file."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"{role} is a {type(path).__name__}. Give the path of a file.")
    return None if str(path).lower() == keyword else Document.open(Path(path))


def _chosen(named: dict[str, str | Path | None]) -> dict[str, Document | None]:
    """The roles that the user settled. None stands for no MON file."""
    return {
        role: _open(role, path, EVERYTHING if role == "monitored" else None)
        for role, path in named.items()
        if path is not None
    }


def _lists(given: object, filtered: bool) -> list[Document | None]:
    """The contingency lists that the user named, each once. None stands for the generated one."""
    if given is None:
        return [None] * filtered
    paths = given if isinstance(given, list | tuple) else [given]
    if not paths:
        raise InputError(f"contingencies is empty. Give a file, {GENERATED!r} or None.")
    if filtered and GENERATED not in (str(path).lower() for path in paths):
        raise InputError(
            "The kV and area filters apply to the generated N-1, not to a contingency file. "
            f"Leave out the filters or the file, or add --contingencies {GENERATED}."
        )
    return list(dict.fromkeys(_open("contingencies", path, GENERATED) for path in paths))


def _matlab_values(file: Document, report: Report) -> dict[str, Value]:
    return read_mat(file, report) if file.suffix == ".mat" else read_script(file, report)


def read_draft(file: Document, maybe_competition: bool, report: Report) -> Draft:
    if isinstance(file, LibraryNetwork):
        return file.draft(report)
    if file.suffix in MATLAB:
        return read_network(file.name, _matlab_values(file, report), report)
    return read_raw(file, maybe_competition, report)


def _read_contingencies(
    file: Document, draft: Draft, scopes: Subsystems, report: Report
) -> list[Listed]:
    if file.suffix not in MATLAB:
        reader = read_contingency_sheet if file.suffix in SHEETS else read_con
        return reader(file, Elements(draft, report), scopes, report)
    if not draft.file.lower().endswith(MATLAB):
        raise report.fatal(
            file.name,
            f"a change table names rows of a MATPOWER case, which {draft.file} is not. Give a CON "
            f"file, or pass --contingencies {GENERATED}.",
        )
    return read_contab(file.name, _matlab_values(file, report), draft, report)
