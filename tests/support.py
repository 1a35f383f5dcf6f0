"""Helpers for every test folder."""

import importlib.util
import os
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"

# The first Python for which each has no wheel.
NO_WHEEL = {"cyipopt": (3, 14), "pypowsybl": (3, 15), "pypsa": (3, 15)}


def needs(library):
    """The library. Where it cannot be had for this Python, the test or its module is skipped."""
    if library == "pandapower" and not version("pandas").startswith("2."):
        pytest.skip("pandapower needs pandas 2: `make test-pandapower`", allow_module_level=True)
    if library == "pypsa" and version("pandas").startswith("2."):
        pytest.skip("PyPSA needs pandas 3", allow_module_level=True)
    if not importlib.util.find_spec(library):
        if library in NO_WHEEL and sys.version_info >= NO_WHEEL[library]:
            pytest.skip(f"{library} has no wheel for this Python", allow_module_level=True)
        require(False, f"{library} is absent")
    return importlib.import_module(library)


def require(present, reason):
    """Skip where something optional is absent, except in CI, where that is a failure."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
