import time
from functools import partial
from itertools import count
from types import SimpleNamespace

import pytest

import gridhedge
from gridhedge.cluster.connection import connect


@pytest.fixture(scope="package")
def client():
    with connect(workers=1) as connected:
        yield connected


@pytest.fixture(scope="package")
def case():
    """The 14-bus example, with three outages that bind and one that does not."""
    return gridhedge.read("case14").select_contingencies(["L_1_2_1", "L_2_3_1", "T_5_6_1", "G_2_1"])


@pytest.fixture(scope="package")
def solve(client):
    return partial(gridhedge.solve, security="penalised", client=client, synchronous=True)


@pytest.fixture(scope="package")
def study(solve, case):
    return solve(case)


@pytest.fixture
def instant(monkeypatch):
    """A time limit that is over by the next reading of the clock, even of a coarse one."""
    readings, limit = count(), 1e-6
    clock = SimpleNamespace(monotonic=lambda: time.monotonic() + 10 * limit * next(readings))
    for module in ("api.analysing", "api.screening", "cluster.driver"):
        monkeypatch.setattr(f"gridhedge.{module}.time", clock)
    return limit
