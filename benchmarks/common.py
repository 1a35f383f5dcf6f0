"""What the benchmarks share: the public cases and the independent referee."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

SHARED = Path(__file__).resolve().parents[2] / "shared"


def case_folder(name: str) -> Path:
    """A scenario of the competition by name, or any folder."""
    folder = Path(name) if Path(name).is_dir() else SHARED / "data" / "go1" / name
    if not folder.is_dir():
        sys.exit(f"{folder} is absent. The benchmarks read the public cases beside the checkout.")
    return folder


def run_json(*command: object) -> dict[str, Any]:
    done = subprocess.run([sys.executable, *map(str, command)], capture_output=True, text=True)
    if not done.stdout:
        sys.exit(done.stderr)
    return json.loads(done.stdout)


def gridhedge(*arguments: object) -> dict[str, Any]:
    return run_json("-m", "gridhedge_app", *arguments, "--json")


def verdict(folder: Path, solutions: Path, objective: float) -> str:
    """Whether the referee finds the solution files feasible, at the reported score."""
    files = solutions / "solution1.txt", solutions / "solution2.txt"
    judged = run_json(SHARED / "tools" / "referee.py", folder, *files)
    gap, hard = abs(judged["objective"] / objective - 1), judged["max_hard_violation"]
    word = "confirmed" if gap <= 1e-6 and hard <= 1e-6 else "REJECTED"
    return f"{word} (gap {gap:.0e}, hard {hard:.0e})"


def print_row(*cells: object) -> None:
    text = (f"{cell:,.2f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("| " + " | ".join(text) + " |", flush=True)


def print_heading(*titles: str) -> None:
    print_row(*titles)
    print_row(*["---"] * len(titles))
