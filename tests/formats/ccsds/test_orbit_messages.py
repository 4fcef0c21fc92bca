import ccsds_ndm
import numpy as np
import pytest
import spiceypy

from odp.catalog.files import built_in
from odp.core.epochs import parse_time
from odp.core.errors import InputError
from odp.formats.ccsds.orbit import j2000_state
from odp.formats.ccsds.orbit_messages import oem_text, opm_text, read_orbit
from tests.formats.samples import OEM, OPM

ROOT = np.random.default_rng(3).normal(size=(6, 6))
COVARIANCE = ROOT @ ROOT.T
EPOCH_S = 179352782.8


def flyby(times_s):
    """A Titan hyperbola, by SPICE's two-body propagator."""
    return np.array([spiceypy.prop2b(8978.14, [3600.0, 0, 0, 0, 5.0, 3.0], time - EPOCH_S) for time in times_s])


@pytest.mark.parametrize(("method", "tolerance_km"), [("HERMITE", 1e-8), ("LAGRANGE", 1e-6)])
def test_interpolation_follows_a_flyby(saved, method, tolerance_km):
    times_s = EPOCH_S + np.arange(-600, 601, 20.0)
    message = read_orbit(saved(oem_text("spacecraft", "titan", times_s, flyby(times_s)).replace("HERMITE", method)))
    assert (message.object_name, message.center_body(built_in()), message.frame) == ("CASSINI", "titan", "J2000")
    wanted_s = EPOCH_S + np.array([-600, -597.3, -8.1, 0, 5e-7, 211.7, 599.9])
    assert np.abs([message.state_at(time) for time in wanted_s] - flyby(wanted_s)).max() < tolerance_km


def test_a_jump_starts_a_segment_and_is_never_smoothed(saved):
    times_s = np.array([0.0, 10, 20, 20, 30])
    states = np.zeros((5, 6))
    states[:, 0], states[:, 3] = [0, 10, 20, 20, 50], [1, 1, 1, 3, 3]
    text = oem_text("titan", "barycenter", times_s, states, {20.0: COVARIANCE, 0.0: 2 * COVARIANCE})
    message = read_orbit(saved(text))
    assert np.array([message.state_at(time)[[0, 3]] for time in (19, 20, 21)]) == pytest.approx(
        np.array([[19, 1], [20, 3], [23, 3]])
    )
    assert message.center_body(built_in()) == "barycenter"
    assert message.covariance_at(20.0) == pytest.approx(COVARIANCE, rel=1e-15)
    assert message.covariance_at(10.0) is None

    theirs = ccsds_ndm.from_str(text)
    assert [each.x for part in theirs.segments for each in part.data.state_vector] == states[:, 0].tolist()
    assert theirs.segments[1].data.covariance_matrix[0].cy_dot_z == pytest.approx(COVARIANCE[4, 2], rel=1e-15)


@pytest.mark.parametrize("covariance", [None, COVARIANCE])
def test_an_opm_is_read_by_an_independent_library_and_back_from_its_xml(saved, covariance):
    state = flyby([EPOCH_S + 100])[0]
    text = opm_text("spacecraft", "titan", EPOCH_S, state, covariance, ["Simulated"])
    for form in (text, ccsds_ndm.from_str(text).to_str(format="xml")):
        message = read_orbit(saved(form))
        assert message.state_at(EPOCH_S) == pytest.approx(state, rel=1e-15)
        assert message.covariance_at(EPOCH_S) == (None if covariance is None else pytest.approx(covariance, rel=1e-15))


def test_covariances_turn_to_the_axes_of_the_state(saved):
    # At the first state R is +Y, T is -X and N is +Z.
    assert read_orbit(saved(OEM)).covariance_at(0.0)[:2, :2] == pytest.approx(np.array([[4, -0.5], [-0.5, 1]]))
    assert np.diag(read_orbit(saved(OEM.replace("RTN", "TNW"))).covariance_at(0.0))[:3] == pytest.approx([1, 4, 9])
    written = read_orbit(saved(OEM.replace("RTN", "EME2000"))).covariance_at(0.0)
    for frame, axes, odp_name in (("J2000", "ECLIPJ2000", "J2000"), ("ECLIPJ2000", "J2000", "ecliptic")):
        message = read_orbit(saved(OEM.replace("EME2000", frame).replace("RTN", axes)))
        rotation = spiceypy.sxform(axes, frame, 0.0)
        assert message.frame == odp_name
        assert message.covariance_at(0.0) == pytest.approx(rotation @ written @ rotation.T, abs=1e-14)


def test_an_ecliptic_message_turns_to_j2000(saved):
    message, rotation = (
        read_orbit(saved(OEM.replace("EME2000", "ECLIPJ2000"))),
        spiceypy.sxform("ECLIPJ2000", "J2000", 0),
    )
    state, covariance = j2000_state(message, 0.0)
    assert state == pytest.approx(rotation @ [0, 5000, 0, -6, 0, 0])
    assert covariance == pytest.approx(rotation @ message.covariance_at(0.0) @ rotation.T)


def test_a_time_outside_names_the_object_the_time_and_the_coverage(saved):
    with pytest.raises(InputError, match=r"CASSINI at 2000-01-01T12:02:01.*covers 2000-01-01T12:00:00.* to .*12:02:00"):
        read_orbit(saved(OEM)).state_at(121.0)
    message = read_orbit(saved(OPM))
    assert message.state_at(parse_time("2005-04-16 19:00 UTC")).tolist() == [1000.5, -2000.25, 30, 1.5, 2.5, -0.125]
    with pytest.raises(InputError, match=r"covers 2005-04-16T19:01:04\.185"):
        message.state_at(parse_time("2005-04-16 19:00 TDB"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (OEM.replace("= TDB", "= MET"), "'MET' is not supported"),
        (OEM.replace("EME2000", "IAU_TITAN"), "'IAU_TITAN' is not supported"),
        (OEM.replace("LAGRANGE", "PROPAGATE"), "'PROPAGATE' is not supported"),
        (OEM.replace("DEGREE = 2", "DEGREE = 5"), "needs 6 states"),
        (OEM.replace("T12:01:00", "T12:03:00"), "line 17: this state is not later"),
        (OEM.replace("0.0 0.0 9.0\n", ""), "has 18 numbers"),
        (OEM.partition("2000-01-01T12:02:00 -720")[0], "states end before"),
        (OEM.partition("COVARIANCE_STOP")[0], "cut short"),
        (OPM.replace("1000.5 [km]", "1000.5 [kg]"), "X: 'kg' is the wrong kind"),
        (OPM + "CX_X = 1\n", "CY_X is missing"),
    ],
    ids=range(10),
)
def test_a_fault_is_named(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_orbit(saved(text)).state_at(30.0)


@pytest.mark.parametrize("name", ["OEMExample1.txt", "OEMExample3.txt", "OEMExample3.xml"])
def test_the_standards_oems_hold_what_an_independent_library_finds(outside, name):
    message, theirs = read_orbit(outside(name)), ccsds_ndm.from_file(str(outside(name)))
    for ours, part in zip(message.segments, theirs.segments, strict=True):
        states = {
            each.epoch: [each.x, each.y, each.z, each.x_dot, each.y_dot, each.z_dot] for each in part.data.state_vector
        }
        assert ours.states.tolist() == list(states.values())
        assert ours.tdb_s.tolist() == [parse_time(epoch, "UTC") for epoch in states]
        assert [each.matrix[2, 4] for each in ours.covariances] == [
            each.cy_dot_z for each in part.data.covariance_matrix
        ]
    with pytest.raises(InputError, match="is about MARS BARYCENTER, and the arc is about Saturn"):
        _ = message.center_body(built_in())


@pytest.mark.parametrize(
    ("name", "frame"),
    [
        ("OPMExample1.txt", "ITRF2000"),
        ("OPMExample2.txt", "TOD"),
        ("OPMExample3.txt", "TOD"),
        ("OPMExample3.xml", "TOD"),
    ],
)
def test_the_standards_opms_are_refused_for_their_frames_alone(outside, saved, name, frame):
    with pytest.raises(InputError, match=f"REF_FRAME = '{frame}' is not supported"):
        read_orbit(outside(name))
    message = read_orbit(saved(outside(name).read_text().replace(frame, "EME2000")))
    theirs = ccsds_ndm.from_file(str(outside(name))).segment.data.state_vector
    assert message.state_at(parse_time(theirs.epoch, "UTC"))[[0, 5]].tolist() == [theirs.x, theirs.z_dot]
    assert message.maneuvers == (2 if "2" in name else 0)
