"""Small grids with a power flow, and ways to look at their exports."""

from dataclasses import replace

import numpy as np

import gridhedge
from formats.samples import VERSION_33, sections, write_files
from gridhedge.analysis.flows import PowerFlows
from gridhedge.analysis.outcomes import Outcomes
from gridhedge.api.runs.setpoints import filed_setpoints
from gridhedge.formats.psse.records import split_fields
from gridhedge.powerflow.equations import Equations
from gridhedge.results.analysis.analysis import Analysis

# A ring of four buses, a three-winding transformer to two more, and a spur.
PARTS = dict.fromkeys(VERSION_33, "") | {
    "bus": """\
1,'NORTH',230.0,3,1,1,1,1.02,7.5,1.06,0.94,1.1,0.9 / the swing bus
2,'SOUTH, 1/2',230.0,1,1,1,1,1.0,0.0,1.06,0.94,1.1,0.9
3,'MÜHLE',230.0,2,1,1,1,1.0,0.0,1.06,0.94,1.1,0.9
4,'EAST',230.0,2,1,1,1,1.0,0.0,1.06,0.94,1.1,0.9
5,'TOWN',115.0,1,1,1,1,1.0,0.0,1.06,0.94,1.1,0.9
6,'MINE',20.0,1,1,1,1,1.0,0.0,1.06,0.94,1.1,0.9
7,'SPUR',115.0,1,1,1,1,1.0,0.0,1.06,0.94,1.1,0.9""",
    "load": "2,'1',1,1,1,90.0,20.0,0,0,0,0\n5,'1',1,1,1,40.0,9.0,0,0,0,0\n"
    "6,'1',1,1,1,8.0,2.0,0,0,0,0\n7,'01',1,1,1,12.0,3.0,0,0,0,0",
    "fixed_shunt": "2,'G1',1,0.0,5.0",
    "generator": """\
1,'1',60.0,0.0,90.0,-60.0,1.02,0,100.0,0,1,0,0,1,1,100.0,200.0,0.0
3,'01',50.0,0.0,60.0,-40.0,1.015,0,100.0,0,1,0,0,1,1,100.0,120.0,0.0
3,'B',0.0,0.0,25.0,-15.0,1.0,0,100.0,0,1,0,0,1,0,100.0,50.0,0.0
4,'1',40.0,0.0,60.0,-40.0,1.01,0,100.0,0,1,0,0,1,1,100.0,100.0,0.0""",
    "branch": """\
1,2,'1',0.01,0.08,0.04,70.0,75.0,80.0,0,0,0,0,1
2,3,'1',0.01,0.09,0.04,70.0,75.0,80.0,0,0,0,0,1
3,4,'1',0.01,0.07,0.04,70.0,75.0,80.0,0,0,0,0,1
4,1,'1',0.01,0.06,0.04,70.0,75.0,80.0,0,0,0,0,1
5,7,'1',0.02,0.06,0.0,30.0,0.0,0.0,0,0,0,0,1""",
    "transformer": """\
5,2,0,'T',1,1,1,0,-0.004,2,'STEP',1
0.002,0.12,100.0
1.025,0.0,2.0,40.0,42.0,45.0,0,0,1.1,0.9,1.1,0.9,33,0,0,0
1.0,0.0
4,5,6,'W',1,1,1,0,0,2,'THREE',1
0.002,0.1,100,0.003,0.14,100,0.002,0.16,100,1.0,0.0
0.99,0,0,60,60,70,0,0,1.1,0.9,1.1,0.9,33,0,0,0
1.0,0,0,60,60,70,0,0,1.1,0.9,1.1,0.9,33,0,0,0
1.0,0,0,20,20,25,0,0,1.1,0.9,1.1,0.9,33,0,0,0""",
    "switched_shunt": "5,1,0,1,1.05,0.95,0,100.0,'',10.0,3,10.0",
}
MATPOWER = """\
function mpc = ring
% Four buses and a spur; 100% made up
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
\t1\t3\t0\t0\t0\t0\t1\t1\t0\t230\t1\t1.06\t0.94;\t% the swing bus; [north]
\t2\t1\t90\t20\t0\t5\t1\t1\t0\t230\t1\t1.06\t0.94;
\t3\t2\t0\t0\t0\t0\t1\t1\t0\t230\t1\t1.06\t0.94;
\t4\t2\t30\t5\t0\t0\t1\t1\t0\t230\t1\t1.06\t0.94;
\t9\t1\t12\t3\t0\t0\t1\t1\t0\t115\t1\t1.06\t0.94;
];
mpc.gen = [
\t1\t30\t0\t45\t-30\t1.02\t100\t1\t100\t0;
\t1\t20\t0\t45\t-30\t1.02\t100\t1\t100\t0;
\t3\t0\t0\t25\t-15\t1\t100\t0\t50\t0;
\t3\t50\t0\t60\t-40\t1.015\t100\t1\t120\t0;
\t4\t40\t0\t60\t-40\t1.01\t100\t1\t110\t0;
];
mpc.branch = [
\t1\t2\t0.01\t0.08\t0.04\t70\t75\t80\t0\t0\t1\t-30\t30;
\t2\t3\t0.01\t0.09\t0.04\t70\t75\t80\t0\t0\t1\t-360\t360;
\t3\t4\t0.01\t0.07\t0.04\t70\t75\t80\t0\t0\t1\t-360\t360;
\t4\t1\t0.01\t0.06\t0.04\t70\t75\t80\t0\t0\t1\t-360\t360;
\t2\t9\t0.002\t0.1\t0\t30\t0\t0\t0.98\t0\t1\t-360\t360;
];
mpc.gencost = [
\t2\t5\t0\t3\t0.01\t20\t100;
\t2\t5\t0\t3\t0.02\t22\t0;
\t2\t5\t0\t3\t0\t35\t0;
\t2\t5\t0\t3\t0.01\t30\t0;
\t2\t5\t0\t3\t0.01\t25\t0;
];
mpc.note = 'the end; return if (needed';
"""


def ring(header="0,100.0,33,0,1,60.0", **changed):
    return sections(header, PARTS | changed)


def analyse(case, b_mvar=None):
    """Of the file's own set-points, in this process. `b_mvar` sets shunts, by bus position."""
    point, _ = filed_setpoints(case)
    if b_mvar:
        b = point.b.copy()
        b[list(b_mvar)] = np.array(list(b_mvar.values())) / case.base_mva
        point = replace(point, b=b)
    flows = PowerFlows(case, Equations(case), point, as_filed=True)
    outcomes = Outcomes.begin(flows)
    for k, outage in enumerate(case.outages):
        outcomes.add(k, flows.after(outage))
    return Analysis(case, outcomes, 0.0)


class Exporter:
    """Keeps each source and each export in a folder of its own."""

    def __init__(self, folder):
        self._folder, self._count = folder, 0

    def read(self, content, name="case.raw", **options):
        return gridhedge.read(write_files(self._fresh(), {name: content}) / name, **options)

    def export(self, result, suffix, **options):
        """The file, and the warnings as one text."""
        path = self._fresh() / f"out{suffix}"
        return path, "\n".join(result.export(path, **options))

    def _fresh(self):
        self._count += 1
        return self._folder / f"folder{self._count}"


def assert_solved(path, analysis, contingency="base"):
    """The file holds that power flow, and solving it again moves nothing."""
    case = gridhedge.read(path)
    assert gridhedge.check(case)["max_mismatch_mva"] < 1e-3
    again = analyse(replace(case, outages=()))
    assert max(map(abs, again.summary["base_moved"].values())) < 1e-3
    np.testing.assert_allclose(again.buses().v_pu, analysis.buses(contingency).v_pu, atol=1e-6)
    for column in ("p_mw", "q_mvar"):
        own = analysis.generators(contingency)[column]
        np.testing.assert_allclose(again.generators()[column], own, atol=1e-3)


def assert_same_violations(found, expected):
    keys = ["contingency", "kind", "element"]
    new, old = (x.violations.set_index(keys).sort_index() for x in (found, expected))
    assert len(old) and list(new.index) == list(old.index)
    for column in ("limit", "before", "after"):
        np.testing.assert_allclose(new[column], old[column], atol=1e-3)
    assert list(found.outages.status) == list(expected.outages.status)


def changed_fields(old, new):
    """Of two RAW texts with the same lines: the section and the field of each change."""
    found, section = set(), 0
    for before, after in zip(old.splitlines(), new.splitlines(), strict=True):
        was, now = split_fields(before), split_fields(after)
        assert before.partition(" / ")[2] == after.partition(" / ")[2]
        found |= {(section, k) for k, (a, b) in enumerate(zip(was, now, strict=True)) if a != b}
        section += was == ["0"]
    return found
