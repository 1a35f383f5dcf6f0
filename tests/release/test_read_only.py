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
import gridhedge.nlp.terms
from gridhedge.formats.check import summarise
print(gridhedge.__file__, summarise(gridhedge.read("case14"))["buses"])
"""


@pytest.fixture
def run(tmp_path):
    """Runs a kernel from a read-only copy of the package. It gives its folders or the error."""
    site, unwritten = tmp_path / "site", shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(gridhedge.__file__).parent, site / "gridhedge", ignore=unwritten)
    (tmp_path / "home").mkdir()
    command = [sys.executable, "-c", SCRIPT]
    if os.geteuid() == 0:  # root obeys permission bits only without this capability
        support.require(shutil.which("setpriv"), "root needs setpriv")
        command[:0] = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]

    def run(*locked, **more):
        folders = [site, *site.rglob("*/"), *(tmp_path / name for name in locked)]
        places = {"PYTHONPATH": site, "HOME": tmp_path / "home", **more}
        for folder in folders:
            folder.chmod(0o555)
        done = subprocess.run(
            command, env={"PATH": os.environ["PATH"], **places}, capture_output=True, text=True
        )
        for folder in folders:
            folder.chmod(0o755)
        if done.returncode:
            return done.stderr
        assert done.stdout.split() == [str(site / "gridhedge" / "__init__.py"), "14"], done.stderr
        return {path.parents[1] for path in tmp_path.rglob("*.nbi")}

    return run


def test_kernels_go_to_the_users_cache(run, tmp_path):
    assert run() == {tmp_path / "home" / ".cache" / "numba"}


def test_with_no_home_the_error_gives_a_remedy_that_works(run, tmp_path):
    assert "Set NUMBA_CACHE_DIR" in run("home")
    assert run("home", NUMBA_CACHE_DIR=tmp_path / "kernels") == {tmp_path / "kernels"}
