import pytest
from support.airfield import Airfield


@pytest.fixture(autouse=True)
def own_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture
def airfield(monkeypatch):
    with Airfield(monkeypatch) as field:
        yield field
