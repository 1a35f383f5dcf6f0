"""Changed copies of a case. `Case` documents each."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from gridhedge.arguments import finite, positive, several
from gridhedge.arrays import Floats, Ints
from gridhedge.case.lookup import BranchId, Lookup, UnitId, describe_outage
from gridhedge.errors import InputError
from gridhedge.formats.text.capacity import LONGEST_NAME
from gridhedge.formats.text.report import excerpt, listing
from gridhedge.grid.case import Case, LinearLimit, Outage
from gridhedge.grid.costs import Costs
from gridhedge.grid.islands import cut_off_by
from gridhedge.grid.limits import branch_name, unit_name

AnyCase = TypeVar("AnyCase", bound=Case)


def scale_load(
    case: AnyCase, factor: float, buses: Iterable[int] | None, areas: Iterable[int] | None
) -> AnyCase:
    if finite("load factor", factor) < 0:
        raise InputError(f"The load factor is {factor!r}. Give zero or more.")
    chosen = np.full(len(case.buses), buses is None and areas is None)
    if buses is not None:
        chosen[list(map(Lookup(case).bus, several("buses", buses)))] = True
    known = np.unique(case.buses.area).tolist()
    for area in () if areas is None else several("areas", areas):
        if area not in known:
            raise InputError(f"{case.name} has no area {area!r}. Choose from {listing(known, 20)}.")
        chosen |= case.buses.area == area
    if not case.buses.load[chosen].any():
        raise InputError("There is no load to scale there. Choose buses that have some.")
    factors, old = np.where(chosen, factor, 1.0), case.devices
    loads, links = old.loads, old.dc_terminals  # what DC links draw counts as load
    devices = replace(
        old,
        loads=replace(loads, power=loads.power * factors[loads.bus]),
        dc_terminals=replace(links, power=links.power * factors[links.bus]),
    )
    return replace(case, buses=replace(case.buses, load=case.buses.load * factors), devices=devices)


def with_ratings(case: AnyCase, normal: Any, emergency: Any) -> AnyCase:
    if normal is None and emergency is None:
        raise InputError("No rating changes. Give normal_mva, emergency_mva or both.")
    find, old = Lookup(case), case.branches
    before, after = old.rating.copy(), old.emergency_rating.copy()

    def assign(ratings: Floats, what: str, given: Any) -> None:
        for key, mva in [] if given is None else _pairs(what, given):
            k = find.branch(key)
            unlimited = isinstance(mva, Real) and mva == np.inf
            value = np.inf if unlimited else positive(f"rating of {branch_name(case, k)}", mva)
            ratings[k] = value / case.base_mva

    assign(before, "normal_mva", normal)
    changed, limited = before != old.rating, np.isfinite(old.rating)
    after[changed & limited] *= before[changed & limited] / old.rating[changed & limited]
    after[changed & ~limited & np.isinf(after)] = before[changed & ~limited & np.isinf(after)]
    assign(after, "emergency_mva", emergency)
    return replace(case, branches=replace(old, rating=before, emergency_rating=after))


def with_costs(case: AnyCase, costs: Any) -> AnyCase:
    find, old, mva = Lookup(case), case.costs, case.base_mva
    polynomials = dict(enumerate(old.polynomial))
    curves = {g: old.curve(g) for g in range(len(case.generators))}
    given = _pairs("costs", costs)
    for key, cost in given:
        g = find.unit(key)
        name, polynomials[g] = unit_name(case, g), np.zeros(1)
        curves.pop(g, None)
        if isinstance(cost, Real):
            polynomials[g] = np.array([0.0, mva * finite(f"cost of {name}", cost)])
        else:
            mw, dollars = _curve(name, cost)
            curves[g] = mw / mva, dollars
    built = Costs.build(len(case.generators), polynomials, curves)
    return replace(case, costs=built, has_costs=case.has_costs or bool(given))


def without(case: AnyCase, units: Iterable[UnitId], branches: Iterable[BranchId]) -> AnyCase:
    removed = Lookup(case).failure("removed", units, branches)
    on, closed = case.generators.in_service.copy(), case.branches.in_service.copy()
    on[list(removed.generators)], closed[list(removed.branches)] = False, False

    def idle(outage: Outage) -> bool:
        touched = set(outage.generators) & set(removed.generators)
        touched |= set(outage.branches) & set(removed.branches)
        left = [*(on[g] for g in outage.generators), *(closed[e] for e in outage.branches)]
        return bool(touched) and not any(left) and not outage.changes

    warnings, what = list(case.warnings), describe_outage(case, removed)
    if dropped := [outage.label for outage in case.outages if idle(outage)]:
        warnings.append(f"Contingencies dropped with {what}: {listing(dropped)}.")
    apart = cut_off_by(case, removed)
    if apart.any():
        buses = listing(case.buses.number[apart])
        warnings.append(f"Buses that must balance alone without {what}: {buses}.")
    return replace(
        case,
        generators=replace(case.generators, in_service=on),
        branches=replace(case.branches, in_service=closed),
        outages=tuple(outage for outage in case.outages if not idle(outage)),
        recorded=replace(case.recorded, p=case.recorded.p * on, q=case.recorded.q * on),
        warnings=tuple(warnings),
    )


def select_contingencies(case: AnyCase, labels: Iterable[str]) -> AnyCase:
    chosen = dict.fromkeys(map(Lookup(case).contingency, several("labels", labels)))
    return replace(case, outages=tuple(case.outages[k] for k in chosen))


def with_outages(case: AnyCase, outages: Iterable[Outage], commas: bool = False) -> AnyCase:
    """`commas` lets in the labels that a CON file may have, so that a case's tables come back."""
    listed = {outage.label.strip(): outage for outage in case.outages}  # as solution2.txt is read
    for outage in outages:
        label = outage.label
        one_line = isinstance(label, str) and label.isprintable() and label.strip()
        if not one_line or ("," in label and not commas):  # other tools split solution files there
            raise InputError(f"{label!r} cannot be a label. Give one line of text, with no comma.")
        check_length("label", label)
        if listed.setdefault(label.strip(), outage) is not outage:
            raise InputError(f"{case.name} already has a contingency {label!r}. Rename this one.")
    return replace(case, outages=tuple(listed.values()))


def with_limit(
    case: AnyCase, name: str, flows: Any, units: Any, low: float | None, high: float | None
) -> AnyCase:
    if not (isinstance(name, str) and name.strip()):
        raise InputError(f"{name!r} cannot name a limit. Give its name first, as text.")
    check_length("name", name)
    if any(limit.name == name for limit in case.limits):
        raise InputError(f"{case.name} already has a limit {name!r}. Rename this one.")
    if low is None and high is None:
        raise InputError(f"The limit {name!r} limits nothing. Give min_mw, max_mw or both.")
    lower = -np.inf if low is None else finite(f"min_mw of {name!r}", low)
    upper = np.inf if high is None else finite(f"max_mw of {name!r}", high)
    if lower > upper:
        raise InputError(f"The limit {name!r} has min_mw above max_mw. Swap or correct them.")
    find, mva, generators = Lookup(case), case.base_mva, case.generators
    ends, end_weights = _weighted("flows", flows, find.end)
    members, weights = _weighted("units", units, find.unit)
    carries, runs = case.branches.in_service[ends // 2], generators.in_service[members]
    if not (end_weights[carries].any() or weights[runs].any()):
        raise InputError(f"The limit {name!r} is empty. Give flows or units that are in service.")
    if not len(ends):
        reach = mva * weights * runs * np.array([generators.p_min, generators.p_max])[:, members]
        least, most = reach.min(axis=0).sum(), reach.max(axis=0).sum()
        if lower > most + 1e-9 or upper < least - 1e-9:
            raise InputError(
                f"The limit {name!r} cannot be met: its units give from {least:,.1f} to "
                f"{most:,.1f} MW. Widen it."
            )
    limit = LinearLimit(name, ends, end_weights, members, weights, lower / mva, upper / mva)
    return replace(case, limits=(*case.limits, limit))


def check_length(what: str, text: str) -> None:
    if len(text) > LONGEST_NAME:
        raise InputError(
            f"The {what} {excerpt(text)} has more than {LONGEST_NAME} characters. Shorten it."
        )


def _pairs(what: str, given: Any) -> list[tuple[Any, Any]]:
    if not hasattr(given, "items"):
        raise InputError(f"{what} is {given!r}. Give a dict or a Series, keyed by the case's ids.")
    return list(given.items())


def _weighted(what: str, given: Any, find: Callable[[Any], int]) -> tuple[Ints, Floats]:
    pairs = given.items() if hasattr(given, "items") else [(k, 1) for k in several(what, given)]
    weights: dict[int, float] = {}
    for key, weight in pairs:
        if (position := find(key)) in weights:
            raise InputError(f"{what} names {key!r} twice. Name it once, with a weight if need be.")
        weights[position] = finite(f"weight of {key!r}", weight)
    return np.array(list(weights), dtype=np.int64), np.array(list(weights.values()))


def _curve(name: str, points: Any) -> tuple[Floats, Floats]:
    try:
        mw, dollars = np.array(sorted(map(tuple, points))).T
        usable = len(mw) > 1 and np.isfinite([mw, dollars]).all() and (np.diff(mw) > 0).all()
    except (TypeError, ValueError):
        usable = False
    if not usable:
        raise InputError(
            f"The cost of {name} is {points!r}. Give a price in $/MWh, or two or more points "
            "(MW, $/h) at different outputs."
        )
    slopes = np.diff(dollars) / np.diff(mw)
    if (np.diff(slopes) < -1e-9 * np.abs(slopes).max()).any():
        raise InputError(f"The cost of {name} is not convex. Its price must not fall with output.")
    return mw.astype(np.float64), dollars.astype(np.float64)
