"""Fuzz each of gridhedge's own readers for a bounded time.

    pip install atheris
    python benchmarks/fuzz.py [--seconds 30] [--out DIR] [READER ...]
    python benchmarks/fuzz.py --self-test

Each input must give a usable case, or an `InputError` that names a file, within the limits on time
and memory below. An input that does not is kept in `DIR/READER`, and the exit status is 1. A later
run with the same `--out` goes on from the inputs that this one found to reach new code.
`--self-test` plants each kind of fault in a reader, and fails unless all are found. Linux only.
"""

import argparse
import copy
import functools
import multiprocessing
import os
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path
from typing import Any

import atheris
import numpy as np

import gridhedge.grid.physics  # noqa: F401  numba cannot compile instrumented code
from common import SHARED, print_heading, print_row
from gridhedge.errors import InputError
from gridhedge.grid.case import Case

with atheris.instrument_imports(include=["gridhedge"]):
    from gridhedge.formats import sources
    from gridhedge.formats.competition.solution import read_solution1

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from formats import samples, test_lists, test_matpower, test_properties, test_rawx, test_solution
from formats.test_raw import VERSIONS, in_version

MOST_SECONDS, MOST_MB = 20, 3_000  # for one input. A .m file may compute 800 MB of numbers
LARGEST_INPUT = 12_000  # bytes
NUMBER = re.compile(rb"-?\d[\d.]*(?:[eE][-+]?\d+)?")
EXTREMES = b"0 1 -1 2 3 4 0.5 9999 1e9 9e29 -9e29 1e-9 1e-150 1e-320 Inf -Inf".split()

Files = dict[str, str]


@dataclass(frozen=True)
class Target:
    file: str  # the one that is fuzzed
    seeds: list[str | bytes]
    beside: Files
    read: Callable[[Path], None]


def read_case(file: Path) -> None:
    case = sources.read_case(file if file.suffix == ".zip" else file.parent, skip_unknown=True)
    test_properties.assert_usable(case)


def read_solution(file: Path) -> None:
    point = read_solution1(file, _solved_case(file.parent))
    assert np.isfinite([point.v, point.theta, point.b, point.p, point.q]).all()


@functools.cache
def _solved_case(folder: Path) -> Case:
    return sources.read_case(folder)


def public(suffix: str) -> Iterator[bytes]:
    """The small files among the bundled examples and the public samples."""
    for folder in (Path(str(resources.files("gridhedge_examples"))), SHARED / "data" / "formats"):
        for path in sorted(folder.rglob("*")):
            if path.suffix.lower() == suffix and path.stat().st_size <= LARGEST_INPUT:
                yield path.read_bytes()


def targets() -> dict[str, Target]:
    def target(file: str, beside: Files, *seeds: str | bytes) -> Target:
        return Target(file, [*seeds, *public(Path(file).suffix)], beside, read_case)

    sets, small = test_properties.SETS, {"a.raw": samples.raw()}
    lists = {"a.raw": test_lists.GRID, "a.sub": test_lists.SUB}
    raws = [test_properties.WIDE_RAW, samples.DETAILED, sets["version 35"]["a.raw"]]
    polynomial = samples.rop(tables="1,9,0,2,1,1,5\n2,9,0,1,2,1,2", polynomials="5,'Q',9,2,0.1")
    mats = [
        test_matpower.mat_file({"mpc": test_matpower.as_struct()}, do_compression=packed)
        for packed in (False, True)
    ]
    solution = "--bus" + test_solution.BLOCK.partition("--bus")[2].partition("--delta")[0]
    return {
        "raw": target("a.raw", {}, *raws, *map(in_version, VERSIONS)),
        "rawx": target("a.rawx", {}, " ".join(test_rawx.rawx().split())),
        "rop": target("a.rop", small, samples.rop(), polynomial),
        "inl": target("a.inl", small, samples.INL, "1,1,4,1,0,0.04,0\n3,A,4,1,0,,0\n0\n"),
        "gic": target("a.gic", small, samples.GIC),
        "con": target("a.con", lists, *CON),
        "sub": target("a.sub", lists | {"a.con": "SINGLE BUS IN SUBSYSTEM EAST"}, *SUB),
        "mon": target("a.mon", lists, test_lists.VOLTAGES, *MON),
        "csv-list": target("outages.csv", lists, *CSV_LISTS),
        "csv-table": target("a.csv", small, *CSV_TABLES),
        "m": target("a.m", {}, sets["matpower"]["a.m"]),
        "mat": target("a.mat", {}, *mats),
        "contab": target("contab_a.m", {"a.m": samples.MATPOWER}, samples.CONTAB),
        "solution1": Target("solution1.txt", [solution], small, read_solution),
        "zip": target("a.zip", {}, test_properties.zipped(samples.COMPETITION)),
    }


CON = [
    "CONTINGENCY 'A 1' /* west */\nOPEN LINE FROM BUS 'B1' TO 2 CKT 2\nTRIP UNIT 1 AT BUS 4\n"
    "DISCONNECT THREEWINDING AT BUS 2 TO BUS 3 TO BUS 6 CKT T\nOPEN BUS 5\nEND\nEND\n",
    "CONTINGENCY B\nREMOVE LOAD 1 FROM BUS 2\nSET BUS 4 GENERATION TO 50 PERCENT\n"
    "MOVE 5 MW LOAD FROM BUS 2 TO BUS 5\nBLOCK VSCDC V\n"
    "REDUCE BUS 2 LOAD BY 50 MW DISPATCH\nBUS 1 60\nSUBSYSTEM EAST 40\nEND\nEND\n",
    "DEFAULT DISPATCH\nBUS 1 2\nEND\nSKIP\n1 TO 2\nEND\nDOUBLE TIE FROM AREA 1 IN KV 230\n"
    "PARALLEL BRANCH IN SUBSYSTEM EAST 3WLOWVOLTAGE\nSINGLE UNIT IN ZONES 1 3\n",
]
SUB = [
    test_lists.SUB,
    "SUBSYSTEM EAST\nJOIN 'a'\nAREAS 1 2\nKVRANGE 100 300\nEND\nZONE 3 OWNER 2\nSKIP BUS 3\n"
    "SCALE ALL\nPARTICIPATE\nBUS 1 10\nEND\nEND\nEND\n",
]
MON = [
    "MONITOR INTERFACE 'A' RATINGS 100 110 125 MW\n2 4\nMONITOR TIES FROM BUS 1\nEND\n"
    "MONITOR BRANCHES\n2 1 2\n3 6 2 T\nEND\nMONITOR LINES IN SUBSYSTEM EAST\nEND\n"
]
CSV_LISTS = [
    "contingency,type,from_bus,to_bus,circuit,bus,unit\nA,line,1,2,2,,\nA,unit,,,,4,2\n",
    "outage;action\nA;SET BUS 2 LOAD TO 5 MW\nB;OPEN BUS 1\n",
    "contingency,units,branches\nA,\"[(4, '2')]\",\"[(1, 2, '2')]\"\n",
    "from,to,ckt\n1,2,2\n5,4,\n",
]
CSV_TABLES = [
    "Bus Name;station;Lat (rad);Long\nnorth;Yard;0,5;9,25 W\n",
    "bus,id,c2,c1,c0,droop\n,,$/kW^2h,c/kWh,k$/h,%\n1,1,1e-7,2.5,1,4\n3,A,0,4,,5\n",
    'bus,id,P (kW),cost ($/h)\n1,1,0,"1,200.0"\n1,1,2e5,$5200\n',
    "bus,id,ramp (MW per 5 min),ramp_10 (%)\n1,1,20,5\n3,A,10,\n",
]


def planted() -> dict[str, Target]:
    """Faults that no seed shows, and that need a mutation which the reader accepts."""

    def target(fault: Callable[[Case], object]) -> Target:
        def read(file: Path) -> None:
            if (case := sources.read_case(file.parent)).generators.droop[0] not in (30, 200):
                fault(case)

        return Target("a.inl", [samples.INL], {"a.raw": samples.raw()}, read)

    def nameless(case: Case) -> None:
        raise InputError("Something is wrong.")

    def unusable(case: Case) -> None:
        units = replace(case.generators, droop=case.generators.droop * np.nan)
        test_properties.assert_usable(replace(case, generators=units))

    return {
        "crash": target(lambda case: case.outages[99]),
        "nameless-error": target(nameless),
        "unusable-case": target(unusable),
        "time": target(lambda _: time.sleep(2 * MOST_SECONDS)),
        "memory": target(lambda _: (np.ones(MOST_MB * 2**17), time.sleep(3))),
    }


def mutate(accepted: list[bytes], data: bytes, most: int, seed: int) -> bytes:
    """Change one number, or fields and lines, or bytes."""
    rng = random.Random(seed)
    if accepted and rng.random() < 0.6:  # libFuzzer's own corpus is mostly refused at once
        data = rng.choice(accepted)
    kind, numbers = rng.randrange(3), list(NUMBER.finditer(data))
    if kind == 0 and numbers:
        old, new = rng.choice(numbers), rng.choice([rng.choice(numbers)[0], rng.choice(EXTREMES)])
        return (data[: old.start()] + new + data[old.end() :])[:most]
    if kind == 1:
        return test_properties.damage(data, rng)[:most]
    return atheris.Mutate(data[:most], min(len(data) + 40, most))


def cache_network() -> None:
    """Parse the network once, where it is a companion that is fuzzed."""
    read, known = sources.read_draft, {}

    def cached(file: Any, competition: bool, report: Any) -> Any:
        if not known:
            known["draft"] = read(file, competition, report)
        return copy.deepcopy(known["draft"])

    sources.read_draft = cached


def fuzz(target: Target, out: Path, seconds: int, counts: Any) -> None:
    """Runs in a process of its own, which libFuzzer ends. `counts` has inputs, and those read."""
    os.dup2(os.open(out / "log.txt", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 2)
    warnings.simplefilter("error", RuntimeWarning)
    file = samples.write_files(out / "case", target.beside) / target.file
    seeds = samples.write_files(out / "corpus", {str(k): x for k, x in enumerate(target.seeds)})
    if target.beside:
        cache_network()

    accepted, is_zip = list[bytes](), file.suffix == ".zip"

    def attempt(data: bytes) -> None:
        file.write_bytes(data)
        counts[0] += 1
        try:
            try:
                target.read(file)
                counts[1] += 1
                accepted.append(data)
            except InputError as error:
                # The files in a zip may have any name.
                names = file.name, str(file.parent), *target.beside, *[", line "] * is_zip
                assert any(name in str(error) for name in names), "the error names no file"
        except Exception as error:  # one input is kept for each place, and the search goes on
            frames = traceback.extract_tb(error.__traceback__)
            last = [x for x in frames if "site-packages" not in x.filename][-1]
            kept = out / f"crash-{Path(last.filename).stem}-{last.lineno}"
            if not kept.exists():
                kept.write_bytes(data)
                traceback.print_exc()

    flags = {"max_total_time": seconds, "timeout": MOST_SECONDS, "rss_limit_mb": MOST_MB, "seed": 1}
    flags |= {"max_len": LARGEST_INPUT, "mutate_depth": 1, "artifact_prefix": f"{out}/"}
    arguments = [sys.argv[0], str(seeds), *(f"-{name}={x}" for name, x in flags.items())]
    atheris.Setup(arguments, attempt, custom_mutator=functools.partial(mutate, accepted))
    atheris.Fuzz()


def run(name: str, target: Target, out: Path, seconds: int) -> bool:
    """Print a row, and return whether there was a fault."""
    out.mkdir(parents=True, exist_ok=True)
    for old in findings(out):
        old.rename(samples.write_files(out / "corpus", {}) / old.name)  # to be tried again
    context, start = multiprocessing.get_context("fork"), time.monotonic()
    counts = context.RawArray("q", 2)
    process = context.Process(target=fuzz, args=(target, out, seconds, counts))
    process.start()
    process.join()
    faults = [path.name[:40] for path in findings(out)]
    if not faults and (process.exitcode or not counts[1]):
        faults = ["the run failed: see log.txt"]
    took = f"{time.monotonic() - start:.0f}"
    print_row(name, f"{counts[0]:,}", f"{counts[1]:,}", took, ", ".join(faults) or "none")
    return bool(faults)


def findings(out: Path) -> list[Path]:
    return sorted(path for kind in ("crash", "timeout", "oom") for path in out.glob(f"{kind}-*"))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("readers", nargs="*", help="by default, all")
    parser.add_argument("--seconds", type=int, default=30, help="for each reader")
    parser.add_argument("--out", type=Path, help="by default, a new temporary folder")
    parser.add_argument("--self-test", action="store_true")
    options = parser.parse_args()
    known = planted() if options.self_test else targets()
    if options.seconds < 1 or not known.keys() >= set(options.readers):
        parser.error(f"give one second or more, and readers from: {' '.join(known)}")
    out = options.out or Path(tempfile.mkdtemp(prefix="gridhedge-fuzz-"))
    test_properties.assert_usable(sources.read_case("case14"))  # loads the kernels, once for all
    print(f"Inputs, logs and faults are kept in {out}")
    print_heading("Reader", "Inputs", "Read", "Seconds", "Faults")
    names, seconds = options.readers or list(known), 5 if options.self_test else options.seconds
    failed = [run(name, known[name], out / name, seconds) for name in names]
    return int(
        not all(findings(out / name) for name in names) if options.self_test else any(failed)
    )


if __name__ == "__main__":
    sys.exit(main())
