import pytest
from hosting import Network, write_scenario

from d2demu.runs import run


@pytest.fixture
def network(tmp_path):
    with Network(tmp_path) as network:
        yield network


@pytest.fixture(scope="session")
def chat_alone(tmp_path_factory):
    """The scenario of `write_scenario`, run in one process."""
    result = run(write_scenario(tmp_path_factory.mktemp("alone")), record="all")
    assert len(result.records("heard")) > 20
    assert result.summary["requests"] > 10
    return result
