"""solution1.txt and solution2.txt."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from formats.samples import COMPETITION, changed
from gridhedge.errors import InputError
from gridhedge.formats.competition.solution import (
    format_contingency,
    read_solution1,
    read_solution2,
    write_blocks,
    write_solution1,
)
from gridhedge.grid.case import OperatingPoint
from gridhedge.store.staging import replacing

POINT = OperatingPoint(
    v=np.array([1.0, 1.25, 0.5]),
    theta=np.array([0, np.pi, -np.pi / 2]),
    b=np.array([0, 0.25, 0]),
    p=np.array([0.5, 0.25, 0]),
    q=np.array([-0.125, 0, 0]),
    delta=0.125,
)
BLOCK = """\
--contingency
label
LINE
--bus section
i, v(p.u.), theta(deg), bcs(MVAR at v = 1 p.u.)
1,1,0,0
2,1.25,180,25
3,0.5,-90,0
--generator section
i, id, p(MW), q(MVAR)
1,'1',50,-12.5
3,'A',25,0
3,'B',0,0
--delta section
delta(MW)
12.5
"""
BOTH = BLOCK + BLOCK.replace("LINE", "UNIT")


def write_solution2(path, case, states):
    write_blocks(path, (format_contingency(case, *each) for each in states))


@pytest.fixture
def case(read):
    return read(COMPETITION)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "solution.txt"


def assert_same_point(found, expected):
    for name in ("v", "theta", "b", "p", "q", "delta"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-15, atol=0)


def test_the_layout_is_the_competitions(case):
    assert format_contingency(case, case.outages[0], POINT) == BLOCK


def test_states_survive_the_round_trip(case, path):
    rng = np.random.default_rng(0)
    for _ in range(20):
        columns = rng.normal(size=(5, 3)) * 10.0 ** rng.integers(-12, 3, size=(5, 3))
        write_solution1(path, case, OperatingPoint(*columns))
        assert_same_point(read_solution1(path, case), OperatingPoint(*columns))
        point = OperatingPoint(*columns, delta=rng.normal())
        write_solution2(path, case, ((outage, point) for outage in case.outages[::-1]))
        outages, points = zip(*read_solution2(path, case), strict=True)
        assert outages == case.outages[::-1]
        assert_same_point(points[1], point)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_other_writers_spellings(case, path, encoding):
    text = changed(BOTH, "1,1,0,0\n2,1.25,180,25\n", " 2 , 1.25,1.8E2,25,\n\n1,1,0,0\n")
    text = text.replace("'A'", " A ").replace("LINE", "'LINE'").replace("--bus", "-- BUS")
    path.write_text(text, encoding=encoding, newline="\r\n")
    assert_same_point(dict(read_solution2(path, case))[case.outages[0]], POINT)


def test_a_failed_write_leaves_the_old_file_alone(case, path):
    def states():
        yield case.outages[0], POINT
        raise KeyboardInterrupt

    with replacing(path.parent, path.name) as [new]:
        new.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path.parent, path.name) as [new]:
        write_solution2(new, case, states())
    assert (path.read_text(), list(path.parent.glob(".gridhedge-partial*"))) == ("old", [])


def test_states_are_read_one_at_a_time(case, path):
    path.write_text(BLOCK + "--contingency\n")
    states = read_solution2(path, case)
    assert next(states)[0].label == "LINE"
    with pytest.raises(InputError, match="line 17"):
        next(states)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2,1.25", "9,1.25", "line 7: case0 has no bus 9"),
        ("2,1.25", "1,1.25", "line 7: this bus record has the same number as the one at line 6"),
        ("2,1.25,180,25\n", "", "line 4: this section lacks bus 2"),
        ("2,1.25", "2,nan", "line 7: bus field v, 'nan', is not a finite number"),
        ("2,1.25", "2,1,25", "line 7: this row has too many fields"),
        ("'B'", "'C'", "line 13: case0 has no unit 'C' at bus 3"),
        ("3,'B',0,0\n", "", "line 9: this section lacks unit 'B' at bus 3"),
        ("LINE", "LONE", "line 3: case0 has no contingency 'LONE'"),
        ("UNIT", "LINE", "line 19: contingency LINE is also at line 3"),
        ("\n12.5", "\nx", "line 16: delta is not a finite number"),
        (BLOCK, "", "line 16: the file ends with no state for LINE"),
        ("--delta section\ndelta(MW)\n12.5\n", "", "line 14: expected the '--delta' section"),
    ],
)
def test_faults_are_named_with_their_line(case, path, old, new, cause):
    path.write_text(changed(BOTH, old, new))
    with pytest.raises(InputError, match=f"solution.txt, {cause}"):
        list(read_solution2(path, case))


def test_the_wrong_file_or_none_is_refused(case, path):
    with pytest.raises(InputError, match="cannot be read"):
        read_solution1(path, case)
    path.write_text(BOTH)
    with pytest.raises(InputError, match="line 1: expected the '--bus' section"):
        read_solution1(path, case)
