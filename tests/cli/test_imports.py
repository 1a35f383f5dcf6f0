"""The two modules that the app may import load the solver only on first use."""

import pkgutil
import subprocess
import sys

import pytest

import gridhedge
from gridhedge import api


def test_help_and_the_fork_server_load_no_heavy_library():
    script = """
import sys
from gridhedge import api
from gridhedge_app import cli
cli.app(["solve", "--help"], standalone_mode=False)
api.start_fork_server
print(sorted({"dask", "distributed", "numba", "numpy", "pandas"} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "--time-limit" in done.stdout, done.stderr
    assert done.stdout.splitlines()[-1] == "[]"


@pytest.mark.parametrize("package", [gridhedge, api])
def test_every_name_loads_and_none_is_also_a_submodule(package):
    """Importing a submodule would replace the function of its name."""
    submodules = {each.name for each in pkgutil.iter_modules(package.__path__)}
    assert not submodules & set(dir(package))
    assert all(getattr(package, name) is not None for name in dir(package))
