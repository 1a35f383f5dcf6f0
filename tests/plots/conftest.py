import pytest

import gridhedge


@pytest.fixture(scope="package")
def study():
    return gridhedge.solve(gridhedge.read("case14"), synchronous=True, workers=1)
