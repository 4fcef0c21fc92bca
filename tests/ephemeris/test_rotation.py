"""Rotation models and their tables, against SPICE."""

import numpy as np
import pytest
import spiceypy as spice

from odp.catalog.files import built_in
from odp.core.errors import InputError
from odp.core.maths.frames import rotating_axes
from odp.ephemeris.kernels import Kernels
from odp.ephemeris.pool import only_loaded
from odp.ephemeris.rotation import rotation_table

EPOCH_TDB_S = 4.4e8
QUADRATIC = """KPL/PCK
\\begindata
BODY4_MAX_PHASE_DEGREE = 2
BODY4_CONSTANTS_JED_EPOCH = 2451000.5
BODY4_NUT_PREC_ANGLES = ( 190.7 15917.1 0   189.6 41215158.2 12.7 )
BODY401_NUT_PREC_RA = ( -1.8 )
BODY401_NUT_PREC_DEC = ( -1.1 )
BODY401_NUT_PREC_PM = ( 1.4 -1.1 )
"""


def check(kernels, names, paths):
    knots_s, times_s = np.array([0.0, 172800.0, 345600.0]), np.linspace(0, 345600, 23)
    table = rotation_table([kernels.rotation(name) for name in names], EPOCH_TDB_S, knots_s)
    with only_loaded(paths):
        for index, name in enumerate(names):
            expected = [spice.pxform("J2000", f"IAU_{name}", EPOCH_TDB_S + each) for each in times_s]
            found = rotating_axes(*table.at(times_s, 3 * index, 3)[0].T)
            assert found == pytest.approx(np.array(expected), abs=2e-10), name


@pytest.mark.parametrize(
    "names", [("jupiter", "io", "europa"), ("mars", "phobos", "deimos"), ("neptune", "triton"), ("mercury",)]
)
def test_tables_hold_the_periodic_terms_of_planets_and_moons(names, outside):
    path = outside("pck00010.tpc")
    check(Kernels.of(path, catalog=built_in(names[0])), names, [path])


@pytest.mark.parametrize("epoch_tdb_s", [-1.2e7, 3e6, EPOCH_TDB_S], ids=["Cassini's flyby", "near J2000", "2013"])
def test_the_earth_turns_with_the_terrestrial_frame(epoch_tdb_s):
    kernels, times_s = Kernels.of(catalog=built_in("earth")), np.linspace(0, 345600, 37)
    table = rotation_table([kernels.rotation("earth")], epoch_tdb_s, np.array([0.0, 172800.0, 345600.0]))
    with kernels.loaded():
        expected = np.array([spice.pxform("J2000", "ITRF93", epoch_tdb_s + each) for each in times_s])
    assert rotating_axes(*table.at(times_s)[0].T) == pytest.approx(expected, abs=1e-9)


def test_the_moons_table_holds_its_librations(outside):
    path = outside("pck00010.tpc")
    check(Kernels.of(path, catalog=built_in("earth")), ["moon"], [path])


def test_phases_of_higher_degree_and_another_epoch(tmp_path, outside):
    paths = outside("pck00010.tpc"), tmp_path / "a.tpc"
    paths[1].write_text(QUADRATIC)
    check(Kernels.of(*paths, catalog=built_in("mars")), ["phobos"], paths)
    with pytest.raises(InputError, match="periodic terms do not match"):
        Kernels.of(*paths, catalog=built_in("mars")).rotation("deimos")
