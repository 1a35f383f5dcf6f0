"""MATPOWER itself, in Octave, solves the exports and finds the study's state."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridhedge
from formats.exports import MATPOWER, PARTS, Exporter, analyse, ring
from formats.samples import changed
from formats.test_export_meaning import AT_LOAD_BUS
from formats.test_public_files import package_folder
from support import require

pytestmark = pytest.mark.study

# Units that are loads: one with two reactive limits, and one that is off its power factor.
FLEXIBLE = changed(
    changed(
        MATPOWER,
        "110\t0;\n",
        "110\t0;\n2 -20 -3 -2 -8 1 100 1 0 -30;\n4 -5 0 0 -6 1.01 100 1 0 -9;\n",
    ),
    "25\t0;\n];",
    "25\t0;\n2 0 0 3 0 50 0;\n2 0 0 3 0 26 0;\n];",
)
SOLVE = """
for name = strsplit('{files}', pathsep)
  file = name{{1}};
  clear out;  % each file is a function of that name
  if strcmp(file(end), 'w'), mpc = psse2mpc(file, 0); else mpc = loadcase(file); end
  options = mpoption('verbose', 0, 'out.all', 0, 'pf.enforce_q_lims', 1);
  mpc.bus(:, 8:9) = round(mpc.bus(:, 8:9) * 50) / 50;
  flow = runpf(mpc, options);
  cost = NaN;
  if isfield(mpc, 'gencost'), best = runopf(mpc, options); cost = best.f / best.success; end
  dlmwrite([file '.txt'], [flow.success cost; flow.bus(:, 8:9)], 'precision', 12);
end
"""


def in_matpower(paths):
    """For each file: the voltages of its power flow, and the cost of its OPF."""
    require(octave := shutil.which("octave-cli"), "Octave is absent")
    root = package_folder("matpower")
    folders = [root / part / "lib" for part in (".", "mips", "mp-opt-model", "mptest")]
    script = "".join(f"addpath('{folder}');" for folder in folders)
    script += SOLVE.format(files=":".join(map(str, paths)))
    run = subprocess.run([octave, "--eval", script], capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    results = [np.loadtxt(f"{path}.txt", delimiter=",") for path in paths]
    assert all(rows[0, 0] == 1 for rows in results)
    return [(rows[1:, 0], rows[0, 1]) for rows in results]


def test_matpower_finds_the_state_of_each_export(tmp_path):
    files, wanted = Exporter(tmp_path), {}
    remote = changed(PARTS["generator"], "1.015,0,", "1.0,2,")
    weak = changed(PARTS["generator"], "60.0,-40.0,1.01,", "3.0,-3.0,1.04,")
    plain = changed(PARTS["transformer"], "-0.004", "0")  # psse2mpc drops magnetising admittance
    networks = (ring(generator=units, transformer=plain) for units in (remote, weak, AT_LOAD_BUS))
    cases = list(map(files.read, networks))
    placeholder = MATPOWER.replace("45\t-30", "0\t0")
    cases += [files.read(text, "case.m") for text in (FLEXIBLE, placeholder)]
    cases.append(replace(cases[3], source=None))
    for case in cases:
        analysis = analyse(case)
        for label in ("base", "G_1_1", "L_3_4_1"):
            state = {} if label == "base" else {"contingency": label}
            # MATPOWER's reader of RAW files has no remote regulation.
            for suffix in (".m", ".raw")[: 1 + (case is not cases[0])]:
                path = files.export(analysis, suffix, **state)[0]
                wanted[path] = analysis.buses(label).v_pu.to_numpy()
    for (path, v), (found, _) in zip(wanted.items(), in_matpower(wanted), strict=True):
        assert_allclose(found, v, atol=1e-6, err_msg=str(path))


def test_matpowers_opf_of_an_export_has_the_studys_cost(tmp_path):
    files = Exporter(tmp_path)
    cases = [files.read(text, "case.m") for text in (MATPOWER, FLEXIBLE)]
    studies = [gridhedge.acopf(x) for case in cases for x in (case, replace(case, source=None))]
    costs = [cost for _, cost in in_matpower([files.export(x, ".m")[0] for x in studies])]
    assert_allclose(costs, [study.summary["cost"] for study in studies], rtol=1e-4)
