import gc

import pytest
from hypothesis import settings

import support
from gridhedge.api import start_fork_server

start_fork_server()  # as the command line does: it spares each worker seconds of imports

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def thawed():
    """A server that is started in this process freezes its objects, which misleads Hypothesis."""
    yield
    gc.unfreeze()


@pytest.fixture(scope="session")
def shared():
    """The folder of public cases and the referee, kept beside the checkout."""
    support.require(support.SHARED.is_dir(), "../shared is absent")
    return support.SHARED
