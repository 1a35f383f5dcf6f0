"""What a pypowsybl network holds but leaves out of its tables, taken from its XIIDM form."""

import csv
from collections.abc import Iterable
from functools import cached_property
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from gridhedge.arrays import Floats
from gridhedge.formats.libraries.tables import numbers

SIDES = {"1": "ONE", "2": "TWO", "3": "THREE", "": "NONE"}


class Xiidm:
    """Writing a large network out is slow, so that is done only when an element is asked for."""

    def __init__(self, net: Any) -> None:
        self._net = net

    @cached_property
    def _elements(self) -> dict[str, ElementTree.Element]:
        root = ElementTree.fromstring(self._net.save_to_string("XIIDM"))
        holders = [root]
        for tag in ("network", "substation", "voltageLevel"):
            holders += root.iterfind(f".//{{*}}{tag}")
        inside = (each for holder in holders for each in holder)
        return {x.get("id", ""): x for x in inside if not x.tag.endswith("}extension")}

    def attributes(self, keys: Iterable[str]) -> pd.DataFrame:
        """As text, under their names in XIIDM."""
        return pd.DataFrame.from_dict({x: self._elements[x].attrib for x in keys}, orient="index")

    def selected_limits(self, keys: Iterable[str]) -> set[tuple[str, str, str]]:
        """Element, side and name of each selected group. The tables show only the last one."""
        return {
            (key, side, group)
            for key in keys
            for number, side in SIDES.items()
            for group in _listed(self._elements[key], f"selectedOperationalLimitsGroupIds{number}")
        }

    def regulated_side(self, key: str) -> str:
        """The number of the branch's side that this unit regulates."""
        terminal = self._elements[key].find("{*}voltageRegulation/{*}*[@side]")
        assert terminal is not None
        return next(number for number, side in SIDES.items() if side == terminal.get("side"))

    def reactive_range(self, keys: Iterable[str], p: Floats) -> Floats:
        """A row of the least and one of the most Mvar, at these MW. Infinite where not stated."""
        found = np.tile([[-np.inf], [np.inf]], len(p))
        for k, key in enumerate(keys):
            stated = [x.attrib for x in self._elements[key].iter() if "minQ" in x.attrib]
            if len(points := pd.DataFrame(stated)):
                at = numbers(points, "p", 0.0)
                found[:, k] = [np.interp(p[k], at, numbers(points, x)) for x in ("minQ", "maxQ")]
        return found


def _listed(element: ElementTree.Element, attribute: str) -> list[str]:
    """XIIDM writes a list as a row of a CSV file."""
    return next(csv.reader([element.get(attribute, "")]))
