"""Solve competition cases through the command line, and have the referee confirm each score.

python benchmarks/scores.py [CASE ...] [--repeats N] [--no-referee] [options of `solve`]
"""

import argparse
import statistics
import tempfile
from pathlib import Path

from common import case_folder, ending, gridhedge, print_heading, print_row, verdict
from gridhedge import load

# The first four: the best of any team in Division 1 of Challenge 1's Final Event. The others: the
# paper's own solver on two cores.
REFERENCES = {
    "03R_s195": 201_790.246,
    "02R_s1": 280_109.889,
    "70R_s21": 374_222.320,
    "06R_s25": 988_356.792,
    "network01": 32_019.10,
    "exajugo500": 24_814.00,
    "ieee14_short": 13_961_288.0,
}
HARD = ["02R_s15", "02R_s72", "02R_s123", "02R_s131"]
EARLY_SECONDS = 120


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("cases", nargs="*", default=[*REFERENCES, *HARD])
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--no-referee", action="store_true")
    chosen, options = parser.parse_known_args()
    titles = "Case", "Score", "Reference", "ACOPF cost", "ACOPF score", f"At {EARLY_SECONDS} s"
    print_heading(*titles, "Evaluated", "Insecure", "Seconds", "Ending", "Referee")
    scores = {}
    for name in chosen.cases * chosen.repeats:
        scores[name] = run(name, options, referee=not chosen.no_referee)
    if all(name in scores for name in HARD):
        mean = statistics.geometric_mean(scores[name] for name in HARD)
        print(f"\nGeometric mean of {', '.join(HARD)}: {mean:,.2f}")


def run(name: str, options: list[str], referee: bool) -> float:
    folder = case_folder(name)
    with tempfile.TemporaryDirectory() as out:
        result = gridhedge("solve", folder, "--out", out, *options, *["--solution-files"] * referee)
        early = [score for seconds, score in load(out)._record.history if seconds <= EARLY_SECONDS]
        print_row(
            name,
            result["objective"],
            REFERENCES.get(name, ""),
            result["acopf"]["cost"],
            result["acopf"]["objective"],
            early[-1] if early else "",
            f"{result['evaluated']}/{result['contingencies']}",
            f"{result['acopf']['insecure']} to {result['insecure']}",
            round(result["seconds"]),
            ending(result),
            verdict(folder, Path(out), result["objective"]) if referee else "not asked",
        )
    return result["objective"]


if __name__ == "__main__":
    main()
