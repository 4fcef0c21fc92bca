import math

import pytest
from astropy.units import Unit
from hypothesis import given
from hypothesis import strategies as st

from odp.core.spelling.units import _COMMON, UnitError, unit_size

SPELLINGS = [
    (
        "km/s",
        1,
        "km/sec | KM/S | Km/Sec | kilometres per second | km s-1 | km·s⁻¹ | kps | [km/s] | km / sec. | km*s^-1",
    ),
    ("km/s", 1e-6, "mm/s | MM/S | millimeters/second | mm/sec"),
    ("km", 1e-3, "m | M | meters | Metres"),
    ("km/s2", 1e-3, "m/s/s | m/s² | m/sec^2 | meters per second squared | M/S**2"),
    ("km3/s2", 1, "km^3/sec^2 | KM**3/S**2 | km³/s² | km3 s-2"),
    ("kg", 1, "Kg | KG | kgs | kilograms"),
    ("kg", 1000, "t | tonnes | Mg"),
    ("kg", 0.45359237, "lb | lbs | lbm"),
    ("kg/m3", 1000, "g/cm3 | g/cc | grams per cubic centimeter"),
    ("m2", 1, "m^2 | sq m | square metres | M2"),
    ("s", 1, "sec | secs | S | Seconds"),
    ("s", 1e-3, "ms | msec | MS | milliseconds"),
    ("s", 60, "min | mins | Minutes"),
    ("s", 3600, "h | H | hr | hrs | hours"),
    ("s", 86400, "d | D | day | Days"),
    ("rad", math.pi / 180, "deg | DEG | degrees | degs | °"),
    ("rad", 1e-6, "urad | µrad | microradians"),
    ("rad", math.pi / 648000, "arcsec | arcseconds | arc-sec"),
    ("rad/s", math.pi / 30, "rpm | RPM | rev/min"),
    ("N", 1, "n | newtons"),
    ("N", 4.4482216152605, "lbf"),
    ("N m", 1, "Nm | N-m | N·m | N.m | newton metres | NM"),
    ("N m", 1e-3, "mNm | mN m"),
    ("Hz", 1, "hz | HZ | hertz"),
    ("Hz", 1e6, "MHz | megahertz"),
    ("Hz", 1e-3, "mHz"),
    ("K", 1, "k | kelvin"),
    ("", 0.01, "% | percent"),
]


@pytest.mark.parametrize(("internal", "size", "spellings"), SPELLINGS)
def test_ordinary_spellings(internal, size, spellings):
    for written in spellings.split(" | "):
        assert unit_size(written, internal) == pytest.approx(size, rel=1e-7), written


@pytest.mark.parametrize(
    ("written", "internal", "cause"),
    [
        ("Mm/s", "km/s", "says mega. Write 'mm/s'"),
        ("Mrad", "rad", "says mega"),
        ("Ms", "s", "says mega"),
        ("MN", "N", "says mega. Write 'mN'"),
        ("Mg/m3", "kg/m3", "says mega"),
        ("mhz", "Hz", "millihertz or megahertz"),
        ("hours", "km", "wrong kind"),
        ("1000 km", "km", "wrong kind"),
        ("furlongs", "km", "not a unit"),
    ],
)
def test_a_doubtful_unit_is_refused(written, internal, cause):
    with pytest.raises(UnitError, match=cause):
        unit_size(written, internal)


def test_a_column_may_have_a_factor_in_its_unit():
    assert unit_size("1e-12 kg/m3", "kg/m3", scaled=True) == 1e-12


@given(st.lists(st.sampled_from(["km", "s", "mag", "dex", "999", "1e400", "0", "per", *"/^*()-. ,"]), max_size=8))
def test_any_text_is_a_unit_or_is_refused(pieces):
    try:
        assert 0 < unit_size("".join(pieces), "km/s", scaled=True) < math.inf
    except UnitError:
        return


def test_the_sizes_of_common_units_are_astropys():
    for internal, sizes in _COMMON.items():
        assert sizes == {written: pytest.approx(Unit(written).to(internal), rel=1e-15, abs=0) for written in sizes}
