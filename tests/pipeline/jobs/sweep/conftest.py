import pytest

from tests.sweeps import measure_here


@pytest.fixture
def here(monkeypatch):
    return measure_here(monkeypatch)
