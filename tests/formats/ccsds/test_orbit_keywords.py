"""Every keyword of the OEM and OPM does what its table says: it is used, it is harmless, or it draws a warning."""

import pickle
import re
from dataclasses import replace

import pytest

from odp.core.errors import InputError
from odp.formats.ccsds.orbit_messages import OEM_KEYWORDS, OPM_KEYWORDS, read_orbit
from odp.formats.keywords import Use
from tests.formats.samples import OEM, OPM

AXES = ["X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"]
COVARIANCE = {f"C{row}_{column}": float(row == column) for at, row in enumerate(AXES) for column in AXES[: at + 1]}
STATE = dict(zip(AXES, [0, 6000, 8000, -1, 0, 0], strict=True))
ELEMENTS = {"SEMI_MAJOR_AXIS": 1e4, "ECCENTRICITY": 0, "INCLINATION": 53.130102, "RA_OF_ASC_NODE": 0}
ELEMENTS |= {"ARG_OF_PERICENTER": 0, "MEAN_ANOMALY": 90, "GM": 1e4}
OBJECT = {"OBJECT_NAME": "CASSINI", "CENTER_NAME": "TITAN", "REF_FRAME": "ICRF", "TIME_SYSTEM": "TDB"}
NOON, LATER = "2000-01-01T12:00:00", "2000-01-01T12:02:00"
OTHER_VALUES = {
    "CENTER_NAME": "RHEA",
    "REF_FRAME": "ECLIPJ2000",
    "COV_REF_FRAME": "RTN",
    "TIME_SYSTEM": "UTC",
    "INTERPOLATION": "LINEAR",
    "INTERPOLATION_DEGREE": 1,
    "STOP_TIME": "2000-01-02T00:00:00",
    **dict.fromkeys(["EPOCH", "START_TIME", "USEABLE_START_TIME", "USEABLE_STOP_TIME"], "2000-01-01T12:01:00"),
}


def opm(change):
    keywords = {"CCSDS_OPM_VERS": "3.0", **OBJECT, "EPOCH": NOON, **STATE, **ELEMENTS, **COVARIANCE} | change
    return "".join(f"{key} = {value}\n" for key, value in keywords.items())


def oem(change):
    """In XML, where states and covariances have keywords too."""
    state, matrix = {"EPOCH": NOON, **STATE}, {"EPOCH": NOON, **COVARIANCE}
    header, meta, last = {}, {**OBJECT, "STOP_TIME": LATER}, {**state, "EPOCH": LATER}
    for key in change:
        homes = {"CCSDS|CLASS|CREAT|ORIG|MESS": header, "EPOCH|[XYZ]": state, "C[XYZ]|COV": matrix, "": meta}
        next(home for start, home in homes.items() if re.match(start, key))[key] = change[key]
    if "STOP_TIME" in change:
        matrix = {}  # only a message that ends in states can be cut unseen

    def tags(name, keywords):
        return f"<{name}>{''.join(f'<{key}>{value}</{key}>' for key, value in keywords.items())}</{name}>" * bool(
            keywords
        )

    data = tags("stateVector", state) + tags("stateVector", last) + tags("covarianceMatrix", matrix)
    return f"<oem>{tags('header', header)}<segment>{tags('metadata', meta)}<data>{data}</data></segment></oem>"


WALK = [(write, key, table[key].use) for write, table in ((opm, OPM_KEYWORDS), (oem, OEM_KEYWORDS)) for key in table]


@pytest.mark.parametrize(("write", "key", "use"), WALK, ids=[f"{write.__name__}-{key}" for write, key, _ in WALK])
def test_each_keyword_does_as_its_table_says(saved, write, key, use):
    before, changed = read_orbit(saved(write({}))), saved(write({key: OTHER_VALUES.get(key, 0.5)}))
    assert not before.warnings
    if (write, key) == (oem, "STOP_TIME"):
        with pytest.raises(InputError, match="end before"):
            read_orbit(changed)
        return
    after = read_orbit(changed)
    if use is Use.WARNED:
        assert key in after.warnings[0]
        after = replace(after, warnings=(), maneuvers=0)
    assert (repr(after) == repr(before)) == (use is not Use.USED)


@pytest.mark.parametrize("frame", ["ICRF3", "ICRF-2", "icrf_1", '"EME2000"', "EME 2000", "MJ2000Eq"])
def test_a_realization_or_another_name_of_the_icrf_is_the_icrf(saved, frame):
    assert read_orbit(saved(OPM.replace("= ICRF", f"= {frame}"))).frame == "J2000"


def test_a_value_in_another_unit_is_converted(saved):
    text = OPM.replace("1000.5 [km]", "1000500 [m]").replace("1.5 [km/s]", "1500 meters/sec")
    assert read_orbit(saved(text)).segments[0].states[0] == pytest.approx([1000.5, -2000.25, 30, 1.5, 2.5, -0.125])


def test_an_oems_times_may_have_a_space(saved):
    spaced = OEM.replace("01T12", "01 12")
    assert pickle.dumps(read_orbit(saved(spaced)).segments[0].tdb_s) == pickle.dumps(
        read_orbit(saved(OEM)).segments[0].tdb_s
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (OPM + "MAN_DV1 = 0.001\n", "Did you mean MAN_DV_1"),
        (OPM + "MAS = 2770\n", "Did you mean MASS"),
        (OPM.replace("= ICRF", "= EME200"), "Did you mean 'EME2000'"),
        (OPM.replace("= ICRF", "= TOD"), "'TOD' is not supported"),
        (OPM.replace("1.5 [km/s]", "1500"), "over 1000 km/s"),
        (OEM.replace("-6.0", "-6000.0"), "line 15: .* over 1000 km/s"),
    ],
)
def test_a_slip_is_refused_with_what_was_meant(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_orbit(saved(text))
