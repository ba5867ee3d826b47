import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest


@pytest.fixture(scope="session")
def made():
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/made_scans.py")))


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
