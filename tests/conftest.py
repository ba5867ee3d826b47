import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real volumes and files, which are not ours to commit."""
    folder = os.environ.get("MAXTREE_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set MAXTREE_TEST_DATA to the folder of real test data")
    return Path(folder)
