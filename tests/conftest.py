import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def cases():
    folder = os.environ.get("MIMAC_CASES")
    if not folder:
        pytest.skip("set MIMAC_CASES to the folder of reference studies")
    return Path(folder).resolve()
