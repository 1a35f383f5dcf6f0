"""How a case differs from a network file: by the user's edits, or by options for reading."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gridhedge.arrays import Bools, Floats
from gridhedge.errors import InputError
from gridhedge.formats.build.draft import Draft
from gridhedge.formats.build.ratings import choose_ratings, clear_placeholders
from gridhedge.formats.build.validation import settle_network
from gridhedge.formats.export.text import UnpatchableError
from gridhedge.formats.sources import read_draft
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Report, listing
from gridhedge.grid.case import Case

UNLIMITED_MVA = 99999.0  # for an emergency rating, in whose place 0 would mean the normal one
BALANCE_PU = 1e-5  # a converter's reactive power is read from a balance, which is no more exact
_IDENTITY = {"buses": "number", "generators": "bus", "branches": "origin destination"}


def read_again(document: Document, competition: bool = False) -> Draft:
    report = Report()
    try:
        draft = read_draft(document, competition, report)
        settle_network(draft, report)
        report.stop_on_faults()
    except InputError as error:
        raise UnpatchableError(f"it would not be read ({error})") from None
    return draft


def agree(one: Any, other: Any) -> Bools:
    return np.isclose(one, other, rtol=1e-8, atol=1e-8)


def equipment_differences(case: Case, draft: Draft) -> list[str]:
    """In the data that no export changes."""
    buses, units, branches = case.buses, case.generators, case.branches
    if not all(
        np.array_equal(getattr(getattr(case, table), name), getattr(getattr(draft, table), name))
        for table, names in _IDENTITY.items()
        for name in names.split()
    ):
        return ["elements"]
    limits = "p_min", "p_max", "q_min", "q_max"
    pairs = {
        "base": (case.base_mva, draft.base_mva),
        "base voltages": (buses.base_kv, draft.buses.base_kv),
        "branch admittances": (branches.admittances, draft.branches.admittances),
        "unit limits": tuple([getattr(x, n) for n in limits] for x in (units, draft.generators)),
        "angle limits": tuple((x.angle_min, x.angle_max) for x in (branches, draft.branches)),
    }
    return [what for what, pair in pairs.items() if not agree(*pair).all()]


def state_differences(case: Case, draft: Draft) -> list[str]:
    """In what a power flow depends on, and in its result."""

    def parts(of: Case | Draft) -> dict[str, Any]:
        buses, units, branches, state = of.buses, of.generators, of.branches, of.recorded
        return {
            "statuses": np.r_[buses.in_service, units.in_service, branches.in_service],
            "branch admittances": (branches.admittances * branches.in_service).ravel(),
            "loads or DC links": buses.load,
            "shunts": buses.shunt + 1j * state.b,
            "voltages": state.v * np.exp(1j * state.theta) * buses.in_service,
            "outputs": (state.p + 1j * state.q) * units.in_service,
            "set-points": units.v_setpoint * units.in_service,
        }

    found = parts(draft)
    return [
        what
        for what, own in parts(case).items()
        if own.shape != found[what].shape or not np.allclose(own, found[what], 1e-8, BALANCE_PU)
    ]


def require_none(differences: list[str]) -> None:
    if differences:
        raise UnpatchableError(f"its records cannot take the case's {listing(differences)}")


def rating_edits(case: Case, draft: Draft, report: Report) -> dict[int, dict[int, float]]:
    """The MVA to write, by branch and then by rating column, for the ratings that were edited.

    The file keeps its columns where the case was only read with others than the usual ones.
    """
    own, columns = case.branches, range(len(draft.ratings))

    def as_read(normal: int | None, emergency: int | None) -> tuple[Bools, Bools]:
        trial = replace(draft, ratings=draft.ratings.copy())
        chosen = [None if k is None else k + 1 for k in (normal, emergency)]
        with suppress(InputError):
            clear_placeholders(trial, chosen[0], chosen[1], Report())
            choose_ratings(trial, chosen[0], chosen[1], Report())
        found = trial.branches
        return agree(own.rating, found.rating), agree(own.emergency_rating, found.emergency_rating)

    if np.all(as_read(None, None)):
        return {}
    filled = [k for k in columns if draft.ratings[k].any()]
    first = max([None, *filled], key=lambda k: as_read(k, None)[0].sum())
    emergency = max([None, *filled], key=lambda k: as_read(first, k)[1].sum())
    options = [] if first is None else [f"--rating {_name(first)}"]
    options += [] if emergency is None else [f"--emergency-rating {_name(emergency)}"]
    if options:
        report.warn(f"The file keeps its rating columns. The study's are {' '.join(options)}.")
    normal = first or 0
    last = max(2, normal) if emergency is None else emergency
    before, after = written_ratings(case)
    edits: dict[int, dict[int, float]] = {}
    for e in np.flatnonzero(~np.all(as_read(first, emergency), axis=0)).tolist():
        if last == normal and before[e] != after[e]:
            raise UnpatchableError("one rating column cannot take two edited ratings")
        fallbacks = range(normal, last) if emergency is None and not after[e] else ()
        edits[e] = dict.fromkeys(fallbacks, 0.0) | {normal: before[e], last: after[e]}
    report.count("Branches whose ratings were edited in the case, and are written so", len(edits))
    return edits


def written_ratings(case: Case) -> tuple[Floats, Floats]:
    """The normal and the emergency ratings in MVA, with 0 for none."""
    normal, emergency = case.branches.rating, case.branches.emergency_rating
    before = np.where(np.isfinite(normal), normal * case.base_mva, 0.0)
    unlimited = np.where(before > 0, UNLIMITED_MVA, 0.0)
    return before, np.where(np.isfinite(emergency), emergency * case.base_mva, unlimited)


def three_ratings(case: Case) -> Floats:
    """Rows A, B and C for a new file: the normal ratings, the source's B, the emergency ones."""
    before, after = written_ratings(case)
    between = np.nan_to_num(case.branches.file_ratings[:, 1]) * case.base_mva
    return np.array([before, between * (after > 0), after])


def report_voltage_bands(case: Case, draft: Draft, report: Report) -> None:
    names = "v_min", "v_max", "emergency_v_min", "emergency_v_max"
    kept = agree(*([getattr(x.buses, name) for name in names] for x in (case, draft))).all(axis=0)
    report.count(
        "Buses that keep the file's voltage limits, though the study was given others",
        ~kept & case.buses.in_service,
    )


def _name(column: int) -> str:
    return "ABC"[column] if column < 3 else str(column + 1)
