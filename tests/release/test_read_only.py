"""An install that its user cannot write to, with a home that is no better."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gridhedge
import support

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs permission bits")

SCRIPT = """
import numba  # a user's script may have loaded it already
import gridhedge.nlp.terms
from gridhedge.formats.check import summarise
print(gridhedge.__file__, summarise(gridhedge.read("case14"))["buses"])
"""


@pytest.fixture
def run(tmp_path):
    """Runs a kernel from a read-only copy of the package, and gives the folders that cache it."""
    site, unwritten = tmp_path / "site", shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(gridhedge.__file__).parent, site / "gridhedge", ignore=unwritten)
    for name in ("home", "tmp"):
        (tmp_path / name).mkdir()
    command = [sys.executable, "-c", SCRIPT]
    if os.geteuid() == 0:  # root obeys permission bits only without this capability
        support.require(shutil.which("setpriv"), "root needs setpriv")
        command[:0] = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]

    def run(*locked):
        folders = [site, *site.rglob("*/"), *(tmp_path / name for name in locked)]
        places = {"PYTHONPATH": site, "HOME": tmp_path / "home", "TMPDIR": tmp_path / "tmp"}
        for folder in folders:
            folder.chmod(0o555)
        done = subprocess.run(
            command, env={"PATH": os.environ["PATH"], **places}, capture_output=True, text=True
        )
        for folder in folders:
            folder.chmod(0o755)
        assert done.stdout.split() == [str(site / "gridhedge" / "__init__.py"), "14"], done.stderr
        return {path.parents[1] for path in tmp_path.rglob("*.nbi")}

    return run


def test_kernels_go_to_the_users_cache(run, tmp_path):
    assert run() == {tmp_path / "home" / ".cache" / "gridhedge"}


def test_with_no_home_kernels_go_to_a_private_temporary_folder(run, tmp_path):
    private = tmp_path / "tmp" / f"gridhedge-kernels-{os.getuid()}"
    assert run("home") == {private}
    assert private.stat().st_mode & 0o777 == 0o700


def test_a_temporary_folder_that_others_can_write_to_is_not_used(run, tmp_path):
    open_to_all = tmp_path / "tmp" / f"gridhedge-kernels-{os.getuid()}"
    open_to_all.mkdir()
    open_to_all.chmod(0o777)
    [used] = run("home")
    assert used != open_to_all
    assert used.stat().st_mode & 0o777 == 0o700
