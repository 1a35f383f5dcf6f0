"""From the options for controls and actions to the case that a run works on."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from gridhedge.analysis.bands import REGULATING, followers
from gridhedge.arguments import check_choice, positive
from gridhedge.arrays import Floats
from gridhedge.case.lookup import Lookup
from gridhedge.errors import InputError
from gridhedge.formats.text.report import Report
from gridhedge.grid.case import Case, Operation, Outage
from gridhedge.grid.equipment.links import without_limits
from gridhedge.grid.equipment.settings import CONTROLS

DEFAULT_RAMP = 0.01  # of a unit's capacity, in a minute
DEFAULT_SHORT_TERM = 1.25  # times the emergency rating
VOLTAGE_ALLOWANCE = 0.05  # p.u. beyond the emergency band, until the actions are taken
MOST_PAIRS = 1_000_000

Names = str | Iterable[str] | None

_LACKING = {
    "shunts": "no switched shunt that is free to move",
    "taps": "no transformer with a range for its ratio (COD, RMI and RMA in a RAW file, or "
    "ratio_min and ratio_max in the table of branches)",
    "shifters": "no transformer with a range for its angle (COD 3, RMI and RMA in a RAW file, or "
    "shift_min_deg and shift_max_deg in the table of branches)",
    "hvdc": "no running DC link of two terminals with room to move",
}


@dataclass(frozen=True)
class Options:
    controls: tuple[str, ...] = ()
    regulate: tuple[str, ...] = ()
    minutes: float | None = None
    factor: float | None = None  # on the emergency rating, for the short-term one
    column: int | None = None  # or the file's ratings that are the short-term ones


def checked_options(
    controls: Names = None,
    corrective: float | None = None,
    short_term_rating: str | float | None = None,
    regulate: Names = None,
) -> Options:
    minutes = None if corrective is None else positive("time for corrective actions", corrective)
    if isinstance(corrective, bool):
        raise InputError(f"The time for corrective actions is {corrective}. Give it in minutes.")
    if short_term_rating is not None and minutes is None:
        raise InputError(
            "A short-term rating holds until corrective actions are taken. Give the minutes for "
            "those, or leave it out."
        )
    following = _names("device to regulate", regulate, REGULATING)
    if following and minutes is not None:
        raise InputError(
            "Devices either follow their bands or wait for corrective actions. Choose one of "
            "regulate and corrective."
        )
    chosen = _names("control", controls, CONTROLS)
    return Options(chosen, following, minutes, *_short_term(short_term_rating))


def check_strict(options: Options, security: str) -> None:
    if security != "strict" and options != Options():
        raise InputError(
            "Controls and corrective actions are for strict security, since the competition's "
            "problem has none. Choose that, as with --security strict, or leave them out."
        )


def as_listed(case: Case) -> Case:
    """Without the rules of operation, and the N-1-1 pairs, of a run that it may come from."""
    singles = tuple(each for each in case.outages if each.first is None)
    matched = case.swing_response or not case.reactive_limits
    if case.operation or matched or len(singles) < len(case.outages):
        return replace(
            case, outages=singles, operation=None, swing_response=False, reactive_limits=True
        )
    return case


def operated(case: Case, options: Options, first_outages: Names = None) -> tuple[Case, list[str]]:
    """The case with its rules of operation, and the defaults and faults that a user must know."""
    case, report = as_listed(case), Report()
    if options == Options() and first_outages is None:
        return case, []
    report_controls(case, options.controls, report)
    if options.regulate:
        devices, bad = followers(case, options.regulate)
        bad += [fault for name in options.regulate for fault in CONTROLS[name](case)[1]]
        report.name("Devices that cannot follow a band, and stay put", bad)
        if not devices:
            report.warn(f"None of the {' and '.join(options.regulate)} is set to hold a voltage.")
    operation = Operation(options.controls, options.regulate)
    if options.minutes is not None:
        rating, factor = _short_term_ratings(case, options, report)
        ramps = _ramps(case, options.minutes, report)
        operation = Operation(
            options.controls, (), options.minutes, ramps, rating, factor, VOLTAGE_ALLOWANCE
        )
        report.warn(
            f"Straight after an outage, a voltage may be {VOLTAGE_ALLOWANCE:g} p.u. beyond its "
            "emergency band."
        )
    pairs = () if first_outages is None else _pairs(case, first_outages)
    return replace(case, outages=(*case.outages, *pairs), operation=operation), [*report.warnings]


def report_controls(case: Case, controls: Iterable[str], report: Report) -> None:
    for name in controls:
        found, bad = CONTROLS[name](case)
        report.name("Controls with a bad range, which stay where the file has them", bad)
        report.name(
            "DC links with no stated limit, which may go from their schedule down to zero",
            without_limits(case, found),
        )
        if not (found or bad):
            report.warn(f"The control {name} has no effect: {case.name} has {_LACKING[name]}.")


def _names(what: str, given: Any, choices: Iterable[str]) -> tuple[str, ...]:
    if given is None:
        return ()
    names = given.replace(",", " ").lower().split() if isinstance(given, str) else given
    names = list(names) if isinstance(names, Iterable) else [names]
    for name in names:
        check_choice(what, name, choices)
    return tuple(each for each in choices if each in names)


def _short_term(given: object) -> tuple[float | None, int | None]:
    if given is None:
        return None, None
    text = str(given).strip().upper()
    if text in (columns := [*"ABC", *map(str, range(1, 13))]):
        return None, columns.index(text) - 3 * text.isdigit()
    percent = re.fullmatch(r"(\d+\.?\d*) *%?", text) if isinstance(given, str | Real) else None
    if not percent or float(percent[1]) < 100:
        raise InputError(
            f"The short-term rating is {given!r}. Give a rating column (A, B, C, or 1 to 12), or "
            "a percentage of the emergency rating from 100% up, such as 150%."
        )
    return float(percent[1]) / 100, None


def _short_term_ratings(case: Case, options: Options, report: Report) -> tuple[Floats, float]:
    """Of the branches, and the factor for interfaces. None is below the emergency rating."""
    branches, column = case.branches, options.column
    if column is None:
        if options.factor is None:
            report.warn(
                f"No short-term rating was given, so {DEFAULT_SHORT_TERM:.0%} of the emergency "
                "rating holds straight after an outage."
            )
        factor = options.factor or DEFAULT_SHORT_TERM
        return factor * branches.emergency_rating, factor
    name = "ABC"[column] if column < 3 else column + 1
    stated = branches.file_ratings[:, column : column + 1].sum(axis=1)
    if not (stated > 0).any():
        raise InputError(
            f"{case.name} has no rating {name}. Choose another column for the short-term rating, "
            "or a percentage such as 125%."
        )
    short = branches.in_service & np.isfinite(branches.emergency_rating)
    report.count(
        f"Branches whose rating {name} is missing or below their emergency rating, which then "
        "holds straight after an outage too",
        short & ~(stated >= branches.emergency_rating * (1 - 1e-9)),
    )
    return np.fmax(stated, branches.emergency_rating), 1.0


def _ramps(case: Case, minutes: float, report: Report) -> Floats:
    """Straight lines through zero and the 10-minute and 30-minute ramps, else the rate."""
    units = case.generators
    by_10, by_30 = units.ramp_10, np.fmax(units.ramp_30, units.ramp_30 * 0 + units.ramp_10)
    both = by_10 + (by_30 - by_10) * (minutes - 10) / 20 if minutes > 10 else by_10 * minutes / 10
    ramps = np.full(len(units), np.nan)
    for known in (both, by_10 * minutes / 10, by_30 * minutes / 30, units.ramp_rate * minutes):
        ramps = np.where(np.isnan(ramps), known, ramps)
    report.count(
        f"Units with no ramp, which may move by {DEFAULT_RAMP:.0%} of their capacity a minute "
        "(give others with --ramps)",
        np.isnan(ramps) & units.in_service & (units.p_max > units.p_min),
    )
    capacity = np.maximum(units.p_max, -units.p_min)
    return np.where(np.isnan(ramps), DEFAULT_RAMP * minutes * capacity, ramps).clip(0)


def _pairs(case: Case, first_outages: Any) -> list[Outage]:
    """Each of these first outages, followed by every contingency that takes something more."""
    labels = [first_outages] if isinstance(first_outages, str) else first_outages
    if not isinstance(labels, Iterable):
        raise InputError(f"The first outages are {labels!r}. Give labels of contingencies, or all.")
    labels, find, pairs = list(labels), Lookup(case), []
    if labels == ["all"] and all(each.label != "all" for each in case.outages):
        firsts = list(case.outages)
    else:
        firsts = [case.outages[k] for k in dict.fromkeys(map(find.contingency, labels))]
    if (count := len(firsts) * (len(case.outages) - 1)) > MOST_PAIRS:
        raise InputError(
            f"N-1-1 would have {count:,} pairs, and one analysis holds {MOST_PAIRS:,}. Choose "
            "fewer first outages."
        )
    for first in firsts:
        for second in case.outages:
            units = tuple(dict.fromkeys(first.generators + second.generators))
            branches = tuple(dict.fromkeys(first.branches + second.branches))
            changes = first.changes + tuple(x for x in second.changes if x not in first.changes)
            pair = Outage(f"{first.label} then {second.label}", units, branches, changes, first)
            pairs += [pair] * (pair.elements[:3] != first.elements[:3])
    return pairs
