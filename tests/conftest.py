import os
from pathlib import Path

import pytest
from astropy.utils import iers
from hypothesis import settings

os.environ["SATKIT_OFFLINE"] = "1"
iers.conf.auto_download = False
iers.conf.auto_max_age = None
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data that sits beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return folder
