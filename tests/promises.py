"""What users may rely on, as lines of text, and the study that stands for each stored format.

Run it to add new names to `release/promises.txt`, and to write the study of an unreleased format.
"""

import inspect
import json
from dataclasses import replace
from pathlib import Path
from typing import Literal, get_args, get_origin

import numpy as np
import pandas as pd
import typer

import gridhedge
from gridhedge.case.case import TableName
from gridhedge.store.schema import FORMAT_VERSION
from gridhedge_app import cli, dashboard, plots

PINNED = Path(__file__).parent / "release" / "promises.txt"
FORMATS = Path(__file__).parent / "release" / "formats"
PRESENT_FORMAT = FORMATS / str(FORMAT_VERSION)
RELEASED_FORMATS = (2, 3)  # their studies are never written again

PRIVATE = {"gridhedge.Progress.tasks"}  # it mirrors how work is scheduled, which may change
STUDY_TABLES = "contingencies buses substations generators branches limits prices recourse"
INSPECTION_TABLES = "totals buses generators branches"
STRICT_TABLES = "changes binding_limits unsecured"
ANALYSIS_TABLES = "outages violations worst_branches worst_buses"
MAX_PRICE = 5.0  # $/MWh: it leaves one outage unsecured, and secures another


def small_case():
    case = gridhedge.read("case14").select_contingencies(["L_1_2_1", "L_2_3_1", "T_5_6_1", "G_2_1"])
    return case.with_limit("west", flows=[(1, 5, "1")], units=[(6, "1")], max_mw=70)


def small_study(**cluster):
    """It has something in every part of the format, so it joins a penalised and a strict run."""
    case = small_case()
    record = (
        gridhedge.solve(case, security="penalised", synchronous=True, **cluster)
        .with_bound()
        ._record
    )
    strict = gridhedge.solve(
        case, security="strict", max_price=MAX_PRICE, synchronous=True, **cluster
    )._record
    parts = ("acopf_analysis", "scacopf_analysis", "findings")
    return gridhedge.Study(replace(record, **{name: getattr(strict, name) for name in parts}))


def stored(folder):
    """The manifest and the arrays of a study, as they are on the disk."""
    with np.load(folder / "study.npz", allow_pickle=False) as archive:
        arrays = dict(archive)
    return json.loads(arrays.pop("manifest").tobytes()), arrays


def tables(study):
    found = {f"Study.{name}": getattr(study, name) for name in STUDY_TABLES.split()}
    found["Study.explain"] = study.explain(1, "1")
    found |= {f"Case.table({name})": study.case.table(name) for name in get_args(TableName)}
    if "unsecured" in study.summary:
        found |= {f"Study.{name}": getattr(study, name) for name in STRICT_TABLES.split()}
        found |= _analysis_tables(study.analysis("acopf"))
    inspection = study.inspect("T_5_6_1")
    return found | {f"Inspection.{x}": getattr(inspection, x) for x in INSPECTION_TABLES.split()}


def _analysis_tables(analysis):
    found = {name: getattr(analysis, name) for name in ANALYSIS_TABLES.split()}
    found |= {x: getattr(analysis, x)("T_5_6_1") for x in ("buses", "generators", "branches")}
    found["monitor_branches"] = analysis.monitor_branches([(1, 5, "1")])
    found["monitor_buses"] = analysis.monitor_buses([14])
    return {f"Analysis.{name}": table for name, table in found.items()}


def present():
    lines = [line for module in (gridhedge, plots, dashboard) for line in _names(module)]
    for name, command in typer.main.get_command(cli.app).commands.items():
        lines += _flags(f"gridhedge {name}", command)
    for name, table in tables(gridhedge.load(PRESENT_FORMAT)).items():
        lines.append(f"{name} has the index {', '.join(map(str, table.index.names))}")
        lines += [f"{name} has the column {column}" for column in table.columns]
    return set(lines)


def _names(module):
    for name in module.__all__:
        thing, name = getattr(module, name), f"{module.__name__}.{name}"
        if not isinstance(thing, type):
            yield from _signature(name, thing)
        elif issubclass(thing, Exception):
            yield f"{name} is a kind of {thing.__base__.__name__}"
        else:
            yield from _members(name, thing)


def _members(name, kind):
    """Users get these objects from functions, so their constructors are not promised."""
    if kind is gridhedge.Case:
        members = dir(gridhedge.read("case14"))
    else:
        members = [*vars(kind), *inspect.get_annotations(kind)]
    for member in members:
        if member.startswith("_") or f"{name}.{member}" in PRIVATE:
            continue
        thing = getattr(kind, member, None)
        if callable(thing):
            yield from _signature(f"{name}.{member}", thing)
        else:
            yield f"{name}.{member} is an attribute"


def _signature(name, function):
    parameters = [x for x in inspect.signature(function).parameters.values() if x.name != "self"]
    yield f"{name} needs ({', '.join(x.name for x in parameters if x.default is x.empty)})"
    for place, each in enumerate(parameters, 1):
        default = "" if each.default is each.empty else f"={each.default!r}"
        where = "" if each.kind is each.KEYWORD_ONLY else f" in place {place}"
        yield f"{name} takes {each.name}{default}{where}"
        yield from (f"{name} allows {each.name}={x!r}" for x in _choices(each.annotation))


def _choices(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _flags(name, command):
    hints = inspect.signature(command.callback).parameters
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    yield f"{name} needs ({', '.join(each.opts[0] for each in command.params if each.required)})"
    yield from (f"{name} takes {x.name} in place {i}" for i, x in enumerate(arguments, 1))
    for each in (each for each in command.params if each not in arguments):
        values = " X" * (0 if each.is_flag else each.nargs) + " ..." * each.multiple
        for flag in (*each.opts, *each.secondary_opts):
            yield f"{name} takes {flag}{values}, by default {each.default!r}"
            yield from (f"{name} allows {flag} {x}" for x in _choices(hints[each.name].annotation))


def contents(study):
    """What an opened study shows: the values of each column, as JSON holds them."""
    found = tables(study) | {
        "Study.what_if": study.what_if(units=[(3, "1")]).totals,
        "Study.summary": pd.json_normalize(study.summary),
    }
    return {
        f"{name} {column}": json.loads(values.to_json(orient="values", double_precision=8))
        for name, table in found.items()
        for column, values in table.reset_index().items()
    }


def _keep_present_format():
    small_study(workers=1).save(PRESENT_FORMAT)
    for file in PRESENT_FORMAT.iterdir():
        if file.suffix != ".npz":
            file.unlink()
    shown = contents(gridhedge.load(PRESENT_FORMAT))
    rows = (f"{json.dumps(name)}: {json.dumps(values)}" for name, values in shown.items())
    (PRESENT_FORMAT / "contents.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    if FORMAT_VERSION not in RELEASED_FORMATS:
        _keep_present_format()
    PINNED.write_text("\n".join(sorted({*PINNED.read_text().splitlines(), *present()})) + "\n")
