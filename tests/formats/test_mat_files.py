"""MAT-files that SciPy's reader finds hard."""

import shutil
import subprocess

import pytest

from formats.test_matpower import MATPOWER, as_struct, mat_file
from support import require


def test_a_mat_file_that_crashes_scipy_is_refused(refusal):
    data = mat_file({"mpc": as_struct()})
    doubles = b"\x09\0\0\0\x08\0\0\0"  # the tag of baseMVA's value
    assert "damaged" in refusal({"a.mat": data.replace(doubles, b"\xee" + doubles[1:], 1)})


@pytest.mark.parametrize("version", ["-v6", "-v7"])
def test_a_mat_file_from_octave_keeps_its_names(read, tmp_path, version):
    require(shutil.which("octave-cli"), "Octave is absent")
    (folder := tmp_path / "octave").mkdir()
    (folder / "grid.m").write_text(MATPOWER, "utf-8")
    script = f"mpc = grid; mpc.bus_name{{1}} = 'Zürich'; save {version} a.mat mpc"
    (folder / "convert.m").write_text(script, "utf-8")
    subprocess.run(["octave-cli", "-q", "convert.m"], cwd=folder, check=True, capture_output=True)
    assert read({"a.mat": (folder / "a.mat").read_bytes()}).buses.name[0] == "Zürich"
