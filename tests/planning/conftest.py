import pytest

import odp
from tests.maneuvers.conftest import approach

__all__ = ["approach"]


T31_KERNEL = "070705R_SCPSE_07140_07155.bsp"


@pytest.fixture(scope="session")
def t31(outside):
    """JPL's states two days before T31, to be propagated through the periapsis and the flyby."""
    kernel = str(outside(T31_KERNEL))
    return odp.Arc.from_dict(
        {
            "format": 1,
            "epoch": "2007-05-26 12:00 TDB",
            "kernels": [str(outside("cpck09Jul2007.tpc"))],
            "spacecraft": {"mass": "2640 kg", "spk": kernel, "position": {"sigma": "1 km"}},
            "moons": {"spk": kernel},
            "targets": {"t31": {"body": "titan", "near": "2007-05-28 18:53 TDB"}},
        }
    )


@pytest.fixture
def jpl(outside):
    """The kernels with which SPICE gives the same encounter."""
    return [outside(name) for name in ("naif0012.tls", "cpck09Jul2007.tpc", T31_KERNEL)]
