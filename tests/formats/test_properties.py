"""Seeded: a re-spelled file gives the same case, and a damaged one only the project's own error.

benchmarks/fuzz.py makes the long search, with the same `damage` and `assert_usable`.
"""

import io
import json
import os
import random
import re
import zipfile

import numpy as np
import pytest

from formats import samples
from formats.samples import COMPETITION, assert_same_case, write_files
from formats.test_dc import BRIDGES
from formats.test_matpower import as_struct, mat_file
from formats.test_raw import in_version
from formats.test_solution import BOTH
from formats.test_transformers import record, three_winding
from gridhedge.errors import InputError
from gridhedge.formats.check import summarise
from gridhedge.formats.competition.solution import read_solution2
from gridhedge.formats.sources import read_case

ROUNDS = int(os.environ.get("GRIDHEDGE_ROUNDS", "60"))
WIDE_RAW = samples.raw(
    transformer=f"{record(2, 3, 2)}\n{three_winding()}",
    two_terminal_dc=f"'DC',1,10,510,500\n{BRIDGES}",
    vsc_dc_line="'V',1,2\n1,1,1,200,1.0,1000,0.5\n3,2,2,96.5,0.8,1000,0.5",
    impedance_correction="4,0.9,1.4,1.1,1.0",
    multi_terminal_dc="'MT',2,2,1,1,3\n1,2,30,5,0,1,230,0.9,1,1,1,0,25\n"
    "3,2,30,5,0,1,230,0.9,1,1,1,0,500\n1,1\n2,3\n1,2,'1',1,20",
    multi_section_line="1,3,'&1',1,2",
)
STATION = "7,'YARD',48.5,9.25\n1,'A',2,1\n2,'B',2,1\n0\n1,2,'1','',2,0\n0\n2,1,'L','1'\n0"
STATEMENTS = "define_constants;\nif 1\nmpc.bus(2:end, [PD QD]) = mpc.bus(2:3, 3:4) / 2^2;\nend\n"
SETS = {
    "competition": COMPETITION,
    "wide": {"a.raw": WIDE_RAW, "a.gic": samples.GIC},
    "version 30": {"a.raw": in_version(30)},
    "version 35": {"a.raw": in_version(35, substation=STATION)},
    "matpower": {"a.m": samples.MATPOWER + STATEMENTS, "contab_a.m": samples.CONTAB},
    "sheets": {
        "a.raw": samples.raw(),
        "places.csv": "bus,substation,lat,lon\n1,Mühle,48.5,9.25\n2,Süd,47.125,-8.5\n",
        "units.csv": "bus,id,c2,c1,c0,droop\n1,1,0.01,20.5,100,3\n3,A,0,40,0,1.5\n",
    },
}


def respell_number(text, rng):
    if not re.fullmatch(r"-?\d+\.\d+", text):
        return text
    return rng.choice([text, text + "00", f"{float(text):.17E}", re.sub(r"^(-?)0\.", r"\1.", text)])


def respell_record(line, rng):
    if line.startswith(("0 /", "@!", "GENERAL", "RATING", "GICF", "A three", "written")):
        return line
    fields = re.findall(r"'[^']*'|[^,]+", line)
    quote = rng.choice("'\"")
    fields = [
        f"{quote}{field[1:-1]}{rng.choice(['', '  '])}{quote}"
        if field.startswith("'")
        else respell_number(field, rng)
        for field in fields
    ]
    separator = rng.choice([",", " , ", " ", "\t", ",\t"])
    return rng.choice(["", "   "]) + separator.join(fields) + rng.choice(["", " ", " / it's, 5"])


def respell_action(line, rng):
    if line.startswith("CONTINGENCY"):
        return re.sub(r"\w+ (\w+)", rng.choice([r"contingency '\1'", r"Contingency\t\1 / x"]), line)
    line = line.replace("OPEN", rng.choice(["TRIP", "DISCONNECT"])).replace("BRANCH", "LINE")
    line = line.replace("1 TO BUS 2", rng.choice(["2 TO BUS 1", "1 TO 2"]))
    line = line.replace("CIRCUIT 2", rng.choice(["CKT '2 '", "CIRCUT 2"]))
    return rng.choice([str.lower, str.title])(line).replace(" Bus", "\t Bus")


def respell_matlab(line, rng):
    if re.match(r"\d", line):
        entries = [respell_number(entry, rng) for entry in line.rstrip(";").split()]
        line = rng.choice([" ", "\t", ", ", " ...\n "]).join(entries) + rng.choice([";", "", " ;"])
    return rng.choice(["", "\t"]) + line + rng.choice(["", " % it's [1; 2]"])


def respell_sheet(lines, rng):
    separator, quote = rng.choice(",;\t"), rng.choice(["", '"'])
    mark = rng.choice(".,") if separator != "," or quote else "."
    order = rng.sample(range(lines[0].count(",") + 1), lines[0].count(",") + 1)
    rows = [[line.split(",")[k].replace(".", mark) for k in order] for line in lines]
    rows[0] = [rng.choice([str.upper, str.title])(cell) for cell in rows[0]]
    rows[:0] = rng.choice([[], [["Data for the study", ""]]])
    return [separator.join(f"{quote}{cell}{quote}" for cell in row) for row in rows]


def respell(name, text, rng):
    suffix, lines = name.rpartition(".")[2], text.splitlines()
    if suffix == "csv":
        lines = respell_sheet(lines, rng)
    else:
        rule = {"con": respell_action, "m": respell_matlab}.get(suffix, respell_record)
        lines = [rule(line, rng) for line in lines]
    text = "".join(rng.choice(["", "", "", "\n", " \t\n"]) + line + "\n" for line in lines)
    text = rng.choice([text, text.rstrip()]).replace("\n", rng.choice(["\n", "\r\n", "\r"]))
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))


@pytest.mark.parametrize("name", SETS)
def test_a_respelled_file_gives_the_same_case(tmp_path, name):
    expected = read_case(write_files(tmp_path, SETS[name]))
    for seed in range(ROUNDS // 2):
        rng = random.Random(seed)
        files = {file: respell(file, text, rng) for file, text in SETS[name].items()}
        assert_same_case(read_case(write_files(tmp_path, files)), expected)


JUNK = [
    *b"NaN inf -inf 1e999 1e29 -1e29 1e-320 1e-150 0 -0 -1 2 3 4 0.5".split(),
    *b"99999999999999999999 Q END".split(),
    *b"' \" , ,, / [ ] { } ( ) ; : = % ... x \xff \x00 \xc2\xb2 \xd9\xa3 end".split(),
    *(b"", b"\n", b" "),
]


def damage(data, rng):
    lines, words = data.split(b"\n"), list(re.finditer(rb"[\w.+-]+", data))
    i, j, at = rng.randrange(len(lines)), rng.randrange(len(lines)), rng.randrange(len(data) + 1)
    match rng.randrange(9):
        case 0:
            return data[:at]
        case 1:
            del lines[i]
        case 2:
            lines.insert(j, lines[i])
        case 3:
            lines[i] = lines[i][: rng.randrange(len(lines[i]) + 1)]
        case 4:
            return data[:at] + rng.randbytes(1) + data[at + 1 :]
        case 5:
            return data[:at] + rng.choice(JUNK) + data[at:]
        case _ if words:
            word = rng.choice(words)
            return data[: word.start()] + rng.choice(JUNK) + data[word.end() :]
    return b"\n".join(lines)


def assert_usable(case):
    """What the solver relies on in any case that is accepted."""
    buses, units, branches = case.buses, case.generators, case.branches
    limits = [units.p_min, units.p_max, units.q_min, units.q_max, units.droop]
    for values in (buses.load, buses.shunt, branches.admittances, limits, case.costs.polynomial):
        assert np.isfinite(values).all()
    assert (units.p_min <= units.p_max).all() and (units.q_min <= units.q_max).all()
    bands = [buses.emergency_v_min, buses.v_min, buses.v_max, buses.emergency_v_max]
    assert (np.diff(bands, axis=0) >= 0).all()
    assert (branches.rating > 0).all() and (branches.emergency_rating > 0).all()
    assert len({outage.label for outage in case.outages}) == len(case.outages)
    assert len(set(zip(units.bus, units.id, strict=True))) == len(units)
    assert np.isfinite(case.costs.at(np.ones(len(units)))).all()
    names = [*buses.name.tolist(), *units.id.tolist(), *(each.label for each in case.outages)]
    json.dumps([summarise(case), names], allow_nan=False, ensure_ascii=False).encode()


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in files.items():
            archive.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


BINARY = {
    "mat": {"a.mat": b" " * 116 + mat_file({"mpc": as_struct()})[116:]},  # without the date
    "zip": {"a.zip": zipped(COMPETITION)},
}


@pytest.mark.parametrize("name", [*SETS, *BINARY])
def test_a_damaged_file_raises_only_the_projects_error(tmp_path, name):
    files, refused = (SETS | BINARY)[name], 0
    source = tmp_path / "a.zip" if name == "zip" else tmp_path
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        victim = rng.choice(list(files))
        data = files[victim] if name in BINARY else files[victim].encode()
        for _ in range(rng.randint(1, 3)):
            data = damage(data, rng)
        write_files(tmp_path, files | {victim: data})
        try:
            assert_usable(read_case(source))
        except InputError as error:
            refused += 1
            assert any(place in str(error) for place in (*files, *COMPETITION, str(tmp_path)))
    assert refused > ROUNDS / 3


def test_a_damaged_solution_raises_only_the_projects_error(read, tmp_path):
    case, path = read(COMPETITION), tmp_path / "solution2.txt"
    for seed in range(5 * ROUNDS):
        path.write_bytes(damage(BOTH.encode(), random.Random(seed)))
        try:
            states = dict(read_solution2(path, case))
        except InputError as error:
            assert str(error).startswith("solution2.txt, line ")
        else:
            assert states.keys() == set(case.outages)
            assert all(np.isfinite(state.v).all() for state in states.values())
