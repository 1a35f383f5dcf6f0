import pytest

from dashboard.studies import penalised_case14


@pytest.fixture(scope="session")
def study():
    return penalised_case14()
