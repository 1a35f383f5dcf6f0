import pytest

import gridhedge
import promises


@pytest.fixture(scope="package")
def kept():
    """The stored study of the present format."""
    return gridhedge.load(promises.PRESENT_FORMAT)
