import os
from pathlib import Path

import pytest
from hypothesis import settings

from odp.core.folders import find_file

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def outside():
    """Find someone else's data file by name, under ODP_DATA or among the downloads."""

    def find(name):
        path = find_file(name, Path(os.devnull))
        if path is None:
            stop = pytest.fail if os.environ.get("CI") else pytest.skip
            stop(f"needs {name}: set ODP_DATA to a folder that holds it, or run `odp fetch --all`")
        return path

    return find
