"""Validation of a stored study: the types, shapes and indexes of its parts.

The compiled kernels do not check their indexes, so a wrong shape must never reach them.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cache
from numbers import Real
from typing import Any, get_args, get_type_hints

import numpy as np

from gridhedge.analysis.outcomes import BASE, Outcome, Outcomes, Status
from gridhedge.arrays import Bools, Complexes, Floats, Ints, Strings
from gridhedge.contingency.summary import Source
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.decomposition.strict.findings import Findings
from gridhedge.decomposition.strict.trials import Reason
from gridhedge.grid.case import Case, Change, IslandRule, OperatingPoint, Quantity
from gridhedge.grid.devices import Devices
from gridhedge.grid.equipment.adjustable import Kind
from gridhedge.grid.equipment.settings import CONTROLS
from gridhedge.grid.limits import KINDS, SHORT_TERM, Limit, on_change, on_interface, on_unit
from gridhedge.grid.table import ElementTable
from gridhedge.opf.security import controls
from gridhedge.store.record import Record

_ARRAY_KINDS = {Bools: "b", Ints: "iu", Floats: "iuf", Complexes: "iufc", Strings: "U"}
_PLAIN_KINDS: dict[Any, Any] = {
    bool: bool,
    int: int,
    float: Real,
    str: str,
    float | None: Real | None,
}
_BUS_COLUMNS = ("bus", "origin", "destination", "regulated_bus")
_hints: Callable[[type], dict[str, Any]] = cache(get_type_hints)


class ValidationError(ValueError):
    """Its message says what is wrong, in words for the user."""


def require(holds: Any, otherwise: str) -> None:
    if not holds:
        raise ValidationError(otherwise)


def check_tables(parts: Mapping[str, Any]) -> None:
    """The element tables among a case's fields."""
    tables = [each for each in parts.values() if isinstance(each, ElementTable)]
    tables += vars(parts.get("devices", Devices())).values()
    buses = len(parts["buses"])
    for table in tables:
        _check_kinds(table)
        for name, column in table.columns().items():
            dimensions = 1 + np.ndim(table.ABSENT.get(name, 0))
            fits = column.ndim == dimensions and len(column) == len(table)
            require(fits, f"{type(table).__name__}.{name} has the wrong shape")
            if name in _BUS_COLUMNS:
                optional = table.ABSENT.get(name) == -1
                _check_positions("bus", buses, column[column != -1] if optional else column)


def check_case(case: Case) -> None:
    """All but its element tables."""
    units, branches, costs = case.generators, case.branches, case.costs
    outages = [*case.outages, *(each.first for each in case.outages if each.first)]
    changes = [change for outage in outages for change in outage.changes]
    for part in (case, costs, *outages, *case.limits, *case.interfaces, *changes):
        _check_kinds(part)
    _check_changes(case, changes)
    _check_positions("branch", 2 * len(branches), *(each.ends for each in case.interfaces))
    check_point(case, case.recorded)
    _check_operation(case)
    require(case.islands in get_args(IslandRule), "its island rule is unknown")
    _check_positions("unit", len(units), *(each.generators for each in outages))
    _check_positions("branch", len(branches), *(each.branches for each in outages))
    require(costs.polynomial.shape[:-1] == (len(units),), "its costs are not those of its units")
    _check_lengths(costs, len(units) + 1, "starts")
    _check_lengths(costs, costs.starts[-1], "output", "dollars")


def _check_changes(case: Case, changes: list[Change]) -> None:
    known = all(x.what in get_args(Quantity) and len(x.takers) == len(x.shares) for x in changes)
    require(known, "a contingency makes an unknown change")
    buses = [each.bus for each in changes], _known([each.to_bus for each in changes])
    _check_positions("bus", len(case.buses), *buses)
    _check_positions("unit", len(case.generators), *(each.takers for each in changes))
    _check_all("share", Real, [share for each in changes for share in each.shares])


def check_point(case: Case, point: OperatingPoint) -> None:
    _check_kinds(point)
    _check_lengths(point, len(case.buses), "v", "theta", "b")
    _check_lengths(point, len(case.generators), "p", "q")
    if own := point.equipment:
        _check_kinds(own)
        _check_lengths(own, own.kind.size, "kind", "element", "value")
        require((own.kind > Kind.SHUNT).all(), "a dispatch has a setting of an unknown kind")
        _check_settings(case, own.kind, own.element)


def _check_settings(case: Case, kind: Ints, element: Ints) -> None:
    _check_positions("kind of setting", len(Kind), kind)
    tables = case.generators, case.buses, case.branches, case.branches, case.devices.dc_terminals
    for each, table in zip(Kind, tables, strict=True):
        _check_positions("control", len(table), element[kind == each])


def _check_operation(case: Case) -> None:
    if (own := case.operation) is None:
        return
    _check_kinds(own)
    require({*own.controls, *own.regulate} <= CONTROLS.keys(), "it has an unknown control")
    _check_lengths(own, len(case.generators) * case.corrective, "ramps")
    _check_lengths(own, len(case.branches) * case.corrective, "short_term_rating")


def check_record(record: Record) -> None:
    for part in (record, record.settings, *record.timeline):
        _check_kinds(part)
    _check_all("warning", str, [*record.case.warnings, *record.notes])
    _check_all("score", Real, [value for row in record.history for value in row])
    for dispatch in record.dispatches.values():
        _check_dispatch(record.case, dispatch)
    for analysis in filter(None, record.analyses.values()):
        _check_analysis(record.case, analysis)
    if record.findings:
        require(record.scacopf_analysis, "its strict dispatch has no analysis")
        _check_findings(record.case, record.findings, record.scacopf.point)


def _check_dispatch(case: Case, dispatch: Dispatch) -> None:
    summaries, terms = dispatch.summaries.values(), dispatch.terms
    cuts = [term.cut for term in terms if term.cut is not None]
    _check_all("figure", Real, [value for summary in summaries for value in summary])
    for part in (*terms, *cuts, *set(dispatch.precisions.values())):
        _check_kinds(part)
    require({each.source for each in summaries} <= set(Source), "a state has an unknown source")
    listed = [*dispatch.summaries, *(each.contingency for each in terms)]
    _check_positions("contingency", len(case.outages), listed)
    worst = [each.worst_branch for each in summaries if each.worst_branch != -1]
    _check_positions("branch", len(case.branches), worst)
    elements = max(len(case.buses), len(case.generators), len(case.branches))
    _check_positions("limit", KINDS * elements, *(cut.direction.limits for cut in cuts))
    units, buses = len(case.generators), len(case.buses)
    _check_positions("unit", units, *(term.units for term in terms))
    _check_positions("set-point", units + buses, *(cut.setpoints for cut in cuts))
    for shunt_start in dispatch.shunt_starts.values():
        _check_kinds(shunt_start)
        _check_lengths(shunt_start, len(shunt_start.buses), "moves")
        _check_positions("bus", buses, shunt_start.buses)
    if dispatch.prices is not None:
        _check_lengths(dispatch, buses, "prices")


def _check_analysis(case: Case, analysis: Outcomes) -> None:
    buses, branches, before = len(case.buses), len(case.branches), analysis.before
    for part in (analysis, before):
        _check_kinds(part)
    for point in (analysis.setpoints, analysis.point):
        check_point(case, point)
    require(before.flow.shape == (2, branches), "Readings.flow has the wrong shape")
    _check_lengths(before, buses, "v")
    _check_lengths(before, len(case.generators), "q")
    _check_lengths(before, len(case.interfaces), "interface")
    _check_lengths(before, buses * case.limits_changes, "change")
    _check_positions("contingency", len(case.outages), list(analysis.outages))
    _check_outcomes(case, [analysis.base, *analysis.outages.values()])
    for extremes, count in (
        (analysis.flow, branches),
        (analysis.low_voltage, buses),
        (analysis.high_voltage, buses),
    ):
        _check_kinds(extremes)
        _check_lengths(extremes, count, "value", "contingency")
        _check_positions("contingency", len(case.outages), _known(extremes.contingency, BASE))


def _check_outcomes(case: Case, outcomes: list[Outcome]) -> None:
    for outcome in outcomes:
        _check_kinds(outcome)
        _check_lengths(outcome, outcome.limits.size, "limits", "values")
        listed = "action_kind", "action_element", "action_before", "action_after"
        _check_lengths(outcome, outcome.action_kind.size, *listed)
        if outcome.action_kind.size:
            _check_settings(case, outcome.action_kind, outcome.action_element)
    require({each.status for each in outcomes} <= set(Status), "a power flow has an unknown status")
    worst = _known([each.worst_limit for each in outcomes])
    _check_limits(case, worst, *(each.limits for each in outcomes))


def _check_findings(case: Case, findings: Findings, point: OperatingPoint) -> None:
    left, binding = findings.unsecured, findings.binding
    for part in (findings, *left, *binding):
        _check_kinds(part)
    require({x.reason for x in left} <= set(get_args(Reason)), "an outage has an unknown reason")
    listed = [each.contingency for each in left], [each.contingency for each in binding]
    _check_positions("contingency", len(case.outages), *listed, *(each.against for each in left))
    _check_limits(case, _known([each.limit for each in left]), [each.limit for each in binding])
    _check_lengths(findings, len(controls(point)), "drivers")
    _check_positions("binding limit", len(binding), _known(findings.drivers))


def _check_limits(case: Case, *groups: Any) -> None:
    """Each is of a branch, an interface, a unit or a bus, as its kind says."""
    for group in (np.asarray(group) for group in groups if len(group)):
        element, kind = np.divmod(
            group - SHORT_TERM * (case.corrective & (group >= SHORT_TERM)), KINDS
        )
        count = np.where(kind <= Limit.DESTINATION_FLOW, len(case.branches), len(case.buses))
        count[on_interface(kind)] = len(case.interfaces)
        count[on_unit(kind)] = len(case.generators)
        count[on_change(kind)] *= case.limits_changes
        fits = element.dtype.kind in "iu" and ((element >= 0) & (element < count)).all()
        require(fits, "it refers to a limit that it does not have")


def _known(positions: Any, none: int = -1) -> Any:
    return np.asarray(positions)[np.not_equal(positions, none)]


def _check_kinds(part: Any) -> None:
    for name, hint in _hints(type(part)).items():
        value = getattr(part, name)
        if hint in _ARRAY_KINDS:
            fits = isinstance(value, np.ndarray) and (
                value.dtype.kind in _ARRAY_KINDS[hint] or not value.size
            )
        else:
            fits = isinstance(value, _PLAIN_KINDS.get(hint, object))
        require(fits, f"{type(part).__name__}.{name} has the wrong type")


def _check_all(what: str, kind: type, values: Iterable[Any]) -> None:
    require(all(isinstance(each, kind) for each in values), f"a {what} has the wrong type")


def _check_lengths(part: Any, length: int, *names: str) -> None:
    for name in names:
        fits = getattr(part, name).shape == (length,)
        require(fits, f"{type(part).__name__}.{name} has the wrong shape")


def _check_positions(what: str, count: int, *groups: Any) -> None:
    if filled := [group for group in groups if len(group)]:
        at = np.concatenate(filled)
        fits = at.dtype.kind in "iu" and at.min() >= 0 and at.max() < count
        require(fits, f"it refers to a {what} that it does not have")
