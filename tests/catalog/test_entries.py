"""The built-in catalog, against NAIF's codes and kernel and against DE440."""

import numpy as np
import pytest
import spiceypy as spice

from odp.catalog.files import built_in, built_in_entries, known_spacecraft, select
from odp.ephemeris.kernels import Kernels
from odp.ephemeris.pool import only_loaded

SYSTEMS = [name for name, entry in built_in().bodies.items() if not entry.planet]


def test_it_has_the_sun_and_every_planet():
    assert set(SYSTEMS) >= {"sun", "mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune"}


def test_codes_are_naifs():
    for name, entry in built_in().bodies.items():
        assert spice.bodn2c(name) == entry.naif_id
        assert entry.planet or name == "sun" or spice.bodn2c(f"{name} barycenter") == entry.system_id
    for craft in known_spacecraft():
        assert craft.is_called(spice.bodc2n(craft.naif_id)) or spice.bodn2c(craft.aliases[0]) == craft.naif_id


@pytest.mark.parametrize("system", SYSTEMS)
def test_axes_and_radii_are_those_of_naifs_kernel(system, outside):
    kernels = Kernels(catalog=built_in(system))
    names = [name for name in kernels.catalog.names if name not in ("saturn", "hyperion", "earth")]  # have their own
    ours = {name: (kernels.rotation_rad(name, np.array([7e8]))[0], kernels.body(name, "RADII")) for name in names}
    with only_loaded([outside("pck00010.tpc")]):
        for name, ((ra, dec, meridian), radii_km) in ours.items():
            axes = spice.eul2m(meridian, np.pi / 2 - dec, np.pi / 2 + ra, 3, 1, 3)
            assert axes == pytest.approx(spice.pxform("J2000", f"IAU_{name}", 7e8), abs=1e-9)
            assert radii_km == pytest.approx(spice.bodvrd(name, "RADII", 3)[1])


@pytest.mark.parametrize("system", sorted(set(SYSTEMS) - {"sun", "earth"}))
def test_a_systems_bodies_add_up_to_its_mass_in_de440(system):
    own, from_afar = Kernels(catalog=built_in(system)), Kernels(catalog=built_in("sun"))
    total = sum(own.constant(name, "GM") for name in own.catalog.names)
    assert total == pytest.approx(from_afar.system_gm(system), rel=1e-3 if system == "pluto" else 1e-6)


@pytest.mark.parametrize(
    ("name", "number", "found"),
    [
        (None, None, ("Cassini", 82, True)),
        (None, -82, ("Cassini", 82, True)),
        ("mex", None, ("Mars Express", 41, False)),
        (None, 236, ("MESSENGER", 236, False)),
        ("Probe", -999, ("Probe", 999, False)),
        ("Probe", 82, ("Probe", 82, False)),
        ("Probe", None, ("Probe", 0, False)),
        (None, 7, ("SC-7", 7, False)),
    ],
)
def test_a_spacecraft_is_found_by_name_or_else_by_number(name, number, found):
    craft = select(built_in_entries(), "mars", name, number).spacecraft
    assert (craft.name, craft.dsn_number, bool(craft.camera or craft.area or craft.engines)) == found
