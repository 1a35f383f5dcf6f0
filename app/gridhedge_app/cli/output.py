"""Results on standard output, and everything else on standard error."""

import json
import sys
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from gridhedge import api

FAILED, BAD_INPUT, INCOMPLETE = 1, 2, 3

Figures = Mapping[str, Any]

_ROWS = (
    ("Generation cost {}", "cost", ",.2f"),
    ("Base case penalty {}", "base_penalty", ",.2f"),
    ("Contingency penalty {}", "contingency_penalty", ",.2f"),
    ("Score {}", "objective", ",.2f"),
    ("Contingencies", "contingencies", ","),
    ("  insecure", "insecure", ","),
    ("  not evaluated", "unevaluated", ","),
    ("Worst hard violation (p.u.)", "max_hard_violation", ".0e"),
)


def printable(text: str) -> str:
    return "\n".join(map(api.printable, text.split("\n")))


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def print_lines(lines: Iterable[str]) -> None:
    print("\n".join(map(api.printable, lines)))


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        tell(f"warning: {api.printable(warning)}")


def warn_of_stale_files(out: Path, tables: Collection[str] = (), solutions: int = 0) -> None:
    """Give the tables and the count of solution files that this run wrote."""
    warn(f"{x} is left from an earlier run." for x in api.stale_files(out, tables, solutions))


def tell_if_stopped(summary: Figures, out: Path) -> None:
    if summary["ending"] == "stopped":
        tell(f"Stopped. The result so far is stored in {out}.")


def print_json(figures: Figures) -> None:
    print(json.dumps(figures))


def print_scores(columns: Mapping[str, Figures]) -> None:
    table = Table("", box=box.SIMPLE_HEAD)
    for heading in columns:
        table.add_column(heading, justify="right")
    unit = api.money(any(figures["costs_invented"] for figures in columns.values()), "($/h)")
    for title, key, style in _ROWS:
        cells = (
            "unknown" if api.is_unknown(figures, key) else format(figures[key], style)
            for figures in columns.values()
        )
        table.add_row(title.format(unit), *cells, style="bold" if key == "objective" else None)
    Console().print(table)
    if any("analysis" in figures for figures in columns.values()):
        print("These count the penalised states, which are not power flows.")
    elif any(figures["evaluated"] for figures in columns.values()):
        print("These count the penalised states. For real power flows, run `gridhedge analyse`.")
    for heading, figures in columns.items():
        if figures["unevaluated"]:
            print(f"{heading}: the score leaves out the contingencies that were not evaluated.")
        if not figures["feasible"]:
            print(f"{heading}: infeasible, since a hard limit or a control law is broken.")


def report(heading: str, figures: Figures, as_json: bool) -> None:
    if as_json:
        print_json(figures)
    else:
        print_scores({heading: figures})
