import pytest

from stonesoup_ssa.models import Site


@pytest.fixture(scope="session")
def sites():
    return {
        "0433": Site("0433", -33.9, 18.5),
        "2007": Site("2007", 40.0, -100.0),
        "teide": Site("teide", 28.3, -16.5, angle_sigma_arcsec=1.0, range_sigma_m=20.0, time_sigma_s=0.5),
    }


@pytest.fixture(scope="session")
def write(tmp_path_factory):
    """Save text or bytes, exactly as given, and return the path."""
    folder = tmp_path_factory.mktemp("input")

    def write(data, name="input.txt"):
        (folder / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return folder / name

    return write
