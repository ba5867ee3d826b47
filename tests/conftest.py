import gc
import os
from pathlib import Path

import pytest

gc.set_threshold(100_000)  # compiling makes millions of objects


def pytest_addoption(parser):
    parser.addoption(
        "--thorough", action="store_true", help="draw the viewer in every test, and drop every real file"
    )


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real volumes and files, which are not ours to commit."""
    folder = os.environ.get("MAXTREE_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set MAXTREE_TEST_DATA to the folder of real test data")
    return Path(folder)


@pytest.fixture
def block_size(monkeypatch):
    """Call it to make blocks so small that a tiny image needs many merges."""
    return lambda vertices: monkeypatch.setattr(
        "napari_maxtree.kernels.tree.build.BLOCK_VERTICES", int(vertices)
    )
