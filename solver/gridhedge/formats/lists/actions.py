"""The actions of one contingency: losses, and changes to loads, shunts and generation."""

import re
from dataclasses import replace
from functools import cached_property

from gridhedge.formats.build.outages import Listed, bus_elements
from gridhedge.formats.lists.elements import BRANCH, BUS, CIRCUIT, Elements
from gridhedge.formats.lists.statements import NUMBER, WHOLE, Statement, UnknownError
from gridhedge.formats.lists.subsystems import Subsystems
from gridhedge.formats.text.report import listing
from gridhedge.formats.text.table import identifier
from gridhedge.grid.case import Change, Quantity
from gridhedge.grid.changes import amount_unit

VERB = r"(?:OPEN|TRIP|DISCONNECT|REMOVE|ISOLATE)"
_UNITS = "UNIT|MACHINE|GENERATOR|GEN"
_QUANTITIES: dict[str, Quantity] = {
    **{"LOAD": "load", "LOADQ": "reactive load", "SHUNT": "shunt", "SWSHUNT": "switched shunt"},
    **dict.fromkeys(["GENERATION", *_UNITS.split("|")], "generation"),
}
# The quantities of which a change may take one part alone.
_PARTS: dict[tuple[Quantity, str], Quantity] = {
    **{("load", "ACTIVE"): "active load", ("load", "REACTIVE"): "reactive load"},
    **{("shunt", "ACTIVE"): "active shunt", ("generation", "ACTIVE"): "generation"},
}
_PART = r"(?P<part>ACTIVE|REACTIVE)"
_OF_BUS = rf"(?:{_PART} )?(?P<what>LOADQ?|SHUNT|GENERATION|GEN)"
_ELEMENT = rf"(?P<what>LOAD|SHUNT|{_UNITS}) (?P<id>\S+)"
_AMOUNT = rf"(?P<amount>{NUMBER}) ?(?P<unit>MW|MVAR|PERCENT|%)"
_DISPATCHED = ("load", "active load", "generation")  # what a dispatch block can make up for
_LOWER = ("DECREASE", "REDUCE", "LOWER", "MOVE")
_UNIT = re.compile(rf"{VERB} (?:{_UNITS}) (\S+) (?:FROM|AT) {BUS}")
_BRANCH = re.compile(rf"{VERB} {BRANCH}")
_WINDING = re.compile(rf"{VERB} THREEWINDING AT {BUS} TO {BUS} TO {BUS}{CIRCUIT}")
_WHOLE_BUS = re.compile(rf"{VERB} BUS ({WHOLE})")
_DEVICE = re.compile(rf"{VERB} (LOAD|SHUNT|SWSHUNT)(?: (\S+))? (?:FROM|AT) {BUS}{CIRCUIT}")
_DC_LINK = re.compile(rf"(?:BLOCK|{VERB}) (?:TWOTERMDC|MULTITERMDC|VSCDC|DCLINE) (.+)")
_FACTS = re.compile(rf"(?:BLOCK|{VERB}) FACTS (.+)")
_BY = r"(?:CHANGE|ALTER|MODIFY|INCREASE|RAISE|DECREASE|REDUCE|LOWER)"
_TARGETS = rf"BUS (?P<bus>{WHOLE}) {_OF_BUS}", rf"{_ELEMENT} AT BUS (?P<bus>{WHOLE})(?: {_PART})?"
_ROUTE = rf"FROM BUS (?P<bus>{WHOLE}) TO BUS (?P<to>{WHOLE})"
_CHANGES = [
    *(re.compile(rf"SET {target} TO {_AMOUNT}") for target in _TARGETS),
    *(re.compile(rf"{_BY} {target} BY {_AMOUNT}") for target in _TARGETS),
    re.compile(rf"MOVE {_AMOUNT} {_OF_BUS} {_ROUTE}"),
    re.compile(rf"MOVE {_ELEMENT} {_AMOUNT} {_ROUTE}"),
]
_TAKER = re.compile(rf"(BUS {WHOLE}|(?:SUB)?SYSTEM \S+)(?: ({NUMBER}))?")

Takers = tuple[tuple[int, ...], tuple[float, ...]]  # units, and their shares


class Actions:
    def __init__(self, elements: Elements, subsystems: Subsystems) -> None:
        self._elements, self._subsystems, self._draft = elements, subsystems, elements.draft
        self._takers: dict[tuple[str, ...], Takers] = {}

    def apply(self, statement: Statement, entry: Listed, dispatch: list[Statement] | None) -> None:
        """`dispatch` has the lines of the block that follows the statement, if one does."""
        text, elements = statement.text, self._elements
        if dispatch is not None:
            entry.changes.append(self._dispatched(statement, entry, self.takers(dispatch)))
        elif found := _BRANCH.fullmatch(text):
            entry.branches += elements.branch(found).branches
        elif found := _UNIT.fullmatch(text):
            entry.generators.append(elements.unit(int(found[2]), found[1]))
        elif (found := _WINDING.fullmatch(text)) and len(
            (whole := elements.branch(found)).buses
        ) > 2:
            entry.branches.append(whole.branches[whole.buses.index(int(found[1]))])
        elif found := _WHOLE_BUS.fullmatch(text):
            bus_elements(self._draft, elements.bus(found[1], "opens"), entry)
        elif found := _DC_LINK.fullmatch(text):
            entry.changes.append(loss := self._link_loss(found[1]))
            entry.generators += self._draft.converters.get(loss.id, ())
        elif found := _FACTS.fullmatch(text):
            entry.changes.append(loss := self._link_loss(found[1], facts=True))
            series = self._draft.branches_at_bus.get(loss.bus, [])
            entry.branches += [e for e in series if self._draft.branches.circuit[e] == loss.id]
        elif change := self._change(text):
            entry.changes.append(change)
        else:
            raise UnknownError(
                f"has the action {statement.shown}, but only losses of equipment, and changes to "
                "the power of loads, fixed shunts and generation, are understood"
            )

    def takers(self, lines: list[Statement]) -> Takers:
        """The units of a dispatch block. Those of one line share its factor by their Pmax."""
        if (key := tuple(line.text for line in lines)) not in self._takers:
            shares: dict[int, float] = {}
            for line in lines:
                if not (found := _TAKER.fullmatch(line.text)) or float(found[2] or 1) < 0:
                    raise UnknownError(
                        f"dispatches to {line.shown}, but only a bus or a subsystem is understood, "
                        "with a factor that is not negative"
                    )
                for unit, share in self._shares(found[1]).items():
                    shares[unit] = shares.get(unit, 0.0) + share * float(found[2] or 1)
            if not (shares := {unit: share for unit, share in shares.items() if share > 0}):
                raise UnknownError("has a dispatch block that gives no unit a share")
            self._takers[key] = tuple(shares), tuple(shares.values())
        return self._takers[key]

    def unit_loss(self, unit: int, takers: Takers) -> Change:
        units = self._draft.generators
        lost = Change("generation", int(units.bus[unit]), str(units.id[unit]), removes=True)
        return replace(lost, takers=takers[0], shares=takers[1])

    def _link_loss(self, name: str, facts: bool = False) -> Change:
        links = self._draft.devices.dc_terminals
        links = links.rows((links.kind == "facts") == facts)
        named = links.rows(
            [each.upper() == identifier(name).upper() for each in links.id.tolist()] or slice(0)
        )
        if len(set(named.link.tolist())) != 1:
            known = listing(f"'{each}'" for each in dict.fromkeys(links.id.tolist()))
            has = "several of that name" if len(named) else f"only {known}" if known else "none"
            kind = "FACTS device" if facts else "DC link"
            raise UnknownError(f"blocks the {kind} {name}, but {self._draft.file} has {has}")
        return Change("dc link", int(named.bus[0]), str(named.id[0]), removes=True)

    def _shares(self, scope: str) -> dict[int, float]:
        units, at_bus = self._draft.generators, self._draft.units_at_bus
        there = sorted(
            g for bus in self._subsystems.scope(scope).whole for g in at_bus.get(bus, ())
        )
        sizes = {
            g: float(units.p_max[g]) for g in there if units.in_service[g] and units.p_max[g] > 0
        }
        if not (total := sum(sizes.values())):
            raise UnknownError(f"dispatches to {scope.lower()}, which has no running unit")
        return {unit: size / total for unit, size in sizes.items()}

    def _dispatched(self, statement: Statement, entry: Listed, takers: Takers) -> Change:
        text = statement.text.removesuffix(" DISPATCH")
        if found := _UNIT.fullmatch(text):
            entry.generators.append(self._elements.unit(int(found[2]), found[1]))
            return self.unit_loss(entry.generators[-1], takers)
        change = self._change(text)
        if change is None or change.what not in _DISPATCHED or change.takers:
            raise UnknownError(
                f"has the action {statement.shown}, but a dispatch block is understood only after "
                "the loss or change of a load or of generation"
            )
        return replace(change, takers=takers[0], shares=takers[1])

    def _change(self, text: str) -> Change | None:
        if found := _DEVICE.fullmatch(text):
            return self._removal(_QUANTITIES[found[1]], found[3], found[2] or found[4] or "")
        if not (found := next(filter(None, (each.fullmatch(text) for each in _CHANGES)), None)):
            return None
        verb, unit, fields = text.partition(" ")[0], found["unit"], found.groupdict()
        if (what := _quantity(_QUANTITIES[found["what"]], fields.get("part"), unit)) is None:
            return None
        size = float(found["amount"]) * (-1 if verb in _LOWER else 1)
        factor, amount = float(verb != "SET"), 0.0
        if unit in ("PERCENT", "%"):
            factor += size / 100
        else:
            amount = size / self._draft.base_mva
        if factor < 0:
            raise UnknownError(f"takes more than all of the {what} from bus {found['bus']}")
        change = Change(what, self._live_bus(found["bus"]), fields.get("id", ""), factor, amount)
        if change.id or what == "generation" or verb in _LOWER or not amount:
            change = self._existing(change, "changes")
        if verb != "MOVE":
            return change
        if what != "generation":
            return replace(change, to_bus=self._live_bus(found["to"]))
        shares = self._shares(f"BUS {found['to']}")
        return replace(change, takers=tuple(shares), shares=tuple(shares.values()))

    def _live_bus(self, number: str) -> int:
        if not self._draft.buses.in_service[bus := self._elements.bus(number, "changes")]:
            raise UnknownError(f"changes bus {number}, which is out of service")
        return bus

    def _removal(self, what: Quantity, number: str, name: str) -> Change:
        change = Change(what, self._elements.bus(number), name, removes=True)
        change = self._existing(change, "removes")
        if what == "switched shunt" and name:
            free = self._free_shunts.get(change.bus, [])
            if change.id in free and len(free) > 1:
                raise UnknownError(
                    f"removes one of the {len(free)} free switched shunts at bus {number}, "
                    "but they are studied as one"
                )
        return change

    def _existing(self, change: Change, verb: str) -> Change:
        """With its element's id as the case spells it."""
        ids = self._ids_at.get((change.what.rpartition("active ")[2], change.bus), [])
        draft, name = self._draft, change.id
        own = next((x for wanted in (name, f"0{name}") for x in ids if x.upper() == wanted), "")
        if own if name else ids:
            return replace(change, id=own if name else "")
        named = f"{change.what} '{change.id}'" if change.id else f"the {change.what}"
        has = "only " + listing(f"'{each}'" for each in ids) if ids else "none"
        raise UnknownError(
            f"{verb} {named} at bus {draft.buses.number[change.bus]}, but {draft.file} has {has} "
            "at that bus"
        )

    @cached_property
    def _ids_at(self) -> dict[tuple[str, int], list[str]]:
        devices, found = self._draft.devices, dict[tuple[str, int], list[str]]()
        for what, table in (
            ("load", devices.loads),
            ("shunt", devices.fixed_shunts),
            ("switched shunt", devices.switched_shunts),
            ("generation", self._draft.generators),
        ):
            for bus, name in zip(table.bus.tolist(), table.id.tolist(), strict=True):
                found.setdefault((what, bus), []).append(name)
        return found

    @cached_property
    def _free_shunts(self) -> dict[int, list[str]]:
        shunts, found = self._draft.devices.switched_shunts, dict[int, list[str]]()
        free = shunts.rows(shunts.in_service & ~shunts.locked)
        for bus, name in zip(free.bus.tolist(), free.id.tolist(), strict=True):
            found.setdefault(bus, []).append(name)
        return found


def _quantity(whole: Quantity, part: str | None, unit: str) -> Quantity | None:
    """What a change bears on, by its words and its unit. None if those do not fit together."""
    if (whole, unit) in (("load", "MVAR"), ("shunt", "MW")):
        part = part or ("REACTIVE" if unit == "MVAR" else "ACTIVE")
    if (whole, part, unit) == ("shunt", "REACTIVE", "MVAR"):
        part = None
    what = _PARTS.get((whole, part)) if part else whole
    return what if what and unit in (amount_unit(what).upper(), "PERCENT", "%") else None
