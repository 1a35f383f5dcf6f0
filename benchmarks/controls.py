"""Controls and corrective actions: against pypowsybl, against the extensive form, and their worth.

python benchmarks/controls.py voltages|actions|extensive|costs|speed [CASE ...] [--workers N]

A case is named as for strict.py, or for `voltages` by its RAW file. PGLib states no ranges, so here
each transformer gets a ratio of 0.9 to 1.1 in 33 positions. One with a shift, or else the one that
is loaded most, gets 20 degrees either way in its place.
"""

import argparse
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gridhedge
from common import SHARED, matpower_case, print_heading, print_row
from gridhedge.cluster.connection import connect
from gridhedge.formats.export.raw_whole import write_raw
from gridhedge.formats.text.report import Report
from gridhedge.grid.devices import Devices

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from controlled_cases import regrouped, with_shifters, with_taps
from judges import extensive_form
from open_load_flow import OpenLoadFlow

FORMATS = SHARED / "data" / "formats"
CONTROLS, MINUTES = "taps,shifters", 10
OPTIONS: dict[str, dict[str, Any]] = {
    "preventive": {},
    "controls": {"controls": CONTROLS},
    "corrective": {"corrective": MINUTES},
    "both": {"controls": CONTROLS, "corrective": MINUTES},
}
CASES = {
    "voltages": [
        *("powsybl/remoteControl.raw", "powsybl/IEEE_118_bus.raw", "v34/case14_v34.raw"),
        *("v34/240busWECC_2018_PSS_fixedshunt.raw", "activsg/ACTIVSg200.RAW"),
        *("activsg/activsg500.raw", "activsg/activsg2000.raw"),
    ],
    "actions": ["case30_ieee", "case73_ieee_rts", "case118_ieee", "case500_goc"],
    "extensive": ["case30_ieee", "case39_epri", "case118_ieee"],
    "costs": ["case14_ieee", "case24_ieee_rts", "case30_ieee"],
    "speed": ["ACTIVSg2000_k16"],
}
MOST_COMPARED, MOST_IN_ONE_MODEL = 200, 5  # outages


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("what", choices=CASES)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--time-limit", type=float, default=3600)
    chosen = parser.parse_args()
    warnings.simplefilter("ignore")
    with connect(workers=chosen.workers) as client, tempfile.TemporaryDirectory() as folder:
        bench = Bench(client, chosen.time_limit, Path(folder))
        getattr(bench, chosen.what)(chosen.cases or CASES[chosen.what])


class Bench:
    def __init__(self, client: Any, time_limit: float, folder: Path) -> None:
        self._cluster: dict[str, Any] = {"client": client, "on_progress": lambda _: None}
        self._time_limit, self._file = time_limit, folder / "case.raw"

    def solve(self, case: gridhedge.Case, **options: Any) -> gridhedge.Study:
        options |= {"security": "strict", "time_limit": self._time_limit}
        return gridhedge.solve(case, **options, **self._cluster)

    def voltages(self, names: list[str]) -> None:
        """The 118-bus file has no remote regulation, so six groups of its plants are given some."""
        titles = "Remote units", "Base", "From the file", "Both solve", "Within 0.001", "Worst"
        print_heading("File", *titles, "Only gridhedge solves", "Only pypowsybl")
        for name in names:
            path = FORMATS / name
            case = gridhedge.read(path)
            if "118" in name or "v34" in name:  # pypowsybl reads neither version 34 nor ZIP loads
                plain = regrouped(case) if "118" in name else replace(case, devices=Devices())
                (path := self._file).write_bytes(write_raw(plain, name, Report()))
            elif "activsg" in name:  # it rounds switched shunts to a step, which the writer mends
                (path := self._file).write_bytes(write_raw(case, name, Report()))
            case = gridhedge.read(path)
            step = -(-len(case.outages) // MOST_COMPARED)
            case = case.select_contingencies([each.label for each in case.outages[::step]])
            own, judge = gridhedge.analyse(case, **self._cluster), OpenLoadFlow(path, case)
            base = (own.buses().v_pu - judge.voltages()).abs().max()
            solved = (own.outages.set_index("contingency").status != "diverged").to_dict()
            apart, alone = [], [0, 0]
            for outage in case.outages:
                judge.reset()
                if (theirs := judge.lose(outage)) and solved[outage.label]:
                    apart.append((own.buses(outage.label).v_pu - judge.voltages()).abs().max())
                elif theirs != solved[outage.label]:
                    alone[theirs] += 1
            units, moved = case.generators, own.summary["base_moved"]["v_pu"]
            remote = int((units.in_service & (units.regulated_bus != units.bus)).sum())
            counts = len(apart), sum(each <= 1e-3 for each in apart)
            figures = f"{base:.0e}", f"{moved:.0e}", *counts, f"{max(apart):.0e}"
            print_row(Path(name).name, remote, *figures, *alone)

    def actions(self, names: list[str]) -> None:
        """Of the ACOPF dispatch, which has many outages to clear."""
        titles = "Insecure", "With actions", "Confirmed", "Median list", "Longest", "Worst loading"
        print_heading("Case", "Controls", *titles, "Seconds", "With no actions")
        for name in names:
            gridhedge.acopf(equipped(name)).export(self._file)
            case = gridhedge.read(self._file)
            judge, plain = OpenLoadFlow(self._file, case), gridhedge.analyse(case, **self._cluster)
            for key in ("corrective", "both"):
                found = gridhedge.analyse(case, **OPTIONS[key], **self._cluster)
                lengths = found.actions.groupby("contingency").size()
                print_row(
                    name,
                    OPTIONS[key].get("controls", ""),
                    plain.summary["violated"] + plain.summary["diverged"],
                    len(lengths),
                    *confirmed(judge, case, found.actions)[:1],
                    f"{lengths.median():g}",
                    lengths.max(),
                    f"{found.outages.query('actions > 0').loading_pct.max():.2f}%",
                    found.summary["seconds"],
                    plain.summary["seconds"],
                )

    def extensive(self, names: list[str]) -> None:
        """On the outages whose limits preventive security pays most for. The model has no steps."""
        print_heading("Case", "Outages", "Option", "gridhedge", "Extensive form", "Apart")
        for name in names:
            case = equipped(name)
            first = gridhedge.acopf(case)
            outages = gridhedge.analyse(case, first, **self._cluster).outages.iloc[1:]
            mild = outages.query("status == 'violated' and loading_pct < 200")
            labels = mild.nlargest(3 * MOST_IN_ONE_MODEL, "loading_pct").contingency.tolist()
            left = self.solve(case.select_contingencies(labels)).unsecured.contingency.tolist()
            case = case.select_contingencies(
                [x for x in labels if x not in left][:MOST_IN_ONE_MODEL]
            )
            for key in ("controls", "corrective", "both"):
                study, every = self.solve(case, **OPTIONS[key]), range(len(case.outages))
                cost = study.summary["cost"] if study.unsecured.empty else np.nan
                found = extensive_form(case, every, first._record.acopf.point, 600, **OPTIONS[key])
                least = found[0] if found and found[1] < 0.01 else np.nan
                print_row(name, len(every), key, cost, least, f"{cost / least - 1:+.3%}")

    def costs(self, names: list[str]) -> None:
        titles = "Secure", "Cost of those", "ACOPF", "Cost of the same", "Controls moved"
        print_heading("Case", "Option", *titles, "Ending", "Not confirmed")
        for name in names:
            whole, same = equipped(name), None
            for key, options in OPTIONS.items():
                study = self.solve(whole, **options)
                left = set(study.unsecured.contingency)
                kept = [each.label for each in whole.outages if each.label not in left]
                same = same or whole.select_contingencies(kept)
                alike = self.solve(same, **options)
                summary, own = study.summary, alike.summary
                print_row(
                    name,
                    key,
                    f"{len(kept)} of {len(whole.outages)}",
                    summary["cost"],
                    own["acopf"]["cost"],
                    own["cost"] if alike.unsecured.empty else np.nan,
                    f"{own['controls_moved']} of {len(alike.controls)}"
                    if "controls" in own
                    else "",
                    summary["ending"],
                    self._denied(study, kept),
                )

    def speed(self, names: list[str]) -> None:
        titles = "Secure", "With actions", "Cost", "Seconds", "Ending", "Workers' CPU", "Its ratio"
        print_heading("Case", "Option", *titles)
        for name in names:
            case, seconds = gridhedge.read(matpower_case(name)[0], contingencies="n-1"), []
            self.solve(gridhedge.read("case14").select_contingencies(["L_1_2_1"]), corrective=1)
            for key in ("preventive", "corrective"):
                started = time.monotonic(), self._cpu_seconds()
                summary = self.solve(case, **OPTIONS[key]).summary
                seconds.append(self._cpu_seconds() - started[1])
                print_row(
                    name,
                    key,
                    f"{len(case.outages) - len(summary['unsecured']):,} of {len(case.outages):,}",
                    summary["analysis"].get("outages_with_actions", 0),
                    summary["cost"],
                    round(time.monotonic() - started[0]),
                    summary["ending"],
                    round(seconds[-1]),
                    seconds[-1] / seconds[0],
                )

    def _cpu_seconds(self) -> float:
        """Other work on the machine changes this less than it does the clock."""
        return sum(self._cluster["client"].run(time.process_time).values())

    def _denied(self, study: gridhedge.Study, labels: list[str]) -> int:
        """Of these outages, those that pypowsybl does not find secure in the exported case."""
        study.export(self._file)
        case = study.case.select_contingencies(labels)
        return confirmed(OpenLoadFlow(self._file, case), case, study.actions, every=True)[1]


def equipped(name: str) -> gridhedge.Case:
    case = gridhedge.read(matpower_case(name)[0])
    transformers = np.flatnonzero(case.branches.is_transformer & case.branches.in_service)
    if not len(shifters := transformers[np.angle(case.branches.tap[transformers]) != 0]):
        loading = gridhedge.acopf(case).branches.acopf_loading_pct.to_numpy()
        meshed = transformers[~case.topology.bridges[transformers]]
        shifters = meshed[np.argsort(-loading[meshed])[:1]]
    return with_shifters(with_taps(case, np.setdiff1d(transformers, shifters)), shifters)


def confirmed(
    judge: OpenLoadFlow, case: gridhedge.Case, actions: pd.DataFrame, every: bool = False
) -> tuple[int, int]:
    """How many outages pypowsybl finds secure after their actions, and how many it does not."""
    found = []
    for outage in case.outages:
        if len(own := actions[actions.contingency == outage.label]) or every:
            judge.reset()
            found.append(judge.lose(outage) and judge.act(own) and judge.secure())
    return sum(found), len(found) - sum(found)


if __name__ == "__main__":
    main()
